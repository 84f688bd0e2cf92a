"""Recognise a file by its content, and hand it to its reader."""

import importlib
import re
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path

from reweave.models.errors import InputError
from reweave.models.formats import npy
from reweave.models.formats.catalogue import FORMATS, JSON, NUMPY, TABLE, TOPOLOGIES, TRAFFIC, UNREAD, WORKBOOK, Format
from reweave.models.formats.columns import check_columns, with_columns
from reweave.models.formats.demandlist import read_rows
from reweave.models.formats.matrices import ABILENE_COLUMNS, has_names, numeric_rows, read_lines, read_square
from reweave.models.formats.options import ReadOptions
from reweave.models.formats.pair_columns import pair_header, read_pairs
from reweave.models.formats.records import Demands, Listing, check_routers
from reweave.models.formats.table import Table, is_numeric, read_table
from reweave.models.formats.workbook import Workbook
from reweave.models.parsing.sheets import load_sheets
from reweave.models.parsing.text import MIB, ZIP, Document, UnknownFormatError, decode, quote, quote_some, read_bytes

MAX_TOPOLOGY_BYTES = 32 * MIB
MAX_TRAFFIC_BYTES = 512 * MIB
_MININET_SCRIPT = re.compile(rb"^from mininet[.\w]* import ", re.MULTILINE)
_Report = Callable[[str], None] | None


def read_topology_file(
    path: Path, options: ReadOptions, report: _Report = None, most_routers: int | None = None
) -> tuple[Document, Listing]:
    """What a topology file lists, and the document that has heard what was assumed or left unused."""
    content = read_bytes(path, limit=MAX_TOPOLOGY_BYTES)
    kind = options.format or ""
    if not kind and (path.suffix == ".py" or _MININET_SCRIPT.search(content)):
        raise InputError(f"{path}: this is Python, which runs only on request; give it as --custom FILE --topo NAME")
    with _naming_formats(kind, TOPOLOGIES):
        document, book = _open(path, content, kind, options, MAX_TOPOLOGY_BYTES, report)
        document = replace(with_columns(document, options), most_names=most_routers)
        if book:
            listing = _workbook_listing(book, kind, options)
        elif options.sheet:
            raise document.error(None, "this is no workbook, so it has no sheet for --sheet")
        elif (found := TOPOLOGIES.get(kind) or _recognise(document)).topology:
            listing = _read(found, kind, document, options)
        else:
            raise document.error(None, "this is traffic; name its topology, and give this one with --traffic")
    check_columns(document, [key for owner, key in document.keys if owner in ("links", "empty")])
    owners = {"links": "columns" if listing.separator else "keys of links", "nodes": "keys of nodes", "file": "parts"}
    for owner, noun in owners.items():
        if unused := [key for (of, key), used in document.keys.items() if of == owner and not used]:
            document.assume(f"these {noun} are not used: {quote_some(unused)}")
    return document, listing


def read_demands(
    path: Path, size: int, options: ReadOptions, routers: Container[str] = (), report: _Report = None
) -> Demands:
    """What a traffic file lists. Matrices without names must have `size` rows; `routers` are names in lower case."""
    content = read_bytes(path, limit=MAX_TRAFFIC_BYTES)
    kind = options.traffic_format or ""
    if TRAFFIC.get(kind) is NUMPY or (not kind and content.startswith(npy.MAGIC)):
        return npy.read_npy(Document(str(path), ""), content, size)
    with _naming_formats(kind, TRAFFIC):
        document, book = _open(path, content, kind, options, MAX_TRAFFIC_BYTES, report)
        del content
        if book:
            sheet = book.require("demands", options.traffic_sheet)
            if len(book.sheets) > 1:
                document.assume(f"demands are read from the sheet {quote(sheet.name)} alone (--traffic-sheet sets it)")
            layout = "" if TRAFFIC.get(kind) is WORKBOOK else kind
            return _table_demands(book.open(sheet), layout, size, options, routers)
        if (found := TRAFFIC.get(kind) or _recognise(document)) is TABLE:
            return _table_demands(document, kind, size, options, routers)
        if (demands := _read(found, kind, document, options).demands) is None:
            raise document.error(None, "this is a topology, and holds no traffic")
        return demands


@contextmanager
def _naming_formats(kind: str, known: Iterable[str]) -> Iterator[None]:
    try:
        yield
    except UnknownFormatError as error:
        formats = "" if kind else f". The file is in no known format; these are read: {', '.join(known)}"
        raise InputError(f"{error}{formats}") from None


