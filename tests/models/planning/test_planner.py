import subprocess
import sys
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from reweave.dataplane.recovery import Recovery
from reweave.models.errors import InputError
from reweave.models.inputs.gravity import gravity
from reweave.models.inputs.network import Network, load_network
from reweave.models.output.planfile import save_plan
from reweave.models.planning.planner import make_plan, remarks
from reweave.models.recovery.failures import recovered, rerouted
from reweave.models.recovery.rebalance import rebalance
from reweave.models.solvers.bound import routing_bound
from reweave.models.solvers.optimum import optimum
from reweave.models.values.dnn import HISTORY
from reweave.models.values.routing import Routing
from reweave.models.values.traffic import Traffic


def with_matrices(network, matrices):
    return replace(network, traffic=Traffic(matrices, "test"))


def mean_normalised_mlu(plan, choose_ratios, every=1):
    matrices, scores = plan.traffic.matrices, []
    for time in range(plan.first_test, len(matrices), every):
        least = optimum(plan.tunnels, matrices[time], gap=0.001).lower_bound
        scores.append(Routing(plan.tunnels, choose_ratios(matrices[:time])).mlu(matrices[time]) / least)
    return np.mean(scores)


@pytest.mark.long
def test_viatel_is_near_the_optimum_and_after_a_failure_near_the_bound(data):
    plan = make_plan(load_network(data / "zoo/VtlWavenet2008.graphml", core=True))
    assert mean_normalised_mlu(plan, plan.predict, every=10) < 1.03
    history, demand = plan.traffic.matrices[: plan.first_test], plan.traffic.matrices[plan.first_test]
    ratios, local, full = plan.predict(history), [], []
    for link in range(0, 92, 6):
        bound = routing_bound(plan.topology, demand, [link])
        spliced = recovered(plan, ratios, [link], Recovery.LOCAL)
        assert spliced.lost(demand) == 0
        local.append(spliced.mlu(demand) / bound)
        full.append(rebalance(plan, ratios, history.mean(axis=0), [link]).mlu(demand) / bound)
    assert np.mean(local) < 1.05 and np.mean(full) < 1.02


def test_rebalancing_for_an_estimate_of_unsteady_traffic_keeps_up_with_the_routers_alone():
    plan = make_plan(load_network("topozoo/SwitchL3", core=True))
    matrices, local, full = plan.traffic.matrices, [], []
    for time in range(plan.first_test, len(matrices)):
        failed, estimate = [time % len(plan.topology.links)], matrices[time - HISTORY : time].mean(axis=0)
        local.append(recovered(plan, plan.ratios, failed, Recovery.LOCAL).mlu(matrices[time]))
        full.append(rebalance(plan, plan.ratios, estimate, failed).mlu(matrices[time]))
    assert np.mean(np.divide(full, local)) < 1.004


def test_rebalancing_does_not_look_at_the_test_matrices():
    plan = make_plan(load_network("topozoo/Abilene"), train=False)
    matrices = plan.traffic.matrices.copy()
    matrices[plan.first_test :] = matrices[0]
    steadied = replace(plan, traffic=replace(plan.traffic, matrices=matrices))
    first, second = (rebalance(each, plan.ratios, matrices[0], [3]).ratios for each in (plan, steadied))
    assert np.array_equal(first, second)


def test_splicing_beats_the_papers_weave_and_source_rerouting(abilene):
    demand, trained = abilene.traffic.matrices[-50:].mean(axis=0), make_plan(abilene, tunnels="edksp")
    fitted = make_plan(abilene, tunnels="edksp", train=False, latency_trade=0).ratios
    links = [[link] for link in range(len(abilene.topology.links))]
    local, paper = (
        np.array([recovered(trained, trained.ratios, failed, mode).mlu(demand) for failed in links])
        for mode in (Recovery.LOCAL, Recovery.PAPER)
    )
    assert local.mean() < 0.92 * paper.mean()
    # Dropping a pair lowers the MLU, so source rerouting counts only where it delivers everything.
    by_source = [rerouted(trained.tunnels, fitted, failed) for failed in links]
    whole = [routing.lost(demand) == 0 for routing in by_source]
    theirs = np.array([routing.mlu(demand) for routing in by_source])[whole]
    assert local[whole].mean() < 0.95 * theirs.mean() and local[whole].max() <= theirs.max() * (1 + 1e-9)
    assert Routing(trained.tunnels, trained.ratios).mlu(demand) < 1.02 * Routing(trained.tunnels, fitted).mlu(demand)


