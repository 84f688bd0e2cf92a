"""Topologies in tables: one link a row, or a square of capacities as DOTE writes it."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np

from reweave.models.errors import InputError
from reweave.models.formats.column_names import heading
from reweave.models.formats.matrices import read_square
from reweave.models.formats.netbox import cable_header, read_cable_table
from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import Link, Listing, Node, check_circuits, check_routers, link_from
from reweave.models.formats.table import Header, Row, Table, is_numeric, read_table
from reweave.models.parsing.rates import rate_in_prose
from reweave.models.parsing.text import Document, UnknownFormatError, quote

_Arcs = Counter[tuple[str, ...]]
_CURE = "add a header row such as source,target,capacity"


def read_link_table(document: Document, options: ReadOptions) -> Listing:
    """A link list, with or without a header, a square of capacities, or NetBox's list of cables."""
    table = read_table(document)
    if options.format not in ("csv", "dote") and (header := cable_header(table)):
        return read_cable_table(table, header)
    if header := table.header("links"):
        with table.unless_prose(header):
            links = list(_below_header(table, header, options))
        circuits = not options.repeated_links and _are_circuits(table, header, links)
        return Listing(links, directed=False if circuits else None, separator=table.separator)
    first = list(islice(table.data(), 4))
    if not first:
        raise UnknownFormatError(document.error(None, "no link found"))
    try:
        if _is_square(first):
            return _square(table, options)
    except InputError:
        widths = [len(row.cells) for row in first]
        overlong = sum(1 for _ in islice(table.data(), max(widths) + 4)) > max(widths) + 3
        if options.format or all(map(is_numeric, first[0].filled())) or not (overlong or max(widths) - min(widths) > 1):
            raise
        cause = f"neither a list of links nor a square of capacities; if it lists links, {_CURE}"
        raise UnknownFormatError(document.error(first[0].line, cause)) from None
    return Listing(list(_without_header(table, options)), separator=table.separator)


def _below_header(table: Table, header: Header, options: ReadOptions) -> Iterator[Link]:
    document, names, columns = table.document, header.row.cells, header.columns
    if columns.having("time") and not columns.having("capacity") and columns.having("demand", "rate", "load"):
        raise document.error(header.row.line, "these columns are those of traffic; give the file with --traffic")
    ends = [columns.only(end, document, header.row.line) or 0 for end in ("source", "target")]
    capacities = columns.having("capacity") or columns.taken.get("capacity", ())
    document.saw("links", [names[end] for end in ends], names)
    document.saw("empty", (f"column {place + 1}" for place in range(len(names))))
    for name in names if not capacities else ():
        if name[:1].isdigit() and rate_in_prose(name):
            cure = f"if its numbers count such links, give --columns capacity={name} --capacity-unit {name}"
            raise document.error(header.row.line, f"the column {quote(name)} is named after a speed; {cure}")
    unit_bps = table.unit_bps(header.row.line, names[capacities[0]]) if len(capacities) == 1 else None
    routers: set[str] = set()
    arcs: _Arcs = Counter()
    rows = 0
    for lines, block in table.blocks(header):  # Counting ends is far quicker than making links.
        routers.update(map(str.casefold, block[ends[0]] + block[ends[1]]))
        check_routers(document, lines[-1], len(routers))
        rows += len(lines)
        _count_repeats(document, lines[-1], arcs, list(zip(block[ends[0]], block[ends[1]], strict=True)), rows, options)
    others = ["" if place in ends else name for place, name in enumerate(names)]
    for count, (line, cells) in enumerate(table.body(header)):
        document.check_bounds(line, 0, count)
        for link in link_from(document, line, [cells[end] for end in ends], list(zip(others, cells, strict=True))):
            yield link if link.unit_bps or not unit_bps else link._replace(unit_bps=unit_bps)


