"""The page of `reweave whatif`: one file that holds the findings, and the live map's scripts to draw them."""

import base64
import hashlib
import json
import re
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from string import Template

from reweave.dataplane.atomic import write_file
from reweave.emulation.web.whatif_data import kept_rows, page_data
from reweave.models.output.html import element, table
from reweave.models.whatif.findings import Findings
from reweave.models.whatif.verdict import Sentence, check, scope, sentences, summary

_IMPORT = re.compile(r'^import (\{[^}]*\}) from "\./([\w.]+)";$', re.MULTILINE)
_EXPORT = re.compile(r"^export (?=(?:const|function|class) (\w+))", re.MULTILINE)


def write_page(path: Path, findings: Findings, notes: Sequence[str] = ()) -> None:
    """Replace `path` with the page. `notes` say what was changed or assumed."""
    script = _bundled("whatif.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    name, verdict = findings.topology.name, check(findings) + sentences(findings)
    rows = kept_rows(findings, verdict)
    page = Template(_source("whatif.html")).substitute(
        policy=f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'",
        title=element("title", f"{name}: what breaks it? - ReWeave"),
        heading=element("h1", "What breaks this network?") + element("p", f"{name}: {scope(findings)}", id="facts"),
        sentences=element("ul", *(_item(each, rows) for each in verdict), id="sentences"),
        summary=table(*summary(findings)),
        notes=element("ul", *(element("li", note) for note in notes), id="notes"),
        style=_source("style.css") + _source("whatif.css"),
        # With no "<" in it, no name can end the element that holds it.
        data=json.dumps(page_data(findings, verdict, rows), allow_nan=False, separators=(",", ":")).replace(
            "<", "\\u003c"
        ),
        script=script,
    )
    write_file(path, page)


def _item(sentence: Sentence, rows: list[int]) -> str:
    link = {"data-row": rows.index(sentence.row or 0), "data-scheme": sentence.scheme or ""}
    button = "" if sentence.row is None else element("button", "Show", **link)
    return element("li", element("b", sentence.lead), f" {sentence.detail} ", button, class_=sentence.tone)


def _source(name: str) -> str:
    return files(__package__).joinpath("page", name).read_text(encoding="utf-8")


def _bundled(main: str) -> str:
    """One script from a module and those that it imports, as a page that is opened from a file cannot fetch them."""
    parts: dict[str, str] = {}

    def add(name: str) -> None:
        if name not in parts:
            text = _source(name)
            for _, needed in _IMPORT.findall(text):
                add(needed)
            body = _EXPORT.sub("", _IMPORT.sub(r'const \1 = modules["\2"];', text))
            exports = ", ".join(_EXPORT.findall(text))
            parts[name] = f'modules["{name}"] = await (async () => {{\n{body}return {{ {exports} }};\n}})();\n'

    add(main)
    return "const modules = {};\n" + "".join(parts.values())
