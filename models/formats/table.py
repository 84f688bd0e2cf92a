"""A table's rows, and the header among them. Python's `csv` parts the cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import accumulate, chain, islice, pairwise, repeat, starmap, takewhile
from typing import NamedTuple

from reweave.models.errors import InputError
from reweave.models.formats.column_names import ATTRIBUTES, SITES, heading, letters
from reweave.models.formats.columns import ColumnMap, check_columns, map_columns, matching
from reweave.models.formats.demands import BLOCK_ROWS
from reweave.models.formats.records import is_blank
from reweave.models.parsing.rates import TO_ASCII, format_unit, unit_in_prose
from reweave.models.parsing.text import Document, UnknownFormatError, quote

MAX_ROW_CHARACTERS = 2**25
_MAX_COLUMNS = 500
_LOOK_AHEAD = 30
"""The rows in which a separator and a header are looked for."""
_NUMERIC = re.compile(r"[-+−]?(?:[.,]?[0-9][0-9.,'’\s]*+(?:e[-+]?[0-9]+)?|nan|inf|infinity)", re.IGNORECASE)
_TIME = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d\d?(?![\d./])|\d\d?([-/.])\d\d?\1(\d{4}|\d\d)(?![\d./])"
    r"|(.{0,20} )?\d\d?:\d\d(:\d\d)?( ?\w+)?$"
    r"|1\d{9}(\d{3})?(\.\d+)?$|\d{8}[-T]\d{4}|[34]\d{4}[.,]\d{4}"
)
"""A date, a time of day, seconds since 1970, or a spreadsheet's days since 1900."""
_DECORATION = re.compile(r"(?i)(?=[-+|:\s]*?---)[-+|:\s]*+|sep=.{0,9}|```\w{0,9}")
"""The rule below a header, in Markdown and from SQL, a code fence, and Excel's line that names the separator."""
_INITIALS = {"s": "source", "t": "target", "d": "target", "tm": "rate", "h": "time"}
"""What these stand for in a header that starts with "s t" or "s d", as Flexile's does."""
_PLAIN_ENDS = ("source", "src", "from", "origin", "target", "dst", "dest", "destination", "to")
"""No router is called so."""


class Row(NamedTuple):
    """Trimmed cells, at least one of them filled."""

    line: int
    cells: list[str]

    def filled(self) -> list[str]:
        """The cells without the empty ones at either end, which spreadsheets add."""
        first = next(place for place, cell in enumerate(self.cells) if cell)
        last = next(place for place in reversed(range(len(self.cells))) if self.cells[place])
        return self.cells[first : last + 1]

    def is_comment(self) -> bool:
        """Whether the row starts with `#`, and not with a name such as `#1` or an error such as `#N/A`."""
        return self.cells[0].startswith("#") and not re.match(r"#([0-9]|N/A|[A-Z/0]+[!?])", self.cells[0])


class Header(NamedTuple):
    """A row that names a source and a target column."""

    row: Row
    columns: ColumnMap
    units: Row | None = None
    """A row of units below it. The cells of `row` then hold them too, in brackets."""

    @property
    def ends(self) -> list[int]:
        """The columns of the source and the target, as far as there are any; or that of the totals' router."""
        return [place for end in ("source", "target", "router") for place in self.columns.taken.get(end, ())[:1]]


