"""Traffic with a row for each time and a column for each pair, as dashboards export it."""

import re
from collections.abc import Container, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from reweave.models.formats.columns import check_columns, map_columns
from reweave.models.formats.demandlist import in_order
from reweave.models.formats.demands import Entry, check_size, gather
from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import Demands, is_blank
from reweave.models.formats.table import Row, Table, holds_units, is_numeric, is_total
from reweave.models.parsing.rates import decimal_mark, parse_unit
from reweave.models.parsing.text import quote, quote_some

_ARROW = re.compile(r"(?<![-=<])(?:-{1,2}>|=>|→|➔|⟶)")
_JOINT = re.compile(r"(?i) to |__|--|[-–_>:|/,; ]")


class _Pair(NamedTuple):
    source: str
    target: str
    unit: str


def pair_header(table: Table, routers: Container[str]) -> tuple[Row, dict[int, _Pair]] | None:
    """The row near the top that mostly names pairs, and the pair of each column. `routers` are in lower case."""
    for row in islice(table.rows(), 10):
        first = row.filled()[:8]
        # A row of a list of demands may name its pair too, but beside a rate.
        if any(is_numeric(cell) or (cell[:1].isdigit() and not _pair(cell, routers)) for cell in first):
            continue
        if any(_pair(cell, routers) for cell in first):
            pairs = {place: pair for place, cell in enumerate(row.cells) if (pair := _pair(cell, routers))}
            if len(row.filled()) > 1 and 2 * len(pairs) >= len(row.filled()) - 1:
                return row, pairs
    return None


def read_pairs(table: Table, options: ReadOptions, routers: Container[str]) -> Demands:
    """One matrix for each row."""
    document = table.document
    if not (found := pair_header(table, routers)):
        raise document.error(None, "expected a header such as time,A->B,B->A")
    top, pairs = found
    below = next((row for row in table.rows() if row.line > top.line), top)
    start = top.line
    if holds_units(below) and not below.is_comment():
        start, units = below.line, [cell.strip("[]()") for cell in below.cells] + [""] * len(top.cells)
        pairs = {at: pair if is_blank(units[at]) else pair._replace(unit=units[at]) for at, pair in pairs.items()}
    others = [place for place, name in enumerate(top.cells) if place not in pairs and name]
    check_columns(document, top.cells)
    columns = map_columns(
        tuple(name * (at not in pairs) for at, name in enumerate(top.cells)), "demands", document.columns
    )
    times = columns.having("time") or [0] * (0 not in pairs)
    if unused := [top.cells[place] for place in others if place not in times and not is_total(top.cells[place])]:
        document.warn(f"these columns name no pair of routers, and are not used: {quote_some(unused)}")
    if len({pair[:2] for pair in pairs.values()}) < len(pairs):
        document.warn("several columns name the same pair, and are added up")

    def rows() -> Iterator[Row]:
        for row in table.rows():
            if row.line > start and row.cells != top.cells and not (row.is_comment() or is_total(row.cells[0])):
                if len(row.cells) <= max([*pairs, *times]) or any(row.cells[len(top.cells) :]):
                    raise document.error(row.line, f"{len(row.cells)} cells, but the header has {len(top.cells)}")
                yield row

    moments = [" ".join(row.cells[place] for place in times) for row in rows()]
    if not moments:
        raise document.error(top.line, "there is no row below the header")
    check_size(document, len(moments), len({end for pair in pairs.values() for end in pair[:2]}))
    rank = in_order(document, list(dict.fromkeys(moments)))
    # A time may come twice, as when clocks go back; each row stays a matrix.
    order = sorted(range(len(moments)), key=lambda row: rank[moments[row]])
    matrix_of = {row: matrix for matrix, row in enumerate(order)}

    def entries() -> Iterator[Entry]:
        blanks = 0
        for number, row in enumerate(rows()):
            for place, pair in pairs.items():
                blank = is_blank(cell := row.cells[place]) or cell.lower() == "nan"
                blanks += blank
                value = 0 if blank else f"{cell} {pair.unit}" if cell[-1].isdigit() else cell
                where = f"{'row' if document.part else 'line'} {row.line}, column {quote(top.cells[place])}"
                yield Entry(where, pair.source, pair.target, value, matrix_of[number])
        if blanks:
            document.assume(f"blank cells are taken as 0 ({blanks} of {len(moments) * len(pairs)})")

    cells = ((row.line, row.cells[place]) for row in rows() for place in pairs)
    mark = decimal_mark(document, cells, table.separator, options.decimal)
    demands = gather(document, entries(), unit_bps=table.unit_bps(top.line, ""), mark=mark)
    return replace(demands, times=tuple(moments[row] for row in order) if all(map(str.strip, moments)) else ())


def _pair(name: str, routers: Container[str]) -> _Pair | None:
    """An arrow parts any two names. A hyphen or the like does so only if there is one way to get two routers."""
    if len(name) > 420 or name.casefold() in routers:
        return None
    unit = ""
    if (
        (last := re.search(r"[ _(\[]+([A-Za-z/]{3,12})[)\]]?$", name))
        and parse_unit(last[1])
        and "s" in last[1].lower()
    ):
        name, unit = name[: last.start()], last[1]
    if len(ends := [end.strip() for end in _ARROW.split(name)]) == 2 and all(ends):
        return _Pair(ends[0], ends[1], unit)
    name = name[1:-1] if name[:1] + name[-1:] == "()" else name
    ways = {(name[: at.start()].strip(" '"), name[at.end() :].strip(" '")) for at in _JOINT.finditer(name)}
    known = [way for way in ways if all(end.casefold() in routers for end in way)]
    return _Pair(*known[0], unit) if len(known) == 1 else None
