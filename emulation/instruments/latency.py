"""How long a lab's paths are, and what a repair adds.

A latency here is one way: the sum of the links' delays along a path, which may be one that a packet was captured on.
Queues and jitter are left out, so that two paths compare exactly. `Trace.latency_ms` has them in.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from reweave.dataplane.recovery import Arc, Path, Route, crosses, normalised
from reweave.emulation.bare import BareLab
from reweave.emulation.instruments.trace import Trace
from reweave.emulation.lab import Lab
from reweave.emulation.wording import overrun_name


class LatencyChange(NamedTuple):
    """The latency of the same traffic, before a fault and after its repair."""

    before_ms: float
    after_ms: float

    @property
    def added_ms(self) -> float:
        """Below 0 where the new way is the quicker one."""
        return self.after_ms - self.before_ms

    def __str__(self) -> str:
        effect = f"{'adds' if round(self.added_ms, 1) >= 0 else 'saves'} {abs(self.added_ms):.1f} ms"
        return f"the repair {effect}, from {self.before_ms:.1f} to {self.after_ms:.1f} ms"


def is_delayed(lab: BareLab) -> bool:
    """Whether any link has a delay, so that latencies are worth showing."""
    return lab.longest_delay_ms > 0


def arcs_cut(lab: BareLab) -> set[Arc]:
    """Both directions of each link that is cut."""
    return {arc for link in lab.faults.cut for arc in (link, link[::-1])}


def mean_latency_ms(routes: Sequence[Route], latency_ms: Callable[[Path], float]) -> float:
    """By the share of traffic that each route carries."""
    return sum(share * latency_ms(path) for path, share in normalised(routes))


def woven_latency_ms(lab: BareLab, path: Path, detours: Callable[[int, int], Sequence[Route]]) -> float | None:
    """That of a tunnel, with the `detours` of each cut link in the link's place. None if a cut link has none."""
    cut, total_ms = arcs_cut(lab), 0.0
    for arc in pairwise(path):
        if not (routes := detours(*arc) if arc in cut else [Route(arc, 1)]):
            return None
        total_ms += mean_latency_ms(routes, lab.latency_ms)
    return total_ms


def pair_latency_ms(
    lab: BareLab, tunnels: Sequence[Route], detours: Callable[[int, int], Sequence[Route]]
) -> float | None:
    """The mean of a pair's tunnels, woven where they cross a cut. None if some of its traffic has no way."""
    used = [route for route in normalised(tunnels) if route.weight]
    known = {path: ms for path, _ in used if (ms := woven_latency_ms(lab, path, detours)) is not None}
    return mean_latency_ms(used, known.__getitem__) if used and len(known) == len(dict(used)) else None


def against_plan(lab: Lab, source: int, target: int, now_ms: float) -> LatencyChange | None:
    """A pair's mean latency beside that of its planned tunnels, if a cut has hit any of those."""
    planned = [route for route in lab.plan.routes(source, target, lab.plan.ratios) if route.weight]
    cut = arcs_cut(lab)
    if not any(crosses(route.path, cut) for route in planned):
        return None
    return LatencyChange(mean_latency_ms(planned, lab.latency_ms), now_ms)


def latency_changes(lab: BareLab, before: Sequence[Trace], after: Sequence[Trace]) -> list[LatencyChange | None]:
    """For each flow that was traced twice, its change: None if the flow is out."""
    return [
        LatencyChange(lab.latency_ms(old.path), lab.latency_ms(new.path)) if new.delivered else None
        for old, new in zip(before, after, strict=True)
    ]


def largest(changes: Iterable[LatencyChange | None]) -> LatencyChange | None:
    """That of the flow to which most was added."""
    return max(filter(None, changes), key=lambda change: change.added_ms, default=None)


def travel_s(lab: BareLab, traces: Iterable[Trace]) -> float:
    """How long before a fault a packet of these flows may have left, and still die in it.

    A meter must run, and be read, from so long before. Twice the slowest path leaves room for queues.
    """
    paths_ms = (sum(lab.delays.of(arc).longest_ms for arc in pairwise(each.path)) for each in traces)
    return 2 * max(paths_ms, default=0.0) / 1e3


def relay_overrun(lab: BareLab, since: float, until: float = math.inf) -> str | None:
    """In words, if the relay fell behind in a window. Loss and latency there may then be the lab's own."""
    if not (overruns := lab.delays.overruns(since, until)):
        return None
    return overrun_name(sum(each.dropped for each in overruns), max(each.late_ms for each in overruns))
