import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from reweave.scripts.main import build_app

PROJECT = Path(__file__).parents[2]
COMMANDS = typer.main.get_command(build_app()).commands


def test_help_lists_every_command_and_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "reweave.scripts", "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"torch", "numpy", "scipy", "numba", "matplotlib", "mininet", "os_ken", "scapy"}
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


@pytest.mark.parametrize("name", COMMANDS)
def test_the_manual_has_every_command_and_option(name):
    assert f"`{name}" in (PROJECT / "docs" / "commands.md").read_text()
    documented = set(re.findall(r"--?[a-z][a-z-]*", "".join(p.read_text() for p in PROJECT.glob("docs/*.md"))))
    options = [{*each.opts, *each.secondary_opts} for each in COMMANDS[name].params if each.opts[0].startswith("-")]
    assert [spellings for spellings in options if not spellings & documented] == []


@pytest.mark.parametrize("page", [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))], ids=lambda p: p.name)
def test_links_in_the_manual_lead_somewhere(page):
    for target, section in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if section:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert section in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
