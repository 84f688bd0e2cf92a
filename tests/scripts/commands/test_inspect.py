import json
import os

import pytest

LINKS = "from;to;Capacity (Gbit/s)\n[b]x;Bern;2,5\nBern;Chur;10\nChur;[b]x;10\nChur;Zürich Süd;\nBiel;Thun;1\n"


@pytest.fixture
def links(tmp_path):
    (tmp_path / "links.csv").write_text(LINKS, encoding="utf-16")
    return tmp_path / "links.csv"


def test_json_has_the_counts_and_the_traffic(reweave, links, tmp_path):
    (tmp_path / "rows.csv").write_text("time,source,target,rate\n1,Bern,Chur,250\n1,Chur,Chur,9\n2,Biel,Thun,100\n")
    done = reweave("inspect", links, "--traffic", tmp_path / "rows.csv", "--traffic-unit", "Mbit/s", "--json")
    facts = json.loads(done.stdout)
    counts = {"routers": 6, "links": 5, "components": 2, "bridges": 2, "core_routers": 3, "core_links": 3}
    assert facts.items() >= (counts | {"matrices": 2, "first_matrix_total": 250e6}).items()
    assert facts["bridge_links"] == [["Chur", "Zürich Süd"], ["Biel", "Thun"]]
    assert (facts["delay_ms"], facts["srlgs"]) == (None, 0)
    assert done.stderr.splitlines() == facts["assumptions"]
    assert (len(set(facts["assumptions"])), facts["warnings"]) == (4, [])


def test_people_get_a_summary_in_which_names_stay_text(reweave, links):
    done = reweave("inspect", links, "--core", "--list")
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert {"routers 3", "bridges 0", "[b]x b_x [b]x", "[b]x Bern 2.5 Gbit/s 2.5 Gbit/s"} <= set(lines)


def test_a_warning_stands_apart_from_a_note(reweave, links):
    links.write_text("from,to,leased,owner\na,b,8G,us\nb,a,1G,us\n")
    done = reweave(
        "inspect", links, "--columns", "capacity=leased", env=os.environ | {"FORCE_COLOR": "1", "TERM": "xterm"}
    )
    assert [(line[0] == "\x1b", "warning:" in line) for line in done.stderr.splitlines()] == [
        (False, False),
        (True, True),
    ]
    assert "warnings      1, above" in done.stdout


def test_bad_input_exits_2_with_one_line(reweave, links):
    links.write_text(LINKS.replace("2,5", "-2,5"))
    done = reweave("inspect", links, "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == f"reweave: {links}, line 2: the capacity '-2,5' is negative\n"


def test_a_plan_of_a_core_still_takes_the_whole_networks_traffic(reweave, tmp_path):
    (tmp_path / "net").write_text("0,1,1G\n1,2,1G\n2,3,1G\n3,1,1G\n")
    (tmp_path / "traffic").write_text(" ".join(f"{number}e6" for number in range(16)) + "\n")
    assert reweave("plan", "net", "--core", "--no-train", "-o", "plan", cwd=tmp_path).returncode == 0
    facts = json.loads(reweave("inspect", "plan", "--traffic", "traffic", "--json", cwd=tmp_path).stdout)
    assert (facts["routers"], facts["tunnels"]) == (3, 12)
    assert facts["first_matrix_total"] == (6 + 7 + 9 + 11 + 13 + 14) * 1e6


def test_the_attributes_of_links_are_shown_and_survive_a_plan_of_the_core(reweave, tmp_path):
    (tmp_path / "net").write_text(
        "from,to,delay,length,metric,reverse metric,srlg,failure probability\n"
        "ams,ber,2.5,,10,20,duct;[red]x,0.001\nber,cph,,400,5,,duct,\ncph,ams,,,,,,2%\ncph,osl,90,,1,,sea,\n"
    )
    assert reweave("plan", "net", "--core", "--no-train", "-o", "plan", cwd=tmp_path).returncode == 0
    facts = json.loads(reweave("inspect", "plan", "--list", "--json", cwd=tmp_path).stdout)
    assert (facts["delay_ms"], facts["links_without_delay"], facts["srlgs"]) == ({"min": 2, "max": 2.5}, 1, 2)
    assert facts["srlg_links"] == {"duct": [["ams", "ber"], ["ber", "cph"]], "[red]x": [["ams", "ber"]]}
    keys = ("delay_ms", "metric", "reverse_metric", "srlgs", "failure_probability")
    assert [[link[key] for key in keys] for link in facts["link_list"]] == [
        [2.5, 10, 20, ["duct", "[red]x"], 0.001],
        [None, None, None, [], 0.02],
        [2, 5, 5, ["duct"], None],
    ]
    done = reweave("inspect", "net", "--list", cwd=tmp_path)
    lines = {" ".join(line.split()) for line in done.stdout.splitlines()}
    assert {"delay 2 to 90 ms one way; unknown for 1 of the links", "risk groups 3: duct, [red]x, sea"} <= lines
    assert "ams ber 10 Gbit/s 10 Gbit/s 2.5 10/20 duct; [red]x 0.001" in lines
    assert done.stderr.count("delays come from") == 1


def test_circuits_sites_transit_counters_and_drawn_traffic_are_shown(reweave, links):
    links.write_text(
        "nodes: [{name: a, site: '[b]'}, {name: b, site: '[b]', overload: true}, c]\nlinks:\n"
        "- {source: a, target: b, capacity: 2x10G, circuit: ae0, min links: 2, load: 50%}\n"
        "- {source: a, target: b, capacity: 10G, circuit: spare, load: 2G}\n- [b, c, 1G]\n"
    )
    facts = json.loads(reweave("inspect", links, "--list", "--json", "--seed", "0").stdout)
    counts = {"circuits": 4, "links_with_parallel_circuits": 1, "bundles": 1, "sites": 1, "counters": 1}
    assert facts.items() >= (counts | {"counters_mlu": 0.4, "no_transit": ["b"], "matrices": 200}).items()
    assert facts["site_routers"] == {"[b]": ["a", "b"]}
    first, second = facts["link_list"]
    assert (first["load_bps"], first["reverse_load_bps"], "circuits" in second) == (12e9, None, False)
    assert [(each["name"], each["bundle"]) for each in first["circuits"][1:]] == [("ae0/2", "ae0"), ("spare", None)]
    lines = {" ".join(line.split()) for line in reweave("inspect", links, "--list").stdout.splitlines()}
    assert {"circuits 4, with several on 1 of the links", "sites 1: [b]", "no transit b", "b b b [b] no"} <= lines
    assert {"a b 30 Gbit/s 30 Gbit/s 3 12 Gbit/s -", "a b ae0/1 10 Gbit/s 10 Gbit/s ae0 2"} <= lines
    assert "counters 1 of 4 directions; the busiest is filled to 40.0%" in lines
