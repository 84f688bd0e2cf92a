"""The findings in a few sentences and one small table, for the terminal and the page alike."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from reweave.models.evaluation.study import link_name
from reweave.models.graph.latency import length_unit
from reweave.models.parsing.quantities import format_share
from reweave.models.parsing.rates import format_rate
from reweave.models.values.circuits import Circuit
from reweave.models.whatif.events import arc_name
from reweave.models.whatif.findings import Findings, Outcome, exceeds
from reweave.models.whatif.igp import ON_IGP, TUNED

Tone = Literal["good", "fair", "bad"]

_MOST_NAMED = 4
_KINDS = {"link": "link", "circuit": "circuit", "router": "router", "site": "site", "srlg": "shared-risk group"}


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
    failures, matrices = findings.failures, len(findings.traffic.matrices)
    tried = f"{_kinds(findings, range(1, len(failures))) or 'nothing is left to'} fail in turn"
    if pairs := sum(bool(failure.parts) for failure in failures):
        tried += f", and {_counted(pairs, 'pair')} of them"
    demand = f"{format_rate(float(findings.demand.sum()))} of demand"
    tried += f", in each of {matrices:,} matrices of up to {demand}" if matrices > 1 else f", under {demand}"
    return tried + f", with {failures[0].name}" * any(failures[0].outage)


def caveats(findings: Findings) -> list[str]:
    """What the verdict rests on, and was invented, assumed or left out."""
    topology, traffic, found = findings.topology, findings.traffic, []
    if _invented(findings):
        counters = "from this file's link counters" if topology.load_bps is not None else "from link counters"
        found.append(f"the demand is invented: --traffic gives your own, which `reweave estimate` makes {counters}")
    if skipped := sum(traffic.skipped):
        found.append(f"only {len(traffic.matrices):,} of {len(traffic.matrices) + skipped:,} matrices were judged")
    if (roster := topology.roster) and (roster.assumed_capacities or not roster.has_capacities):
        which = _counted(roster.assumed_capacities, "link") if roster.has_capacities else "every link"
        found.append(f"the capacity of {which} is assumed")
    if roster and (stripped := len(set(roster.names).difference(topology.routers))):
        found.append(f"{_counted(stripped, 'router')} outside the core, with their demand, were left out")
    if routers := findings.failures[0].routers:
        found.append(f"the demand to and from {_listed([topology.routers[each] for each in routers])} was left out")
    if topology.no_transit and findings.schemes[0] not in (*ON_IGP, *TUNED):
        names = _listed([topology.routers[router] for router in topology.no_transit])
        found.append(f"{findings.schemes[0]} may send transit through {names}, which an IGP would not")
    if findings.warnings:
        first = re.sub("[Ww]arning: ", "", findings.warnings[0], count=1)
        found.append(f"the files gave {_counted(len(findings.warnings), 'warning')}: {first}")
    return found


def sentences(findings: Findings) -> list[Sentence]:
    """What they rest on, each scheme's worst case, and then what no scheme can mend."""
    found = _of_partition(findings)
    if rests_on := caveats(findings):
        found.append(Sentence("fair", "Take this with care:", f"{'; '.join(rests_on)}."))
    found += [_of_scheme(findings, outcome) for outcome in findings.outcomes if not outcome.stage]
    found += [Sentence("bad", f"{name} did not finish:", reason) for name, reason in findings.unfinished.items()]
    found += _of_capacity(findings) if findings.outcomes else []
    return [*found, _of_single_points(findings), *_of_pairs(findings), *_of_upgrades(findings)]


