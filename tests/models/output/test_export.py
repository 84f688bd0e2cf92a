import csv
import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from reweave.dataplane import addressing
from reweave.dataplane.recovery import Recovery
from reweave.models.inputs.network import load_network, load_topology
from reweave.models.output.export import Export, csv_pieces, json_pieces
from reweave.models.output.planfile import load_plan
from reweave.models.planning.planner import make_plan

HERE = Path(__file__).parent
"""export-1.json and export-1.csv are of format-1.plan, with `--router S7 --sids`. Never make them anew."""


@pytest.fixture
def first(save):
    plan = load_plan(save(gzip.decompress((HERE.parent / "format-1.plan.gz").read_bytes())))
    routers = [plan.topology.index("S7")]
    return Export(
        plan, plan.predict(plan.history), Recovery.FULL, routers, lambda path: list(map(str, addressing.sid_list(path)))
    )


def test_json_keeps_every_key_of_version_1(first):
    stored, now = json.loads((HERE / "export-1.json").read_text()), json.loads("".join(json_pieces(first)))
    for name, content in stored.items():
        if not isinstance(content, list):
            assert now[name] == content
            continue
        for old, new in zip(content, now[name], strict=True):
            for key, value in old.items():
                assert new[key] == (pytest.approx(value, abs=1e-5) if isinstance(value, float) else value)


def test_csv_keeps_its_columns_in_their_places(first):
    stored, now = (HERE / "export-1.csv").read_text().splitlines(), list(csv_pieces(first))
    assert now[0].startswith(f"{stored[0]},")
    now = [line for line in now if not line.startswith('"midpoint_bypass"')]
    for old, new in zip(*(csv.reader(rows[1:], quoting=csv.QUOTE_NONNUMERIC) for rows in (stored, now)), strict=True):
        assert new[: len(old)] == pytest.approx(old, abs=1e-5)


@pytest.fixture
def export(save):
    network = save(
        "source,target,delay,metric,reverse metric,srlg,failure probability\n"
        "x,y,0.1,1,2,=duct;road,0.5\ny,z,0.2,10,20,=duct,0.5\nx,z,,,,,\n"
    )
    plan = make_plan(load_network(network), train=False)
    return Export(plan, plan.ratios, Recovery.FULL, range(3))


def test_paths_have_the_totals_of_their_links(export):
    exported = json.loads("".join(json_pieces(export)))
    for kind in ("tunnels", "detours"):
        keys = ("latency_ms", "metric", "srlgs", "failure_probability")
        totals = {"".join(route["path"]): [route[key] for key in keys] for route in exported[kind]}
        assert totals["xyz"] == [0.3, 11, ["=duct", "road"], 0.75]
        assert totals["zyx"][:2] == [0.3, 22]
        assert totals["xzy"] == [None, None, ["=duct"], None]
    rows = {row["path"]: [row[key] for key in keys] for row in csv.DictReader(csv_pieces(export))}
    assert rows["x > y > z"] == ["0.3", "11.0", "'=duct;road", "0.75"]
    assert rows["x > z"] == [""] * 4


def test_both_kinds_of_bypass_are_exported_with_the_router_that_they_skip(save):
    plan = make_plan(load_network(save("source,target\na,b\nb,c\nc,d\nd,a\n")), train=False)
    export = Export(plan, plan.ratios, Recovery.FULL, [0])
    exported, rows = json.loads("".join(json_pieces(export))), list(csv.DictReader(csv_pieces(export)))
    expected = {"b": "adc", "d": "abc"}
    for key, kind in (("bypasses", "bypass"), ("midpoint_bypasses", "midpoint_bypass")):
        assert {each["skips"]: "".join(each["path"]) for each in exported[key]} == expected
        assert {(each["ratio"], "divert" in each) for each in exported[key]} == {(1, kind == "bypass")}
        assert {row["skips"]: row["path"].replace(" > ", "") for row in rows if row["kind"] == kind} == expected
    papers = json.loads("".join(json_pieces(Export(plan, plan.ratios, Recovery.PAPER, [0]))))
    assert papers["bypasses"] == papers["midpoint_bypasses"] == []


def test_the_links_of_an_export_read_back_as_they_were(export, save):
    topology, _ = load_topology(save("".join(json_pieces(export)), "export"))
    for name in ("links", "capacity_bps", "delay_ms", "metric", "failure_probability"):
        np.testing.assert_array_equal(getattr(topology, name), getattr(export.plan.topology, name))
    assert topology.srlgs == export.plan.topology.srlgs


def test_risk_groups_keep_their_names_and_each_stays_text():
    plan = make_plan(load_network(HERE.parents[1] / "cases" / "odd-groups.json"), train=False)
    rows = csv.DictReader(csv_pieces(Export(plan, plan.ratios, Recovery.FULL, [0])))
    assert {row["path"]: row["srlgs"] for row in rows}["A > B > C"] == "'@SUM(1);'=2+2;[/b]"


def test_circuits_sites_and_transit_are_exported_and_read_back(save):
    network = save(
        "nodes: [{name: x, site: west}, {name: y, overload: yes}, z]\nlinks:\n"
        "- {source: y, target: x, capacity: 3x10G, reverse capacity: 3x1G, min links: 2, metric: 5, p_fail: 0.1}\n"
        "- {source: y, target: x, circuit: =east, capacity: 10G, metric: 7, reverse metric: 8, srlg: ['a, b', c]}\n"
        "- {source: y, target: z, circuit: only, capacity: 1G, delay: 2}\n- [z, x, 1G]\n"
    )
    plan = make_plan(load_network(network), train=False)
    export = Export(plan, plan.ratios, Recovery.FULL, [1])
    topology, said = load_topology(save("".join(json_pieces(export)), "export"))
    assert repr(topology.circuits) == repr(plan.topology.circuits) and len(topology.circuits) == 6
    assert (topology.sites, topology.no_transit) == (("west", "", ""), (1,))
    assert "warning" not in "".join(said)
    keys = ("path", "circuit", "ratio", "capacity_bps", "metric", "bundle", "min_links")
    rows = [" ".join(map(row.get, keys)) for row in csv.DictReader(csv_pieces(export)) if row["kind"] == "circuit"]
    assert rows[2:] == [
        "y > x 1/3 0.25 10000000000.0 5.0 1 2",
        "y > x '=east 0.25 10000000000.0 7.0  ",
        "y > z only 1.0 1000000000.0   ",
    ]
