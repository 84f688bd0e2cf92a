"""The manual agrees with the product, and with itself."""

import importlib
import inspect
import re
from collections import Counter
from pathlib import Path

import pytest
import typer

from reweave.emulation.options import LabSettings
from reweave.models.loader import LoadOptions
from reweave.models.options.group import options_of
from reweave.scripts.app import build_app

PROJECT = Path(__file__).parents[1]
PAGES = [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]
COMMANDS = typer.main.get_command(build_app()).commands
COMMANDS_PAGE = (PROJECT / "docs" / "commands.md").read_text()
PYTHON_PAGE = (PROJECT / "docs" / "python.md").read_text()
EXPORTS = [
    (name, getattr(package, name))
    for package in map(importlib.import_module, ("reweave.models", "reweave.emulation"))
    for name in package.__all__
]

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def options_in_row(line):
    first_cell = re.match(r"\| (`-.*?)(?<!\\)\|", line)
    return re.findall(r"`(--?[a-z][\w-]*)", first_cell[1]) if first_cell else []


def misdocumented_options(text):
    """A table's options belong to the commands of the line before it that starts with "For `command`"."""
    documented, commands = Counter(), []
    for line in text.splitlines():
        if line.startswith(("For `", "#")):
            commands = re.findall(r"`([a-z]+)`", line)
        documented.update(f"{command} {option}" for command in commands or ["?"] for option in options_in_row(line))
    spellings = ((name, each.opts + each.secondary_opts) for name in COMMANDS for each in COMMANDS[name].params)
    real = {f"{name} {word}" for name, words in spellings for word in words if word.startswith("-")}
    return {
        *(f"undocumented: {option}" for option in real - documented.keys()),
        *(f"no such option: {option}" for option in documented.keys() - real),
        *(f"twice: {option}" for option, count in documented.items() if count > 1),
    }


def broken_links(page):
    for target, section in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose(page)):
        file = page.parent / target if target else page
        if not file.exists() or (section and section not in anchors(file)):
            yield f"{target}#{section}".rstrip("#")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_command_is_in_the_manual():
    assert [name for name in COMMANDS if not re.search(rf"^\| [^|]*`{name}[ `]", COMMANDS_PAGE, re.MULTILINE)] == []


def test_the_manual_gives_each_command_exactly_its_options():
    assert misdocumented_options(COMMANDS_PAGE) == set()


@pytest.mark.parametrize(
    ("old", "new", "found"),
    [
        ("| `--sids`", "| `--segments`", {"undocumented: export --sids", "no such option: export --segments"}),
        ("For `inspect`:", "For `plan`:", {"undocumented: inspect --list", "no such option: plan --list"}),
        ("For `controller` and `agent`:", "For `agent`:", {"undocumented: controller --check"}),
        ("| `--sids`", "| `--sids` | | |\n| `--sids`", {"twice: export --sids"}),
    ],
)
def test_a_misplaced_option_is_found(old, new, found):
    assert misdocumented_options(COMMANDS_PAGE.replace(old, new)) - misdocumented_options(COMMANDS_PAGE) == found


@each_page
def test_options_are_listed_on_one_page(page):
    tables = re.findall(r"^\| Option \|.*\n(?:\|.*\n)+", prose(page), re.MULTILINE)
    listed = [option for table in tables for line in table.splitlines() for option in options_in_row(line)]
    assert listed if page.name == "commands.md" else not listed


@each_page
def test_links_lead_somewhere(page):
    assert list(broken_links(page)) == []


def test_a_broken_link_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# The `lab`\n```\n# Comment\n```\n[a](#the-lab) [b](page.md#comment) [c](gone.md) [d](page.md)")
    assert list(broken_links(page)) == ["page.md#comment", "gone.md"]


def test_the_readme_leads_to_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


def test_the_python_reference_names_every_export():
    assert [name for name, _ in EXPORTS if not re.search(rf"`{name}[`(]", PYTHON_PAGE)] == []


def test_the_python_reference_names_every_parameter_of_a_function_or_a_lab():
    """A lab's keyword that has the name of its flag is described with the flag."""
    options = options_of(LoadOptions) | options_of(LabSettings)
    as_flags = {name for name, option in options.items() if name == option.keys[0]}
    missing = [
        f"{name}: {parameter}"
        for name, thing in EXPORTS
        if inspect.isfunction(thing) or name.endswith("Lab")
        for parameter in inspect.signature(thing).parameters
        if not re.search(rf"`{name}\([^`]*\b{parameter}\b", PYTHON_PAGE)
        and not (name == "Lab" and parameter in as_flags)
    ]
    assert missing == []


def test_the_python_reference_names_every_method_of_a_lab():
    members = {member for name, lab in EXPORTS if name.endswith("Lab") for member in vars(lab) if member[0] != "_"}
    assert [member for member in sorted(members) if not re.search(rf"`{member}[`(]", PYTHON_PAGE)] == []
