"""Replayed traffic, shaped links and measured loads, beside what the model predicts."""

import csv
import itertools
from dataclasses import replace

import numpy as np
import pytest

from reweave.dataplane.recovery import Recovery, normalised
from reweave.emulation import Lab
from reweave.emulation.drill import false_alarms
from reweave.emulation.instruments.flows import flows_between
from reweave.emulation.instruments.loads import LinkLoads
from reweave.emulation.instruments.probe import undelivered
from reweave.emulation.instruments.replay import Replay, scale_for
from reweave.emulation.instruments.trace import trace
from reweave.models.errors import InputError
from reweave.models.output.planfile import load_plan
from reweave.models.planning.planner import make_plan
from reweave.models.recovery.rebalance import steady_state
from reweave.models.values.dnn import HISTORY

pytestmark = pytest.mark.root


@pytest.fixture(scope="module")
def plan(trained):
    return trained


def steady_ratios(plan, matrix):
    return plan.predict(np.stack([matrix] * HISTORY))


def fill_history(lab, until):
    """Wait until all that the controller remembers is of the present traffic, and its tables are installed."""
    enough = lab.controller.status()["epochs"] + HISTORY + 2
    until(lambda: lab.controller.status()["epochs"] >= enough, timeout_s=120)
    lab.settle()


def measured(lab, replay, until):
    """The backbone's loads over 4,000 packets. A generator that a busy machine holds up thins all pairs alike."""
    before, loads = replay.tally(), LinkLoads(lab)
    until(lambda: replay.tally().sent >= before.sent + 4000)
    found, after = loads.read(), replay.tally()
    return found.carried_bps / lab.scale * (after.due - before.due) / (after.sent - before.sent)


@pytest.mark.parametrize("recovery", list(Recovery))
@pytest.mark.long
def test_measured_loads_match_the_model_before_and_after_a_failure(plan, recovery, until):
    matrix = plan.traffic.matrices[plan.first_test]
    ratios = steady_ratios(plan, matrix)

    def model(*failed):
        return steady_state(plan, ratios, matrix, failed, recovery).loads(matrix)

    sound = model()
    link = int(np.argmax(sound * (plan.detours.sizes > 0))) // 2
    with Lab(plan, recovery=recovery, epoch_s=0.2, interval_ms=40, shape=True) as lab, Replay(lab, matrix) as replay:
        assert not undelivered(lab, count=1)
        fill_history(lab, until)
        before = measured(lab, replay, until)
        lab.fail(*plan.topology.links[link].tolist())
        lab.settle()
        after = measured(lab, replay, until)
        assert not false_alarms(lab)
    for found, predicted in ((before, sound), (after, model(link))):
        print(f"largest difference: {np.abs(found - predicted).max() / predicted.max():.1%} of the busiest link's load")
        assert found == pytest.approx(predicted, abs=0.1 * predicted.max())


