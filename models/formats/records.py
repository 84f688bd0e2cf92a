"""What a file lists, before anything is judged: the common ground of all readers."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reweave.models.formats.column_names import ATTRIBUTES, NAMES, heading
from reweave.models.formats.columns import ColumnMap, map_columns
from reweave.models.parsing.jsontree import as_dict, as_list
from reweave.models.parsing.rates import parse_unit, rate_in_prose, speeds_in_prose, whole_number
from reweave.models.parsing.text import Document, Place, quote, tidy

MAX_ROUTERS = 50_000
MAX_LINK_CIRCUITS = 1_000
MAX_PARALLEL_CIRCUITS = 100_000
"""In a whole network, not counting each link's first."""
_BLANK = frozenset(("", "-", "–", "—", "?", "n/a", "na", "none", "null", "~", "unknown", "tbd"))
_GAPS = _BLANK | {"nan", "#n/a"}
"""Also as pandas and spreadsheets write them."""
_LABELS = ("linklabel", "label", "linktype", "linknote")
"""The keys of free text that may name a speed, from the most telling."""
_IDS = ("name", "key", "id")
"""The keys that tell parallel links apart, from the most telling."""
YES, NO = ("yes", "true", "1", "on", "y", "x"), ("no", "false", "0", "off", "n")
_NODE_FIELDS = ("label", "longitude", "latitude", "site", "no transit")


class Node(NamedTuple):
    """A router or host, as listed."""

    place: Place
    id: str
    label: str = ""
    position: tuple[float, float] = (math.nan, math.nan)
    is_host: bool = False
    geographic: bool | None = None
    """Whether the position is a longitude and a latitude; None if the file does not say."""
    site: str = ""
    no_transit: bool = False
    is_segment: bool = False
    """It stands for a LAN, and goes if all its ports are down."""


class Written(NamedTuple):
    """An attribute of a link, as written."""

    value: object
    """A tuple holds the cells of several columns, and a list is the file's own."""
    unit: str = ""
    """The unit of a bare number, if the file states one."""
    unit_bps: float | None = None
    """The same, for a rate."""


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
    """Its delay, length, metric and the like, by their field in `column_names.ATTRIBUTES`."""
    unused_rate: str = ""
    """If it has no capacity, a key that is not used though it holds a rate."""
    name: str = ""
    """An id or a port, which names its circuit only if the link has several."""

    @property
    def circuit(self) -> str:
        """The name that the file gives its circuit, which both directions share."""
        return self.named("circuit")

    def named(self, meaning: str) -> str:
        """An attribute that is a name; empty if it has none."""
        return str(self.attributes[meaning].value) if meaning in self.attributes else ""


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
    """When a file of one matrix was measured, which gives it its place in a folder."""
    times: tuple[str, ...] = ()
    """That of each matrix, if a table lists them."""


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


def is_blank(value: object) -> bool:
    """Whether a value is one of the ways to say that there is none."""
    return str(value).strip().lower() in _BLANK


def identifier(document: Document, place: Place, value: object, role: str) -> str:
    """The text of a router's id, which a file may give as a number. Every reader comes here, so routers are counted."""
    if isinstance(value, str) and value.isalnum() and value.isascii() and value.lower() in document.names:
        return value  # Most ends name a router that has been checked.
    name = _name(document, place, value, role)
    document.names.add(name.casefold())
    check_routers(document, place, len(document.names))
    return name


def check_routers(document: Document, place: Place, count: int) -> None:
    """Refuse a network that is too large."""
    if count > MAX_ROUTERS:
        raise document.error(place, f"more than the limit of {MAX_ROUTERS:,} routers")
    if document.most_names and count > document.most_names:
        raise document.error(place, f"more than the {document.most_names:,} routers that traffic can have; try --core")


