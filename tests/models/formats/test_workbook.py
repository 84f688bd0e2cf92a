import gzip
import io
import random
import zipfile
from typing import NamedTuple

import pytest

from reweave.models.errors import InputError


class Cell(NamedTuple):
    value: object
    formula: bool = False
    rows: int = 1
    columns: int = 1
    date: str = ""


def zipped(parts):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as book:
        for name, text in parts.items():
            book.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def cells(row):
    return [cell if isinstance(cell, Cell) else Cell(cell) for cell in row]


def xlsx_parts(sheets):
    def sheet(rows):
        data = merges = ""
        for number, row in enumerate(rows, 1):
            data += f'<row r="{number}">'
            for column, cell in enumerate(cells(row)):
                at, formula = f"{chr(65 + column)}{number}", "<f>1+1</f>" * cell.formula
                if cell.value == "#DIV/0!":
                    data += f'<c r="{at}" t="e">{formula}<v>#DIV/0!</v></c>'
                elif isinstance(cell.value, str):
                    data += f'<c r="{at}" t="inlineStr"><is><t>{cell.value}</t></is></c>'
                elif cell.value is not None or formula:
                    data += f'<c r="{at}" s="{int(bool(cell.date))}">{formula}<v>{cell.value or ""}</v></c>'
                if cell.rows * cell.columns > 1:
                    merges += f'<mergeCell ref="{at}:{chr(64 + column + cell.columns)}{number + cell.rows - 1}"/>'
            data += "</row>"
        return f"<worksheet><sheetData>{data}</sheetData><mergeCells>{merges}</mergeCells></worksheet>"

    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    listed = "".join(f'<sheet name="{name}" sheetId="{n + 1}" r:id="r{n}"/>' for n, name in enumerate(sheets))
    related = (
        f'<Relationship Id="r{n}" Type="{kind}/worksheet" Target="worksheets/{n}.xml"/>' for n in range(len(sheets))
    )
    root = f'<Relationship Id="r" Type="{kind}/officeDocument" Target="xl/workbook.xml"/>'
    return {
        "_rels/.rels": f"<Relationships>{root}</Relationships>",
        "xl/workbook.xml": f'<workbook xmlns:r="{kind}"><sheets>{listed}</sheets></workbook>',
        "xl/_rels/workbook.xml.rels": f"<Relationships>{''.join(related)}</Relationships>",
        "xl/styles.xml": '<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>',
    } | {f"xl/worksheets/{n}.xml": sheet(rows) for n, rows in enumerate(sheets.values())}


def ods_parts(sheets):
    def written(cell):
        keys = f'table:number-rows-spanned="{cell.rows}" table:number-columns-spanned="{cell.columns}"'
        keys += ' table:formula="of:=1+1"' * cell.formula
        if cell.value == "#DIV/0!":
            keys += ' office:value-type="string" office:string-value="" calcext:value-type="error"'
        elif cell.date:
            keys += f' office:value-type="date" office:date-value="{cell.date}"'
        elif isinstance(cell.value, str):
            keys += ' office:value-type="string"'
        elif cell.value is not None:
            keys += f' office:value-type="float" office:value="{cell.value}"'
        text = "" if cell.value is None else f"<text:p>{cell.value}</text:p>"
        return f"<table:table-cell {keys}>{text}</table:table-cell>"

    # LibreOffice fills every sheet up with empty cells.
    rest = (
        '<table:table-row table:number-rows-repeated="1048000"><table:table-cell table:number-columns-repeated="1024"/>'
    )
    body = "".join(
        f'<table:table table:name="{name}">'
        + "".join(f"<table:table-row>{''.join(map(written, cells(row)))}</table:table-row>" for row in rows)
        + f"{rest}</table:table-row></table:table>"
        for name, rows in sheets.items()
    )
    return {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f"<office:body><office:spreadsheet>{body}</office:spreadsheet></office:body>",
    }


@pytest.fixture(params=[xlsx_parts, ods_parts])
def parts(request):
    return request.param


HEADER = ["from", "to", "capacity (Gbit/s)"]
LINKS_CSV = "from,to,capacity (Gbit/s),delay\nAms,Ber,100,1.125\nAms,Cph,2.5,\nBer,7,1.234,4\n"
DEMANDS_CSV = "time,from,to,Mbps\n2026-03-01 12:00,Ams,Ber,5\n2026-03-01 12:00,Ber,7,6\n2026-03-01 06:00,Ams,Ber,7.5\n"
UNTIDY = {
    "Notes": [["As surveyed"]],
    "Sheet2": [
        [None, Cell("Backbone, March", columns=4)],
        [None, "Drawn by", "planning"],
        [None, Cell("from", rows=2), Cell("to", rows=2), "capacity", "delay"],
        [None, None, None, "Gbit/s", "ms"],
        [None, Cell("Ams", rows=2), "Ber", Cell(100, formula=True), 1.125],
        [None, None, " Cph ", "2,5", None],
        [],
        [None, "Ber", 7, 1.234, "4"],
    ],
    "Sheet3": [
        ["time", "from", "to", "Mbps"],
        [Cell(46082.5, date="2026-03-01T12:00:00"), "Ams", "Ber", "5"],
        [46082.5, "Ber", 7, 6],
        [46082.25, "Ams", "Ber", 7.5],
    ],
}


