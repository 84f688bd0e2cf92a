"""Every one- and two-link failure of small random graphs, against the rules that routers apply."""

from dataclasses import replace
from itertools import combinations, pairwise, permutations
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from reweave.dataplane.recovery import Recovery, crosses, narrowed, needed_bypasses, surviving, travelled
from reweave.models.graph.path_search import find_detours, find_tunnels
from reweave.models.inputs.network import load_network
from reweave.models.planning.congestion import mixture
from reweave.models.planning.planner import make_plan
from reweave.models.planning.splice_loads import Splices
from reweave.models.recovery.failures import recovered, rerouted
from reweave.models.recovery.rebalance import rebalance, steady_state
from reweave.models.values.plan import Plan, Protection
from reweave.models.values.routing import Routing


def arbitrary_plan(network, seed, k=4):
    """Random ratios, weights and diverted shares, with zeros and ones among them: harder than a planner's."""
    topology, rng = network.topology, np.random.default_rng(seed)
    tunnels, detours = find_tunnels(topology, k, "ksp" if seed % 3 == 0 else "edksp"), find_detours(topology, k)
    ratios, weights = (paths.normalised(rng.choice([0, 0.3, 1], len(paths))) for paths in (tunnels, detours))
    protection = Protection(detours, weights, rng.choice([0, 0.25, 0.6, 1], len(topology.arcs)))
    return Plan(topology, k, tunnels, detours, protection, ratios, None, network.traffic, 1)


def failures(topology):
    """Every link, every two, and every router."""
    routers = [np.flatnonzero((topology.links == router).any(axis=1)) for router in topology.active]
    few = [failed for size in (1, 2) for failed in combinations(range(len(topology.links)), size)]
    return few + [tuple(links.tolist()) for links in routers if len(links) > 2]


def all_bypasses(plan):
    bypasses = plan.protection.bypasses
    return bypasses.backups(range(len(bypasses.turns))) if bypasses else {}


def arcs_of(topology, failed):
    return {arc for ends in topology.links[list(failed)].tolist() for arc in permutations(ends)}


def same(found, expected):
    found, expected = dict(found), dict(expected)
    paths = found.keys() | expected.keys()
    return bool(found) == bool(expected) and all(abs(found.get(p, 0) - expected.get(p, 0)) < 1e-9 for p in paths)


def mendable(plan, tunnel, arcs, mode):
    """Whether each failed arc of a tunnel has a detour that avoids every failure."""
    cut = arcs.intersection(pairwise(tunnel))
    return all(any(arcs.isdisjoint(pairwise(path)) for path, _ in plan.backup(*arc, mode).detours) for arc in cut)


@pytest.mark.parametrize("seed", range(36))
def test_recovery_is_the_routers_rules_and_delivers(random_network, graph_of, seed):
    count = 5 + seed % 3
    network = random_network(seed, routers=count, links=count + seed % 4)
    plan = arbitrary_plan(network, seed) if seed < 24 else make_plan(network, k=3, train=False)
    topology, demand = network.topology, network.traffic.matrices[0]
    planned = all_bypasses(plan)
    for failed in failures(topology):
        arcs, graph = arcs_of(topology, failed), graph_of(topology, failed)
        states = {mode: steady_state(plan, plan.ratios, demand, failed, mode) for mode in Recovery}
        repairs = {mode: narrowed({arc: plan.backup(*arc, mode) for arc in arcs}) for mode in Recovery}
        bypasses = {Recovery.PAPER: {}, Recovery.LOCAL: needed_bypasses(planned, repairs[Recovery.LOCAL])}
        by_source = rerouted(plan.tunnels, plan.ratios, failed)
        for pair in permutations(range(count), 2):
            tunnels = plan.routes(*pair, plan.ratios)
            assert same(by_source.routes(*pair), surviving(tunnels, arcs))
            for mode, state in states.items():
                routes = state.routes(*pair)
                if mode is not Recovery.FULL and (expected := travelled(tunnels, repairs[mode], bypasses[mode])):
                    assert same(routes, expected)
                if mode is not Recovery.PAPER or len(failed) == 1:
                    assert bool(routes) == nx.has_path(graph, *pair)
                else:
                    assert bool(routes) == any(mendable(plan, path, arcs, mode) for path, _ in tunnels)
                assert not routes or abs(sum(weight for _, weight in routes) - 1) < 1e-9
                for path, _ in routes:
                    assert (path[0], path[-1]) == pair and not crosses(path, arcs)
                    assert mode is Recovery.PAPER or len(set(path)) == len(path)
        local, full = states[Recovery.LOCAL], states[Recovery.FULL]
        if local.lost(demand) == full.lost(demand):
            assert full.mlu(demand) <= local.mlu(demand) * 1.01


