"""The findings in a few sentences and one small table, for the terminal and the page alike."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from reweave.models.graph.latency import length_unit
from reweave.models.parsing.quantities import format_share
from reweave.models.parsing.rates import format_rate
from reweave.models.whatif.events import NO_FAILURE, arc_name, connected
from reweave.models.whatif.findings import Findings, Outcome, exceeds

Tone = Literal["good", "fair", "bad"]

_MOST_NAMED = 4
_KINDS = {"link": "link", "router": "router", "srlg": "shared-risk group"}


class Sentence(NamedTuple):
    """One finding."""

    tone: Tone
    lead: str
    detail: str = ""
    row: int | None = None
    """The failure that it names."""
    scheme: str | None = None


def scope(findings: Findings) -> str:
    """What was tried."""
    kinds = _kinds(findings, range(1, len(findings.failures)))
    return f"{kinds} fail in turn, under {format_rate(float(findings.demand.sum()))} of demand"


def sentences(findings: Findings) -> list[Sentence]:
    """Each scheme's worst case, then what no scheme can mend."""
    found = [_of_scheme(findings, outcome) for outcome in findings.outcomes if not outcome.stage]
    found += [Sentence("bad", f"{name} did not finish:", reason) for name, reason in findings.unfinished.items()]
    if stranded := float(findings.demand[~connected(findings.topology, NO_FAILURE)].sum()):
        share = format_share(stranded / findings.demand.sum())
        found.insert(0, Sentence("bad", "The network is in parts:", f"{share} of the demand has no path at all."))
    return found + (_of_capacity(findings) if findings.outcomes else []) + [_of_single_points(findings)]


def check(findings: Findings) -> list[Sentence]:
    """Whether the first scheme keeps to the limit, if one was set."""
    if findings.max_mlu is None:
        return []
    demanded = f"every link within {format_share(findings.max_mlu)} and deliver all demand that has a path."
    if findings.passed:
        return [Sentence("good", "Passed:", f"{findings.schemes[0]} does keep {demanded}")]
    if findings.crashed or not findings.judged:
        return [Sentence("bad", "Failed:", "the check did not finish.")]
    return [Sentence("bad", "Failed:", f"{findings.schemes[0]} does not always keep {demanded}")]


def summary(findings: Findings) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of a table that sets the schemes side by side."""
    unit = length_unit(findings.topology)
    header = ["scheme", "MLU, intact", "MLU, worst", f"failures over {format_share(findings.limit)}"]
    header += ["avoidable loss, worst", f"added {'latency' if unit == 'ms' else unit}, worst", "growth factor"]
    rows = [
        [
            outcome.label,
            _percent(outcome.mlu[0]),
            _percent(outcome.mlu.max()),
            f"{exceeds(outcome.mlu[1:], findings.limit).sum():,}",
            format_share(outcome.avoidable_lost_share.max()) if outcome.drops.any() else "0%",
            f"{outcome.added_latency.max():,.2f}{' ms' * (unit == 'ms')}",
            _factor(outcome.growth) if outcome.growth else "-",
        ]
        for outcome in findings.outcomes
    ]
    return header, rows


def _of_scheme(findings: Findings, outcome: Outcome) -> Sentence:
    row, subject, overloads = int(outcome.mlu.argmax()), outcome.scheme, _overloads(findings, outcome)
    busiest = f"{arc_name(findings.topology, int(outcome.utilisation[row].argmax()))} is at"
    detail = f"At worst, {_when(findings, row)}, {busiest} {_percent(outcome.mlu[row])}."
    if (growth := outcome.growth) and not exceeds(outcome.mlu[row], 1):
        detail += f" Demand can grow by a factor of {_factor(max(1, growth))} before a link is full."
    elif growth:
        detail += f" It would all fit at {_factor(growth)} times the demand."
    if outcome.drops.any():
        detail += f" It {_drops(findings, outcome)}."
    flawed = outcome.drops.any()
    for other in findings.outcomes:
        if other.scheme == outcome.scheme and other.stage:
            if contrasts := _contrasts(findings, outcome, other):
                detail += f" {other.stage.words.capitalize()}, {'; '.join(contrasts)}."
            if _overloads(findings, other) != overloads:
                subject += f", {other.stage.opposite}"
            flawed |= exceeds(other.mlu, findings.limit).any()
    tone: Tone = "bad" if exceeds(outcome.mlu, findings.limit).any() else "fair" if flawed else "good"
    return Sentence(tone, f"With {subject}, {overloads}.", detail, row, outcome.scheme)


def _contrasts(findings: Findings, outcome: Outcome, other: Outcome) -> list[str]:
    """What differs in a scheme's other stage. An MLU that is lower while traffic is dropped is not to its credit."""
    worst, overloads, found = _percent(other.mlu.max()), _overloads(findings, other), []
    if not (other.drops.any() and other.mlu.max() < outcome.mlu.max()):
        found += [overloads] * (overloads != _overloads(findings, outcome))
        found += [f"the worst is {worst}"] * (worst != _percent(outcome.mlu.max()))
    return found + [f"it {_drops(findings, other)}"] * bool(other.drops.any())


