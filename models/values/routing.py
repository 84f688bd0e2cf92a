"""Where each pair's traffic goes, and the loads that follow."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray

from reweave.dataplane.recovery import Route, merged
from reweave.models.values.paths import Floats, PathSet


@dataclass(frozen=True, eq=False)
class Routing:
    """Paths grouped by pair, with one ratio each. A pair's ratios add up to 1, or to 0 if its traffic is lost."""

    paths: PathSet
    ratios: Floats

    @classmethod
    def by_hops(cls, paths: PathSet) -> "Routing":
        """A split for a solver to start from: each further hop leaves a path 1/e as much."""
        return cls(paths, paths.softmax(-paths.lengths.astype(np.float64)))

    def routes(self, source: int, target: int) -> tuple[Route, ...]:
        """The paths that carry one pair's traffic; none if it is lost."""
        members = self.paths.members(source * len(self.paths.topology.routers) + target)
        return merged(Route(self.paths.routers(p), float(self.ratios[p])) for p in members if self.ratios[p] > 0)

    @cached_property
    def delivered(self) -> NDArray[np.bool_]:
        """For each source and target, whether a path carries their traffic."""
        count = len(self.paths.topology.routers)
        return (np.bincount(self.paths.group_of, self.ratios, count * count) > 0).reshape(count, count)

    def loads(self, demand: Floats) -> Floats:
        """The load on each arc."""
        return self.paths.loads(self.ratios, demand)

    def mlu(self, demand: Floats) -> float:
        """The maximum link utilisation."""
        return float(np.max(self.loads(demand) / self.paths.topology.capacity_bps, initial=0))

    def lost(self, demand: Floats) -> float:
        """The total demand of the pairs that have no path."""
        return float(demand[~self.delivered].sum())

    def longest(self, lengths: Floats) -> Floats:
        """Shape (routers, routers): the greatest sum of the arcs' `lengths` on a path in use; 0 for a lost pair."""
        return self.paths.greatest_by_pair(self.paths.incidence.T @ lengths * (self.ratios > 0))

    def where(self, kept: NDArray[np.bool_]) -> "Routing":
        """Only the marked paths, with their ratios as they are."""
        return Routing(self.paths.take(np.flatnonzero(kept)), self.ratios[kept])

    def without_circuits(self, failed_circuits: Collection[int]) -> "Routing":
        """The same paths on links that have only the capacity that is left, so that `mlu` is of that."""
        if not failed_circuits:
            return self
        topology = replace(self.paths.topology, capacity_bps=self.paths.topology.capacity_left(failed_circuits))
        return Routing(replace(self.paths, topology=topology), self.ratios)

    @classmethod
    def mixed(cls, parts: Iterable[tuple[float, "Routing"]]) -> "Routing":
        """Each of these routings for a share of every pair's traffic."""
        return reduce(cls.joined, (cls(routing.paths, share * routing.ratios) for share, routing in parts))

    def joined(self, other: "Routing") -> "Routing":
        """The paths of both, with their ratios as they are."""
        paths, order = self.paths.joined(other.paths)
        return Routing(paths, np.concatenate([self.ratios, other.ratios])[order])