def _open(
    path: Path, content: bytes, kind: str, options: ReadOptions, limit: int, report: _Report
) -> tuple[Document, Workbook | None]:
    document = Document(str(path), "", report=report)
    if content.startswith(ZIP):
        return document, Workbook(document, load_sheets(document, content, limit, options.decimal))
    if TOPOLOGIES.get(kind) is WORKBOOK:
        raise document.error(None, f"this is no {kind} workbook")
    return replace(decode(str(path), content, options.encoding), report=report), None


def _read(found: Format, kind: str, document: Document, options: ReadOptions) -> Listing:
    """The reader finds in `options.format` the name by which the user asked for it, if any."""
    nodes = set()
    for node in re.finditer(found.node_sign, document.text) if found.node_sign else ():
        nodes.add(node[1] if node.lastindex else node.start())
        check_routers(document, None, len(nodes))
    module, _, function = found.reader.partition(".")
    reader = getattr(importlib.import_module(f"{__package__}.{module}"), function)
    listing: Listing = reader(document, replace(options, format=kind or None))
    return listing


def _workbook_listing(book: Workbook, kind: str, options: ReadOptions) -> Listing:
    sheet = book.require("links", options.sheet)
    part = with_columns(book.open(sheet), options)
    listing = _read(TOPOLOGIES[kind] if kind == "netbox" else TABLE, kind, part, options)
    links = [link._replace(place=part.where(link.place)) for link in listing.links]
    routers = {end.casefold() for link in links for end in (link.source, link.target)}
    demands = traffic = None
    try:
        if traffic := book.find("demands", options.traffic_sheet, taken=sheet):
            demands = _table_demands(book.open(traffic), "", len(routers), options, routers)
            if demands.labels is None:
                raise demands.document.error(None, "its rows have no names; give the file with --traffic too")
    except InputError as error:
        if options.traffic_sheet and not demands:
            raise
        demands = None
        book.document.warn(f"the demands are not used: {str(error).removeprefix(part.name).lstrip(',: ')}")
    book.mention_unused(sheet, traffic)
    return replace(listing, links=links, demands=demands)


def _table_demands(document: Document, kind: str, size: int, options: ReadOptions, routers: Container[str]) -> Demands:
    table = read_table(with_columns(document, options, "demands"))
    if not kind and dict(table.document.columns).keys() <= {"time"} and pair_header(table, routers):
        kind = "pairs"
    kind = kind or _layout(table, size)
    if kind == "rows":
        return read_rows(table, options)
    if kind == "pairs":
        return read_pairs(table, options, routers)
    if kind == "square":
        return read_square(table, options)
    return read_lines(table, options, size, abilene=kind == "abilene")


def _recognise(document: Document) -> Format:
    start = "\n".join(
        line[:500] for _, line in islice(document.lines(), 300) if not line.lstrip().startswith(("#", "//"))
    )
    found = next((each for each in FORMATS if each.sign and re.search(f"(?im){each.sign}", start)), TABLE)
    if found is JSON:
        return next((each for each in FORMATS if each.json_sign and re.search(each.json_sign, document.text)), JSON)
    for kind, sign in UNREAD.items() if found is TABLE else ():
        if re.search(f"(?im){sign}", start):
            cure = "FRRouting's `show isis database detail` and `show ip ospf database router json` are read"
            cause = f"this is {kind} in a router's own text, which is not read; {cure}, as is a table of links"
            raise document.error(None, cause)
    return found


def _layout(table: Table, size: int) -> str:
    if table.header("demands"):
        return "rows"
    top = list(islice(numeric_rows(table), 2))
    if not top:
        return "matrix"
    if table.separator == " " and not any(is_numeric(cell) or cell[:1].isdigit() for cell in top[-1].cells[:100]):
        raise UnknownFormatError(table.document.error(top[-1].line, "neither a known header nor numbers"))
    cells = top[-1].filled()
    if len(cells) in (3, 4) and not is_numeric(cells[-2]) and not is_numeric(cells[-3]) and all(cells):
        return "rows"
    if has_names(top) and len(cells) not in (size**2, ABILENE_COLUMNS * size**2):
        return "square"
    width = len(top[0].filled())
    if width == ABILENE_COLUMNS * size**2:
        return "abilene"
    is_square = width != size**2 and (width == size or width == sum(1 for _ in islice(table.data(), width + 1)))
    return "square" if is_square else "matrix"
