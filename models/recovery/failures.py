"""The second stage of recovery: where traffic goes once every router knows of the failures, with no controller.

This is `reweave.dataplane.recovery.travelled` and `last_resorts` for all pairs at once, and is tested to equal them.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from reweave.dataplane import recovery as rules
from reweave.dataplane.recovery import NO_BYPASSES, Arc, Backup, Recovery, Route, Turn
from reweave.models.graph.connectivity import reachable
from reweave.models.numerics.weave import fill_gaps, without_loops
from reweave.models.recovery.circuits import FlowClass, Links, flow_classes
from reweave.models.values.paths import Floats, Integers, PathSet, offsets
from reweave.models.values.plan import Plan
from reweave.models.values.routing import Routing
from reweave.models.values.topology import FailedLinks, Outage


def rerouted(tunnels: PathSet, ratios: Floats, failed_links: FailedLinks) -> Routing:
    """Source rerouting: each pair's surviving tunnels share its traffic in proportion to their ratios.

    `ratios` has one share for each tunnel, and `failed_links` are as `Topology.link_numbers` takes them. A pair with no
    surviving tunnel is lost.
    """
    return Routing(tunnels, tunnels.surviving(ratios, ~tunnels.crossing(failed_links)))


def recovered(
    plan: Plan, ratios: Floats, failed_links: FailedLinks, recovery: Recovery, failed_circuits: Collection[int] = ()
) -> Routing:
    """The steady state once every router knows of the failures: woven for `PAPER`, and otherwise spliced.

    `ratios` has one share for each of the plan's tunnels, `failed_links` are as `Topology.link_numbers` takes them,
    and `failed_circuits` are numbers of the topology's circuits. Except with `PAPER`, tunnels go round a dead router by
    its bypasses, a connected pair whose tunnels, detours and bypasses are all cut takes its path of fewest hops, and a
    link that has lost circuits sheds its planned share.
    """
    outage = plan.topology.outage(failed_circuits, failed_links)
    classes = [FlowClass(1, outage.links)] if recovery is Recovery.PAPER else spliced_classes(plan, outage)
    routing = Routing.mixed((weight, _without_links(plan, ratios, links, recovery)) for weight, links in classes)
    return routing.without_circuits(outage.circuits)


def spliced_classes(plan: Plan, outage: Outage) -> list[FlowClass]:
    """The `flow_classes` once every ingress has spliced."""
    return flow_classes(plan, outage, partial(splicing_loses, plan))


def splicing_loses(plan: Plan, down: Links, more: Links) -> bool:
    """`circuits.Loses`, for links that still have detours. Every connected pair is served, but for `max_sids`."""
    if plan.goals.max_sids is None:
        return False
    before, after = (_without_links(plan, plan.ratios, links, Recovery.LOCAL).delivered for links in (down, more))
    return bool((before & ~after).any())


def _without_links(plan: Plan, ratios: Floats, failed_links: Links, recovery: Recovery) -> Routing:
    repairs = find_repairs(plan, failed_links, recovery)
    bypasses = NO_BYPASSES if recovery is Recovery.PAPER else find_bypasses(plan, repairs)
    routing, walks = divided(plan.tunnels, ratios, repairs, bypasses)
    walks = walks.where(walks.ratios > 0)
    if len(walks.paths):
        walks = mended(walks, repairs, bypasses)
        routing = routing.joined(walks if recovery is Recovery.PAPER else without_loops(walks))
    if recovery is Recovery.PAPER:
        return routing
    if (routing.paths.lengths > plan.goals.max_hops).any():
        routing = _within_limit(routing, plan, ratios, repairs, bypasses)
    if not needs_last_resorts(plan, repairs):
        return routing
    return with_routes(routing, find_last_resorts(plan, failed_links, routing.delivered))


def _within_limit(
    routing: Routing, plan: Plan, ratios: Floats, repairs: dict[int, Backup], bypasses: Mapping[Turn, Backup]
) -> Routing:
    """The pairs that have no spliced path that fits are few, and are put to the routers' own rule."""
    paths, limit, count = routing.paths, plan.goals.max_hops, len(plan.topology.routers)
    weights = routing.ratios * (paths.lengths <= limit)
    fitting = Routing(paths, paths.surviving(weights, weights > 0))
    by_ends = _by_ends(plan, repairs)
    left = np.argwhere(routing.delivered & ~fitting.delivered).tolist()
    midpoints = {turn: rules.surviving(routes, by_ends) for turn, routes in find_midpoints(plan, by_ends).items()}
    found = {
        s * count + t: rules.travelled(plan.routes(s, t, ratios), by_ends, bypasses, limit, midpoints) for s, t in left
    }
    return with_routes(fitting, found)


def needs_last_resorts(plan: Plan, repairs: Mapping[int, Backup]) -> bool:
    """Whether splicing may leave a connected pair with no path."""
    return plan.goals.max_sids is not None or not all(repair.detours for repair in repairs.values())


