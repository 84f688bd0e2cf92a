"""What each demand suffers at worst, and for how much of the time it is served."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from reweave.models.evaluation.jobs import Record, failure
from reweave.models.evaluation.runner import Runner
from reweave.models.graph.latency import length_unit
from reweave.models.output.spreadsheet import write_csv
from reweave.models.schemes import Scheme
from reweave.models.schemes._likely_failures import likely_failures, link_probabilities
from reweave.models.values.paths import Floats
from reweave.models.values.topology import Topology
from reweave.models.whatif.analysis import in_pieces
from reweave.models.whatif.events import Failure, at_work, connected
from reweave.models.whatif.findings import ROUNDING, Findings
from reweave.models.whatif.igp import entrant
from reweave.models.whatif.period import Period
from reweave.models.whatif.sweep import Entrant

_FIGURES = ("latency", "lost", "overload")
_STATES_TIMES_PAIRS, _FEWEST_STATES, _MOST_STATES = 5_000_000, 100, 2000
"""Sets of failed links are tried for the availability until there are more than this allows."""


class _Case(NamedTuple):
    """A row of the findings in its worst matrix; or, with a `probability`, a state that counts for the availability."""

    failure: Failure
    row: int = 0
    matrix: int = 0
    utilisation: Floats | None = None
    probability: float = 0.0


def write_demands(
    path: Path, study: Period, schemes: Sequence[Scheme], findings: Findings, runner: Runner
) -> list[str]:
    """Write a CSV file with a row for each scheme and demand. Returns what its reader should know, a line each."""
    topology, down = findings.topology, findings.failures[0]
    states, notes = _likely_states(topology, down)
    outcomes, units = {each.scheme: each for each in findings.outcomes if not each.stage}, []
    for scheme in (scheme for scheme in schemes if scheme.name in outcomes):
        outcome = outcomes[scheme.name]
        cases = [
            _Case(each, row, int(outcome.worst_matrix[row]), outcome.utilisation[row] if outcome.mlu[row] > 1 else None)
            for row, each in enumerate(findings.failures)
        ]
        units += in_pieces(study, _worst, entrant(scheme, topology, down, findings.tuned), cases + states)
    results, rows = runner.run(units), []
    for name in outcomes:
        records = [each[name] for each in results if name in each]
        if reason := next((str(record["failure"]) for record in records if "failure" in record), None):
            notes.append(f"{path} lacks {name}, which did not finish: {reason}")
        else:
            rows.append(_rows(findings, name, records, bool(states)))
    unit = length_unit(topology)
    header = [
        "scheme",
        "source",
        "target",
        "peak_bps",
        f"latency_{unit}",
        f"worst_latency_{unit}",
        "worst_latency_failure",
    ]
    header += [
        "worst_lost_share",
        "worst_lost_failure",
        "worst_overload_share",
        "worst_overload_failure",
        "availability",
    ]
    write_csv(path, header, (row for each in rows for row in each))
    return notes


def _likely_states(topology: Topology, down: Failure) -> tuple[list[_Case], list[str]]:
    if topology.failure_probability is None:
        return [], ["no link has a failure probability, so no demand has an availability"]
    probabilities = link_probabilities(topology, 0)
    for link in {topology.circuits[circuit].link for circuit in down.circuits}:
        left = [each for number, each in enumerate(topology.circuits) if number not in down.circuits]
        probabilities[link] = link_probabilities(topology.with_circuits(left), 0)[link]
    probabilities[list(down.links)] = 0
    enough = np.clip(_STATES_TIMES_PAIRS // len(topology.routers) ** 2, _FEWEST_STATES, _MOST_STATES)
    for exponent in range(2, 41):
        if len(sets := likely_failures(probabilities, 2.0**-exponent)) > enough:
            break
    cases = []
    for links in sets:
        chance = np.where(np.isin(np.arange(len(probabilities)), links), probabilities, 1 - probabilities).prod()
        cases.append(_Case(Failure("link", "", links).besides(topology, down), probability=float(chance)))
    untried = 1 - sum(case.probability for case in cases)
    notes = [f"availabilities count the unlikeliest states as down: {untried:.1e} of the time"] * (untried > 1e-7)
    if unknown := int(np.isnan(topology.failure_probability).sum()):
        notes.append(f"links with no failure probability get the median of the others ({unknown})")
    return cases, notes


def _worst(study: Period, who: Entrant, cases: tuple[_Case, ...]) -> Record:
    """For each pair, the worst of each of `_FIGURES` with its row, and the `availability` that these cases add."""
    try:
        prepared, topology, shape = who.prepared(study), study.problem.topology, study.tests[0].shape
        record = {name: np.full(shape, -np.inf) for name in (*_FIGURES, "usual")} | {"availability": np.zeros(shape)}
        record |= {f"{name}/row": np.zeros(shape, np.int64) for name in _FIGURES}
        for case in cases:
            forwarding = prepared.answer(case.failure.outage, case.matrix)
            delivered = np.asarray(forwarding.delivered, np.float64) * connected(topology, case.failure)
            if case.probability:
                record["availability"] += case.probability * delivered
                continue
            figures = {"lost": 1 - delivered}
            if longest := getattr(forwarding, "longest", None):
                figures["latency"] = np.where(delivered > 0, longest(prepared.latency.lengths), -np.inf)
                # A link at 125% passes 80%, and along a path these shares multiply.
                over = None if case.utilisation is None else longest(np.log(np.maximum(case.utilisation, 1)))
                figures["overload"] = np.where(delivered > 0, 0 if over is None else -np.expm1(-over), -np.inf)
                if case.row == 0:
                    record["usual"] = figures["latency"]
            working = at_work(len(delivered), case.failure)
            for name, values in figures.items():
                worse = (values > record[name] + ROUNDING) & np.outer(working, working)
                record[name][worse], record[f"{name}/row"][worse] = values[worse], case.row
        return record
    except Exception as error:
        return failure(who.scheme.explain(error))


def _rows(findings: Findings, name: str, records: list[Record], with_availability: bool) -> Iterator[list[object]]:
    def known(value: float) -> float | str:
        return round(float(value), 9) if math.isfinite(value) else ""

    peaks, routers = findings.traffic.matrices.max(axis=0), findings.topology.routers
    for pair in map(tuple, np.argwhere(peaks).tolist()):
        row: list[object] = [
            name,
            *(routers[end] for end in pair),
            float(peaks[pair]),
            known(records[0]["usual"][pair]),
        ]
        for figure in _FIGURES:
            worst = max(records, key=lambda record: record[figure][pair])
            value = known(worst[figure][pair])
            row += [value, str(findings.failures[worst[f"{figure}/row"][pair]]) if value else ""]
        yield [*row, known(sum(record["availability"][pair] for record in records)) if with_availability else ""]
