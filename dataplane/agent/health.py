"""Whether a link that works is fit for traffic: a state machine that is told the time and what the link has lost.

A link is *sick* once it has lost more than its limit allows, or keeps blinking. It is then tested, and is sound again
when it has been clean for a hold time, which doubles with each relapse.
"""

import math
import operator
from collections import deque
from itertools import takewhile

from reweave.dataplane.agent.liveness import Fading, Timers
from reweave.dataplane.agent.loss import Sample
from reweave.dataplane.agent.notices import CAUSES

LOSS, LONG_FRAMES, BLINKS, NOTICE = CAUSES
SYMPTOMS = {
    LOSS: "loses packets",
    LONG_FRAMES: "loses long frames",
    BLINKS: "keeps blinking",
    NOTICE: "is degraded by its other end",
}
_EXCESS, _EXCESS_AT_ONCE = 10, 4
"""A link is sick once it has lost so many packets beyond its limit. One sample adds only a few: it may be a blink."""
_MOST_PENALTY, _FAILURE_PENALTY = 2.5, 0.6
"""A blink's penalty is 1. A failure's is less, since the link has already been held down for it."""
_HALF_LIFE, _HOLD, _LONGEST_HOLD, _RELAPSE, _SHOWN = 20, 15, 45, 300, 10
"""In slow periods, which are seconds at the usual timers."""
_SAMPLE_INTERVALS = 5
_TEST_GAP_S, _LONG_EVERY, _MOST_AT_ONCE = 0.005, 4, 32
"""Tests come so often that a blink of 20 ms takes a few. Only some are long, to spare a slow link."""
_IN_USE_GAP_S = 0.1
"""A sick link that has to carry traffic is tested by that too, and has less room."""


class _Trial:
    """The latest samples of a sick link, for as long as its hold time."""

    def __init__(self, longest_s: float, now: float) -> None:
        """A sample stands for at most `longest_s`: time in which the agent was held up shows no link to be clean."""
        self._longest_s = longest_s
        self.restart(now)

    def restart(self, now: float) -> None:
        self._since = now
        self._totals: deque[tuple[float, ...]] = deque([(0,) * 5])
        """After each sample: the time tested so far, and the sums of the counts."""

    def add(self, sample: Sample, hold_s: float) -> None:
        if sample.start >= self._since:
            totals, tested_s = self._totals, min(sample.end - sample.start, self._longest_s)
            totals.append(tuple(map(operator.add, totals[-1], (tested_s, *sample.counts))))
            while totals[-1][0] - totals[1][0] >= hold_s:
                totals.popleft()

    def passed(self, most_loss: float, hold_s: float) -> bool:
        tested_s, sent, lost, long_sent, long_lost = map(operator.sub, self._totals[-1], self._totals[0])
        return bool(tested_s >= hold_s and lost <= most_loss * sent and long_lost <= most_loss * long_sent)


