"""Reads a workbook from standard input, and prints its sheets as JSON, or a cause as a JSON string.

The arguments are the decimal mark, if the user names one, and the limits on memory, characters and cells.
"""

import csv
import datetime
import io
import json
import re
import resource
import sys
import zipfile
from collections import defaultdict
from typing import Any
from xml.parsers import expat

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

_CPU_S = 60
_NO_VALUE = "#FORMULA WITH NO STORED VALUE!"
_WITH_COMMA = re.compile(r"[0-9. ]{0,20}[0-9],([0-9]{1,2}|[0-9]{4,})( ?[A-Za-zµ/%]{1,8})?")
_NEEDS_SCAN = (b"<f>", b"<f ", b"<f/", b":f>", b":f ", b'"e"', b"'e'", b"<!")
"""Signs of a formula, an error or an entity in a sheet of xlsx."""
_Cell = tuple[int, int]


class _Scan:
    """A pass over the XML for what calamine drops: errors, bare formulas, and the merges of ods."""

    def __init__(self, book: zipfile.ZipFile, max_cells: int) -> None:
        self.max_cells = max_cells
        self.faults: dict[str, dict[_Cell, str]] = defaultdict(dict)
        self.merges: dict[str, list[tuple[_Cell, _Cell]]] = defaultdict(list)
        self.relations: dict[str, str] = {}
        self.targets: dict[str, str] = {}
        for name in _worth_scanning(book, max_cells):
            self.sheet, self.row, self.column, self.rows = name.rpartition("/")[2], 0, 0, 1
            self.cell: dict[str, str] = {}
            parser = expat.ParserCreate()
            parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
            parser.CharacterDataHandler, parser.EntityDeclHandler = self._text, self._entity
            parser.ParseFile(book.open(name))

    def faults_of(self, sheet: str) -> dict[_Cell, str]:
        return self.faults[self.targets.get(self.relations.get(sheet, ""), sheet)]

    def _entity(self, *_: object) -> None:
        raise ValueError("XML entities are not expanded")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "c":
            self.cell = attributes
        elif tag in ("f", "v"):
            self.cell |= {"open": tag, tag: ""}
        elif tag == "sheet":
            self.relations[attributes["name"]] = next(value for key, value in attributes.items() if key.endswith(":id"))
        elif tag == "Relationship" and self.sheet == "workbook.xml.rels":
            self.targets[attributes["Id"]] = attributes["Target"].rpartition("/")[2]
        elif tag == "table" and "table:name" in attributes:
            self.sheet, self.row, self.rows = attributes["table:name"], 0, 0
        elif tag == "table-row":
            self.row, self.column = self.row + self.rows, 0
            self.rows = int(attributes.get("table:number-rows-repeated", 1))
        elif tag.endswith("table-cell"):
            rows, columns = (int(attributes.get(f"table:number-{way}-spanned", 1)) for way in ("rows", "columns"))
            if rows * columns > 1:
                self.merges[self.sheet].append(
                    ((self.row, self.column), (self.row + rows - 1, self.column + columns - 1))
                )
            if attributes.get("calcext:value-type") == "error":
                self.faults[self.sheet][self.row, self.column] = "#ERROR!"
            elif "table:formula" in attributes and "office:value-type" not in attributes:
                self.faults[self.sheet][self.row, self.column] = _NO_VALUE
            self.column += int(attributes.get("table:number-columns-repeated", 1))
            if "office:value-type" in attributes and (self.row + self.rows) * self.column > self.max_cells:
                raise ValueError(f"the sheet {self.sheet!r} repeats its cells past the limit on cells")

    def _text(self, text: str) -> None:
        if self.cell.get("open") == "v":
            self.cell["v"] = (self.cell["v"] + text.strip())[:20]

    def _end(self, tag: str) -> None:
        cell = self.cell
        if cell and tag.rpartition(":")[2] == "c":
            bare = "f" in cell and not cell.get("v") and cell.get("t") not in ("str", "inlineStr")
            if (bare or cell.get("t") == "e") and (place := re.fullmatch(r"([A-Z]{1,3})(\d+)", cell.get("r", ""))):
                column = sum((ord(letter) - 64) * 26**power for power, letter in enumerate(place[1][::-1]))
                self.faults[self.sheet][int(place[2]) - 1, column - 1] = cell.get("v") or _NO_VALUE
            self.cell = {}


