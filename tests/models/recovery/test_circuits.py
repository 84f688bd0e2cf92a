"""A link that loses some of its circuits."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from reweave.dataplane.recovery import Recovery
from reweave.models import Situation, load_network, make_plan, recovered, steady_state
from reweave.models.planning.coverage import Coverage, circuit_shares
from reweave.models.recovery.failures import spliced_classes
from reweave.models.schemes import reweave, reweave_paper, reweave_rebalanced, reweave_woven

from .test_series import Erratic, assert_replays


@pytest.fixture
def plan_for(save):
    """From rows of `from,to,capacity,srlg` and demands in Gbit/s. No latency is traded, so the direct link has all."""

    def build(rows, **demands):
        links = save("\n".join(["from,to,capacity,srlg", *rows.split()]), "links.csv")
        traffic = save("from,to,demand\n" + "".join(f"{a},{b},{gbps}G\n" for (a, b), gbps in demands.items()), "d.csv")
        return make_plan(load_network(links, traffic=traffic), train=False, max_stretch=1)

    return build


def needing(plan, share):
    """The plan in which each link needs this share of its capacity."""
    needed_bps = share * plan.topology.capacity_bps.reshape(-1, 2).min(axis=1)
    return replace(plan, protection=replace(plan.protection, needed_bps=needed_bps))


def mlu(scheme, plan, circuits):
    loads = scheme.respond(plan, Situation(plan.history, failed_circuits=circuits)).loads(plan.history[-1])
    return (loads / plan.topology.capacity_left(circuits)).max()


def test_a_full_bundle_sheds_the_planned_share(plan_for):
    plan = plan_for("A,B,2x100G, B,C,100G, A,C,100G,", AB=150)
    assert [each["share"] for each in circuit_shares(plan)] == [0.5, 0.5]
    for scheme in (reweave, reweave_woven, reweave_rebalanced):
        assert mlu(scheme, plan, (0,)) == pytest.approx(0.75, abs=0.01)
    assert mlu(reweave_paper, plan, (0,)) == pytest.approx(1.5)
    for recovery, expected in {Recovery.PAPER: 1.5, Recovery.LOCAL: 0.75}.items():
        routing = steady_state(plan, plan.ratios, plan.history[-1], [], recovery, [0])
        assert routing.mlu(plan.history[-1]) == pytest.approx(expected)
    assert recovered(plan, plan.ratios, [], Recovery.LOCAL, [0, 1]).routes(0, 1) == (((0, 2, 1), 1),)


def test_nothing_is_woven_where_the_other_circuits_have_room(plan_for):
    plan = plan_for("A,B,2x100G, B,C,100G, A,C,100G,", AB=30, BC=60)
    assert (circuit_shares(plan), mlu(reweave, plan, (0,))) == ([], pytest.approx(0.6))


def test_nothing_is_woven_on_a_bridge_or_into_the_same_outage(plan_for):
    plan = needing(plan_for("A,B,2x100G, B,C,100G, A,C,100G, C,D,2x100G,", AB=150, CD=150), 1)
    topology = plan.topology
    for ends, others in (("CD", []), ("AB", [("B", "C")])):
        outage = topology.outage(topology.link_circuits[topology.link_numbers([tuple(ends)])[0]][:1], others)
        assert spliced_classes(plan, outage) == [(1, outage.links)]


def test_the_shares_of_two_links_are_nested(plan_for):
    plan = needing(plan_for("A,B,2x100G, A,X,100G, X,B,100G, B,C,4x100G, B,Y,100G, Y,C,100G,", AC=100), 1)
    one, other = plan.topology.link_numbers([("A", "B"), ("B", "C")])
    outage = plan.topology.outage(plan.topology.link_circuits[link][0] for link in (one, other))
    assert spliced_classes(plan, outage) == [(0.5, ()), (0.25, (one,)), (0.25, (one, other))]
    answer = reweave_woven.respond(plan, Situation(plan.history, failed_circuits=outage.circuits))
    assert answer.longest(np.ones(12))[plan.topology.index("A"), plan.topology.index("C")] == 4


def test_two_ducts_protect_a_link_against_each(plan_for):
    coverage = Coverage.of(plan_for("A,B,100G,north A,B,100G,south B,C,100G,east", AC=50))
    assert (coverage.unprotected_srlgs, coverage.unprotected_circuits) == (["east"], [["B", "C", ""]])


def test_a_plan_of_single_circuits_has_no_shares(plan_for):
    assert plan_for("A,B,100G, B,C,100G, A,C,100G,", AB=50).protection.needed_bps is None


@pytest.mark.parametrize("seed", range(4))
def test_weaving_a_share_loses_nothing_and_is_replayed(random_network, random_circuits, seed):
    network, rng = random_network(seed, 6, 9), np.random.default_rng(seed)
    topology = random_circuits(network.topology, seed)
    plan = make_plan(
        replace(network, topology=topology), k=3, train=False, max_sids=seed // 3 * 3 or None, compressed=False
    )
    plan = needing(replace(plan, predictor=Erratic(plan.tunnels)) if seed == 1 else plan, 1)
    matrices = network.traffic.matrices * rng.random((2, 6, 6))
    outages = [
        topology.outage(rng.choice(len(topology.circuits), 3).tolist(), links) for links in combinations(range(9), 1)
    ]
    outages += [topology.outage(rng.choice(len(topology.circuits), count).tolist()) for count in range(1, 7)]
    assert any(len(spliced_classes(plan, outage)) > 2 for outage in outages)
    for scheme in (reweave, reweave_woven):
        assert_replays(scheme, plan, matrices, lambda time: matrices[time, None], outages)
        for links, circuits in outages:
            whole, partly = (scheme.respond(plan, Situation(matrices, links, None, each)) for each in ((), circuits))
            assert (partly.delivered >= whole.delivered - 1e-9).all()
