"""Matrices as text: one a line, or one as a square table."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from reweave.models.formats.column_names import heading
from reweave.models.formats.demands import Entry, check_size, gather, plain_numbers
from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import Demands, identifier
from reweave.models.formats.table import Row, Table, is_numeric, is_total
from reweave.models.parsing.rates import decimal_mark, parse_rate
from reweave.models.parsing.text import Document, Place, UnknownFormatError, quote

ABILENE_COLUMNS = 5
"""Raw Abilene files follow each measured value with four estimates."""
ABILENE_UNIT_BPS = 100 * 8 / 300
_NO_VALUE = ("", "-", "–", "—")
_NO_DIAGONAL = (*_NO_VALUE, "x", "n/a")


def read_lines(table: Table, options: ReadOptions, size: int, *, abilene: bool = False) -> Demands:
    """One matrix of `size` routers on each line, row after row."""
    document, stride = table.document, ABILENE_COLUMNS if abilene else 1
    mark = _mark(table, options, numeric_rows(table))
    matrices = bytearray()
    for count, row in enumerate(numeric_rows(table), 1):
        cells = row.filled()
        if len(cells) != stride * size**2:
            side = math.isqrt(len(cells))
            hint = f", which suits {side} routers" if side**2 == len(cells) > 1 else ""
            cause = f"{len(cells)} numbers{hint}, but a matrix for the {size} routers needs {stride * size**2}"
            raise document.error(row.line, cause + ("; the line may be cut short" if count > 1 else ""))
        if count == 1 and size > 2 and cells == [str(column) for column in range(len(cells))]:
            document.assume(f"line {row.line} counts from 0, and is taken as the numbers of the columns")
            continue
        check_size(document, count, size)
        matrices += _numbers(table, row.line, cells, mark, "demand")[::stride].tobytes()
    if not matrices:
        raise UnknownFormatError(document.error(None, "no matrix found"))
    if not document.text.endswith("\n"):
        document.assume("the last line has no line end; its last number is taken to be whole")
    if abilene:
        document.assume("read as raw Abilene data: the first of every five numbers, in 100 bytes per 5 minutes")
    unit_bps = ABILENE_UNIT_BPS if abilene else None
    return Demands(document, np.frombuffer(matrices).reshape(-1, size, size), unit_bps=unit_bps)


def read_square(table: Table, options: ReadOptions, noun: str = "demand") -> Demands:
    """A row for each source and a column for each target, with names above and beside them or without."""
    top = list(islice(numeric_rows(table), 2))
    if not top:
        raise table.document.error(None, "no matrix found")
    if has_names(top):
        return _named_square(table, options, top[0], noun)
    mark = _mark(table, options, numeric_rows(table))
    size = len(top[0].filled())
    check_size(table.document, 1, size)
    rows: list[NDArray[np.float64]] = []
    for row in numeric_rows(table):
        if len(row.filled()) != size or len(rows) == size:
            found = f"row {size + 1}" if len(rows) == size else f"{len(row.filled())} numbers"
            hint = "; if this is a list, add a header row such as source,target,rate" * (size in (3, 4))
            raise table.document.error(row.line, f"{found}, but the first row makes this a square of {size}{hint}")
        rows.append(_numbers(table, row.line, row.filled(), mark, noun))
    if len(rows) < size:
        cause = f"{len(rows)} rows of {size} numbers are not a square; the file is cut short, or lacks a header row"
        raise table.document.error(table.document.text.rstrip().count("\n") + 1, cause)
    return Demands(table.document, np.array([rows]), unit_bps=table.unit_bps(top[0].line, ""))


def has_names(top: list[Row]) -> bool:
    """Whether the first of a table's first two rows names its columns."""
    if len(top) < 2:
        return False
    names, below = top[0].filled(), top[1].filled()
    if all(map(is_numeric, names[1:])) and (len(set(names)) < len(names) or names[0].lower() in _NO_DIAGONAL):
        return False  # Numbers that repeat, or follow an empty diagonal, are values.
    return not is_numeric(names[0]) or (len(below) == len(names) + 1 and not top[0].cells[0])


def numeric_rows(table: Table) -> Iterator[Row]:
    """The rows below any title: words that are too few or too many to name the columns."""
    rows = table.data()
    top = list(islice(rows, 4))
    while table.separator == " " and len(top) > 1:
        words, below = top[0].cells, top[1].cells
        could_name = len(words) == len(below) or (len(words) == len(below) - 1 and not is_numeric(below[0]))
        if could_name or is_numeric(words[0]) or 2 * sum(map(is_numeric, words)) > len(words):
            break
        table.document.assume(f"line {top.pop(0).line} is taken as a title")
    return chain(top, rows)


