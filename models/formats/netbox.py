"""NetBox's lists of cables: as it exports and imports them in tables, and as its API gives them in JSON."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from reweave.models.formats.columns import map_columns
from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import Link, Listing, link_from
from reweave.models.formats.table import Header, Table, read_table
from reweave.models.parsing.jsontree import as_dict, as_list, at, load_json
from reweave.models.parsing.text import Document, Place

_DEVICES = ("side {} device", "device {}", "side {}")
_PORTS = ("side {} name", "termination {}")
_NOT_DATA = re.compile(r"(?i)power|console|^(psu|con)\W?\d*$")


class _End(NamedTuple):
    device: object
    kind: str
    """NetBox's type of the termination, such as "dcim.interface", or else its name."""
    circuit: object = None
    port: object = None
    lag: object = None


_Cable = tuple[Place, list[_End], dict[str, Any]]


def read_netbox(document: Document, _: ReadOptions) -> Listing:
    """A list of cables in either form."""
    if document.text.lstrip().startswith(("{", "[")):
        return _read_json(document)
    if header := cable_header(table := read_table(document)):
        return read_cable_table(table, header)
    raise document.error(None, "expected NetBox's columns side_a_device and side_a_name, or Device A and Termination A")


def cable_header(table: Table) -> Header | None:
    """The header of a table, if it is that of a list of cables."""
    for row in islice(table.rows(), 5):
        names = list(map(_words, row.cells[:500]))
        if "termination a id" in names and "side a device" not in names:
            cause = "this export of NetBox names no device; export the current view, with Device A and Device B"
            raise table.document.error(row.line, cause)
        devices = [name for side in "ab" for name in _first(_DEVICES, side, names)]
        if len(devices) == 2 and _first(_PORTS, "a", names):
            ends = dict(zip(devices, ("source", "target"), strict=True))
            return Header(row, map_columns(tuple(ends.get(name, "") for name in names), "links"))
    return None


def read_cable_table(table: Table, header: Header) -> Listing:
    """One cable a row."""

    def cables() -> Iterator[_Cable]:
        for count, row in enumerate(table.body(header)):
            table.document.check_bounds(row.line, 0, count)
            yield _flat_cable(row.line, dict(zip(header.row.cells, row.cells, strict=False)))

    return Listing(_links(table.document, cables()), directed=False, separator=table.separator)


def _read_json(document: Document) -> Listing:
    """The pages that `/api/dcim/cables/` answers, in a list or one after the other; or a list of cables to import."""
    text, joints = re.subn(r'\}(?=\s*\{\s*"count"\s*:)', "},", document.text)
    content = as_list(load_json(replace(document, text=f"[{text}]") if joints else document))
    paged = any("results" in as_dict(page) for page in content)
    cables = []
    for number, cable in enumerate(_of_pages(document, content) if paged else map(as_dict, content)):
        place, keys = f"cables[{number}]", {key: at(value, "value") or value for key, value in cable.items()}
        keys |= as_dict(keys.pop("custom_fields", None))
        if "side_a_device" in keys:
            cables.append(_flat_cable(place, keys))
            continue
        ends = []
        for side in "ab":
            old = {
                "object": keys.pop(f"termination_{side}", None),
                "object_type": keys.pop(f"termination_{side}_type", ""),
            }
            end = [*as_list(keys.pop(f"{side}_terminations", None)), old][0]
            device, circuit = at(end, "object", "device", "name"), at(end, "object", "circuit", "cid")
            port, lag = at(end, "object", "name"), at(end, "object", "lag", "name")
            keys[f"site {side}"] = at(end, "object", "device", "site", "name")
            ends.append(_End(device, str(at(end, "object_type")), circuit, port, lag))
        cables.append((place, ends, keys))
    return Listing(_links(document, cables), directed=False)