@dataclass(frozen=True)
class Table:
    """A document and its separator, which is a space for any run of white space."""

    document: Document
    separator: str

    def rows(self) -> Iterator[Row]:
        """Every row that is not blank."""
        return chain.from_iterable(starmap(_trimmed, self._written(1)))

    def data(self) -> Iterator[Row]:
        """The rows of a table with no known header, without comments or a title above them."""
        titles = 3
        for row in self.rows():
            if row.is_comment():
                continue
            if titles and len(row.filled()) == 1 and not is_numeric(row.filled()[0]):
                self.document.assume(f"line {row.line} is taken as a title")
                titles -= 1
                continue
            titles = 0
            yield row

    def header(self, owner: str) -> Header | None:
        """The row, near the top, that names the source and the target of "links" or "demands", or a router."""
        top = [Row(row.line, row.cells[: _MAX_COLUMNS + 1]) for row in islice(self.rows(), _LOOK_AHEAD)]
        named = [name for _, name in self.document.columns if name]
        if named and all(re.fullmatch(r"(?i)column \d+", name) for name in named):
            own = replace(self, document=replace(self.document, columns=())).header(owner)
            if not own or any(map(is_numeric, own.row.cells)):
                return self._numbered(owner)
            top = [row for row in top if row.line >= own.row.line]
        for row, below in pairwise([*top, Row(0, [])]):
            cells = row.cells[1:] if row.cells[0] == "#" and self.separator == " " else row.cells
            if len(cells) <= _MAX_COLUMNS and all(matching(name, cells) for name in named):
                header = self._header(Row(row.line, cells), below, owner)
                whole = len({cells[end] for end in header.ends}) == (1 if owner == "totals" else 2)
                if whole and (named or _is_no_data(header, row, below, top)):
                    return header
        if named and top:
            check_columns(self.document, max(top[:5], key=lambda row: len(row.filled())).cells)
        if named and top and owner != "totals":
            raise self.document.error(None, "no source and target column is known; name them too, as in source=Head")
        return None

    @contextmanager
    def unless_prose(self, header: Header) -> Iterator[None]:
        """Blames a fault on the format if the header seems to be a sentence with words such as "from" and "to"."""
        try:
            yield
        except InputError:
            unknown = sum(not known.meaning for known in header.columns.headings)
            if self.separator != " " or 2 * unknown < len(header.row.cells):
                raise
            if len({len(row.cells) for row in islice(self.rows(), _LOOK_AHEAD)}) < 3:
                raise
            cause = f"{quote(' '.join(header.row.cells))} could be a header, but the lines around it are no table"
            raise UnknownFormatError(self.document.error(header.row.line, cause)) from None

    def unit_bps(self, line: int, name: str) -> float | None:
        """The unit of the numbers below the cell `name` on a line: in that cell, or else in a title above it."""
        if unit_bps := heading(name).unit_bps:
            return unit_bps
        above = takewhile(lambda row: row.line < line, islice(self.rows(), _LOOK_AHEAD))
        if unit_bps := unit_in_prose(" ".join(cell for row in above for cell in row.cells[:_MAX_COLUMNS])):
            self.document.assume(f"numbers are taken in {format_unit(unit_bps)}, which the title names")
        elif re.search(r"[(\[].+[)\]]", name):
            self.document.warn(f"{quote(name)} names no unit of rate that is known, such as Mbit/s")
        return unit_bps

    def body(self, header: Header) -> Iterator[Row]:
        """The rows below a header, each as wide as it."""
        for lines, columns in self.blocks(header):
            yield from map(Row, lines, map(list, zip(*columns, strict=True)))

    def blocks(self, header: Header) -> Iterator[tuple[Sequence[int], list[list[str]]]]:
        """The same, some hundred rows at a time: their lines, and their cells by column."""
        skipped: set[bool] = set()
        for lines, rows in self._written(BLOCK_ROWS):
            if _is_plain(header, lines[0], columns := _by_column(rows)):
                yield lines, columns
            elif kept := list(self._below(header, _trimmed(lines, rows), skipped)):
                yield [row.line for row in kept], _by_column([row.cells for row in kept])

    def _written(self, count: int) -> Iterator[tuple[Sequence[int], list[list[str]]]]:
        """Rows as they are written, `count` at a time, and the lines on which they start."""
        text: Iterator[str] = chain.from_iterable(map(self._lines, self.document.pieces()))
        if self.separator == " ":
            text = (" ".join(line.split()) + "\n" for line in text)
        reader = csv.reader(text, delimiter=self.separator, skipinitialspace=True, strict=True)
        line, fault = 1, None
        while True:
            rows: list[list[str]] = []
            try:
                rows += islice(reader, count)
            except csv.Error as error:
                fault = error
            lines: Sequence[int] = range(line, line + len(rows) + 1)
            if reader.line_num >= lines[-1] and not self.document.part:  # Cells hold line ends. A sheet counts rows.
                lines = list(accumulate((1 + "".join(cells).count("\n") for cells in rows), initial=line))
            if fault:
                raise self.document.error(lines[-1], f"a quote is misplaced or never closed ({fault})")
            if not rows:
                return
            yield lines[:-1], rows
            line = lines[-1]

    def _lines(self, piece: str) -> Iterable[str]:
        if len(piece) > MAX_ROW_CHARACTERS:
            raise self.document.error(None, f"a row is longer than the limit of {MAX_ROW_CHARACTERS:,} characters")
        if '"' in piece and not self.document.part:
            # A strict reader would refuse padding after a closing quote, and take quotes in a comment for a cell's.
            piece = re.sub(rf'(?m)" +(?={re.escape(self.separator.strip(" ")) or "$"}|$)', '"', piece)
            piece = re.sub(r"(?m)^#[^\d\n].*", lambda comment: comment[0].replace('"', ""), piece)
        return io.StringIO(piece)

    def _header(self, row: Row, below: Row, owner: str) -> Header:
        names = list(row.cells)
        if [name.lower() for name in names[:2]] in (["s", "t"], ["s", "d"]):
            chosen = {name.lower() for _, name in self.document.columns}
            names = [name if name.lower() in chosen else _INITIALS.get(name.lower(), name) for name in names]
        columns = map_columns(tuple(names), owner, self.document.columns)
        for rivals in (columns.having(*end) for end in SITES.items()):
            # "Start" and "end", or "from" and "to", may bound an interval.
            times = [place for place in rivals if is_time("".join(below.cells[place : place + 1]))]
            for place in times if len(times) < len(rivals) else ():
                names[place] = ""
        header = Header(row, map_columns(tuple(names), owner, self.document.columns))
        # A name that is merged over both rows stands in both.
        units = [unit * (unit != name) for name, unit in zip(row.cells, chain(below.cells, repeat("")), strict=False)]
        if header.ends and holds_units(below) and not any(units[end] for end in header.ends):
            cells = [
                name if is_blank(unit) else f"{name} ({unit})" for name, unit in zip(row.cells, units, strict=True)
            ]
            return self._header(Row(row.line, cells), Row(0, []), owner)._replace(units=below)
        return header

    def _numbered(self, owner: str) -> Header:
        """The header for columns that the user names by number. The ends are the first two unless they are named."""
        first = next(self.data(), Row(1, []))
        names = tuple(f"column {place + 1}" for place in range(min(len(first.cells), _MAX_COLUMNS)))
        choice = tuple(({"source": "column 1", "target": "column 2"} | dict(self.document.columns)).items())
        check_columns(replace(self.document, columns=choice), names)
        header = Header(Row(first.line - 1, list(names)), map_columns(names, owner, choice))
        if len(header.ends) < 2:
            raise self.document.error(None, "give the source and the target columns of their own, as in source=2")
        known = any(heading(cell).meaning and len(cell) > 1 for cell in first.cells)
        if known and not any(map(is_numeric, first.cells)):
            raise self.document.error(first.line, "this is a header; name its columns as it does, and not by number")
        return header

    def _below(self, header: Header, rows: Iterable[Row], skipped: set[bool]) -> Iterator[Row]:
        """Without titles, comments and totals. `skipped` remembers which kinds of them the user has heard of."""
        names, optional = header.row.cells, ("", "label", "site", "no transit", *ATTRIBUTES)
        needed = max(place for place, known in enumerate(header.columns.headings) if known.meaning not in optional) + 1
        width = max(place for place, name in enumerate(names) if name) + 1
        for row in rows:
            if row.line == header.row.line or row.cells == names:
                continue
            if row == header.units:
                self.document.assume("the row below the header gives the columns' units")
            elif row.line < header.row.line or row.is_comment():
                is_data = not row.is_comment() and any(map(is_numeric, row.cells))
                if len(row.filled()) >= needed and is_data not in skipped:
                    skipped.add(is_data)
                    say = self.document.warn if is_data else self.document.assume
                    say(f"comments and rows above the header are skipped, such as {self.document.where(row.line)}")
            elif is_total(next(filter(None, row.cells))) and not all(any(row.cells[at : at + 1]) for at in header.ends):
                self.document.assume("rows of totals are skipped")
            elif len(row.cells) < needed or any(row.cells[width:]):
                commas = "; put quotes around a cell that holds a comma" * (self.separator == ",")
                hint = "; the row or the file is cut short" if len(row.cells) < needed else commas
                cause = f"{len(row.cells)} cells, but the header on line {header.row.line} has {width}{hint}"
                raise self.document.error(row.line, cause)
            else:
                yield Row(row.line, (row.cells + [""] * len(names))[: len(names)])


