"""What ratios are worth under an uncertain demand, and the few steps of descent that follow the `price_network`.

With load and deviation as there, z some fixed draws of normal noise for each arc, and d each pair's demand,

    loss  = mean over z of log(max((load + z * deviation) / capacity)) + tolls @ load + MOVE_COST * moved
    moved = d @ |ratios - safe ratios| / 2

Descent follows the gradient of a soft maximum, and adds CROWDING_COST times that of the logarithm of the root mean
square of the utilisations. Without it the other arcs would fill up to the busiest, and leave no room for a repair.
"""

from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from reweave.models.values.adam import Adam
from reweave.models.values.paths import Floats
from reweave.models.values.price_network import Algebra, Task

MOVE_COST = 0.005
"""The share of MLU that moving all traffic off the safe ratios must gain, since they leave room for repairs."""
CROWDING_COST = 0.8
STEPS = 24

_LEAST_CROWD = 0.4
"""The mean square counts as at least this share of the MLU's, so that a lone flow may spread over an idle network."""
_DRAWS = 32
_SHARPNESS = 100.0
_RATE = 0.3
_FLOOR = 2e-3
"""Keeps an unused tunnel within reach of the gradient."""


class Worth(NamedTuple):
    """The loss of some ratios, in two parts."""

    log_mlu: float
    cost: float
    """Of latency, and of leaving the safe ratios."""


@dataclass(frozen=True, eq=False)
class Descent:
    """For a task of one matrix. Ratios have the shape (tunnels, 1)."""

    task: Task
    algebra: Algebra
    safe: Floats

    def worth(self, ratios: Floats) -> Worth:
        """The loss."""
        loads, _, utilisation = self._state(ratios)
        moved = np.vdot(np.abs(ratios - self.safe), self.task.demand) / 2
        cost = np.vdot(self.task.tolls, loads) + MOVE_COST * moved
        return Worth(float(np.log(utilisation.max(axis=0)).mean()), float(cost))

    def refined(self, start: Floats, steps: int) -> Floats:
        """The ratios after so many steps of Adam on their logits."""
        pairs, logits = self.task.tunnels.group_of, Adam(np.log(start + _FLOOR), _RATE, steps)

        def per_pair(values: Floats) -> Floats:
            return np.asarray(np.bincount(pairs, values[:, 0])[pairs, None], dtype=np.float64)

        def softmax() -> Floats:
            weights = np.exp(logits.values)  # So few steps cannot make them overflow.
            return weights / per_pair(weights)

        for _ in range(steps):
            ratios = softmax()
            weighted = ratios * self._gradient(ratios)
            logits.step(weighted - ratios * per_pair(weighted))
        return softmax()

    def _state(self, ratios: Floats) -> tuple[Floats, Floats, Floats]:
        """Each arc's load, its deviation, and its utilisation in each draw."""
        task, algebra = self.task, self.algebra
        loads = task.other_load + algebra.loads(algebra.array(ratios * task.demand))
        deviation = np.sqrt(task.other_variance + algebra.loads(algebra.array(ratios * task.spread) ** 2) + 1e-18)
        return loads, deviation, (loads + deviation * _noise(len(loads))) / task.capacity

    def _gradient(self, ratios: Floats) -> Floats:
        task, algebra = self.task, self.algebra
        loads, deviation, utilisation = self._state(ratios)
        mlus = utilisation.max(axis=0)
        shares = np.exp(_SHARPNESS * (utilisation / mlus - 1))
        shares /= shares.sum(axis=0) * mlus * _DRAWS
        busy = loads / task.capacity
        crowding = CROWDING_COST * busy / max(np.vdot(busy, busy), _LEAST_CROWD * len(busy) * busy.max() ** 2)
        prices = (shares.sum(axis=1, keepdims=True) + crowding) / task.capacity + task.tolls
        premiums = (shares * _noise(len(shares))).sum(axis=1, keepdims=True) / task.capacity / deviation
        per_unit = algebra.costs(algebra.array(prices)) + MOVE_COST / 2 * np.sign(ratios - self.safe)
        return np.asarray(task.demand * per_unit + ratios * task.spread**2 * algebra.costs(algebra.array(premiums)))


@cache
def _noise(arcs: int) -> Floats:
    """Shape (arcs, draws). Each arc has the same quantiles of the normal distribution, in an order of its own."""
    quantiles = [NormalDist().inv_cdf((draw + 0.5) / _DRAWS) for draw in range(_DRAWS)]
    return np.random.default_rng(0).permuted(np.tile(quantiles, (arcs, 1)), axis=1)
