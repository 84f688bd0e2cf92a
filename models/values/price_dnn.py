"""A plan's DNN, from past matrices to ratios: a `forecast`, the `price_network` on it, and a `price_descent`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reweave.models.values.dnn import HISTORY, Singles, windows
from reweave.models.values.forecast import Expected, Forecaster
from reweave.models.values.paths import Floats, Integers, PathSet
from reweave.models.values.price_descent import STEPS, Descent
from reweave.models.values.price_network import Algebra, Task, adjusted
from reweave.models.values.routing import Routing

_LEAST_DEPARTURE, _LEAST_GAIN = 0.01, 0.02
"""Shares of the MLU, for traffic without memory, to which the safe ratios are fitted as well as any can be.

The layers run only if some arc's utilisation is expected so far from the usual, and their answer must gain so much.
"""
_MOST_HOPS = 300_000
"""In the tunnels that one answer may change. On a larger network the smaller pairs keep their ratios."""


@dataclass(frozen=True, eq=False)
class PriceDnn:
    """A trained DNN for one set of tunnels."""

    safe: Routing
    forecaster: Forecaster
    layers: Mapping[str, Singles]
    floors: Floats
    """For each tunnel, what is added to its safe ratio so that prices can bring it into use; 0 if they must not."""
    tolls: Floats
    """For each arc, its length times the weight of latency."""
    shortest: Floats
    """For each pair, the length of its shortest path."""

    @property
    def arrays(self) -> dict[str, NDArray[Any]]:
        """All that a plan file keeps of it, by name."""
        forecast = {name: getattr(self.forecaster, name) for name in ("usual", "spread", "memory")}
        return {**self.layers, **forecast, "floors": self.floors, "tolls": self.tolls, "shortest": self.shortest}

    def expect(self, history: Floats) -> Expected:
        """The forecast after at least one matrix. The first of a short history stands in for those before it."""
        recent = history[windows(len(history))] if len(history) < HISTORY else history[-HISTORY:]
        return self.forecaster.expect(recent.reshape(HISTORY, -1))

    def predict(self, history: Floats) -> Floats | None:
        """The ratios for the next matrix; None if the safe ones are as good, or the history is empty or not finite."""
        if not len(history):
            return None
        with np.errstate(all="ignore"):
            demand, spread, level = self.expect(history)
            utilisation = self._utilisation(demand)
            if not 0 < (mlu := utilisation.max()) < np.inf:
                return None
            memoryless = not self.forecaster.memory.any()
            if memoryless and np.abs(utilisation - level * self._usual).max() < _LEAST_DEPARTURE * mlu:
                return None
            chosen, task = self.task(demand[:, None], spread[:, None])
            if not len(chosen):
                return None
            descent = Descent(task, Algebra(task.tunnels), self.safe.ratios[chosen, None])
            proposed = task.tunnels.rounded(self.proposal(descent))
            before, after = descent.worth(descent.safe), descent.worth(proposed)
        least = _LEAST_GAIN if memoryless else 0
        if not before.log_mlu - after.log_mlu > max(after.cost - before.cost, 0) + least:
            return None
        ratios = self.safe.ratios.copy()
        ratios[chosen] = proposed[:, 0]
        return ratios

    def proposal(self, descent: Descent) -> Floats:
        """The ratios of the layers' last round, refined."""
        *_, ratios = adjusted(self.layers, descent.task, descent.algebra)
        return descent.refined(ratios.astype(np.float64), STEPS)

    def task(self, demand: Floats, spread: Floats) -> tuple[Integers, Task]:
        """The tunnels whose ratios may change, and the layers' task, for forecasts of shape (pairs, matrices)."""
        tunnels, ratios, capacity = self.safe.paths, self.safe.ratios[:, None], self.safe.paths.topology.capacity_bps
        total = demand.sum(axis=0)
        demand, spread = demand / total, spread / total
        moving = self._moving(demand.max(axis=1))
        chosen = np.flatnonzero(moving[tunnels.group_of] & (self.floors > 0))
        own = tunnels if len(chosen) == len(tunnels) else tunnels.take(chosen)
        others, used = ~moving[:, None], self._used
        other_load = used.paths.incidence @ (used.ratios[:, None] * (demand * others)[used.paths.group_of])
        variance = used.paths.incidence @ (used.ratios[:, None] * (spread * others)[used.paths.group_of]) ** 2
        logits, pairs = np.log(ratios[chosen] + self.floors[chosen, None]), own.group_of
        tolls = self.tolls[:, None] / np.maximum(self.shortest @ demand, self._usual_length)
        scaled = (capacity / capacity.mean())[:, None]
        return chosen, Task(own, logits, demand[pairs], spread[pairs], scaled, other_load, variance, tolls)

    def _moving(self, demand: Floats) -> NDArray[np.bool_]:
        """Mark the pairs that have demand and a choice, as far as `_MOST_HOPS` allows, largest first."""
        moving: NDArray[np.bool_] = (demand > 0) & (self._hops > 0)
        if self._hops @ moving > _MOST_HOPS:
            order = np.argsort(-demand)
            moving[order[self._hops[order].cumsum() > _MOST_HOPS]] = False
        return moving

    def _utilisation(self, demand: Floats) -> Floats:
        return self._used.loads(demand) / self.safe.paths.topology.capacity_bps

    @cached_property
    def _used(self) -> Routing:
        return self.safe.where(self.safe.ratios > 0)

    @cached_property
    def _usual(self) -> Floats:
        return self._utilisation(self.forecaster.usual)

    @cached_property
    def _usual_length(self) -> float:
        """Stretch is measured against at least this, or a lone flow between neighbours would never go the long way."""
        usual = self.forecaster.usual
        return float(np.average(self.shortest, weights=usual if usual.any() else None))

    @cached_property
    def _hops(self) -> Floats:
        """Of each pair's usable tunnels; 0 if it has only one."""
        tunnels: PathSet = self.safe.paths
        usable, pairs = self.floors > 0, len(tunnels.sizes)
        choices = np.bincount(tunnels.group_of, usable, pairs)
        return np.asarray(np.bincount(tunnels.group_of, tunnels.lengths * usable, pairs) * (choices > 1))
