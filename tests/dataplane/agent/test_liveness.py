"""A session on a simulated link. Time is a number here, so nothing is timed and nothing sleeps."""

import heapq
import math
import random

import pytest

from reweave.dataplane.agent.liveness import MISSES, Session, Timers

TIMERS = Timers()
DELAYS_MS = (0, 5, 11, 35, 100, 300)
seeds = pytest.mark.parametrize("seed", range(3))


class Link:
    """Wakes the session only for an answer or at its deadline, as the agent does."""

    def __init__(self, delay_ms=0.0, *, up=True, watched=False, ordered=True, timers=TIMERS):
        self.now = 0.0
        self.session = Session(timers, self.now, up=up)
        self.delay_ms = delay_ms
        """One way: a number, or a function of the time."""
        self.watched, self.ordered = watched, ordered
        self.failures = 0
        self.suspect_s = 0.0
        self._answers = []
        self._last_arrival = 0.0

    def run(self, seconds, *, works=True, busy=False, until=lambda session: False):
        """Return the time that passed. A link that does not work also loses what was on its way."""
        start, session = self.now, self.session
        while not until(session):
            wake = max(self.now, min(session.deadline, self._answers[0][0] if self._answers else math.inf))
            self.suspect_s += session.suspect * (min(wake, start + seconds) - self.now)
            self.now = min(wake, start + seconds)
            if wake > self.now:
                break
            was_up = session.up
            while self._answers and self._answers[0][0] <= self.now:
                at, number = heapq.heappop(self._answers)
                if works:
                    session.answered(at, number, watched=self.watched)
            if busy:
                session.heard(self.now)
            if session.echo_due(self.now) and (works() if callable(works) else works):
                self._send(session.echoes)
            assert session.deadline > self.now
            self.failures += was_up and not session.up
        return self.now - start

    def _send(self, number):
        both_ways_ms = sum(self.delay_ms(self.now) if callable(self.delay_ms) else self.delay_ms for _ in range(2))
        arrival = self.now + 2e-5 + both_ways_ms / 1e3
        self._last_arrival = max(arrival, self._last_arrival) if self.ordered else arrival
        heapq.heappush(self._answers, (self._last_arrival, number))


def settled(*arguments, **options):
    link = Link(*arguments, **options)
    link.run(3.0005)
    return link


def is_up(session):
    return session.up


def is_down(session):
    return not session.up


def is_suspect(session):
    return session.suspect


@pytest.mark.parametrize("delay_ms", DELAYS_MS)
def test_echoes_alone_find_a_cut_in_a_time_that_does_not_grow_with_the_link(delay_ms):
    link = settled(delay_ms)
    assert link.run(5, works=False, until=is_suspect) <= 3.2 * TIMERS.interval_s
    assert link.session.up
    assert link.run(5, works=False, until=is_down) == pytest.approx(MISSES * TIMERS.interval_s)
    assert link.session.cause == "silence"


def test_with_no_detour_to_wait_on_a_suspicion_can_be_confirmed_in_one_interval():
    link = Link(2, timers=Timers(misses=1))
    link.run(2)
    link.run(5, works=False, until=is_suspect)
    assert link.run(5, works=False, until=is_down) == pytest.approx(TIMERS.interval_s)


@pytest.mark.parametrize("delay_ms", DELAYS_MS)
def test_the_watchers_doubt_is_settled_in_a_round_trip_and_a_few_beats(delay_ms):
    link = settled(delay_ms, watched=True)
    link.run(0.5)
    before = link.session.echoes
    link.session.doubt(link.now)
    link.session.deadline = link.now
    beyond_s = link.run(5, works=False, until=is_suspect) - 2 * delay_ms / 1e3
    assert 2 * TIMERS.retry_s < beyond_s < 3.1 * TIMERS.retry_s
    assert link.session.echoes - before <= 4 + 2 * delay_ms / 10
    assert link.run(5, works=False, until=is_down) == pytest.approx(MISSES * TIMERS.interval_s)


def silence(link, seconds):
    link.run(1, works=False, until=is_suspect)
    link.run(seconds, works=False)
    link.session.heard(link.now)


def test_one_silence_puts_off_a_failure_but_not_a_repair():
    link = settled()
    silence(link, 0.05)
    link.session.waited(0.05, link.now + 0.001)  # The watcher saw it too.
    link.run(0.05)
    assert link.run(5, works=False, until=is_suspect) < 2 * TIMERS.interval_s
    assert link.run(5, works=False, until=is_down) == pytest.approx(MISSES * TIMERS.interval_s + 0.1, abs=0.005)


def test_a_suspicion_ends_with_anything_that_is_heard_and_the_second_teaches_patience():
    link = settled()
    for _ in range(2):
        link.run(0.05)
        silence(link, 0.02)
    assert (link.session.suspect, link.session.patience_s(link.now)) == (False, pytest.approx(0.04, rel=0.05))
    link.run(0.05)
    link.run(0.035, works=False, until=is_suspect)
    assert not link.session.suspect
    link.run(20)
    assert (link.failures, link.session.patience_s(link.now)) == (0, pytest.approx(0, abs=1e-4))


@pytest.mark.parametrize(
    ("options", "busy", "per_s"),
    [({}, False, 100), ({}, True, 1), ({"watched": True}, False, 1), ({"watched": True, "delay_ms": 100}, True, 1)],
)
def test_echoes_are_spared_by_traffic_or_by_the_watcher(options, busy, per_s):
    link = settled(**options)
    before = link.session.echoes
    link.run(10, busy=busy)
    assert link.session.echoes - before == pytest.approx(10 * per_s, rel=0.1)


