"""REPETITA and CFR-RL: a count, a line of column names, and then that many rows."""

import dataclasses
import re
from collections.abc import Iterator

from reweave.models.formats.column_names import heading
from reweave.models.formats.demands import Entry, gather
from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import Link, Listing, Node, Written, check_routers, node_from, short_name
from reweave.models.parsing.text import Document, quote

_KBIT = 1e3
_MOST_MS = 200
"""No backbone's links are all shorter than as many µs, which is 40 km."""
_Lines = Iterator[tuple[int, str]]


def read_repetita_graph(document: Document, _: ReadOptions) -> Listing:
    """A `.graph` file. Links refer to nodes by their place in the list."""
    lines = _lines(document)
    nodes = [
        node_from(document, line, number, {"label": " ".join(row[:-2]), "x": row[-2], "y": row[-1]})
        for number, (line, row) in enumerate(_section(document, lines, "NODES", "label x y"))
    ]
    rows = list(_section(document, lines, "EDGES", "label src dest weight bw delay"))
    _expect_end(document, lines)
    delays = {row[-1] for _, row in rows}
    # The format's unit is µs, but its Rocketfuel networks, which have no coordinates, count whole ms.
    unplaced = all(node.position == (0, 0) for node in nodes)
    in_ms = unplaced and len(delays) > 1 and all(re.fullmatch("[0-9]{1,3}", d) and int(d) < _MOST_MS for d in delays)
    links = []
    for line, (label, source, target, weight, capacity, delay) in rows:
        attributes = {"metric": Written(weight), "delay": Written(delay, "ms" if in_ms else "us")}
        links.append(Link(line, source, target, capacity, _KBIT, attributes=attributes, name=short_name(label)))
    doubt = "delays are taken as ms, since in REPETITA's usual µs no link would be 40 km long" if in_ms else ""
    return Listing(links, nodes, directed=True, delay_guess=doubt)


def read_repetita_demands(document: Document, _: ReadOptions) -> Listing:
    """A `.demands` file: one matrix."""
    lines = _lines(document)
    rows = _section(document, lines, "DEMANDS", "label src dest bw")
    entries = (Entry(line, row[-3], row[-2], row[-1].replace(",", ".")) for line, row in rows)
    demands = gather(document, entries, unit_bps=_KBIT)
    _expect_end(document, lines)
    return Listing([], demands=dataclasses.replace(demands, by_position=True))


def read_cfr_rl(document: Document, _: ReadOptions) -> Listing:
    """CFR-RL's topology file."""
    lines = _lines(document)
    line, counts = _counts(document, lines, r"Node_num: ?(\d{1,9}) Edge_num: ?(\d{1,9})", "Node_num: N Edge_num: M")
    check_routers(document, line, counts[0])
    unit_bps = heading(next(lines, (0, "?"))[1].split()[-1]).unit_bps or _KBIT
    rows = _rows(document, lines, line, counts[1], "index source destination weight capacity")
    links = [Link(line, row[1], row[2], row[4], unit_bps, attributes={"metric": Written(row[3])}) for line, row in rows]
    _expect_end(document, lines)
    return Listing(links, [Node(line, str(number)) for number in range(counts[0])], directed=True)


def _lines(document: Document) -> _Lines:
    return ((number, " ".join(line.split())) for number, line in document.lines() if not line.startswith("#"))


def _counts(document: Document, lines: _Lines, pattern: str, shape: str) -> tuple[int, list[int]]:
    line, text = next(lines, (document.text.count("\n") + 1, ""))
    if not (match := re.fullmatch(pattern, text, re.IGNORECASE)):
        found = quote(text) if text else "the end of the file, which is truncated"
        raise document.error(line, f"expected `{shape}`, but found {found}")
    return line, [int(count) for count in match.groups()]


def _section(document: Document, lines: _Lines, name: str, columns: str) -> Iterator[tuple[int, list[str]]]:
    line, (count,) = _counts(document, lines, rf"{name} (\d{{1,9}})", f"{name} count")
    next(lines, None)
    return _rows(document, lines, line, count, columns)


def _rows(document: Document, lines: _Lines, start: int, count: int, columns: str) -> Iterator[tuple[int, list[str]]]:
    document.check_bounds(start, 0, count)
    line, width = start, len(columns.split())
    for done in range(count):
        line, text = next(lines, (line, ""))
        if not text:
            raise document.error(line, f"the file ends after {done} of the {count} rows that line {start} announces")
        row = text.split()
        # Only a node's label can hold spaces.
        if len(row) < width or (len(row) > width and not columns.endswith("x y")):
            raise document.error(line, f"expected `{columns}`, but found {quote(text)}")
        yield line, row


def _expect_end(document: Document, lines: _Lines) -> None:
    for line, _ in lines:
        raise document.error(line, "more rows than the count above them announces")
