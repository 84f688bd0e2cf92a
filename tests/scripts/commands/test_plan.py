import json
import shutil
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[3] / "examples" / "paper.json"


@pytest.fixture(scope="module")
def planned(reweave, tmp_path_factory):
    file = tmp_path_factory.mktemp("plan") / "abilene.plan"
    done = reweave("plan", "topozoo/Abilene", "--no-train", "-o", file, "--json")
    assert done.returncode == 0, done.stderr
    return file, json.loads(done.stdout)


def refusal(done):
    assert (done.returncode, done.stdout) == (2, "") and "Traceback" not in done.stderr
    return done.stderr.splitlines()[-1]


def test_the_summary_is_the_same_from_the_file(reweave, planned):
    file, summary = planned
    added = summary["added_tunnels"]
    assert [summary[key] for key in ("routers", "links", "tunnels", "backup_paths")] == [11, 14, 218 + added, 160]
    assert 0 < added < 40 and 1 < summary["latency_stretch"] < 1.1 and summary["mean_latency"]["unit"] == "ms"
    assert 1 <= summary["normalized_mlu"] < 1.03
    # Five routers have two links and six have three, which makes 46 turns.
    assert summary["most_midpoint_groups"] == 6 and summary["midpoint_bypasses"] >= 46 and summary["bypasses"] > 0
    facts = json.loads(reweave("inspect", file, "--json").stdout)
    assert all(facts[key] == summary[key] for key in ("bypasses", "midpoint_bypasses", "most_midpoint_groups"))
    assert summary["seconds"].keys() == {"tunnels", "backups", "training", "inference"}
    assert json.loads(reweave("plan", file, "--json").stdout) | {"seconds": 0} == summary | {"seconds": 0}


def test_bridges_are_named_as_text(reweave, tmp_path):
    (tmp_path / "links.csv").write_text("source,target\nA,B\nB,C\nC,A\nC,[red]D\n")
    assert "Unprotected    C - [red]D; routers C\n" in reweave("plan", tmp_path / "links.csv", "--no-train").stdout


def test_a_damaged_plan_and_options_that_cannot_apply(reweave, planned, tmp_path):
    (tmp_path / "cut").write_bytes(planned[0].read_bytes()[:5000])
    assert f"{tmp_path / 'cut'}: the plan is damaged" in refusal(reweave("plan", tmp_path / "cut"))
    assert "which -k cannot change" in refusal(reweave("plan", planned[0], "-k", 2))
    assert "which --tunnels cannot change" in refusal(reweave("plan", planned[0], "--tunnels", "edksp"))


def test_pairs_beyond_max_sids_are_named(reweave, tmp_path):
    (tmp_path / "links.csv").write_text("source,target\nA,B\nB,C\nC,D\n")
    done = reweave("plan", tmp_path / "links.csv", "--max-sids", 2, "--uncompressed", "--json")
    assert json.loads(done.stdout)["unserved_pairs"] == [["A", "D"]] and "not served: A - D" in done.stderr


def test_no_input_is_overwritten(reweave, tmp_path):
    network = Path(shutil.copy(EXAMPLE, tmp_path))
    assert "would overwrite" in refusal(reweave("plan", network, "-o", network))
    assert network.read_bytes() == EXAMPLE.read_bytes()


def test_a_network_past_the_limit_is_refused_with_the_estimate(reweave):
    assert " GB, and the limit is 12 GB" in refusal(reweave("plan", "backbone/eurasia"))


def test_the_summary_gives_the_peak_and_the_circuits(reweave, tmp_path):
    (tmp_path / "links.csv").write_text("from,to,capacity\nA,B,2x100G\nB,C,100G\n")
    hours = "".join(f"{hour:02}:00,A,B,{88 if hour == 3 else 39.2}G\n" for hour in range(24))
    (tmp_path / "day.csv").write_text(f"time,from,to,demand\n{hours}")
    done = reweave(
        "plan", tmp_path / "links.csv", "--traffic", tmp_path / "day.csv", "--no-train", "-o", tmp_path / "p"
    )
    assert "19.6%, as a mean" in done.stdout and "44.0% at time 03:00, the worst of 24 matrices" in done.stdout
    assert "Unprotected    A - B (survives any one circuit), B - C; routers B\n" in done.stdout
    summary = json.loads(reweave("plan", tmp_path / "p", "--json").stdout)  # The plan does not hold that matrix.
    assert summary["peak"] == {"mlu": pytest.approx(0.44), "matrix": 3, "time": "03:00", "matrices": 24}
    assert (summary["circuits"], summary["unprotected_circuits"], summary["woven_shares"]) == (3, [["B", "C", ""]], [])
