"""Training samples from a series of matrices: each is a matrix and the ones before it."""

import numpy as np
from numpy.typing import NDArray

from reweave.models.predictor import HISTORY


def targets(matrices: int) -> NDArray[np.int64]:
    """The matrices that have a full history; all of them in a series too short to be choosy."""
    return np.arange(HISTORY if matrices >= 2 * HISTORY else 0, matrices)


def windows(samples: NDArray[np.int64] | int) -> NDArray[np.int64]:
    """The history of each sample, oldest first. The first matrix stands in for those before it."""
    times: NDArray[np.int64] = np.asarray(samples)[..., None] + np.arange(-HISTORY, 0)
    return times.clip(0)
