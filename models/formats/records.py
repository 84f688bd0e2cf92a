"""What a file lists, before anything is judged: the common ground of all readers."""

import math
import re
from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reweave.models.errors import InputError
from reweave.models.formats.column_choice import renamed
from reweave.models.formats.column_names import LISTS, heading, link_columns, link_heading
from reweave.models.parsing.rates import parse_rate, parse_unit, speeds_in_prose
from reweave.models.parsing.text import Document, Place, quote, tidy
from reweave.models.values.traffic import MAX_DEMANDS

_BLANK = ("", "-", "–", "—", "?", "n/a", "na", "none", "null", "~", "unknown", "tbd")
_LABELS = ("linklabel", "label", "linktype", "linknote")
"""The keys of free text that may name a speed, from the most telling."""
_BOOKKEEPING = ("id", "key")


class UnknownFormatError(InputError):
    """A reader finds that a file is not of its format at all."""


class Node(NamedTuple):
    """A router or host, as listed."""

    place: Place
    id: str
    label: str = ""
    position: tuple[float, float] = (math.nan, math.nan)
    is_host: bool = False
    geographic: bool | None = None
    """Whether the position is a longitude and a latitude; None if the file does not say."""


class Written(NamedTuple):
    """An attribute of a link, as written."""

    value: object
    unit: str = ""
    """The unit of a bare number, if the file states one."""


class Link(NamedTuple):
    """A link or one direction of it, as listed."""

    place: Place
    source: str
    target: str
    capacity: object = None
    """A number or text, as written."""
    unit_bps: float | None = None
    """The unit of a bare number, if the file states one."""
    remark: str = ""
    """Free text, which may name a speed."""
    returning: bool = False
    """This is the way back of the entry before it, which gave a capacity for each direction."""
    attributes: Mapping[str, Written] = MappingProxyType({})
    """Its delay, length, metric and the like, by their meaning in `column_names.link_heading`."""


@dataclass(frozen=True)
class Demands:
    """Matrices in a file's own order and numbers."""

    document: Document
    matrices: NDArray[np.float64]
    labels: Mapping[str, Place] | None = None
    """What the file calls each row and column, and where it first does; None if it goes by position alone."""
    unit_bps: float | None = None
    by_position: bool = False
    """The labels count from 0 through the topology's routers."""
    converted: bool = False
    """Every value had its own unit, and is now in bit/s."""
    time: str = ""


@dataclass(frozen=True)
class Listing:
    """A topology file's content."""

    links: Sequence[Link]
    nodes: Sequence[Node] | None = None
    """None if routers are known only from the links."""
    directed: bool | None = None
    """True: each entry is one direction. False: each is a whole link. None: the file does not say."""
    demands: Demands | None = None
    separator: str = ""
    """A table's separator, which hints at its decimal mark."""
    delay_guess: str = ""
    """Why the reader chose the unit of the delays, if it had to guess."""


class Entry(NamedTuple):
    """One demand, as listed."""

    place: Place
    source: str
    target: str
    value: object
    matrix: int = 0


def is_blank(value: object) -> bool:
    """Whether a value is one of the ways to say that there is none."""
    return str(value).strip().lower() in _BLANK


