"""One end's verdict on a simulated link. Time is a number here, so nothing is timed and nothing sleeps."""

import random
from collections import deque

import pytest

from reweave.dataplane.agent.counting import Counting
from reweave.dataplane.agent.health import Health
from reweave.dataplane.agent.link_sockets import Answer
from reweave.dataplane.agent.liveness import Session, Timers
from reweave.dataplane.agent.queues import Queue
from reweave.dataplane.watcher import watcher
from reweave.dataplane.watcher.bfd import Received

TIMERS, STEP_S, WRAP = Timers(), 0.005, 1 << 32
seeds = pytest.mark.parametrize("seed", range(3))


class Link:
    """The wire, the port's queue and both watchers, around an agent's `Session`, `Counting` and `Health`.

    Traffic leaves the link while it is sick or down, unless it is `needed`. Echoes and tests pass the queue.
    """

    def __init__(self, seed=0, *, delay_s=0.005, packets_per_s=1000, counts_from=0):
        self.dice, self.now, self.delay_s, self.packets_per_s = random.Random(seed), 0.0, delay_s, packets_per_s
        self.loss = self.loss_back = self.long_loss = self.reordered = 0.0
        self.blink = (0.0, 1.0)
        """For how long, and how often."""
        self.capacity, self.room, self.segments = None, 200, 1
        self.needed = self.frozen = self.overflowing = self.stalled = False
        self.counting_neighbour = True
        self.offered = self.lost = self.waiting = self.drops = self.verdicts = 0
        self.seen = watcher.Link(sent=counts_from)
        self.received, self._on_wire, self._replies = [counts_from, counts_from, 0], deque(), deque()
        self._most_missing, self._owed = 0, 0.0
        self.health = None
        self.restart_agent()
        self.run(2)

    def restart_agent(self):
        self.session = Session(TIMERS, self.now, up=True)
        self.health = Health(TIMERS, 0.01, self.now, self.health.sick if self.health else "")
        self.counting = Counting(1, self, self.seen, self.session, self.health, TIMERS)
        self.counting.set_test_size(1540, 9000)
        self._replies.clear()
        self._on_wire = deque(each for each in self._on_wire if each[1] != "echo")

    def restart_neighbour(self):
        self.received = [0, 0, 0]

    def send_echo(self, _, *, number, counted, **__):
        self._put("echo", (number, counted))
        return True

    def send_test(self, _, __, size):
        self._put("long" if size else "short")
        return True

    def queue(self, _):
        return Queue(self.waiting, self.drops)

    def run(self, seconds, until=lambda: False):
        start = self.now
        while self.now < start + seconds and not until():
            self.now += STEP_S
            self._send_traffic()
            self._deliver()
            if not self.frozen:
                self._turn()
        return self.now - start

    def is_sick(self):
        return bool(self.health.sick)

    def is_sound(self):
        return not self.health.sick

    def _cut(self):
        return self.now % self.blink[1] < self.blink[0]

    def _put(self, kind, echo=None):
        loss = max(self.loss, self.long_loss * (kind in ("long", "data")))
        if self._cut() or self.dice.random() < loss:
            self.lost += kind == "data"
            return
        self._on_wire.append((self.now + self.delay_s, kind, echo))
        if kind == "echo" and self.dice.random() < self.reordered:  # It overtakes the last two packets.
            self._on_wire.insert(max(0, len(self._on_wire) - 3), self._on_wire.pop())

    def _send_traffic(self):
        self._owed += self.packets_per_s * STEP_S / self.segments
        count, self._owed = divmod(self._owed, 1)
        self.offered += int(count) * self.segments
        if self.needed or (self.session.up and not self.health.sick):
            self.seen.sent += int(count) * self.segments
            self.waiting += int(count)
            if self.segments > 1:
                self.seen.most_segments, self.seen.merged_ns = self.segments, int(1e9 * self.now)
        leaving = self.waiting if self.capacity is None else min(self.waiting, int(self.capacity * STEP_S))
        self.waiting -= leaving
        self.drops, self.waiting = self.drops + max(0, self.waiting - self.room), min(self.waiting, self.room)
        for _ in range(leaving * self.segments):
            self._put("data")

    def _deliver(self):
        while self._on_wire and self._on_wire[0][0] <= self.now + 1e-9 and not self.stalled:
            _, kind, echo = self._on_wire.popleft()
            if kind == "data" and self.overflowing and self.dice.random() < 0.3:
                self.received[2] += 1
                continue
            self.received[kind == "long"] += 1
            if echo and not self._cut() and self.dice.random() >= self.loss_back:
                counts = Received(*(each % WRAP for each in self.received))
                stamped = echo[1] and self.counting_neighbour
                self._replies.append(Answer(1, echo[0], self.now + self.delay_s, counts if stamped else None))
        if round(self.now / STEP_S) % 10 == 0:  # The watchers compare their counts.
            missing = self.lost + self.drops + self.waiting + self.received[2]
            if missing > self._most_missing and not self._cut() and self.dice.random() >= self.loss_back:
                self.seen.missed_ns = int(1e9 * self.now)
            self._most_missing = missing

    def _turn(self):
        session, was_sick = self.session, self.health.sick
        while self._replies and self._replies[0].at <= self.now + 1e-9:
            answer, was_up, was_suspect = self._replies.popleft(), session.up, session.suspect
            session.answered(answer.at, answer.number, watched=True)
            if session.up and not was_up:
                self.health.returned(*session.hold_echoes, self.now)
            if was_suspect:
                self.health.silence_ended(self.now)
            self.counting.answered(answer, self.now)
        if session.breaks == 1 and not self._cut():  # The first notice gets through, and is acknowledged.
            session.prompt()
        if self._cut() or self.stalled:
            session.doubt(self.now)
        elif self.packets_per_s and self.loss < 0.5:
            session.heard(self.now)
        if session.echo_due(self.now):
            self.counting.send_echo(self.now)
        self.counting.follow(self.now, in_use=self.needed)
        self.verdicts += bool(self.health.sick and not was_sick)