def read_table(document: Document) -> Table:
    """Find the separator: the one that gives most of the first rows the same number of cells."""
    if document.part:
        return Table(document, "\t")
    if stated := re.match(r'\s*"?sep=([^\n"])', document.text[:100], re.IGNORECASE):
        return Table(document, stated[1])
    lines = (line[:2000] for _, line in document.lines() if not line.startswith("#"))
    sample = list(islice(lines, _LOOK_AHEAD))
    best, best_score = " ", len(sample) / 3
    for separator in "\t;|,":
        widths = Counter(re.sub(r'"[^"]*"', "", line).count(separator) for line in sample)
        if any(len(line) == 2000 for line in sample):  # Cut short, long rows cannot be compared by width.
            widths = Counter(separator in line for line in sample)
        score = max((count for width, count in widths.items() if width), default=0)
        if score > best_score:
            best, best_score = separator, score
    # Columns that were aligned by eye mix tabs and spaces.
    if best == "\t" and best_score < len(sample) and len({len(line.split()) for line in sample}) == 1:
        best = " "
    # Commas inside numbers that spaces set apart are decimal marks.
    if best == "," and re.fullmatch(r"[-+0-9eE]+(,[-+0-9eE]+)?( +[-+0-9eE]+(,[-+0-9eE]*)?){2,} *", sample[-1]):
        best = " "
    return Table(document, best)


