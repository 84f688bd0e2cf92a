"""Which of the agents' doubts a drill holds against them. The labs are never started: only their timelines speak."""

from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from reweave.emulation import Lab, drill
from reweave.emulation.instruments.failure import Failure
from reweave.emulation.timeline import Event
from reweave.models.values.topology import Topology
from reweave.scripts.options.drill import conclude

pytestmark = pytest.mark.root
LINK = {"link": (0, 1), "mode": "silent"}
CUT = [Event(10, "lab", "fault", None, LINK | {"loss": 1.0}), Event(11, "lab", "restore", None, LINK)]
LOSSY = [replace(CUT[0], facts=LINK | {"loss": 0.1}), CUT[1]]
EAST = [replace(each, facts=each.facts | {"circuit": "east"}) for each in CUT]
DEAD = [Event(10, "lab", "router_fault", None, {"router": 0}), Event(11, "lab", "router_restore", None, {"router": 0})]


@pytest.fixture
def counted(plan_of, monkeypatch):
    def count(find, delay_ms, events):
        lab = Lab(plan_of("A-B B-C C-A"), delay=delay_ms, interval_ms=10)
        monkeypatch.setattr(lab, "events", lambda: sorted(events, key=lambda event: event.time))
        return len(find(lab))

    return count


def weave(time, neighbour=0, **facts):
    return Event(time, "agent", "weave", 1, {"neighbour": neighbour, "cause": "silence", **facts})


@pytest.mark.parametrize(
    ("delay_ms", "faults", "event", "alarms"),
    [
        (0, CUT, weave(10.5), 0),
        (0, DEAD, weave(10.5), 0),
        (0, CUT, weave(9.9), 1),
        (0, CUT, replace(weave(10.5, circuit="west"), kind="circuit_down"), 0),
        (0, EAST, replace(weave(10.5, circuit="east"), kind="circuit_down"), 0),
        (0, EAST, replace(weave(10.5, circuit="west"), kind="circuit_down"), 1),
        (0, LOSSY, weave(10.5), 1),
        (100, CUT, weave(10.5, neighbour=2), 1),
        (0, CUT, weave(11.2), 1),
        (100, CUT, weave(11.2), 0),
        (100, DEAD, weave(11.2), 0),
        (100, CUT, weave(11.4, suspected_at=11.2), 0),
        (100, CUT, weave(11.4), 1),
        (100, [*CUT, replace(CUT[1], time=12)], weave(12.1), 1),
    ],
)
def test_an_alarm_is_false_unless_news_of_the_repair_was_still_on_its_way(counted, delay_ms, faults, event, alarms):
    assert counted(drill.false_alarms, delay_ms, [*faults, event]) == alarms


@pytest.mark.parametrize(
    ("faults", "time", "lasted_ms", "suspicions"),
    [([], 10.5, 2, 1), (LOSSY, 10.5, 2, 0), (CUT, 11.3, 200, 0), (CUT, 11.3, 2, 1)],
)
def test_only_suspicions_of_sound_links_count(counted, faults, time, lasted_ms, suspicions):
    cleared = Event(time, "agent", "suspicion_cleared", 1, {"neighbour": 0, "lasted_ms": lasted_ms})
    assert counted(drill.suspicions, 100, [*faults, cleared]) == suspicions


@pytest.mark.parametrize(("routers", "each_sends"), [(2, 1), (89, 88), (90, 88), (388, 20)])
def test_a_large_lab_checks_a_sample_in_which_every_router_sends_and_receives(routers, each_sends):
    pairs = drill.checked_pairs(range(routers))
    assert len({pair for pair in pairs if pair[0] != pair[1]}) == len(pairs) <= drill.MOST_PAIRS
    for ends in zip(*pairs, strict=True):
        assert Counter(ends) == dict.fromkeys(range(routers), each_sends)


def test_a_verdict_on_a_sample_says_so(plan_of, monkeypatch, capsys):
    monkeypatch.setattr(drill, "MOST_PAIRS", 3)
    monkeypatch.setattr(drill, "link_health", lambda lab: [])
    lab = Lab(plan_of("A-B B-C C-A"))
    lab.controller = SimpleNamespace(running=True)
    assert conclude(drill.report(lab, []), as_json=False) == 0
    assert capsys.readouterr().out.startswith("Passed: in samples of 3 of the 6 pairs, every pair")


@pytest.mark.parametrize(
    ("losing", "dropped", "retries", "problems"), [(0, 0, 0, 0), (1, 0, 0, 1), (1, 5, 1, 0), (3, 5, 2, 1)]
)
def test_pairs_are_probed_again_only_if_the_lab_itself_dropped_packets(
    plan_of, monkeypatch, losing, dropped, retries, problems
):
    lab, probes = Lab(plan_of("A-B B-C C-A")), []
    monkeypatch.setattr(lab, "restore", lambda *_: None)
    monkeypatch.setattr(
        drill, "undelivered", lambda _, pairs, count: probes.append(0) or pairs[: len(probes) <= losing]
    )
    monkeypatch.setattr(drill, "queue_drops", lambda _: dropped * len(probes))
    trial = drill.mend(lab, drill.Trial(failure=Failure.of_links([(0, 1)])), lambda: None)
    assert trial.retries == ("1 pair probed again after it was mended, since full queues dropped 5 packets",) * retries
    assert len(trial.problems) == problems


@pytest.mark.parametrize(
    ("routers", "shape", "crowding", "share"),
    [(3, False, 1, 1), (23, False, 1, 0.5), (23, False, 2, 0.25), (23, True, 2, 1)],
)
def test_the_replay_is_thinned_where_paths_are_long_or_routers_many(routers, shape, crowding, share):
    """4,000 packets a second cross 6 links each in a ring of 23, on average."""
    ring = np.array(sorted(sorted((router, (router + 1) % routers)) for router in range(routers)), np.int32)
    topology = Topology("ring", tuple(f"r{router}" for router in range(routers)), ring, np.ones(2 * routers))
    lab = SimpleNamespace(topology=topology, faults=SimpleNamespace(cut=()), scale=1, full_size=1500, shaped=shape)
    lab.crowding = crowding
    matrices = (1 - np.eye(routers))[None] * 48e6 / (routers * (routers - 1))
    assert drill.replayed_share(lab, matrices) == pytest.approx(share)
