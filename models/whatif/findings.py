"""The outcome of a what-if. Every array has a row for each failure, after one for the intact network."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from reweave.models.values.paths import Floats
from reweave.models.values.topology import Topology
from reweave.models.whatif.capacity import Cut
from reweave.models.whatif.events import Failure
from reweave.models.whatif.sweep import Stage

ROUNDING = 1e-9
"""A link that is exactly full is not overloaded, whatever the last digit of a sum says."""


def exceeds(utilisation: Floats | float, limit: float) -> NDArray[np.bool_]:
    """Whether each utilisation is over a limit."""
    return np.asarray(utilisation) > limit * (1 + ROUNDING)


@dataclass(frozen=True, eq=False)
class Outcome:
    """How one scheme fares, in its own state or in its other `stage`."""

    scheme: str
    stage: Stage | None
    utilisation: Floats
    """A column for each arc."""
    lost_share: Floats
    avoidable_lost_share: Floats
    """What is lost although a path is left."""
    added_latency: Floats
    """The growth of the mean over all traffic that arrives in full, in the unit of `latency.arc_lengths`."""

    @property
    def label(self) -> str:
        """Its name for people."""
        return f"{self.scheme}, {self.stage.words}" if self.stage else self.scheme

    @cached_property
    def mlu(self) -> Floats:
        """The utilisation of the busiest arc."""
        return np.asarray(self.utilisation.max(axis=1))

    @property
    def growth(self) -> float | None:
        """The factor on all demand at which some failure first fills a link; None if no link carries anything."""
        return float(1 / self.mlu.max()) if self.mlu.any() else None

    @property
    def drops(self) -> NDArray[np.bool_]:
        """Whether demand is lost that had a path."""
        return self.avoidable_lost_share > ROUNDING


@dataclass(frozen=True)
class Need:
    """Whether any routing could keep within the limit after one failure."""

    capacity: bool | None = False
    """True if none could, and None if that is not known."""
    bound: float | None = None
    """No routing has a lower MLU."""
    cut: Cut | None = None
    """The links that are too small, if one cut is to blame."""


@dataclass(frozen=True, eq=False)
class Findings:
    """All that a what-if found."""

    topology: Topology
    demand: Floats
    schemes: tuple[str, ...]
    """As they were asked for. The first is the one that is judged."""
    failures: tuple[Failure, ...]
    cut_off: tuple[tuple[int, ...], ...]
    """The working routers that each failure parts from the rest."""
    parted_share: Floats
    """Of all demand, that between working routers which the failure parts."""
    outcomes: tuple[Outcome, ...]
    max_mlu: float | None = None
    needs: tuple[Need, ...] = ()
    unfinished: dict[str, str] = field(default_factory=dict)
    """Why a scheme, or the bound, has no result."""
    crashed: bool = False
    """Whether one of those raised an error, rather than passed its budget."""

    @property
    def limit(self) -> float:
        """The utilisation above which a link counts as overloaded."""
        return 1.0 if self.max_mlu is None else self.max_mlu

    @property
    def judged(self) -> Outcome | None:
        """The first scheme's outcome, if it finished."""
        return next((outcome for outcome in self.outcomes if outcome.scheme == self.schemes[0]), None)

    @property
    def passed(self) -> bool:
        """With `max_mlu`, the first scheme must always keep within it, and not by dropping what has a path."""
        if self.crashed or self.max_mlu is None:
            return not self.crashed
        return self.judged is not None and not (exceeds(self.judged.mlu, self.max_mlu) | self.judged.drops).any()

    @property
    def single_points(self) -> list[int]:
        """The rows of the failures that part the network, the costliest first."""
        rows = [row for row, routers in enumerate(self.cut_off) if routers]
        return sorted(rows, key=lambda row: (-self.parted_share[row], -len(self.cut_off[row])))