def _named_square(table: Table, options: ReadOptions, top: Row, noun: str) -> Demands:
    document = table.document

    def rows() -> Iterator[Row]:
        below = islice(numeric_rows(table), 1, None)
        return (row for row in below if not is_total(row.filled()[0]))

    first = next(rows(), top)
    margin = next(place for place, cell in enumerate(first.cells) if cell)
    names = top.cells[margin:]
    while names and not names[-1]:
        names.pop()
    count = sum(1 for _ in rows())
    if count < sum(1 for _ in numeric_rows(table)) - 1 or is_total(top.filled()[-1]):
        document.assume("rows and columns of totals are skipped")
    if len(first.filled()) == len(names) + 1 and names[0]:
        names = ["", *names]  # R writes no corner cell.
    totals = len(names) > 1 and is_total(names[-1])
    del names[len(names) - totals :]
    beside = not (len(names) == count and names[0] and is_numeric(first.cells[margin]))
    targets = [identifier(document, top.line, name, "column's name") for name in names[beside:]]
    if len(set(targets)) < len(targets):
        raise document.error(top.line, f"two columns are called {quote(Counter(targets).most_common(1)[0][0])}")
    if count != len(targets):
        cause = f"{count} rows under {len(targets)} named columns are no square, and {quote(', '.join(top.filled()))}"
        option = "--traffic-columns" if noun == "demand" else "--columns"
        raise UnknownFormatError(
            document.error(top.line, f"{cause} is no header that is known; {option} names columns")
        )
    check_size(document, 1, count)
    start = margin + beside
    corner = names[0] if beside else ""
    transposed = _rows_are_targets(document, corner)
    numbered = all(map(is_numeric, targets))
    known: dict[str, Place] = dict.fromkeys(targets, top.line)

    def entries() -> Iterator[Entry]:
        seen: set[str] = set()
        blanks = 0
        for target, row in zip(targets, rows(), strict=True):
            source = (
                identifier(document, row.line, "".join(row.cells[margin:start]), "row's name") if beside else target
            )
            if source in seen:
                raise document.error(row.line, f"a second row is called {quote(source)}")
            if numbered and source not in known:
                cause = f"no column is called {quote(source)}; if line {top.line} holds values, its first is no number"
                raise document.error(row.line, cause)
            seen.add(source)
            if len(row.cells) < start + count or any(row.cells[start + count + totals :]):
                raise document.error(row.line, f"{len(row.cells) - start} values under {count} named columns")
            for column, cell in zip(targets, row.cells[start:], strict=False):
                if cell.lower() not in (_NO_DIAGONAL if column == source else _NO_VALUE):
                    ends = (column, source) if transposed else (source, column)
                    yield Entry(f"line {row.line}, column {quote(column)}", *ends, cell)
                else:
                    blanks += column != source
        if blanks and noun == "demand":
            document.assume(f"blank cells off the diagonal are taken as 0 ({blanks} of {count * (count - 1)})")

    mark = _mark(table, options, (Row(row.line, row.cells[start:]) for row in rows()))
    return gather(document, entries(), unit_bps=table.unit_bps(top.line, corner), mark=mark, known=known)


def _rows_are_targets(document: Document, corner: str) -> bool:
    """Whether the corner cell says so, as "to\\from" does. "To" alone could stand for the rows or for the columns."""
    meanings = [heading(part).meaning for part in re.split(r"[\\/|(\[]", corner[:200])]
    if meanings[0] != "target":
        return False
    transposed = meanings[1:2] == ["source"]
    sides = "column" if transposed else "row"
    document.assume(f"the corner reads {quote(corner)}; each {sides} is taken as a source")
    return transposed


def _mark(table: Table, options: ReadOptions, rows: Iterator[Row]) -> str:
    if "," not in table.document.text and table.separator != ";":
        rows = iter(())
    cells = ((row.line, cell) for row in rows for cell in row.cells)
    return decimal_mark(table.document, cells, table.separator, options.decimal)


def _numbers(table: Table, line: int, cells: list[str], mark: str, noun: str) -> NDArray[np.float64]:
    if (values := plain_numbers(cells, lambda: mark)) is not None:
        return values
    values = np.empty(len(cells))
    for place, cell in enumerate(cells):
        try:
            values[place], unit_bps = parse_rate(cell, mark)
            if unit_bps:
                raise ValueError(f"{quote(cell)} has a unit, which only a table with names can hold")
        except ValueError as error:
            raise table.document.error(f"line {line}, number {place + 1}", f"the {noun} {error}") from None
    return values
