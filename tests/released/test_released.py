"""What was released keeps working. Each COMMIT.yaml here is what record.py printed at a release."""

import importlib
import inspect
import operator
import re
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest
import typer
import yaml

from reweave.dataplane._released import MODULES, NAMES
from reweave.scripts.app import build_app

HERE = Path(__file__).parent
PROJECT = HERE.parents[1]
PACKAGES = ("models", "dataplane", "controller", "emulation", "scripts")
WITHDRAWN = yaml.safe_load((HERE / "withdrawn.yaml").read_text()) or {}
MOVED_NAMES = {
    path: {each.partition("=")[0] for names in homes.values() for each in names.split()}
    for path, homes in NAMES.items()
}


@pytest.fixture(
    scope="module", params=sorted(set(HERE.glob("*.yaml")) - {HERE / "withdrawn.yaml"}), ids=lambda p: p.stem
)
def release(request):
    return yaml.safe_load(request.param.read_text())


def module(path):
    return importlib.import_module(f"reweave.{path}")


def python(*arguments):
    done = subprocess.run([sys.executable, "-P", *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def accepts(function, released):
    """Whether every call that fitted the released parameters still fits, with each argument in the same role."""
    by_place, _, by_name = (part.split() for part in released.partition("*"))
    signature = inspect.signature(function)
    for words in (by_place + by_name, [word for word in by_place + by_name if not word.endswith("=")]):
        named = {word.rstrip("="): word.rstrip("=") for word in words}
        placed = [word.rstrip("=") for word in words if word in by_place]
        try:
            signature.bind(**named)
            bound = signature.bind(*placed, **{name: name for name in named if name not in placed})
        except TypeError:
            return False
        if any(bound.arguments.get(name) != name for name in placed):
            return False
    return True


def old_paths_in(text):
    """The released paths that a text uses, as modules or as files."""
    words = re.findall(r"(?<![\w/])reweave\.([\w.]+)|\b([\w/]+)\.py\b", text)
    paths = [dotted or file.replace("/", ".") for dotted, file in words]
    for parent, names in re.findall(r"from reweave\.([\w.]+) import (\([^)]*\)|.*)", text):
        paths += [f"{parent}.{name}" for name in re.findall(r"(?:^|[(,])\s*(\w+)", names)]
    old = {*MODULES}
    for path, names in MOVED_NAMES.items():
        old |= {f"{MODULES.get(path, path)}.{name}" for name in names}
    return sorted({each for each in old for path in paths if f"{path}.".startswith(f"{each}.")})


def test_every_module_imports_with_its_names(release):
    names = [(path, name) for path, names in release["names"].items() for name in ["__name__", *names.split()]]
    lost = {f"{path}.{name}" for path, name in names if not hasattr(module(path), name)}
    assert lost == WITHDRAWN.keys() & {f"{path}.{name}" for path, name in names}, (
        "name its new place in dataplane/_released.py, or say in withdrawn.yaml why it is gone"
    )
    assert [name for name in lost if name.rpartition(".")[0] in release["signatures"]] == []


def test_the_documented_api_takes_what_it_took(release):
    changed = []
    for path, signatures in release["signatures"].items():
        for name, released in signatures.items():
            thing = operator.attrgetter(name)(module(path))
            if released is not None and not accepts(thing, released):
                changed.append(f"{path}.{name}({released})")
    assert changed == []


@pytest.mark.parametrize(
    ("function", "fits"),
    [
        (lambda a, b=0, *, c=0: 0, True),
        (lambda a=0, b=0, c=0, d=0: 0, True),
        (lambda a, b=0: 0, False),
        (lambda a, b, *, c=0: 0, False),
        (lambda a, c=0, b=0: 0, False),
        (lambda a, *, b=0, c=0: 0, False),
        (lambda a, /, b=0, *, c=0: 0, False),
        (lambda first, b=0, *, c=0: 0, False),
        (lambda a, b=0, *, c=0, d: 0, False),
    ],
)
def test_a_change_of_parameters_is_told_from_an_addition(function, fits):
    assert accepts(function, "a b= * c=") == fits


def test_every_command_takes_the_options_that_it_took(release):
    commands = typer.main.get_command(build_app()).commands
    for name, options in release["options"].items():
        taken = {word for each in commands[name].params for word in each.opts + each.secondary_opts}
        assert set(options.split()) <= taken, name


@pytest.mark.parametrize("package", PACKAGES)
@pytest.mark.parametrize("statement", ["import reweave.{0}.{1}; reweave.{0}.{1}", "from reweave.{0} import {1}"])
def test_an_old_path_may_be_a_programs_first_import(package, statement):
    old = next(path for path in MODULES if path.startswith(f"{package}."))
    check = f"import sys; print(sys.modules['reweave.{old}'].__name__)"
    assert python("-c", f"{statement.format(*old.rsplit('.', 1))}; {check}") == f"reweave.{MODULES[old]}\n"


def test_an_old_path_is_the_present_module_and_hides_no_file():
    for old, new in MODULES.items():
        assert module(old) is module(new)
        assert module(new).__spec__.name == f"reweave.{new}"
        file = PROJECT / old.replace(".", "/")
        assert not file.with_suffix(".py").exists() and not (file / "__init__.py").exists(), old


def test_a_patch_through_an_old_path_reaches_the_present_module():
    with mock.patch("reweave.models.jit.jitted") as patched:
        assert module("models.numerics.jit").jitted is patched


@pytest.mark.parametrize("path", NAMES)
def test_a_star_imports_the_names_that_moved(path):
    imported = {}
    exec(f"from reweave.{path} import *", imported)
    assert MOVED_NAMES[path] <= imported.keys()


def test_a_reload_keeps_the_names_that_moved():
    program = """
import importlib, reweave.dataplane.openflow as stayed, reweave.dataplane.table_mods as moved
print(importlib.reload(stayed).VERSION, importlib.reload(moved).ETHERTYPE)
"""
    numbering = module("dataplane.openflow.numbering")
    assert python("-c", program) == f"{numbering.VERSION} {numbering.ETHERTYPE}\n"


def test_an_old_path_runs_as_a_program():
    done = subprocess.run([sys.executable, "-m", "reweave.emulation.guest.worker", "no job"], capture_output=True)
    assert b"pytest_guest.py" in done.stderr and b"JSONDecodeError" in done.stderr


def test_the_project_itself_uses_only_present_paths():
    folders = [PROJECT / name for name in (*PACKAGES, "benchmarks", "docs", "examples", "tests")]
    files = [PROJECT / "README.md", PROJECT / "pyproject.toml", *(file for each in folders for file in each.rglob("*"))]
    texts = {
        str(file.relative_to(PROJECT)): file.read_text()
        for file in files
        if file.suffix in (".py", ".md", ".toml", ".sh", ".yaml", ".c", ".h", ".js") and file.parent != HERE
    }
    del texts["benchmarks/upgrade.py"]  # It runs the code of an earlier release.
    assert {name: found for name, text in texts.items() if (found := old_paths_in(text))} == {}


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("import reweave.models.search as search", ["models.search"]),
        ("from reweave.models import (\n    errors,\n    search,\n)", ["models.search"]),
        ('patch("reweave.models.search.find_tunnels")', ["models.search"]),
        ("See `models/search.py`.", ["models.search"]),
        ("from reweave.dataplane.agent import run_agent", ["dataplane.agent.run_agent"]),
        ("from reweave.models.graph import path_search as search", []),
        ("from reweave.scripts.daemons import startup", []),
    ],
)
def test_an_old_path_is_seen_however_it_is_written(text, found):
    assert old_paths_in(text) == found
