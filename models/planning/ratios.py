"""Ratios that serve many matrices, found by gradient descent on their logits.

With u the utilisation of each arc under a matrix and M their maximum, the loss is the mean over the matrices of

    log(soft_maximum(u, SHARPNESS / M)) + latency weight * mean stretch
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reweave.models.numerics.price_balancing import soft_maximum
from reweave.models.planning.context import Context
from reweave.models.values.adam import Adam
from reweave.models.values.paths import Floats, PathSet
from reweave.models.values.routing import Routing

SHARPNESS = 50.0
"""An arc 2% below the busiest counts 1/e as much."""

_WORK = 1e9
"""Hops times matrices that one fit may visit."""
_MOST_VALIDATED = 256
_BARRED_LOGIT = -1e4


def fit_ratios(context: Context, start: Routing) -> Routing:
    """Descend on single matrices from ratios that balance the mean one, if that does better on those held out."""
    tunnels, matrices, size = start.paths, context.fitting, batch_size(start.paths)
    validation = context.past[len(matrices) :][-_MOST_VALIDATED:]
    steps = int(min(200, _WORK / (size * len(tunnels.arcs))))
    if not len(validation) or steps < 100:
        return start
    logits = Adam(logits_of(context, start, 0.02), 0.15, steps)
    for _ in range(steps):
        ratios = tunnels.softmax(logits.values)
        loss = Loss.of(context, tunnels, ratios[:, None], matrices[context.rng.integers(len(matrices), size=size)])
        logits.step(logit_gradient(tunnels, ratios, loss.gradient(tunnels).mean(axis=1)))
    ratios = tunnels.rounded(tunnels.softmax(logits.values))
    return Routing(tunnels, ratios) if relative_mlu(context, ratios[:, None], start, validation) < 1 else start


@dataclass(frozen=True, eq=False)
class Loss:
    """What ratios do to some matrices, arc by arc. Each array has one column per matrix."""

    mlu: Floats
    demand: Floats
    """Of each tunnel's pair."""
    prices: Floats
    """The gradient of the logarithm of the soft MLU with respect to each arc's load."""
    tolls: Floats
    """The same of what latency adds to the loss."""
    latency_loss: Floats

    @classmethod
    def of(cls, context: Context, tunnels: PathSet, ratios: Floats, matrices: Floats) -> "Loss":
        """`ratios` has one column for all matrices, or one for each."""
        capacity, columns = tunnels.topology.capacity_bps[:, None], matrices.reshape(len(matrices), -1).T
        demand = columns[tunnels.group_of]
        loads = tunnels.incidence @ (ratios * demand)
        mlu = (loads / capacity).max(axis=0)
        scaled = capacity * np.where(mlu > 0, mlu, 1)
        latency, least = context.latency, context.latency.shortest @ columns
        tolls = context.goals.latency_weight() * latency.lengths[:, None] / np.where(least > 0, least, np.inf)
        return cls(mlu, demand, soft_maximum(loads / scaled, SHARPNESS)[1] / scaled, tolls, (tolls * loads).sum(axis=0))

    def gradient(self, tunnels: PathSet) -> Floats:
        """Shape (tunnels, matrices): of the loss with respect to each tunnel's ratio."""
        return np.asarray(tunnels.incidence.T @ (self.prices + self.tolls) * self.demand)

    def over(self, other: "Loss") -> Floats:
        """For each matrix, this MLU over the other's, with the difference in latency counted at its worth."""
        relative = np.divide(self.mlu, other.mlu, out=np.ones_like(self.mlu), where=other.mlu > 0)
        return np.asarray(relative * np.exp(self.latency_loss - other.latency_loss))


def logit_gradient(tunnels: PathSet, ratios: NDArray[Any], costs: Floats) -> Floats:
    """Carry a gradient with respect to ratios back through `PathSet.softmax`."""
    gradient: Floats = ratios * (costs - tunnels.per_group(np.add, ratios * costs))
    return gradient


def logits_of(context: Context, routing: Routing, floor: float) -> Floats:
    """Logits for nearly these ratios. The floor keeps unused tunnels within reach of a gradient, unless too long."""
    barred = context.latency.barred(routing.paths, context.goals.max_stretch)
    return np.where(barred, _BARRED_LOGIT, np.log(routing.ratios + floor))


def batch_size(tunnels: PathSet) -> int:
    """How many matrices to look at in one step. A large network's loads are sums of many demands, and vary less."""
    return int(np.clip(2e6 // len(tunnels.arcs), 4, 64))


def relative_mlu(context: Context, ratios: Floats, reference: Routing, matrices: Floats) -> float:
    """The mean of `Loss.over` for other ratios on a routing's tunnels (one column, or one per matrix) and its own."""
    ours, theirs = (Loss.of(context, reference.paths, each, matrices) for each in (ratios, reference.ratios[:, None]))
    return float(ours.over(theirs).mean())