def test_a_link_that_is_down_is_asked_once_a_second_or_on_a_sign_of_life():
    link = settled()
    link.run(1, works=False, until=is_down)
    before = link.session.echoes
    link.run(10.5, works=False)
    assert link.session.echoes - before == 10
    link.session.prompt()
    assert link.run(5, until=is_up) == pytest.approx(TIMERS.hold_s, abs=0.02)


def test_a_neighbour_that_loses_its_watcher_gets_echoes_again():
    link = settled(watched=True)
    link.watched = False
    link.run(6)
    assert not link.session.watched


def test_a_link_that_is_heard_but_never_answers_is_one_way():
    link = settled(watched=True)
    assert 5 < link.run(20, works=False, busy=True, until=is_down) < 6.1


def test_echoes_that_wait_in_the_routers_own_queue_are_not_missing():
    link = settled()
    for _ in range(2000):
        link.run(0.004, works=False)
        link.session.queued(link.now)
    assert (link.failures, link.suspect_s) == (0, 0)


@pytest.mark.parametrize("delay_ms", [0, 35])
def test_a_stall_fails_no_link(delay_ms):
    link = settled(delay_ms)
    for _ in range(20):
        link.now += 60
        link.session.echo_due(link.now)  # Even if it runs before the answers are delivered.
        link.run(0.2)
    assert link.failures == 0


@pytest.mark.parametrize("watched", [False, True])
@pytest.mark.parametrize(("old", "new"), [(1, 11), (0, 25), (100, 1), (35, 60)])
def test_a_step_in_delay_is_no_failure(old, new, watched):
    link = settled(old, watched=watched)
    link.delay_ms = new
    link.run(5)
    assert (link.failures, link.session.suspect) == (0, False)
    assert list(link.session.round_trips) == pytest.approx([2 * new / 1e3] * 8, abs=1e-4)


@pytest.mark.parametrize("watched", [False, True])
@pytest.mark.parametrize(("old", "new"), [(1, 11), (0, 25), (100, 1), (35, 60)])
def test_a_step_in_delay_leaves_detection_no_slower(old, new, watched):
    link = settled(old, watched=watched)
    link.delay_ms = new
    link.run(1.5)
    assert link.session.jitter_s + link.session.patience_s(link.now) < TIMERS.retry_s


@pytest.mark.parametrize("watched", [False, True])
@pytest.mark.parametrize("new", [60, 100, 200])
def test_a_step_so_high_that_it_looks_like_a_cut_is_over_within_a_second(new, watched):
    link = settled(1, watched=watched)
    link.delay_ms = new
    link.run(2, until=is_down)
    assert link.run(5, until=is_up) < 1
    link.run(30)
    assert (link.failures, link.session.up) == (1, True)


@pytest.mark.parametrize("watched", [False, True])
def test_a_queue_that_fills_and_empties_is_no_failure(watched):
    link = settled(1, watched=watched)
    start = link.now
    link.delay_ms = lambda now: 1 + 600 * abs((now - start + 6) % 12 - 6) / 6
    link.run(60, busy=watched)
    assert (link.failures, link.suspect_s < 0.6) == (0, True)


@seeds
@pytest.mark.parametrize("ordered", [True, False], ids=["in order", "reordered"])
@pytest.mark.parametrize("base_ms", [0.2, 11])
def test_jitter_and_loss_fail_nothing_and_hide_no_cut(base_ms, ordered, seed):
    dice = random.Random(seed)
    link = Link(lambda _: base_ms + dice.expovariate(1), ordered=ordered)
    link.run(120, works=lambda: dice.random() > 0.02)
    assert (link.failures, link.suspect_s < 0.12) == (0, True)
    assert link.run(5, works=False, until=is_suspect) < 0.05
    assert link.run(5, works=False, until=is_down) < 0.1


def test_an_answer_is_credited_to_its_own_echo_and_only_once():
    session = Session(TIMERS, 0.0, up=True)
    assert [session.echo_due(now) for now in (0.0, 0.011, 0.022)] == [True] * 3
    for number in (1, 1, 9):
        session.answered(0.023, number)
    assert list(session.round_trips) == [0.023]


def test_carrier_loss_acts_at_once_and_holds_the_link_down():
    link = settled()
    link.session.set_carrier(False, link.now)
    assert (link.session.up, link.session.cause) == (False, "carrier")
    link.run(3.5, until=is_up)
    assert not link.session.up
    link.session.set_carrier(True, link.now)
    assert link.run(5, until=is_up) == pytest.approx(TIMERS.hold_s, abs=0.02)


def test_the_hold_time_doubles_with_each_flap_and_is_forgiven():
    link = settled()

    def flap():
        link.run(2, works=False, until=is_down)
        link.session.prompt()
        return link.run(20, until=is_up)

    assert [flap() for _ in range(7)] == pytest.approx([0.2, 0.4, 0.8, 1.6, 3.2, 6.4, 6.4], abs=0.03)
    link.run(11)
    assert flap() == pytest.approx(0.2, abs=0.03)


def test_a_new_link_enters_service_with_its_first_answer():
    link = Link(up=None)
    link.run(2.5, works=False)
    assert not link.session.up
    assert link.run(1, until=is_up) == pytest.approx(0.5, abs=0.01)