class Health:
    """One end's verdict on its own direction of a link."""

    def __init__(self, timers: Timers, max_loss: float, now: float, sick: str = "", worst: float = 0.0) -> None:
        self.sick = sick
        """Why the link is unfit, or nothing if it is sound."""
        self.worst = worst
        """The most that `loss` has been while the link was sick."""
        self.counted = False
        """Whether the neighbour counts. Without that there is no verdict."""
        self._timers, self._limit = timers, max_loss
        self._samples: deque[Sample] = deque(maxlen=512)
        self._excess = [Fading(_HALF_LIFE * timers.slow_s) for _ in range(2)]
        """Of all packets, and of long tests."""
        self._unspent = Fading(_HALF_LIFE * timers.slow_s)
        """The loss that the limit has allowed, and that was not seen. What a queue hid is set against it."""
        self._penalty = Fading(_HALF_LIFE * timers.slow_s)
        self._silences = Fading(20 * timers.interval_s)
        self._hold_s = _HOLD * timers.slow_s
        self._wary_until = self._silent_at = self._returned_at = self._long_at = -math.inf
        self._trial = _Trial(4 * _SAMPLE_INTERVALS * timers.interval_s, now)
        self._losing_since = self._test_at = self._counted_at = now
        self._in_burst = self._wants_long = False
        self._tests = 0

    def loss(self, now: float) -> float | None:
        """The share lost of late; that of long tests where only they are lost. None if nothing has been counted."""
        since = now - _SHOWN * self._timers.slow_s
        total = self._total(max(since, self._losing_since) if self.sick else since)
        return round(self._share(total), 5) if self.counted and total.sent else None

    def wary(self, now: float) -> bool:
        """Whether the link is sick, or may be losing packets."""
        return self.counted and (bool(self.sick) or now < self._wary_until)

    def sample_gap_s(self, now: float) -> float:
        """The longest time to leave between echoes, for the sake of their counts."""
        if not self.wary(now):
            return math.inf
        gap_s = _SAMPLE_INTERVALS * self._timers.interval_s
        # So much may be lost that few echoes come back. A machine that stalls brings silences too, but loses none.
        starved = not self.sick and self._silences.at(now) > 2 and now > self._counted_at + 1.2 * gap_s
        return self._timers.interval_s / 4 if starved else gap_s

    def doubt(self, now: float) -> None:
        """Packets may be missing."""
        self._wary_until = max(self._wary_until, now + 2.5 * _SAMPLE_INTERVALS * self._timers.interval_s)

    def silence_ended(self, now: float) -> None:
        """The link was suspect, and is heard again. The counts will tell whether packets were late or lost."""
        self._silent_at = now
        self._silences.add(1, now)
        self.doubt(now)

    def failed(self, now: float) -> None:
        """The link has failed, perhaps once more while it was held down."""
        self._trial.restart(now)
        self._penalise(_FAILURE_PENALTY, now)

    def returned(self, echoes: int, lost: int, now: float) -> None:
        """The link is up again. So much loss may look like a cut, and the link must then not take traffic back."""
        if lost >= max(_EXCESS_AT_ONCE, echoes * max(0.25, 2 * self._limit)):
            self._sicken(LOSS, now, since=now)

    def blamed(self, now: float) -> None:
        """The other end has degraded the link. This direction may be sick as well, so it is tested too."""
        self._sicken(NOTICE, now, since=now)

    def echo_returned(self, now: float, *, counted: bool) -> None:
        """A link to a neighbour that no longer counts could never be shown to be clean, and so is let off."""
        self.counted = counted
        if counted:
            self._counted_at = now
        elif self.sick and now > self._counted_at + self._hold_s:
            self._recover(now)

    def sampled(self, sample: Sample, now: float) -> bool:
        """Judge the link anew. Say whether the sample has a blink: packets that were lost all at once."""
        self._samples.append(sample)
        allowed = self._limit * sample.sent
        excused = min(sample.hidden, int(self._unspent.at(now)))
        self._unspent.add(max(0.0, allowed - sample.lost) - excused, now)
        silent, at_once = self._silent_at >= sample.start, sample.lost - excused + sample.long_lost
        burst = at_once >= (3 + allowed / 4 if silent or self.sick else 5 + allowed)
        self._wants_long = bool(sample.lost or sample.long_lost)
        if self.sick:
            self._retest(sample, now, burst=burst and at_once > 2 * allowed)
        else:
            self._add_excess(sample._replace(lost=sample.lost - excused), now)
            if burst and not self._in_burst:
                self._penalise(1, now)
        self._in_burst = burst
        return burst

    def tests_due(self, now: float, *, in_use: bool) -> list[bool]:
        """The tests to send now, on a link that answers: for each, whether it is long."""
        if now < self.deadline:
            return []
        gap_s = _IN_USE_GAP_S if in_use else _TEST_GAP_S
        pause_s = max(gap_s, self._timers.poll_s)
        self._test_at, first = now + pause_s, self._tests
        self._tests += min(round(pause_s / gap_s), _MOST_AT_ONCE)
        return [in_use or not number % _LONG_EVERY for number in range(first, self._tests)]

    def long_test_due(self, now: float) -> bool:
        """Whether one is to follow the echo that has just left: once a slow period, and whenever something is lost."""
        losing = self._wants_long or self._excess[1].at(now) >= 1.5
        due = self.counted and not self.sick and (losing or now >= self._long_at + 0.9 * self._timers.slow_s)
        if due:
            self._long_at, self._wants_long = now, False
        return due

    @property
    def deadline(self) -> float:
        """When `tests_due` next has any."""
        return self._test_at if self.sick and self.counted else math.inf

    def _add_excess(self, sample: Sample, now: float) -> None:
        """A leaky bucket for each kind of packet: the loss flows in, and what the limit allows leaks out."""
        if max(excess.at(now) for excess in self._excess) < 0.5:
            self._losing_since = sample.end  # Most of this one may be from before the loss began.
        kinds = (LOSS, sample.sent, sample.lost), (LONG_FRAMES, sample.long_sent, sample.long_lost)
        for excess, (cause, sent, lost) in zip(self._excess, kinds, strict=True):
            excess.add(min(lost - self._limit * sent, _EXCESS_AT_ONCE), now)
            if lost or excess.at(now) >= 1.5:
                self.doubt(now)
            if excess.at(now) >= _EXCESS:
                self._sicken(cause, now, since=self._losing_since)

    def _penalise(self, penalty: float, now: float) -> None:
        self._penalty.add(penalty, now)
        if self._penalty.at(now) > _MOST_PENALTY:
            self._sicken(BLINKS, now, since=now - _SHOWN * self._timers.slow_s)

    def _sicken(self, cause: str, now: float, *, since: float) -> None:
        if self.counted and not self.sick:
            first_s, longest_s = _HOLD * self._timers.slow_s, _LONGEST_HOLD * self._timers.slow_s
            relapse = now < self._returned_at + _RELAPSE * self._timers.slow_s
            self._hold_s = min(2 * self._hold_s, longest_s) if relapse else first_s
            self.sick, self._losing_since, self._test_at = cause, since, now
            self._trial.restart(now)
            self.worst = self.loss(now) or 0.0

    def _retest(self, sample: Sample, now: float, *, burst: bool) -> None:
        """To be clean is to lose at most half the limit, so that a link near it does not come and go."""
        recent = self._total(now - 2 * self._timers.slow_s) if sample.lost or sample.long_lost else sample
        if recent.long_lost >= max(_EXCESS, recent.long_sent / 2) and recent.lost <= self._limit * recent.sent:
            self.sick = LONG_FRAMES
        elif self.sick == NOTICE and recent.lost >= _EXCESS + self._limit * recent.sent:
            self.sick = LOSS
        if recent.lost + recent.long_lost >= _EXCESS:
            self.worst = max(self.worst, self._share(recent))
        if burst:
            self._trial.restart(now)
        self._trial.add(sample, self._hold_s)
        if self._trial.passed(self._limit / 2, self._hold_s):
            self._recover(now)

    def _recover(self, now: float) -> None:
        self.sick, self._returned_at = "", now
        for memory in (*self._excess, self._penalty):
            memory.add(-math.inf, now)

    def _share(self, total: Sample) -> float:
        if self.sick == LONG_FRAMES and total.long_sent:
            return min(1.0, total.long_lost / total.long_sent)
        return min(1.0, (total.lost + total.long_lost) / max(1, total.sent + total.long_sent))

    def _total(self, since: float) -> Sample:
        counts = [sample.counts for sample in takewhile(lambda each: each.end > since, reversed(self._samples))]
        return Sample(since, math.inf, *map(sum, zip((0, 0, 0, 0), *counts, strict=True)))
