"""Which column each field takes, and what is said of the others."""

import pytest

from reweave.models.formats import demands
from reweave.models.formats.column_names import FIELDS, heading, link_heading
from reweave.models.formats.columns import map_columns
from reweave.models.inputs.network import load_network

TWO_METRICS = "from,to,capacity,metric,metric\nPorto,Braga,100G,5,50\nBraga,Faro,1G,7,70\n"


def test_the_map_reports_what_it_took_doubted_and_left():
    found = map_columns(("A-end", "Z-end", "speed", "capacity", "OSPF cost", "IS-IS metric", "owner", ""), "links")
    assert found.taken == {"source": [0], "target": [1], "capacity": [3], "metric": [4, 5]}
    assert (found.doubted, found.left) == (["metric"], [2, 6])


def test_every_field_goes_by_its_own_name():
    assert [meaning for meaning in FIELDS if meaning not in (heading(meaning)[0], link_heading(meaning)[0])] == [
        "map status"
    ]


@pytest.mark.parametrize(
    ("columns", "cells", "gbps"),
    [("TE bandwidth", "40G", 40), ("te_bw_mbps", "500", 0.5), ("TE bandwidth,speed", "40G,100G", 100)],
)
def test_a_te_bandwidth_is_the_capacity_unless_there_is_another(read, columns, cells, gbps):
    assert read(f"from,to,{columns}\nA,B,{cells}\n").gbps["A", "B"] == gbps


@pytest.mark.parametrize(("name", "cell", "warned"), [("x", "40G", True), ("x (Mbps)", "4", True), ("x", "4", False)])
def test_a_default_capacity_beside_unused_rates_is_a_warning(read, name, cell, warned):
    said = read(f"from,to,{name}\nA,B,{cell}\n").said
    assert ("warning: links without a capacity" in said, f"{name!r} holds rates" in said) == (warned, warned)


def test_an_empty_column_does_not_hide_one_of_the_same_name(read):
    text = "Node A,Node Z,Distance (km),Fiber type,Distance (km),Fiber type\nPorto,Braga,55,,,\nBraga,Faro,,,600,\n"
    assert read(text).topology.delay_ms.tolist() == [0.275, 3]


def test_columns_of_one_name_that_disagree_are_chosen_by_number(read, refusal):
    assert "line 2: two columns are called 'metric'" in refusal(read, TWO_METRICS)
    assert read(TWO_METRICS, columns="metric=4").topology.metric[::2].tolist() == [5, 7]
    assert read(f"Title\n{TWO_METRICS}", columns="metric=5").topology.metric[::2].tolist() == [50, 70]
    assert read(TWO_METRICS.replace("0\n", "\n")).topology.metric[::2].tolist() == [5, 7]
    gml = "graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 metric 5 metric 50 ] ]"
    assert "called 'metric'" in refusal(read, gml)


def test_columns_of_different_names_that_disagree_are_warned_of(read):
    found = read("from,to,OSPF cost,IS-IS metric\nA,B,5,50\n")
    assert found.topology.metric.tolist() == [5, 5]
    assert "warning: the first is taken, though both 'OSPF cost' and 'IS-IS metric'" in found.said


@pytest.mark.parametrize("odd", ["", ",,,", "# 9,Ams,Ber,9", "Total,,,9", "time,src,dst,rate", "---,---,---,---"])
def test_an_odd_row_is_skipped_far_down_a_table_too(network, refusal, odd):
    rows = [f"{time},Ams,Ber,1G" for time in range(2 * demands.BLOCK_ROWS)]
    text = "\n".join(["time,src,dst,rate", *rows, odd, *rows, ""])
    assert network("net.csv", text).gbps == [2] * len(rows)
    assert f"line {2 * len(rows) + 3}: the demand '-1'" in refusal(network, "net.csv", f"{text}0,Ams,Ber,-1\n")


def test_long_reading_reports_how_far_it_is(save, inputs):
    reports = []
    traffic = save("time,src,dst,rate\n" + "".join(f"{time},Ams,Ber,1\n" for time in range(10**5)), "week.csv")
    load_network(inputs / "net.csv", traffic=traffic, report=reports.append)
    shares = [int(report.removeprefix("reading week.csv: ").removesuffix("%")) for report in reports]
    assert shares == sorted(shares) and shares[0] < 90 < shares[-1]
