"""The topologies of containerlab and netlab. Every node becomes a router."""

import re
from collections.abc import Collection, Iterator
from itertools import count
from typing import Any

from reweave.models.errors import InputError
from reweave.models.formats.column_names import heading
from reweave.models.formats.nodelink import read_yaml
from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import Link, Listing, Node, identifier, link_from, node_from
from reweave.models.formats.segments import join_ports
from reweave.models.parsing.jsontree import as_dict, as_list, at, flattened
from reweave.models.parsing.text import Document, UnknownFormatError, quote, quote_some, suggest
from reweave.models.parsing.yamltree import Location, Tree, load_yaml

_OUTSIDE = ("host", "mgmt-net", "macvlan")
"""What containerlab calls the far end of a link that leaves the lab."""
_NETLAB_SECTIONS = ("module", "provider", "defaults", "groups", "addressing", "plugin")
_NETLAB_NAMES = {"bandwidth": "bandwidth (kbit/s)", "tc.rate": "capacity (kbit/s)", "tc.delay": "delay"}
_GENERATORS = ("fabric", "components", "include", "clone")
"""With these keys, netlab makes nodes and links that the file does not list."""


def read_any_yaml(document: Document, options: ReadOptions) -> Listing:
    """A lab's topology, or else a list of links. Only parsed YAML tells them apart."""
    kind = options.format
    try:
        tree = load_yaml(document, typed=False)
    except InputError:
        if kind or re.search(
            r"""(?im)^[ \t{]*["']?(?:links|edges|topology|module)["']? *:|\A\s*-? *\[""", document.text
        ):
            raise
        raise UnknownFormatError(document.error(None, "it has no list named 'links' or 'edges'")) from None
    if kind == "containerlab" or (not kind and at(tree.value, "topology", "nodes") is not None):
        return read_containerlab(document, tree)
    if kind == "netlab" or (not kind and _is_netlab(tree)):
        return read_netlab(document, tree)
    return read_yaml(document, options, tree)


def _is_netlab(tree: Tree) -> bool:
    """Whether parsed YAML has a section, or a way to write nodes or links, that only netlab has."""
    top = as_dict(tree.value)
    nodes, links = top.get("nodes"), as_list(top.get("links"))
    if isinstance(nodes, dict) or any(key.partition(".")[0] in _NETLAB_SECTIONS for key in top):
        return any(key.partition(".")[0] in ("nodes", "links", "groups", "fabric") for key in top)
    names = {str(at(node, "name") or node) for node in as_list(nodes)}
    return bool(names and links) and (isinstance(links[0], str) or len(names & as_dict(links[0]).keys()) > 1)


def read_containerlab(document: Document, tree: Tree) -> Listing:
    """A `.clab.yml` file. Speeds, delays and the like may stand among a link's `vars` or `labels`."""
    names = as_dict(at(tree.value, "topology", "nodes"))
    nodes = [_node(document, tree.line(("topology", "nodes", name)), name, keys) for name, keys in names.items()]
    links, outside = [], 0
    for number, item in enumerate(as_list(at(tree.value, "topology", "links"))):
        line = tree.line(("topology", "links", number))
        listed = as_list(at(item, "endpoints"))
        ends = [end.partition(":")[0] if isinstance(end, str) else at(end, "node") for end in listed]
        if at(item, "endpoint") or any(end in _OUTSIDE and end not in names for end in ends):
            outside += 1
        elif len(ends) != 2:
            raise document.error(line, 'a link needs two endpoints, as in endpoints: ["r1:eth1", "r2:eth1"]')
        else:
            keys = {key: value for key, value in item.items() if key not in ("endpoints", "vars", "labels")}
            keys |= flattened(item.get("labels")) | flattened(item.get("vars"))
            port = listed[0] if isinstance(listed[0], str) else f"{ends[0]}:{at(listed[0], 'interface')}"
            links += link_from(document, line, ends, _by_direction(keys) | {"id": port})
    if outside:
        document.assume(f"links that do not join two nodes of the lab are left out ({outside})")
    document.assume("every node is taken as a router, whatever its kind and configuration")
    return Listing(links, nodes, directed=False)


def _node(document: Document, line: int, name: str, keys: Any) -> Node:
    """Of all that configures a node, only its site and whether it carries transit, as in `labels.site`."""
    last = {key.rpartition(".")[2]: value for key, value in flattened(keys).items()}
    wanted = {key: value for key, value in last.items() if heading(key).meaning in ("site", "no transit")}
    return node_from(document, line, name, wanted)


def _by_direction(keys: dict[str, Any]) -> dict[str, Any]:
    """A list of two gives each end's value."""
    found = dict(keys)
    for key, value in keys.items():
        meaning = heading(key).meaning
        if meaning in ("capacity", "metric") and isinstance(value, list) and len(value) == 2:
            found[key], found[f"reverse {meaning}"] = value
    return found