def test_an_untidy_workbook_gives_what_the_clean_tables_do(network, save, parts):
    clean, book = network(LINKS_CSV, DEMANDS_CSV), save(zipped(parts(UNTIDY)), "book")
    for found in (network(book), network(LINKS_CSV, book)):
        assert (found.links, found.topology.routers) == (clean.links, ("Ams", "Ber", "Cph", "7"))
        assert str(found.topology.delay_ms) == str(clean.topology.delay_ms)
        assert found.traffic.matrices.tolist() == clean.traffic.matrices.tolist()
        assert "warning: the demands" not in found.said
    assert "sheets are not used: 'Notes'" in network(book).said


def test_a_workbook_gives_the_same_as_its_sheet_in_csv(network, save, inputs):
    rows = "Amsterdam,Berlin,100\nBerlin,Copenhagen,40\nCopenhagen,Dublin,2.5\n"
    rows += "Dublin,Amsterdam,1200\nAmsterdam,Copenhagen,10\n"
    packed = save(gzip.compress((inputs / "links.xlsx").read_bytes()), "book")
    assert network(packed).links == network(f"source,target,capacity (Gbit/s)\n{rows}").links


def test_sheets_are_chosen_or_asked_for(network, refusal, save):
    square = [["Gbit/s", "a", "b"], ["a", 0, 1], ["b", 2, 0]]
    book = save(zipped(xlsx_parts({"2025": [HEADER, ["a", "b", 4]], "2026": [HEADER, ["a", "b", 8]], "Peak": square})))
    assert "the sheets '2025', '2026' could all hold the links; --sheet names one" in refusal(network, book)
    found = network(book, sheet="2026", traffic_sheet="peak")
    assert (found.links, found.gbps) == ("a-b 8", [3])
    assert "no sheet '2027'; did you mean" in refusal(network, book, sheet="2027")


@pytest.mark.parametrize("value", [None, "#DIV/0!"])
def test_a_formula_with_no_number_is_not_an_empty_cell(read, refusal, parts, value):
    sheets = {"Links": [HEADER, ["a", "b", 4], ["b", "c", Cell(value, formula=True)]]}
    assert refusal(read, zipped(parts(sheets))).startswith("input, sheet 'Links', row 3: the capacity '#")


def test_limits(read, refusal):
    sheets = {"Links": [HEADER, ["a", "b", 4]]}
    xlsx, ods, sheet = xlsx_parts(sheets), ods_parts(sheets), "xl/worksheets/0.xml"
    filled = 'repeated="1024" office:value-type="float" office:value="1"'
    cases = [
        (xlsx | {"xl/padding.xml": " " * 33 * 2**20}, "larger than the limit of 32 MiB"),
        (xlsx | {"xl/padding.xml": " " * 17 * 2**20}, "expands past the limit of 250 times"),
        (xlsx | {sheet: "<a>" * 10**4}, "none of its sheets"),
        (xlsx | {sheet: "<c></c>" * 2_100_000}, "more than the limit of 2,000,000 cells"),
        (xlsx | {sheet: f'<!DOCTYPE a [<!ENTITY b "c">]>{xlsx[sheet]}'}, "entities are not expanded"),
        (xlsx | {sheet: xlsx[sheet].replace('"C2"', '"XFD1048576"')}, "passes the limit of 512 MiB of memory"),
        (xlsx | {sheet: xlsx[sheet].replace('"C2"', '"Z1048576"')}, "passes the limit of 512 MiB of memory"),
        (xlsx | {sheet: xlsx[sheet].replace('"C2"', '"C900000"')}, "past the limit on cells"),
        (ods | {"content.xml": ods["content.xml"].replace('repeated="1024"', filled)}, "past the limit on cells"),
        ({"links.csv": "a,b"}, "a zip archive, and no xlsx or ods workbook"),
    ]
    for content, message in cases:
        assert message in refusal(read, zipped(content))


def test_a_damaged_workbook_is_read_or_refused_in_one_line(read, damage, parts):
    chance, whole, refused = random.Random(1), parts(UNTIDY), 0
    for _ in range(8):
        name = chance.choice([name for name in whole if "sheets/" in name or name == "content.xml"])
        try:
            assert read(zipped(whole | {name: damage(whole[name], chance)})).topology.capacity_bps.min() > 0
        except InputError as error:
            assert "\n" not in str(error)
            refused += 1
    assert refused
