"""Reliable flooding of notices: a state machine that is told the time and says what to send."""

import math
from collections.abc import Container, Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache

from reweave.dataplane.agent.notices import (
    CIRCUITS,
    MTU,
    SEQUENCES,
    Ack,
    CircuitsNotice,
    Flooded,
    Message,
    MtuNotice,
    Notice,
    in_version_1,
    later,
    understood,
)
from reweave.dataplane.recovery import Arc, Backup, Route, link_of
from reweave.dataplane.tables import SHARE_UNIT

_MAX_NOTICES = 20_000
_MAX_BACKOFF = 32
_NO_BACKUP = Backup()
_GREETING, _GREETING_BACK = 2, 3
"""The sequence numbers of greetings from an agent that speaks version 2. Those of an earlier one have 0."""


@dataclass
class _Queue:
    """What one neighbour has not yet acknowledged."""

    notices: dict[Arc, Flooded] = field(default_factory=dict)
    deadline: float = 0.0
    backoff: int = 1
    speaks_version_2: bool = False
    owed: set[Arc] = field(default_factory=set)
    """What must be sent once more since its greeting. An acknowledgement meanwhile is of the form in version 1."""

    def worded(self, notice: Flooded) -> Flooded:
        return notice if self.speaks_version_2 else in_version_1(notice)