def read_netlab(document: Document, tree: Tree) -> Listing:
    """A `topology.yml` file, as it is written: no defaults are applied, and no plugin is run."""
    top = as_dict(tree.value)
    steps = {step for key in flattened(top) for step in key.split(".")[:3]}
    if generators := [name for name in _GENERATORS if name in steps]:
        cause = f"netlab makes nodes and links from {quote_some(generators)}, which are not read"
        if "fabric" in generators:
            raise document.error(None, f"{cause}; give the clab.yml that `netlab create` writes")
        document.warn(f"{cause}; the clab.yml that `netlab create` writes has them all")
    document.saw("file", top, ("nodes", "links", "name", "groups"))
    listed = top["nodes"] if as_dict(top.get("nodes")) else as_list(top.get("nodes"))
    line = tree.line(("nodes",))
    names = [identifier(document, line, at(node, "name") or node, "node's name") for node in listed]
    # A group may create its members.
    groups = as_dict(top.get("groups"))
    members = (name for group in groups.values() for name in as_list(at(group, "members") if as_dict(group) else group))
    if any(key.endswith("_auto_create") for key in flattened(top)):
        names += [name for name in members if isinstance(name, str) and name not in groups and name.lower() != "true"]
    own = as_dict(listed) or dict(zip(names, listed, strict=False))
    known = {name: _node(document, line, name, own.get(name)) for name in names}
    ports: list[Link] = []
    values = 0
    lists = [("links",), *((kind, name, "links") for kind in ("vlans", "vrfs") for name in as_dict(top.get(kind)))]
    document.saw("file", (path[0] for path in lists[1:] if at(top, *path)), top)
    lags = (f"lag{number}" for number in count(1))
    segments = (each for path in lists for each in _segments(document, tree, path, at(top, *path), {}, known, lags))
    for number, (line, ends) in enumerate(segments, 1):
        for name, keys in ends:
            document.check_bounds(line, 0, values := values + len(keys))
            keys = {_NETLAB_NAMES.get(key, key): value for key, value in keys.items()}
            keys.pop("ospf", None)  # It switches the protocol off, and is no cost.
            if "tunnel.mode" in keys:
                keys["type"] = "tunnel"
            ports += link_from(document, line, (name, f"LAN {number}"), keys | {"id": f"link{number}"})[:1]
    links, switches = join_ports(document, ports)
    document.assume("every node is taken as a router, whatever its device and role")
    return Listing(links, [*known.values(), *switches], directed=True)


def _segments(
    document: Document,
    tree: Tree,
    location: Location,
    links: Any,
    shared: dict[str, Any],
    nodes: Collection[str],
    lags: Iterator[str],
) -> Iterator[tuple[int, list[tuple[object, dict[str, Any]]]]]:
    """The line of each link, and its nodes, each with the link's keys and its own. `lags` names bundles."""
    for step, item in links.items() if isinstance(links, dict) else enumerate(as_list(links)):
        here, line = (*location, step), tree.line((*location, step))
        keys = shared | flattened({key: value for key, value in as_dict(item).items() if key not in nodes})
        if "lag.members" in keys:
            keys["bundle"] = f"ifindex{keys.pop('lag.ifindex')}" if "lag.ifindex" in keys else next(lags)
        members = [keys.pop(key) for key in ("members", "lag.members") if key in keys]
        if isinstance(links, dict) or members:
            keys = shared if isinstance(links, dict) else keys
            inner = item if isinstance(links, dict) else members[0]
            yield from _segments(document, tree, here, inner, keys, nodes, lags)
            continue
        if isinstance(item, dict):
            ends = [*as_list(keys.pop("interfaces", None)), *(name for name in item if name in nodes)]
            # A key with no value can only be meant as a node.
            ends += [key for key, value in item.items() if value == "" and key not in nodes]
        else:
            ends = item if isinstance(item, list) else _split(item, nodes)
        document.check_bounds(line, 0, len(keys) * len(ends))
        found: list[tuple[object, dict[str, Any]]] = []
        for end in ends:
            name = identifier(document, line, at(end, "node") or end, "node's name")
            if name not in nodes:
                raise document.error(line, f"a link names the unknown node {quote(name)}{suggest(name, nodes)}")
            own = flattened(end if isinstance(end, dict) else at(item, name))
            found.append((name, keys | {key: value for key, value in own.items() if key != "node"}))
        yield line, found


def _split(link: str, nodes: Collection[str]) -> list[str]:
    """The nodes in "r1-r2", whose names may hold hyphens themselves."""
    parts, names = link.split("-"), []
    while parts:
        sizes = range(min(len(parts), 8), 0, -1)
        size = next((size for size in sizes if "-".join(parts[:size]).strip() in nodes), 1)
        names.append("-".join(parts[:size]).strip())
        if names[-1] not in nodes or len(names) > 1000:
            break
        del parts[:size]
    return names