def test_a_seed_decides_the_plan_and_test_matrices_do_not(drifting, trained):
    matrices = drifting.traffic.matrices.copy()
    matrices[60:] = matrices[60:].transpose(0, 2, 1) * 7
    other = make_plan(with_matrices(drifting, matrices), report=(reports := []).append)
    assert {"repair 14 of 14", "headroom, step 60 of 60"} <= set(reports)
    assert np.array_equal(other.ratios, trained.ratios)
    assert np.array_equal(other.protection.weights, trained.protection.weights)
    assert all(np.array_equal(other.predictor.arrays[name], own) for name, own in trained.predictor.arrays.items())


@pytest.mark.parametrize(
    ("options", "with_headroom"),
    [({}, True), ({"train": False}, False), ({"headroom": False}, False), ({"train": False, "headroom": True}, True)],
)
def test_headroom_is_as_training_unless_it_is_given(topology_of, options, with_headroom):
    topology = topology_of(nx.wheel_graph(5))
    make_plan(Network(topology, gravity(topology, count=4), ()), report=(reports := []).append, **options)
    assert any(report.startswith("headroom") for report in reports) == with_headroom


def test_headroom_is_left_out_where_bursts_undo_its_gain(topology_of):
    topology, kept = topology_of(nx.complete_graph(4)), []
    usual = np.random.default_rng(0).lognormal(0, 0.6, (4, 4)) * (1 - np.eye(4))
    for noise in (0.02, 0.5):
        matrices = usual * np.random.default_rng(1).lognormal(0, noise, (80, 4, 4))
        network = Network(topology, Traffic(matrices, "test"), ())
        plans = [make_plan(network, tunnels="edksp", headroom=headroom) for headroom in (True, False)]
        kept.append(not np.array_equal(*(plan.ratios for plan in plans)))
    assert kept == [True, False]


@pytest.mark.parametrize("k", [1, 2, 8])
@pytest.mark.parametrize(
    "graph",
    [nx.path_graph(2), nx.star_graph(3), nx.complete_graph(4), nx.disjoint_union(nx.cycle_graph(3), nx.path_graph(2))],
    ids=["link", "tree", "mesh", "parts"],
)
def test_degenerate_networks(topology_of, graph, k):
    topology = topology_of(graph)
    matrices = gravity(topology, count=24).matrices
    matrices[::2] = 0
    plan = make_plan(Network(topology, Traffic(matrices, "test"), ()), k=k)
    assert Routing(plan.tunnels, plan.predict(plan.history)).lost(matrices[1]) == 0
    assert np.array_equal(plan.protection.detours.sizes, plan.detours.sizes)
    assert (plan.detours.sizes == 0).sum() == 2 * (len(list(nx.bridges(graph))) if k > 1 else len(graph.edges))


def test_remarks(abilene, drifting, trained, topology_of):
    def said(network):
        return " / ".join(remarks(network, make_plan(network), train=True))

    matrices = abilene.traffic.matrices
    assert remarks(drifting, trained, train=True) == []
    assert "no ratio to move" in remarks(drifting, replace(trained, k=1), train=True)[0]
    assert "hold no demand" in said(with_matrices(abilene, matrices * 0))
    demand = np.zeros((1, 3, 3))
    demand[0, 1, 0], demand[0, 0, 2] = 3, 1
    parted = said(Network(topology_of(nx.disjoint_union(nx.path_graph(2), nx.path_graph(1))), Traffic(demand, ""), ()))
    assert "25.0% of the demand" in parted and "r1 -> r0 is at 300%" in parted


def test_a_network_past_the_limit_is_refused_before_any_stage(abilene):
    with pytest.raises(InputError, match=r"11 routers with 200 matrices needs about \d.\d GB, and the limit is 0.1 GB"):
        make_plan(abilene, limit_gb=0.1, progress=pytest.fail)


def test_a_warm_controller_imports_nothing_to_rebalance_and_never_pytorch(trained, tmp_path):
    save_plan(trained, tmp_path / "plan")
    script = """
import sys
from reweave.models.output.planfile import load_plan
from reweave.models.recovery.rebalance import rebalance, warm_up
plan = load_plan(sys.argv[1])
warm_up(plan)
known = set(sys.modules)
rebalance(plan, plan.predict(plan.history * range(11)), plan.history[-1], [3, 7])
print(set(sys.modules) - known, {"torch", "numba"} & known)
"""
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "plan"], capture_output=True, text=True)
    assert done.stdout == "set() set()\n", done.stderr
