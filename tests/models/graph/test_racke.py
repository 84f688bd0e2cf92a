import networkx as nx
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from reweave.models.graph.racke import racke_tunnels
from reweave.models.values.topology import Topology


def topology_of(graph, capacity=None):
    links = np.array(sorted(map(sorted, graph.edges)), np.int32)
    return Topology("case", tuple(map(str, graph)), links, np.repeat(capacity or [1.0] * len(links), 2))


def paths_of(tunnels, source, target):
    return [tunnels.routers(p) for p in tunnels.members(source * len(tunnels.topology.routers) + target)]


@settings(max_examples=12)
@given(st.integers(2, 9), st.integers(1, 14), st.integers(1, 4), st.integers(0, 99))
def test_connected_pairs_and_no_others_get_distinct_simple_paths(routers, links, k, seed):
    graph = nx.gnm_random_graph(routers, links, seed=seed)
    tunnels = racke_tunnels(topology_of(graph), k, seed)
    for source in graph:
        for target in graph:
            paths = paths_of(tunnels, source, target)
            assert bool(paths) == (source != target and nx.has_path(graph, source, target))
            assert len(set(paths)) == len(paths) <= k
            assert all(nx.is_simple_path(graph, path) and (path[0], path[-1]) == (source, target) for path in paths)


def test_parallel_routes_are_all_found():
    tunnels = racke_tunnels(topology_of(nx.complete_bipartite_graph(2, 4)))
    assert set(paths_of(tunnels, 0, 1)) == {(0, middle, 1) for middle in range(2, 6)}


def test_a_thin_link_is_avoided_although_it_is_the_shortest_path():
    tunnels = racke_tunnels(topology_of(nx.cycle_graph(4), [1.0, 100, 100, 100]), k=1)
    assert paths_of(tunnels, 0, 1) == [(0, 3, 2, 1)]