def find_last_resorts(
    plan: Plan, failed_links: Collection[int], delivered: NDArray[np.bool_]
) -> dict[int, tuple[Route, ...]]:
    """By `source * routers + target`, the route of each pair that is connected but not `delivered`."""
    topology = plan.topology
    stranded = reachable(topology, failed_links) & ~delivered
    np.fill_diagonal(stranded, False)
    links = [(one, other, 1) for one, other in topology.links.tolist()]
    failed = set(topology.directions(failed_links))
    routes: dict[int, tuple[Route, ...]] = {}
    for source in np.flatnonzero(stranded.any(axis=1)).tolist():
        paths = rules.last_resorts(source, links, failed)
        for target in np.flatnonzero(stranded[source]).tolist():
            if len(paths[target]) <= plan.goals.max_hops + 1:
                routes[source * len(stranded) + target] = (Route(paths[target], 1),)
    return routes


def with_routes(routing: Routing, routes: Mapping[int, tuple[Route, ...]]) -> Routing:
    """Add the routes of some pairs, which come in ascending order."""
    if not (listed := [route for each in routes.values() for route in each]):
        return routing
    sizes = np.zeros(len(routing.paths.sizes), dtype=np.int64)
    sizes[list(routes)] = list(map(len, routes.values()))
    paths = PathSet.from_paths(routing.paths.topology, [[path for path, _ in listed]])
    return routing.joined(Routing(replace(paths, groups=offsets(sizes)), np.array([weight for _, weight in listed])))


def find_repairs(plan: Plan, failed_links: FailedLinks, recovery: Recovery) -> dict[int, Backup]:
    """For each failed arc, by its number, the part of its backup that avoids every failure."""
    repairs = rules.narrowed({arc: plan.backup(*arc, recovery) for arc in plan.topology.directions(failed_links)})
    return {plan.topology.arc_index[arc]: repair for arc, repair in repairs.items()}


def _by_ends(plan: Plan, repairs: Mapping[int, Backup]) -> dict[Arc, Backup]:
    """The repairs as the routers' rules take them."""
    ends = plan.topology.arcs[list(repairs)].tolist()
    return {(tail, head): repair for (tail, head), repair in zip(ends, repairs.values(), strict=True)}


def find_bypasses(plan: Plan, repairs: Mapping[int, Backup]) -> Mapping[Turn, Backup]:
    """The bypasses that these repairs call for, less what the failures have cut."""
    if (planned := plan.protection.bypasses) is None:
        return NO_BYPASSES
    return rules.needed_bypasses(planned.beginning_with(repairs), _by_ends(plan, repairs))


def find_midpoints(plan: Plan, failed: Iterable[Arc]) -> dict[Turn, tuple[Route, ...]]:
    """The midpoint bypasses that the tails of these arcs hold."""
    return {
        (tail, head, after): routes
        for tail, head in failed
        for after, routes in plan.midpoint_bypasses(tail, head, Recovery.LOCAL).items()
    }


def divided(
    tunnels: PathSet, ratios: Floats, repairs: dict[int, Backup], bypasses: Mapping[Turn, Backup] = NO_BYPASSES
) -> tuple[Routing, Routing]:
    """Divide the traffic: all tunnels, with ratio 0 where they are cut; and the cut ones that can be mended."""
    cuts = Cuts.of(tunnels, repairs, bypasses)
    shares = tunnels.normalised(ratios)
    cuts.reshare(shares[:, None])
    return Routing(tunnels, shares * ~cuts.cut), Routing(tunnels, shares).where(cuts.cut & cuts.alive)


