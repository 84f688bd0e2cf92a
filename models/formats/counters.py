"""What the links' counters read: rates, bare numbers or shares of capacity, as bit/s for each direction."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from reweave.models.formats.link_attributes import Attributes, warn_unusable
from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import Written
from reweave.models.parsing.rates import format_unit, option_rate, parse_amount, parse_rate
from reweave.models.parsing.text import Document, quote_some

_Floats = NDArray[np.float64]
_RATE, _BARE, _SHARE, _BARE_SHARE = range(4)
_FULL = 1.05
"""A counter may pass its port's speed a little, by rounding and by the timing of polls."""


def find_loads(
    attributes: Attributes, routers: Sequence[str], capacity_unit_bps: float | None, options: ReadOptions
) -> _Floats | None:
    """The bit/s on each arc, summed over its circuits: NaN unless each has a counter, and None if no arc is known.

    `capacity_unit_bps` is the unit of the file's bare capacities, if it has such.
    """
    document, spans = attributes.document, attributes.spans
    given_bps = option_rate("--traffic-unit", options.traffic_unit)
    forth, back = (_readings(attributes, meaning, given_bps) for meaning in ("load", "reverse load"))
    if not forth and not back:
        return None
    unknown = math.nan, _RATE
    readings = np.array(
        [
            (forth.get(own) or back.get(opposite) or unknown)
            for span in spans
            for own, opposite in ((span.along, span.against), (span.against, span.along))
        ]
    ).reshape(-1, 2, 2)
    values, kinds = readings[..., 0], readings[..., 1]
    capacity_bps = np.array([span.capacity_bps for span in spans])
    if (bare := kinds == _BARE).any():
        values[bare] *= _bare_unit(document, (values / capacity_bps)[bare].max(), capacity_unit_bps)
    if (bare := kinds == _BARE_SHARE).any():
        values[bare] *= _bare_share(document, values[bare].max())
    loads_bps = values * np.where(kinds >= _SHARE, capacity_bps, [span.shares for span in spans])

    ends = np.array([span.ends for span in spans])
    starts = np.flatnonzero(np.diff(ends, axis=0, prepend=-1).any(axis=1))
    totals_bps = np.add.reduceat(loads_bps, starts)
    partial = np.isnan(totals_bps) & np.logical_or.reduceat(~np.isnan(loads_bps), starts)
    doubts = {
        "the load is unknown where only some of a link's circuits have a counter": ends[starts[partial.any(axis=1)]],
        "loads exceed the capacity, so that one of them may be in another unit": ends[
            (loads_bps > _FULL * capacity_bps).any(axis=1)
        ],
    }
    for doubt, links in doubts.items():
        if len(links):
            document.warn(f"{doubt}: {quote_some(f'{routers[one]} - {routers[other]}' for one, other in links)}")
    return None if np.isnan(totals_bps).all() else totals_bps.ravel()


def _readings(attributes: Attributes, meaning: str, given_bps: float | None) -> dict[int | None, tuple[float, int]]:
    """Each usable counter's number and kind, by the place of its entry in the list."""
    found: dict[int | None, tuple[float, int]] = {}
    unusable = []
    cells = list(attributes.written(meaning))
    mark = attributes.mark(cells)
    for number, place, written in cells:
        try:
            found[number] = _reading(written, mark, given_bps)
        except ValueError as error:
            unusable.append((place, f"the {meaning} {error}"))
    warn_unusable(attributes.document, unusable)
    return found


def _reading(written: Written, mark: str | None, given_bps: float | None) -> tuple[float, int]:
    value, suffix = parse_amount(written.value, mark)
    if (suffix or written.unit) == "%":
        return value / 100, _SHARE
    if suffix:
        rate = parse_rate(written.value, mark or ".")
        return rate.value * (rate.unit_bps or 1), _RATE
    if written.unit == "share" and value:
        return value, _BARE_SHARE
    unit_bps = given_bps or written.unit_bps
    return (value * (unit_bps or 1), _RATE) if unit_bps or not value else (value, _BARE)


def _bare_unit(document: Document, fullest: float, capacity_unit_bps: float | None) -> float:
    """That of the capacities. If they each have their own, the largest that overfills no circuit."""
    unit_bps = capacity_unit_bps or next((unit for unit in (1e9, 1e6, 1e3) if fullest * unit <= _FULL), 1.0)
    (document.assume if capacity_unit_bps else document.warn)(
        f"loads state no unit and are taken as {format_unit(unit_bps)} (--traffic-unit sets it; a share needs its %)"
    )
    return unit_bps


def _bare_share(document: Document, highest: float) -> float:
    if highest > _FULL:
        document.assume("utilisations are taken as percentages")
        return 0.01
    document.warn("utilisations are taken as fractions of 1, since none is more; a percentage needs its % sign")
    return 1.0
