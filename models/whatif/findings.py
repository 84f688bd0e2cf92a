"""The outcome of a what-if. Every array has a row for each failure, after one for the network with none."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from reweave.models.values.circuits import Circuit
from reweave.models.values.paths import Floats, Integers
from reweave.models.values.topology import Topology
from reweave.models.values.traffic import Traffic
from reweave.models.whatif.capacity import Cut
from reweave.models.whatif.events import Failure, connected
from reweave.models.whatif.sweep import Stage

ROUNDING = 1e-9
"""A link that is exactly full is not overloaded, whatever the last digit of a sum says."""


def exceeds(utilisation: Floats | float, limit: float) -> NDArray[np.bool_]:
    """Whether each utilisation is over a limit."""
    return np.asarray(utilisation) > limit * (1 + ROUNDING)


@dataclass(frozen=True, eq=False)
class Outcome:
    """How one scheme fares, in its own state or in its other `stage`. Each figure is the worst of all matrices."""

    scheme: str
    stage: Stage | None
    utilisation: Floats
    """A column for each arc: that of its fullest circuit."""
    lost_share: Floats
    avoidable_lost_share: Floats
    """What is lost although a path is left."""
    added_latency: Floats
    """In the `worst_matrix`, the growth of the mean over all that arrives in full, in the unit of `arc_lengths`."""
    timeline: Floats
    """The MLU, with a column for each matrix."""
    peak_at: Integers
    """For each arc, the column of `timeline` in which it is fullest."""
    fitted: bool = False
    """Whether the scheme has learnt from the training matrices."""

    @property
    def label(self) -> str:
        """Its name for people."""
        return f"{self.scheme}, {self.stage.words}" if self.stage else self.scheme

    @cached_property
    def mlu(self) -> Floats:
        """The utilisation of the busiest arc."""
        return np.asarray(self.utilisation.max(axis=1))

    @cached_property
    def worst_matrix(self) -> Integers:
        """The column of `timeline` that has the `mlu`."""
        return np.asarray(self.timeline.argmax(axis=1))

    @cached_property
    def busiest(self) -> list[int]:
        """The arc that has the `mlu` in that matrix."""
        then = self.peak_at == self.worst_matrix[:, None]
        return list(map(int, np.where(then, self.utilisation, -1).argmax(axis=1)))

    @property
    def growth(self) -> float | None:
        """The factor on all demand at which some failure first fills a link.

        None if no link carries anything, or if demand is lost with no failure at all.
        """
        return float(1 / self.mlu.max()) if self.mlu.any() and self.lost_share[0] <= ROUNDING else None

    @cached_property
    def drops(self) -> NDArray[np.bool_]:
        """Whether demand is lost that had a path."""
        return self.avoidable_lost_share > ROUNDING


@dataclass(frozen=True)
class Need:
    """Whether any routing could keep within the limit after one failure, in every matrix."""

    capacity: bool | None = False
    """True if none could, and None if that is not known."""
    bound: float | None = None
    """No routing has a lower MLU."""
    cut: Cut | None = None
    """The links that are too small, if one cut is to blame."""
    matrix: int = 0
    """The place of the bound's matrix in the traffic."""


@dataclass(frozen=True, eq=False)
class Upgrades:
    """Circuits to add, and what the whole what-if finds once they are there."""

    circuits: tuple[Circuit, ...]
    proof: "Findings"


@dataclass(frozen=True, eq=False)
class Findings:
    """All that a what-if found."""

    topology: Topology
    traffic: Traffic
    """The matrices that were judged."""
    training: int
    """How many of the first matrices of the traffic's origin a `fitted` scheme has learnt from."""
    schemes: tuple[str, ...]
    """As they were asked for. The first is the one that is judged."""
    failures: tuple[Failure, ...]
    """The first is none at all, and holds what is down for maintenance. Pairs come last."""
    cut_off: tuple[tuple[int, ...], ...]
    """The working routers that each failure parts from the rest."""
    parted_share: Floats
    """Of all demand in the heaviest matrix, that between working routers which the failure parts."""
    outcomes: tuple[Outcome, ...]
    max_mlu: float | None = None
    needs: tuple[Need, ...] = ()
    unfinished: dict[str, str] = field(default_factory=dict)
    """Why a scheme, or the bound, has no result."""
    crashed: bool = False
    """Whether one of those raised an error, rather than passed its budget."""
    parted_by_change: tuple[int, ...] = ()
    """The routers that a removed link, or maintenance, cuts off before anything fails."""
    tuned: Topology | None = None
    """The network with the metrics of the tuned schemes."""
    upgrades: Upgrades | None = None
    warnings: tuple[str, ...] = ()
    """Those that the files gave: each is a guess about them that may be wrong."""

    @cached_property
    def demand(self) -> Floats:
        """The heaviest matrix."""
        return np.asarray(self.traffic.matrices[self.traffic.matrices.sum(axis=(1, 2)).argmax()])

    @property
    def limit(self) -> float:
        """The utilisation above which a link counts as overloaded."""
        return 1.0 if self.max_mlu is None else self.max_mlu

    @property
    def judged(self) -> Outcome | None:
        """The first scheme's outcome, if it finished."""
        return next((outcome for outcome in self.outcomes if outcome.scheme == self.schemes[0]), None)

    @cached_property
    def stranded_share(self) -> float:
        """Of all demand, what has no path before anything fails."""
        demand, unread = self.traffic.matrices.sum(axis=0), self.traffic.stranded_share
        return unread + (1 - unread) * float(demand[~connected(self.topology, self.failures[0])].sum() / demand.sum())

    @property
    def passed(self) -> bool:
        """No change may part the network. With `max_mlu`, all demand must have a path to begin with, and the first
        scheme must always keep within the limit, and not by dropping what has a path."""
        if self.crashed or self.parted_by_change or self.max_mlu is None:
            return not (self.crashed or self.parted_by_change)
        if self.judged is None or self.stranded_share:
            return False
        return not (exceeds(self.judged.mlu, self.max_mlu) | self.judged.drops).any()

    @cached_property
    def single_points(self) -> list[int]:
        """The rows of the single events that part the network, the costliest first. Several circuits are not one."""
        down, circuits = set(self.failures[0].links), self.topology.link_circuits

        def single(failure: Failure) -> bool:
            if failure.kind == "link":
                left = set(circuits[min(set(failure.links) - down)]).difference(self.failures[0].circuits)
                return len(left) == 1
            return failure.kind != "pair"

        rows = [row for row, routers in enumerate(self.cut_off) if routers and single(self.failures[row])]
        return sorted(rows, key=lambda row: (-self.parted_share[row], -len(self.cut_off[row])))

    def number(self, place: int) -> int:
        """The number, from 0, that a matrix of `traffic` has in its origin."""
        return self.traffic.skipped[0] + int(place)

    def time(self, place: int) -> str | None:
        """When a matrix of `traffic` was measured, if that is known."""
        return self.traffic.times[place] if self.traffic.times else None

    def unseen_mlu(self, outcome: Outcome) -> float | None:
        """The worst MLU in the matrices that schemes have not learnt from; None if there are none."""
        unseen = outcome.timeline[:, max(0, self.training - self.traffic.skipped[0]) :]
        return float(unseen.max()) if unseen.size else None
