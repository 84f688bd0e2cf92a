"""The page of `reweave whatif`: one file that holds the findings, and the live map's scripts to draw them."""

import base64
import hashlib
import json
import re
import zlib
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from reweave.dataplane.atomic import write_file
from reweave.emulation.web.layout import layouts
from reweave.models.graph.latency import length_unit
from reweave.models.output.html import element, table
from reweave.models.whatif.findings import Findings, Outcome, exceeds
from reweave.models.whatif.verdict import Sentence, check, scope, sentences, summary

_STEPS = 10_000
"""Utilisation is stored in whole steps, so many to a full link."""
_IMPORT = re.compile(r'^import (\{[^}]*\}) from "\./([\w.]+)";$', re.MULTILINE)
_EXPORT = re.compile(r"^export (?=(?:const|function|class) (\w+))", re.MULTILINE)


def write_page(path: Path, findings: Findings, notes: Sequence[str] = ()) -> None:
    """Replace `path` with the page. `notes` say what was changed or assumed."""
    script = _bundled("whatif.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    name = findings.topology.name
    page = Template(_source("whatif.html")).substitute(
        policy=f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'",
        title=element("title", f"{name}: what breaks it? - ReWeave"),
        heading=element("h1", "What breaks this network?") + element("p", f"{name}: {scope(findings)}", id="facts"),
        sentences=element("ul", *map(_item, check(findings) + sentences(findings)), id="sentences"),
        summary=table(*summary(findings)),
        notes=element("ul", *(element("li", note) for note in notes), id="notes"),
        style=_source("style.css") + _source("whatif.css"),
        # With no "<" in it, no name can end the element that holds it.
        data=json.dumps(_data(findings), allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
        script=script,
    )
    write_file(path, page)


def _item(sentence: Sentence) -> str:
    link = {"data-row": sentence.row, "data-scheme": sentence.scheme or ""}
    button = "" if sentence.row is None else element("button", "Show", **link)
    return element("li", element("b", sentence.lead), f" {sentence.detail} ", button, class_=sentence.tone)


def _data(findings: Findings) -> dict[str, Any]:
    topology = findings.topology
    return {
        "routers": topology.routers,
        "handles": topology.handles,
        "retired": topology.retired,
        "links": topology.links.tolist(),
        "capacity_bps": topology.capacity_bps.tolist(),
        "layouts": {name: places.round(5).tolist() for name, places in layouts(topology).items()},
        "limit": findings.limit,
        "steps": _STEPS,
        "latency_unit": length_unit(topology),
        "failures": [
            {
                "title": str(failure),
                "kind": failure.kind,
                "links": failure.links,
                "router": failure.routers[0] if failure.routers else None,
                "cut_off": cut_off,
                "needs_capacity": need.capacity,
                "bound": need.bound,
                "too_small": need.cut.arcs if need.cut else (),
            }
            for failure, cut_off, need in zip(findings.failures, findings.cut_off, findings.needs, strict=True)
        ],
        "outcomes": [_outcome(outcome, findings.limit) for outcome in findings.outcomes],
    }


def _outcome(outcome: Outcome, limit: float) -> dict[str, Any]:
    steps = np.rint(outcome.utilisation * _STEPS)
    # Rounding must not carry a link across the limit, or the map would contradict the verdict.
    within = np.floor(limit * _STEPS + 1e-6)
    steps = np.where(exceeds(outcome.utilisation, limit), np.maximum(steps, within + 1), np.minimum(steps, within))
    steps = steps.clip(0, 2**31 - 1).astype("<i4")
    steps[1:] -= steps[0]  # A failure leaves most links as they were, and zeros take no room.
    return {
        "scheme": outcome.scheme,
        "stage": outcome.stage.words if outcome.stage else None,
        "label": outcome.label,
        "changes": base64.b64encode(zlib.compress(steps.tobytes())).decode(),
        "mlu": np.where(exceeds(outcome.mlu, limit), outcome.mlu, np.minimum(outcome.mlu, limit)).tolist(),
        "lost": outcome.lost_share.round(7).tolist(),
        "avoidable": outcome.avoidable_lost_share.round(7).tolist(),
        "added_latency": outcome.added_latency.round(4).tolist(),
    }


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
