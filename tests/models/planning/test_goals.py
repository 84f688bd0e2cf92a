"""Fitted tunnels, latency, the routers' limits, and protection against dead routers and cut ducts."""

from dataclasses import replace
from itertools import pairwise, permutations

import networkx as nx
import numpy as np
import pytest

from reweave.dataplane.addressing import sid_list
from reweave.dataplane.recovery import Recovery, most_hops, narrowed, needed_bypasses, recover, surviving, travelled
from reweave.models.errors import InputError
from reweave.models.graph.cheapest import Search
from reweave.models.graph.latency import Latency, arc_lengths, length_unit
from reweave.models.graph.path_search import find_tunnels
from reweave.models.inputs.network import Network, load_network
from reweave.models.planning import threads
from reweave.models.planning.coverage import Coverage
from reweave.models.planning.planner import make_plan, remarks
from reweave.models.planning.splice_loads import sampled
from reweave.models.recovery.failures import find_midpoints, recovered
from reweave.models.recovery.rebalance import rebalance
from reweave.models.solvers.bound import routing_bound
from reweave.models.values.routing import Routing
from reweave.models.values.traffic import Traffic

from ..recovery.test_failures import all_bypasses, arcs_of, failures, same


@pytest.fixture
def network(save):
    """From rows of `source,target,capacity,delay,srlg`, and demands in Gbit/s such as `AD=3`."""

    def build(rows, **demands):
        found = load_network(save("\n".join(["source,target,capacity,delay,srlg", *rows.split()]), "links.csv"))
        if not demands:
            return replace(found, traffic=Traffic(found.traffic.matrices[:1], "test"))
        matrix = np.zeros_like(found.traffic.matrices[:1])
        for pair, gbps in demands.items():
            matrix[(0, *map(found.topology.index, pair))] = 1e9 * gbps
        return Network(found.topology, Traffic(matrix, "test"), ())

    return build


def split(routing, pair):
    topology = routing.paths.topology
    routes = routing.routes(*map(topology.index, pair))
    return {"".join(topology.routers[router] for router in path): weight for path, weight in routes}


def intact(plan):
    return Routing(plan.tunnels, plan.ratios)


