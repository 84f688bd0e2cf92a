"""Each entry's capacity: its unit, its members, and what it gets if it states none."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from reweave.models.formats.labels import check_labels, label_speeds
from reweave.models.formats.link_status import counts
from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import Link, is_blank
from reweave.models.parsing import rates
from reweave.models.parsing.rates import Rate, format_rate, format_unit
from reweave.models.parsing.text import Document, quote

DEFAULT_CAPACITY_BPS = 10e9
_FULL_GAUGE = 2**32 - 1


class Capacity(NamedTuple):
    """What one entry of the file carries."""

    bps: float
    """Of all its members together."""
    members: int = 1
    assumed: bool = False


class Capacities(NamedTuple):
    """Those of a file."""

    entries: list[Capacity]
    unit_bps: float | None
    """The unit of its bare numbers, if it has such in one unit."""


def find_capacities(document: Document, links: Sequence[Link], separator: str, options: ReadOptions) -> Capacities:
    """From what each entry states, else from its label, else by default."""
    mark = rates.decimal_mark(document, ((link.place, link.capacity) for link in links), separator, options.decimal)
    given_unit_bps = rates.option_rate("--capacity-unit", options.capacity_unit)
    written: list[Rate | None] = []
    units: set[float] = set()
    overruled_bps = 0.0
    labelled = label_speeds(document, links)
    for number, link in enumerate(links):
        if is_blank(link.capacity):
            written.append(Rate(labelled[number], 1.0) if number in labelled else None)
            continue
        try:
            rate = rates.parse_rate(link.capacity, mark)
        except ValueError as error:
            raise document.error(link.place, f"the capacity {error}") from None
        if rate.value < 1e-12:
            raise document.error(link.place, "the capacity is 0; remove the link, or leave its capacity out")
        if rate.value == _FULL_GAUGE:  # RFC 2863.
            cause = f"the capacity {_FULL_GAUGE} is SNMP's way to say that a link is faster than ifSpeed can hold"
            raise document.error(link.place, f"{cause}; give a column ifHighSpeed, or write the real speed")
        if not rate.unit_bps and (stated_bps := given_unit_bps or link.unit_bps):
            rate = Rate(rate.value, stated_bps)
            units.add(stated_bps)
            if link.unit_bps and link.unit_bps != stated_bps:
                overruled_bps = link.unit_bps
        written.append(rate)
    if overruled_bps:
        document.assume(f"--capacity-unit overrules the file's own unit, {format_unit(overruled_bps)}")

    unit_bps = units.pop() if len(units) == 1 else None
    if any(rate and not rate.unit_bps for rate in written):
        unit_bps = _likely_unit([rate for rate in written if rate])
        document.assume(f"capacities state no unit and are taken as {format_unit(unit_bps)} (--capacity-unit sets it)")
    listed = [rate.value * (rate.unit_bps or unit_bps or 1) if rate else None for rate in written]
    check_labels(document, [link for link, bps in zip(links, listed, strict=True) if bps], list(filter(None, listed)))
    multiples = counts(document, links)
    listed = [bps and bps * count for bps, count in zip(listed, multiples, strict=True)]
    stated = [bps for bps in listed if bps]
    default_bps = rates.option_rate("--default-capacity", options.default_capacity)
    fill_bps = default_bps or (statistics.median_low(stated) if stated else DEFAULT_CAPACITY_BPS)
    if len(stated) < len(listed) and not default_bps:
        from_few = 0 < 2 * len(stated) < len(listed)
        unused = next((link.unused_rate for link in links if link.unused_rate), "")
        hint = f", though {quote(unused)} holds rates, which --columns capacity=NAME takes" if unused else ""
        loaded = any("load" in link.attributes for link in links)
        (document.warn if from_few or unused or loaded else document.assume)(
            f"links without a capacity get {format_rate(fill_bps)}{', the median of the others' if stated else ''} "
            f"({len(listed) - len(stated)} of {len(listed)}; --default-capacity sets it){hint}"
        )
    entries = []
    for number, sharing in enumerate(counts(document, links, "members")):
        link, bps = links[number], listed[number]
        text = link.remark if number in labelled else str(link.capacity)
        members = max(multiples[number] * rates.members_of(text), sharing)
        entries.append(Capacity(bps or fill_bps, members, not bps and not default_bps))
    return Capacities(entries, unit_bps)


def _likely_unit(written: Sequence[Rate]) -> float:
    """The unit that brings the bare numbers nearest to the file's other capacities, or else to a backbone's."""
    bare = statistics.median(rate.value for rate in written if not rate.unit_bps)
    others = [rate.value * rate.unit_bps for rate in written if rate.unit_bps]
    if others:
        usual_bps = statistics.median(others)
        return min((1.0, 1e3, 1e6, 1e9), key=lambda unit_bps: abs(math.log(bare * unit_bps / usual_bps)))
    return 1e9 if bare < 1e3 else 1e6 if bare < 1e6 else 1.0
