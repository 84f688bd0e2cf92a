"""From a study and some schemes to the findings."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reweave.models.errors import InputError
from reweave.models.evaluation.comparison import BOUND, Comparison, compare
from reweave.models.evaluation.jobs import Record, Survey
from reweave.models.evaluation.runner import Runner, Unit
from reweave.models.evaluation.study import Study, Sweep, Trial
from reweave.models.inputs.network import Network
from reweave.models.schemes import Problem, Scheme, reweave
from reweave.models.values.dnn import windows
from reweave.models.values.paths import PathSet
from reweave.models.values.plan import Plan
from reweave.models.whatif.capacity import cut_of, tight_cut
from reweave.models.whatif.events import NO_FAILURE, Failure, connected, cut_off, every_failure
from reweave.models.whatif.findings import Findings, Need, Outcome, exceeds
from reweave.models.whatif.sweep import COLUMNS, OTHER_STAGE, swept

ON_IGP = ("ecmp", "ti-lfa", "gtr")
WITHOUT_TUNNELS = (*ON_IGP, "r3")
"""The schemes that need no plan."""

_PIECE = 15_000_000
"""Failures times pairs of routers in one unit: enough to be worth a process, and few enough to show progress."""
_BOUND_WORK, _MOST_BOUNDS = 25_000_000, 60
"""Unless all are asked for, the bound is solved for this many failures times pairs times links, and so many at most."""
_REMEMBERED_CUTS = 16


def peak_study(network: Network, training: int, plan: Plan | None, schemes: Sequence[Scheme], seed: int = 0) -> Study:
    """A study whose last matrix has the most demand of those after the first `training`; of all, if none is left."""
    topology, matrices = network.topology, network.traffic.matrices
    first = training if training < len(matrices) else 0
    peak = first + int(matrices[first:].sum(axis=(1, 2)).argmax())
    if not matrices[peak].any():
        raise InputError(f"{network.traffic.origin}: there is no demand to route; give some with --traffic")
    # Every unit is sent the whole study, so it holds no matrix that none of them will read.
    past = matrices[: max(1, training)] if any(map(_learns, schemes)) else matrices[:1]
    if plan is None:
        nothing = PathSet.from_paths(topology, [])
        problem = Problem(nothing, nothing, past, seed=seed)
    else:
        # Rebalancing reads the plan's training matrices, to learn how steady the traffic is.
        plan = replace(plan, traffic=replace(plan.traffic, matrices=plan.traffic.matrices[: plan.first_test]))
        problem = Problem(plan.tunnels, plan.detours, past, plan.k, seed, plan=plan)
    return Study(problem, matrices[np.append(windows(peak), peak)])


def analyse(
    study: Study, schemes: Sequence[Scheme], runner: Runner, max_mlu: float | None = None, *, every_bound: bool = False
) -> Findings:
    """Fail everything in turn under each scheme, on the study's last matrix.

    The bound for any routing is solved for every failure with `every_bound`; else for a few that no cut explains.
    """
    topology, demand = study.problem.topology, study.tests[-1]
    failures = (NO_FAILURE, *every_failure(topology))
    runner.report(f"trying {len(failures) - 1:,} failures under {', '.join(scheme.name for scheme in schemes)}")
    units = [unit for scheme in schemes for unit in _units(study, scheme, failures)]
    pieces: dict[str, list[Record]] = {scheme.name: [] for scheme in schemes}
    for records in runner.run(units):
        for name, record in records.items():
            pieces[name].append(record)
    failed = {name: record for name, records in pieces.items() for record in records if "failure" in record}
    outcomes = [each for name, records in pieces.items() if name not in failed for each in _outcomes(name, records)]

    before, isolated, parted = connected(topology, NO_FAILURE), [], []
    for failure in failures:
        after, working = connected(topology, failure), np.arange(len(demand)) != failure.router
        isolated.append(cut_off(before, after, failure))
        parted.append(working @ (demand * (before & ~after)) @ working / demand.sum())
    names = tuple(pieces)
    findings = Findings(topology, demand, names, failures, tuple(isolated), np.array(parted), tuple(outcomes), max_mlu)

    needs = _by_cuts(findings)
    rows = list(range(len(failures))) if every_bound else _worth_solving(findings, needs)
    if rows:
        sweep = Sweep(BOUND, tuple(Trial(study.test_range[-1], failures[row].links) for row in rows))
        [solved] = compare([Comparison(topology.name, study, {}, sweep)], runner)
        failed |= solved.failures
        for row, bound in zip(rows, solved.bounds.get(BOUND, ()), strict=False):
            bound = max(float(bound), needs[row].bound or 0)
            needs[row] = Need(bool(exceeds(bound, findings.limit)), bound, needs[row].cut)
    return replace(
        findings,
        needs=tuple(needs),
        unfinished={name: str(record["failure"]) for name, record in failed.items()},
        crashed=any(not record["over_budget"] for record in failed.values()),
    )


def _learns(scheme: Scheme) -> bool:
    """Whether it has a preparation of its own, which a finished plan does not spare it."""
    return scheme.file is not None or getattr(scheme.module(), "prepare", None) not in (None, reweave.prepare)


def _units(study: Study, scheme: Scheme, failures: tuple[Failure, ...]) -> list[Unit]:
    count = 1 if _learns(scheme) else math.ceil(len(failures) * study.tests[-1].size / _PIECE)
    size = math.ceil(len(failures) / count)
    # A dead router costs more than a link, so a piece may use more of the time budget than its part of the failures.
    share, pieces = min(1, 2 / count), (failures[at : at + size] for at in range(0, len(failures), size))
    return [Unit(study.problem.topology.name, study, Survey(scheme.name, swept, (scheme, p), share)) for p in pieces]


def _outcomes(name: str, records: list[Record]) -> list[Outcome]:
    stages = {"/": None} | ({f"{stage.key}/": stage} if (stage := OTHER_STAGE.get(name)) else {})
    return [
        Outcome(name, stage, *(np.concatenate([record[prefix + column] for record in records]) for column in COLUMNS))
        for prefix, stage in stages.items()
    ]


def _best(findings: Findings, row: int) -> Outcome | None:
    """The outcome with the least MLU, of those that deliver all that has a path if any does."""
    return min(findings.outcomes, key=lambda each: (each.drops[row], each.mlu[row]), default=None)


def _by_cuts(findings: Findings) -> list[Need]:
    """Settle each failure by a scheme that copes with it, or by a cut that is too small."""
    topology, needs = findings.topology, []
    sides: dict[bytes, np.ndarray] = {}
    for row, failure in enumerate(findings.failures):
        best = _best(findings, row)
        if best and not (best.drops[row] or exceeds(best.mlu[row], findings.limit)):
            needs.append(Need(False))
            continue
        if not best or not best.mlu[row]:
            needs.append(Need(None))
            continue
        demand = findings.demand * connected(topology, failure)
        cuts = [tight_cut(topology, demand, failure.links, best.utilisation[row])]
        cuts += [cut_of(topology, demand, failure.links, side) for side in list(sides.values())[-_REMEMBERED_CUTS:]]
        cut = max(cuts, key=lambda cut: cut.utilisation)
        if exceeds(cut.utilisation, findings.limit):
            sides.pop(cut.side.tobytes(), None)
            sides[cut.side.tobytes()] = cut.side
            needs.append(Need(True, cut.utilisation, cut))
        else:
            needs.append(Need(None, cut.utilisation))
    return needs


def _worth_solving(findings: Findings, needs: list[Need]) -> list[int]:
    """Of the cases that are still open, the intact network and then the worst."""
    open_rows = {
        row: best for row, need in enumerate(needs) if need.capacity is None and (best := _best(findings, row))
    }
    count = min(_MOST_BOUNDS, _BOUND_WORK // (findings.demand.size * len(findings.topology.links)))
    return sorted(open_rows, key=lambda row: (row > 0, -open_rows[row].mlu[row]))[:count]
