"""The package as pip installs it, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

PROJECT = Path(__file__).parents[1]
PACKAGES = ("models", "dataplane", "controller", "emulation", "scripts")
SET_UP = {f"scripts/{name}" for name in ("run", "test", "check")}


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of the files that make the package."""
    source = tmp_path_factory.mktemp("source")
    for package in PACKAGES:
        shutil.copytree(PROJECT / package, source / package, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(PROJECT / name, source)
    for command in ("init", "add .", "-c user.name=test -c user.email= -c commit.gpgsign=false commit -m source"):
        run("git", *command.split(), cwd=source)
    return source


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]
    run(*build, "-w", folder, f"git+{source.as_uri()}")
    return next(folder.glob("reweave-*.whl"))


def test_the_wheel_holds_every_source_file_and_only_under_reweave(source, wheel):
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name for name in archive.namelist() if ".dist-info/" not in name}
    files = set(run("git", "ls-files", *PACKAGES, cwd=source).split())
    assert shipped == {f"reweave/{name}" for name in files - SET_UP}


@pytest.mark.root
def test_the_installed_wheel_runs_the_demo(wheel, tmp_path):
    venv.create(tmp_path / "venv", symlinks=True)
    python = tmp_path / "venv" / "bin" / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel)
    # Lend it the libraries. The link to the checkout is a .pth file among them, which Python does not read from here.
    (next(tmp_path.glob("venv/lib/*/site-packages")) / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    alone = {"cwd": tmp_path, "env": {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}}
    assert run(python, "-c", "import reweave.models as m; print(m.__file__)", **alone).startswith(str(tmp_path))
    result = json.loads(run(python.with_name("reweave"), "demo", "--json", "--epoch", "1", **alone))
    surge = result["surge"]
    assert surge["fell"], surge["text"]
    assert surge["load"]["before"] > 0.9 > 0.8 > surge["mlu"]["after"] >= surge["load"]["after"]
    assert [trial["recovered"] for trial in result["trials"]] == [True]
