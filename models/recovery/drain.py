"""Links and routers that traffic should keep off, so that they can be worked on."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from reweave.dataplane.recovery import Arc, Path, link_of
from reweave.models.graph.connectivity import reachable
from reweave.models.values.topology import Topology

_COST = 1 << 16
"""More than the hops of any path."""


@dataclass(frozen=True)
class Drains:
    """A drained router still sends and receives its own hosts' traffic, and carries no other."""

    links: frozenset[Arc] = frozenset()
    """The lower router first."""
    routers: frozenset[int] = frozenset()
    circuits: frozenset[tuple[int, int, str]] = frozenset()
    """As `Topology.circuit_name` gives them. Their links go on with the others; see `widened`."""

    def __bool__(self) -> bool:
        return bool(self.links or self.routers or self.circuits)

    def changed(self, ends: Collection[int], *, drained: bool, circuit: str | None = None) -> "Drains":
        """With or without a router, given alone, or the link between two, or one `circuit` of that."""
        if circuit is not None:
            named = {(*link_of(ends), circuit)}
            return replace(self, circuits=self.circuits | named if drained else self.circuits - named)
        links, routers = ({link_of(ends)}, set()) if len(ends) == 2 else (set(), {*ends})
        if drained:
            return Drains(self.links | links, self.routers | routers, self.circuits)
        return Drains(self.links - links, self.routers - routers, self.circuits)

    def circuit_numbers(self, topology: Topology) -> list[int]:
        """Of the drained circuits."""
        return [topology.circuit((one, other), name) for one, other, name in sorted(self.circuits)]

    def widened(self, topology: Topology, failed_circuits: Collection[int] = ()) -> "Drains":
        """With each link drained whole that works, but would not without its drained circuits."""
        if not self.circuits:
            return self
        down = topology.outage([*failed_circuits, *self.circuit_numbers(topology)]).links
        ends = topology.links[sorted({*down} - {*topology.outage(failed_circuits).links})].tolist()
        return replace(self, links=self.links.union(map(link_of, ends)))

    def clear_of(self, path: Path) -> bool:
        """Whether a path uses no drained link, and passes through no drained router."""
        return self.routers.isdisjoint(path[1:-1]) and self.links.isdisjoint(link_of(a) for a in pairwise(path))

    def cost(self, link: Arc) -> int:
        """For a path of last resort, which takes what is drained only if nothing else is left."""
        return 1 + _COST * ((link in self.links) + len(self.routers.intersection(link)))

    def touched(self, topology: Topology) -> set[int]:
        """The numbers of the links that are drained, or end at a drained router."""
        return {number for number, (one, other) in enumerate(topology.links.tolist()) if self.cost((one, other)) > 1}

    def joined(self, topology: Topology, failed_links: Collection[int] = ()) -> NDArray[np.bool_]:
        """For each pair of routers, whether a path that is `clear_of` these drains and of the failures joins them."""
        step, failed_links = np.eye(len(topology.routers), dtype=np.float32), topology.link_numbers(failed_links)
        for number, (one, other) in enumerate(topology.links.tolist()):
            step[one, other] = step[other, one] = number not in failed_links and (one, other) not in self.links
        between = reachable(topology.without_links({*failed_links, *self.touched(topology)})).astype(np.float32)
        between[list(self.routers)] = 0
        joined: NDArray[np.bool_] = step @ between @ step + step > 0
        return joined
