"""Everything that is decided ahead of time for one network."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reweave.dataplane.recovery import Backup, Recovery, Route, Turn, normalised
from reweave.models.values.dnn import HISTORY, Predictor
from reweave.models.values.goals import Goals
from reweave.models.values.paths import Floats, Integers, PathSet
from reweave.models.values.price_dnn import PriceDnn
from reweave.models.values.topology import Topology
from reweave.models.values.traffic import Traffic

MOST_PATHS = 64
"""Per pair or link: a router has no more buckets to hash flows into."""


@dataclass(frozen=True, eq=False)
class Bypasses:
    """The ways round dead routers."""

    turns: Integers
    """Shape (turns, 2): an arc into a router and an arc out of it, in ascending order."""
    detours: PathSet
    """A group for each turn."""
    weights: Floats
    divert: Floats
    """One share per turn."""

    @classmethod
    def of(cls, topology: Topology, routes: Mapping[Turn, Sequence[Route]]) -> "Bypasses | None":
        """Pack bypasses that divert nothing; None if there are none."""
        index = topology.arc_index
        listed = sorted(((index[turn[:2]], index[turn[1:]]), each) for turn, each in routes.items())
        paths = PathSet.from_paths(topology, [[path for path, _ in each] for _, each in listed])
        weights = np.array([weight for _, each in listed for _, weight in each], dtype=np.float64)
        turns = np.array([turn for turn, _ in listed], dtype=np.int32)
        return cls(turns, paths, weights, np.zeros(len(listed))) if listed else None

    def backups(self, turns: Iterable[int]) -> dict[Turn, Backup]:
        """Some of the bypasses, chosen by their places in `turns`, as routers know them."""
        return dict(map(self._backups.__getitem__, turns))

    def beginning_with(self, arcs: Iterable[int]) -> dict[Turn, Backup]:
        """The `backups` of the turns whose first arc is one of these."""
        return self.backups(turn for arc in sorted(arcs) for turn in self._by_arc.get(arc, ()))

    @property
    def most_groups(self) -> int:
        """The most turns that begin at one router."""
        return int(np.bincount(self.detours.topology.arcs[self.turns[:, 0], 0]).max(initial=0))

    def taken_by(self, paths: PathSet, chosen: range) -> Integers:
        """The places in `turns` of those that some of the paths take."""
        count, starts = len(paths.topology.arcs), paths.starts[chosen.start : chosen.stop + 1]
        arcs = paths.arcs[starts[0] : starts[-1]].astype(np.int64)
        taken = np.delete(count * arcs[:-1] + arcs[1:], starts[1:-1] - starts[0] - 1)  # Not from one path to the next.
        return np.flatnonzero(np.isin(self.turns @ np.array([count, 1]), taken))

    @cached_property
    def _by_arc(self) -> dict[int, list[int]]:
        places: dict[int, list[int]] = {}
        for place, arc in enumerate(self.turns[:, 0].tolist()):
            places.setdefault(arc, []).append(place)
        return places

    @cached_property
    def _backups(self) -> list[tuple[Turn, Backup]]:
        ends = self.detours.topology.arcs[self.turns].tolist()
        return [
            ((before, router, after), Backup(_routes(self.detours, turn, self.weights), True, float(self.divert[turn])))
            for turn, ((before, router), (_, after)) in enumerate(ends)
        ]


@dataclass(frozen=True, eq=False)
class Protection:
    """The backups that weaving and splicing use."""

    detours: PathSet
    weights: Floats
    """One per detour, adding up to 1 for each arc."""
    divert: Floats
    """One share per arc."""
    bypasses: Bypasses | None = None
    """Those that ingresses splice in, for the turns that tunnels take."""
    midpoints: Bypasses | None = None
    """Those that the router before a failure pushes until then, for every turn. They divert nothing."""
    needed_bps: Floats | None = None
    """Per link, the capacity below which a share of its traffic is woven; None if no link can lose just a part."""

    @cached_property
    def backups(self) -> list[Backup]:
        """Each arc's, as routers know it."""
        shares = self.divert.tolist()
        return [Backup(_routes(self.detours, arc, self.weights), True, share) for arc, share in enumerate(shares)]


