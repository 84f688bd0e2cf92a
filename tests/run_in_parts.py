"""Run the tests in four parts at once, since labs and the guest wait much of the time. Arguments go to each pytest."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import pytest

PARTS = {
    "guest": "guest",
    "labs": "root and not light and not guest",
    "light": "root and light and not guest",
    "rest": "not root and not guest",
}
"""The marker expressions. Every test matches exactly one."""
NICE = {"guest": -6}
"""The guest has the most work and can use only one core, so it must not wait for it."""
OUTCOMES = {"failure": "failed", "error": "failed", "skipped": "skipped"}
STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def start(name, report, arguments):
    # Each part has its own session, so that Ctrl-C reaches it once, through us: a second would cut its clean-up.
    options = ["-p", "no:cacheprovider", "--no-header", "-m", PARTS[name], f"--junitxml={report}"]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    command = [sys.executable, "-u", "-m", "pytest", *arguments, *options]
    process = subprocess.Popen(command, start_new_session=True, **pipes)
    with suppress(OSError):  # It takes root, and only where Linux shares the cores by session is there such a file.
        os.setpriority(os.PRIO_PROCESS, process.pid, NICE.get(name, 0))
        Path(f"/proc/{process.pid}/autogroup").write_text(str(NICE.get(name, 0)))
    return process


def relay(name, process):
    """Pass on a part's lines, one for each file of tests, and return its exit status. It may die mid-line."""
    for line in process.stdout:
        with suppress(OSError):  # With the terminal gone, the part must still be able to finish.
            os.write(sys.stdout.fileno(), f"{name:>5}: ".encode() + line.rstrip(b"\n") + b"\n")
    return process.wait()


def outcomes(report):
    for case in ElementTree.parse(report).iter("testcase") if report.exists() else ():
        found = {OUTCOMES.get(child.tag) for child in case}
        if case.get("name"):  # An interrupted test leaves an empty entry.
            yield "failed" if "failed" in found else "skipped" if "skipped" in found else "passed"
        yield from ("retried" for _ in case.iterfind("properties/property[@name='retry']"))


def main(arguments):
    if any(argument.startswith("-m") for argument in arguments):
        sys.exit("the parts are chosen with -m, so leave out either -m or --parts")
    started, processes, stopped = time.monotonic(), [], []

    def stop(number, _):
        stopped.append(number)
        for process in processes:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGINT)

    for number in STOPPING:
        signal.signal(number, stop)
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(len(PARTS)) as pool:
        reports = {name: Path(folder, name) for name in PARTS}
        for name in PARTS:
            if not stopped:
                processes.append(start(name, reports[name], arguments))
        statuses = dict(zip(PARTS, pool.map(relay, PARTS, processes), strict=False))
        totals = Counter(outcome for report in reports.values() for outcome in outcomes(report))
    fine = (pytest.ExitCode.OK, pytest.ExitCode.NO_TESTS_COLLECTED)
    failed = [name for name, status in statuses.items() if status not in fine]
    if stopped:
        verdict, status = "INTERRUPTED", 128 + stopped[0]
    elif failed or not totals:
        verdict, status = f"FAILED ({', '.join(failed) or 'no tests'})", 1
    else:
        verdict, status = "PASSED", 0
    counts = ", ".join(f"{totals[outcome]} {outcome}" for outcome in ("passed", "failed", "skipped", "retried"))
    print(f"{verdict}: {counts} in {time.monotonic() - started:.0f} s")
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
