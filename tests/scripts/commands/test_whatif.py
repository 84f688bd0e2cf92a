import csv
import json
from dataclasses import replace

import pytest

from reweave.models.output.planfile import save_plan

LINKS = "from,to,capacity\nOslo,Bergen,10G\nBergen,=1+1,10G\n=1+1,Narvik,10G\nNarvik,Oslo,10G\n"


@pytest.fixture
def whatif(reweave, tmp_path):
    (tmp_path / "links.csv").write_text(LINKS)
    (tmp_path / "demands.csv").write_text("from,to,demand\nOslo,Bergen,8G\n")

    def run(*arguments, network=("links.csv", "--traffic", "demands.csv")):
        return reweave("whatif", *network, "--jobs", 1, *arguments, cwd=tmp_path)

    return run


def test_two_spreadsheets_give_a_verdict_and_a_table(whatif, tmp_path):
    done = whatif("--no-train", "--scale-demand", 1.5, "--max-mlu", "90%", "--csv", "all.csv")
    assert done.returncode == 1, done.stderr
    for words in ("4 links and 4 routers", "before the splice", "once converged", "12 Gbit/s must cross", "Failed:"):
        assert words in done.stdout
    assert "0.83" in done.stdout.splitlines()[6].split()  # The table's last column fits 80 letters.
    with (tmp_path / "all.csv").open(encoding="utf-8") as file:
        rows = {(row["scheme"], row["stage"], row["name"]): row for row in csv.DictReader(file)}
    assert len(rows) == 6 * 9
    cut = rows["ti-lfa", "", "Oslo - Bergen"]
    assert (cut["mlu"], cut["needs_capacity"], cut["utilisation, Narvik > =1+1"]) == ("1.2", "yes", "1.2")
    assert rows["reweave", "woven", "'=1+1"]["kind"] == "router"


@pytest.mark.parametrize(
    ("links", "noted"),
    [
        (LINKS, False),
        (LINKS.replace("10G", "1G", 1), True),
        (LINKS.replace("10G", "1G", 1).replace("G", "G,1").replace("capacity", "capacity,metric"), False),
    ],
    ids=["equal", "unequal", "unequal with metrics"],
)
def test_an_igp_that_must_count_hops_over_unequal_links_is_noted(whatif, tmp_path, links, noted):
    (tmp_path / "links.csv").write_text(links)
    notes = json.loads(whatif("--schemes", "ti-lfa", "--json").stdout)["notes"]
    assert any("the IGP counts hops" in note for note in notes) == noted


def test_a_plan_is_made_afresh_for_a_changed_network(whatif, odd_plan):
    arguments = "--no-train", "--schemes", "reweave", "--remove-link", "zurich_sud-=1+1", "--max-mlu", 9, "--json"
    done = whatif(*arguments, network=[odd_plan])
    report = json.loads(done.stdout)
    assert (done.returncode, report["passed"]) == (0, True)
    assert len(report["schemes"]["reweave"]["links"]) == 8
    assert len(report["single_points_of_failure"]) == 4 + 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--max-mlu", "most"], "--max-mlu: expected a share"), (["--html", "links.csv"], "would overwrite")],
)
def test_bad_options_are_refused_before_any_work(whatif, arguments, message):
    done = whatif(*arguments)
    assert (done.returncode, done.stderr.count("\n"), message in done.stderr) == (2, 1, True)


def test_upgrades_pass_when_they_are_given_back_and_tuned_metrics_are_written(whatif, tmp_path):
    asked = "--scale-demand", 1.5, "--max-mlu", "80%", "--down", "Narvik-=1+1", "--json"
    done = whatif(*asked, "--schemes", "reweave", "--upgrades", "--metrics-csv", "m.csv", "--demands-csv", "d.csv")
    report = json.loads(done.stdout)
    assert (done.returncode, report["passed"], report["upgraded"]["passed"]) == (1, False, True)
    rates = [(e["source"], e["target"], e["capacity_bps"]) for e in report["upgrades"] for _ in range(e["count"])]
    assert rates == [("Oslo", "Bergen", 10e9)] * 2  # One of the three may fail.
    again = json.loads(whatif(*asked, "--schemes", "reweave", *["--add-link", "Oslo-Bergen=10G"] * 2).stdout)
    assert (again["passed"], 1 / again["schemes"]["reweave"]["growth"]) == (
        True,
        pytest.approx(report["upgraded"]["mlu"]),
    )
    metrics, demands = (list(csv.DictReader((tmp_path / name).open())) for name in ("m.csv", "d.csv"))
    assert (len(metrics), all(int(row["metric"]) > 0 for row in metrics), len(demands)) == (4, True, 1)


def test_a_pass_on_an_old_plan_file_says_that_it_may_lack_matrices(whatif, trained, tmp_path):
    save_plan(replace(trained, peak=None, traffic=replace(trained.traffic, skipped=(0, 0))), tmp_path / "old.plan")
    report = json.loads(whatif("--schemes", "ecmp", "--max-mlu", 9, "--json", network=["old.plan"]).stdout)
    assert report["passed"] and "does not say which matrices it left out" in report["caveats"][-1]