@dataclass(frozen=True)
class Peak:
    """The highest MLU of a series of matrices while nothing has failed."""

    mlu: float
    matrix: int
    """Its place in the traffic's origin, from 0."""
    time: str | None
    matrices: int
    """How many were looked at."""


@dataclass(frozen=True, eq=False)
class Plan:
    """Tunnels, their ratios, and each link's backup. Using one needs neither PyTorch nor Numba."""

    topology: Topology
    k: int
    tunnels: PathSet
    detours: PathSet
    """The paper's, which it weaves with equal weights."""
    protection: Protection
    ratios: Floats
    """The safe ratios, one per tunnel, fitted to the training matrices."""
    predictor: PriceDnn | Predictor | None
    """The DNN; None if the plan was made without one. A plan file up to version 5 may hold a `Predictor`."""
    traffic: Traffic
    """The test matrices, after the last few training matrices."""
    first_test: int
    """The place of the first test matrix in `traffic`; its length if there is none."""
    goals: Goals = Goals("edksp", latency_trade=0)
    """What the planner was asked for, which rebalancing keeps to."""
    added_tunnels: int = 0
    """How many tunnels fitting has added to the paper's."""
    peak: Peak | None = None
    """Of all matrices that the planner was given, of which `traffic` is a part. None if that is not known."""

    @property
    def history(self) -> Floats:
        """The latest matrices, oldest first: as many as the DNN reads, if there are so many."""
        return self.traffic.matrices[-HISTORY:]

    def predict(self, history: Floats) -> Floats:
        """The ratios for the next matrix: the DNN's, or `ratios` itself while those are as good.

        `history` holds matrices in bit/s, oldest first, as `Plan.history` does.
        """
        predicted = self.predictor.predict(history) if self.predictor else None
        if predicted is None:
            return self.ratios
        slivers = isinstance(self.predictor, Predictor)  # It leaves one on every tunnel, however long.
        return self.tunnels.rounded(predicted) if slivers and self.goals.latency_trade else predicted

    def forecast(self, history: Floats) -> Floats:
        """The next matrix, as the DNN expects it; without one, the mean of the `history`."""
        if isinstance(self.predictor, PriceDnn):
            return self.predictor.expect(history).demand.reshape(history.shape[1:])
        return np.asarray(history.mean(axis=0))

    def routes(self, source: int, target: int, ratios: Floats) -> tuple[Route, ...]:
        """All tunnels of one pair, also those of ratio 0."""
        return _routes(self.tunnels, source * len(self.topology.routers) + target, ratios)

    def backup(self, tail: int, head: int, recovery: Recovery) -> Backup:
        """What to do when the arc from `tail` to `head` fails. Raises `KeyError` unless a link joins these routers."""
        arc = self.topology.arc_index[tail, head]
        if recovery is Recovery.PAPER:
            return Backup(normalised([Route(self.detours.routers(path), 1) for path in self.detours.members(arc)]))
        return self.protection.backups[arc]

    def midpoint_bypasses(self, tail: int, head: int, recovery: Recovery) -> dict[int, tuple[Route, ...]]:
        """By the router after `head`, the paths on which `tail` skips it until the splice. The paper has none."""
        planned = self.protection.midpoints or self.protection.bypasses
        if recovery is Recovery.PAPER or planned is None:
            return {}
        backups = planned.beginning_with([self.topology.arc_index[tail, head]])
        return {turn[2]: bypass.detours for turn, bypass in backups.items() if bypass.detours}


def _routes(paths: PathSet, group: int, weights: Floats) -> tuple[Route, ...]:
    return tuple(Route(paths.routers(path), float(weights[path])) for path in paths.members(group))
