"""A router's links: whether each lives and whether it is sound, from its echoes, its carrier and the watcher."""

import math
import time
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from reweave.dataplane.agent.counting import Counting
from reweave.dataplane.agent.health import Health
from reweave.dataplane.agent.link_monitor import Interfaces
from reweave.dataplane.agent.link_sockets import Answer, LinkSockets
from reweave.dataplane.agent.liveness import Session, Timers
from reweave.dataplane.daemon.log import log_event
from reweave.dataplane.watcher.watcher import Watcher


@dataclass
class Link:
    """What is known of one link."""

    session: Session
    health: Health
    suspected_at: float | None = None
    """When the present suspicion began."""
    suspicions: int = 0
    """Those that cleared."""
    watcher_answers: int = 0
    watcher_suspected_ns: int = 0
    """These two as the watcher had them when they were last read."""

    @property
    def suspect(self) -> bool:
        """Whether the link is in service, but best avoided."""
        return self.session.up and self.suspected_at is not None

    def patience_ms(self, now: float) -> float:
        """How much later than on a steady link a cut would be suspected."""
        return round(1e3 * (self.session.jitter_s + self.session.patience_s(now)), 3)


class Links:
    """Call `listen`, `probe` and `measure` in turn whenever they are `due`."""

    def __init__(
        self,
        link_sockets: LinkSockets,
        interfaces: Interfaces,
        watcher: Watcher | None,
        timers: Timers,
        up: Mapping[int, bool | None],
        health: Mapping[int, Health],
    ) -> None:
        """`up` has each neighbour, and whether its link was in service when an earlier agent last saw it."""
        now = time.monotonic()
        self.by_neighbour = {n: Link(Session(timers, now, up=was), health[n]) for n, was in up.items()}
        self.sockets: list[Any] = [link_sockets.echo_socket, interfaces.event_socket, *([watcher] if watcher else [])]
        self.watcher = watcher
        self._link_sockets, self._interfaces, self._timers = link_sockets, interfaces, timers
        self._reports: list[tuple[str, dict[str, object]]] = []
        self._countings: dict[int, Counting] = {}
        self._answers: list[Answer] = []
        for neighbour, seen in watcher.links.items() if watcher else ():
            link, seen.longest_wait_ns = self.by_neighbour[neighbour], 0
            self._countings[neighbour] = Counting(neighbour, link_sockets, seen, link.session, link.health, timers)
            link.watcher_answers, link.watcher_suspected_ns = seen.answers, seen.suspected_ns
        for state in interfaces.states():
            self.by_neighbour[state.neighbour].session.set_carrier(state.carrier, now)

    @property
    def deadline(self) -> float:
        """When an echo, a test or a verdict is next due."""
        links = self.by_neighbour.values()
        times = (min(link.session.deadline, link.health.deadline if link.session.up else math.inf) for link in links)
        return min(times, default=time.monotonic() + 3600)

    def due(self, ready: Collection[Any], now: float) -> bool:
        """Whether one of `sockets` is `ready`, or `deadline` has come."""
        return any(each in ready for each in self.sockets) or now >= self.deadline

    def hurry(self) -> None:
        """Have the links looked at again at once."""
        for link in self.by_neighbour.values():
            link.session.deadline = -math.inf

    def listen(self, ready: Collection[Any], now: float) -> None:
        """Take in all that has happened on the links."""
        if self._interfaces.event_socket in ready:
            for state in self._interfaces.changes():
                self.by_neighbour[state.neighbour].session.set_carrier(state.carrier, now)
        if self.watcher and self.watcher in ready:
            self.watcher.acknowledge()
        # Ready or not: this process may have been held up since it looked, and must not judge on old news.
        self._answers = list(self._link_sockets.answers())
        for neighbour, number, at, _ in self._answers:
            link = self.by_neighbour[neighbour]
            answers = self.watcher.links[neighbour].answers if self.watcher else 0
            was_up = link.session.up
            link.session.answered(at, number, watched=answers != link.watcher_answers)
            if link.session.up and not was_up:
                link.health.returned(*link.session.hold_echoes, now)
            link.watcher_answers = answers
        if self.watcher:
            for neighbour, seen in self.watcher.links.items():
                session = self.by_neighbour[neighbour].session
                session.heard(seen.heard_ns / 1e9)
                session.doubt(max(seen.overdue_ns, seen.suspected_ns) / 1e9)
                if waited_ns := seen.longest_wait_ns:
                    seen.longest_wait_ns = 0
                    session.waited(waited_ns / 1e9, now)
        elif now >= self.deadline:
            for neighbour in self._interfaces.heard():
                self.by_neighbour[neighbour].session.heard(now)

    def probe(self) -> Iterator[tuple[int, Link]]:
        """Judge each link and send its echo, and then hand it to the caller to act on."""
        for neighbour, link in self.by_neighbour.items():
            session, now = link.session, time.monotonic()
            if session.echo_due(now):
                if counting := self._countings.get(neighbour):
                    counting.send_echo(now)
                else:
                    self._link_sockets.send_echo(neighbour, up=session.up, number=session.echoes)
                # Between watchers, a queue that moves would bring answers.
                if session.worried and self._link_sockets.held_up(neighbour, now, paused=session.watched):
                    session.queued(now)
            self._follow_suspicion(neighbour, link, now)
            yield neighbour, link
            if not session.up:
                link.suspected_at = None
        while self._reports:  # Only now, since a weave must not wait for a log.
            event, facts = self._reports.pop(0)
            log_event(event, **facts)

    def measure(self, in_use: Collection[int]) -> None:
        """Judge the links' health, and test those that are sick. That can wait until a failure has been acted on."""
        now = time.monotonic()
        for answer in self._answers if self.watcher else ():
            self._countings[answer.neighbour].answered(answer, now)
        for neighbour, counting in self._countings.items():
            counting.follow(now, in_use=neighbour in in_use)

    def set_test_size(self, usual: int, most: int) -> None:
        """A long test is as long as any packet that its link has carried, and lies between these sizes."""
        for counting in self._countings.values():
            counting.set_test_size(usual, most)

    def describe(self, neighbour: int) -> dict[str, object]:
        """A link's part of the agent's status."""
        link = self.by_neighbour[neighbour]
        session, seen = link.session, self.watcher.links[neighbour] if self.watcher else None
        return {
            "up": session.up,
            "suspect": link.suspect,
            "watched": session.watched,
            "round_trip_ms": round(1e3 * min(session.round_trips), 3) if session.round_trips else None,
            "patience_ms": link.patience_ms(time.monotonic()),
            "echoes": session.echoes,
            "probes": seen.probes if seen else 0,
            "suspicions": link.suspicions,
            "detoured": seen.detoured if seen else 0,
            "loss": link.health.loss(time.monotonic()),
            "sick": link.health.sick,
        }

    def _follow_suspicion(self, neighbour: int, link: Link, now: float) -> None:
        """Either the echoes or the watcher may raise one. With a watcher, it is the watcher that holds it."""
        session, began, ended = link.session, now, now
        suspect = fresh = session.suspect
        if self.watcher:
            seen = self.watcher.links[neighbour]
            if session.round_trips:
                beat_s = self._timers.retry_s if session.watched else 0.0
                seen.arm(beat_s, min(session.round_trips), max(session.round_trips), session.patience_s(now))
            if session.suspect and seen.suspected_ns <= seen.heard_ns and seen.heard_ns / 1e9 <= session.alive_at:
                seen.suspected_ns = int(1e9 * now)
            suspected_ns = seen.suspected_ns
            suspect, began, ended = suspected_ns > seen.heard_ns, suspected_ns / 1e9, seen.cleared_ns / 1e9
            fresh = suspect or suspected_ns != link.watcher_suspected_ns  # It may be over already.
            link.watcher_suspected_ns = suspected_ns
        if not session.up:
            return
        if fresh and link.suspected_at is None:
            link.suspected_at = began
            facts = {"suspected_at": wall_clock(began), "patience_ms": link.patience_ms(now)}
            self._reports.append(("suspect", {"neighbour": neighbour, **facts}))
        if not suspect and link.suspected_at is not None:
            lasted_ms = round(1e3 * max(0.0, ended - link.suspected_at), 3)
            self._reports.append(("suspicion_cleared", {"neighbour": neighbour, "lasted_ms": lasted_ms}))
            link.suspected_at = None
            link.suspicions += 1
            link.health.silence_ended(now)


def wall_clock(moment: float) -> float:
    """A `time.monotonic()` as the log gives times."""
    return round(time.time() - time.monotonic() + moment, 6)
