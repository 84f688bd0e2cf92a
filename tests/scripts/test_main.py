import os
import subprocess
import sys

import typer

from reweave.scripts.app import build_app

COMMANDS = typer.main.get_command(build_app()).commands


def test_help_lists_every_command_and_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "reweave.scripts", "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {
        "torch",
        "numpy",
        "scipy",
        "numba",
        "matplotlib",
        "mininet",
        "os_ken",
        "scapy",
        "pydantic",
        "pyroute2",
    }
    assert all(f" {name} " in done.stdout for name in COMMANDS)
    assert "<bool>" not in done.stdout


def test_a_missing_file_is_one_line_and_status_2(reweave, tmp_path):
    done = reweave("agent", tmp_path / "absent.yaml", env=os.environ | {"COLUMNS": "20"})
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "absent.yaml" in done.stderr


def test_a_name_beyond_the_locale_is_escaped(reweave, tmp_path):
    (tmp_path / "links.csv").write_text("source,target\nZürich,Bern\n", encoding="utf-8")
    done = reweave("inspect", tmp_path / "links.csv", "--list", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, "Z\\xfcrich" in done.stdout) == (0, True)