def links(topology, *names):
    return [topology.arc_index[topology.link(*name)] // 2 for name in names]


WIDE_WAY_ROUND = "A,B,10G,1, B,D,1G,1, B,C,10G,1, C,D,10G,1,"
"""The shortest path ends in a narrow link, and the paper's rule leaves the pair no other."""


def test_a_tunnel_is_added_where_congestion_calls_for_it(network):
    wide = network(WIDE_WAY_ROUND, AD=5)
    fitted, papers = make_plan(wide), make_plan(wide, tunnels="edksp")
    assert np.array_equal(papers.tunnels.arcs, find_tunnels(wide.topology).arcs) and papers.added_tunnels == 0
    assert intact(papers).mlu(wide.traffic.matrices[0]) == pytest.approx(5)
    assert intact(fitted).mlu(wide.traffic.matrices[0]) == pytest.approx(0.5, rel=0.02)
    assert (fitted.added_tunnels, len(fitted.tunnels)) == (1, len(papers.tunnels) + 1)
    assert split(intact(make_plan(wide, k=1)), "AD") == {"ABCD": 1}


def test_the_rebalancer_adds_paths_to_a_fitted_plan_only(network):
    wide = network(f"{WIDE_WAY_ROUND} A,D,100G,1,", AD=5)
    demand, failed = wide.traffic.matrices[0], links(wide.topology, "AD")
    for tunnels, mlu in (("fitted", 0.5), ("edksp", 5)):
        plan = make_plan(wide, tunnels="edksp", k=2, max_sids=2, compressed=False)
        plan = replace(plan, goals=replace(plan.goals, tunnels=tunnels, max_sids=None))
        assert rebalance(plan, plan.ratios, demand, failed).mlu(demand) == pytest.approx(mlu, rel=0.01)


@pytest.mark.parametrize("graph", [nx.cycle_graph(6), nx.complete_graph(5), nx.star_graph(4)], ids=str)
def test_no_tunnel_is_added_that_gains_nothing(topology_of, graph):
    demand = 1 - np.eye(len(graph))
    assert make_plan(Network(topology_of(graph), Traffic(demand[None], "even"), ())).added_tunnels == 0


@pytest.mark.parametrize("k", [2, 3, 8])
def test_a_pair_has_two_disjoint_tunnels_wherever_two_exist(abilene, random_network, graph_of, k):
    trapped = 0
    for network in (abilene, *(random_network(seed, routers=11, links=14) for seed in range(3))):
        plan, graph = make_plan(network, k=k, train=False), graph_of(network.topology)
        papers = find_tunnels(network.topology, k)
        assert plan.tunnels.sizes.max() <= k
        protective = papers.sizes[plan.tunnels.group_of] == 1
        assert plan.ratios[plan.tunnels.absent_from(papers) & ~protective].all()
        for part in nx.k_edge_components(graph, 2):
            for source, target in permutations(part, 2):
                paths = [{*map(frozenset, pairwise(path))} for path, _ in plan.routes(source, target, plan.ratios)]
                assert any(one.isdisjoint(other) for one, other in permutations(paths, 2))
                trapped += papers.sizes[source * 11 + target] == 1
    assert trapped


@pytest.mark.usefixtures("both_forms")
def test_the_searches_agree_with_networkx(random_network):
    for seed in range(6):
        topology = random_network(seed, routers=8, links=12).topology
        costs, search = np.random.default_rng(seed).integers(1, 9, 12).repeat(2) * 1.0, Search(topology, 0)
        graph = nx.DiGraph(
            (*ends, {"weight": int(cost), "capacity": 1})
            for ends, cost in zip(topology.arcs.tolist(), costs, strict=True)
        )
        for source, target in permutations(graph, 2):
            cheapest = search.cheapest(costs, source, target)
            assert nx.path_weight(graph, cheapest, "weight") == nx.dijkstra_path_length(graph, source, target)
            hops = nx.shortest_path_length(graph, source, target)
            assert len(search.cheapest(costs, source, target, hops)) == hops + 1
            assert search.cheapest(costs, source, target, hops - 1) is None
            if pair := search.disjoint_pair(costs, source, target):
                nx.set_node_attributes(graph, dict.fromkeys(graph, 0) | {source: -2, target: 2}, "demand")
                assert sum(nx.path_weight(graph, path, "weight") for path in pair) == nx.min_cost_flow_cost(graph)
            assert bool(pair) == (nx.edge_connectivity(graph, source, target) > 1)


TWO_WAYS = "A,B,10G,1, A,C,10G,2, C,B,10G,2, D,A,1G,1,"


def test_traffic_takes_the_long_way_only_to_relieve_the_busiest_link(network):
    assert split(intact(make_plan(network(TWO_WAYS, AB=4, DA=0.9))), "AB") == {"AB": 1}
    busy = network(TWO_WAYS, AB=9)
    assert split(intact(make_plan(busy)), "AB") == pytest.approx({"AB": 0.5, "ACB": 0.5}, abs=0.02)
    assert split(intact(make_plan(busy, latency_trade=0.2)), "AB") == {"AB": 1}


def test_a_capped_tunnel_is_kept_in_reserve_and_carries_nothing(network, drifting):
    plan = make_plan(network(TWO_WAYS, AB=9), max_stretch=3)
    assert split(intact(plan), "AB") == {"AB": 1} and len(plan.routes(0, 1, plan.ratios)) == 2
    plan = make_plan(drifting, max_stretch=2)
    stretches = Latency.of(plan.topology).stretches(plan.tunnels)
    assert plan.predictor and stretches.max() > 3
    for ratios in (plan.ratios, plan.predict(plan.history * np.arange(11) ** 3)):
        assert stretches[ratios > 0].max() <= 2
    routing = rebalance(plan, plan.ratios, plan.history[-1], [3])
    assert Latency.of(plan.topology, [3]).stretches(routing.paths)[routing.ratios > 0].max() <= 2


def test_a_pair_whose_tunnels_all_pass_the_cap_is_named(network):
    slow = network("A,B,10G,1, B,D,10G,9, B,C,10G,1, C,D,10G,1,")
    plan = make_plan(slow, tunnels="edksp", max_stretch=2)
    assert Coverage.of(plan).overstretched_pairs == [["A", "D"], ["D", "A"]]
    assert "A to D" in remarks(slow, plan, train=False)[0]
    assert Coverage.of(make_plan(slow, max_stretch=2)).overstretched_pairs == []


def test_a_detour_is_the_shortest_where_congestion_does_not_decide(network):
    plan = make_plan(network("A,B,10G,1, A,C,10G,9, C,B,10G,9, A,E,10G,1, E,F,10G,1, F,B,10G,1, D,A,1G,1,", AB=1, DA=1))
    failed = links(plan.topology, "AB")
    assert split(recovered(plan, plan.ratios, failed, Recovery.LOCAL), "AB") == {"AEFB": 1}
    assert split(rebalance(plan, plan.ratios, plan.history[0], failed), "AB") == {"AEFB": 1}


def test_length_is_delay_else_metric_else_hops(topology_of):
    bare = topology_of(nx.path_graph(4))
    metered = replace(bare, metric=np.array([10, 10, 30, 30, np.nan, np.nan]))
    timed = replace(metered, delay_ms=np.array([2, np.nan, 0]))
    assert [length_unit(each) for each in (bare, metered, timed)] == ["hops", "metric", "ms"]
    assert arc_lengths(bare).tolist() == [1] * 6 and arc_lengths(metered)[::2].tolist() == [10, 30, 20]
    assert arc_lengths(timed)[::2] == pytest.approx([2, 6, 0], abs=0.01) and arc_lengths(timed).min() > 0


def test_a_tunnel_goes_round_a_dead_router_as_capacity_allows(network):
    found = network("S,A,99G,1, A,R,99G,1, R,B,99G,1, A,X,1G,9, X,B,1G,9, A,Y,3G,9, Y,B,3G,9, B,T,99G,1,", ST=4)
    plan = make_plan(found, k=2, train=False)
    after = recovered(plan, plan.ratios, links(plan.topology, "AR", "RB"), Recovery.LOCAL)
    assert split(after, "ST") == pytest.approx({"SAXBT": 0.25, "SAYBT": 0.75}, abs=0.02)
    assert Coverage.of(plan).unprotected_routers == ["A", "B"]


DUCTS = "A,B,10G,1,duct A,C,10G,1,duct C,B,10G,1, A,D,10G,5, D,B,10G,5, B,E,10G,1,bridge E,C,10G,1,bridge"


def test_detours_avoid_their_links_own_group_and_a_group_with_no_way_round_is_named(network):
    plan = make_plan(network(DUCTS))
    weighted = [path for path, weight in plan.backup(0, 1, Recovery.LOCAL).detours if weight]
    assert weighted == [tuple(map(plan.topology.index, "ADB"))]
    coverage = Coverage.of(plan)
    assert (coverage.unprotected_srlgs, coverage.unprotected_links, coverage.unprotected_routers) == (
        ["bridge"],
        [],
        [],
    )


def test_a_groups_links_do_not_all_fall_back_on_the_same_one(network):
    # Alone, either link is best repaired over the short M - N, since Z - A is busier still. Together they overload it.
    rows = "A,B,99G,1,duct C,D,99G,1,duct A,M,99G,1, C,M,99G,1, M,N,10G,1, N,B,99G,1, N,D,99G,1, Z,A,10G,1,"
    found = network(f"{rows} M,P,10G,30, P,N,10G,30,", AB=7, CD=7, ZA=9)
    plan, demand = make_plan(found, train=False), found.traffic.matrices[0]
    duct = plan.topology.risk_groups["duct"]
    assert recovered(plan, plan.ratios, duct, Recovery.LOCAL).mlu(demand) == pytest.approx(0.9, abs=0.04)
    apart = make_plan(replace(found, topology=replace(found.topology, srlgs=None)), train=False)
    assert recovered(apart, apart.ratios, duct, Recovery.LOCAL).mlu(demand) > 1.3
    assert routing_bound(plan.topology, demand, duct) == pytest.approx(0.9, rel=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_no_list_passes_max_sids_and_the_evaluator_keeps_to_the_routers_rule(random_network, graph_of, seed):
    found, limit = random_network(seed, routers=7, links=9 + seed % 3), 2 + seed % 2
    plan, topology = make_plan(found, train=False, max_sids=limit, compressed=False), found.topology
    stored = [plan.tunnels, plan.detours, plan.protection.detours]
    assert all(paths.lengths.max(initial=0) <= limit for paths in stored)
    hops = dict(nx.shortest_path_length(graph_of(topology)))
    beyond = [[f"r{a}", f"r{b}"] for a in hops for b in sorted(hops[a]) if a < b and hops[a][b] > limit]
    assert Coverage.of(plan).unserved_pairs == beyond
    for failed in failures(topology):
        repairs = narrowed({arc: plan.backup(*arc, Recovery.LOCAL) for arc in arcs_of(topology, failed)})
        rules = repairs, needed_bypasses(all_bypasses(plan), repairs), limit
        midpoints = {turn: surviving(routes, repairs) for turn, routes in find_midpoints(plan, repairs).items()}
        local, hops = (
            recovered(plan, plan.ratios, failed, Recovery.LOCAL),
            nx.floyd_warshall(graph_of(topology, failed)),
        )
        for pair in permutations(range(7), 2):
            tunnels = plan.routes(*pair, plan.ratios)
            assert all(len(sid_list(path, compressed=False)) <= limit for path, _ in recover(tunnels, *rules))
            if expected := travelled(tunnels, *rules, midpoints):
                assert same(local.routes(*pair), expected)
            else:
                assert bool(local.routes(*pair)) == (hops[pair[0]][pair[1]] <= limit)
    full = rebalance(plan, plan.ratios, found.traffic.matrices[0], [0])
    assert full.paths.lengths[full.ratios > 0].max() <= limit


@pytest.mark.parametrize("sids", [1, 2, 5])
@pytest.mark.parametrize("compressed", [True, False])
def test_the_hops_that_so_many_sids_spell(sids, compressed):
    hops = most_hops(sids, compressed=compressed)
    assert [len(sid_list(tuple(range(n + 1)), compressed=compressed)) for n in (hops, hops + 1)] == [sids, sids + 1]


@pytest.mark.parametrize(
    "goal", [{"tunnels": "best"}, {"latency_trade": -1}, {"max_stretch": 0.5}, {"max_stretch": np.nan}, {"max_sids": 0}]
)
def test_a_bad_goal_is_refused_before_any_stage(abilene, goal):
    with pytest.raises(InputError, match=next(iter(goal)).replace("_", "-")):
        make_plan(abilene, progress=pytest.fail, **goal)


def test_a_sample_of_flows_stands_for_them_all():
    flows = np.random.default_rng(0).pareto(1.5, 20_000) * (np.arange(20_000) % 3 > 0)
    places, scale = sampled(flows, 800)
    estimate = np.bincount(places, flows[places] * scale, len(flows))
    assert len(places) <= 800 and np.abs(np.cumsum(estimate - flows)).max() < flows.sum() / 400


def test_threads_do_not_change_the_plan(random_network, monkeypatch):
    found = random_network(2, routers=8, links=13)
    alone = make_plan(found)
    monkeypatch.setattr(threads, "_FROM_HOPS", 0)
    together = make_plan(found)
    assert np.array_equal(alone.ratios, together.ratios) and all_bypasses(alone) == all_bypasses(together)
    assert np.array_equal(alone.protection.weights, together.protection.weights)
