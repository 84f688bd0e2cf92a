"""The least MLU that any routing could reach, whatever its paths."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from reweave.models.graph.distances import graph_of
from reweave.models.graph.path_search import find_tunnels
from reweave.models.solvers.optimum import optimum
from reweave.models.values.paths import Floats, Integers, PathSet, failed_arcs, offsets
from reweave.models.values.routing import Routing
from reweave.models.values.topology import FailedLinks, Topology

_MOST_ROUNDS = 60


def routing_bound(topology: Topology, demand: Floats, failed_links: FailedLinks = (), *, gap: float = 0.005) -> float:
    """A lower bound on the MLU of every routing of the connected pairs' demand, within `gap` of the best one's.

    The multi-commodity flow problem is solved by adding paths: the arc prices of the optimum on the paths so far give
    each pair a cheapest path, and what the demand costs on those is a bound.

    `demand` is a matrix in bit/s whose row is the source, and `failed_links` are as `Topology.link_numbers` takes them.
    Raises `ArithmeticError` if the LP solver fails.
    """
    return best_routing(topology, demand, failed_links, gap=gap)[0]


def best_routing(
    topology: Topology, demand: Floats, failed_links: FailedLinks = (), *, gap: float = 0.005
) -> tuple[float, Routing]:
    """The `routing_bound`, and a routing that comes within `gap` of it. A pair with no demand has no path."""
    paths = find_tunnels(topology, pairs=demand > 0, failed_links=failed_links)
    wanted = np.flatnonzero((paths.sizes > 0) & (demand.ravel() > 0))
    bound, start, best = 0.0, None, Routing(paths, np.zeros(len(paths)))
    for _ in range(_MOST_ROUNDS if len(wanted) else 0):
        solution = optimum(paths, demand, gap=gap / 2, start=start)
        best = Routing(paths, solution.ratios)
        cheapest = cheapest_paths(topology, solution.prices, wanted, failed_links)
        costs = cheapest.incidence.T @ solution.prices
        bound = max(bound, float(costs @ demand.ravel()[wanted]))
        if solution.mlu <= bound * (1 + gap):
            break
        better = costs < paths.least(paths.incidence.T @ solution.prices)[wanted] * (1 - 1e-4)
        grown = best.joined(Routing(cheapest, np.zeros(len(cheapest))).where(better))
        paths, start = grown.paths, grown.ratios
    return bound, best


def cheapest_paths(topology: Topology, prices: Floats, pairs: Integers, failed_links: FailedLinks) -> PathSet:
    """One path for each of these connected pairs (`source * routers + target`, ascending); the shortest of equals."""
    count = len(topology.routers)
    tails, heads = topology.arcs.T
    graph = graph_of(topology, (prices / prices.max() + 1e-9) * ~failed_arcs(topology, failed_links))
    sources, rows = np.unique(pairs // count, return_inverse=True)
    before = dijkstra(graph, indices=sources, return_predecessors=True)[1]
    arc_between = np.zeros((count, count), dtype=np.int32)
    arc_between[tails, heads] = np.arange(len(tails))
    going, at = np.arange(len(pairs)), pairs % count
    lengths, steps = np.zeros(len(pairs), dtype=np.int64), []
    while len(going):
        previous = before[rows[going], at]
        steps.append((going, arc_between[previous, at]))
        lengths[going] += 1
        unfinished = previous != sources[rows[going]]
        going, at = going[unfinished], previous[unfinished]
    starts = offsets(lengths)
    arcs = np.empty(starts[-1], dtype=np.int32)
    for back, (going, step) in enumerate(steps, 1):
        arcs[starts[going + 1] - back] = step
    return PathSet(topology, arcs, starts, offsets(np.bincount(pairs, minlength=count * count)))
