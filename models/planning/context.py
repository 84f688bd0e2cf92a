"""What every stage of planning is given."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from reweave.models.graph.latency import Latency
from reweave.models.planning.progress import Report, unreported
from reweave.models.values.goals import Goals
from reweave.models.values.paths import Floats
from reweave.models.values.topology import Topology


@dataclass(frozen=True, eq=False)
class Context:
    """A network, the traffic that planning may see, and what is asked for. No test matrix is in it."""

    topology: Topology
    past: Floats
    """Shape (times, routers, routers): the training matrices, oldest first."""
    k: int
    goals: Goals
    held_out: int = 0
    """How many of the last matrices judge the ratios, which are not fitted to them."""
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    """The stages draw from it in turn."""
    report: Report = unreported

    @property
    def fitting(self) -> Floats:
        """The matrices that are not held out."""
        return self.past[: len(self.past) - self.held_out]

    @cached_property
    def latency(self) -> Latency:
        """Of the intact network."""
        return Latency.of(self.topology)


def typical(matrices: Floats) -> Floats:
    """The mean matrix, in which quiet and busy times count alike."""
    totals = matrices.sum(axis=(1, 2))
    weights = np.divide(totals.mean() / len(totals), totals, out=np.zeros_like(totals), where=totals > 0)
    return np.tensordot(weights, matrices, axes=1)
