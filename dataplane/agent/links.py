"""A router's links: whether each lives and whether it is sound, from its echoes, its carrier and the watcher."""

import math
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from reweave.dataplane.agent.bundles import Bundle
from reweave.dataplane.agent.counting import Counting
from reweave.dataplane.agent.health import Health
from reweave.dataplane.agent.link_monitor import Interfaces
from reweave.dataplane.agent.link_sockets import Answer, LinkSockets
from reweave.dataplane.agent.liveness import Session, Timers
from reweave.dataplane.daemon.log import log_event
from reweave.dataplane.router import Port, neighbour_of
from reweave.dataplane.watcher.watcher import Watcher

_NOTICE_COPIES = 2
_SUMMED = ("echoes", "probes", "suspicions", "detoured")


@dataclass
class Link:
    """What is known of a link of one circuit, or of one circuit of a `Bundle`."""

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
    def up(self) -> bool:
        """Whether it is in service."""
        return self.session.up

    @property
    def cause(self) -> str:
        """Why it last failed."""
        return self.session.cause

    @property
    def sick(self) -> str:
        """Why it is unfit, or nothing."""
        return self.health.sick

    @property
    def worst(self) -> float:
        """The most that it has lost while it was sick."""
        return self.health.worst

    def loss(self, now: float) -> float | None:
        """The share that it has lost of late, if that is counted."""
        return self.health.loss(now)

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
        bundles: Mapping[int, Sequence[Port]] = MappingProxyType({}),
    ) -> None:
        """`up` has each `Port.key`, and whether the port was in service when an earlier agent last saw it."""
        now = time.monotonic()
        self.by_port = {n: Link(Session(timers, now, up=was), health[n]) for n, was in up.items()}
        self.bundles = {neighbour: Bundle(ports, self.by_port) for neighbour, ports in bundles.items()}
        self.keys = {n: [key for key in up if neighbour_of(key) == n] for n in map(neighbour_of, up)}
        """Of the ports to each neighbour."""
        self.by_neighbour: dict[int, Link | Bundle] = {n: self.bundles.get(n) or self.by_port[n] for n in self.keys}
        self.sockets: list[Any] = [link_sockets.echo_socket, interfaces.event_socket, *([watcher] if watcher else [])]
        self.watcher = watcher
        self._link_sockets, self._interfaces, self._timers = link_sockets, interfaces, timers
        self._reports: list[tuple[str, dict[str, object]]] = []
        self._countings: dict[int, Counting] = {}
        self._answers: list[Answer] = []
        for key, seen in watcher.links.items() if watcher else ():
            link, seen.longest_wait_ns = self.by_port[key], 0
            self._countings[key] = Counting(key, link_sockets, seen, link.session, link.health, timers)
            link.watcher_answers, link.watcher_suspected_ns = seen.answers, seen.suspected_ns
        for state in interfaces.states():
            self.by_port[state.neighbour].session.set_carrier(state.carrier, now)

    @property
    def deadline(self) -> float:
        """When an echo, a test or a verdict is next due."""
        links = self.by_port.values()
        times = (min(link.session.deadline, link.health.deadline if link.session.up else math.inf) for link in links)
        return min(times, default=time.monotonic() + 3600)

    def due(self, ready: Collection[Any], now: float) -> bool:
        """Whether one of `sockets` is `ready`, or `deadline` has come."""
        return any(each in ready for each in self.sockets) or now >= self.deadline

    def hurry(self) -> None:
        """Have the links looked at again at once."""
        for link in self.by_port.values():
            link.session.deadline = -math.inf

    def listen(self, ready: Collection[Any], now: float) -> None:
        """Take in all that has happened on the links."""
        if self._interfaces.event_socket in ready:
            for state in self._interfaces.changes():
                self.by_port[state.neighbour].session.set_carrier(state.carrier, now)
        if self.watcher and self.watcher in ready:
            self.watcher.acknowledge()
        # Ready or not: this process may have been held up since it looked, and must not judge on old news.
        self._answers = list(self._link_sockets.answers())
        for key, number, at, _ in self._answers:
            link = self.by_port[key]
            answers = self.watcher.links[key].answers if self.watcher else 0
            was_up = link.session.up
            link.session.answered(at, number, watched=answers != link.watcher_answers)
            if link.session.up and not was_up:
                link.health.returned(*link.session.hold_echoes, now)
            link.watcher_answers = answers
        if self.watcher:
            for key, seen in self.watcher.links.items():
                session = self.by_port[key].session
                session.heard(seen.heard_ns / 1e9)
                session.doubt(max(seen.overdue_ns, seen.suspected_ns) / 1e9)
                if waited_ns := seen.longest_wait_ns:
                    seen.longest_wait_ns = 0
                    session.waited(waited_ns / 1e9, now)
        elif now >= self.deadline:
            for key in self._interfaces.heard():
                self.by_port[key].session.heard(now)

    def probe(self) -> Iterator[tuple[int, Link | Bundle]]:
        """Judge each link and send its echoes, and then hand it to the caller to act on, with its neighbour."""
        for neighbour, keys in self.keys.items():
            for key in keys:
                self._probe(key, self.by_port[key])
            yield neighbour, self.by_neighbour[neighbour]
            for link in map(self.by_port.__getitem__, keys):
                if not link.session.up:
                    link.suspected_at = None
        while self._reports:  # Only now, since a weave must not wait for a log.
            event, facts = self._reports.pop(0)
            log_event(event, **facts)

    def measure(self, in_use: Collection[int]) -> None:
        """Judge the ports' health, and test those that are sick. That can wait until a failure has been acted on."""
        now = time.monotonic()
        for answer in self._answers if self.watcher else ():
            self._countings[answer.neighbour].answered(answer, now)
        for key, counting in self._countings.items():
            counting.follow(now, in_use=key in in_use)

    def set_test_size(self, usual: int, most: int) -> None:
        """A long test is as long as any packet that its link has carried, and lies between these sizes."""
        for counting in self._countings.values():
            counting.set_test_size(usual, most)

    def for_notices(self, neighbour: int) -> list[int]:
        """The ports on which to tell a neighbour something: two that seem sound, or else all."""
        keys = self.keys[neighbour]
        if len(keys) <= _NOTICE_COPIES:
            return keys
        sound = (key for key in keys if (link := self.by_port[key]).up and not (link.suspect or link.sick))
        return [*sound][:_NOTICE_COPIES] or keys

    def describe(self, neighbour: int) -> dict[str, Any]:
        """A link's part of the agent's status. That of several circuits has their sums, or the worst of them."""
        if not (bundle := self.bundles.get(neighbour)):
            return self._describe(neighbour)
        circuits = {port.circuit: self._describe(key) for key, port in bundle.ports.items()}
        live = [each for each in circuits.values() if each["up"]]
        return {
            "up": bundle.up,
            "suspect": bundle.suspect,
            "watched": bool(live) and all(each["watched"] for each in live),
            **{
                name: max((each[name] or 0.0 for each in live), default=None)
                for name in ("round_trip_ms", "patience_ms")
            },
            **{name: sum(each[name] for each in circuits.values()) for name in _SUMMED},
            "loss": bundle.loss(time.monotonic()),
            "sick": bundle.sick,
            "circuits": circuits,
        }

    def _probe(self, key: int, link: Link) -> None:
        session, now = link.session, time.monotonic()
        if session.echo_due(now):
            if counting := self._countings.get(key):
                counting.send_echo(now)
            else:
                self._link_sockets.send_echo(key, up=session.up, number=session.echoes)
            # Between watchers, a queue that moves would bring answers.
            if session.worried and self._link_sockets.held_up(key, now, paused=session.watched):
                session.queued(now)
        self._follow_suspicion(key, link, now)

    def _subject(self, key: int) -> dict[str, object]:
        bundle = self.bundles.get(neighbour := neighbour_of(key))
        return {"neighbour": neighbour, **({"circuit": bundle.ports[key].circuit} if bundle else {})}

    def _describe(self, key: int) -> dict[str, Any]:
        link = self.by_port[key]
        session, seen = link.session, self.watcher.links[key] if self.watcher else None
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

    def _follow_suspicion(self, key: int, link: Link, now: float) -> None:
        """Either the echoes or the watcher may raise one. With a watcher, it is the watcher that holds it."""
        session, began, ended = link.session, now, now
        suspect = fresh = session.suspect
        if self.watcher:
            seen = self.watcher.links[key]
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
            self._reports.append(("suspect", {**self._subject(key), **facts}))
        if not suspect and link.suspected_at is not None:
            lasted_ms = round(1e3 * max(0.0, ended - link.suspected_at), 3)
            self._reports.append(("suspicion_cleared", {**self._subject(key), "lasted_ms": lasted_ms}))
            link.suspected_at = None
            link.suspicions += 1
            link.health.silence_ended(now)


def wall_clock(moment: float) -> float:
    """A `time.monotonic()` as the log gives times."""
    return round(time.time() - time.monotonic() + moment, 6)