def check(findings: Findings) -> list[Sentence]:
    """Whether the first scheme keeps to the limit, if one was set, and what that does not cover."""
    if findings.parted_by_change:
        return [Sentence("bad", "Failed:", "the change parts the network.")]
    if findings.max_mlu is None:
        return []
    if findings.crashed or not (judged := findings.judged):
        return [Sentence("bad", "Failed:", "the check did not finish.")]
    if findings.stranded_share:
        return [Sentence("bad", "Failed:", "some demand has no path even with no failure.")]
    demanded = f"every link within {format_share(findings.max_mlu)} and deliver all demand that has a path"
    buts = [caveat.partition(":")[0] for caveat in caveats(findings)]
    if not findings.passed:
        given = f" But {'; '.join(buts)}." * bool(buts)
        return [Sentence("bad", "Failed:", f"{judged.scheme} does not always keep {demanded}.{given}")]
    if parting := int(np.count_nonzero(findings.parted_share)):
        buts.append(f"after {_counted(parting, 'failure')}, some demand between working routers has no path")
    for other in findings.outcomes:
        if other.scheme == judged.scheme and other.stage:
            if exceeds(other.mlu.max(), findings.limit):
                buts.append(f"{other.stage.words}, a link reaches {_percent(other.mlu.max())}")
            elif other.drops.any():
                buts.append(f"{other.stage.words}, it drops some")
    detail = f"{judged.scheme} does keep {demanded}." + f" But {'; '.join(buts)}." * bool(buts)
    return [Sentence("fair" if buts else "good", "Passed:", detail)]


def additions(findings: Findings) -> list[tuple[Circuit, int]]:
    """The upgrades: of each kind on each link, one of the circuits and their number."""
    alike: dict[str, list[Circuit]] = {}
    for circuit in findings.upgrades.circuits if findings.upgrades else ():
        alike.setdefault(repr(replace(circuit, name="")), []).append(circuit)
    return [(circuits[0], len(circuits)) for circuits in alike.values()]


def purchases(findings: Findings) -> list[str]:
    """The `additions`, a line each."""
    return [
        f"{count} x {format_rate(circuit.capacity_bps[0])} on {link_name(findings.topology, circuit.link)}"
        + ", in its bundle" * bool(circuit.bundle)
        + f", in risk group {_listed(list(circuit.srlgs))}" * bool(circuit.srlgs)
        for circuit, count in additions(findings)
    ]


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
    when, busiest = _when(findings, row, outcome.worst_matrix[row]), arc_name(findings.topology, outcome.busiest[row])
    detail = f"At worst, {when}, {busiest} is at {_percent(outcome.mlu[row])}."
    if outcome.fitted and findings.training:
        detail += f" {_of_fitting(findings, outcome)}."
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
            flawed |= (exceeds(other.mlu, findings.limit) | other.drops).any()
    tone: Tone = "bad" if exceeds(outcome.mlu, findings.limit).any() else "fair" if flawed else "good"
    return Sentence(tone, f"With {subject}, {overloads}.", detail, row, outcome.scheme)


def _of_fitting(findings: Findings, outcome: Outcome) -> str:
    first, count = findings.number(0), len(findings.traffic.matrices)
    if (unseen := findings.unseen_mlu(outcome)) is None:
        return f"It is fitted to {'these very matrices' if count > 1 else 'this very matrix'}"
    fitted = f"It is fitted to the first {f'{findings.training:,} matrices' if findings.training > 1 else 'matrix'}"
    if first >= findings.training:
        return f"{fitted}, none of which is judged here"
    return f"{fitted}; in the other {first + count - findings.training:,}, the worst is {_percent(unseen)}"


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
    needed = "capacity would be needed for the invented demand" if _invented(findings) else "capacity is needed"
    if rows := [row for row, need in enumerate(needs) if need.capacity]:
        row = max(rows, key=lambda row: needs[row].bound or 0)
        where = "even with no failure" if rows[0] == 0 else f"after {_counted(len(rows), 'failure')}"
        when = _when(findings, row, needs[row].matrix)
        detail = f"At worst, {when}, some link must be at {_percent(needs[row].bound or 0)} or more"
        if cut := needs[row].cut:
            links = _listed([arc_name(findings.topology, arc) for arc in cut.arcs])
            have = f"{'has' if len(cut.arcs) == 1 else 'have'} {format_rate(cut.capacity_bps)}"
            detail += f": {format_rate(cut.demand_bps)} must cross {links}, which {have}"
        found.append(Sentence("bad", f"{needed.capitalize()}: no routing could help {where}.", f"{detail}.", row))
    if count := sum(need.capacity is None for need in needs):
        lead = f"For {_counted(count, 'more case' if rows else 'case')}, it is open whether some routing would do."
        found.append(Sentence("fair", lead, "--bound settles that, and takes longer."))
    elif not rows and any(exceeds(each.mlu, findings.limit).any() for each in findings.outcomes if not each.stage):
        found.append(Sentence("good", f"No {needed}:", "after each failure, some routing would do."))
    return found


