"""NetBox's lists of cables: as it exports and imports them in tables, and as its API gives them in JSON."""

import re
from collections.abc import Iterable, Iterator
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
    """An answer of `/api/dcim/cables/`, or a list of cables to import."""
    content = load_json(document)
    if at(content, "next") or at(content, "previous"):
        raise document.error(None, "this is one page of NetBox's cables; ask for all of them, with ?limit=0")
    cables = []
    for number, cable in enumerate(map(as_dict, as_list(at(content, "results") or content))):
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
            ends.append(_End(device, str(at(end, "object_type")), circuit))
        cables.append((place, ends, keys))
    return Listing(_links(document, cables), directed=False)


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
        ends.append(_End(None if circuit else device, kind or port, circuit and circuit[1]))
    return place, ends, cells


def _links(document: Document, cables: Iterable[_Cable]) -> list[Link]:
    links: list[Link] = []
    circuits: dict[str, list[tuple[Place, object, str | None]]] = {}
    other = patched = loose = 0
    for place, ends, keys in cables:
        known = {_words(name): str(value or "") for name, value in keys.items()}
        # A cable's label is no speed, and a bare length is not in km.
        unread = ["label", *["length"] * (known.get("length", "")[-1:].isdigit() and not known.get("length unit"))]
        for name in [name for name in keys if name.lower() in unread and name not in dict(document.columns).values()]:
            document.saw("links", [name] if keys.pop(name) else [])
        near, far = sorted(ends, key=lambda end: bool(end.circuit))
        if any(_NOT_DATA.search(kind) for kind in (near.kind, far.kind, known.get("type", ""))):
            other += 1
        elif any(re.search(r"(?i)(front|rear) ?port", end.kind) for end in ends):
            patched += 1
        elif near.device and far.circuit:
            circuits.setdefault(str(far.circuit), []).append((place, near.device, known.get("status")))
        elif near.device and far.device:
            links += link_from(document, place, (near.device, far.device), keys)
        else:
            loose += 1
    for sides in circuits.values():
        if len(sides) == 2:
            places, devices, states = zip(*sides, strict=True)
            links += link_from(document, places[0], devices, {"status": list(filter(None, states))})
        else:
            loose += len(sides)
    if other:
        document.assume(f"power and console cables are left out ({other})")
    if patched:
        document.warn(f"cables to patch panels are left out, since the list does not say where they lead ({patched})")
    if loose:
        document.warn(f"cables that lead to no second device, directly or through a circuit, are left out ({loose})")
    return links