@seeds
@pytest.mark.parametrize("delay_s", [0, 0.035])
@pytest.mark.parametrize("both_ways", [False, True])
@pytest.mark.parametrize(("loss", "within_s"), [(0.02, 10), (0.05, 1), (0.3, 1)])
def test_a_lossy_link_is_found_and_its_loss_is_told(loss, within_s, both_ways, delay_s, seed):
    link = Link(seed, delay_s=delay_s)
    link.loss, link.loss_back = loss, loss * both_ways
    assert link.run(20, until=link.is_sick) < within_s
    link.run(10)
    assert (link.health.sick, link.health.loss(link.now)) == ("loss", pytest.approx(loss, rel=0.4))


@pytest.mark.parametrize(("packets_per_s", "within_s"), [(1000, 1), (0, 4)])
def test_a_link_that_loses_only_long_frames_is_found_even_when_idle(packets_per_s, within_s):
    link = Link(packets_per_s=packets_per_s)
    link.long_loss = 1
    assert link.run(20, until=link.is_sick) < within_s
    link.run(3)
    assert (link.health.sick, link.health.loss(link.now)) == ("long frames", pytest.approx(1, abs=0.05))


@pytest.mark.parametrize("blink", [(0.02, 0.1), (0.05, 0.1), (0.02, 5), (0.05, 1), (0.3, 1), (0.3, 5)], ids=str)
def test_a_link_that_keeps_blinking_is_kept_from_traffic_and_earns_no_patience(blink):
    link = Link()
    link.blink = blink
    link.run(60, until=link.is_sick)
    assert link.session.patience_s(link.now) == 0
    link.run(40)
    assert (link.verdicts, link.is_sick()) == (1, True)


def test_a_needed_link_that_blinks_is_not_held_down_for_ever_longer():
    link = Link()
    link.needed, link.blink = True, (0.3, 2)
    link.run(30)
    assert link.is_sick() and link.run(2, until=lambda: link.session.up) < 1.5


@pytest.mark.parametrize("blink_s", [0.02, 0.05, 0.3, 3])
def test_one_blink_or_two_are_forgiven(blink_s):
    link = Link()
    for _ in range(2):
        link.blink = (1, 1)
        link.run(blink_s)
        link.blink = (0, 1)
        link.run(2)
    assert (link.verdicts, link.session.up) == (0, True)


def test_a_silence_that_lost_nothing_earns_patience_and_no_penalty():
    link = Link()
    for _ in range(10):
        link.stalled = True
        link.run(0.05)
        link.stalled = False
        link.run(0.5)
    assert link.verdicts == 0 and link.session.patience_s(link.now) > TIMERS.retry_s


