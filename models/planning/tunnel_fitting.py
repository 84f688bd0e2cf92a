"""Fitted tunnels: the paper's, and those that congestion, latency or protection call for; and their first ratios."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from reweave.dataplane.recovery import Path
from reweave.models.graph.cheapest import Search
from reweave.models.graph.connectivity import bridges, reachable
from reweave.models.graph.latency import Latency, arc_lengths
from reweave.models.planning.splice_loads import job_size
from reweave.models.solvers.balancer import Balancer
from reweave.models.values.goals import Goals
from reweave.models.values.paths import Floats, PathSet, offsets
from reweave.models.values.routing import Routing

_SHARPNESS = 100.0
_SWEEPS = 30
_SMALLEST_RATIO = 0.02
"""An added tunnel with less of its pair's traffic is not worth its place."""


def within(paths: PathSet, goals: Goals) -> PathSet:
    """The paths that the routers can spell."""
    return paths if goals.max_sids is None else paths.take(np.flatnonzero(paths.lengths <= goals.max_hops))


def with_second_tunnels(tunnels: PathSet, k: int, goals: Goals) -> PathSet:
    """Give two disjoint tunnels to each pair whose one tunnel, being the shortest, stands in the way of a second."""
    topology, count = tunnels.topology, len(tunnels.topology.routers)
    twice_joined = reachable(topology.without_links(bridges(topology)))
    trapped = np.argwhere(np.triu(twice_joined & (tunnels.sizes == 1).reshape(count, count))).tolist() if k > 1 else []
    search, lengths = Search.of(topology, job_size(tunnels)), arc_lengths(topology)
    found: dict[int, list[Path]] = {}
    for source, target in trapped:
        for costs in (lengths, np.ones(len(lengths))):
            if max(map(len, pair := search.disjoint_pair(costs, source, target))) <= goals.max_hops + 1:
                found[source * count + target], found[target * count + source] = [*pair], [p[::-1] for p in pair]
                break
    if not found:
        return tunnels
    kept, sizes = np.ones(len(tunnels), dtype=np.bool_), np.zeros_like(tunnels.sizes)
    for group, paths in found.items():  # The two come first, since they must not give way to added tunnels.
        first = int(tunnels.groups[group])
        kept[first], sizes[group] = k > 2 and tunnels.routers(first) not in paths, 2
    new = replace(PathSet.from_paths(topology, [found[group] for group in sorted(found)]), groups=offsets(sizes))
    return new.joined(tunnels, np.flatnonzero(np.append(np.ones(len(new)), kept)))[0]


def fit_tunnels(tunnels: PathSet, demand: Floats, k: int, goals: Goals) -> tuple[Routing, NDArray[np.bool_]]:
    """Ratios that balance a matrix, on these tunnels and, for `fitted` goals, on more; and which tunnels are added.

    A pair keeps up to `k`: its first two, which are disjoint; those that carry traffic; and then the other given ones.
    A pair without demand uses its shortest.
    """
    growing, weight = goals.tunnels == "fitted", goals.latency_weight()
    balancer = Balancer(Routing(tunnels, tunnels.softmax(-tunnels.lengths.astype(np.float64))), demand, goals)
    if growing:
        balancer.add_shortest()
    balancer.anneal(_SHARPNESS, weight, _SWEEPS, growing=growing)
    balancer.settle(_SHARPNESS, weight, growing=growing)
    if growing:
        paths, ratios = balancer.routing.paths, _idle_on_shortest(balancer.routing, demand, balancer.latency)
        places, used = np.arange(len(paths)) - paths.groups[paths.group_of], ratios >= _SMALLEST_RATIO
        given = ~balancer.added
        ranks = 4 * (given & (places < 2) & (k > 1)) + 2 * used + given * ~used + ratios
        balancer.keep(np.flatnonzero((given | used) & paths.foremost(ranks, k)))
        balancer.settle(_SHARPNESS, weight, growing=False)
    paths, ratios = balancer.routing.paths, _idle_on_shortest(balancer.routing, demand, balancer.latency)
    return Routing(paths, paths.rounded(ratios)), balancer.added


def _idle_on_shortest(routing: Routing, demand: Floats, latency: Latency) -> Floats:
    paths = routing.paths
    if not (idle := demand.ravel()[paths.group_of] == 0).any():
        return routing.ratios
    lengths = paths.incidence.T @ latency.lengths
    return np.where(idle, paths.normalised(lengths == paths.per_group(np.minimum, lengths)), routing.ratios)
