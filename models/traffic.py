"""Demand between routers, over time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Traffic:
    """A series of demand matrices, in the order of a topology's routers and the unit of its capacities."""

    matrices: NDArray[np.float64]
    """Shape (times, routers, routers); the row is the source; finite, not negative, zero on the diagonal."""
    origin: str
    """Where the matrices come from, for people: a file's name, or "gravity"."""
