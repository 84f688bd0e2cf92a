from itertools import islice, pairwise, product

import networkx as nx
import numpy as np
import pytest

from reweave.models.graph.path_risk import backup_paths, backup_risk, full_backup_share
from reweave.models.graph.path_search import find_detours, find_tunnels
from reweave.models.inputs.network import load_topology


def paths_of(paths, group):
    return [paths.routers(path) for path in paths.members(group)]


def check_disjoint(graph, source, target, found, k):
    """Ties may fall either way, so each path is checked against what the earlier ones left."""
    left = graph.copy()
    for path in found:
        assert (path[0], path[-1]) == (source, target)
        assert nx.is_simple_path(left, path)
        assert len(path) - 1 == nx.shortest_path_length(left, source, target)
        left.remove_edges_from(pairwise(path))
    assert len(found) == k or (len(found) < k and not nx.has_path(left, source, target))


def check_shortest(graph, source, target, found, k):
    every = nx.shortest_simple_paths(graph, source, target) if nx.has_path(graph, source, target) else []
    assert [len(path) for path in found] == [len(path) for path in islice(every, k)]
    assert len(set(found)) == len(found)
    assert all(nx.is_simple_path(graph, path) and (path[0], path[-1]) == (source, target) for path in found)


@pytest.mark.usefixtures("both_forms")
@pytest.mark.parametrize(("method", "check"), [("edksp", check_disjoint), ("ksp", check_shortest)])
def test_tunnels_and_detours_agree_with_networkx(random_network, graph_of, method, check):
    for seed, k in product(range(6), (1, 2, 8)):
        topology = random_network(seed, routers=8, links=7 + 2 * seed).topology
        tunnels, detours = find_tunnels(topology, k, method), find_detours(topology, k, method)
        for source, target in product(range(8), repeat=2):
            found = paths_of(tunnels, source * 8 + target)
            check(graph_of(topology), source, target, found, k * (source != target))
        for arc, (tail, head) in enumerate(topology.arcs.tolist()):
            check(graph_of(topology, [arc // 2]), tail, head, paths_of(detours, arc), k - 1)


def test_chosen_pairs_avoid_failed_links(topology_of):
    topology = topology_of(nx.cycle_graph(4))
    pairs = np.zeros((4, 4), dtype=bool)
    pairs[1, 0] = True
    tunnels = find_tunnels(topology, pairs=pairs, failed_links=[topology.arc_index[0, 1] // 2])
    assert [tunnels.routers(path) for path in range(len(tunnels))] == [(0, 3, 2, 1), (1, 2, 3, 0)]


def test_risk_of_a_known_graph(topology_of):
    # In K4 a link has two disjoint detours of 2 hops, and two of 3 that reuse their links and share the sixth.
    topology = topology_of(nx.complete_graph(4))
    assert backup_risk(find_detours(topology, 3)) == backup_risk(find_detours(topology, 5)) == 0.5
    assert backup_paths(find_detours(topology, 8)) == 12 * 5
    assert (full_backup_share(find_detours(topology, 5), 5), full_backup_share(find_detours(topology, 6), 6)) == (1, 0)


@pytest.mark.parametrize(
    ("name", "size", "tunnels", "backups", "full"),
    [
        ("zoo/VtlWavenet2008.graphml", (88, 92), 15_095, 1_240, 0.3696),
        ("zoo/Cogentco.graphml", (166, 212), 52_869, 3_194, 0.8726),
        ("backbone/north_america", (240, 340), 133_042, 5_440, 1),
        ("backbone/africa", (388, 521), 322_990, 8_336, 1),
    ],
)
def test_the_papers_path_counts(request, name, size, tunnels, backups, full):
    topology, _ = load_topology(request.getfixturevalue("data") / name if "zoo" in name else name, core=True)
    detours = find_detours(topology)
    assert (len(topology.routers), len(topology.links)) == size
    assert len(find_tunnels(topology)) == pytest.approx(tunnels, rel=0.015)
    assert backup_paths(detours) == backups
    assert full_backup_share(detours, 8) == pytest.approx(full, abs=1e-4)
