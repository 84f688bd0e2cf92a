"""How many of the packets that a router put on a link never came off it: a state machine, told of each echo.

An echo brings back how many packets the neighbour had received when it passed. The *deficit* is the number sent before
it, less that, less what the router's own queue has dropped. Packets that were only late add to it too, so each echo
gives two bounds on the packets lost so far:

    least = deficit - packets that may have been waiting in the queue - packets that jitter may have let it overtake
    most  = deficit + packets sent while it was being sent + packets that jitter may have let overtake it

A *mark* stays between the two, and moves only when it must. Its rise is the loss, once a second echo has confirmed it.
It has to come down if packets that seemed lost turn up, as on a bundle whose members differ in length. It comes down
the last few packets slowly, so that the same disorder is not taken for loss again and again.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from reweave.dataplane.agent.queues import Queue
from reweave.dataplane.watcher.bfd import Received

_WRAP = 1 << 32
_MOST_IN_FLIGHT = 256
_MOST_TESTS_QUEUED = 4
"""Their socket's buffer holds no more."""
_MOST_JITTER_S = 0.005
"""A greater spread of round trips comes from queues and stalls, which keep packets in order."""
_REORDERED_S, _SINKING_S = 0.002, 20.0


class Sent(NamedTuple):
    """A router's counts for a link as an echo left, that echo included. They wrap round at 2³²."""

    at: float
    packets: int
    meanwhile: int
    """Those sent while the echo was, which may be before it or after."""
    long_tests: int
    queue: Queue | None = None
    """Just before, if it was read."""


class Sample(NamedTuple):
    """What became of the packets between two echoes. Tests of full size are counted apart from all the rest."""

    start: float
    end: float
    sent: int
    lost: int
    long_sent: int = 0
    long_lost: int = 0
    hidden: int = 0
    """Of `lost`, those that may have been lost long before: until now, they could have been waiting in the queue."""

    @property
    def counts(self) -> tuple[int, int, int, int]:
        """What adds up over several samples."""
        return self.sent, self.lost, self.long_sent, self.long_lost


@dataclass
class _Mark:
    """For one kind of packet: the deficit at the last echo and its lower bound, each as a height above the mark."""

    deficit: float = 0.0
    least: float = 0.0
    below: float = 0.0
    uncovered: float = 0.0
    """How far the lower bound rose at that echo only because its margin, `below`, had narrowed."""

    def move(self, rise: int, below: float, above: float, reordered: float, kept: float) -> int:
        """The deficit has risen by so much, and has these margins. Return the loss that this echo confirms.

        Of the mark's height above the upper bound, at most `reordered` stays, and of that the share `kept`.
        """
        self.deficit += rise
        least = self.deficit - below
        lost = max(0, round(min(least, self.least)))
        too_high = max(0.0, -self.deficit - above)
        step = lost - too_high + kept * min(too_high, reordered)
        self.least, self.deficit = least - step, self.deficit - step
        self.uncovered, self.below = max(0.0, self.below - below + min(0, rise)), below
        return lost


class LossMeter:
    """One direction of one link."""

    def __init__(self, least_gap_s: float) -> None:
        """An echo that follows the last by less than `least_gap_s` confirms nothing, and is passed over."""
        self._least_gap_s = least_gap_s
        self._in_flight: dict[int, Sent] = {}
        self._rate = 0.0
        self._pending: Sample | None = None
        self.restart()

    def restart(self) -> None:
        """Count afresh from the next echo that is sent."""
        self._in_flight.clear()
        self._last: tuple[Sent, Received, Queue] | None = None
        self._begin(0)

    @property
    def unsure(self) -> bool:
        """Whether packets seem to be missing, and another echo must tell."""
        return max(self._all.least, self._long.least) > 0.5

    def sent(self, number: int, counts: Sent) -> None:
        """An echo has left."""
        self._in_flight[number] = counts
        self._in_flight.pop(number - _MOST_IN_FLIGHT, None)

    def returned(
        self, number: int, received: Received, read_queue: Callable[[], Queue], segments: int, jitter_s: float
    ) -> Sample | None:
        """An echo has come back. Return the sample that it confirms, which ends with the echo before it.

        `segments` is the most packets that one in the queue may stand for. The queue is read only if it may matter.
        """
        sent = self._in_flight.pop(number, None)
        if sent is None or (self._last and sent.at < self._last[0].at + self._least_gap_s):
            return None
        if self._last is None:
            queue = read_queue()
            self._last = sent, received, queue
            self._begin(sent.meanwhile + segments * max(0, queue.drops - (sent.queue or Queue()).drops))
            return None
        was_sent, was_received, was_queue = self._last
        packets, tests = (sent.packets - was_sent.packets) % _WRAP, (sent.long_tests - was_sent.long_tests) % _WRAP
        arrived, long_arrived, overflows = (
            (now - was) % _WRAP for now, was in zip(received, was_received, strict=True)
        )
        queue = was_queue if (packets, tests, was_queue.waiting) == (arrived, long_arrived, 0) else read_queue()
        self._last, before, drops = (sent, received, queue), sent.queue or was_queue, queue.drops - was_queue.drops
        self._rate = max(self._rate / 2, packets % (_WRAP // 2) / (sent.at - was_sent.at))
        overtaken = self._rate * min(jitter_s / 2, _MOST_JITTER_S)
        # What was dropped since the echo left may have been sent after it, and then has yet to join the deficit.
        above = sent.meanwhile + overtaken + segments * max(0, queue.drops - before.drops)
        restarted = max(packets, arrived, long_arrived) >= _WRAP // 2 or drops < 0
        if restarted or overflows or (drops and segments > 1):  # Nobody knows how many packets those were.
            self._begin(above)
            return None
        waiting = max(queue.waiting, before.waiting)
        reordered, kept = 3 + self._rate * _REORDERED_S, math.exp2((was_sent.at - sent.at) / _SINKING_S)
        uncovered = round(self._all.uncovered)
        lost = self._all.move(packets - arrived - drops, waiting * segments + overtaken, above, reordered, kept)
        long_rise, long_waiting = tests - long_arrived - min(drops, tests), min(waiting, _MOST_TESTS_QUEUED)
        long_lost = self._long.move(long_rise, long_waiting, 0, 2, kept)
        confirmed, self._pending = self._pending, Sample(was_sent.at, sent.at, packets, 0, 0 if drops else tests)
        return confirmed and confirmed._replace(lost=lost, long_lost=long_lost, hidden=min(lost, uncovered))

    def _begin(self, above: float) -> None:
        self._all, self._long = _Mark(-above), _Mark()
        self._pending = None
