import csv
import json
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from typer.testing import CliRunner

from reweave.models.errors import InputError
from reweave.scripts.app import build_app

EXAMPLE = Path(__file__).parents[3] / "examples" / "inverse_length.py"
ABILENE = "topozoo/Abilene"


def invoke(command, *arguments):
    return CliRunner().invoke(build_app(command), [command, *map(str, arguments)], catch_exceptions=False)


def test_a_plan_and_a_scheme_of_ones_own_against_the_optimum_and_the_bound(reweave, tmp_path):
    assert invoke("plan", ABILENE, "--no-train", "-o", tmp_path / "plan").exit_code == 0
    options = ["--schemes", f"reweave,reweave-woven,{EXAMPLE}", "--bound", "--json", "--csv", tmp_path / "trials.csv"]
    done = reweave("evaluate", tmp_path / "plan", *options)
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert (report["trials"], list(report["schemes"])) == (14, ["reweave", "reweave-woven", "inverse_length"])
    for figures in report["schemes"].values():
        for metric in ("mlu", "normalized_mlu", "over_bound", "lost_share", "delay"):
            assert figures[metric]["mean"] <= figures[metric]["p99"] <= figures[metric]["max"]
    ours, woven, theirs = report["schemes"].values()
    assert (woven["lost_share"]["max"], woven["stretch"]["mean"] > ours["stretch"]["mean"]) == (0, True)
    assert (ours["lost_share"]["max"], ours["over_bound"]["mean"] >= 1) == (0, True)
    assert theirs["mlu"]["mean"] > report["optimum"]["mean"] > 0
    with (tmp_path / "trials.csv").open() as file:
        mlu = [float(row["mlu"]) for row in csv.DictReader(file) if row["scheme"] == "reweave"]
    assert (len(mlu), max(mlu)) == (14, ours["mlu"]["max"])


def test_each_trial_names_its_matrix_and_time_and_a_lost_circuit_takes_its_capacity_along(tmp_path):
    (tmp_path / "links.csv").write_text("from,to,capacity,circuit\nA,B,100G,east\nA,B,50G,west\n")
    hours = "".join(f"0{hour}:00,A,B,{10 * hour}G\n" for hour in range(1, 9))
    (tmp_path / "demands.csv").write_text("time,from,to,demand\n" + hours)
    options = ["--traffic", tmp_path / "demands.csv", "--schemes", "ecmp", "--fail", "circuits", "--bound", "--json"]
    report = json.loads(invoke("evaluate", tmp_path / "links.csv", *options, "--csv", tmp_path / "out.csv").stdout)
    with (tmp_path / "out.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["matrix"], row["time"]) for row in rows] == [("6", "07:00"), ("7", "08:00")]
    for row, tried, demand in zip(rows, report["tried"], (70, 80), strict=True):
        assert tried == {"matrix": int(row["matrix"]), "time": row["time"], "failed": [row["failed"]]}
        left = {"A - B (east)": 50, "A - B (west)": 100}[row["failed"]]
        figures = [float(row[key]) for key in ("mlu", "normalized_mlu", "over_bound")]
        assert figures == pytest.approx([demand / left, 1, 1])


def test_names_stay_text(tmp_path):
    network = tmp_path / "[red]<b>.csv"
    network.write_text("source,target\n=1+1,<b>x</b>\n<b>x</b>,Zürich Süd\nZürich Süd,=1+1\n", encoding="utf-8")
    done = invoke("evaluate", network, "--schemes", "optimal", "--fail", "routers", "--csv", tmp_path / "out.csv")
    assert "[red]<b>: 3 trials" in done.stdout
    with (tmp_path / "out.csv").open(encoding="utf-8") as file:
        assert {row["failed"] for row in csv.DictReader(file)} == {"'=1+1", "<b>x</b>", "Zürich Süd"}


def test_a_scheme_that_raises_is_named_and_the_rest_are_shown(tmp_path):
    (tmp_path / "mine.py").write_text("def respond(state, situation):\n    return {}['x']\n")
    schemes = f"{tmp_path / 'mine.py'},optimal"
    done = invoke("evaluate", ABILENE, "--schemes", schemes, "--fail", "routers", "--tunnels", "racke", "--trials", 3)
    assert done.exit_code == 1
    assert "3 trials with 1 router down" in done.stdout
    assert "mine.py, line 2: KeyError: 'x'" in done.stdout
    assert "1.000" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["evaluate", ABILENE, "--schemes", "dotte"], "did you mean 'dote'"),
        (["evaluate", ABILENE, "--schemes", ","], "--schemes is empty"),
        (["evaluate", ABILENE, "--schemes", "broken.py"], "broken.py.*SyntaxError.*line 1"),
        (["evaluate", ABILENE, "--schemes", "empty.py"], "must define respond"),
        (["evaluate", ABILENE, "--schemes", "optimal.py"], "rename optimal.py"),
        (["evaluate", ABILENE, "--failures", "15"], "only 14 links"),
        (["evaluate", ABILENE, "--beta", "99"], "between 0 and 1"),
        (["evaluate", ABILENE, "--time-budget", "nan"], "more than 0"),
        (["evaluate", ABILENE, "--csv", "absent/trials.csv"], "there is no folder"),
        (["evaluate", "ring.csv"], "3000 routers .* needs about .* --max-memory"),
        (["reproduce", "--only", "Viatel"], "--zoo FOLDER.*github.com"),
        (["reproduce", "--only", "europe"], "no network 'europe'"),
        (["reproduce", "--traffic", "empty.py"], "add --network"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    for name, text in {"broken.py": "def respond(", "empty.py": "", "optimal.py": "respond = print"}.items():
        Path(name).write_text(text)
    Path("ring.csv").write_text("source,target\n" + "".join(f"r{n},r{(n + 1) % 3000}\n" for n in range(3000)))
    with pytest.raises(InputError, match=message):
        invoke(*arguments)
    assert not Path("reproduction").exists()


@pytest.mark.long
def test_an_interrupted_reproduction_leaves_no_process_and_resumes(reweave, tmp_path, until):
    held = tmp_path / "held"
    (tmp_path / "waits.py").write_text(
        "import os, pathlib, time\nfrom reweave.models.schemes.ecmp import respond\n"
        f"def prepare(problem):\n    held = pathlib.Path({str(held)!r})\n"
        "    if not held.exists():\n        held.write_text(str(os.getpid()))\n        time.sleep(600)\n"
        "    return problem\n"
    )
    arguments = ["reproduce", "--network", ABILENE, "--quick", "--schemes", tmp_path / "waits.py", "--jobs", "2"]
    arguments += ["-o", tmp_path / "out", "--json"]
    with subprocess.Popen([sys.executable, "-m", "reweave.scripts", *arguments], stdout=subprocess.DEVNULL) as first:
        try:
            unit = int(until(lambda: held.exists() and held.read_text()))
            until(lambda: list(tmp_path.glob("out/units/*.npz")))
        finally:
            first.send_signal(signal.SIGTERM)
    assert not psutil.pid_exists(unit)
    second = reweave(*arguments)
    assert "resuming" in second.stderr
    report = json.loads(second.stdout)
    assert (report["unfinished"], Path(report["report"]).is_file()) == ([], True)
    assert '"waits"' in (tmp_path / "out" / "single_failure.csv").read_text()
