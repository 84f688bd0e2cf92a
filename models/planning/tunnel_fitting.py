"""Fitted tunnels: the paper's, and those that congestion, latency or protection call for; and their first ratios."""

from dataclasses import replace

import numpy as np

from reweave.dataplane.recovery import Path
from reweave.models.graph.cheapest import Search
from reweave.models.graph.connectivity import bridges, reachable
from reweave.models.graph.latency import Latency
from reweave.models.graph.path_search import find_tunnels
from reweave.models.planning.context import Context, typical
from reweave.models.planning.splice_loads import Marks, job_size
from reweave.models.solvers.balancer import Balancer
from reweave.models.values.paths import Floats, PathSet, offsets
from reweave.models.values.routing import Routing

_SHARPNESS = 100.0
_SWEEPS = 30
_SMALLEST_RATIO = 0.02
"""An added tunnel with less of its pair's traffic is not worth its place."""


def first_tunnels(context: Context, given: PathSet | None = None) -> PathSet:
    """The `given` tunnels, or else the paper's, as far as the routers can spell them."""
    if given is None:
        given = find_tunnels(context.topology, context.k, "ksp" if context.goals.tunnels == "ksp" else "edksp")
    return given.within(context.goals.max_hops)


def fit_tunnels(context: Context, tunnels: PathSet) -> tuple[Routing, Marks]:
    """Ratios that balance the mean matrix, on these tunnels and, for `fitted` goals, on more; and which are added.

    A pair keeps up to `k`: its first two, which are disjoint; those that carry traffic; and then the other given ones.
    A pair without demand uses its shortest.
    """
    goals, k, demand = context.goals, context.k, typical(context.fitting)
    growing, weight = goals.tunnels == "fitted", goals.latency_weight()
    balancer = Balancer(Routing.by_hops(_with_second_tunnels(context, tunnels) if growing else tunnels), demand, goals)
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


def _with_second_tunnels(context: Context, tunnels: PathSet) -> PathSet:
    """Give two disjoint tunnels to each pair whose one tunnel, being the shortest, stands in the way of a second."""
    topology, count, k = context.topology, len(context.topology.routers), context.k
    twice_joined = reachable(topology.without_links(bridges(topology)))
    trapped = np.argwhere(np.triu(twice_joined & (tunnels.sizes == 1).reshape(count, count))).tolist() if k > 1 else []
    search, lengths = Search(topology, job_size(tunnels)), context.latency.lengths
    found: dict[int, list[Path]] = {}
    for source, target in trapped:
        for costs in (lengths, np.ones(len(lengths))):
            pair = search.disjoint_pair(costs, source, target)
            if pair and max(map(len, pair)) <= context.goals.max_hops + 1:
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


def _idle_on_shortest(routing: Routing, demand: Floats, latency: Latency) -> Floats:
    paths = routing.paths
    if not (idle := demand.ravel()[paths.group_of] == 0).any():
        return routing.ratios
    lengths = paths.incidence.T @ latency.lengths
    return np.where(idle, paths.normalised(lengths == paths.per_group(np.minimum, lengths)), routing.ratios)