def _count_repeats(
    document: Document, line: int, arcs: _Arcs, more: list[tuple[str, ...]], rows: int, options: ReadOptions
) -> None:
    """Add to the count of rows for each pair of ends, and refuse too many circuits before any is made."""
    if options.repeated_links != "same":
        arcs.update(more)
        # Two rows may be the directions of one circuit.
        check_circuits(document, line, max(map(arcs.__getitem__, more)), (rows - len(arcs)) // 2)


def _are_circuits(table: Table, header: Header, links: list[Link]) -> bool:
    """Whether every row is a whole link: each has a circuit id of its own, and some have no row for the way back."""
    for place in header.columns.taken.get("circuit", ())[:1]:
        name, ids = header.row.cells[place], [link.circuit for link in links if not link.returning]
        arcs = {(link.source.casefold(), link.target.casefold()) for link in links if not link.returning}
        if all(ids) and len(set(ids)) == len(ids) and 0 < sum(arc[::-1] in arcs for arc in arcs) < len(arcs):
            table.document.assume(f"rows with different {quote(name)} are different links (--repeated-links sets it)")
            return True
    return False


def _without_header(table: Table, options: ReadOptions) -> Iterator[Link]:
    document = table.document
    rows: list[Row] = []
    routers: set[str] = set()
    arcs: _Arcs = Counter()
    for row in table.data():
        document.check_bounds(row.line, 0, len(rows))
        routers.update(map(str.casefold, arc := tuple(row.filled()[:2])))
        _count_repeats(document, row.line, arcs, [arc], len(rows), options)
        check_routers(document, row.line, len(routers) - 2)  # The first row may be a header.
        rows.append(row)
    margin = min(next(place for place, cell in enumerate(row.cells) if cell) for row in rows)
    width = max(len(row.filled()) for row in rows)
    for row in rows:
        if not 2 <= len(row.filled()) <= 3 or len(row.cells) < margin + width:
            found = quote(table.separator.join(row.cells))
            cause = f"expected source, target and capacity, but found {found}; if it lists links, {_CURE}"
            raise UnknownFormatError(document.error(row.line, cause))
    top, *rest = (row.cells[margin:] for row in rows)
    name = "capacity"
    ends = {cell for cells in rest for cell in cells[:2]}
    if rest and not ends & set(top[:2]) and not any(map(is_numeric, top)):
        if width == 3 and heading(top[2]).meaning == "capacity":
            name, rows = top[2], rows[1:]
        elif width == 2 or not any(map(str.isdigit, top[2])) or all(is_numeric(cells[2]) for cells in rest):
            cause = f"{quote(', '.join(top))} is no header that is known; {_CURE}, or name the columns with --columns"
            raise UnknownFormatError(document.error(rows[0].line, cause))
    document.assume(f"the columns are taken as source, target{' and capacity' * (width == 3)}")
    for row in rows:
        cells = row.cells[margin:]
        yield from link_from(document, row.line, cells[:2], {name: cells[2]} if width == 3 else {})


def _is_square(first: list[Row]) -> bool:
    cells = [row.filled() for row in first]
    if len(first) > 1 and not first[0].cells[0] and first[1].cells[0]:
        return True  # An empty corner above the names of the rows.
    if max(map(len, cells)) > 3:
        return sum(map(is_numeric, cells[-1][1:])) >= max(len(cells[-1]) - 2, 3)
    # Three rows of three are three links, unless the diagonal is zero, which would give one no capacity.
    return len(cells) == 3 and all(len(row) == 3 and not row[place].strip("0.,") for place, row in enumerate(cells))


def _square(table: Table, options: ReadOptions) -> Listing:
    square = read_square(table, options, "capacity")
    if len(square.matrices) > 1:
        raise table.document.error(None, "more than one matrix; if this is traffic, give it with --traffic")
    matrix = square.matrices[0]
    if not square.labels and not options.format and matrix.diagonal().any():
        cause = f"no square of capacities, since its diagonal is not 0; if it lists links, {_CURE}"
        raise table.document.error(f"row {matrix.diagonal().astype(bool).argmax() + 1}", cause)
    labels = square.labels or dict.fromkeys(map(str, range(len(matrix))))
    ids = list(labels)
    table.document.check_bounds(None, 0, int(np.count_nonzero(matrix)))
    links = [
        Link(f"row {source + 1}", ids[source], ids[target], float(matrix[source, target]), square.unit_bps)
        for source, target in np.argwhere(matrix).tolist()
    ]
    return Listing(links, [Node(place, label) for label, place in labels.items()], directed=True)
