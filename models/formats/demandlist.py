"""Traffic as rows of time, source, target and rate."""

import math
import re
import shlex
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from itertools import islice, product

import numpy as np

from reweave.models.formats.column_names import heading
from reweave.models.formats.columns import map_columns
from reweave.models.formats.demands import BLOCK_ROWS, Block, gather_blocks
from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import Demands, unit_from
from reweave.models.formats.table import Header, Row, Table, is_time
from reweave.models.parsing.rates import decimal_mark, format_unit
from reweave.models.parsing.text import Document, Place, quote, quote_some

_COLUMNS = ["time", "source", "target", "rate"]
_DATES = ("%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d", "%Y-%m-%d", "%d-%m-%Y", "%d/%m/%y", "%m/%d/%y", "%d %b %Y")
_CLOCKS = ("%H:%M", "%H:%M:%S", "%I:%M %p", "%I:%M:%S %p", "")
_AMOUNT = re.compile(r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:[kmgt]i?b|[kmgt]?(?:bits?|bytes?)|octets)[\W_]*$")
"""The end of a name that counts bits or bytes, with no time to divide them by."""
_CLASS = re.compile(
    r"(?i)class|priority|service|customer|application|protocol|(?<![a-z])(?:[cqt]os|dscp|queue|vpn|vrf|type)(?![a-z])"
)
"""The name of a column that parts a pair's traffic at one time."""
_SAMPLE_ROWS = 200_000
_SERIAL_OF_1970 = 25569
"""Spreadsheets count days from the end of 1899."""


def read_rows(table: Table, options: ReadOptions) -> Demands:
    """One matrix for each distinct time, or a single one if there is no time column."""
    header = table.header("demands") or _assumed_header(table)
    with table.unless_prose(header):
        return _below_header(table, header, options)


def _below_header(table: Table, header: Header, options: ReadOptions) -> Demands:
    document = table.document
    source, target, unit = (
        header.columns.only(each, document, header.row.line) for each in ("source", "target", "unit")
    )
    rate = _rate_column(table, header)
    times = _time_columns(table, header, {source, target, rate, unit})
    used = {source, target, rate, unit, *times}
    if unused := [name for place, name in enumerate(header.row.cells) if name and place not in used]:
        document.assume(f"these columns are not used: {quote_some(unused)}")

    def blocks() -> Iterator[Block]:
        for lines, columns in table.blocks(header):
            values, moments = columns[rate], columns[times[0]] if times else [""] * len(lines)
            if times[1:]:
                moments = list(map(" ".join, zip(*(columns[place] for place in times), strict=True)))
            if unit is not None:
                for written in dict.fromkeys(columns[unit]):
                    unit_from(document, lines[columns[unit].index(written)], written)
                values = [value and f"{value} {written}" for value, written in zip(values, columns[unit], strict=True)]
            yield Block(lines, columns[header.ends[0]], columns[header.ends[1]], values, moments)

    @cache
    def mark() -> str:
        cells = (cell for lines, columns in table.blocks(header) for cell in zip(lines, columns[rate], strict=True))
        return decimal_mark(document, cells, table.separator, options.decimal)

    named: dict[int, str] = {}

    def order(places: dict[str, Place]) -> list[int]:
        if not places:
            raise document.error(header.row.line, "there is no row below the header")
        for place in (place for time, place in places.items() if times and not time.strip()):
            raise document.error(place, "the time is missing")
        rank = in_order(document, list(dict.fromkeys(map(str.strip, places))))
        named.update({matrix: time for time, matrix in reversed(rank.items())})
        return [rank[time.strip()] for time in places]

    unit_bps = _unit_bps(table, header, rate, options) if unit is None else None
    demands = gather_blocks(document, blocks(), unit_bps, mark, order)
    count = len(demands.matrices)
    usual, pairs = np.count_nonzero(demands.matrices) / count, np.count_nonzero(demands.matrices.any(axis=0))
    if count > 2 and usual <= pairs / 2:
        document.warn(
            f"a time has demand for only {usual:.3g} of the {pairs} pairs, on average; "
            "rows make one matrix only if their times are equal, so round those of one interval"
        )
    return replace(demands, times=tuple(named[matrix] for matrix in range(count)) if times else ())


def _rate_column(table: Table, header: Header) -> int:
    names, error = header.row.cells, table.document.error
    top = list(islice(table.body(header), 20))
    found = header.columns.having("demand", "rate") or header.columns.having("capacity")
    if not found:
        raise error(header.row.line, "no column holds the demand; call it 'rate', or give --traffic-columns rate=NAME")
    # Beside another column, a "demand" of D1 or a "flow" is a name, and a "volume" is no rate.
    found = [place for place in found if not any(row.cells[place][:1].isalpha() for row in top[:1])] or found
    found = [place for place in found if not re.match(r"(?i)flow$|volume", names[place])] or found
    if not set(found) & set(header.columns.having("rate")):
        found = [place for place in found if names[place].lower() == "demand"] or found
    if len(found) > 1:
        raise error(header.row.line, header.columns.doubt("rate", found))
    values = [row.cells[found[0]] for row in top]
    counting = len(top) > 1 and values in ([str(start + row) for row in range(len(top))] for start in (0, 1))
    if counting and not found[0] and len(names) > 3 and "rate" not in dict(table.document.columns):
        cause = f"the column {quote(names[0])} counts the rows; --traffic-columns rate=NAME names that of the demand"
        raise error(header.row.line, cause)
    return found[0]


