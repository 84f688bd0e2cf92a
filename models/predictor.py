"""The DNN, from past matrices to ratios. PyTorch trains it; running it takes only NumPy."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from reweave.models.paths import Floats, PathSet

HISTORY = 12
"""The number of past matrices that the DNN reads."""

Singles = NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class Predictor:
    weights: tuple[Singles, ...]

    def predict(self, tunnels: PathSet, history: Floats) -> Floats | None:
        return None
