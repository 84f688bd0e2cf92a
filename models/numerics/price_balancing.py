"""Load balancing by moving traffic, one pair at a time, from its dearer paths to its cheapest.

An arc's price is exponential in its utilisation, so the sweeps descend on a soft maximum of utilisation.
"""

import math

import numpy as np

from reweave.models.numerics.jit import jitted
from reweave.models.values.paths import Floats, Integers, PathSet

_FLOOR = -60.0
"""The least exponent of a price. Arcs so far below the busiest are as good as free, and must not round to 0."""


def soft_maximum(values: Floats, sharpness: float) -> tuple[Floats, Floats]:
    """A smooth stand-in for the maximum along the first axis, and its gradient, which adds up to 1."""
    top = values.max(axis=0)
    weights = np.exp(np.maximum(sharpness * (values - top), _FLOOR))
    total = weights.sum(axis=0)
    return top + np.log(total) / sharpness, weights / total


def sweep(
    paths: PathSet,
    flows: Floats,
    capacity: Floats,
    prices: Floats,
    sharpness: float,
    steps: float,
    tolls: Floats | None = None,
) -> None:
    """Visit every pair once, changing `flows` (one per path) and `prices` (one per arc, per unit of flow) in place.

    A price grows by the factor e for each `1 / sharpness` of utilisation. `steps` is the size of the whole job.
    `tolls` are what a unit of flow costs on each path besides, whatever the load.
    """
    tolls = np.zeros(len(paths)) if tolls is None else tolls
    # Unsigned, since Numba tests every signed index for counting from the end.
    _sweep.sized(steps)(
        paths.arcs.view(np.uint32), paths.starts, paths.groups, flows, sharpness / capacity, prices, tolls
    )


@jitted
def _sweep(
    arcs: Integers, starts: Integers, groups: Integers, flows: Floats, growth: Floats, prices: Floats, tolls: Floats
) -> None:
    on_cheapest, on_dearer = np.full(len(prices), -1), np.full(len(prices), -1)
    for group in range(len(groups) - 1):
        if groups[group + 1] - groups[group] < 2:
            continue
        cheapest, least = groups[group], math.inf
        for path in range(groups[group], groups[group + 1]):
            cost = tolls[path]
            for arc in arcs[starts[path] : starts[path + 1]]:
                cost += prices[arc]
            if cost < least:
                cheapest, least = path, cost
        gaining = arcs[starts[cheapest] : starts[cheapest + 1]]
        for path in range(groups[group], groups[group + 1]):
            if path == cheapest or flows[path] <= 0:
                continue
            losing = arcs[starts[path] : starts[path + 1]]
            for arc in gaining:
                on_cheapest[arc] = path
            dear, cheap = max(tolls[path] - tolls[cheapest], 0.0), max(tolls[cheapest] - tolls[path], 0.0)
            dear_growth = cheap_growth = steepest = 0.0
            for arc in losing:
                on_dearer[arc] = path
                if on_cheapest[arc] != path:
                    dear += prices[arc]
                    dear_growth += prices[arc] * growth[arc]
            for arc in gaining:
                if on_dearer[arc] != path:
                    cheap += prices[arc]
                    cheap_growth += prices[arc] * growth[arc]
                    steepest = max(steepest, growth[arc])
            if not dear > cheap > 0:
                continue
            # Newton's step on the logarithms of the two costs, which is exact where capacities are equal.
            gap = math.log(dear / cheap)
            moved = min(flows[path], gap / (dear_growth / dear + cheap_growth / cheap), (gap + 2) / steepest)
            flows[path] -= moved
            flows[cheapest] += moved
            rate, factor = 0.0, 1.0
            for side, sign in ((losing, -1.0), (gaining, 1.0)):
                for arc in side:
                    if sign * growth[arc] != rate:
                        rate = sign * growth[arc]
                        factor = math.exp(max(rate * moved, _FLOOR))
                    if on_cheapest[arc] != path or on_dearer[arc] != path:
                        prices[arc] *= factor
