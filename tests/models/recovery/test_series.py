"""The replay of a series, against each scheme's answer to each matrix."""

from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest

from reweave.dataplane.recovery import before_splice
from reweave.models.planning.planner import make_plan
from reweave.models.schemes import Situation, reweave, reweave_woven
from reweave.models.values.topology import Outage

SCHEMES = pytest.mark.parametrize("scheme", [reweave, reweave_woven])


class Erratic:
    """Stands for a DNN whose ratios jump about, with many at 0: harder than a trained one."""

    def __init__(self, tunnels):
        self._tunnels = tunnels

    def predict(self, history):
        rng = np.random.default_rng(int(1e6 * history.sum()))
        return self._tunnels.normalised(rng.choice([0, 0, 0.3, 1], len(self._tunnels)))


def assert_replays(scheme, plan, matrices, history, outages):
    replay = scheme.replay(plan, matrices, history)
    for outage in outages:
        carried = replay(outage)
        delivered = np.broadcast_to(carried.delivered, matrices.shape)
        for time, matrix in enumerate(matrices):
            answer = scheme.respond(plan, Situation(history(time), outage.links, failed_circuits=outage.circuits))
            np.testing.assert_allclose(carried.loads[time], answer.loads(matrix), atol=1e-9 * matrix.sum())
            np.testing.assert_allclose(1.0 * delivered[time], 1.0 * answer.delivered, atol=1e-9)
        assert carried.loads.min() >= 0 and not carried.loads.reshape(len(matrices), -1, 2)[:, outage.links].any()
        assert np.array_equal(carried.capacity_bps, plan.topology.capacity_left(outage.circuits))


@SCHEMES
@pytest.mark.parametrize("seed", range(6))
def test_a_replay_is_the_answer_to_each_matrix(random_network, scheme, seed):
    network, rng = random_network(seed, 7, 9 + seed % 3), np.random.default_rng(seed)
    plan = make_plan(network, k=3, train=False, max_sids=3 if seed > 3 else None, compressed=False)
    topology, divert = plan.topology, rng.choice([0, 0.4, 1], len(plan.topology.arcs))
    plan = replace(plan, protection=replace(plan.protection, divert=divert))
    plan = replace(plan, predictor=Erratic(plan.tunnels)) if seed % 2 else plan
    matrices = network.traffic.matrices * rng.random((2, 7, 7))
    pairs = list(combinations(range(len(topology.links)), 2))[seed % 3 :: 3]
    routers = [topology.links_at(*some) for some in [*combinations(range(7), 1), *pairwise(range(7))]]
    outages = map(Outage, [(), *combinations(range(len(topology.links)), 1), *pairs, *routers])
    assert_replays(scheme, plan, matrices, lambda time: matrices[time, None], outages)


@SCHEMES
def test_a_replay_follows_the_dnn(trained, drifting, scheme):
    series, times = drifting.traffic.matrices, [40, 50, 70]
    assert not np.array_equal(trained.predict(series[:40]), trained.predict(series[:70]))
    outages = map(Outage, [(), (0,), (0, 5), *map(trained.topology.links_at, range(4))])
    assert_replays(scheme, trained, series[times], lambda time: series[: times[time]], outages)


@pytest.mark.parametrize("seed", range(3))
def test_longest_is_the_longest_walk_that_arrives(random_network, seed):
    plan = make_plan(random_network(seed, 7, 10), k=3, train=False)
    topology, lengths = plan.topology, np.random.default_rng(seed).random(20)
    for links in [(), (0,), (1, 2), (3, 5, 7), topology.links_at(0)]:
        spliced, woven = (each.respond(plan, Situation(plan.history, links)) for each in (reweave, reweave_woven))
        for pair in np.ndindex(7, 7):
            tunnels = [path for path, ratio in plan.routes(*pair, woven.ratios) if ratio]
            walks = [walk for path in tunnels for walk in before_splice(path, woven.detours, woven.midpoints)]
            for answer, used in ((spliced, spliced.routes(*pair)), (woven, [walk for walk in walks if walk.arrives])):
                longest = max((lengths[topology.arcs_along(each.path)].sum() for each in used), default=0)
                assert answer.longest(lengths)[pair] == pytest.approx(longest)