def check_circuits(document: Document, place: Place, on_link: int, parallel: int) -> None:
    """Refuse a link with too many circuits, or a network with too many beyond each link's first."""
    cure = "if rows repeat one circuit, give --repeated-links same"
    if on_link > MAX_LINK_CIRCUITS:
        raise document.error(place, f"a link has more than the limit of {MAX_LINK_CIRCUITS:,} circuits; {cure}")
    if parallel > MAX_PARALLEL_CIRCUITS:
        raise document.error(place, f"more than the limit of {MAX_PARALLEL_CIRCUITS:,} parallel circuits; {cure}")


def short_name(value: object) -> str:
    """A name that only tells things apart, so that one which will not do is no fault; it is empty then."""
    name = tidy(str(value)) if isinstance(value, str | int) else ""
    return name if len(name) <= 200 else ""


def node_from(document: Document, place: Place, node_id: object, attributes: Mapping[str, object]) -> Node:
    """A node with whatever its attributes say of its name, position and site, and of transit."""
    known = {heading(key).meaning: value for key, value in attributes.items() if value not in (None, "")}
    position = attributes.get("pos")
    named = False
    if not isinstance(position, list) or len(position) != 2:
        position = [known.get("longitude"), known.get("latitude")]
        named = any(heading(key).meaning == "latitude" and "lat" in key.lower() for key in attributes)
    label = known.get("label")
    read = [key for key in attributes if heading(key).meaning in _NODE_FIELDS]
    document.saw("nodes", attributes, ("id", "pos", *read))
    return Node(
        place,
        identifier(document, place, node_id, "node's id"),
        _name(document, place, label, "name") if isinstance(label, str | int) and tidy(str(label)) else "",
        (_coordinate(position[0]), _coordinate(position[1])),
        geographic=named or None,
        site="" if str(site := known.get("site")).lower() in _GAPS else _stated_name(document, site, "site"),
        no_transit="no transit" in known and _is_set(document, known["no transit"]),
    )


def link_from(
    document: Document,
    place: Place,
    ends: Sequence[object],
    attributes: Mapping[str, object] | Sequence[tuple[str, object]],
) -> list[Link]:
    """A link with whatever its attributes say of it; two, if they give a capacity for each direction.

    Only the keys that this link fills are mapped, so that an empty column hides no other.
    """
    source = identifier(document, place, ends[0], "link's source")
    target = identifier(document, place, ends[1], "link's target")
    pairs = list(attributes.items() if isinstance(attributes, Mapping) else attributes)
    values = [value for _, value in pairs]
    filled = tuple(["" if value in (None, "") else key for key, value in pairs])
    columns = map_columns(filled, "links", document.columns, ends=False)
    names, headings = columns.names, columns.headings
    used = {meaning: list(at) for meaning, at in columns.taken.items() if meaning not in ("source", "target")}
    for meaning in columns.doubted:
        if meaning in used:
            used[meaning] = _settled(document, place, columns, meaning, values)

    capacity, key, unit_bps = None, "", None
    for at in used.get("capacity", ()):
        capacity, key, unit_bps = values[at], names[at].lower(), headings[at].unit_bps
        if key == "linkspeedraw":  # Beside it stands the same figure, rounded.
            used["capacity"] = columns.having("capacity")
        elif "unit" in used:
            unit_bps = unit_from(document, place, values[used["unit"][0]])
    if "count" in used and set("xX×*") & set(str(capacity)):
        del used["count"]
    remark = unused_rate = name = ""
    if left := columns.left:
        used["id"] = [at for key in _IDS for at in left if names[at].lower() == key]
        name = next(filter(None, (short_name(values[at]) for at in used["id"])), "")
        tunnels = [at for at in left if names[at].lower() == "type" and str(values[at]).lower() == "tunnel"]
        if tunnels and "status" not in dict(document.columns):
            used["status"] = used.get("status", []) + tunnels
        labels = [at for label in _LABELS for at in left if names[at].lower() == label]
        remark = next(filter(speeds_in_prose, (str(values[at]) for at in labels)), "")
        used["label"] = labels if remark else []
        rates = (names[at] for at in left if headings[at].unit_bps or rate_in_prose(str(values[at])))
        unused_rate = next(rates, "") if capacity is None and not remark else ""
    read = {names[at] for places in used.values() for at in places}
    document.saw("links", filter(None, names), read)
    if document.columns:  # A column that the user names may be empty throughout.
        document.saw("empty", (key for key, _ in pairs))
    others = _attributes(columns, used, values)
    if "count" in others and (is_blank(capacity) or re.search("total|aggregate", key)):
        others["members"] = others.pop("count")  # They share the capacity, and do not multiply it.
    for meaning in others.keys() & NAMES[1:]:
        stated = _stated_name(document, others.pop(meaning).value, meaning)
        # A column "LAG" may only say whether the link is one.
        if stated and not (meaning == "bundle" and stated.lower() in ("yes", "true", "y", "no", "false", "n")):
            others[meaning] = Written(stated)
    links = [Link(place, source, target, capacity, unit_bps, remark, False, others, unused_rate, name)]
    for at in used.get("reverse capacity", ()):
        links.append(Link(place, target, source, values[at], headings[at].unit_bps or unit_bps, returning=True))
    return links


