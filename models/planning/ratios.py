"""Ratios that serve many matrices, found by gradient descent on their logits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reweave.models.graph.latency import Latency
from reweave.models.numerics.price_balancing import balanced, soft_maximum
from reweave.models.values.goals import Goals
from reweave.models.values.paths import Floats, PathSet

SHARPNESS = 50.0
"""An arc 2% below the busiest counts 1/e as much."""

_WORK = 1e9
"""Hops times matrices that one fit may visit."""
_BARRED_LOGIT = -1e4


@dataclass(frozen=True, eq=False)
class LatencyTerm:
    """What latency adds to the loss of ratios on one set of tunnels."""

    latency: Latency
    weight: float
    barred: NDArray[np.bool_]

    @classmethod
    def of(cls, tunnels: PathSet, goals: Goals) -> "LatencyTerm":
        """For the intact network."""
        latency = Latency.of(tunnels.topology)
        return cls(latency, goals.latency_weight(), latency.barred(tunnels, goals.max_stretch))


class Adam:
    """The optimiser of Kingma and Ba, for one array, with a step that shrinks to 0 over a known number of steps."""

    def __init__(self, values: Floats, rate: float, steps: int) -> None:
        self.values = values.copy()
        self._rate, self._steps, self._count = rate, steps, 0
        self._mean, self._square = np.zeros_like(values), np.zeros_like(values)

    def step(self, gradient: Floats) -> None:
        """Move the values against a gradient."""
        rate = self._rate * (1 - self._count / self._steps)
        self._count += 1
        self._mean += 0.2 * (gradient - self._mean)
        self._square += 0.05 * (gradient**2 - self._square)
        spread = np.sqrt(self._square / (1 - 0.95**self._count))
        self.values -= rate * self._mean / (1 - 0.8**self._count) / (spread + 1e-3 * spread.mean() + 1e-300)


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
    def of(cls, tunnels: PathSet, ratios: Floats, matrices: Floats, term: LatencyTerm | None = None) -> "Loss":
        """`ratios` has one column for all matrices, or one for each."""
        capacity, columns = tunnels.topology.capacity_bps[:, None], matrices.reshape(len(matrices), -1).T
        demand = columns[tunnels.group_of]
        loads = tunnels.incidence @ (ratios * demand)
        mlu = (loads / capacity).max(axis=0)
        scaled = capacity * np.where(mlu > 0, mlu, 1)
        tolls = np.zeros_like(loads)
        if term:
            least = term.latency.shortest @ columns
            tolls = term.weight * term.latency.lengths[:, None] / np.where(least > 0, least, np.inf)
        return cls(
            mlu,
            demand,
            soft_maximum(loads / scaled, SHARPNESS)[1] / scaled,
            tolls,
            (tolls * loads).sum(axis=0),
        )

    def over(self, other: "Loss") -> Floats:
        """For each matrix, this MLU over the other's, with the difference in latency counted at its worth."""
        relative = np.divide(self.mlu, other.mlu, out=np.ones_like(self.mlu), where=other.mlu > 0)
        return np.asarray(relative * np.exp(self.latency_loss - other.latency_loss))


@dataclass(frozen=True, eq=False)
class Batch:
    """The same, tunnel by tunnel."""

    mlu: Floats
    costs: Floats
    """The gradient of the loss with respect to each tunnel's ratio."""

    @classmethod
    def of(cls, tunnels: PathSet, ratios: Floats, matrices: Floats, term: LatencyTerm | None = None) -> "Batch":
        """As `Loss.of`."""
        loss = Loss.of(tunnels, ratios, matrices, term)
        return cls(loss.mlu, tunnels.incidence.T @ (loss.prices + loss.tolls) * loss.demand)


def logit_gradient(tunnels: PathSet, ratios: NDArray[Any], costs: Floats) -> Floats:
    """Carry a gradient with respect to ratios back through `PathSet.softmax`."""
    gradient: Floats = ratios * (costs - tunnels.per_group(np.add, ratios * costs))
    return gradient


def logits_of(ratios: Floats, floor: float, term: LatencyTerm | None = None) -> Floats:
    """Logits for nearly these ratios. The floor keeps unused tunnels within reach of a gradient, unless barred."""
    return np.log(ratios + floor) if term is None else np.where(term.barred, _BARRED_LOGIT, np.log(ratios + floor))


def typical(matrices: Floats) -> Floats:
    """The mean matrix, in which quiet and busy times count alike."""
    totals = matrices.sum(axis=(1, 2))
    weights = np.divide(totals.mean() / len(totals), totals, out=np.zeros_like(totals), where=totals > 0)
    return np.tensordot(weights, matrices, axes=1)


def batch_size(tunnels: PathSet) -> int:
    """How many matrices to look at in one step. A large network's loads are sums of many demands, and vary less."""
    return int(np.clip(2e6 // len(tunnels.arcs), 4, 64))


def fit_ratios(
    tunnels: PathSet,
    matrices: Floats,
    validation: Floats,
    rng: np.random.Generator,
    ratios: Floats | None = None,
    term: LatencyTerm | None = None,
) -> Floats:
    """Descend on single matrices from `ratios` that balance the mean one, if that does better in validation."""
    ratios = balanced(tunnels, typical(matrices), SHARPNESS, 20) if ratios is None else ratios
    size = batch_size(tunnels)
    steps = int(min(200, _WORK / (size * len(tunnels.arcs))))
    if not len(validation) or steps < 100:
        return ratios
    logits = Adam(logits_of(ratios, 0.02, term), 0.15, steps)
    for _ in range(steps):
        current = tunnels.softmax(logits.values)
        batch = Batch.of(tunnels, current[:, None], matrices[rng.integers(len(matrices), size=size)], term)
        logits.step(logit_gradient(tunnels, current, batch.costs.mean(axis=1)))
    descended = tunnels.rounded(tunnels.softmax(logits.values))
    return descended if relative_mlu(tunnels, descended[:, None], ratios, validation, term) < 1 else ratios


def relative_mlu(
    tunnels: PathSet, ratios: Floats, reference: Floats, matrices: Floats, term: LatencyTerm | None = None
) -> float:
    """The mean of `Loss.over` for ratios (one column, or one per matrix) and reference ratios."""
    ours, theirs = (Loss.of(tunnels, columns, matrices, term) for columns in (ratios, reference[:, None]))
    return float(ours.over(theirs).mean())