def _of_pages(document: Document, pages: list[Any]) -> list[dict[str, Any]]:
    """Each cable once, since pages may overlap. Raises `InputError` unless they are all there."""
    listed = (as_dict(cable) for page in pages for cable in as_list(at(page, "results")))
    cables = list({str(cable.get("id", f"row {row}")): cable for row, cable in enumerate(listed)}.values())
    counts = [count for page in pages if isinstance(count := at(page, "count"), int)]
    ended = all(any(not at(page, side) for page in pages) for side in ("next", "previous"))
    if not ended or len(cables) < max(counts, default=0):
        share = f", {len(cables):,} of {max(counts):,}" if counts else ""
        found = "is one page" if len(pages) == 1 else "is only a part"
        cure = "follow each page's `next` link, and put all pages in one file, as with `cat page*.json > cables.json`"
        raise document.error(None, f"this {found} of NetBox's cables{share}; {cure}")
    return cables


def _words(name: str) -> str:
    return name.lower().replace("_", " ")


def _first(forms: Iterable[str], side: str, names: Iterable[str]) -> list[str]:
    return [form.format(side) for form in forms if form.format(side) in names][:1]


def _flat_cable(place: Place, cells: dict[str, Any]) -> _Cable:
    names = {_words(name): name for name in cells}
    ends = []
    for side in "ab":
        device, port, kind = (
            "".join(str(cells.pop(names[name]) or "") for name in _first(forms, side, names))
            for forms in (_DEVICES, _PORTS, ("side {} type",))
        )
        circuit = re.fullmatch(r"(.+): (?:Termination|Side) [AZ]", port)
        ends.append(_End(None if circuit else device, kind or port, circuit and circuit[1], port))
    return place, ends, cells


def _named(near: _End, far: _End) -> dict[str, Any]:
    """A link goes by its first port, and by the LAG of the end that comes first in the alphabet."""
    first = min(near, far, key=lambda end: str(end.device))
    return {"name": near.port and f"{near.device}:{near.port}"} | ({"lag": first.lag} if first.lag else {})


def _links(document: Document, cables: Iterable[_Cable]) -> list[Link]:
    links: list[Link] = []
    circuits: dict[str, list[tuple[Place, _End, str | None, object]]] = {}
    other = patched = loose = 0
    for place, ends, keys in cables:
        known = {_words(name): str(value or "") for name, value in keys.items()}
        # A cable's label is no speed, its bundle is no LAG but cables tied together, and a bare length is not in km.
        unread = [
            "label",
            "bundle",
            *["length"] * (known.get("length", "")[-1:].isdigit() and not known.get("length unit")),
        ]
        for name in [name for name in keys if name.lower() in unread and name not in dict(document.columns).values()]:
            document.saw("links", [name] if keys.pop(name) else [])
        near, far = sorted(ends, key=lambda end: bool(end.circuit))
        if any(_NOT_DATA.search(kind) for kind in (near.kind, far.kind, known.get("type", ""))):
            other += 1
        elif any(re.search(r"(?i)(front|rear) ?port", end.kind) for end in ends):
            patched += 1
        elif near.device and far.circuit:
            side = "a" if near is ends[0] else "b"
            site = known.get(f"site {side}") or known.get(f"side {side} site")
            circuits.setdefault(str(far.circuit), []).append((place, near, known.get("status"), site))
        elif near.device and far.device:
            keys = _named(near, far) | keys
            links += link_from(document, place, (near.device, far.device), keys)
        else:
            loose += 1
    for circuit, sides in circuits.items():
        if len(sides) == 2:
            places, (near, far), states, sites = zip(*sides, strict=True)
            keys = _named(near, far) | {"circuit": circuit, "status": list(filter(None, states))}
            keys |= {"site a": sites[0], "site b": sites[1]}
            links += link_from(document, places[0], (near.device, far.device), keys)
        else:
            loose += len(sides)
    if other:
        document.assume(f"power and console cables are left out ({other})")
    if patched:
        document.warn(f"cables to patch panels are left out, since the list does not say where they lead ({patched})")
    if loose:
        document.warn(f"cables that lead to no second device, directly or through a circuit, are left out ({loose})")
    return links