@pytest.mark.parametrize("delay", ["none", pytest.param("real", marks=pytest.mark.long)])
@pytest.mark.parametrize("recovery", [Recovery.LOCAL, Recovery.FULL])
def test_loads_and_latencies_match_the_model_when_a_link_a_router_or_a_duct_fails(abilene, recovery, delay, until):
    topology, duct = abilene.topology, [("Denver", "Kansas City"), ("Kansas City", "Houston")]
    cut = [topology.arc_index[topology.link(*link)] // 2 for link in duct]
    topology = replace(topology, srlgs=tuple(("duct",) * (link in cut) for link in range(14)))
    plan, dead = make_plan(replace(abilene, topology=topology)), topology.index("Kansas City")
    matrix = plan.traffic.matrices[plan.first_test]
    faults = {
        "nothing": ([], lambda: None, lambda: None),
        "link": (cut[:1], lambda: lab.fail(*duct[0]), lambda: lab.restore(*duct[0])),
        "duct": (cut, lambda: lab.fail_srlg("duct"), lambda: lab.restore_srlg("duct")),
        "router": (np.flatnonzero((topology.links == dead).any(axis=1)), lambda: lab.fail_router(dead), lambda: None),
    }
    # With no epoch ended, the controller rebalances for the plan's own last matrices.
    with Lab(plan, recovery=recovery, epoch_s=1e4, interval_ms=40, delay=delay) as lab, Replay(lab, matrix) as replay:
        for name, (failed, fail, restore) in faults.items():
            fail()
            lab.settle()
            model = steady_state(plan, plan.ratios, plan.history.mean(axis=0), failed, recovery)
            loads, carried = model.loads(matrix), matrix * model.delivered
            error = np.abs(measured(lab, replay, until) - loads).max() / loads.max()
            print(f"{name}: loads differ by up to {error:.1%} of the busiest")
            assert error < 0.1
            if delay == "real":
                flows = [flow for pair in np.argwhere(carried).tolist() for flow in flows_between(lab, *pair, 12)]
                traces = trace(lab, flows)
                assert all(each.delivered for each in traces)
                weights = [matrix[each.flow.source, each.flow.target] for each in traces]
                found_ms = np.average([each.latency_ms for each in traces], weights=weights)
                model_ms = loads @ topology.delay_ms.repeat(2) / carried.sum()
                print(f"{name}: {found_ms:.2f} ms for {model_ms:.2f}")
                assert found_ms == pytest.approx(model_ms, rel=0.1)
            restore()


LINKS = """from,to,capacity,metric,srlg
Oslo,Bergen,10G,10,
Oslo,Trondheim,10G,10,E6
Oslo,Hamar,10G,5,E6
Hamar,Trondheim,10G,10,
Bergen,Trondheim,5G,20,
Trondheim,Bodø,10G,10,
"""
DEMANDS = "from,to,demand\nOslo,Bergen,4G\nOslo,Trondheim,5G\nOslo,Bodø,2G\nHamar,Trondheim,4G\nBodø,Bergen,1G\n"


@pytest.mark.parametrize("which", ["the worst of each kind", pytest.param("every failure", marks=pytest.mark.long)])
def test_a_lab_carries_the_loads_that_whatif_gives(reweave, tmp_path, until, which):
    (tmp_path / "links.csv").write_text(LINKS, "utf-8")
    (tmp_path / "demands.csv").write_text(DEMANDS, "utf-8")
    for command in ("plan links.csv --traffic demands.csv -o net.plan", "whatif net.plan --csv whatif.csv"):
        assert reweave(*command.split(), cwd=tmp_path).returncode == 0
    with (tmp_path / "whatif.csv").open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if (row["scheme"], row["stage"]) == ("reweave", "")]
    assert len(rows) == 1 + 6 + 5 + 1
    plan = load_plan(tmp_path / "net.plan")
    names, capacity = plan.topology.routers, plan.topology.capacity_bps
    columns = [f"utilisation, {names[tail]} > {names[head]}" for tail, head in plan.topology.arcs]
    if which != "every failure":
        rows.sort(key=lambda row: max(float(row[column]) for column in columns))
        rows = {row["kind"]: row for row in rows}.values()
    with (
        Lab(plan, recovery=Recovery.LOCAL, epoch_s=1e4, interval_ms=40) as lab,
        Replay(lab, plan.history[-1]) as replay,
    ):
        actions = {
            "none": (lambda _: None, lambda _: None),
            "link": (lambda name: lab.fail(*name.split(" - ")), lambda name: lab.restore(*name.split(" - "))),
            "router": (lab.fail_router, lab.restore_router),
            "srlg": (lab.fail_srlg, lab.restore_srlg),
        }
        for row in rows:
            fail, restore = actions[row["kind"]]
            fail(row["name"])
            lab.settle()
            predicted = np.array([float(row[column]) for column in columns])
            error = np.abs(measured(lab, replay, until) / capacity - predicted).max()
            print(f"{row['kind']} {row['name']}: MLU {predicted.max():.1%}; links differ by up to {error:.1%}")
            assert error < 0.1
            restore(row["name"])
            lab.settle()


def test_ratios_follow_a_shift_in_demand_and_no_packet_is_lost_to_the_updates(plan, until):
    usual = plan.traffic.matrices[plan.first_test]

    def surge(pair):
        matrix = usual.copy()
        matrix[pair] += usual.sum() / 3
        return matrix

    def split(matrix, pair):
        return np.array([route.weight for route in plan.routes(*pair, steady_ratios(plan, matrix))])

    def installed():
        ratios = dict(normalised(lab.tunnels(*pair)))
        return np.array([ratios.get(route.path, 0) for route in plan.routes(*pair, plan.ratios)])

    pairs = itertools.permutations(range(len(usual)), 2)
    pair = max(pairs, key=lambda pair: np.abs(split(surge(pair), pair) - split(usual, pair)).max())
    old, new = split(usual, pair), split(surge(pair), pair)
    move = np.abs(new - old).max()
    assert move > 0.15, "the DNN answers no surge"
    with Lab(plan, epoch_s=0.2, interval_ms=40) as lab:
        with Replay(lab, usual) as replay:
            fill_history(lab, until)
            assert installed() == pytest.approx(old, abs=move / 3)
            replay.play(surge(pair))
            fill_history(lab, until)
            assert installed() == pytest.approx(new, abs=move / 3)
        assert replay.tally().sent == replay.tally().delivered > 5000


