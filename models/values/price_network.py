"""The DNN's layers: one small network, shared by all arcs, that adjusts each arc's price from the loads it causes.

Logits start as those of the safe ratios. Each pair has a demand d, of standard deviation s. In each of `ROUNDS` rounds,

    ratios               = softmax(logits)                         within each pair
    load                 = incidence @ (ratios * d)
    deviation            = sqrt(incidence @ (ratios * s) ** 2)
    gains, risk, state   = layers(what the arc sees, state)
    step                 = gains . (heat of the load's tail, heat of its mean, last step, price so far, toll)
    premium              = risk * heat of the tail / deviation
    logits              -= (d * incidence.T @ step + ratios * s ** 2 * incidence.T @ premium) / (d + s)

The step moves traffic off full arcs, and the premium spreads the pairs that are hard to predict. *Heat* falls
exponentially with an arc's distance from the busiest, so most arcs have no price but for their latency: that lets the
same weights serve a network of any size. Arrays have one column for each matrix. The code runs on NumPy, and on PyTorch
for training.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from reweave.models.values.dnn import Singles
from reweave.models.values.paths import Floats, Integers, PathSet

if TYPE_CHECKING:
    from scipy.sparse import csc_array, csr_array

ROUNDS = 16

_SEEN, _GAINS, _STATE, _WIDTH = 13, 5, 4, 32
_LONGEST_STEP = 3.0

SHAPES = {
    name: shape
    for layer, (inputs, outputs) in enumerate(pairwise([_SEEN + _STATE, _WIDTH, _WIDTH, _GAINS + 1 + _STATE]), 1)
    for name, shape in ((f"weights{layer}", (inputs, outputs)), (f"biases{layer}", (outputs,)))
}
"""Of the layers' arrays, by name."""

Array = Any
"""NumPy's or PyTorch's."""


class Task(NamedTuple):
    """Demand to balance, in a unit that keeps its squares within single precision."""

    tunnels: PathSet
    """Those whose ratios may change."""
    logits: Floats
    """Shape (tunnels, 1)."""
    demand: Floats
    """Shape (tunnels, matrices): of each tunnel's pair."""
    spread: Floats
    """Likewise, its standard deviation."""
    capacity: Floats
    """Shape (arcs, 1)."""
    other_load: Floats
    """Shape (arcs, matrices): from the pairs that keep their ratios."""
    other_variance: Floats
    tolls: Floats
    """Shape (arcs, matrices): what the latency of a unit of load adds to the logarithm of the MLU."""


class Algebra:
    """The operations on a set of tunnels that differ between NumPy and PyTorch. These are NumPy's."""

    library: Any = np

    def __init__(self, tunnels: PathSet) -> None:
        self._tunnels = tunnels
        # By arc, since a few long rows multiply faster than many short ones.
        self._by_arc: csr_array = tunnels.incidence.tocsr().astype(np.float32)
        self._by_tunnel: csc_array = self._by_arc.T

    def array(self, values: Floats) -> Array:
        """In single precision."""
        return values.astype(np.float32)

    def relu(self, values: Array) -> Array:
        """At least 0."""
        return np.maximum(values, 0)

    def loads(self, flows: Array) -> Array:
        """For each arc, the sum over its tunnels."""
        return self._by_arc @ flows

    def costs(self, prices: Array) -> Array:
        """For each tunnel, the sum over its arcs."""
        return self._by_tunnel @ prices

    def softmax(self, logits: Array) -> Array:
        """`PathSet.softmax`, without looking for the groups each time."""
        weights = np.exp(logits - self.per_pair(np.maximum, logits))
        return weights / self.per_pair(np.add, weights)

    def per_pair(self, reduction: np.ufunc, values: Singles) -> Singles:
        """`PathSet.per_group`."""
        firsts, sizes = self._pairs
        return reduction.reduceat(values, firsts).repeat(sizes, axis=0)

    @cached_property
    def _pairs(self) -> tuple[Integers, Integers]:
        filled = np.flatnonzero(self._tunnels.sizes)
        return self._tunnels.groups[filled], self._tunnels.sizes[filled]


def adjusted(layers: Mapping[str, Array], task: Task, algebra: Algebra) -> Iterator[Array]:
    """The ratios after each round, of shape (tunnels, matrices)."""
    xp = algebra.library
    logits, demand, spread, capacity, other_load, other_variance, tolls = map(algebra.array, task[1:])
    steady = demand / (demand + spread + 1e-30)
    prices = step = xp.zeros_like(tolls)
    state, ratios, before = xp.stack([prices] * _STATE, -1), algebra.softmax(logits), None
    for done in range(ROUNDS):
        flows, swings = ratios * demand, ratios * spread
        loads = other_load + algebra.loads(flows)
        full = capacity * xp.amax(loads / capacity, 0)
        deviation = xp.sqrt(other_variance + algebra.loads(swings * swings) + (1e-3 * full) ** 2)
        busy, noise = loads / full, deviation / full
        mean, tail = busy + noise / 2, busy + 2 * noise
        hot, warm = xp.exp(50 * (mean - xp.amax(mean, 0))), xp.exp(8 * (tail / xp.amax(tail, 0) - 1))
        # A price is for a unit of traffic, so it is measured against the room on the arcs that matter.
        heat = hot.sum(0)
        room = heat / (hot / full).sum(0)
        toll = xp.tanh(3 * tolls * room)
        movable = algebra.loads(flows * (1 - ratios)) / full
        seen = [
            *(2 * busy - 1, warm, hot, hot / heat, xp.tanh(prices / 4), xp.tanh(step), toll),
            xp.tanh(10 * (busy - (busy if before is None else before))),
            xp.tanh(xp.log(full / room) / 2),
            xp.log(movable + 1e-2) / 2 + 1,
            xp.tanh(xp.log(noise) / 2 + 1.5),
            xp.zeros_like(busy) + xp.tanh(10 * (hot * noise).sum(0) / heat),
            xp.full_like(busy, 2 * done / ROUNDS - 1),
        ]
        values = xp.concatenate([xp.stack(seen, -1), state], -1).reshape(-1, _SEEN + _STATE)
        for layer in (1, 2):
            values = algebra.relu(values @ layers[f"weights{layer}"] + layers[f"biases{layer}"])
        values = (values @ layers["weights3"] + layers["biases3"]).reshape(*busy.shape, -1)
        terms = xp.stack([warm, hot, step / 4, prices / 8, toll], -1)
        step = _LONGEST_STEP * xp.tanh((values[..., :_GAINS] * terms).sum(-1) / _LONGEST_STEP)
        premium = _LONGEST_STEP * xp.tanh(values[..., _GAINS]) * warm / deviation
        logits = logits - steady * algebra.costs(step) - (1 - steady) * swings * algebra.costs(premium)
        prices, state, before = prices + step, xp.tanh(values[..., -_STATE:]), busy
        ratios = algebra.softmax(logits)
        yield ratios