def _overloads(findings: Findings, outcome: Outcome) -> str:
    over = exceeds(outcome.mlu, findings.limit)
    does = "overload{} a link" if findings.limit == 1 else f"put{{}} a link over {format_share(findings.limit)}"
    if over[0]:
        return f"the demand {does.format('s')} even with no failure"
    if count := int(over.sum()):
        return f"{count:,} of {len(over) - 1:,} failures {does.format('s' * (count == 1))}"
    return f"no failure {does.format('s')}"


def _drops(findings: Findings, outcome: Outcome) -> str:
    worst = int(outcome.avoidable_lost_share.argmax())
    lost = format_share(outcome.avoidable_lost_share[worst])
    return f"drops up to {lost} of the demand that still has a path, {_when(findings, worst)}"


def _of_capacity(findings: Findings) -> list[Sentence]:
    needs, found = findings.needs, []
    if rows := [row for row, need in enumerate(needs) if need.capacity]:
        row = max(rows, key=lambda row: needs[row].bound or 0)
        where = "even with no failure" if rows[0] == 0 else f"after {_counted(len(rows), 'failure')}"
        detail = f"At worst, {_when(findings, row)}, some link must be at {_percent(needs[row].bound or 0)} or more"
        if cut := needs[row].cut:
            links = _listed([arc_name(findings.topology, arc) for arc in cut.arcs])
            have = f"{'has' if len(cut.arcs) == 1 else 'have'} {format_rate(cut.capacity_bps)}"
            detail += f": {format_rate(cut.demand_bps)} must cross {links}, which {have}"
        found.append(Sentence("bad", f"Capacity is needed: no routing could help {where}.", f"{detail}.", row))
    if count := sum(need.capacity is None for need in needs):
        lead = f"For {_counted(count, 'more case' if rows else 'case')}, it is open whether some routing would do."
        found.append(Sentence("fair", lead, "--bound settles that, and takes longer."))
    elif not rows and any(exceeds(each.mlu, findings.limit).any() for each in findings.outcomes if not each.stage):
        found.append(Sentence("good", "No capacity is needed:", "after each failure, some routing would do."))
    return found


def _of_single_points(findings: Findings) -> Sentence:
    if not (rows := findings.single_points):
        return Sentence("good", "There is no single point of failure.")
    names = _listed([findings.topology.routers[router] for router in findings.cut_off[rows[0]]])
    share = format_share(findings.parted_share[rows[0]])
    detail = f"The worst is {findings.failures[rows[0]]}, which cuts off {names}, and with that {share} of the demand."
    return Sentence("fair", f"Single points of failure: {_kinds(findings, rows)}.", detail, rows[0])


def _when(findings: Findings, row: int) -> str:
    return f"when {findings.failures[row]} fails" if row else "with no failure"


def _kinds(findings: Findings, rows: Sequence[int]) -> str:
    counts = Counter[str](findings.failures[row].kind for row in rows)
    return _listed([_counted(counts[kind], noun) for kind, noun in _KINDS.items() if counts[kind]])


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _listed(names: list[str]) -> str:
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1:,} more"]
    separator = "; " if any("," in name for name in names) else ", "
    return " and ".join(filter(None, [separator.join(names[:-1]), names[-1]]))


def _percent(utilisation: float | np.floating) -> str:
    return f"{utilisation:,.1%}" if utilisation >= 0.001 else format_share(float(utilisation))


def _factor(growth: float) -> str:
    """Rounded down, so that the factor as it is printed is safe."""
    digits = max(2, 1 - math.floor(math.log10(growth)))
    return f"{math.floor(growth * 10**digits + 1e-6) / 10**digits:,.{digits}f}"
