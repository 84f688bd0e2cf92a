"""Demand between routers, over time."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

MAX_DEMANDS = 2**27
"""The most entries in one series of matrices, which then takes 1 GiB."""


@dataclass(frozen=True, eq=False)
class Traffic:
    """A series of demand matrices, in the order of a topology's routers and the unit of its capacities."""

    matrices: NDArray[np.float64]
    """Shape (times, routers, routers); the row is the source; finite, not negative, zero on the diagonal."""
    origin: str
    """Where the matrices come from, for people: a file's name, or "gravity"."""
    first_total: float | None = None
    """The sum of a file's first matrix: in bit/s if its unit is known, and otherwise in the file's own numbers."""
    times: tuple[str, ...] | None = None
    """When each matrix was measured, in the file's own words; None if it does not say."""
    skipped: tuple[int, int] = (0, 0)
    """How many of the origin's matrices come before these, and after them: a plan keeps only some."""
    stranded_share: float = 0.0
    """Of the origin's demand, what is left out because no path joins its routers."""

    def between(self, first: int, end: int) -> "Traffic":
        """A copy of `matrices[first:end]`, with their times, that counts the others as `skipped`."""
        skipped = self.skipped[0] + first, self.skipped[1] + max(0, len(self.matrices) - end)
        times = self.times and self.times[first:end]
        return replace(self, matrices=np.array(self.matrices[first:end]), times=times, skipped=skipped)
