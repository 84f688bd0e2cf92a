import numpy as np
import pytest

from reweave.models.formats.options import ReadOptions
from reweave.models.formats.totals import read_totals
from reweave.models.inputs.network import load_topology


@pytest.fixture
def read(save):
    topology, _ = load_topology(save("from,to,capacity (Gbit/s)\nOslo,Bodø,10\nBodø,Narvik,10\n", "links.csv"))
    return lambda text, **options: read_totals(save(text, "totals.csv"), topology, ReadOptions(**options))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("router,sent,received\nOslo,1.5G,2G\nNarvik,,500M\n", {}),
        ("Received (Mbit/s);Node name;Sent (Gbit/s)\n500;narvik;n/a\n2000;OSLO;1,5\n2500;Total;1,5\n", {}),
        ("Edge traffic in Mbit/s\n\nHostname\tTotal sent\tTotal received\nOslo\t1500\t2000\nNarvik\t-\t500\n", {}),
        ("router,sent,received\n,Mbit/s,Gbit/s\nOslo,1500,2\nNarvik,NaN,0.5\n", {}),
        ("router,sent,received\nOslo,1.5,2\nNarvik,,0.5\n", {}),
        ("router,sent,received\nOslo,1500,2000\nNarvik,,500\n", {"traffic_unit": "Mbit/s"}),
        (
            "PE,In Mbps,Out Mbps\nOslo,1500,2000\nNarvik,,500\n",
            {"traffic_columns": "router=PE,sent=In Mbps,received=Out Mbps"},
        ),
    ],
)
def test_totals_as_people_write_them(read, text, options):
    np.testing.assert_array_equal(read(text, **options)[0], [[1.5e9, 2e9], [np.nan, np.nan], [np.nan, 5e8]])


def test_what_is_assumed_is_said(read):
    assert read("router,sent,owner\nOslo,1,us\n")[1] == [
        "totals.csv: these columns are not used: 'owner'",
        "totals.csv: totals that state no unit are taken in Gbit/s (--traffic-unit sets it)",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "totals.csv: "),
        ("Oslo,1G,2G\n", "totals.csv: expected a header such as router,sent,received"),
        ("router,in,out\nOslo,1G,2G\n", "totals.csv, line 1: expected a header such as router,sent,received"),
        ("router,sent,received\n", "totals.csv, line 1: no row below the header gives a rate"),
        ("router,sent,received\nOlso,1G,2G\n", "totals.csv, line 2: links has no router 'Olso'; did you mean 'Oslo'"),
        ("router,sent,received\nOslo,1G,2G\noslo,1G,2G\n", "totals.csv, line 3: 'oslo' is also on line 2"),
        ("router,sent,received\nOslo,-1G,2G\n", "totals.csv, line 2: in the column 'sent', '-1G' is negative"),
        ("router,sent,received\n,1G,2G\n", "totals.csv, line 2: the router is missing"),
        ("router;sent;received\nOslo;1,250;2\n", "totals.csv, line 2: '1,250' may be 1.250 or 1250"),
    ],
)
def test_bad_totals_are_refused_with_the_place(read, refusal, text, message):
    assert refusal(read, text).startswith(message)