def _settled(document: Document, place: Place, columns: ColumnMap, meaning: str, values: list[object]) -> list[int]:
    """The one of several columns that counts. If they disagree, so that it matters, the user hears of it."""
    rivals = [at for at in columns.taken[meaning] if not is_blank(values[at])] or list(columns.taken[meaning][:1])
    for at in rivals[1:]:
        if (values[at], columns.headings[at]) != (values[rivals[0]], columns.headings[rivals[0]]):
            doubt = columns.doubt(meaning, [rivals[0], at])
            if meaning == "capacity" or columns.names[at] == columns.names[rivals[0]]:
                raise document.error(place, doubt)
            document.warn(f"the first is taken, though {doubt}")
    return rivals[:1]


def _attributes(columns: ColumnMap, used: Mapping[str, list[int]], values: list[object]) -> dict[str, Written]:
    found: dict[str, Written] = {}
    for meaning in filter(ATTRIBUTES.__contains__, used):
        filled = [at for at in used[meaning] if str(values[at]).strip().lower() not in _GAPS]
        if filled[1:]:
            found[meaning] = Written(tuple(item for at in filled for item in as_list(values[at])))
        elif filled:
            found[meaning] = Written(values[filled[0]], (known := columns.headings[filled[0]]).unit, known.unit_bps)
    for meaning in ("delay", "length"):
        if (stated := found.pop(f"{meaning} unit", None)) and meaning in found:
            found[meaning] = found[meaning]._replace(unit=str(stated.value))
    return found


def _is_set(document: Document, value: object) -> bool:
    word = whole_number(str(value).strip().lower())
    if word not in (*YES, *NO, *_GAPS):
        document.warn("routers whose overload or the like is neither yes nor no are taken to carry transit")
    return word in YES


def _stated_name(document: Document, value: object, role: str) -> str:
    """A site or a circuit. An inventory may give it as an object that has a name."""
    value = as_dict(value).get("name", value)
    if not (name := whole_number(short_name(str(value) if isinstance(value, float) else value))):
        document.warn(f"a {role} that is not a name of up to 200 characters is left out")
    return name


def _name(document: Document, place: Place, value: object, role: str) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, list) and value and not any(isinstance(part, list | dict) for part in value):
        value = ",".join(map(str, value))  # NetworkX writes a tuple, such as a place in a grid, as a list.
    name = tidy(str(value)) if isinstance(value, (str, int, float)) else ""
    if not name:
        raise document.error(place, f"the {role} is missing" if not value else f"the {role} is not a name")
    if len(name) > 200:
        raise document.error(place, f"the {role} {quote(name)} is longer than the limit of 200 characters")
    return name


def unit_from(document: Document, place: Place, written: object) -> float:
    """The bit/s in a unit that a file states."""
    unit_bps = parse_unit(str(written).strip())
    if unit_bps is None:
        raise document.error(place, f"{quote(written)} is not a unit of rate, such as Mbit/s")
    return unit_bps


def _coordinate(written: object) -> float:
    try:
        value = float(str(written).replace(",", "."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan
