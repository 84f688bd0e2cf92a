"""The detours and bypasses from which each repair starts."""

from collections.abc import Iterable, Sequence
from itertools import pairwise, permutations

import numpy as np

from reweave.dataplane.recovery import Path
from reweave.models.graph.cheapest import Search
from reweave.models.graph.latency import arc_lengths
from reweave.models.planning.detour_weights import Repair
from reweave.models.planning.splice_loads import job_size, taking
from reweave.models.values.paths import Floats, PathSet, failed_arcs


class Candidates:
    """Finds them, of up to `max_hops`."""

    def __init__(self, tunnels: PathSet, max_hops: float) -> None:
        self._topology, self._max_hops = tunnels.topology, max_hops
        self._search, self._lengths = Search.of(self._topology, job_size(tunnels)), arc_lengths(self._topology)

    def for_link(self, link: int, *sources: PathSet) -> tuple[Repair, list[list[Path]]]:
        """A repair by the shortest detour and those of the sources; and for each direction, detours to hold in reserve.

        The repair keeps off as many of the link's shared-risk groups as one detour can. The reserve has a detour for
        each other group that leaves one, and then the rest of the sources.
        """
        topology, (tail, head) = self._topology, self._topology.links[link].tolist()
        avoided, reserve = {link}, list[Path]()
        for name in topology.srlgs[link] if topology.srlgs else ():
            if self._shortest(tail, head, {*avoided, *topology.risk_groups[name]}):
                avoided.update(topology.risk_groups[name])
            elif path := self._shortest(tail, head, topology.risk_groups[name]):
                reserve.append(path)
        sides, reserves = [], [reserve, [path[::-1] for path in reserve]]
        for arc, ends, held in zip((2 * link, 2 * link + 1), ((tail, head), (head, tail)), reserves, strict=True):
            given = [paths.routers(path) for paths in sources for path in paths.members(arc)]
            clear = [
                path for path in given if all(topology.arc_index[hop] // 2 not in avoided for hop in pairwise(path))
            ]
            sides.append(tuple(dict.fromkeys(filter(None, [self._shortest(*ends, avoided), *clear]))))
            held += given
        return Repair(link, tuple(sides), _firsts(sides), avoided=tuple(sorted(avoided - {link}))), reserves

    def for_router(self, router: int, tunnels: PathSet) -> Repair | None:
        """A repair by the shortest bypass of each turn that a tunnel takes; None if none has one."""
        topology, found = self._topology, {}
        links = topology.links_at(router)
        entered = {neighbour: topology.arc_index[neighbour, router] for neighbour in topology.neighbours[router]}
        for before, after in permutations(entered, 2):
            turn = entered[before], entered[after] ^ 1
            if len(taking(tunnels, *turn)) and (path := self._shortest(before, after, links)):
                found[turn] = (path,)
        sides = tuple(found.values())
        return Repair(-1, sides, _firsts(sides), turns=tuple(found), avoided=links) if found else None

    def _shortest(self, source: int, target: int, avoided: Iterable[int]) -> Path | None:
        costs = np.where(failed_arcs(self._topology, list(avoided)), np.inf, self._lengths)
        return self._search.cheapest(costs, source, target, self._max_hops)


def _firsts(sides: Sequence[Sequence[Path]]) -> tuple[Floats, ...]:
    return tuple(np.eye(1, len(side) + 1)[0] for side in sides)
