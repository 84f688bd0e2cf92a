import csv
import json
from collections import Counter
from dataclasses import replace
from ipaddress import IPv6Address

import pytest
import yaml
from typer.testing import CliRunner

from reweave.dataplane import addressing
from reweave.models.errors import InputError
from reweave.models.inputs.network import load_network
from reweave.models.output.planfile import load_plan, save_plan
from reweave.scripts.app import build_app

NAMES = ("a; touch x", "<b>x</b>", "=1+1", "Zürich Süd")
LINKS = [(0, 1), (1, 2), (2, 3), (0, 3)]


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    """A square with a demand along its diagonal, which the capacities split three to one."""
    from reweave.models.planning.planner import make_plan

    folder = tmp_path_factory.mktemp("export")
    rows = "".join(f"{NAMES[a]},{NAMES[b]},{1 if b == 3 else 3}G\n" for a, b in LINKS)
    (folder / "links").write_text(f"source,target,capacity\n{rows}", encoding="utf-8")
    (folder / "rows").write_text(f"source,target,rate\n{NAMES[0]},{NAMES[2]},1G\n", encoding="utf-8")
    save_plan(make_plan(load_network(folder / "links", traffic=folder / "rows"), train=False), folder / "plan")
    return folder / "plan"


def export(*arguments):
    done = CliRunner().invoke(build_app("export"), ["export", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def test_json_holds_every_tunnel_and_detour(reweave, plan):
    exported = json.loads(reweave("export", plan, "--sids").stdout)
    assert tuple(router["name"] for router in exported["routers"]) == NAMES
    assert [tunnel["ratio"] for tunnel in exported["tunnels"]] == load_plan(plan).ratios.tolist()
    for kind, groups in (("tunnels", 12), ("detours", 8), ("bypasses", 8), ("midpoint_bypasses", 8)):
        totals = Counter()
        for route in exported[kind]:
            path = tuple(map(NAMES.index, route["path"]))
            assert addressing.path_of(path[0], list(map(IPv6Address, route["sids"]))) == path
            assert (route["source"], route["target"]) == (NAMES[path[0]], NAMES[path[-1]])
            totals[path[0], route.get("skips"), path[-1]] += route["ratio"]
        assert list(totals.values()) == pytest.approx([1] * groups)


def test_csv_says_the_same_and_holds_no_formula(plan, tmp_path):
    export(plan, "--router", "=1+1", "-o", tmp_path / "out.CSV")
    rows = list(csv.DictReader((tmp_path / "out.CSV").read_text(encoding="utf-8").splitlines()))
    exported = json.loads(export(plan, "--router", "r1_1", "--json"))
    kinds = {"tunnel": "tunnels", "detour": "detours", "bypass": "bypasses", "midpoint_bypass": "midpoint_bypasses"}
    routes = [(kind, route) for kind, key in kinds.items() for route in exported[key]]
    assert len(rows) == 12
    for row, (kind, route) in zip(rows, routes, strict=True):
        assert (row["kind"], row["source"], float(row["ratio"])) == (kind, "'=1+1", route["ratio"])
        assert row["path"] == "'" + " > ".join(route["path"])
        assert [NAMES[int(number)] for number in row["router_numbers"].split()] == route["path"]


def test_ip_scripts_hold_no_text_of_the_users(plan, tmp_path):
    export(plan, "--format", "ip", "-o", tmp_path / "ip")
    scripts = {path.name: path.read_text() for path in (tmp_path / "ip").iterdir()}
    assert scripts.keys() == {"a_touch_x.ip", "b_x_b.ip", "r1_1.ip", "zurich_sud.ip"}
    assert scripts["a_touch_x.ip"] == export(plan, "--format", "ip", "--router", NAMES[0])
    assert not any(name in script for name in NAMES for script in scripts.values())


@pytest.mark.parametrize("planned", [True, False])
def test_uncompressed_reaches_every_format(plan, tmp_path, planned):
    loaded = load_plan(plan)
    save_plan(replace(loaded, goals=replace(loaded.goals, compressed=not planned)), tmp_path / "plan")
    asked = [tmp_path / "plan"] if planned else [plan, "--uncompressed"]
    routes = json.loads(export(*asked, "--sids"))["tunnels"]
    paths = [tuple(map(NAMES.index, route["path"])) for route in routes]
    spelled = [list(map(str, addressing.sid_list(path, compressed=False))) for path in paths]
    assert [route["sids"] for route in routes] == spelled
    assert json.loads(export(tmp_path / "plan", "--sids", "--compressed")) == json.loads(export(plan, "--sids"))
    script = ("--format", "ip", "--router", NAMES[0])
    assert ("next-csid" in export(*asked, *script), "next-csid" in export(plan, *script)) == (False, True)
    export(*asked, "--format", "daemons", "-o", tmp_path / "site")
    assert [yaml.safe_load(file.read_text())["compressed"] for file in tmp_path.glob("site/*.yaml")] == [False] * 5


def test_an_option_that_has_no_effect_is_named(plan, tmp_path):
    def said(*arguments):
        return CliRunner().invoke(build_app("export"), ["export", *map(str, (plan, *arguments))]).stderr

    assert said("--buckets", 8) == "--buckets has no effect with --format json\n"
    assert said("--uncompressed") == "--uncompressed has no effect without --sids\n"
    assert "--sids has no effect with --format daemons" in said("--sids", "--format", "daemons", "-o", tmp_path)
    assert "keeps its own `buckets`, 64" in said("--buckets", 8, "--format", "daemons", "-o", tmp_path)


def test_a_refusal_harms_no_file(plan, tmp_path):
    output, damaged, before = tmp_path / "out.json", tmp_path / "damaged", plan.read_bytes()
    output.write_text("earlier")
    damaged.write_bytes(before[: len(before) // 2])
    for message, arguments in {
        "did you mean 'Zürich Süd'": (plan, "--router", "Zurich", "-o", output),
        "damaged": (damaged, "-o", output),
        "make one with `reweave plan": (plan.with_name("links"), "-o", output),
        "name it with --router": (plan, "--format", "ip", "-o", output),
        "the plan itself": (plan, "-o", plan),
    }.items():
        with pytest.raises(InputError, match=message):
            export(*arguments)
    assert (output.read_text(), plan.read_bytes()) == ("earlier", before)