def identifier(document: Document, place: Place, value: object, role: str) -> str:
    """The text of a router's id or name, which a file may give as a number."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, list) and value and not any(isinstance(part, list | dict) for part in value):
        value = ",".join(map(str, value))  # NetworkX writes a tuple, such as a place in a grid, as a list.
    name = tidy(str(value)) if isinstance(value, str | int | float) else ""
    if not name:
        raise document.error(place, f"the {role} is missing" if not value else f"the {role} is not a name")
    if len(name) > 200:
        raise document.error(place, f"the {role} {quote(name)} is longer than the limit of 200 characters")
    return name


def node_from(document: Document, place: Place, node_id: object, attributes: Mapping[str, object]) -> Node:
    """A node with whatever its attributes say of its name and position."""
    known = {heading(key).meaning: value for key, value in attributes.items() if value not in (None, "")}
    position = attributes.get("pos")
    named = False
    if not isinstance(position, list) or len(position) != 2:
        position = [known.get("longitude"), known.get("latitude")]
        named = any(heading(key).meaning == "latitude" and "lat" in key.lower() for key in attributes)
    label = known.get("label")
    read = [
        key for key in attributes if key in ("id", "pos") or heading(key).meaning in ("label", "longitude", "latitude")
    ]
    document.saw("nodes", attributes, read)
    return Node(
        place,
        identifier(document, place, node_id, "node's id"),
        identifier(document, place, label, "name") if isinstance(label, str | int) and tidy(str(label)) else "",
        (_coordinate(position[0]), _coordinate(position[1])),
        geographic=named or None,
    )


def link_from(document: Document, place: Place, ends: Sequence[object], attributes: Mapping[str, object]) -> list[Link]:
    """A link with whatever its attributes say of it; two, if they give a capacity for each direction."""
    source = identifier(document, place, ends[0], "link's source")
    target = identifier(document, place, ends[1], "link's target")
    names = dict(zip(attributes, renamed(tuple(attributes), document.columns), strict=True))
    given = {names[key]: value for key, value in attributes.items() if names[key] and value not in (None, "")}
    if len(groups := [attributes[key] for key in attributes if names[key] == "srlg"]) > 1:
        given["srlg"] = groups
    found: dict[str, list[str]] = {}
    for key in given:
        found.setdefault(heading(key).meaning, []).append(key)
    rivals = found.get("capacity") or found.get("rate") or []
    key = _capacity_key(document, place, rivals)
    capacity, unit_bps = given.get(key), heading(key).unit_bps
    used = {key, *_BOOKKEEPING, *link_columns(tuple(given)), *found.get("unit", [])[:1], *found.get("reverse", [])[:1]}
    if key.lower() == "linkspeedraw":  # Beside it stands the same figure, rounded.
        used.update(rivals)
    elif "unit" in found and capacity is not None:
        unit_bps = unit_from(document, place, given[found["unit"][0]])
    others = _other_attributes(given)
    if is_blank(capacity) or re.search(r"(?i)total|aggregate", key) or re.search(r"[xX×*]", str(capacity)):
        others.pop("count", None)
        used -= {name for name in given if link_heading(name)[0] == "count"}
    labels = sorted((name for name in given if name.lower() in _LABELS), key=lambda name: _LABELS.index(name.lower()))
    remark = next(filter(speeds_in_prose, (str(given[name]) for name in labels)), "")
    used.update(labels if remark else ())
    stated = [name for name in attributes if attributes[name] not in (None, "") or names[name] != name]
    document.saw("links", stated, [name for name in stated if names[name] and names[name] in used])
    links = [Link(place, source, target, capacity, unit_bps, remark, attributes=others)]
    for key in found.get("reverse", [])[:1]:
        links.append(Link(place, target, source, given[key], heading(key).unit_bps or unit_bps, returning=True))
    return links


def _capacity_key(document: Document, place: Place, keys: list[str]) -> str:
    for start in ("linkspeedraw", "capacity", "ifhighspeed"):
        keys = [key for key in keys if key.lower().startswith(start)] or keys
    if len(keys) > 1:
        cause = f"both {quote(keys[0])} and {quote(keys[1])} could be the capacity; --columns capacity=NAME names one"
        raise document.error(place, cause)
    return keys[0] if keys else ""


def repeated_groups(pairs: Iterable[tuple[str, object]]) -> dict[str, list[object]]:
    """All values of each key for risk groups that stands more than once, as it may in GML and in a table."""
    found: dict[str, list[object]] = {}
    for key, value in pairs:
        if link_heading(key)[0] == "srlg":
            found.setdefault(key, []).append(value)
    return {key: values for key, values in found.items() if len(values) > 1}


def _other_attributes(attributes: Mapping[str, object]) -> dict[str, Written]:
    found: dict[str, Written] = {}
    lists: dict[str, list[object]] = {}
    for key, (meaning, unit) in link_columns(tuple(attributes)).items():
        value = attributes[key]
        if is_blank(value) or str(value).lower() in ("nan", "#n/a"):  # Gaps, as pandas and spreadsheets write them.
            continue
        found[meaning] = Written(value, unit)
        if meaning in LISTS:
            lists.setdefault(meaning, []).append(value)
    for meaning, values in lists.items():
        if len(values) > 1:
            found[meaning] = Written([name for each in values for name in (each if isinstance(each, list) else [each])])
    for meaning in ("delay", "length"):
        if (stated := found.pop(f"{meaning} unit", None)) and meaning in found:
            found[meaning] = found[meaning]._replace(unit=str(stated.value))
    return found


def unit_from(document: Document, place: Place, written: object) -> float:
    """The bit/s in a unit that a file states."""
    unit_bps = parse_unit(str(written).strip())
    if unit_bps is None:
        raise document.error(place, f"{quote(written)} is not a unit of rate, such as Mbit/s")
    return unit_bps


def gather(
    document: Document,
    entries: Iterable[Entry],
    *,
    unit_bps: float | None = None,
    mark: str = ".",
    known: Mapping[str, Place] | None = None,
) -> Demands:
    """Matrices from single demands. `known` gives labels that count even if no demand names them."""
    labels = dict(known or {})
    numbers = {label: number for number, label in enumerate(labels)}
    cells, values, units = array("q"), array("d"), array("d")
    bare = None
    for entry in entries:
        cells.append(entry.matrix)
        for label in (entry.source, entry.target):
            labels.setdefault(label, entry.place)
            cells.append(numbers.setdefault(label, len(numbers)))
        try:
            rate = parse_rate(entry.value, mark)
        except ValueError as error:
            raise document.error(entry.place, f"the demand {error}") from None
        values.append(rate.value)
        units.append(rate.unit_bps or 0)
        if rate.value and not rate.unit_bps and not bare:
            bare = entry
    amounts, scales = np.array(values), np.array(units)
    converted = bool(scales.any())
    if converted:
        if bare and not unit_bps:
            raise document.error(bare.place, f"the demand {quote(bare.value)} has no unit, though others do; add one")
        amounts *= np.where(scales > 0, scales, unit_bps or 1)
    index = np.array(cells).reshape(-1, 3).T
    shape = (int(index[0].max(initial=0)) + 1, len(labels), len(labels))
    check_size(document, *shape[:2])
    matrices = np.zeros(shape)
    np.add.at(matrices, tuple(index), amounts)
    if len(amounts) and (repeated := len(amounts) - len(np.unique(np.ravel_multi_index(tuple(index), shape)))):
        document.assume(f"demands that repeat a pair within one matrix are added up ({repeated})")
    return Demands(document, matrices, labels, 1.0 if converted else unit_bps, converted=converted)


def check_size(document: Document, matrices: int, routers: int) -> None:
    """Refuse traffic that would not fit in memory, before any is taken."""
    if matrices * routers**2 > MAX_DEMANDS:
        raise document.error(
            None, f"{matrices:,} matrices of {routers:,} routers pass the limit of {MAX_DEMANDS:,} demands; use fewer"
        )


def _coordinate(written: object) -> float:
    try:
        value = float(str(written).replace(",", "."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan
