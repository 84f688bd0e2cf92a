"""Forwarding by destination, as an IGP does it, and local bypasses round failed arcs."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from reweave.models.graph.distances import distances
from reweave.models.schemes._adjacencies import Adjacencies, adjacencies, transit
from reweave.models.schemes._incremental import TIE
from reweave.models.values.paths import Floats, Integers
from reweave.models.values.topology import Outage, Topology

Arcs = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Splits:
    """Forwarding tables. Each entry sends a share of what a router holds for one target over one of its arcs."""

    topology: Topology
    arcs: Integers
    targets: Integers
    shares: Floats

    @classmethod
    def in_proportion(cls, topology: Topology, weights: NDArray[np.float64 | np.bool_]) -> "Splits":
        """Tables from weights of shape (arcs, targets)."""
        count = len(topology.routers)
        arcs, targets = np.divmod(np.flatnonzero(weights), count)
        cells, chosen = topology.arcs[:, 0][arcs] * count + targets, weights[arcs, targets].astype(np.float64)
        return cls(topology, arcs, targets, chosen / np.bincount(cells, chosen, count * count)[cells])

    @cached_property
    def cells(self) -> tuple[Integers, Integers]:
        """For each entry, the places of (tail, target) and (head, target) in a flattened matrix."""
        tails, heads = self.topology.arcs.T.astype(np.int64) * len(self.topology.routers)
        return tails[self.arcs] + self.targets, heads[self.arcs] + self.targets

    def flows(self, demand: Floats, kept: Floats | Arcs | None = None) -> Floats:
        """The traffic of each entry. Of what is sent to an arc, only the share that is `kept` goes farther."""
        held, (tails, heads) = demand.astype(np.float64).ravel(), self.cells
        onward = self.shares if kept is None else self.shares * kept[self.arcs]
        for level in self._levels:
            np.add.at(held, heads[level], held[tails[level]] * onward[level])
        return np.asarray(held[tails] * self.shares)

    def loads(self, flows: Floats) -> Floats:
        """The sum of the entries' flows on each arc."""
        return np.bincount(self.arcs, flows, len(self.topology.arcs)).astype(np.float64)

    def arriving(self, kept: Floats | Arcs, rescued: Arcs | None = None) -> Floats:
        """Shape (routers, routers): the share of each pair's traffic that arrives, if each arc passes on its `kept`.

        The rest arrives only from the routers, and for the targets, that are marked as `rescued`.
        """
        count, (tails, heads) = len(self.topology.routers), self.cells
        arrives, onward = np.eye(count).ravel(), self.shares * kept[self.arcs]
        if rescued is not None:
            np.add.at(arrives, tails, (self.shares - onward) * rescued.ravel()[tails])
        for level in reversed(self._levels):
            np.add.at(arrives, tails[level], arrives[heads[level]] * onward[level])
        return np.asarray(arrives.reshape(count, count).clip(0, 1))

    def longest(self, lengths: Floats, known: Floats | None = None) -> Floats:
        """Shape (routers, routers): the greatest sum of `lengths` on a path; minus infinity where none arrives.

        No path takes an arc whose length is minus infinity. One may end early, with the `known` length from there.
        """
        count, (tails, heads) = len(self.topology.routers), self.cells
        found = np.full(count * count, -np.inf) if known is None else known.flatten()
        found[:: count + 1] = 0
        for level in reversed(self._levels):
            np.maximum.at(found, tails[level], found[heads[level]] + lengths[self.arcs[level]])
        return found.reshape(count, count)

    @cached_property
    def _levels(self) -> list[Integers]:
        """The entries in groups, each fed only by the groups before it, so that all targets are served at once."""
        (tails, heads), left = self.cells, np.arange(len(self.arcs))
        levels: list[Integers] = []
        while len(left):
            fed = np.zeros(len(self.topology.routers) ** 2, dtype=np.bool_)
            fed[heads[left]] = True
            if (waiting := fed[tails[left]]).all():
                raise ArithmeticError("the forwarding tables hold a loop")
            levels.append(left[~waiting])
            left = left[waiting]
        return levels


