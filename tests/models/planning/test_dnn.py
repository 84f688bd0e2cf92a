from dataclasses import replace
from itertools import permutations

import networkx as nx
import numpy as np
import pytest

from reweave.models.inputs.gravity import gravity
from reweave.models.inputs.network import Network, load_network
from reweave.models.planning.dnn_fitting import fit_forecaster
from reweave.models.planning.planner import make_plan
from reweave.models.planning.progress import unreported
from reweave.models.solvers.optimum import optimum
from reweave.models.values.dnn import HISTORY, has_memory
from reweave.models.values.price_network import SHAPES, Algebra, adjusted
from reweave.models.values.routing import Routing
from reweave.models.values.traffic import Traffic

PAIRS = list(permutations(range(11), 2))[::7]


@pytest.fixture(scope="module", params=[200, 1], ids=["gravity", "one matrix"])
def plan(request, abilene):
    return make_plan(replace(abilene, traffic=abilene.traffic.between(0, request.param)))


def share_of_the_gain(plan, cases):
    """What the DNN takes of all that the LP gains over the safe ratios. A case is a history, and what came next."""
    mlus = [
        [
            *(Routing(plan.tunnels, ratios).mlu(demand) for ratios in (plan.ratios, plan.predict(history))),
            optimum(plan.tunnels, demand).lower_bound,
        ]
        for history, demand in cases
    ]
    fixed, ours, least = np.mean(mlus, axis=0)
    return (fixed - ours) / (fixed - least)


def full_history(plan):
    return plan.history[np.arange(-HISTORY, 0).clip(-len(plan.history))]


def test_a_surge_is_answered_after_one_matrix(plan):
    def case(pair):
        series = full_history(plan)
        series[-2:, *pair] += 8e9
        return series[:-1], series[-1]

    assert share_of_the_gain(plan, map(case, PAIRS)) > 0.8


@pytest.mark.parametrize("before", ["nothing", "the plan's history", "zeros", "pings"])
def test_one_flow_in_an_idle_network_is_spread(plan, before):
    rng = np.random.default_rng(0)

    def case(pair):
        pings = rng.exponential(1e4, (5, 11, 11)) * (1 - np.eye(11)) * (before == "pings")
        pings[-2:, *pair] += rng.normal(9e9, 5e8, 2)
        pings[-2:, *pair[::-1]] += 2e8  # TCP's acknowledgements.
        earlier = {"nothing": pings[:0], "the plan's history": plan.history}.get(before, pings[:3])
        return np.concatenate([earlier, pings[-2:-1]]), pings[-1]

    assert share_of_the_gain(plan, map(case, PAIRS)) > 0.9


def test_a_lone_flow_between_close_neighbours_takes_the_long_way_too(plan):
    demand = np.zeros((11, 11))
    demand[plan.topology.index("Chicago"), plan.topology.index("Indianapolis")] = 1.4e10
    assert Routing(plan.tunnels, plan.predict(demand[None])).mlu(demand) < 0.8


def test_the_safe_ratios_return_when_a_surge_ends(plan):
    history = full_history(plan)
    history[-7:-1, 0, 3] += 8e9
    assert plan.predict(history[:-1]) is not plan.ratios and plan.predict(history) is plan.ratios


def test_traffic_as_planned_moves_nothing_at_any_level(plan):
    rng = np.random.default_rng(0)
    measured = plan.traffic.matrices[np.arange(60) % len(plan.traffic.matrices)] * rng.normal(1, 0.03, (60, 11, 11))
    measured *= np.repeat([1, 1.5, 0.01], 20)[:, None, None]
    assert all(plan.predict(measured[:time]) is plan.ratios for time in range(61))


def test_predictions_are_ratios_whatever_the_history(plan, trained):
    rng = np.random.default_rng(0)
    for each in (plan, trained):
        history = each.history * np.arange(11) ** 3
        assert each.predict(history) is not each.ratios
        assert each.predict(history * 2.0**-20) == pytest.approx(each.predict(history), abs=1e-4)
        for _ in range(20):
            shape = rng.integers(1, 15), 11, 11
            ratios = each.predict(rng.lognormal(0, rng.choice([1, 30]), shape) * (rng.random(shape) < rng.random()))
            assert (ratios >= 0).all() and each.tunnels.per_group(np.add, ratios) == pytest.approx(1)
        for useless in (history[:0], history * 0, history * np.nan, history + np.inf):
            assert each.predict(useless) is each.ratios


def test_a_plan_without_demand_answers_a_flow(topology_of):
    topology = topology_of(nx.cycle_graph(4))
    plan = make_plan(Network(topology, Traffic(np.zeros((1, 4, 4)), "test"), ()))
    demand = np.zeros((4, 4))
    demand[0, 1] = topology.capacity_bps[0]
    assert Routing(plan.tunnels, plan.predict(demand[None])).mlu(demand) < 0.55