def test_a_full_link_carries_its_capacity_and_raises_no_alarm(plan_of, until):
    plan = plan_of("A-B")
    capacity = plan.topology.capacity_bps[0]
    with Lab(plan, shape=True, scale=4e6 / capacity, watcher=False) as lab:
        echoes = lab.agent("A").status()["links"]["1"]["echoes"]
        # One way only: the sender hears nothing but its echoes, which must get past the full queue.
        with Replay(lab, [[0, 5 * capacity], [0, 0]]) as replay:
            until(lambda: replay.tally().delivered > 50)
            loads = LinkLoads(lab)
            until(lambda: replay.tally().delivered > 700)
            there, back = loads.read().utilisation
        assert 0.7 < there < 1.1
        assert back < 0.1
        assert replay.tally().delivered < replay.tally().sent / 2
        assert lab.agent("A").status()["links"]["1"]["echoes"] > echoes + 50
        assert not false_alarms(lab)


def test_a_series_and_surges_are_played_at_the_labs_scale(plan_of, until):
    plan = plan_of("A-B")
    with Lab(plan, scale=1e-3) as lab:
        loads = LinkLoads(lab)
        series = [[[0, 8e9], [0, 0]], [[0, 0], [4e9, 0]]]
        with Replay(lab, series, step_s=0.05, packet_bytes=1000, version=4) as replay:
            until(lambda: replay.tally().sent > 1500)
        found = loads.read()
        lab.surge("A", "B", 9e9)
        lab.surge("B", "A", 6e9)
        lab.surge("A", "B", 3e9)
        assert lab.surges.rates_bps == {(0, 1): 3e9, (1, 0): 6e9}
        sender, loads = lab.surges.prepare(), LinkLoads(lab)
        before = sender.tally()
        until(lambda: sender.tally().sent > before.sent + 300)
        surged, after = loads.read(), sender.tally()
        lab.end_surges()
        assert not sender.matrices.any()
        assert [event.kind for event in lab.events() if "surge" in event.kind] == ["surge"] * 3 + ["surges_end"]
    thinned = (after.sent - before.sent) / (after.due - before.due)
    assert surged.carried_bps / lab.scale / thinned == pytest.approx([3e9, 6e9], rel=0.2)
    tally = replay.tally()
    assert tally.due == pytest.approx(750 * found.seconds, rel=0.6)
    assert found.carried_bps.sum() * found.seconds == pytest.approx(8000 * tally.sent, rel=0.1)
    assert found.carried_bps[0] / found.carried_bps[1] == pytest.approx(2, rel=0.3)


def test_the_scale_brings_the_mean_matrix_to_a_total(plan_of):
    plan = plan_of("A-B")
    assert scale_for(plan, 1e6) * plan.traffic.matrices.mean(axis=0).sum() == pytest.approx(1e6)
    labs = Lab(plan), Lab(plan, delay=5), Lab(plan, delay=5, shape=True)
    assert [lab.scale for lab in labs] == pytest.approx([scale_for(plan, total) for total in (48e6, 20e6, 48e6)])


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"matrices": np.ones((3, 3))}, "2 by 2"),
        ({"matrices": [[0, -1], [0, 0]]}, "not negative"),
        ({"matrices": [[0, np.nan], [0, 0]]}, "finite"),
        ({"packet_bytes": 9000}, "from 80 to 1500 bytes"),
        ({"step_s": 0}, "more than 0 seconds"),
        ({"flows": 0}, "from 1 to"),
    ],
)
def test_a_bad_replay_is_refused(plan_of, settings, complaint):
    with pytest.raises(InputError, match=complaint):
        Replay(Lab(plan_of("A-B")), **settings)