@dataclass(frozen=True, eq=False)
class NextHops:
    """An IGP's tables: every router splits evenly among its next hops."""

    topology: Topology
    hops: Floats
    """Shape (routers, routers): the least sum of metrics; infinite where no path is left."""
    leads_to: NDArray[np.bool_]
    """Shape (arcs, routers): whether the arc lies on a shortest path to the router."""
    adjacencies: Adjacencies

    @cached_property
    def splits(self) -> Splits:
        """The same tables, entry by entry."""
        return Splits.in_proportion(self.topology, self.leads_to * self.adjacencies.counts[:, None])

    @property
    def delivered(self) -> NDArray[np.bool_]:
        """The pairs that are connected."""
        return np.isfinite(self.hops)

    def loads(self, demand: Floats) -> Floats:
        """The load on each arc."""
        return self.splits.loads(self.splits.flows(demand))

    @property
    def capacity_bps(self) -> Floats:
        """For each arc, the load at which its fullest circuit is full."""
        return self.adjacencies.capacity_bps

    def longest(self, lengths: Floats) -> Floats:
        """For each pair, the greatest sum of the arcs' `lengths` on a path that it uses; 0 if it has none."""
        return np.maximum(self.splits.longest(lengths), 0)

    def path(self, source: int, target: int) -> list[int]:
        """The arcs of one shortest path between two connected routers."""
        arcs, (tails, heads) = [], self.topology.arcs.T
        while source != target:
            arcs.append(int(np.argmax(self.leads_to[:, target] & (tails == source))))
            source = heads[arcs[-1]]
        return arcs


@lru_cache(maxsize=1)
def converged(topology: Topology, outage: Outage) -> NextHops:
    """The tables once every router knows of the outage. The last are kept, as TI-LFA and ECMP both ask for them."""
    arcs, (tails, heads) = adjacencies(topology, outage), topology.arcs.T
    forwards = transit(topology) > 0
    distance = distances(topology, np.nan_to_num(arcs.metrics, posinf=0) * forwards[tails], ())
    # So far a router that carries no transit reaches nobody, and so no path leads through it.
    there = distance[heads]
    through = there + arcs.metrics[:, None]
    np.minimum.at(distance, tails[~forwards[tails]], through[~forwards[tails]])
    here = distance[tails]
    return NextHops(topology, distance, (there < here) & (here < np.inf) & (through <= here * (1 + TIE)), arcs)


@lru_cache(maxsize=2)
def intact(topology: Topology) -> NextHops:
    """The tables with no failure, which a sweep needs again and again, for the file's metrics and for tuned ones."""
    return converged(topology, Outage())


def shortest_bypasses(topology: Topology, outage: Outage) -> dict[int, list[int]]:
    """For each failed arc whose ends are still connected, the arcs of the shortest path between them."""
    after = converged(topology, outage)
    ends = {topology.arc_index[pair]: pair for pair in topology.directions(outage.links)}
    return {arc: after.path(*pair) for arc, pair in ends.items() if after.hops[pair] < np.inf}


@dataclass(frozen=True, eq=False)
class Bypassed:
    """Unchanged tables, with each failed arc's traffic carried round to its far end; without a bypass it is lost."""

    splits: Splits
    failed: Arcs
    bypasses: Mapping[int, Floats]
    """For a failed arc, the share of its traffic that each arc takes."""

    @cached_property
    def _passable(self) -> Arcs:
        return ~self.failed | np.isin(np.arange(len(self.failed)), list(self.bypasses))

    @cached_property
    def delivered(self) -> Floats:
        """The share of each pair's traffic that arrives."""
        return self.splits.arriving(self._passable)

    def loads(self, demand: Floats) -> Floats:
        """The load on each arc. As in every scheme, a pair of which nothing arrives loads no link."""
        sent = self.splits.loads(self.splits.flows(demand * (self.delivered > 0), self._passable))
        return np.asarray(sent * ~self.failed + sum(sent[arc] * shares for arc, shares in self.bypasses.items()))
