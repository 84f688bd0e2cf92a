"""Whether one link works: a state machine that is told the time and says when to send an echo.

A link is *suspect* once a few answers are due and missing, and until anything is heard. That is cheap, so it may be
wrong. It has *failed* once the silence has lasted for some intervals more.
"""

import math
from collections import deque
from dataclasses import dataclass

from reweave.dataplane.watcher.bfd import SUSPECT_MISSES

MISSES = 6
"""The intervals for which a suspect link must stay silent to be down. They are counted, so a stall is only one."""
_SAMPLES = 8
_MOST_IN_FLIGHT = 1024
_UNANSWERED_PERIODS = 5
"""A link that is heard may lose or hold up echoes in a full queue. After so many slow periods it is one-way."""
_SILENT_WATCHER = 5
"""After so many echoes that came back alone, the neighbour has no watcher."""
_HALF_LIFE_PERIODS = 2


@dataclass(frozen=True)
class Timers:
    """The pace of a session."""

    interval_s: float = 0.010
    """The time between echoes where no watcher spares them, and while a failure or a return is being confirmed."""
    retry_s: float = 0.001
    """The beat: the watcher's pace, and that of echoes once an answer is missing."""
    slow_s: float = 1.0
    """The time between echoes on a link that is watched, busy or down."""
    hold_s: float = 0.2
    """How long a failed link must answer before it is used again. It doubles with each flap."""
    max_hold_s: float = 6.4
    calm_s: float = 10.0
    """A failure sooner than this after a return to service is a flap."""
    misses: int = MISSES
    """The intervals that confirm a suspicion. Detours make that wait free; without them, traffic is lost meanwhile."""

    @property
    def poll_s(self) -> float:
        """Without a watcher, how often to look whether a busy link is still heard."""
        return self.interval_s / 2

    @classmethod
    def at_interval(cls, interval_s: float) -> "Timers":
        """The timers that go with an interval."""
        return cls(interval_s, retry_s=interval_s / 10, slow_s=max(1.0, 10 * interval_s))


@dataclass
class Fading:
    """An amount that halves in each half-life, and is never below 0."""

    half_life_s: float
    _amount: float = 0.0
    _since: float = -math.inf

    def at(self, now: float) -> float:
        """What is left of it."""
        return self._amount * math.exp2((self._since - now) / self.half_life_s)

    def raise_to(self, amount: float, now: float) -> None:
        """Make it at least so much."""
        self._amount, self._since = max(amount, self.at(now)), now

    def add(self, amount: float, now: float) -> None:
        """Raise it or, with a negative amount, lower it."""
        self._amount, self._since = max(0.0, self.at(now) + amount), now