class Cuts(NamedTuple):
    """What failures do to each tunnel."""

    pairs: Integers
    cut: NDArray[np.bool_]
    alive: NDArray[np.bool_]
    """Intact, or with a detour for every gap."""
    divert: Floats
    """The largest diverted share of its gaps; 0 unless it is alive and its pair has an intact tunnel."""

    @classmethod
    def of(cls, tunnels: PathSet, repairs: Mapping[int, Backup], bypasses: Mapping[Turn, Backup]) -> "Cuts":
        """Given the repairs by their arcs, and the bypasses that they call for."""
        gaps, backups = Gaps.of(tunnels, repairs, bypasses), [*repairs.values(), *bypasses.values()]
        cut, alive = np.zeros(len(tunnels), dtype=np.bool_), np.ones(len(tunnels), dtype=np.bool_)
        divert = np.zeros(len(tunnels))
        cut[gaps.paths] = True
        alive[gaps.paths[np.array([not each.detours for each in backups], dtype=np.bool_)[gaps.backups]]] = False
        np.maximum.at(divert, gaps.paths, np.array([each.divert for each in backups])[gaps.backups])
        pairs = tunnels.group_of
        return cls(pairs, cut, alive, divert * (alive & _any_in_pair(pairs, ~cut)))

    def affected(self, used: NDArray[np.bool_]) -> Integers:
        """The tunnels whose traffic may move or grow, if only the `used` ones had any."""
        giving = used & (~self.alive | (self.divert > 0))
        return np.flatnonzero(used & self.cut | self.alive & _any_in_pair(self.pairs, giving))

    def reshare(self, flows: Floats) -> None:
        """Change flows of shape (tunnels, columns), in place, into what each tunnel carries, as it is or mended.

        First the tunnels that are not alive give all they have to those that are. Then the cut ones give their
        diverted shares to the intact ones.
        """
        self._hand_over(flows, np.where(self.alive, 0.0, 1.0), self.alive)
        self._hand_over(flows, self.divert, ~self.cut)

    def _hand_over(self, flows: Floats, shares: Floats, receiving: NDArray[np.bool_]) -> None:
        """A pair's receiving tunnels gain in proportion to their flows, and equally if they have none."""
        takers = np.flatnonzero(receiving & _any_in_pair(self.pairs, shares > 0))
        givers = np.flatnonzero(shares)
        if len(takers):
            pairs, place, sizes = np.unique(self.pairs[takers], return_inverse=True, return_counts=True)
            heard = givers[_any_in_pair(self.pairs, receiving)[givers]]
            given = sums(flows, heard, np.searchsorted(pairs, self.pairs[heard]), len(pairs), shares[heard])
            held = sums(flows, takers, place, len(pairs))
            idle = held == 0
            given /= np.where(idle, sizes[:, None], held)  # For each unit of a taker's flow, or else for each taker.
            equally, gained = np.where(idle, given, 0), flows[takers]
            gained *= (given + 1)[place]
            gained += equally[place]
            flows[takers] = gained
        flows[givers] *= 1 - shares[givers, None]


def _any_in_pair(pairs: Integers, marked: NDArray[np.bool_]) -> NDArray[np.bool_]:
    found = np.zeros(pairs.max(initial=0) + 1, dtype=np.bool_)
    found[pairs[marked]] = True
    return found[pairs]


def sums(values: Floats, rows: Integers, groups: Integers, count: int, weights: Floats | None = None) -> Floats:
    """Shape (count, columns): the weighted sums of some rows of `values`, by their `groups`, which ascend."""
    matrix = np.ones(len(rows)) if weights is None else weights, rows, offsets(np.bincount(groups, minlength=count))
    return np.asarray(csr_array(matrix, shape=(count, len(values))) @ values)


def mended(
    walks: Routing, repairs: Mapping[int, Backup], bypasses: Mapping[Turn, Backup], most: int | None = None
) -> Routing:
    """Put detours into all gaps of the paths that `divided` left to mend. Loops stay.

    Every gap along a path multiplies its walks. With `most`, each pair keeps only so many, the heaviest.
    """
    detours = [each.detours for each in (*repairs.values(), *bypasses.values())]
    while len((gaps := Gaps.of(walks.paths, repairs, bypasses)).paths):
        hit, first = np.unique(gaps.paths, return_index=True)
        walks = fill_gaps(walks, hit, gaps.starts[first], gaps.ends[first], detours, gaps.backups[first])
        if most and walks.paths.sizes.max() > most:
            walks = walks.where(walks.paths.foremost(walks.ratios, most))
    return walks


class Gaps(NamedTuple):
    """Where paths are cut, in the order of their `arcs`."""

    paths: Integers
    starts: Integers
    ends: Integers
    """The arcs from `starts` up to here give way to a detour."""
    backups: Integers
    """Each gap's place among the repairs, which the bypasses follow."""

    @classmethod
    def of(cls, paths: PathSet, repairs: Collection[int], bypasses: Collection[Turn]) -> "Gaps":
        """Given the failed arcs, and the turns that are bypassed. A bypass stands for its second arc too."""
        topology, places = paths.topology, np.full(len(paths.topology.arcs), -1)
        places[list(repairs)] = np.arange(len(repairs))
        failed = np.zeros(len(paths.arcs), dtype=np.bool_)
        for arc in repairs:  # Several times as fast as looking up each hop.
            failed |= paths.arcs == arc
        starts = np.flatnonzero(failed)
        backups = places[paths.arcs[starts]]
        hit = np.searchsorted(paths.starts, starts, side="right") - 1
        if not bypasses:
            return cls(hit, starts, starts + 1, backups)
        table = np.full((len(repairs), len(topology.routers)), -1)
        for number, (before, router, after) in enumerate(bypasses, len(repairs)):
            table[places[topology.arc_index[before, router]], after] = number
        # At a path's end, the next router is taken to be the arc's own head, to which no bypass leads.
        bypass = table[backups, topology.arcs[paths.arcs[np.minimum(starts + 1, paths.starts[hit + 1] - 1)], 1]]
        shadowed = np.flatnonzero((starts[1:] - starts[:-1] == 1) & (bypass[:-1] >= 0)) + 1
        kept = np.ones(len(starts), dtype=np.bool_)
        while (kept[shadowed] == kept[shadowed - 1]).any():
            kept[shadowed] = ~kept[shadowed - 1]
        return cls(hit[kept], starts[kept], (starts + 1 + (bypass >= 0))[kept], np.maximum(backups, bypass)[kept])