def _worth_scanning(book: zipfile.ZipFile, max_cells: int) -> list[str]:
    """The parts for `_Scan`, which is slow. Cells are counted on the way, so that too many are refused at once."""
    names, cells = {}, 0
    for name in filter(re.compile(r"content\.xml|xl/.*\.(xml|rels)").fullmatch, book.namelist()):
        part, last = book.open(name), b""
        while piece := part.read(2**20):
            if (cells := cells + piece.count(b"</c>") + piece.count(b"</table:table-cell>")) > max_cells:
                raise ValueError(f"it has more than the limit of {max_cells:,} cells; save the sheet as CSV")
            last = last[-8:] + piece
            if name not in names and ("/worksheets/" not in name or any(sign in last for sign in _NEEDS_SCAN)):
                names[name] = True
    return [name for name in names if "sharedStrings" not in name]


def _rows(sheet: CalamineSheet, scan: _Scan, room: int) -> list[list[Any]]:
    faults = scan.faults_of(sheet.name)
    height, width = (max(cell[axis] for cell in (sheet.end or (-1, -1), *faults)) + 1 for axis in (0, 1))
    if height * width > room:
        raise ValueError(
            f"the sheet {sheet.name!r} spans {height:,} rows and {width:,} columns, past the limit on cells"
        )
    rows: list[list[Any]] = sheet.to_python(skip_empty_area=False) if sheet.end else []
    rows += [[] for _ in range(height - len(rows))]
    for row in rows:
        row += [""] * (width - len(row))
    for (row_number, column), fault in faults.items():
        rows[row_number][column] = rows[row_number][column] or fault
    # A merged cell counts for each row that it spans, and a number for each column too.
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or scan.merges[sheet.name]:
        if top < height and left < width:
            value = rows[top][left]
            count = min(right + 1, width) - left if type(value) in (int, float) else 1
            for row in rows[top : bottom + 1]:
                row[left : left + count] = [value] * count
    return rows


def _as_csv(rows: list[list[Any]], decimal: str) -> str:
    """Numbers get the decimal mark of those that were typed as text, and never three decimals, as thousands have."""
    typed = (cell.strip() for row in rows for cell in row if isinstance(cell, str) and "," in cell)
    mark = decimal or ("," if any(map(_WITH_COMMA.fullmatch, typed)) else ".")

    def text(value: Any) -> str:
        if type(value) in (int, float):
            number = f"{value:.15g}"
            return (number + "0" * (number[-4:-3] == "." and "e" not in number)).replace(".", mark)
        if isinstance(value, datetime.datetime):  # A date is stored as a fraction of days, which misses whole seconds.
            value = (value + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
        return str(value)

    file = io.StringIO()
    csv.writer(file, delimiter="\t").writerows(
        [cell if type(cell) is str else text(cell) for cell in row] for row in rows
    )
    return file.getvalue() if file.getvalue().strip('\t\r\n"') else ""


def _sheets(content: bytes, decimal: str, characters: int, cells: int) -> list[tuple[str, bool, str]]:
    scan = _Scan(zipfile.ZipFile(io.BytesIO(content)), cells)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = []
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            rows = _rows(book.get_sheet_by_name(about.name), scan, cells)
            cells -= sum(map(len, rows))
            characters -= sum(len(cell) for row in rows for cell in row if isinstance(cell, str))
            if characters < 0:
                raise ValueError("its cells repeat text past the limit on size")
            sheets.append((about.name, about.visible == SheetVisibleEnum.Visible, _as_csv(rows, decimal)))
    return sheets


def _main(decimal: str, memory: int, *limits: int) -> None:
    for kind, most in ((resource.RLIMIT_AS, memory), (resource.RLIMIT_CPU, _CPU_S), (resource.RLIMIT_CORE, 0)):
        held = resource.getrlimit(kind)[0]
        resource.setrlimit(kind, (most if held == resource.RLIM_INFINITY else min(most, held),) * 2)
    answer: object
    try:
        answer = _sheets(sys.stdin.buffer.read(), decimal, *limits)
    except MemoryError:
        raise
    except Exception as error:
        if "Cell limit" in str(error):  # calamine's own bound, which lies far above the memory that it is given.
            raise MemoryError from error
        answer = str(error) if type(error) is ValueError else f"the workbook is damaged ({error})"
    json.dump(answer, sys.stdout)


if __name__ == "__main__":
    _main(sys.argv[1], *map(int, sys.argv[2:]))