def _of_single_points(findings: Findings) -> Sentence:
    if not (rows := findings.single_points):
        failures = findings.failures
        if rows := [row for row, cut in enumerate(findings.cut_off) if cut and failures[row].kind == "link"]:
            detail = f"{_counted(len(rows), 'link')} would part the network if all its circuits failed at once."
            return Sentence("good", "There is no single point of failure.", detail, rows[0])
        return Sentence("good", "There is no single point of failure.")
    detail = _cutting_off(findings, rows[0])
    return Sentence("fair", f"Single points of failure: {_kinds(findings, rows)}.", detail, rows[0])


def _of_pairs(findings: Findings) -> list[Sentence]:
    """Only those of which neither part cuts off a router by itself."""
    failures, rows = findings.failures, range(len(findings.failures))
    parting = {failures[row] for row in rows if findings.cut_off[row] and not failures[row].parts}
    found = [
        row for row in rows if findings.cut_off[row] and failures[row].parts and not parting & {*failures[row].parts}
    ]
    if not found:
        return []
    row = max(found, key=lambda row: (findings.parted_share[row], len(findings.cut_off[row])))
    lead = f"Pairs that part the network only together: {len(found):,}."
    return [Sentence("fair", lead, _cutting_off(findings, row), row)]


def _cutting_off(findings: Findings, row: int) -> str:
    names = _listed([findings.topology.routers[router] for router in findings.cut_off[row]])
    share = format_share(findings.parted_share[row])
    return f"The worst is {findings.failures[row]}, which cuts off {names}, and with that {share} of the demand."


def _of_partition(findings: Findings) -> list[Sentence]:
    if not (findings.stranded_share or findings.parted_by_change):
        return []
    names = [findings.topology.routers[router] for router in findings.parted_by_change]
    detail = f"the change cuts off {_listed(names)}, and " if names else ""
    detail += f"{format_share(findings.stranded_share)} of the demand has no path at all."
    return [Sentence("bad", "The network is in parts:", detail)]


def _of_upgrades(findings: Findings) -> list[Sentence]:
    if not findings.upgrades:
        return []
    circuits, proof = findings.upgrades.circuits, findings.upgrades.proof
    if not circuits:
        return [Sentence("good" if proof.passed else "bad", f"No upgrade {'is needed' if proof.passed else 'helps'}.")]
    total = format_rate(sum(circuit.capacity_bps[0] for circuit in circuits))
    worst = f", and the worst link is at {_percent(proof.judged.mlu.max())}" if proof.judged else ""
    again = f"Run again with them, {findings.schemes[0]} {'passes' if proof.passed else 'still fails'}{worst}"
    lead = f"Upgrades: add {_counted(len(circuits), 'circuit')}, {total} in all."
    return [Sentence("fair" if proof.passed else "bad", lead, f"{again}.")]


def _invented(findings: Findings) -> bool:
    return findings.traffic.origin == "gravity"


def _when(findings: Findings, row: int, place: int | None = None) -> str:
    failure = findings.failures[row]
    words = f"when {failure} fail{'s' * (not failure.parts)}" if row else "with no failure"
    if place is None or len(findings.traffic.matrices) + sum(findings.traffic.skipped) == 1:
        return words
    time = findings.time(place)
    return f"{words} at time {time}" if time else f"{words} in matrix {findings.number(place)}"


def _kinds(findings: Findings, rows: Sequence[int]) -> str:
    counts = Counter[str](findings.failures[row].kind for row in rows)
    return _listed([_counted(counts[kind], noun) for kind, noun in _KINDS.items() if counts[kind]], len(_KINDS))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _listed(names: list[str], most: int = _MOST_NAMED) -> str:
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} more"]
    separator = "; " if any("," in name for name in names) else ", "
    return " and ".join(filter(None, [separator.join(names[:-1]), *names[-1:]]))


def _percent(utilisation: float | np.floating) -> str:
    return f"{utilisation:,.1%}" if utilisation >= 0.001 else format_share(float(utilisation))


def _factor(growth: float) -> str:
    """Rounded down, so that the factor as it is printed is safe."""
    digits = max(2, 1 - math.floor(math.log10(growth)))
    return f"{math.floor(growth * 10**digits + 1e-6) / 10**digits:,.{digits}f}"
