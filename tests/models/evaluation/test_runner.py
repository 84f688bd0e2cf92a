import queue
import shutil
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import psutil
import pytest

from reweave.models.evaluation import comparison, result_cache
from reweave.models.evaluation.budget import Budget
from reweave.models.evaluation.comparison import Comparison, compare
from reweave.models.evaluation.jobs import SchemeWork
from reweave.models.evaluation.result_cache import ResultCache
from reweave.models.evaluation.runner import Runner, Unit
from reweave.models.evaluation.study import draw_sweep
from reweave.models.output import digests
from reweave.models.schemes import Scheme, find_scheme


def scheme(name, *lines):
    """ECMP, after these lines."""
    head = "import os, time, pathlib, numpy\nfrom reweave.models.schemes import ecmp\ndef respond(problem, situation):"
    body = "".join(f"\n    {line}" for line in (*lines, "return ecmp.respond(problem, situation)"))
    return Scheme(name, (head + body).encode(), f"{name}.py")


def run(study, schemes, runner, failures=1):
    sweep = draw_sweep(study, failures)
    return compare([Comparison("kite", study, {each: [sweep] for each in schemes})], runner)[0]


def test_a_scheme_that_fails_or_passes_its_budget_costs_no_other(study):
    schemes = [
        scheme("first", "print('chatter')", "assert situation.upcoming is None and len(problem.training) == 15"),
        scheme("spins", "while True: pass"),
        scheme("sleeps", "time.sleep(600)"),
        scheme("dies", "os._exit(9)"),
        scheme("raises", "1 / 0"),
        scheme("returns", "return [0.5]"),
        scheme("scribbles", "problem.training[0] = 0"),
        scheme("last"),
    ]
    work = SchemeWork(tuple((each, (draw_sweep(study, 1),)) for each in schemes))
    [records] = Runner(Budget(time_s=0.5)).run([Unit("kite", study, work)])
    assert {name: str(record["failure"]) for name, record in records.items() if "failure" in record} == {
        "spins": "over its time budget of 0.5 s",
        "sleeps": "over its time budget of 0.5 s",
        "dies": "its process ended with status 9",
        "raises": "raises.py, line 4: ZeroDivisionError: division by zero",
        "returns": "returns.py: respond returned list, not a Routing",
        "scribbles": "scribbles.py, line 4: ValueError: assignment destination is read-only",
    }
    assert len(records["first"]["sweep/1 links/mlu"]) == len(records["last"]["sweep/1 links/mlu"]) == 6


def test_the_memory_budget(study):
    found = run(study, [scheme("swells", "held = numpy.ones(50_000_000)", "time.sleep(600)")], Runner(Budget(60, 0.3)))
    assert str(found.failures["swells"]["failure"]) == "over its memory budget of 0.3 GB"


def test_a_resumed_run_reuses_only_what_it_would_compute_again(study, tmp_path):
    calls, runner = tmp_path / "calls", Runner(cache=ResultCache(tmp_path / "units"))
    calls.touch()
    counted = scheme("counted", f"open({str(calls)!r}, 'a').write('x')")

    def computes(study=study, chosen=counted, runner=runner, failures=1):
        before = calls.read_text()
        run(study, [chosen], runner, failures)
        return calls.read_text() != before

    assert computes()
    assert not computes()
    assert "counted" in run(study, [counted], replace(runner, budget=Budget(memory_gb=0.001))).failures
    [file] = runner.cache.folder.iterdir()
    file.write_bytes(file.read_bytes()[:200])
    assert computes()
    assert computes(study=replace(study, tests=study.tests * 2))
    assert computes(chosen=replace(counted, source=counted.source + b"\n"))
    assert computes(failures=2)


@pytest.mark.parametrize("edited", ["models/planning/ratios.py", "models/planning/planner.py", "dataplane/recovery.py"])
def test_editing_a_module_of_planning_invalidates_finished_results(edited, tmp_path, monkeypatch):
    for folder in ("models", "dataplane"):
        shutil.copytree(digests._ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(digests, "_ROOT", tmp_path)
    monkeypatch.setattr(result_cache, "code_digest", digests.code_digest.__wrapped__)  # As each new run does.
    cache = ResultCache(tmp_path / "units")
    cache.save("reweave", "key", Budget(), {"mlu": np.array(0.5)})
    assert cache.load("reweave", "key", Budget()) == {"mlu": 0.5}
    (tmp_path / edited).write_text((tmp_path / edited).read_text() + "EDITED = True\n")
    assert cache.load("reweave", "key", Budget()) is None


def test_the_code_digest_covers_files_that_exist():
    assert all(any(digests._ROOT.glob(pattern)) for pattern in digests._CODE)


def test_a_long_unit_is_named_while_it_runs(study, tmp_path, monkeypatch):
    monkeypatch.setattr("reweave.models.evaluation.runner.REMINDER_S", 0.05)
    heard = tmp_path / "heard"
    slow = scheme("slow", f"while not os.path.exists({str(heard)!r}): time.sleep(0.02)")
    runner = Runner(Budget(30), report=lambda line: "at work on kite: slow" in line and heard.touch())
    assert list(run(study, [slow], runner).schemes) == ["slow"]


def test_a_cluster_that_loses_a_worker_gives_the_results_of_local_cores(study, tmp_path, until, monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr(comparison, "PIECE", 3000)
    held, gate = tmp_path / "held", tmp_path / "gate"
    waiting = scheme(
        "waiting",
        f"if not os.path.exists({str(held)!r}):",
        f"    pathlib.Path({str(held)!r}).write_text(f'{{os.getpid()}} {{os.getppid()}}')",
        f"    while not os.path.exists({str(gate)!r}): time.sleep(0.02)",
    )
    schemes = [waiting, find_scheme("lp-previous")]
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0", "processes": False}
    with LocalCluster(n_workers=0, **options) as cluster, Client(cluster, set_as_default=False) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--no-nanny"]
        command += ["--nthreads=1", "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        command.append(f"--local-directory={tmp_path}")
        workers = {
            worker.pid: worker for worker in (subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in "ab")
        }
        try:
            client.wait_for_workers(2, timeout=120)
            results, runner = queue.Queue(), Runner(scheduler=cluster.scheduler_address)
            # A daemon, since after a failure here it would wait for workers for ever.
            threading.Thread(target=lambda: results.put(run(study, schemes, runner)), daemon=True).start()
            unit, worker = map(int, until(lambda: held.exists() and held.read_text(), 180).split())
            orphan = psutil.Process(unit)
            workers[worker].kill()
            until(lambda: not orphan.is_running() or orphan.status() == psutil.STATUS_ZOMBIE)
            gate.touch()
            on_cluster = results.get(timeout=300)
            assert len(client.nthreads()) == 1
        finally:
            gate.touch()
            for worker in workers.values():
                worker.kill()
                worker.wait()
    monkeypatch.undo()
    local = run(study, schemes, Runner())
    assert list(on_cluster.schemes) == ["waiting", "lp-previous"]
    for name, result in on_cluster.schemes.items():
        for metric, values in vars(result.sweeps["1 links"]).items():
            if metric != "response_s":
                np.testing.assert_array_equal(values, getattr(local.schemes[name].sweeps["1 links"], metric))


def test_a_missing_extra_names_its_cure(study, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ValueError, match=r"pip install .*\[cluster\]"):
        run(study, [find_scheme("ecmp")], Runner(scheduler="unused"))
