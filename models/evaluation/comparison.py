"""Cut a comparison of schemes into units, and put their results together again."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np

from reweave.models.evaluation.jobs import Record, SchemeWork, Survey, Work
from reweave.models.evaluation.metrics import Series
from reweave.models.evaluation.runner import Records, Runner, Unit
from reweave.models.evaluation.study import Study, Sweep
from reweave.models.schemes import Scheme
from reweave.models.solvers.bound import routing_bound
from reweave.models.values.paths import Floats

BOUND = "the bound"
PIECE = 15_000_000
"""Trials times tunnels in one piece of a sweep that needs no preparation: enough to be worth a process."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """Which scheme runs which sweeps of a study. Sweeps of one name must begin with the same trials."""

    label: str
    study: Study
    sweeps: Mapping[Scheme, Sequence[Sweep]]
    bounded: Sweep | None = None
    """The trials for which to compute the any-routing bound."""
    surveys: Sequence[Survey] = ()


@dataclass(frozen=True)
class SchemeResult:
    """What one scheme achieved. Times are CPU seconds."""

    sweeps: dict[str, Series]
    precomputation_s: float
    peak_bytes: int
    router_state: dict[str, int]


@dataclass(frozen=True)
class Results:
    """The outcome of a comparison."""

    schemes: dict[str, SchemeResult] = field(default_factory=dict)
    surveys: dict[str, Record] = field(default_factory=dict)
    failures: dict[str, Record] = field(default_factory=dict)
    bounds: dict[str, Floats] = field(default_factory=dict)
    """By the name of the sweep."""
    cpu_s: float = 0.0


def compare(comparisons: Sequence[Comparison], runner: Runner) -> list[Results]:
    """Run several comparisons as one batch, so that no core waits for the end of one."""
    units = [[Unit(c.label, c.study, work) for work in _works(c)] for c in comparisons]
    records = iter(runner.run([unit for own in units for unit in own]))
    return [_assembled(c, [next(records) for _ in own]) for c, own in zip(comparisons, units, strict=True)]


def _works(comparison: Comparison) -> list[Work]:
    families: dict[object, list[tuple[Scheme, tuple[Sweep, ...]]]] = {}
    pieces: list[Work] = []
    for scheme, sweeps in comparison.sweeps.items():
        if prepare := getattr(scheme.module(), "prepare", None):
            families.setdefault(prepare, []).append((scheme, tuple(sweeps)))
            continue
        trials = sum(len(sweep.trials) for sweep in sweeps)
        for piece in (piece for sweep in sweeps for piece in _pieces(comparison.study, sweep)):
            pieces.append(SchemeWork(((scheme, (piece,)),), len(piece.trials) / trials))
    if bounded := comparison.bounded:
        for piece in _pieces(comparison.study, bounded):
            pieces.append(Survey(BOUND, _bounds, (piece,), len(piece.trials) / len(bounded.trials)))
    return [*(SchemeWork(tuple(family)) for family in families.values()), *comparison.surveys, *pieces]


def _pieces(study: Study, sweep: Sweep) -> list[Sweep]:
    count = math.ceil(len(sweep.trials) * max(1000, len(study.problem.tunnels)) / PIECE)
    size = math.ceil(len(sweep.trials) / count)
    return [replace(sweep, trials=sweep.trials[start : start + size]) for start in range(0, len(sweep.trials), size)]


def _bounds(study: Study, sweep: Sweep) -> Record:
    topology, found = study.problem.topology, []
    for trial in sweep.trials:
        left = replace(topology, capacity_bps=topology.capacity_left(trial.failed_circuits))
        found.append(routing_bound(left, study.matrix(trial.matrix, sweep.noise), trial.failed_links))
    return {"mlu": np.array(found)}


def _assembled(comparison: Comparison, units: list[Records]) -> Results:
    parts: dict[str, list[Record]] = {scheme.name: [] for scheme in comparison.sweeps}
    for records in units:
        for name, record in records.items():
            parts.setdefault(name, []).append(record)
    failures = {name: record for name, records in parts.items() for record in records if "failure" in record}
    whole = {name: records for name, records in parts.items() if name not in failures}
    bounded, cpu_s = comparison.bounded, 0.0
    for records in units:  # The schemes of one unit share their preparation.
        finished = [record for record in records.values() if "failure" not in record]
        cpu_s += sum(r["used_s"] - r.get("precomputation_s", 0) * (place > 0) for place, r in enumerate(finished))
    return Results(
        {s.name: _result(whole[s.name], sweeps) for s, sweeps in comparison.sweeps.items() if s.name in whole},
        {survey.name: whole[survey.name][0] for survey in comparison.surveys if survey.name in whole},
        failures,
        {bounded.name: np.concatenate([r["mlu"] for r in whole[BOUND]])} if bounded and BOUND in whole else {},
        float(cpu_s),
    )


def _result(records: list[Record], sweeps: Sequence[Sweep]) -> SchemeResult:
    def series(prefix: str) -> Series:
        own = [record for record in records if f"{prefix}/mlu" in record]
        return Series.joined([Series(**{f.name: r[f"{prefix}/{f.name}"] for f in fields(Series)}) for r in own])

    return SchemeResult(
        {sweep.name: series(f"sweep/{sweep.name}") for sweep in sweeps},
        float(records[0]["precomputation_s"]),
        max(int(record["peak_bytes"]) for record in records),
        {name: int(records[0][f"state/{name}"]) for name in ("paths", "bytes")},
    )
