"""The findings of a what-if, as its page holds them. Figures are rounded here, so that they read as in the text."""

import base64
import re
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reweave.emulation.web.layout import layouts
from reweave.models.graph.latency import length_unit
from reweave.models.parsing.quantities import format_share
from reweave.models.parsing.rates import format_rate
from reweave.models.values.paths import Floats, Integers
from reweave.models.whatif.findings import ROUNDING, Findings, Outcome, exceeds
from reweave.models.whatif.verdict import Sentence, additions

WORST_PAIRS = 100
"""How many pairs of failures the page keeps by each measure."""
MOST_POINTS = 336
"""Of a line in the plot. Where there are more matrices, a point is the highest of several."""


def kept_rows(findings: Findings, verdict: Sequence[Sentence]) -> list[int]:
    """Every single failure; and the pairs that the verdict names, are worst for a link, or are among the worst."""
    is_pair = np.array([bool(failure.parts) for failure in findings.failures])
    kept = {*np.flatnonzero(~is_pair).tolist(), *(each.row for each in verdict if each.row is not None)}
    if is_pair.sum() <= 2 * WORST_PAIRS:
        return list(range(len(is_pair)))
    measures = [findings.parted_share]
    for outcome in findings.outcomes:
        kept.update(_worst_rows(outcome).tolist())
        measures += [outcome.mlu, outcome.avoidable_lost_share * outcome.drops]
    for measure in (each * is_pair for each in measures):
        kept.update(row for row in np.argsort(-measure, kind="stable")[:WORST_PAIRS].tolist() if measure[row])
    return sorted(kept)


def page_data(findings: Findings, verdict: Sequence[Sentence], rows: list[int]) -> dict[str, Any]:
    """What `page/findings.js` reads. A failure is known there by its place in `rows`."""
    topology, count = findings.topology, len(findings.traffic.matrices)
    step = -(-count // MOST_POINTS)
    words = " ".join(f"{each.lead} {each.detail}" for each in verdict)
    return {
        "routers": topology.routers,
        "handles": topology.handles,
        "retired": topology.retired,
        "sites": topology.sites,
        "no_transit": topology.no_transit,
        "named": [n for n, name in enumerate(topology.routers) if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", words)],
        "links": topology.links.tolist(),
        "capacities": list(map(format_rate, topology.capacity_bps)),
        "circuits": [
            {"link": each.link, "name": each.name, "bundle": each.bundle, "min_links": each.min_links}
            | {"capacity": " / ".join(dict.fromkeys(map(format_rate, each.capacity_bps)))}
            for each in topology.circuits
        ],
        "layouts": {name: places.round(5).tolist() for name, places in layouts(topology).items()},
        "limit": findings.limit,
        "limit_text": format_share(findings.limit),
        "latency_unit": length_unit(topology),
        "times": [findings.time(place) or f"matrix {findings.number(place)}" for place in range(count)],
        "timed": count + sum(findings.traffic.skipped) > 1,
        "step": step,
        "trained": min(count, max(0, findings.training - findings.number(0))),
        "all_pairs": sum(bool(failure.parts) for failure in findings.failures),
        "failures": [_failure(findings, row) for row in rows],
        "outcomes": [_outcome(outcome, rows, step, findings.limit) for outcome in findings.outcomes],
        "upgrades": _upgrades(findings, step),
    }


def _failure(findings: Findings, row: int) -> dict[str, Any]:
    failure, need = findings.failures[row], findings.needs[row]
    shortfall = {"bound": f"{need.bound or 0:,.1%}", "matrix": need.matrix, "arcs": need.cut.arcs if need.cut else ()}
    return {
        "title": str(failure),
        "kind": failure.kind,
        "links": failure.links,
        "circuits": failure.circuits,
        "routers": failure.routers,
        "cut_off": findings.cut_off[row],
        "parted": format_share(findings.parted_share[row]),
        "shortfall": shortfall if need.capacity else None,
    }


def _outcome(outcome: Outcome, rows: list[int], step: int, limit: float) -> dict[str, Any]:
    def shares(values: Floats) -> list[str]:
        return [format_share(value) if value > ROUNDING else "0%" for value in values[rows].tolist()]

    return {
        "scheme": outcome.scheme,
        "staged": bool(outcome.stage),
        "label": outcome.label,
        "fitted": outcome.fitted,
        "order": np.argsort(-outcome.mlu[rows], kind="stable").tolist(),
        "mlu": _loads(outcome.mlu[rows], limit).tolist(),
        "matrix": outcome.worst_matrix[rows].tolist(),
        "busiest": [outcome.busiest[row] for row in rows],
        "lost": shares(outcome.lost_share),
        "avoidable": shares(outcome.avoidable_lost_share),
        "added_latency": [f"{value:z,.2f}" for value in outcome.added_latency[rows]],
        "worst_rows": np.searchsorted(rows, _worst_rows(outcome)).tolist(),
        "envelope": _loads(_points(outcome.timeline.max(axis=0), step), limit).tolist(),
        "loads": _packed(_loads(outcome.utilisation[rows], limit)),
        "peak_at": _packed(outcome.peak_at[rows]),
        "timeline": _packed(_loads(_points(outcome.timeline[rows], step), limit)),
    }


def _upgrades(findings: Findings, step: int) -> dict[str, Any] | None:
    if not (findings.upgrades and findings.upgrades.circuits):
        return None
    proof = findings.upgrades.proof.judged

    def worst(outcome: Outcome | None, link: int) -> int | None:
        return int(_loads(outcome.utilisation[:, 2 * link : 2 * link + 2], findings.limit).max()) if outcome else None

    return {
        "scheme": findings.schemes[0],
        "envelope": proof and _loads(_points(proof.timeline.max(axis=0), step), findings.limit).tolist(),
        "additions": [
            {"link": each.link, "count": count, "capacity": format_rate(each.capacity_bps[0]), "bundle": each.bundle}
            | {"before": worst(findings.judged, each.link), "after": worst(proof, each.link)}
            for each, count in additions(findings)
        ],
    }


def _worst_rows(outcome: Outcome) -> Integers:
    """For each arc, the first failure in which it is fullest."""
    return np.asarray((outcome.utilisation >= outcome.utilisation.max(axis=0) * (1 - ROUNDING)).argmax(axis=0))


def _points(timeline: Floats, step: int) -> Floats:
    return np.maximum.reduceat(timeline, np.arange(0, timeline.shape[-1], step), axis=-1)


def _loads(utilisation: Floats, limit: float) -> NDArray[np.int32]:
    """Twice the tenths of a percent that the text would print, plus 1 if over the limit, which rounding could hide."""
    percent = np.minimum(100 * utilisation, 1e8)
    tenths, near_tie = np.rint(10 * percent), abs(10 * percent % 1 - 0.5) < 1e-6
    tenths[near_tie] = [round(10 * round(each, 1)) for each in percent[near_tie].tolist()]
    return np.asarray(2 * tenths + exceeds(utilisation, limit), np.int32)


def _packed(table: NDArray[Any]) -> str:
    """The first row, and what each other adds to it: a failure leaves most as it was, and zeros take no room."""
    changes = table.astype("<i4")
    changes[1:] -= changes[0]
    return base64.b64encode(zlib.compress(changes.tobytes())).decode()