class Flooding:
    """The latest notice about each arc, and the duty to pass it on until every neighbour acknowledges it.

    A notice about the "arc" from a router to itself is a greeting: it asks a neighbour for all that it knows.
    """

    def __init__(self, router: int, neighbours: Iterable[int], resend_s: float, known: Iterable[Flooded] = ()) -> None:
        self.notices = {notice.arc: understood(notice) for notice in known}
        self._router = router
        self._resend_s = resend_s
        greeting = Notice((router, router), _GREETING)
        self._queues = {neighbour: _Queue({greeting.arc: greeting, **self.notices}) for neighbour in neighbours}
        self._acks: list[tuple[int, Message]] = []

    @property
    def deadline(self) -> float:
        """When `outgoing` next has something to resend."""
        return min((queue.deadline for queue in self._queues.values() if queue.notices), default=math.inf)

    def about(self, tail: int, head: int) -> Notice:
        """What a router has last said of its link. One that has said nothing holds it to be sound."""
        notice = self.notices.get((tail, head))
        return notice if isinstance(notice, Notice) else _unspoken(tail, head)

    def announce(self, neighbour: int, *, down: bool, backup: Backup, degraded: str = "", loss: float = 0.0) -> None:
        """Tell everyone the state of one of this router's links, if it is news. A link that never failed is none."""
        last, loss = self.about(self._router, neighbour), round(loss * SHARE_UNIT) / SHARE_UNIT if degraded else 0.0
        notice = Notice(last.arc, last.sequence, down, backup, degraded, loss)
        if notice != last and (down or degraded or last.down or last.degraded):
            self._adopt(_next(notice, last))

    def about_circuits(self, tail: int, head: int) -> CircuitsNotice:
        """What a router has last said of its link's circuits. One that has said nothing holds all to be sound."""
        notice = self.notices.get((tail, head + CIRCUITS))
        return notice if isinstance(notice, CircuitsNotice) else CircuitsNotice((tail, head), 0)

    def announce_circuits(
        self,
        neighbour: int,
        down: Iterable[int] = (),
        degraded: Iterable[int] = (),
        share: float = 0.0,
        backup: Backup = _NO_BACKUP,
    ) -> bool:
        """Tell everyone the state of the circuits to a neighbour. Say whether that is news."""
        last = self.about_circuits(self._router, neighbour)
        tags = tuple(sorted(down)), tuple(sorted(degraded))
        notice = CircuitsNotice(last.link, last.sequence, *tags, share, backup if share else _NO_BACKUP)
        if news := notice != last:
            self._adopt(_next(notice, last))
        return news

    def circuits(self) -> list[CircuitsNotice]:
        """All that is known of circuits."""
        return [each for each in self.notices.values() if isinstance(each, CircuitsNotice)]

    def shares(self) -> dict[Arc, tuple[float, dict[Arc, Backup]]]:
        """For each link that sheds a share, the lower router first: the greater of its ends', and its arcs' backups."""
        shares = {}
        for notice in filter(lambda each: each.share, self.circuits()):
            other = self.about_circuits(*notice.link[::-1])
            backups = {
                notice.link: notice.backup,
                other.link: other.backup if other.share else _backwards(notice.backup),
            }
            shares[link_of(notice.link)] = max(notice.share, other.share), backups
        return dict(sorted(shares.items()))

    def announce_mtu(self, mtu: int) -> bool:
        """Tell everyone the least MTU of this router's ports, or with 0 that it is ample. Say whether that is news."""
        last = self.notices.get((self._router, MTU), MtuNotice(self._router, 0))
        if news := last != (notice := MtuNotice(self._router, last.sequence, mtu)):
            self._adopt(_next(notice, last))
        return news

    def mtus(self) -> dict[int, int]:
        """By router, the MTUs that are not ample."""
        return {each.router: each.mtu for each in self.notices.values() if isinstance(each, MtuNotice) and each.mtu}

    def receive(self, neighbour: int, message: Message) -> bool:
        """Take a message from a neighbour, and say whether it was news."""
        queue = self._queues[neighbour]
        waiting = queue.notices.get(message.arc)
        if isinstance(message, Ack):
            if waiting and waiting.sequence == message.sequence and message.arc not in queue.owed:
                del queue.notices[message.arc]
            return False
        message = understood(message)
        if waiting and not later(waiting.sequence, message.sequence) and not _says_more(queue.worded(waiting), message):
            del queue.notices[message.arc]
        known = self.notices.get(message.arc)
        if known and later(known.sequence, message.sequence):  # The later one stands for an acknowledgement.
            self._enqueue(neighbour, [known])
            return False
        self._acks.append((neighbour, Ack(message.arc, message.sequence)))
        if message.arc[0] == message.arc[1]:
            queue.speaks_version_2, queue.owed = message.sequence >= _GREETING, set(self.notices)
            greeting = Notice((self._router, self._router), _GREETING_BACK)
            self._enqueue(neighbour, [*self.notices.values(), *[greeting] * (message.sequence == _GREETING)])
            return False
        if (known and (known == message or _says_more(known, message))) or (
            not known and len(self.notices) >= _MAX_NOTICES
        ):
            return False
        if message.arc[0] == self._router:  # From this router's earlier life: outbid it with the present state.
            self._adopt(_next(known or understood(Notice(message.arc, 0)), message))
            return False
        if known and known.sequence == message.sequence and not _says_more(message, known):
            return False
        self._adopt(message, sender=neighbour)
        return True

    def complaining(self) -> set[int]:
        """The neighbours that hold their link to this router to be down."""
        return {neighbour for neighbour in self._queues if self.about(neighbour, self._router).down}

    def blaming(self) -> set[int]:
        """The neighbours that hold their link to this router to be degraded."""
        return {neighbour for neighbour in self._queues if self.about(neighbour, self._router).degraded}

    def unacknowledged(self, neighbour: int) -> int:
        """How many notices a neighbour may still lack."""
        return len(self._queues[neighbour].notices)

    def hurry(self, neighbour: int) -> None:
        """Resend at once what this neighbour missed, now that its link is back."""
        self._enqueue(neighbour, [])

    def outgoing(self, now: float) -> list[tuple[int, Message]]:
        """What to send now, and to which neighbour. Failed links are included: one direction may still work."""
        messages: list[tuple[int, Message]] = []
        for neighbour, queue in self._queues.items():
            if queue.notices and now >= queue.deadline:
                messages += [(neighbour, queue.worded(notice)) for notice in queue.notices.values()]
                queue.owed.clear()
                queue.deadline = now + self._resend_s * queue.backoff
                queue.backoff = min(2 * queue.backoff, _MAX_BACKOFF)
        messages += self._acks
        self._acks = []
        return messages

    def failures(self, avoided: Container[Arc] = ()) -> dict[Arc, Backup]:
        """Both arcs of each link that either end holds to be down, or that is degraded and `avoided`, with backups.

        An end that has not said so, perhaps because it is dead, is given the other end's detours backwards.
        """
        failures = {}
        for notice in self._unwell():
            tail, head = notice.arc
            if notice.down or link_of(notice.arc) in avoided:
                failures[tail, head] = notice.backup
                other = self.about(head, tail)
                spoken = (other.down or other.degraded) and other.backup.detours
                failures[head, tail] = other.backup if spoken else _backwards(notice.backup)
        return failures

    def degraded(self) -> dict[Arc, float]:
        """The links that either end has degraded, the lower router first, with the greater of their ends' losses."""
        links: dict[Arc, float] = {}
        for notice in self._unwell():
            if notice.degraded:
                link = link_of(notice.arc)
                links[link] = max(notice.loss, links.get(link, 0.0))
        return links

    def _unwell(self) -> list[Notice]:
        return [each for each in self.notices.values() if isinstance(each, Notice) and (each.down or each.degraded)]

    def _adopt(self, notice: Flooded, sender: int | None = None) -> None:
        self.notices[notice.arc] = notice
        for neighbour in self._queues:
            if neighbour != sender:
                self._enqueue(neighbour, [notice])

    def _enqueue(self, neighbour: int, notices: Iterable[Flooded]) -> None:
        queue = self._queues[neighbour]
        queue.notices.update((notice.arc, notice) for notice in notices)
        queue.deadline, queue.backoff = 0.0, 1


@lru_cache(maxsize=1024)  # An agent asks for those of its own links whenever it wakes.
def _unspoken(tail: int, head: int) -> Notice:
    return Notice((tail, head), 0)


def _backwards(backup: Backup) -> Backup:
    return replace(backup, detours=tuple(Route(path[::-1], weight) for path, weight in backup.detours))


def _next(notice: Flooded, last: Flooded) -> Flooded:
    return replace(notice, sequence=(last.sequence + 1) % SEQUENCES)


def _says_more(notice: Flooded, other: Flooded) -> bool:
    """Whether the other is what is left of a notice that has passed an agent of an earlier release."""
    return understood(notice) != other and understood(in_version_1(notice)) == other
