"""Nodes and links as JSON, the way NetworkX and TopoHub write them, or as a short YAML."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from reweave.models.errors import InputError
from reweave.models.formats.column_names import heading, link_heading
from reweave.models.formats.columns import map_columns, with_columns
from reweave.models.formats.demandlist import read_rows
from reweave.models.formats.demands import Entry, gather
from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import Demands, Link, Listing, Node, link_from, node_from, unit_from
from reweave.models.formats.table import read_table, tabulate
from reweave.models.parsing.jsontree import as_dict, as_list, at, load_json
from reweave.models.parsing.text import Document, Place, UnknownFormatError, quote, suggest
from reweave.models.parsing.yamltree import Location, Tree, load_yaml

_Locate = Callable[[Location], Place]
_SECTIONS = {"edges": "links", "routers": "nodes", "unit": "capacity_unit", "traffic": "demands"}
_KEYS = (*_SECTIONS.values(), "name", "capacity", "directed", "multigraph", "graph", "description")
_DEMAND = ("source", "target", "rate")
_TOTALS = ("capacity", "reverse capacity", "load", "reverse load", "failure probability", "count")
_DEFAULTS = ReadOptions()


def read_json(document: Document, options: ReadOptions = _DEFAULTS) -> Listing:
    """Node-link JSON."""
    return read_graph(document, load_json(document), options=options)


def read_yaml(document: Document, options: ReadOptions = _DEFAULTS, tree: Tree | None = None) -> Listing:
    """A YAML link list, which `tree` holds if it is parsed. People type it, so an unknown key is refused as a slip."""
    tree = tree or load_yaml(document, typed=False)
    keys = as_dict(tree.value)
    for key in keys if any(_section(key).startswith(("link", "edge", "node")) for key in keys) else ():
        if _section(key) not in _KEYS:
            raise document.error(tree.line((key,)), f"unknown key {quote(key)}{suggest(key, _KEYS)}")
    return read_graph(document, tree.value, tree.line, options)


def read_graph(
    document: Document, content: Any, locate: _Locate | None = None, options: ReadOptions = _DEFAULTS
) -> Listing:
    """The listing in parsed node-link data."""
    if isinstance(content, list):
        content, inner = {"links": content}, locate
        locate = (lambda location: inner(location[1:])) if inner else None
    locate = locate or _path
    keys: dict[str, str] = {}
    for key in content if isinstance(content, dict) else ():
        if keys.setdefault(_section(key), key) != key:
            raise document.error(locate((key,)), f"both {quote(keys[_section(key)])} and {quote(key)}; keep one")
    if "links" not in keys and "demands" not in keys:
        raise UnknownFormatError(document.error(None, "it has no list named 'links' or 'edges'"))
    section: dict[str, Any] = {"links": []} | {name: content[key] for name, key in keys.items()}
    document.saw("file", keys.values(), [keys[name] for name in _KEYS if name in keys])
    document.saw("file", (f"graph.{key}" for key in as_dict(section.get("graph"))), ("graph.demands", "graph.name"))

    def listed(name: str) -> Iterator[tuple[Place, Any]]:
        if not isinstance(section[name], list):
            raise document.error(locate((keys[name],)), "expected a list")
        return ((locate((keys[name], number)), item) for number, item in enumerate(section[name]))

    nodes = [_node(document, place, item) for place, item in listed("nodes")] if "nodes" in keys else None
    links = [link for place, item in listed("links") for link in _links(document, place, item)]
    if "capacity" in keys:
        links = [link._replace(capacity=section["capacity"]) if link.capacity is None else link for link in links]
    if "capacity_unit" in keys:
        unit_bps = unit_from(document, locate((keys["capacity_unit"],)), section["capacity_unit"])
        links = [link._replace(unit_bps=link.unit_bps or unit_bps) for link in links]
    directed, multigraph = (str(section.get(flag)).lower() in ("true", "1") for flag in ("directed", "multigraph"))
    demands = _demands(document, "graph.demands", at(section, "graph", "demands"), options)
    try:
        demands = demands or _demands(document, keys.get("demands", ""), section.get("demands"), options)
    except InputError as error:
        if not links:
            raise
        document.warn(f"the demands are not used: {str(error).removeprefix(document.name).lstrip(',: ')}")
    return Listing(links, nodes, directed or (False if multigraph else None), demands)


def _section(key: str) -> str:
    name = re.sub(r"[- ]", "_", key.strip().lower())
    return _SECTIONS.get(name, name)


def _path(location: Location) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else step for step in location)


def _node(document: Document, place: Place, item: Any) -> Node:
    if not isinstance(item, dict):
        return node_from(document, place, item, {})
    attributes = {key.strip().lower(): value for key, value in item.items()}
    return node_from(document, place, attributes.get("id", attributes.get("name")), attributes)


def _links(document: Document, place: Place, item: Any) -> list[Link]:
    if isinstance(item, list) and 2 <= len(item) <= 3:
        return link_from(document, place, item[:2], {"capacity": item[2]} if item[2:] else {})
    if not isinstance(item, dict):
        raise document.error(place, "expected [source, target, capacity], or those three as keys")
    columns, ends = map_columns(tuple(item), "links", document.columns), []
    for end in ("source", "target"):
        if (found := columns.only(end, document, place)) is None:
            raise document.error(place, f"a link needs one {end}, but its keys are {quote(', '.join(item))}")
        ends.append(columns.names[found])
    document.saw("links", ends, ends)
    if any(isinstance(circuit, dict) for circuit in as_list(item.get("circuits"))):
        return [link for circuit in _circuits(document, place, item) for link in _links(document, place, circuit)]
    links = link_from(
        document, place, [item[key] for key in ends], [(key * (key not in ends), item[key]) for key in item]
    )
    if links[0].capacity is None:
        for key in item:
            if key.lower().startswith("ca") and heading(key).meaning != "capacity" and suggest(key, ["capacity"]):
                raise document.error(place, f"unknown key {quote(key)}; did you mean 'capacity'?")
    return links


def _circuits(document: Document, place: Place, link: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Each circuit that a link lists, with the link's keys for the fields that it does not state itself."""
    circuits = as_list(link["circuits"])
    document.check_bounds(place, 0, len(circuits) * len(link))
    for circuit in circuits:
        if not isinstance(circuit, dict) or "circuits" in circuit:
            raise document.error(place, "expected a list of circuits such as {name: east, capacity: 100G}")
        own = {"circuit" if key == "name" else key: value for key, value in circuit.items()}
        stated = {link_heading(key).meaning for key in own} - {""}
        shared = {key: link[key] for key in link if key != "circuits" and link_heading(key).meaning not in stated}
        for key in shared:
            if shared[key] is not None and link_heading(key).meaning in _TOTALS:
                cause = f"{quote(key)} could be that of the link or of each circuit; give it for each circuit"
                raise document.error(place, cause)
        yield shared | own


def _demands(document: Document, key: str, rows: Any, options: ReadOptions) -> Demands | None:
    """A list of demands; or, as in TopoHub, for each source's id the demand to each target's id."""
    if not rows:
        return None
    if isinstance(rows, list):
        rows = [dict(zip(_DEMAND, it, strict=True)) if isinstance(it, list) and len(it) == 3 else it for it in rows]
    if not all(isinstance(row, dict) for row in (rows.values() if isinstance(rows, dict) else as_list(rows))):
        raise document.error(key, "expected a list of {source, target, rate}, or {source: {target: demand}}")
    if isinstance(rows, list):
        names = list(dict.fromkeys(name for row in rows for name in row))
        document.check_bounds(key, 0, len(names) * len(rows))
        cells = (["" if row.get(name) is None else str(row[name]) for name in names] for row in rows)
        part = with_columns(tabulate(document, f"{key} as a table", [names, *cells]), options, "demands")
        return read_rows(read_table(part), options)
    listed = ((source, target, value) for source, row in rows.items() for target, value in row.items())
    return gather(document, (Entry(f"{key}[{entry[0]}][{entry[1]}]", *entry) for entry in listed))
