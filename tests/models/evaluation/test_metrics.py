from types import SimpleNamespace

import numpy as np
import pytest

from reweave.models.errors import InputError
from reweave.models.evaluation.metrics import Series, bottleneck_risk, measure, router_state
from reweave.models.graph.distances import hop_counts
from reweave.models.inputs.network import load_network
from reweave.models.planning.planner import make_plan
from reweave.models.schemes import Installed, reweave
from reweave.models.values.paths import PathSet
from reweave.models.values.routing import Routing


def paths(study, *listed):
    groups = [[path for path in listed if (path[0], path[-1]) == divmod(pair, 5)] for pair in range(25)]
    return PathSet.from_paths(study.problem.topology, groups)


def measured(study, demands, listed, failed=(), ratio=1.0):
    demand, topology = np.zeros((5, 5)), study.problem.topology
    for pair, value in demands.items():
        demand[pair] = value
    routing = Routing(paths(study, *listed), np.full(len(listed), ratio))
    return measure(routing, topology, demand, failed, hop_counts(topology), 0.0)


def test_one_trial_by_hand(study):
    found = measured(study, {(0, 2): 5, (1, 0): 2, (0, 4): 3}, [(0, 1, 2)], failed=(5,))
    assert (found.mlu, found.delay, found.stretch) == (0.5, 2, 2)
    assert (found.lost_share, found.avoidable_lost_share) == (0.5, 0.2)  # Router 4 is cut off.


def test_overload_is_loss_and_delay_stays_finite(study):
    found = measured(study, {(0, 1): 20, (1, 0): 20}, [(0, 1)])
    assert (*found.loss, *found.delay) == pytest.approx((0.75, 99))


def test_perc_loss_is_taken_for_each_pair_before_the_worst_is_chosen(study):
    demands, both = {(0, 1): 1, (1, 0): 1}, [(0, 1), (1, 0)]
    trials = [measured(study, demands, both[:1]), measured(study, demands, both[1:])]
    trials += [measured(study, {(0, 1): 12.5}, both)] + [measured(study, demands, both)] * 7
    series = Series.joined(trials)
    assert [series.perc_loss(beta) for beta in (0.8, 0.9, 0.99)] == pytest.approx([0, 0.2, 1])
    assert (len(series.first(1).short_pair), series.first(1).perc_loss(0.5)) == (1, 1)


def test_a_scheme_cannot_cheat(study):
    with pytest.raises(InputError, match="over a failed link"):
        measured(study, {(0, 1): 1}, [(0, 1)], failed=(0,))
    with pytest.raises(InputError, match="add up to 1"):
        measured(study, {(0, 1): 1}, [(0, 1)], ratio=0.5)
    answer = SimpleNamespace(loads=lambda _: np.full(12, np.nan), delivered=np.ones((5, 5)))
    with pytest.raises(InputError, match="finite"):
        measure(answer, study.problem.topology, np.ones((5, 5)), (), np.ones((5, 5)), 0.0)


def test_risk_and_state_by_hand(study):
    tunnels = paths(study, (0, 2), (0, 1, 2), (1, 0, 3), (1, 0, 2, 3), (1, 2, 3))
    risk = bottleneck_risk(tunnels)
    assert (risk[2], risk[8], np.isnan(risk).sum()) == pytest.approx((1 / 2, 2 / 3, 23))
    assert router_state(tunnels.topology, Installed(tunnels)) == {"paths": 3, "bytes": 64 * 8 + 7 * 2}
    assert router_state(tunnels.topology, Installed(None)) == {"paths": 0, "bytes": 4 * 8}


def test_router_state_counts_both_kinds_of_bypass(save):
    # In a ring of four, a router's tunnels take four turns, and two begin at it. Each has one bypass, of two hops.
    plan = make_plan(load_network(save("source,target\na,b\nb,c\nc,d\nd,a\n")), train=False)
    without = router_state(plan.topology, reweave.installed(plan))
    counted = router_state(plan.topology, reweave.installed(plan), reweave.protection(plan))
    assert counted["paths"] - without["paths"] == 4 + 2
    assert counted["bytes"] - without["bytes"] == 4 * (8 + 2 * 2) + 2 * (64 * 8 + 2 * 2)