def tabulate(document: Document, part: str, rows: Iterable[Sequence[str]]) -> Document:
    """A part of a file that is already in cells, for the readers of tables. What they assume goes to `document`."""
    text = io.StringIO()
    csv.writer(text, delimiter="\t").writerows(rows)
    return replace(document, text=text.getvalue(), part=part)


def holds_units(row: Row) -> bool:
    """Whether the row below a header could be one of units."""
    return bool(row.cells) and not any(map(str.isdigit, "".join(row.cells)))


def is_time(cell: str) -> bool:
    """Whether a cell looks like a moment."""
    return bool(_TIME.match(cell[:80]))


def is_numeric(cell: str) -> bool:
    """Whether a cell looks like a number, good or bad."""
    return bool(_NUMERIC.fullmatch(cell if cell.isascii() else cell.translate(TO_ASCII)))


def is_total(cell: str) -> bool:
    """Whether a cell heads a spreadsheet's sums."""
    return cell.lower().rstrip(":") in ("total", "totals", "grand total", "sum", "summe", "gesamt")


def _trimmed(lines: Sequence[int], rows: list[list[str]]) -> Iterator[Row]:
    for line, written in zip(lines, rows, strict=True):
        cells = list(map(str.strip, written))
        if any(cells) and not _DECORATION.fullmatch(" ".join(cells).strip()):
            yield Row(line, cells)


def _by_column(rows: list[list[str]]) -> list[list[str]]:
    """The trimmed cells of each column; none, if the rows differ in length."""
    if len(widths := set(map(len, rows))) > 1:
        return []
    cells, width = list(map(str.strip, chain.from_iterable(rows))), widths.pop()
    return [cells[place::width] for place in range(width)]


def _is_plain(header: Header, line: int, columns: list[list[str]]) -> bool:
    """Whether a block from `line` on is all data, so that `_below` need not look at each row."""
    names = header.row.cells
    width = max(place for place, name in enumerate(names) if name) + 1
    if line <= (header.units or header.row).line or len(columns) != len(names) or any(map(any, columns[width:])):
        return False
    whole = all(all(columns[end]) and names[end] not in columns[end] for end in header.ends)
    return whole and "#" not in "".join(columns[0]) and "--" not in "".join(columns[header.ends[0]])


def _is_no_data(header: Header, row: Row, below: Row, top: Sequence[Row]) -> bool:
    """Whether a row whose cells could name the ends is a header. Routers may be called "A" and "Site B" too."""
    cells = row.cells[-len(header.row.cells) :]
    ends = {cells[end] for end in header.ends}
    has_rate = re.match(r"[0-9.]+ ?\w{0,4}(/s)?$", "".join(row.cells[2:3]))
    if has_rate and not all(letters(end) in _PLAIN_ENDS for end in ends):
        return False
    telling = header.columns.having("capacity", "te bandwidth", "rate", "demand", *ATTRIBUTES)
    over_numbers = any(a.isalpha() and is_numeric(b) for a, b in zip(cells[2:], below.cells[2:], strict=False))
    if max(map(len, ends)) == 1 and not telling and not over_numbers:
        return False
    # Routers turn up again.
    return not any(
        ends.intersection(other.cells) for other in top if other.cells != row.cells and other != header.units
    )