class Session:
    """One end's view of one link. Tell it what has happened, and then call `echo_due`."""

    def __init__(self, timers: Timers, now: float, *, up: bool | None = None) -> None:
        """`up=None` is a link that was never seen: it is not in service, but enters it with its first answer."""
        self.up = bool(up)
        self.suspect = False
        """The verdict of the echoes. A watcher may reach its own sooner."""
        self.cause = ""
        """Why the link last failed."""
        self.echoes = 0
        """How many were sent, and so the number of the latest."""
        self.deadline = now
        """When `echo_due` next has something to do."""
        self.alive_at = -math.inf
        """When the link last showed that it lives."""
        self.round_trips: deque[float] = deque(maxlen=_SAMPLES)
        """The latest, in seconds."""
        self.breaks = 0
        """How often the link has stopped answering, in service or during its hold time."""
        self.hold_echoes = (0, 0)
        """How many were sent during the last hold time, and how many of those were lost."""
        self.most_gap_s = math.inf
        """The caller may set this, to have echoes more often than liveness needs."""
        self._timers = timers
        self._origin = now
        self._hold_s = 0.0 if up is None else timers.hold_s
        self._carrier = True
        self._in_flight: dict[int, float] = {}
        self._sent_at = self._doubted_at = self._waited_at = -math.inf
        self._asked_at = now
        self._unanswered = self._misses = self._first_answer = 0
        self._samples_wanted = _SAMPLES
        self._lonely_answers = _SILENT_WATCHER
        self._miss_at = -math.inf
        self._patience, self._caution = (Fading(_HALF_LIFE_PERIODS * timers.slow_s) for _ in range(2))
        self._answering_since: float | None = None
        self._returned_at: float | None = None

    @property
    def watched(self) -> bool:
        """Whether a watcher at each end looks after the link while it carries traffic."""
        return self._lonely_answers < _SILENT_WATCHER

    @property
    def worried(self) -> bool:
        """Whether the latest echo follows one that is unanswered, or a doubt of the watcher."""
        return self._unanswered > 1 or self._doubted_at > self.alive_at

    @property
    def jitter_s(self) -> float:
        """How much the latest round trips differ."""
        return max(self.round_trips, default=0.0) - min(self.round_trips, default=0.0)

    def patience_s(self, now: float) -> float:
        """How long to wait beyond the round trip before a suspicion: twice what silences on this link keep needing."""
        return self._patience.at(now)

    def waited(self, seconds: float, now: float) -> None:
        """A silence ended this long after it would have made the link suspect.

        One alone may be a stall of the machine. That must not slow the next repair, so it only puts off a failure.
        """
        if self.up and seconds > 0:
            wanted_s = min(2 * seconds, self._timers.slow_s)
            if now - seconds > self._waited_at + self._timers.interval_s:  # Not the same silence, told twice.
                self._patience.raise_to(min(wanted_s, self._caution.at(now)), now)
            self._caution.raise_to(wanted_s, now)
            self._waited_at = now

    def heard(self, now: float) -> None:
        """The neighbour was heard at this time. Its own echoes do not count: they come even if it hears nothing."""
        if now > self.alive_at:
            if len(silent := self._silent()) >= SUSPECT_MISSES and self.round_trips:
                self.waited(now - silent[SUSPECT_MISSES - 1] - self._due_s, now)
            self.alive_at, self.suspect, self._misses = now, False, 0

    def queued(self, now: float) -> None:
        """The latest echo is held up or was dropped by this router's own queue. The link is full, not down."""
        self.heard(now)
        self._patience.raise_to(MISSES * self._timers.interval_s, now)
        self._unanswered = min(self._unanswered, 1)

    def doubt(self, now: float) -> None:
        """The watcher missed an answer at this time, or another router lost its link to the same neighbour."""
        self._doubted_at = max(self._doubted_at, now)

    def blinked(self, now: float) -> None:
        """Packets were lost, and not late. So no silence of late is a reason to wait longer."""
        self._forget(math.inf, now)

    def pardon(self) -> None:
        """The link is kept from traffic in another way, so its flaps need not hold it down for longer."""
        self._hold_s, self._returned_at = min(self._hold_s, self._timers.hold_s), None

    def prompt(self) -> None:
        """There is a sign that a link which is down may work again."""
        if self._dormant:
            self._sent_at = self.deadline = -math.inf

    def answered(self, now: float, number: int | None = None, *, watched: bool = False) -> None:
        """An echo came back, by default the latest. `watched` if the neighbour's watcher has answered meanwhile."""
        number = self.echoes if number is None else number
        sent_at = self._in_flight.get(number)
        if sent_at is None or not self._carrier:
            return
        now = max(now, sent_at)
        self.heard(now)
        del self._in_flight[number]
        self._sample(now - sent_at, now)
        self._lonely_answers = 0 if watched else self._lonely_answers + 1
        self._unanswered = 0
        if self._answering_since is None:
            self._answering_since, self._first_answer = now, number
        if not self.up and now - self._answering_since >= self._hold_s:
            self.up = True
            self._returned_at = now if self._hold_s else None
            held = range(self._first_answer, number)
            self.hold_echoes = len(held), sum(each in held for each in self._in_flight)

    def set_carrier(self, present: bool, now: float) -> None:
        """The interface gained or lost its carrier."""
        if not present:
            self.fail("carrier", now)
        elif not self._carrier:
            self.prompt()
        self._carrier = present

    def fail(self, cause: str, now: float) -> None:
        """Take the link out of service, or start its hold time again."""
        self.breaks += not self._dormant
        self._answering_since, self.suspect, self._misses = None, False, 0
        self._forget(math.inf, now)
        if self.up:
            flapping = self._returned_at is not None and now - self._returned_at < self._timers.calm_s
            self._hold_s = min(2 * self._hold_s, self._timers.max_hold_s) if flapping else self._timers.hold_s
            self.up = False
            self.cause = cause

    def echo_due(self, now: float) -> bool:
        """Judge the link, and say whether to send an echo now."""
        self._judge(now)
        due = now >= self._next_echo()
        if due:
            if not self._unanswered:
                self._asked_at = now
            self._unanswered += 1
            self.echoes += 1
            self._in_flight[self.echoes] = self._sent_at = now
            self._in_flight.pop(self.echoes - _MOST_IN_FLIGHT, None)
        self.deadline = min(self._judge(now), self._next_echo())
        return due

    def _sample(self, round_trip_s: float, now: float) -> None:
        """After a step in delay, soon know the new round trip, and drop the patience that only the step had taught."""
        least_s, most_s = min(self.round_trips, default=round_trip_s), max(self.round_trips, default=round_trip_s)
        margin_s = most_s - least_s + self._timers.retry_s
        usual = least_s - margin_s <= round_trip_s <= most_s + margin_s
        self._samples_wanted = max(0, self._samples_wanted - 1) if usual else _SAMPLES - 1
        self.round_trips.append(round_trip_s)
        if (rise_s := min(self.round_trips) - least_s) > self._timers.retry_s:
            self._forget(2 * rise_s, now)

    def _forget(self, seconds: float, now: float) -> None:
        for memory in (self._patience, self._caution):
            memory.add(-seconds, now)

    @property
    def _dormant(self) -> bool:
        """Down, and not yet answering again."""
        return not self.up and self._answering_since is None

    @property
    def _due_s(self) -> float:
        """How long an answer may take. Until the round trip is known, that allows for any on Earth."""
        return max(self.round_trips, default=self._timers.slow_s) + self._timers.retry_s

    def _silent(self) -> list[float]:
        """When each echo was sent that could not have been back by the time that the neighbour was last heard."""
        after, silent = self.alive_at - min(self.round_trips, default=0.0), []
        for sent_at in reversed(self._in_flight.values()):
            if sent_at <= after:
                break
            silent.append(sent_at)
        return silent[::-1]

    def _judge(self, now: float) -> float:
        """Return when there is next something to judge."""
        if self._dormant:
            return math.inf
        timers, silent = self._timers, self._silent()
        if self._unanswered * timers.interval_s > _UNANSWERED_PERIODS * timers.slow_s:
            self.fail("silence", now)
            return math.inf
        if len(silent) < SUSPECT_MISSES:
            return math.inf
        if now < (suspect_at := silent[SUSPECT_MISSES - 1] + self._due_s + self.patience_s(now)):
            return suspect_at
        if not self.suspect:
            self.suspect, self._miss_at = True, now + timers.interval_s
            self._miss_at += max(0.0, self._caution.at(now) - self.patience_s(now))
        elif now >= self._miss_at:
            self._misses, self._miss_at = self._misses + 1, now + timers.interval_s
        if self._misses >= timers.misses:
            self.fail("silence", now)
            return math.inf
        return self._miss_at

    def _next_echo(self) -> float:
        timers, last = self._timers, self._sent_at
        if self._dormant:
            # RFC 9747, section 2. On a link that keeps breaking, they must not fall into step with its breaks.
            return last + timers.slow_s * (1 + (self.breaks > 1) * (0.618 * self.echoes % 1) / 4)
        times, silent = [self._routine(), last + self.most_gap_s], self._silent()
        if self._unanswered:
            times.append(max(self._asked_at + self._due_s, last + timers.interval_s))
        hurried = last + (timers.retry_s if len(silent) < SUSPECT_MISSES else timers.interval_s)
        if self._doubted_at > self.alive_at:
            times.append(hurried)
        elif silent:
            times.append(max(silent[0] + self._due_s, hurried))
        return min(times)

    def _routine(self) -> float:
        """When to send the next echo if nothing is amiss."""
        timers, last = self._timers, self._sent_at
        if not self.up or self._samples_wanted:
            return last + timers.interval_s
        if self.watched and self.jitter_s > timers.retry_s:
            return last + timers.slow_s / 10  # The watcher waits for the slowest of them, so they are soon renewed.
        if self.watched:  # All of a router's links at once, so that its agent wakes once.
            return last + timers.slow_s - (last + timers.interval_s - self._origin) % timers.slow_s + timers.interval_s
        if max(self.round_trips) > timers.interval_s:  # To start asking only in a silence would cost a round trip.
            return last + timers.interval_s
        return min(max(last + timers.interval_s, self.alive_at + timers.poll_s), last + timers.slow_s)
