import json
import re
from pathlib import Path

import pytest

from reweave.models.inputs.network import load_network

LINKS, TOTALS = re.findall(r"```csv\n(.*?)```", (Path(__file__).parents[3] / "docs/estimate.md").read_text(), re.DOTALL)


@pytest.fixture
def estimate(reweave, tmp_path):
    def run(links, *arguments):
        (tmp_path / "links.csv").write_text(links)
        (tmp_path / "totals.csv").write_text(TOTALS)
        return reweave("estimate", "links.csv", *arguments, cwd=tmp_path)

    return run


def test_the_manuals_counters_become_demands_that_can_be_read(estimate, tmp_path):
    done = estimate(LINKS, "--totals", "totals.csv", "-o", "demands.csv")
    assert (done.returncode, "warning" in done.stderr) == (0, False), done.stderr
    for words in ("6 of 6 given, 6 used; residual 0.0", "52.0% full", "good.", "a single demand may be far off"):
        assert words in done.stdout
    network = load_network(tmp_path / "links.csv", traffic=tmp_path / "demands.csv")
    assert network.traffic.matrices.sum() == pytest.approx(177e9, rel=1e-3)


def test_the_json_has_each_reading_and_the_warnings(estimate):
    done = estimate(LINKS.replace("52G", "5.2G").replace("14G", ""), "--totals", "totals.csv", "-o", "d.csv", "--json")
    found = json.loads(done.stdout)
    assert (found["trust"], found["counters"]["given"], found["counters"]["used"]) == ("fair", 5, 4)
    wrong = found["counters"]["readings"][0]
    assert (wrong["source"], wrong["target"], wrong["used"]) == ("Oslo", "Bergen", False)
    assert (wrong["read_bps"], wrong["fitted_bps"]) == pytest.approx((5.2e9, 52e9), rel=0.01)
    assert [line for line in found["warnings"] if line not in done.stderr] == []
    assert re.search("Oslo > Bergen reads 5.2 G.*Trondheim > Bergen is taken as 1[34]", " ".join(found["warnings"]))


def test_the_links_are_not_overwritten(estimate, tmp_path):
    done = estimate(LINKS, "-o", "links.csv")
    assert (done.returncode, "would overwrite" in done.stderr) == (2, True), done.stderr
    assert (tmp_path / "links.csv").read_text() == LINKS
