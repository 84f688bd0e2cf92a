"""The detours and bypasses from which each repair starts, and the draft that carries them from stage to stage."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from reweave.dataplane.recovery import Path
from reweave.models.graph.cheapest import Search
from reweave.models.graph.path_search import find_detours
from reweave.models.planning.congestion import Load
from reweave.models.planning.context import Context, typical
from reweave.models.planning.detour_weights import Repair
from reweave.models.planning.splice_loads import Marks, job_size, taking
from reweave.models.values.paths import Floats, PathSet, failed_arcs
from reweave.models.values.routing import Routing
from reweave.models.values.topology import Topology

_Shortest = Callable[[int, int, Iterable[int]], Path | None]
"""From two routers and the links to avoid, the shortest path that the routers can spell."""


@dataclass(frozen=True, eq=False)
class Draft:
    """A plan's tunnels, ratios and repairs, while they are fitted to each other."""

    load: Load
    added: Marks
    """The tunnels that stay only if they carry traffic in the end."""
    longest: int
    """The most hops of a detour that fitting may add."""
    links: Mapping[int, Repair]
    """By the number of each link that has a detour."""
    routers: Sequence[Repair] = ()

    def repair(self, link: int) -> Repair:
        """That of any link, if need be with no detours."""
        return self.links.get(link) or Repair(link, ((), ()), (np.zeros(1), np.zeros(1)))

    def repaired(self, repairs: Iterable[Repair]) -> "Draft":
        """With new repairs for some links."""
        return replace(self, links={**self.links, **{each.link: each for each in repairs}})

    def on(self, routing: Routing, added: Marks) -> "Draft":
        """With the same traffic on other tunnels."""
        return replace(self, load=replace(self.load, tunnels=routing.paths, ratios=routing.ratios), added=added)


def first_draft(context: Context, routing: Routing, added: Marks, detours: PathSet) -> Draft:
    """Put each link's traffic on its shortest detour. The link gets room for as many as it has in `detours`.

    Those are its other candidates, after link-disjoint ones, which make the better reserve.
    """
    topology, goals, demand = context.topology, context.goals, typical(context.past)
    capacity = topology.capacity_bps * (routing.mlu(demand) or 1)
    tolls = goals.latency_weight(failed=True) * context.latency.per_load(demand) * capacity
    sources = find_detours(topology, context.k, "edksp").within(goals.max_hops), detours
    shortest = _shortest(context, routing.paths)
    protected = np.flatnonzero(detours.sizes.reshape(-1, 2).all(axis=1)).tolist()
    links = {link: _link_repair(topology, shortest, link, sources, int(detours.sizes[2 * link])) for link in protected}
    hops = max(routing.paths.lengths.max(initial=0), detours.lengths.max(initial=0))
    load = Load(routing.paths, routing.ratios, demand, capacity, tolls)
    return Draft(load, added, int(min(hops, goals.max_hops)), links)


def router_repairs(context: Context, tunnels: PathSet) -> list[Repair]:
    """For each router, the shortest bypass of each turn through it that a tunnel takes, if any has one."""
    topology, shortest, repairs = context.topology, _shortest(context, tunnels), []
    for router in topology.active:
        links, found = topology.links_at(router), {}
        for before, after in permutations(topology.neighbours[router], 2):
            into, out = topology.arcs_along((before, router, after))
            if len(taking(tunnels, into, out)) and (path := shortest(before, after, links)):
                found[into, out] = (path,)
        if sides := tuple(found.values()):
            repairs.append(Repair(-1, sides, _firsts(sides), turns=tuple(found), avoided=links))
    return repairs


def _link_repair(topology: Topology, shortest: _Shortest, link: int, sources: Sequence[PathSet], room: int) -> Repair:
    """It keeps off as many of the link's shared-risk groups as one detour can.

    Its reserve has a detour for each other group that leaves one, and then all of the sources'.
    """
    tail, head = topology.links[link].tolist()
    avoided, reserve = {link}, list[Path]()
    fewest = topology.transits(shortest(tail, head, avoided) or ())

    def way_round(links: Iterable[int]) -> Path | None:
        path = shortest(tail, head, links)
        return path if path and topology.transits(path) <= fewest else None

    for name in topology.srlgs[link] if topology.srlgs else ():
        if way_round({*avoided, *topology.risk_links[name]}):
            avoided.update(topology.risk_links[name])
        elif path := way_round({link, *topology.risk_links[name]}):
            reserve.append(path)
    sides, reserves = [], [reserve, [path[::-1] for path in reserve]]
    for ends, held in zip(topology.directions([link]), reserves, strict=True):
        given = [paths.routers(path) for paths in sources for path in paths.members(topology.arc_index[ends])]
        clear = [path for path in given if all(arc // 2 not in avoided for arc in topology.arcs_along(path))]
        sides.append(tuple(dict.fromkeys(filter(None, [shortest(*ends, avoided), *clear]))))
        held += given
    others = tuple(sorted(avoided - {link}))
    return Repair(link, tuple(sides), _firsts(sides), avoided=others, room=room, reserves=reserves)


def _shortest(context: Context, tunnels: PathSet) -> _Shortest:
    search = Search(context.topology, job_size(tunnels))

    def shortest(source: int, target: int, avoided: Iterable[int]) -> Path | None:
        costs = np.where(failed_arcs(context.topology, list(avoided)), np.inf, context.latency.lengths)
        return search.cheapest(costs, source, target, context.goals.max_hops)

    return shortest


def _firsts(sides: Sequence[Sequence[Path]]) -> tuple[Floats, ...]:
    return tuple(np.eye(1, len(side) + 1)[0] for side in sides)
