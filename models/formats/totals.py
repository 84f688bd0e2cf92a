"""What each router sends into the network and receives from it, as rows of router, sent and received."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from reweave.models.formats.columns import with_columns
from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import identifier, is_blank
from reweave.models.formats.table import Header, Row, Table, is_total, read_table
from reweave.models.formats.to_traffic import identify, roster_of
from reweave.models.parsing.rates import decimal_mark, format_unit, option_rate, parse_rate
from reweave.models.parsing.text import MIB, Place, quote, quote_some, read_text
from reweave.models.values.topology import Topology

_WAYS = ("sent", "received")
_EXPECTED = (
    "expected a header such as router,sent,received, where sent is what enters the network at the router; "
    "--traffic-columns names other columns, as in router=PE,sent=In,received=Out"
)


def read_totals(path: Path, topology: Topology, options: ReadOptions) -> tuple[NDArray[np.float64], list[str]]:
    """Shape (routers, 2): the bit/s that each sends and receives, NaN where unknown. Also what was assumed."""
    document = with_columns(read_text(path, limit=32 * MIB, encoding=options.encoding), options, "totals")
    table = read_table(document)
    if not (header := table.header("totals")):
        raise document.error(None, _EXPECTED)
    router, *ways = (header.columns.only(meaning, document, header.row.line) for meaning in ("router", *_WAYS))
    if router is None or ways == [None, None]:
        raise document.error(header.row.line, _EXPECTED)
    if unused := [header.row.cells[place] for place in header.columns.left]:
        document.assume(f"these columns are not used: {quote_some(unused)}")
    rows = _by_router(table, header, router, topology)
    cells = ((row.line, row.cells[place]) for row in rows.values() for place in ways if place is not None)
    options = replace(options, decimal=decimal_mark(document, cells, table.separator, options.decimal))
    totals_bps = np.full((len(topology.routers), 2), np.nan)
    for way, place in enumerate(ways):
        if place is not None:
            totals_bps[list(rows), way] = _rates_bps(table, header, place, list(rows.values()), topology, options)
    if np.isnan(totals_bps).all():
        raise document.error(header.row.line, "no row below the header gives a rate")
    return totals_bps, list(dict.fromkeys(document.assumptions))


def _by_router(table: Table, header: Header, column: int, topology: Topology) -> dict[int, Row]:
    document, rows = table.document, []
    for row in table.body(header):
        if is_total(row.cells[column]) and row.cells[column].casefold() not in map(str.casefold, topology.routers):
            document.assume("rows of totals are skipped")
        else:
            rows.append((identifier(document, row.line, row.cells[column], "router"), row))
    labels: dict[str, Place] = {label: row.line for label, row in reversed(rows)}
    names = dict(zip(labels, identify(document, labels, topology), strict=True))
    found: dict[int, Row] = {}
    for label, row in rows:
        if (first := found.setdefault(topology.routers.index(names[label]), row)) is not row:
            cause = f"{quote(label)} is also on line {first.line}; give each router one row, with the sum of its ports"
            raise document.error(row.line, cause)
    return found


def _rates_bps(
    table: Table, header: Header, column: int, rows: list[Row], topology: Topology, options: ReadOptions
) -> list[float]:
    document, name = table.document, header.row.cells[column]
    bare_bps = (
        header.columns.headings[column].unit_bps  # Before the option, which may be meant for the links' counters.
        or option_rate("--traffic-unit", options.traffic_unit)
        or table.unit_bps(header.row.line, name)
    )
    rates = []
    for row in rows:
        cell = row.cells[column]
        try:
            is_gap = is_blank(cell) or cell.lower() in ("nan", "#n/a")
            value, unit_bps = (np.nan, None) if is_gap else parse_rate(cell, options.decimal or ".")
        except ValueError as error:
            raise document.error(row.line, f"in the column {quote(name)}, {error}") from None
        if value > 0 and not unit_bps and not bare_bps:
            bare_bps = roster_of(topology).unit_bps
            document.assume(f"totals that state no unit are taken in {format_unit(bare_bps)} (--traffic-unit sets it)")
        rates.append(value * (unit_bps or bare_bps or 1))
    return rates
