import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reweave.models.errors import InputError
from reweave.models.graph.connectivity import bridges, components, core, core_size, reachable
from reweave.models.graph.shortest_path_mlu import shortest_path_mlu
from reweave.models.inputs.gravity import GRAVITY_MLU, gravity
from reweave.models.values.topology import Topology

link_sets = st.sets(st.sampled_from([(a, b) for b in range(9) for a in range(b)]), min_size=1, max_size=14)


def topology_of(links, size=9):
    capacity_bps = np.arange(1.0, 2 * len(links) + 1)
    return Topology("net", tuple(f"n{n}" for n in range(size)), np.array(sorted(links), dtype=np.int32), capacity_bps)


def graph_of(links):
    return nx.compose(nx.empty_graph(9), nx.Graph(list(links)))


def capacities(topology):
    names = [(topology.routers[tail], topology.routers[head]) for tail, head in topology.arcs]
    return dict(zip(names, topology.capacity_bps, strict=True))


@given(link_sets)
def test_structure_agrees_with_networkx(links):
    topology, graph = topology_of(links), graph_of(links)
    assert {tuple(topology.links[link]) for link in bridges(topology)} == {tuple(sorted(b)) for b in nx.bridges(graph)}
    assert sorted(components(topology)) == sorted(tuple(sorted(part)) for part in nx.connected_components(graph))
    assert reachable(topology).tolist() == [[nx.has_path(graph, a, b) for b in range(9)] for a in range(9)]
    failed = range(0, len(topology.links), 3)
    assert np.array_equal(reachable(topology, failed), reachable(topology.without_links(failed)))
    size = max(map(len, nx.connected_components(nx.k_core(graph, 2))), default=0)
    assert core_size(topology)[0] == size
    if size:
        stripped = core(topology)
        assert (len(stripped.routers), len(stripped.links)) == core_size(topology)
        assert min(map(len, stripped.neighbours)) >= 2
        assert capacities(stripped).items() <= capacities(topology).items()


def test_a_tree_has_no_core():
    with pytest.raises(InputError, match=r"net is a tree.*leave out --core"):
        core(topology_of({(0, 1), (1, 2)}))


@given(link_sets)
def test_load_on_a_forest_is_that_of_its_only_paths(links):
    forest = nx.minimum_spanning_tree(graph_of(links))
    topology = topology_of({tuple(sorted(link)) for link in forest.edges})
    matrix = np.random.default_rng(0).random((9, 9))
    load = np.zeros(len(topology.arcs))
    for source, paths in nx.all_pairs_shortest_path(forest):
        for target, path in paths.items():
            load[[topology.arc_index[arc] for arc in nx.utils.pairwise(path)]] += matrix[source, target]
    assert shortest_path_mlu(topology, matrix) == pytest.approx((load / topology.capacity_bps).max())


def test_gravity_follows_degrees_within_each_component():
    topology = topology_of({(0, 1), (0, 2), (1, 2), (2, 3), (4, 5)}, size=7)
    matrices = gravity(topology, count=4000).matrices
    mean = matrices.mean(axis=0)
    assert np.array_equal(mean > 0, reachable(topology) & ~np.eye(7, dtype=bool))
    assert mean[2, 0] / mean[3, 0] == pytest.approx((3 / 7) / (1 / 9), rel=0.03)
    assert mean[0, 2] / mean[0, 3] == pytest.approx(3, rel=0.03)
    assert matrices[:, 0, 1].std() / mean[0, 1] == pytest.approx(0.25, rel=0.05)
    assert shortest_path_mlu(topology, mean) == pytest.approx(GRAVITY_MLU, rel=0.03)
    assert matrices.min() == 0


def test_gravity_depends_on_its_seed_alone():
    first, again, other = (gravity(topology_of({(0, 1)}), seed=seed).matrices for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
