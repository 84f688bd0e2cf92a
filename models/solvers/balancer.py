"""Ratios for one matrix that congest little on short paths, and the paths that such ratios lack.

With x a flow for each path, of shape (paths,), loads = incidence @ x, of shape (arcs,), and M the MLU, it minimises

    log(M / s * log(sum(exp(s * loads / capacity / M)))) + w * (lengths @ loads) / (shortest lengths @ demand)

while each pair's flows add up to its demand. The first term is the logarithm of a soft MLU, in which an arc that is 1/s
below the busiest counts 1/e as much; s is the *sharpness*. The second is the *latency weight* w times the mean stretch.
The gradient is a cost for each arc, so a pair's cheapest path at those costs is the one most worth adding (column
generation).
"""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from reweave.models.graph.cheapest import with_transit_tolls
from reweave.models.graph.distances import distances
from reweave.models.graph.latency import Latency
from reweave.models.numerics.price_balancing import soft_maximum, sweep
from reweave.models.solvers.bound import cheapest_paths
from reweave.models.values.goals import Goals
from reweave.models.values.paths import Floats, Integers, PathSet
from reweave.models.values.routing import Routing

_HANDICAP = 0.02
"""An added path counts as so much longer, so that it keeps no traffic that a given one would carry as well."""
_SMALLEST_GAIN = 0.002
_SWEEPS = 50
"""About how many a job has."""
_MOST_SWEEPS = 90
_FIRST_SHARPNESS, _FIRST_WEIGHT = 4.0, 2.0
_GROW_EVERY = 3
_LARGE_JOB = 1e8
"""From so many steps on, adding paths is what takes the time, and is done less often."""
_SETTLED = 3e-4
"""The gain of one round of sweeps, below which they end."""


