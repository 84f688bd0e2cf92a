"""From a study and some schemes to the findings."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from reweave.models.errors import InputError
from reweave.models.evaluation.comparison import BOUND
from reweave.models.evaluation.jobs import Record, Survey
from reweave.models.evaluation.runner import Runner, Unit
from reweave.models.graph.connectivity import reachable
from reweave.models.schemes import Scheme
from reweave.models.values.paths import Floats
from reweave.models.values.topology import Outage, Topology
from reweave.models.whatif.events import (
    NO_FAILURE,
    Failure,
    at_work,
    connected,
    cut_off,
    distinct,
    every_failure,
    every_pair,
)
from reweave.models.whatif.findings import Findings, Outcome
from reweave.models.whatif.igp import ON_IGP, TUNED, entrant, tune, tuned_by
from reweave.models.whatif.needs import by_cuts, settled, solved, worth_solving
from reweave.models.whatif.period import Period, learns, peak_study
from reweave.models.whatif.sweep import COLUMNS, OTHER_STAGE, Entrant, swept

__all__ = ["ON_IGP", "WITHOUT_TUNNELS", "analyse", "in_pieces", "peak_study"]

WITHOUT_TUNNELS = (*ON_IGP, *TUNED, "r3")
"""The schemes that need no plan."""

_PIECE = 25_000_000
"""Outages times pairs of routers in one unit: enough to be worth a process, and few enough to show progress."""
_MATRICES_PER_ROUTING = 50
"""Loading a routing with so many matrices costs about as much as finding it."""
_BOUND_PIECE = 30
_MOST_FIGURES = 30_000_000
"""Failures times arcs and matrices, for each state of each scheme: 240 MB."""


def analyse(
    study: Period,
    schemes: Sequence[Scheme],
    runner: Runner,
    max_mlu: float | None = None,
    *,
    every_bound: bool = False,
    pairs: bool = False,
    down: Failure = NO_FAILURE,
    unchanged: Topology | None = None,
    tuning: bool = False,
) -> Findings:
    """Fail everything in turn, and with `pairs` any two things at once, under each scheme and on every matrix.

    `down` is out for maintenance throughout. `unchanged` is the network before any link was removed.
    The bound for any routing is solved for every failure with `every_bound`; else for a few that no cut explains.
    With `tuning`, metrics are tuned even if no scheme uses them.
    """
    topology = study.problem.topology
    failures = list_failures(topology, len(study.tests), down, pairs=pairs)
    names, matrices = tuple(scheme.name for scheme in schemes), len(study.tests)
    runner.report(
        f"trying {len(failures) - 1:,} failures{f' in {matrices:,} matrices' * (matrices > 1)} under {', '.join(names)}"
    )
    outages, places = distinct(topology, failures)

    def sweeps(chosen: list[Scheme], tuned: Topology | None) -> list[Unit]:
        return [
            unit for each in chosen for unit in in_pieces(study, swept, entrant(each, topology, down, tuned), outages)
        ]

    later, tuned = [scheme for scheme in schemes if scheme.name in TUNED], None
    search = [Unit(topology.name, study, Survey("metrics", tune))] * bool(later or tuning)
    results = runner.run(search + sweeps([scheme for scheme in schemes if scheme not in later], None))
    if search and "failure" in (metrics := results.pop(0)["metrics"]):
        results.append(dict.fromkeys([scheme.name for scheme in later] or ["the search for metrics"], metrics))
    elif search:
        results += runner.run(sweeps(later, tuned := tuned_by(topology, metrics)))
    failed = {name: record for records in results for name, record in records.items() if "failure" in record}
    outcomes = [
        outcome
        for scheme in schemes
        if scheme.name not in failed
        for outcome in _outcomes(scheme, [each[scheme.name] for each in results if scheme.name in each], places)
    ]

    findings = Findings(
        topology,
        study.traffic,
        study.training,
        names,
        failures,
        *_partitions(topology, failures, study.tests[study.tests.sum(axis=(1, 2)).argmax()]),
        tuple(outcomes),
        max_mlu,
        parted_by_change=cut_off(reachable(unchanged or topology), connected(topology, down), down),
        tuned=tuned,
        warnings=study.warnings,
    )
    needs = by_cuts(findings)
    cases = worth_solving(findings, needs, every=every_bound)
    pieces = [tuple(cases[at : at + _BOUND_PIECE]) for at in range(0, len(cases), _BOUND_PIECE)]
    works = [Survey(BOUND, solved, (each, findings.limit, every_bound), min(1, 2 / len(pieces))) for each in pieces]
    for piece, records in zip(pieces, runner.run([Unit(topology.name, study, work) for work in works]), strict=True):
        if "failure" in (record := records[BOUND]):
            failed[BOUND] = record
            continue
        for case, *result in zip(piece, *(record[key].tolist() for key in ("bound", "matrix", "open")), strict=True):
            needs[case.row] = settled(needs[case.row], findings.limit, *result)
    return replace(
        findings,
        needs=tuple(needs),
        unfinished={name: str(record["failure"]) for name, record in failed.items()},
        crashed=any(not record["over_budget"] for record in failed.values()),
    )


def list_failures(topology: Topology, matrices: int, down: Failure, *, pairs: bool) -> tuple[Failure, ...]:
    """The rows of the findings. Raises `InputError` if there would be too many figures to hold."""
    singles = every_failure(topology, down)
    check_figures(topology, len(singles), matrices, pairs=pairs)
    return (down, *singles, *(every_pair(topology, singles) if pairs else ()))


def check_figures(topology: Topology, singles: int, matrices: int, *, pairs: bool) -> None:
    """Raise `InputError` if so many single failures, and their `pairs`, would give too many figures to hold."""
    count = singles + pairs * math.comb(singles, 2)
    if count * (len(topology.arcs) + matrices) > _MOST_FIGURES:
        cures = ["--matrices peak"] * (count * len(topology.arcs) < _MOST_FIGURES) + ["--failures 1"] * pairs
        raise InputError(
            f"{topology.name}: {count:,} failures, each with {len(topology.arcs):,} loads and {matrices:,} matrices, "
            f"pass the limit of {_MOST_FIGURES:,} figures; try {' or '.join([*cures, '--core'])}"
        )


def in_pieces(study: Period, function: Callable[..., Record], who: Entrant, cases: Sequence[Any]) -> list[Unit]:
    """Units that call `function(study, who, some of the cases)`, in order."""
    work = len(cases) * study.tests[0].size * (1 + len(study.tests) / _MATRICES_PER_ROUTING)
    count = 1 if learns(who.scheme) and who.scheme.name not in TUNED else math.ceil(work / _PIECE)
    size = math.ceil(len(cases) / count)
    # A dead router costs more than a link, so a piece may use more of the time budget than its part of the failures.
    share, pieces = min(1, 2 / count), (tuple(cases[at : at + size]) for at in range(0, len(cases), size))
    return [
        Unit(study.problem.topology.name, study, Survey(who.scheme.name, function, (who, p), share)) for p in pieces
    ]


def _outcomes(scheme: Scheme, records: list[Record], places: list[int]) -> list[Outcome]:
    stages = {"/": None} | ({f"{stage.key}/": stage} if (stage := OTHER_STAGE.get(scheme.name)) else {})
    found = []
    for prefix, stage in stages.items():
        columns = {name: np.concatenate([record.pop(prefix + name) for record in records])[places] for name in COLUMNS}
        found.append(Outcome(scheme.name, stage, fitted=hasattr(scheme.module(), "prepare"), **columns))
    return found


def _partitions(
    topology: Topology, failures: tuple[Failure, ...], demand: Floats
) -> tuple[tuple[tuple[int, ...], ...], Floats]:
    """The findings' `cut_off` and `parted_share`."""
    before = connected(topology, failures[0])

    @cache
    def parting(links: tuple[int, ...], routers: tuple[int, ...]) -> tuple[tuple[int, ...], float]:
        after, failure = connected(topology, Outage(links)), replace(NO_FAILURE, routers=routers)
        working = at_work(len(demand), failure)
        return cut_off(before, after, failure), working @ (demand * (before & ~after)) @ working / demand.sum()

    isolated, parted = zip(*(parting(failure.links, failure.routers) for failure in failures), strict=True)
    return isolated, np.array(parted)