def _time_columns(table: Table, header: Header, used: set[int | None]) -> list[int]:
    """Those that are named so; and if pairs repeat within a matrix, a column of any name that holds times."""
    document, names, times = table.document, header.row.cells, header.columns.having("time")
    spare = [place for place, name in enumerate(names) if name and place not in {*used, *times}]

    def repeat(*apart: int) -> bool:
        seen: set[tuple[str, ...]] = set()
        count = 0
        for lines, columns in islice(table.blocks(header), _SAMPLE_ROWS // BLOCK_ROWS):
            seen.update(zip(*(columns[place] for place in (*header.ends, *times, *apart)), strict=True))
            if len(seen) < (count := count + len(lines)):
                return True
        return False

    if not spare or not repeat():
        return times
    first = next(table.body(header))
    clocks = [place for place in spare if is_time(first.cells[place])]
    if "time" in dict(document.columns):
        if unused := [names[place] for place in spare if place in clocks or heading(names[place]).meaning == "time"]:
            document.warn(f"rows of one pair are added up, though they have times of their own in {quote_some(unused)}")
        return times
    for place in clocks[:1]:
        document.assume(f"pairs repeat, so the column {quote(names[place])} is the time (--traffic-columns sets it)")
        times.append(place)
        spare.remove(place)
    classes = [place for place in spare if _CLASS.search(names[place])]
    if classes and repeat():
        document.assume(f"classes are summed: a pair's rows differ in {quote_some(names[place] for place in classes)}")
    if (others := [names[place] for place in spare if place not in classes]) and repeat(*classes):
        # The option replaces the columns of time, so the advice must name those that there are.
        known = [f"time={names[place]}" for place in times]
        document.warn(
            f"rows of one pair are added up, though {quote_some(others)} may tell matrices apart (--traffic-columns "
            f"{shlex.quote(','.join([*known, 'time=NAME']))} says so, and {shlex.quote(','.join(known) or 'time=')} "
            "that none does)"
        )
    return times


def _unit_bps(table: Table, header: Header, rate: int, options: ReadOptions) -> float | None:
    name, unit_bps = header.row.cells[rate], header.columns.headings[rate].unit_bps
    if not _AMOUNT.search(name):
        return unit_bps or table.unit_bps(header.row.line, name)
    if options.traffic_unit:
        return None
    cure = "a volume is no rate, and needs its period, as in --traffic-unit GB/h"
    if unit_bps and not re.search(r"(?i)volume|amount|usage|used|total", name):
        table.document.warn(f"{quote(name)} is taken as {format_unit(unit_bps)}, though it names no time; {cure}")
        return unit_bps
    table.document.warn(f"{quote(name)} names no unit of rate that is known, such as Mbit/s; {cure}")
    return None


def _assumed_header(table: Table) -> Header:
    first = next(table.data(), Row(1, []))
    if len(first.cells) not in (3, 4):
        raise table.document.error(first.line, f"expected a header row such as {','.join(_COLUMNS)}")
    names = _COLUMNS[-len(first.cells) :]
    named = not any(map(str.isdigit, first.cells[-1]))
    if named and heading(first.cells[-1]).meaning not in ("demand", "rate", "capacity"):
        cause = f"{quote(', '.join(first.cells))} is no header that is known; call the columns {','.join(names)}"
        cause += ", or name them with --traffic-columns"
        raise table.document.error(first.line, cause)
    table.document.assume(f"the columns are taken as {', '.join(names)}")
    names = [*names[:-1], first.cells[-1]] if named else names
    columns = map_columns(tuple(names), "demands")
    return Header(Row(first.line if named else first.line - 1, names), columns)


def in_order(document: Document, times: list[str]) -> dict[str, int]:
    """Each time's matrix: by time where every way to read the times agrees, and else in the order of the file."""
    orders = []
    for moments in _readings(times):
        rank = {moment: place for place, moment in enumerate(sorted(set(moments)))}
        orders.append([rank[moment] for moment in moments])
    if orders and all(order == orders[0] for order in orders):
        return dict(zip(times, orders[0], strict=True))
    if len(times) > 1:
        document.assume(f"times such as {quote(times[0])} have no certain order, so the file's order is kept")
    return {time: place for place, time in enumerate(times)}


def _readings(times: list[str]) -> Iterator[list[float]]:
    def stamp(moment: datetime) -> float:
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()

    def iso_or_serial(time: str) -> float:
        if re.fullmatch(r"[0-9]{5}([.,][0-9]+)?", time):
            return round((float(time.replace(",", ".")) - _SERIAL_OF_1970) * 86400)
        return stamp(datetime.fromisoformat(time))

    with suppress(ValueError):
        numbers = [float(time.replace(",", ".")) for time in times]
        if all(map(math.isfinite, numbers)):
            yield numbers
            return
    with suppress(ValueError):
        yield [iso_or_serial(time) for time in times]
        return
    # A time of day without a date may have passed midnight, so that only the file's order can be trusted.
    for date, clock in product(_DATES, _CLOCKS):
        with suppress(ValueError):
            yield [stamp(datetime.strptime(time, f"{date} {clock}".strip())) for time in times]
