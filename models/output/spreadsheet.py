"""CSV that a spreadsheet opens as data, never as a formula."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Literal

from reweave.dataplane.atomic import replacing

_FORMULA = re.compile(r'(?:\A|(?<=[;\t\r\n]))(?=(?:[^\S\t\r\n]|")*+[-=+@＝＋－＠])|\A(?=[\t\r])')
"""Where a formula may start. A spreadsheet that expects semicolons or tabs parts a cell at those, quoted or not."""


def csv_lines(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    """A table as CSV. Text is quoted, with an apostrophe wherever a formula could start; numbers stay numbers.

    >>> print(*csv_lines(["router", "load"], [["=1+1;@A1", -2.5]]), sep="", end="")
    router,load
    "'=1+1;'@A1",-2.5
    """
    yield _line(header, csv.QUOTE_MINIMAL)
    for row in rows:
        yield _line(row, csv.QUOTE_NONNUMERIC)


def write_csv(path: str | Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Replace `path` with a table, in UTF-8. It is written row by row, so it may be too large to hold."""
    with replacing(path) as file:
        file.writelines(line.encode() for line in csv_lines(header, rows))


def _line(cells: Sequence[object], quoting: Literal[0, 2]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n", quoting=quoting).writerow(map(_inert, cells))
    return line.getvalue()


def _inert(cell: object) -> object:
    return _FORMULA.sub("'", cell) if isinstance(cell, str) else cell