def test_a_shift_is_followed_that_fixed_ratios_cannot(topology_of):
    # On a ring, a router that sends alone should use both ways equally; if all send, mostly the short way.
    turns = np.vstack([np.ones(4), np.eye(4) + 0.02])[np.arange(200) // 15 % 5]
    matrices = turns[:, :, None] * np.roll(np.eye(4), 1, axis=1)
    plan = make_plan(Network(topology_of(nx.cycle_graph(4)), Traffic(matrices, "test"), ()))
    assert share_of_the_gain(plan, [(matrices[:time], matrices[time]) for time in range(150, 200, 2)]) > 0.5


def test_a_lone_flow_takes_both_ways_round_a_long_ring(topology_of):
    topology, demand = topology_of(nx.cycle_graph(16)), np.zeros((16, 16))
    plan = make_plan(Network(topology, gravity(topology, count=1), ()), headroom=False)
    demand[0, 1] = topology.capacity_bps[0]
    assert Routing(plan.tunnels, plan.predict(demand[None])).mlu(demand) < 0.65


def test_a_burst_like_those_that_never_lasted_is_no_surge(abilene):
    matrices = abilene.traffic.matrices.copy()
    calm, usual = fit_forecaster(matrices), matrices[:, 0, 3].mean()
    matrices[49::50, 0, 3] += 5 * usual
    history = matrices[-HISTORY:].reshape(HISTORY, -1)
    assert calm.expect(history).demand[3] > 4 * usual
    assert fit_forecaster(matrices).expect(history).demand[3] < 2 * usual


def test_the_forecast_learns_how_long_a_departure_lasts(abilene):
    independent, rng = abilene.traffic.matrices, np.random.default_rng(0)
    assert not fit_forecaster(independent).memory.any() and not has_memory(independent[[0] * 50])
    departures = np.zeros((400, 11, 11))
    for time in range(1, 400):
        departures[time] = 0.8 * departures[time - 1] + rng.normal(0, 0.1, (11, 11))
    memory = fit_forecaster(independent.mean(axis=0) * (1 + departures)).memory
    assert memory == pytest.approx([0] * (HISTORY - 1) + [0.8], abs=0.08)


def test_on_a_network_too_large_to_move_whole_the_largest_pairs_move(plan, monkeypatch):
    monkeypatch.setattr("reweave.models.values.price_dnn._MOST_HOPS", 60)
    history = full_history(plan)
    history[-1, 0, 3] += 8e9
    ratios = plan.predict(history)
    moved = set(plan.tunnels.group_of[ratios != plan.ratios].tolist())
    assert 3 in moved and len(moved) < 10
    assert Routing(plan.tunnels, ratios).mlu(history[-1]) < 0.9 * Routing(plan.tunnels, plan.ratios).mlu(history[-1])


def test_the_dnn_changes_nothing_else_in_a_plan(topology_of):
    topology = topology_of(nx.wheel_graph(5))
    network = Network(topology, gravity(topology, count=4), ())
    one, other = make_plan(network), make_plan(network, train=False, headroom=True)
    assert one.predictor and not other.predictor and np.array_equal(one.ratios, other.ratios)


def test_pytorch_trains_the_layers_that_numpy_runs(trained):
    from reweave.models.planning.dnn_pretraining import departures, pretrain, random_layers
    from reweave.models.planning.dnn_training import descend

    examples = departures(trained.predictor, rng := np.random.default_rng(0))

    def mlu(layers):
        dnn = replace(trained.predictor, layers=layers)
        _, task = dnn.task(examples.demand, examples.spread)
        *_, ratios = adjusted(layers, task, Algebra(task.tunnels))
        loads = task.other_load + task.tunnels.incidence @ (ratios * task.demand)
        return np.log((loads / task.capacity).max(axis=0)).mean()

    layers = random_layers(rng)
    assert mlu(descend(layers, lambda: examples, 20, 4e-3, unreported)) < mlu(layers) - 0.01
    first, second = (pretrain(networks=1, steps=2) for _ in range(2))
    assert all(np.array_equal(first[name], second[name]) for name in SHAPES)


def test_the_dnn_earns_its_place_on_real_traffic(data):
    plan = make_plan(
        load_network(data / "nodelink/harp-abilene.json", traffic=data / "abilene/AbileneTM.gz"), peak=False
    )
    matrices = plan.traffic.matrices
    cases = [(matrices[:time], matrices[time]) for time in range(plan.first_test, len(matrices), 4)]
    learned, fixed = (
        np.mean(
            [Routing(plan.tunnels, choose(past)).mlu(d) / optimum(plan.tunnels, d).lower_bound for past, d in cases]
        )
        for choose in (plan.predict, lambda _: plan.ratios)
    )
    assert learned < min(1.055, fixed)
