"""Forwarding by destination, as an IGP does it, and local bypasses round failed arcs."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from reweave.models.graph.connectivity import reachable
from reweave.models.graph.distances import distances
from reweave.models.solvers.bound import cheapest_paths
from reweave.models.values.paths import Floats, Integers, failed_arcs
from reweave.models.values.topology import Topology

Arcs = NDArray[np.bool_]

_TIE = 1e-12
"""Sums of metrics that differ by less than this share are equal: 0.1 + 0.2 ties with 0.3."""


def igp_metrics(topology: Topology) -> Floats:
    """Each arc's metric: the topology's, else the median of those that it has, else 1."""
    if topology.metric is None:
        return np.ones(len(topology.arcs))
    return np.where(np.isnan(topology.metric), np.nanmedian(topology.metric), topology.metric)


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

    def flows(self, demand: Floats, cut: Arcs | None = None) -> Floats:
        """The traffic of each entry. What is sent to a `cut` arc goes no farther."""
        held, (tails, heads) = demand.astype(np.float64).ravel(), self.cells
        onward = self.shares if cut is None else self.shares * ~cut[self.arcs]
        for level in self._levels:
            np.add.at(held, heads[level], held[tails[level]] * onward[level])
        return np.asarray(held[tails] * self.shares)

    def loads(self, flows: Floats) -> Floats:
        """The sum of the entries' flows on each arc."""
        return np.bincount(self.arcs, flows, len(self.topology.arcs)).astype(np.float64)

    def arriving(self, cut: Arcs) -> Floats:
        """Shape (routers, routers): the share of each pair's traffic that meets no `cut` arc."""
        count, (tails, heads) = len(self.topology.routers), self.cells
        arrives, onward = np.eye(count).ravel(), self.shares * ~cut[self.arcs]
        for level in reversed(self._levels):
            np.add.at(arrives, tails[level], arrives[heads[level]] * onward[level])
        return np.asarray(arrives.reshape(count, count).clip(0, 1))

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

    @cached_property
    def splits(self) -> Splits:
        """The same tables, entry by entry."""
        return Splits.in_proportion(self.topology, self.leads_to)

    @property
    def delivered(self) -> NDArray[np.bool_]:
        """The pairs that are connected."""
        return np.isfinite(self.hops)

    def loads(self, demand: Floats) -> Floats:
        """The load on each arc."""
        return self.splits.loads(self.splits.flows(demand))


@lru_cache(maxsize=1)
def converged(topology: Topology, failed_links: tuple[int, ...]) -> NextHops:
    """The tables once every router knows of the failures. The last are kept, as TI-LFA and ECMP both ask for them."""
    metrics, alive = igp_metrics(topology), ~failed_arcs(topology, failed_links)
    distance = distances(topology, metrics, failed_links)
    here, there = (distance[ends] for ends in topology.arcs.T)
    shortest = (there < here) & (there + metrics[:, None] <= here * (1 + _TIE))
    return NextHops(topology, distance, shortest & alive[:, None])


@lru_cache(maxsize=1)
def intact(topology: Topology) -> NextHops:
    """The tables with no failure, which a sweep needs again and again."""
    return converged(topology, ())


def shortest_bypass(topology: Topology, arc: int, failed_links: Collection[int]) -> Integers:
    """The arcs of the shortest surviving path between an arc's ends, which must be connected."""
    tail, head = topology.arcs[arc].tolist()
    pair = np.array([tail * len(topology.routers) + head])
    return cheapest_paths(topology, igp_metrics(topology), pair, failed_links).arcs


def mendable(topology: Topology, failed_links: Collection[int]) -> list[int]:
    """The failed arcs whose ends are still connected."""
    connected = reachable(topology.without_links(failed_links))[tuple(topology.arcs.T)]
    return [int(arc) for arc in np.flatnonzero(failed_arcs(topology, failed_links) & connected)]


@dataclass(frozen=True, eq=False)
class Bypassed:
    """Unchanged tables, with each failed arc's traffic carried round to its far end; without a bypass it is lost."""

    splits: Splits
    failed: Arcs
    bypasses: Mapping[int, Floats]
    """For a failed arc, the share of its traffic that each arc takes."""

    @cached_property
    def _dead_ends(self) -> Arcs:
        return self.failed & ~np.isin(np.arange(len(self.failed)), list(self.bypasses))

    @cached_property
    def delivered(self) -> Floats:
        """The share of each pair's traffic that arrives."""
        return self.splits.arriving(self._dead_ends)

    def loads(self, demand: Floats) -> Floats:
        """The load on each arc. As in every scheme, a pair of which nothing arrives loads no link."""
        sent = self.splits.loads(self.splits.flows(demand * (self.delivered > 0), self._dead_ends))
        return np.asarray(sent * ~self.failed + sum(sent[arc] * shares for arc, shares in self.bypasses.items()))
