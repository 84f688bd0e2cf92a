"""The findings for programs and spreadsheets."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from reweave.models.graph.latency import length_unit
from reweave.models.output.spreadsheet import write_csv
from reweave.models.whatif.events import Failure, arc_name
from reweave.models.whatif.findings import ROUNDING, Findings, Outcome
from reweave.models.whatif.verdict import additions, caveats, check, sentences

Json = dict[str, Any]


def as_json(findings: Findings) -> Json:
    """The object that `--json` prints."""
    topology = findings.topology
    schemes: Json = {}
    for name in findings.schemes:
        missing: Json = {"status": "unfinished", "failures": [], "links": [], "growth": None}
        schemes[name] = missing | {"reason": findings.unfinished[name]} if name in findings.unfinished else {}
    for outcome in findings.outcomes:
        figures = _figures(findings, outcome)
        schemes[outcome.scheme] |= {outcome.stage.key: figures} if outcome.stage else {"status": "done"} | figures
    return {
        "network": topology.name,
        "passed": findings.passed,
        "checked": ["errors", "partition by a change"] + ["limit", "loss"] * (findings.max_mlu is not None),
        "verdict": [f"{each.lead} {each.detail}".rstrip() for each in sentences(findings) + check(findings)],
        "caveats": caveats(findings),
        "max_mlu": findings.max_mlu,
        "matrices": {
            "first": findings.number(0),
            "judged": len(findings.traffic.matrices),
            "total": len(findings.traffic.matrices) + sum(findings.traffic.skipped),
            "training": findings.training,
        },
        "stranded_share": findings.stranded_share,
        "cut_off_by_change": [topology.routers[router] for router in findings.parted_by_change],
        "demand_bps": float(findings.demand.sum()),
        "latency_unit": length_unit(topology),
        "schemes": schemes,
        "single_points_of_failure": [
            _named(findings.failures[row])
            | {
                "cut_off": [topology.routers[router] for router in findings.cut_off[row]],
                "parted_share": float(findings.parted_share[row]),
            }
            for row in findings.single_points
        ],
        "capacity_needed": [_shortfall(findings, row) for row, need in enumerate(findings.needs) if need.capacity],
        "undecided": [
            _named(findings.failures[row]) for row, need in enumerate(findings.needs) if need.capacity is None
        ],
    } | _upgrades(findings)


def write_table(path: Path, findings: Findings) -> None:
    """Write a CSV file with a row for each scheme, stage and failure, and a column for each arc."""
    topology = findings.topology
    header = ["scheme", "stage", "kind", "name", "mlu", "busiest", "lost_share", "avoidable_lost_share"]
    header += [f"added_latency_{length_unit(topology)}", "routers_cut_off", "needs_capacity", "bound", "too_small"]
    header += ["matrix", "time"]
    # The comma has each of these quoted, so that no separator in a router's name can start a cell.
    header += [f"utilisation, {arc_name(topology, arc)}" for arc in range(len(topology.arcs))]
    write_csv(path, header, _rows(findings))


def _rows(findings: Findings) -> Iterator[list[object]]:
    topology = findings.topology
    for outcome in findings.outcomes:
        for row, (failure, need) in enumerate(zip(findings.failures, findings.needs, strict=True)):
            figures = outcome.lost_share[row], outcome.avoidable_lost_share[row], outcome.added_latency[row]
            yield [
                outcome.scheme,
                outcome.stage.key if outcome.stage else "",
                failure.kind,
                failure.name,
                float(outcome.mlu[row]),
                arc_name(topology, outcome.busiest[row]),
                *map(float, figures),
                len(findings.cut_off[row]),
                {True: "yes", False: "no", None: "unknown"}[need.capacity],
                "" if need.bound is None else need.bound,
                "; ".join(arc_name(topology, arc) for arc in need.cut.arcs) if need.cut else "",
                findings.number(outcome.worst_matrix[row]),
                findings.time(outcome.worst_matrix[row]) or "",
                *outcome.utilisation[row].round(6).tolist(),
            ]


def _figures(findings: Findings, outcome: Outcome) -> Json:
    states = [
        _named(findings.failures[row])
        | _when(findings, outcome.worst_matrix[row])
        | {
            "mlu": float(outcome.mlu[row]),
            "busiest": _ends(findings, outcome.busiest[row]),
            "lost_share": float(outcome.lost_share[row]),
            "avoidable_lost_share": float(outcome.avoidable_lost_share[row]),
            "added_latency": float(outcome.added_latency[row]),
            "bound": findings.needs[row].bound,
        }
        for row in range(len(findings.failures))
    ]
    worst = outcome.utilisation.max(axis=0)
    rows = (outcome.utilisation >= worst * (1 - ROUNDING)).argmax(axis=0).tolist()
    links = [
        _ends(findings, arc)
        | {
            "capacity_bps": float(findings.topology.capacity_bps[arc]),
            "utilisation": float(outcome.utilisation[0, arc]),
            "worst_utilisation": float(worst[arc]),
            "worst_failure": findings.failures[row].name if row else None,
            "worst_failure_kind": findings.failures[row].kind if row else None,
        }
        | _when(findings, outcome.peak_at[row, arc])
        for arc, row in enumerate(rows)
    ]
    return {
        "growth": outcome.growth,
        "unseen_mlu": findings.unseen_mlu(outcome),
        "intact": states[0],
        "failures": states[1:],
        "links": links,
    }


def _upgrades(findings: Findings) -> Json:
    if not findings.upgrades:
        return {"upgrades": []}
    proof = findings.upgrades.proof
    listed = [
        _ends(findings, 2 * circuit.link)
        | {
            "count": count,
            "capacity_bps": circuit.capacity_bps[0],
            "metric": None if math.isnan(circuit.metric[0]) else circuit.metric[0],
            "srlgs": list(circuit.srlgs),
            "bundle": circuit.bundle or None,
        }
        for circuit, count in additions(findings)
    ]
    mlu = float(proof.judged.mlu.max()) if proof.judged else None
    return {"upgrades": listed, "upgraded": {"passed": proof.passed, "mlu": mlu}}


def _shortfall(findings: Findings, row: int) -> Json:
    need = findings.needs[row]
    cut = need.cut and {
        "links": [_ends(findings, arc) for arc in need.cut.arcs],
        "demand_bps": need.cut.demand_bps,
        "capacity_bps": need.cut.capacity_bps,
    }
    return _named(findings.failures[row]) | _when(findings, need.matrix) | {"bound": need.bound, "cut": cut}


def _named(failure: Failure) -> Json:
    parts = {"parts": list(map(_named, failure.parts))} if failure.parts else {}
    return {"kind": failure.kind, "name": failure.name} | parts


def _when(findings: Findings, place: int) -> Json:
    return {"matrix": findings.number(place), "time": findings.time(place)}


def _ends(findings: Findings, arc: int) -> Json:
    source, target = (findings.topology.routers[end] for end in findings.topology.arcs[arc])
    return {"source": source, "target": target}
