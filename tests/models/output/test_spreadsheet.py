import csv
import io

from hypothesis import given
from hypothesis import strategies as st

from reweave.models.output.spreadsheet import csv_lines, write_csv


def test_names_stay_text_and_numbers_stay_numbers(tmp_path):
    write_csv(tmp_path / "out.csv", ["name", "value"], [["=1+1", -1.5], ["a;=1+1", 2], ["Zürich Süd", 0]])
    assert (tmp_path / "out.csv").read_bytes().decode() == 'name,value\n"\'=1+1",-1.5\n"a;\'=1+1",2\n"Zürich Süd",0\n'


@given(st.text(" =+-@\t\r\n\",;'a1"))
def test_no_cell_starts_a_formula(name):
    _, (cell, _) = csv.reader(io.StringIO("".join(csv_lines(["name", "value"], [[name, 1]])), newline=""))
    assert cell.replace("'", "") == name.replace("'", "")
    assert not cell.lstrip().startswith(("=", "+", "-", "@"))
    for separator in ";\t":  # A spreadsheet that expects these sees quotes only at the start of its own cells.
        text = "".join(csv_lines(["value", "name"], [[1, name]]))
        rows = csv.reader(io.StringIO(text, newline=""), delimiter=separator)
        assert not any(part.lstrip().startswith(("=", "+", "-", "@")) for row in rows for part in row)