class Balancer:
    """Improves a routing step by step. A pair without demand keeps its ratios, as far as the goals allow them."""

    def __init__(
        self,
        start: Routing,
        demand: Floats,
        goals: Goals,
        failed_links: Collection[int] = (),
        added: NDArray[np.bool_] | None = None,
        woven_links: Collection[int] = (),
    ) -> None:
        """No path of `start` uses a failed link, or has too many hops. `added` marks those that may go again.

        Stretch is measured without the `woven_links` too, so that a cap on it leaves their traffic a way round.
        """
        topology = start.paths.topology
        self.latency = Latency.of(topology, [*topology.link_numbers(failed_links), *woven_links])
        self._demand, self._goals, self._failed_links = demand.ravel(), goals, failed_links
        self._capacity, self._per_load = topology.capacity_bps, self.latency.per_load(demand)
        self._steps = _SWEEPS * len(start.paths.arcs)
        self._adopt(start.paths, start.ratios, np.zeros(len(start.paths), dtype=np.bool_) if added is None else added)

    @property
    def routing(self) -> Routing:
        """The paths and ratios so far."""
        return Routing(self._paths, np.where(self._wanted > 0, self._paths.normalised(self._flows), self._ratios))

    @property
    def mlu(self) -> float:
        """Of the routing so far."""
        return float(np.max(self._loads / self._capacity, initial=0))

    def anneal(self, sharpness: float, latency_weight: float, sweeps: int, *, growing: bool) -> None:
        """Sweep while the sharpness rises geometrically from 4, and the latency weight falls, to these values.

        The weight starts ten times too high, because moving a pair between a short path and a long one has almost no
        gradient at its final value.
        """
        first_weight = max(latency_weight, min(_FIRST_WEIGHT, 10 * latency_weight))
        stages = np.geomspace([_FIRST_SHARPNESS, first_weight], [sharpness, latency_weight], sweeps).tolist()
        for number, stage in enumerate(stages, 1):
            if growing and number % (_GROW_EVERY if self._steps < _LARGE_JOB else 2 * _GROW_EVERY - 1) == 0:
                self.grow(*stage)
            self.sweep(*stage)

    def settle(self, sharpness: float, latency_weight: float, *, growing: bool) -> None:
        """Sweep until that gains next to nothing."""
        to_beat = np.inf
        for _ in range(_MOST_SWEEPS // _GROW_EVERY if self.mlu else 0):
            soft_mlu = self.mlu * soft_maximum(self._loads / self._capacity / self.mlu, sharpness)[0]
            if (value := np.log(soft_mlu) + latency_weight * self._per_load @ self._loads) > to_beat:
                return
            to_beat = value - _SETTLED
            if growing:
                self.grow(sharpness, latency_weight)
            for _ in range(_GROW_EVERY):
                self.sweep(sharpness, latency_weight)

    def sweep(self, sharpness: float, latency_weight: float) -> None:
        """Move every pair's traffic towards its cheapest path, once."""
        if mlu := self.mlu:
            tolls = latency_weight * self._tolls + self._bars
            sweep(
                self._paths, self._flows, self._capacity, self._prices(sharpness), sharpness / mlu, self._steps, tolls
            )
            self._loads = self._paths.incidence @ self._flows

    def grow(self, sharpness: float, latency_weight: float) -> None:
        """Give each pair its cheapest path, if that beats those it has, in place of added ones that carry nothing."""
        if self.mlu:
            self.add_cheapest(self._prices(sharpness), latency_weight)

    def add_cheapest(self, prices: Floats, latency_weight: float = 0.0, room: float = np.inf) -> None:
        """`grow` at any arc prices, for the pairs that would then have no more paths than `room`."""
        paths, kept = self._paths, (self._flows > 0) | (self._wanted == 0) | ~self.added
        costs = prices + latency_weight * (1 + _HANDICAP) * self._per_load
        known = paths.least(paths.incidence.T @ prices + latency_weight * self._tolls + self._bars)
        least = distances(paths.topology, costs, self._failed_links).ravel()
        wanted = (self._demand > 0) & (paths.sizes > 0) & (np.bincount(paths.group_of, kept, len(least)) < room)
        pairs = np.flatnonzero(wanted & (least < known * (1 - _SMALLEST_GAIN)))
        self._add(self._cheapest(costs, pairs, known), kept)

    def add_shortest(self) -> None:
        """Give each pair its shortest path, unless it has one nearly as short."""
        paths, latency = self._paths, self.latency
        allowed = min(1 + _HANDICAP, self._goals.max_stretch or np.inf) + 1e-9
        known = paths.least(paths.incidence.T @ latency.lengths)
        pairs = np.flatnonzero((known > allowed * latency.shortest) & (paths.sizes > 0))
        self._add(self._cheapest(latency.lengths, pairs, known), np.ones_like(self.added))

    def _cheapest(self, costs: Floats, pairs: Integers, known: Floats) -> PathSet:
        """These pairs' cheapest paths. One that must go round `no_transit` routers may not beat what is `known`."""
        topology = self._paths.topology
        if not topology.no_transit:
            return cheapest_paths(topology, costs, pairs, self._failed_links)
        paths = cheapest_paths(topology, with_transit_tolls(topology, costs), pairs, self._failed_links)
        return paths.take(np.flatnonzero(paths.incidence.T @ costs < known[paths.group_of] * (1 - _SMALLEST_GAIN)))

    def _add(self, paths: PathSet, kept: NDArray[np.bool_]) -> None:
        """Add those of these paths that the goals allow. Of the others, only the `kept` stay."""
        allowed = paths.lengths <= self._goals.max_hops
        if self._goals.max_stretch is not None:
            allowed &= self.latency.stretches(paths) <= self._goals.max_stretch + 1e-9
        chosen = np.flatnonzero(np.append(kept, allowed))
        both, order = self._paths.joined(paths, chosen)
        ratios, added = np.append(self.routing.ratios, np.zeros(len(paths))), np.append(self.added, allowed)
        self._adopt(both, ratios[order], added[order])

    def keep(self, paths: Integers) -> None:
        """Do without all other paths. Each pair must keep one."""
        self._adopt(self._paths.take(paths), self.routing.ratios[paths], self.added[paths])

    def _adopt(self, paths: PathSet, ratios: Floats, added: NDArray[np.bool_]) -> None:
        self.added = added
        """For each path, whether it was not there at the start."""
        barred = self.latency.barred(paths, self._goals.max_stretch)
        self._paths, self._ratios, self._wanted = paths, paths.surviving(ratios, ~barred), self._demand[paths.group_of]
        self._flows = self._ratios * self._wanted
        self._loads = paths.incidence @ self._flows
        self._tolls: Floats = paths.incidence.T @ self._per_load * (1 + _HANDICAP * added)
        self._bars: Floats = np.where(barred, np.inf, 0)

    def _prices(self, sharpness: float) -> Floats:
        """The gradient of the logarithm of the soft MLU with respect to each arc's load."""
        scaled = self._capacity * self.mlu
        return soft_maximum(self._loads / scaled, sharpness)[1] / scaled
