"""CSV that a spreadsheet opens as data, never as a formula."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from reweave.dataplane.atomic import write_file

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table as CSV. Text is quoted, and gets a leading apostrophe if it starts like a formula; numbers stay numbers.

    >>> print(csv_text(["router", "load"], [["=1+1", -2.5]]), end="")
    router,load
    "'=1+1",-2.5
    """
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(_inert, header))
    # Unquoted, `a;=1+1` would become two cells, one a formula, wherever the semicolon is the separator.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def write_csv(path: str | Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Replace `path` with a table, in UTF-8."""
    write_file(path, csv_text(header, rows))


def _inert(cell: object) -> object:
    if isinstance(cell, str) and (cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r"))):
        return f"'{cell}"
    return cell
