"""Gradient descent on NumPy arrays."""

import numpy as np

from reweave.models.values.paths import Floats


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