def test_a_link_so_lossy_that_it_fails_comes_back_degraded():
    link = Link()
    link.blink = (1, 1)
    link.run(1)
    link.blink, link.loss = (0, 1), 0.45
    link.run(60, until=lambda: link.session.up)
    assert link.session.up and link.is_sick()


def test_the_hold_time_doubles_with_each_relapse_and_stays_under_a_minute():
    link = Link()

    def relapse():
        link.loss = 0.2
        link.run(2)
        link.loss = 0
        return link.run(100, until=link.is_sound)

    assert [relapse() for _ in range(4)] == pytest.approx([15, 30, 45, 45], abs=1)


@seeds
@pytest.mark.parametrize("fault", [{"loss": 0.02}, {"long_loss": 0.03}], ids=str)
def test_a_link_that_is_still_sick_does_not_return(fault, seed):
    link = Link(seed)
    vars(link).update(fault)
    link.run(20, until=link.is_sick)
    assert link.run(100, until=link.is_sound) > 99


def test_time_in_which_the_agent_is_frozen_shows_no_link_to_be_clean():
    link = Link()
    link.loss = 0.2
    link.run(2)
    link.loss, link.frozen = 0, True
    link.run(30)
    link.frozen = False
    assert link.run(60, until=link.is_sound) > 13


def test_loss_is_found_behind_a_full_queue_and_is_not_mistaken_for_its_drops():
    link = Link(packets_per_s=1500)
    link.capacity = 1000
    link.run(20)
    assert (link.verdicts, link.health.loss(link.now), link.drops > 5000) == (0, 0, True)
    link.loss = 0.1
    assert link.run(20, until=link.is_sick) < 5


@seeds
def test_a_little_loss_that_a_queue_has_hidden_is_no_blink_when_the_queue_empties(seed):
    """As under TCP, whose merged packets leave the number of frames in the queue uncertain."""
    link = Link(seed)
    link.loss, link.capacity = 0.004, 2000
    for _ in range(6):
        link.seen.most_segments, link.seen.merged_ns = 10, int(1e9 * link.now)
        link.packets_per_s = 2040
        link.run(4)
        link.packets_per_s = 500
        link.run(1)
    assert (link.verdicts, link.health.loss(link.now)) == (0, pytest.approx(0.004, rel=0.5))


def test_a_neighbour_that_does_not_count_gives_no_figure_and_no_verdict_and_ends_one():
    link = Link()
    link.loss = 0.2
    link.run(2)
    link.counting_neighbour = False
    assert link.run(60, until=link.is_sound) < 20
    link.run(10)
    assert (link.verdicts, link.health.loss(link.now)) == (1, None)


@pytest.mark.parametrize("seed", range(8))
def test_whatever_else_happens_a_link_is_sick_if_and_only_if_it_loses_packets(seed):
    link = Link(seed, delay_s=(0, 0.01, 0.06)[seed % 3], counts_from=WRAP - 5000 * (seed + 1))
    dice = link.dice

    def harmless(seconds):
        end = link.now + seconds
        while link.now < end:
            link.packets_per_s = dice.choice([0, 200, 1000, 3000])
            link.capacity, link.segments = dice.choice([None, None, 200, 800]), dice.choice([1, 1, 1, 20])
            link.overflowing, link.reordered = dice.random() < 0.1, dice.choice([0, 0.3])
            link.frozen = dice.random() < 0.1
            dice.choice([link.restart_agent, link.restart_neighbour, *[bool] * 8])()
            link.run(dice.expovariate(1))
            link.segments, link.waiting = 1, 0 if link.segments > 1 else link.waiting
        link.packets_per_s, link.capacity, link.overflowing, link.frozen = 1000, None, False, False

    for round_ in range(2):
        link.loss = link.loss_back = 0.001
        harmless(40)
        assert link.verdicts == round_
        fault = dice.choice([{"loss": 0.05}, {"loss": 0.3}, {"long_loss": 1}, {"blink": (0.03, 1)}])
        vars(link).update(fault)
        assert link.run(20, until=link.is_sick) < 10, fault
        harmless(25)
        assert link.is_sick() and link.verdicts == round_ + 1, fault
        link.loss, link.long_loss, link.blink = 0.001, 0, (0, 1)
        assert link.run(100, until=link.is_sound) < 60
    assert link.seen.sent < WRAP // 2, "the counts have wrapped round"
