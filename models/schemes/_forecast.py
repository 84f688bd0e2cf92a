"""Which demand a scheme solves for, if it solves before a failure and not after."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from reweave.models.values.paths import Floats

Solution = TypeVar("Solution")


class Forecast(Generic[Solution]):
    """A solution for the mean training matrix, and a new one whenever recent matrices predict better than that does."""

    def __init__(self, solve: Callable[[Floats], Solution], training: Floats) -> None:
        self._solve, self._mean = solve, training.mean(axis=0)
        self._usual = solve(self._mean)
        self._latest = self._mean, self._usual

    def after(self, history: Floats) -> Solution:
        """The solution to have installed after these matrices. Both predictions are tried on the last of them."""
        if np.abs(self._mean - history[-1]).sum() <= np.abs(history[:-1].mean(axis=0) - history[-1]).sum():
            return self._usual
        if not np.array_equal(recent := history.mean(axis=0), self._latest[0]):
            self._latest = recent, self._solve(recent)
        return self._latest[1]
