"""For each failure, whether some routing would keep within the limit, or only more capacity can help."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reweave.models.evaluation.jobs import Record
from reweave.models.solvers.bound import best_routing
from reweave.models.values.paths import Floats
from reweave.models.values.topology import Outage
from reweave.models.whatif.capacity import capacity_left, fullest_cut, tight_cut
from reweave.models.whatif.events import connected
from reweave.models.whatif.findings import Findings, Need, exceeds
from reweave.models.whatif.period import Period

_BOUND_WORK, _MOST_BOUNDS = 25_000_000, 60
"""Unless all are asked for, the bound is solved for this many failures times pairs times links, and so many at most."""
_MOST_MATRICES = 4
"""And for so many of each one's matrices."""
_REMEMBERED_CUTS = 64
_MOST_SEARCHES = 500
"""For new cuts, among pairs of failures. Most of those overload a cut that is known."""


class Case(NamedTuple):
    """A failure for which the best routing is to be solved."""

    row: int
    outage: Outage
    matrices: tuple[int, ...]
    """Those with which no scheme copes, the worst first; or else the worst."""


def by_cuts(findings: Findings) -> list[Need]:
    """Settle each failure by schemes that cope with it, or by a cut that is too small."""
    topology, matrices, failures = findings.topology, findings.traffic.matrices, findings.failures
    least = _least_mlu(findings)
    needs = [Need(None if exceeds(mlu, findings.limit) else False) for mlu in least.max(axis=1)]
    sides: dict[bytes, np.ndarray] = {}
    searches = _MOST_SEARCHES
    rows = [row for row, need in enumerate(needs) if need.capacity is None and findings.outcomes]
    for row in sorted(rows, key=lambda row: (bool(failures[row].parts), -least[row].max())):
        failure, joined = failures[row], connected(topology, failures[row])
        best = min(findings.outcomes, key=lambda each: (each.drops[row], each.mlu[row]))
        if not best.mlu[row]:
            continue
        demand, capacity_bps = matrices[best.worst_matrix[row]] * joined, capacity_left(topology, failure.outage)
        known = list(sides.values())[-_REMEMBERED_CUTS:] or [np.zeros(len(joined), np.bool_)]
        cut = fullest_cut(topology, demand, capacity_bps, np.array(known))
        if not failure.parts or (searches > 0 and not exceeds(cut.utilisation, findings.limit)):
            searches -= bool(failure.parts)
            near = tight_cut(topology, demand, capacity_bps, best.utilisation[row])
            cut = max(near, cut, key=lambda cut: cut.utilisation)
        crossing = matrices.reshape(len(matrices), -1) @ (np.outer(cut.side, ~cut.side) & joined).ravel()
        cut, time = replace(cut, demand_bps=float(crossing.max())), int(crossing.argmax())
        if exceeds(cut.utilisation, findings.limit):
            sides.pop(cut.side.tobytes(), None)
            sides[cut.side.tobytes()] = cut.side
            needs[row] = Need(True, cut.utilisation, cut, time)
        else:
            needs[row] = Need(None, cut.utilisation, None, time)
    return needs


def worth_solving(findings: Findings, needs: list[Need], *, every: bool) -> list[Case]:
    """Every failure; or of those that are still open, the intact network and then the worst."""
    least = _least_mlu(findings)
    rows = list(range(len(needs)))
    if not every:
        count = min(_MOST_BOUNDS, _BOUND_WORK // (findings.demand.size * len(findings.topology.links)))
        rows = [row for row in rows if needs[row].capacity is None and findings.outcomes]
        rows = sorted(rows, key=lambda row: (row > 0, -least[row].max()))[:count]
    cases = []
    for row in rows:
        order = np.argsort(-least[row], kind="stable")[: max(1, exceeds(least[row], findings.limit).sum())]
        cases.append(Case(row, findings.failures[row].outage, tuple(order.tolist())))
    return cases


def solved(study: Period, cases: tuple[Case, ...], limit: float, every: bool) -> Record:
    """For each case a `bound`, its `matrix`, and whether any matrix is left `open`.

    The best routing for one matrix mostly serves the others too. Of those that it does not, the worst is solved next.
    """
    found = []
    for case in cases:
        topology, left = study.problem.topology, list(case.matrices)
        shrunk = replace(topology, capacity_bps=topology.capacity_left(case.outage.circuits))
        joined, bounds = connected(topology, case.outage), dict[int, float]()
        while left and (every or len(bounds) < _MOST_MATRICES) and not exceeds(max(bounds.values(), default=0), limit):
            time = left.pop(0)
            bounds[time], routing = best_routing(shrunk, study.tests[time], case.outage.links)
            mlu = {t: np.inf if routing.lost(study.tests[t] * joined) else routing.mlu(study.tests[t]) for t in left}
            left = sorted((t for t in left if exceeds(mlu[t], limit)), key=mlu.__getitem__, reverse=True)
        time = max(bounds, key=bounds.__getitem__)
        found.append((bounds[time], time, bool(left)))
    return dict(zip(("bound", "matrix", "open"), map(np.array, zip(*found, strict=True)), strict=True))


def settled(need: Need, limit: float, bound: float, matrix: int, still_open: bool) -> Need:
    """A need, once its case is `solved`."""
    if bound > (need.bound or 0) * (1 + 1e-6):
        need = replace(need, bound=bound, matrix=matrix)
    if exceeds(need.bound or 0, limit):
        return replace(need, capacity=True)
    return replace(need, capacity=None if still_open else False, bound=need.bound or 0.0)


def _least_mlu(findings: Findings) -> Floats:
    """Shape (failures, matrices): of the schemes that deliver all that has a path; infinite if none does."""
    least = np.full((len(findings.failures), len(findings.traffic.matrices)), np.inf)
    for outcome in findings.outcomes:
        np.minimum(least, outcome.timeline, out=least, where=~outcome.drops[:, None])
    return least
