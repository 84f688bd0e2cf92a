"""SNDlib's native text, its XML, and either as JSON, for networks and for demand matrices."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from reweave.models.formats.demands import Entry, gather
from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import Link, Listing, Node, Written, identifier, node_from, short_name, unit_from
from reweave.models.parsing.jsontree import as_dict, as_list, folded, load_json
from reweave.models.parsing.rates import parse_rate
from reweave.models.parsing.text import Document, Place, UnknownFormatError, quote
from reweave.models.parsing.xmltree import Element, load_xml

_SHAPES = {
    "META": (r"(\w+) ?= ?(.*)", "key = value"),
    "NODES": (r"([^\s()]+)(?: ?\( ?(\S+) ([^\s)]+) ?\))?", "id ( longitude latitude )"),
    "LINKS": (
        r"([^\s(]+) ?\( ?(\S+) ([^\s)]+) ?\) ?(\S+) \S+ (\S+) [^\s(]+ ?\(([^()]*)\)",
        "id ( source target ) capacity cost routing_cost setup_cost ( modules )",
    ),
    "DEMANDS": (r"[^\s(]+ ?\( ?(\S+) ([^\s)]+) ?\) ?\S+ (\S+) \S+", "id ( source target ) unit value max_length"),
}


@dataclass
class _Content:
    """The parts of a file, in any syntax."""

    document: Document
    nodes: list[Node] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    unit_bps: float | None = None
    time: str = ""
    bought: int = 0
    geographic: bool | None = None
    routing_costs: list[str] = field(default_factory=list)

    def add_meta(self, line: Place, key: str, value: str) -> None:
        if key.lower() == "unit" and value:
            self.unit_bps = unit_from(self.document, line, value)
        elif key.lower() == "time":
            self.time = value

    def add_node(self, line: Place, name: str | None, longitude: str | None, latitude: str | None) -> None:
        node = node_from(self.document, line, name, {"x": longitude, "y": latitude})
        self.nodes.append(node._replace(geographic=self.geographic))

    def add_link(
        self, line: Place, name: str | None, ends: Sequence[str], installed: str, modules: Sequence[str], cost: str
    ) -> None:
        try:
            sizes = [parse_rate(size.replace(",", ".")).value for size in (installed or "0", *modules)]
        except ValueError as error:
            raise self.document.error(line, f"the capacity {error}") from None
        self.bought += not sizes[0] and any(sizes)
        source = identifier(self.document, line, ends[0], "source")
        target = identifier(self.document, line, ends[1], "target")
        self.links.append(Link(line, source, target, sizes[0] or max(sizes) or None, name=short_name(name)))
        self.routing_costs.append(cost.replace(",", "."))

    def add_demand(self, line: Place, source: str, target: str, value: str) -> None:
        self.entries.append(Entry(line, source, target, value.replace(",", ".")))


def read_sndlib(document: Document, _: ReadOptions) -> Listing:
    """A network with its demands, or one matrix of a series, which has nodes but no links."""
    content = _Content(document)
    if document.text.lstrip().startswith("<"):
        _read_xml(content, load_xml(document))
    else:
        (_read_json if document.text.lstrip().startswith("{") else _read_native)(content)
    if content.bought:
        document.assume(f"links with no installed capacity get that of their largest module ({content.bought})")
    demands = gather(document, content.entries, unit_bps=content.unit_bps)
    links = [link._replace(unit_bps=content.unit_bps) for link in content.links]
    # Most networks leave the cost of routing at 0. Where every link has one, the cheapest paths are an IGP's.
    if links and all(re.match(r"[0.]*[1-9]", cost) for cost in content.routing_costs):
        document.assume("routing costs are taken as IGP metrics")
        costs = zip(links, content.routing_costs, strict=True)
        links = [link._replace(attributes={"metric": Written(cost)}) for link, cost in costs]
    return Listing(links, content.nodes, demands=replace(demands, time=content.time))


def _read_json(content: _Content) -> None:
    data = folded(load_json(content.document))
    if "network" in data or "networkstructure" in data:
        _read_xml(content, _element("network", data.get("network", data)))
        return
    for key, value in as_dict(data.get("meta")).items():
        content.add_meta("meta", key, str(value or ""))
    for kind in ("nodes", "links", "demands"):
        for number, item in enumerate(map(folded, as_list(data.get(kind)))):
            place, text = f"{kind}[{number}]", {key: "" if value is None else str(value) for key, value in item.items()}
            ends = text.get("source", ""), text.get("target", "")
            if kind == "nodes":
                position = text.get("longitude", text.get("x")), text.get("latitude", text.get("y"))
                content.add_node(place, text.get("id", text.get("name")), *position)
            elif kind == "links":
                modules = map(folded, as_list(item.get("modules", item.get("additionalmodules"))))
                sizes = [str(each.get("modulecapacity", each.get("capacity"))) for each in modules]
                sizes += filter(None, [text.get("modulecapacity")])
                installed = text.get("preinstalledcapacity") or text.get("capacity", "")
                content.add_link(place, text.get("id"), ends, installed, sizes, text.get("routingcost", ""))
            else:
                content.add_demand(place, *ends, text.get("demandvalue", text.get("value", "")))


def _element(tag: str, value: Any) -> Element:
    """The XML that a converter made JSON of, with its attributes as keys, marked with @ or not."""
    if not isinstance(value, dict):
        return Element(tag, 1, {}, pieces=[str(value)])
    items = {key.lstrip("@_-"): item for key, item in value.items()}
    children = [_element(key.lower(), each) for key, item in items.items() for each in as_list(item)]
    return Element(tag, 1, {key: str(item) for key, item in items.items() if isinstance(item, str | int)}, children)


def _read_xml(content: _Content, root: Element) -> None:
    if not root.all("networkStructure") and not root.all("demands"):
        raise UnknownFormatError(content.document.error(root.line, f"{quote(f'<{root.tag}>')} holds no known network"))
    for meta in root.all("meta"):
        for element in meta.children:
            content.add_meta(element.line, element.tag, element.text())
    for nodes in root.all("networkStructure/nodes"):
        # Only a denial counts, since a file may claim "geographical" for the positions of a drawing.
        content.geographic = False if nodes.attributes.get("coordinatesType") == "pixel" else None
    for node in root.all("networkStructure/nodes/node"):
        content.add_node(node.line, node.attributes.get("id"), node.text("coordinates/x"), node.text("coordinates/y"))
    for link in root.all("networkStructure/links/link"):
        modules = [module.text() for module in link.all("additionalModules/addModule/capacity")]
        installed = link.text("preInstalledModule/capacity")
        ends = link.text("source"), link.text("target")
        content.add_link(link.line, link.attributes.get("id"), ends, installed, modules, link.text("routingCost"))
    for demand in root.all("demands/demand"):
        content.add_demand(demand.line, demand.text("source"), demand.text("target"), demand.text("demandValue"))


def _read_native(content: _Content) -> None:
    document = content.document
    section, depth, number = "", 0, 0
    seen = set()
    for items, (number, line) in enumerate(document.lines()):
        document.check_bounds(number, depth, items)
        line = " ".join(line.partition("#")[0].split())
        if not line or line.startswith("?"):
            continue
        if not depth:
            if not (opening := re.fullmatch(r"(\w+) ?\( ?(\))?", line)):
                raise document.error(number, f"expected a section such as `LINKS (`, but found {quote(line)}")
            section, depth = opening[1].upper(), 0 if opening[2] else 1
            seen.add(section)
        elif line == ")" or section not in _SHAPES:
            depth = max(depth + line.count("(") - line.count(")"), 0)
        elif not (entry := re.fullmatch(_SHAPES[section][0], line)):
            raise document.error(number, f"expected `{_SHAPES[section][1]}`, but found {quote(line)}")
        elif section == "META":
            content.add_meta(number, entry[1], entry[2])
        elif section == "NODES":
            content.add_node(number, entry[1], entry[2], entry[3])
        elif section == "LINKS":
            content.add_link(number, entry[1], entry.group(2, 3), entry[4], entry[6].split()[::2], entry[5])
        else:
            content.add_demand(number, entry[1], entry[2], entry[3])
    if depth:
        raise document.error(number, f"the section {section} is never closed; the file is truncated")
    if not seen & {"LINKS", "DEMANDS"}:
        raise document.error(number, "the file ends before any LINKS or DEMANDS section; it is truncated")
