"""The next demand matrix, from the latest ones and from what the training matrices say is usual."""

from dataclasses import dataclass
from functools import cached_property
from math import isqrt
from typing import NamedTuple

import numpy as np

from reweave.models.values.paths import Floats, Integers

_LASTING = ((12, 0.3), (6, 1.2), (3, 2.3), (1, 4.5))
"""So many matrices in a row, each so many standard deviations off. Normal noise does one of these once in 100,000."""
_SURGE_SPREAD = 0.05
"""How much of a departure may change from one matrix to the next."""
_MOST_RISE = 2.0
"""Of the level within a history. A matrix of an all but idle network says little of a busy one."""
_NOISE_PAIRS = 256
_MEDIAN_CHANGE = 0.954
"""Of normal noise between two draws, in standard deviations."""
_RECENT = 0.5
"""The weight of a history's own deviation, beside that of the training matrices."""


class Expected(NamedTuple):
    """A forecast. The arrays have one value for each pair, in the unit of the history."""

    demand: Floats
    spread: Floats
    """The standard deviation of its error."""
    level: float
    """The factor by which most routers are busier than usual."""


@dataclass(frozen=True, eq=False)
class Forecaster:
    """With d[t] the matrices up to the last one, n, and level[t] the median of the routers' traffic over the usual,

        departure[t] = (d[t] - level[t] * usual) * level[n] / level[t]
        demand       = level[n] * usual + sum(memory[t] * departure[t])

    A pair whose latest matrices all lie too far to one side of that for chance is expected to stay at their mean.
    """

    usual: Floats
    """Each pair's demand in bit/s."""
    spread: Floats
    """Each pair's standard deviation round the forecast, at level 1."""
    memory: Floats
    """One weight for each matrix of a history, oldest first. All are 0 if no matrix says anything of the next."""

    def expect(self, history: Floats) -> Expected:
        """`history` has the shape (times, pairs), with a time for each weight of `memory`."""
        departures, levels = self.departures(history)
        level = float(levels[-1])
        rises = np.divide(level, levels, out=np.ones(len(levels)), where=levels > 0)
        departures *= np.minimum(rises, _MOST_RISE)[:, None]
        demand, spread = level * self.usual, level * self.spread
        if self.memory.any():
            recent = deviation(np.diff(departures, axis=0)) / np.sqrt(2)
            departures -= (remembered := self.memory @ departures)
            demand += remembered
            spread = (1 - _RECENT) * spread + _RECENT * recent if level else spread
        elif level:
            spread *= self._noise(departures, spread)
        lasting = np.zeros(len(spread))
        for count, deviations in _LASTING:
            pairs = np.flatnonzero(np.abs(departures[-1]) > deviations * spread)
            run = departures[-count:, pairs]
            steady = (run * np.sign(run[-1])).min(axis=0) > deviations * spread[pairs]
            lasting[pairs[steady]] = run[:, steady].mean(axis=0)
        return Expected(np.maximum(demand + lasting, 0), spread + _SURGE_SPREAD * np.abs(lasting), level)

    def departures(self, matrices: Floats) -> tuple[Floats, Floats]:
        """For matrices of shape (times, pairs), d[t] - level[t] * usual, and level[t]."""
        levels = np.zeros(len(matrices))
        if (active := self._usual_totals > 0).any():
            shares = _totals(matrices)[:, active] / self._usual_totals[active]
            levels = np.sort(shares, axis=1)[:, (shares.shape[1] - 1) // 2]
        return matrices - levels[:, None] * self.usual, levels

    def _noise(self, departures: Floats, spread: Floats) -> float:
        """How many times as much as in training the largest pairs vary, lately or over the history; at least 1."""
        changes = np.abs(np.diff(departures[:, self._largest], axis=0)) / spread[self._largest]
        return max(1.0, float(np.median(changes, axis=1)[-3:].max()) / _MEDIAN_CHANGE)

    @cached_property
    def _usual_totals(self) -> Floats:
        return np.asarray(_totals(self.usual[None])[0])

    @cached_property
    def _largest(self) -> Integers:
        pairs = np.argsort(-self.usual, kind="stable")[:_NOISE_PAIRS]
        return np.asarray(pairs[self.usual[pairs] > 0])


def deviation(errors: Floats) -> Floats:
    """Of each column, were it normal noise of the same mean size. Rare bursts would swell a root mean square."""
    return np.asarray(np.abs(errors).mean(axis=0) * np.sqrt(np.pi / 2))


def _totals(matrices: Floats) -> Floats:
    """What each router sends, and then what each receives."""
    square = matrices.reshape(len(matrices), isqrt(matrices.shape[1]), -1)
    return np.hstack([square.sum(axis=2), square.sum(axis=1)])
