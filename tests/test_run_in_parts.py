"""What `scripts/test` runs, on small suites of its own."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

SUITE = """
import os, pathlib, time, pytest
from stalls import stalled

GUEST = pytest.param("guest", marks=[pytest.mark.guest, pytest.mark.root])
LIGHT = pytest.param("light", marks=[pytest.mark.light, pytest.mark.root])

@pytest.mark.parametrize("part", [GUEST, pytest.param("labs", marks=pytest.mark.root), LIGHT, "rest"])
def test_part(part, attempts=[]):
    {}
"""
CONFTEST = """
from stalls import Retries

def pytest_configure(config):
    config.pluginmanager.register(Retries(config))
"""


def write_suite(folder, body):
    (folder / "test_suite.py").write_text(SUITE.format(body))
    (folder / "conftest.py").write_text(CONFTEST)
    shutil.copy(Path(__file__).with_name("stalls.py"), folder)


def start(folder, body, *arguments):
    write_suite(folder, body)
    command = [sys.executable, Path(__file__).with_name("run_in_parts.py"), *arguments]
    plain = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}  # So that the marker boots no guest.
    return subprocess.Popen(command, cwd=folder, env=plain, stdout=subprocess.PIPE, text=True)


@pytest.mark.parametrize(
    ("body", "arguments", "status", "closing"),
    [
        ("stalled('a pause')", [], 0, "PASSED: 4 passed, 0 failed, 0 skipped, 0 retried"),
        ("stalled('a pause'); attempts += [1]; attempts[1]", [], 0, "PASSED: 4 passed, 0 failed, 0 skipped, 4 retried"),
        ("stalled('a pause'); assert part != 'rest'", [], 1, "FAILED (rest): 3 passed, 1 failed, 0 skipped, 4 retried"),
        ("pytest.skip()", ["-k", "labs"], 0, "PASSED: 0 passed, 0 failed, 1 skipped"),
        ("assert part != 'labs'", [], 1, "FAILED (labs): 3 passed, 1 failed, 0 skipped, 0 retried"),
        ("part == 'guest' and os._exit(9)", [], 1, "FAILED (guest): 3 passed, 0 failed, 0 skipped"),
        ("os._exit(9)", [], 1, "FAILED (guest, labs, light, rest): 0 passed, 0 failed, 0 skipped"),
        ("pass", ["-k", "nothing"], 1, "FAILED (no tests): 0 passed"),
    ],
)
def test_the_closing_line_and_the_status_cover_every_part(tmp_path, body, arguments, status, closing):
    runner = start(tmp_path, body, *arguments)
    assert runner.communicate()[0].splitlines()[-1].startswith(closing)
    assert runner.returncode == status


def test_a_plain_pytest_lists_and_counts_retries_beside_the_other_plugins(tmp_path):
    write_suite(tmp_path, "import hypothesis; stalled('a pause'); attempts += [1]; assert attempts[1:], 'too soon'")
    done = subprocess.run([sys.executable, "-m", "pytest", "-k", "rest"], cwd=tmp_path, capture_output=True, text=True)
    assert "RETRIED test_suite.py::test_part[rest] - a pause (too soon)" in done.stdout
    assert (done.returncode, ", 1 retried in " in done.stdout) == (0, True), done.stdout + done.stderr


def test_the_parts_run_at_once_and_ctrl_c_ends_them_all(tmp_path, until):
    runner = start(tmp_path, "pathlib.Path(f'{part}.started').touch(); time.sleep(300)")
    until(lambda: len(list(tmp_path.glob("*.started"))) == 4)
    parts = psutil.Process(runner.pid).children()
    runner.send_signal(signal.SIGINT)
    assert runner.communicate(timeout=120)[0].splitlines()[-1].startswith("INTERRUPTED: 0 passed")
    assert (runner.returncode, [part.is_running() for part in parts]) == (130, [False] * 4)
