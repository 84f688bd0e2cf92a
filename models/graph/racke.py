"""SMORE's tunnels (Kumar et al., NSDI 2018): the heaviest paths of Räcke's oblivious routing.

Each round draws a random hierarchy of clusters (Fakcharoenphol, Rao and Talwar), routes along that tree, and makes
the links that it leans on longer for the rounds that follow.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import dijkstra

from reweave.dataplane.recovery import Path, cut_loops
from reweave.models.graph.distances import graph_of
from reweave.models.values.paths import PathSet
from reweave.models.values.topology import Topology

TREES = 32
GROWTH = 0.5
"""A round multiplies the length of its most used link by e to this power."""


@dataclass(frozen=True, eq=False)
class _Tree:
    clusters: list[list[int]]
    """For each router, its cluster at each level from the bottom."""
    climbs: list[list[Path]]
    """For each router, the path from itself to the centre of its cluster at each level."""
    usage: NDArray[np.float64]
    """For each link, the capacity of the cuts whose tree edges run over it, relative to its own."""

    def path(self, source: int, target: int) -> Path | None:
        for level, (ours, theirs) in enumerate(zip(self.clusters[source], self.clusters[target], strict=True)):
            if ours == theirs:
                return cut_loops(self.climbs[source][level] + self.climbs[target][level][-2::-1])
        return None


def racke_tunnels(topology: Topology, k: int = 8, seed: int = 0) -> PathSet:
    """For each pair, up to `k` paths: those that carry the most weight among the trees."""
    random = np.random.default_rng(seed)
    routers = range(len(topology.routers))
    capacity = topology.capacity_bps.reshape(-1, 2).mean(axis=1)
    strain = np.zeros(len(capacity))
    trees = []
    for _ in range(TREES):
        trees.append(tree := _draw_tree(topology, np.exp(GROWTH * strain) / capacity, capacity, random))
        strain += tree.usage / tree.usage.max()
    weights = [1 / float(tree.usage.max()) for tree in trees]
    found: dict[tuple[int, int], list[Path]] = {}
    for source, target in combinations(routers, 2):
        paths: Counter[Path] = Counter()
        for tree, weight in zip(trees, weights, strict=True):
            if path := tree.path(source, target):
                paths[path] += weight  # type: ignore[assignment]
        found[source, target] = [path for path, _ in paths.most_common(k)]
        found[target, source] = [path[::-1] for path in found[source, target]]
    return PathSet.from_paths(topology, (found.get((source, target), ()) for source in routers for target in routers))


def _draw_tree(
    topology: Topology, lengths: NDArray[np.float64], capacity: NDArray[np.float64], random: np.random.Generator
) -> _Tree:
    count = len(topology.routers)
    distance, previous = dijkstra(graph_of(topology, np.repeat(lengths / lengths.min(), 2)), return_predecessors=True)
    order, radius = random.permutation(count), distance[np.isfinite(distance)].max() * 2 ** random.random()
    # From the top: a router joins the first centre within the radius, which halves until it holds only the router.
    cluster = np.zeros(count, np.int64)
    levels: list[tuple[NDArray[np.int64], NDArray[np.int64]]] = []
    while not levels or radius >= 0.5:
        centre = order[(distance[:, order] <= radius).argmax(axis=1)]
        cluster = np.unique(cluster * count + centre, return_inverse=True)[1]
        levels.append((cluster, centre))
        radius /= 2
    levels.reverse()
    usage = np.zeros(len(capacity))
    climbs: list[list[Path]] = [[(router,)] for router in range(count)]
    for (cluster, centre), (_, above) in pairwise(levels):
        ends = cluster[topology.links]
        cut = np.bincount(ends.ravel(), np.repeat(capacity * (ends[:, 0] != ends[:, 1]), 2), count)
        edges = []
        for number, member in enumerate(np.unique(cluster, return_index=True)[1]):
            edge = [int(centre[member])]
            while edge[-1] != above[member]:
                edge.append(int(previous[above[member], edge[-1]]))
            usage[[topology.arc_index[arc] // 2 for arc in pairwise(edge)]] += cut[number]
            edges.append(tuple(edge[1:]))
        for router, climb in enumerate(climbs):
            climb.append(cut_loops(climb[-1] + edges[cluster[router]]))
    return _Tree(np.array([cluster for cluster, _ in levels]).T.tolist(), climbs, usage / capacity)
