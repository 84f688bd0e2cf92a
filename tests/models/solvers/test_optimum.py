import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

from reweave.models.graph.path_search import find_tunnels
from reweave.models.inputs.network import load_network
from reweave.models.solvers import optimum as solvers
from reweave.models.solvers.bound import routing_bound
from reweave.models.solvers.optimum import certified_optimum, exact_optimum
from reweave.models.values.routing import Routing


@pytest.mark.parametrize("solve", [exact_optimum, certified_optimum])
def test_a_ring_by_hand(topology_of, solve):
    tunnels = find_tunnels(topology_of(nx.cycle_graph(5)))
    demand = np.zeros((5, 5))
    assert solve(tunnels, demand).mlu == 0
    demand[0, 1] = 3
    assert solve(tunnels, demand).mlu == pytest.approx(1.5, rel=0.005)
    assert solve(tunnels, demand, [0]).mlu == pytest.approx(3)
    parted = solve(tunnels, demand, [0, 1])
    assert (parted.mlu, Routing(tunnels, parted.ratios).lost(demand)) == (0, 3)


def test_the_optima_that_figret_published(data):
    network = load_network(data / "figret/Facebook_pod_a.json", traffic=data / "figret/6.hist")
    tunnels = find_tunnels(network.topology)
    found = [exact_optimum(tunnels, demand).mlu for demand in network.traffic.matrices]
    assert found == pytest.approx(np.loadtxt(data / "figret/6.opt"), rel=1e-6)


@pytest.mark.usefixtures("both_forms")
@pytest.mark.parametrize("method", ["edksp", "ksp"])
def test_the_certificate_brackets_the_exact_optimum(random_network, monkeypatch, method):
    monkeypatch.delattr(solvers, "exact_optimum")  # No falling back.
    for seed in range(8):
        network = random_network(seed, routers=8, links=13)
        tunnels, demand = find_tunnels(network.topology, 4, method), network.traffic.matrices[0] * 10.0 ** (seed - 4)
        failed = list(range(seed % 3))
        exact, quick = exact_optimum(tunnels, demand, failed), certified_optimum(tunnels, demand, failed)
        assert exact.lower_bound == pytest.approx(exact.mlu)
        assert quick.lower_bound <= exact.mlu * (1 + 1e-9) <= quick.mlu * (1 + 2e-9) <= quick.lower_bound * 1.00501
        assert Routing(tunnels, quick.ratios).mlu(demand) == pytest.approx(quick.mlu)
        assert not quick.ratios[tunnels.crossing(failed)].any()


def test_what_does_not_converge_goes_to_highs(random_network, monkeypatch):
    monkeypatch.setattr(solvers, "_MOST_SWEEPS", 1)
    network = random_network(1)
    solution = certified_optimum(find_tunnels(network.topology), network.traffic.matrices[0])
    assert solution.lower_bound == pytest.approx(solution.mlu)


def test_an_optimal_start_is_kept(abilene):
    tunnels, demand = find_tunnels(abilene.topology), abilene.traffic.matrices[0]
    start = (
        exact_optimum(tunnels, demand).ratios + exact_optimum(tunnels, demand, start=np.ones(len(tunnels))).ratios
    ) / 2
    assert exact_optimum(tunnels, demand, start=start).ratios == pytest.approx(start, abs=1e-6)


def test_a_time_limit(abilene):
    with pytest.raises(TimeoutError):
        exact_optimum(find_tunnels(abilene.topology), abilene.traffic.matrices[0], time_limit_s=0)


def flow_optimum(topology, demand, failed_links):
    """The multi-commodity flow LP over arcs, with one commodity for each source."""
    count, arcs = len(demand), len(topology.arcs)
    balance = np.zeros((count, arcs))
    balance[topology.arcs[:, 1], range(arcs)], balance[topology.arcs[:, 0], range(arcs)] = 1, -1
    capacity = topology.capacity_bps * ~np.isin(np.arange(arcs) // 2, failed_links)
    return linprog(
        np.append(np.zeros(count * arcs), 1),
        A_ub=np.column_stack([np.tile(np.eye(arcs), count), -capacity]),
        b_ub=np.zeros(arcs),
        A_eq=np.column_stack([np.kron(np.eye(count), balance), np.zeros(count * count)]),
        b_eq=(demand - np.diag(demand.sum(axis=1))).ravel(),
    ).fun


@pytest.mark.parametrize("exact_up_to", [0, 3000])
def test_the_bound_agrees_with_the_flow_lp(random_network, graph_of, monkeypatch, exact_up_to):
    monkeypatch.setattr(solvers, "EXACT_UP_TO", exact_up_to)
    for seed in range(8):
        network, failed = random_network(seed, routers=9, links=15), list(range(seed % 4))
        topology, demand = network.topology, network.traffic.matrices[0]
        connected = np.isfinite(nx.floyd_warshall_numpy(graph_of(topology, failed)))
        best = flow_optimum(topology, demand * connected, failed)
        assert best / 1.00501 <= routing_bound(topology, demand, failed) <= best * (1 + 1e-7)
    assert routing_bound(topology, 0 * demand) == 0