@pytest.mark.usefixtures("both_forms")
def test_the_planner_optimises_the_loads_that_come_about(random_network):
    for seed in range(8):
        network = random_network(seed, routers=10, links=13)
        plan, demand = arbitrary_plan(network, seed, k=6), network.traffic.matrices[0]
        protection, wanted = plan.protection, demand.ravel()[plan.tunnels.group_of]
        prices = np.random.default_rng(seed).random(len(plan.topology.arcs))
        for link in np.flatnonzero(plan.detours.sizes[::2]):
            change = recovered(plan, plan.ratios, [link], Recovery.LOCAL).loads(demand)
            change -= plan.tunnels.loads(plan.ratios, demand)
            effect = cost = 0
            for arc in (2 * link, 2 * link + 1):
                members = np.array(protection.detours.members(arc))
                hit, cut = plan.tunnels.through(arc), plan.tunnels.crossing([arc // 2])
                splices = Splices.of(plan.tunnels, protection.detours.take(members), arc, hit, cut)
                weights, divert = protection.weights[members], protection.divert[arc]
                effect += mixture(np.append(weights, divert)) @ splices.effects(plan.ratios, wanted)
                cost += splices.extra_costs(plan.ratios, weights, divert, prices) @ (plan.ratios * wanted)[splices.hit]
            assert effect == pytest.approx(change, abs=1e-9)
            assert cost == pytest.approx(prices @ change, abs=1e-9)


def test_rebalancing_after_many_failures_and_dead_routers(topology_of, graph_of, random_network):
    topology = topology_of(nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 8)))
    network = replace(random_network(0, routers=24), topology=topology)
    plan, rng = arbitrary_plan(network, 1, k=8), np.random.default_rng(0)
    along_one_tunnel = [topology.arc_index[router, router + 1] // 2 for router in range(7)]
    dead_router = np.flatnonzero((topology.links == 10).any(axis=1)).tolist()
    for failed in (along_one_tunnel, dead_router, rng.choice(37, 12, replace=False), range(37)):
        for demand in (network.traffic.matrices[0], np.zeros((24, 24))):
            routing, graph = rebalance(plan, plan.ratios, demand, failed), graph_of(topology, failed)
            assert np.array_equal(routing.ratios, rebalance(plan, plan.ratios, demand, failed[::-1]).ratios)
            for pair in permutations(range(24), 2):
                routes = routing.routes(*pair)
                assert bool(routes) == nx.has_path(graph, *pair) and len(routes) <= 64
                assert all(nx.is_simple_path(graph, path) for path, _ in routes)


@pytest.mark.parametrize("mode", Recovery)
def test_no_failure_changes_nothing(random_network, mode):
    plan = arbitrary_plan(random_network(1), 1)
    assert steady_state(plan, plan.ratios, plan.history[0], [], mode).ratios == pytest.approx(plan.ratios)


def test_the_papers_example():
    network = load_network(Path(__file__).parents[3] / "examples" / "paper.json")
    topology, demand = network.topology, network.traffic.matrices[0]
    plan = make_plan(network, k=4, train=False)
    failed, pair = [topology.arc_index[topology.link("S7", "S6")] // 2], (topology.index("S1"), topology.index("S5"))
    assert (len(topology.routers), len(topology.links), demand[pair]) == (11, 17, 1.2e9)

    def uniform(tunnels):
        return Routing(tunnels, tunnels.normalised(np.ones(len(tunnels))))

    def named(routing):
        return {" ".join(topology.routers[r] for r in path): weight for path, weight in routing.routes(*pair)}

    first, second = "S1 S9 S8 S7 S6 S5", "S1 S2 S3 S4 S5"
    ksp, edksp = uniform(find_tunnels(topology, 4, "ksp")), uniform(plan.tunnels)
    assert named(ksp)[first] == 0.25 and named(edksp) == {first: 0.5, second: 0.5}

    after = rerouted(ksp.paths, ksp.ratios, failed)
    assert [path[-5:] for path in named(after)] == ["S4 S5"] * 3
    assert after.mlu(demand) == pytest.approx(1.2)

    after = rerouted(edksp.paths, edksp.ratios, failed)
    assert named(after) == {second: 1}
    assert after.mlu(demand) == pytest.approx(1.2)

    after = recovered(plan, edksp.ratios, failed, Recovery.LOCAL)
    detoured = {"S1 S9 S8 S7 S11 S6 S5": 0.25, "S1 S9 S8 S7 S10 S6 S5": 0.25}
    assert named(after) == pytest.approx({second: 0.5, **detoured}, abs=0.01)
    assert after.mlu(demand) == pytest.approx(0.6)
    assert recovered(plan, edksp.ratios, failed, Recovery.PAPER).mlu(demand) == pytest.approx(0.6)
