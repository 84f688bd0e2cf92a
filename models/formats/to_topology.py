"""From what a file lists to a topology: its routers with their names, order and sites, and the steps for its links."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np

from reweave.models.formats.capacities import find_capacities
from reweave.models.formats.counters import find_loads
from reweave.models.formats.delays import find_delays
from reweave.models.formats.link_attributes import Attributes
from reweave.models.formats.link_status import in_service
from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import Link, Listing, Node
from reweave.models.formats.repeats import find_spans
from reweave.models.formats.to_circuits import make_circuits
from reweave.models.parsing.rates import whole_number
from reweave.models.parsing.text import Document, Place, quote, suggest
from reweave.models.values.topology import Roster, Topology


def clean_up(name: str, document: Document, listing: Listing, options: ReadOptions) -> Topology:
    """The topology that a listing describes. Whatever had to be assumed is recorded in `document`."""
    nodes, links = (listing.nodes, listing.links) if listing.nodes is not None else _nodes_of(document, listing.links)
    _check_references(document, nodes, links)
    nodes, links, hosts = _fold_hosts(document, nodes, links)
    numbered = all(re.fullmatch(r"-?[0-9]+", node.id) for node in nodes)
    if numbered:
        nodes = sorted(nodes, key=lambda node: int(node.id))
    if loops := sum(link.source == link.target for link in links):
        document.assume(f"links from a router to itself are dropped ({loops})")
        links = [link for link in links if link.source != link.target]
    if not links:
        raise document.error(None, "it has no link between two routers; if it holds traffic, give it with --traffic")
    repeats = options.repeated_links or ""
    directed = {"": listing.directed, "parallel": False}.get(repeats, True)
    if not (links := in_service(document, links, directed)):
        raise document.error(None, "the status of every link is down or planned; --columns status= keeps them")
    if any(node.is_segment for node in nodes):
        linked = {end for link in links for end in (link.source, link.target)}
        nodes = [node for node in nodes if not node.is_segment or node.id in linked]

    capacities, unit_bps = find_capacities(document, links, listing.separator, options)
    number = {node.id: place for place, node in enumerate(nodes)}
    spans = find_spans(document, links, capacities, number, directed, same=repeats == "same")
    attributes = Attributes(document, links, spans, listing.separator, options.decimal)
    if listing.delay_guess and options.delay_unit is None and options.delay_from in (None, "file"):
        document.assume(f"{listing.delay_guess} (--delay-unit sets it)")

    names = _names(document, nodes)
    positions = np.array([node.position for node in nodes])
    roster = Roster(
        names,
        tuple(node.id for node in nodes),
        ordered=numbered or listing.nodes is not None,
        hosts=tuple((host, names[number[router]]) for host, router in hosts.items()),
        unit_bps=unit_bps or 1.0,
        has_capacities=not all(capacity.assumed for capacity in capacities),
        assumed_capacities=len({span.ends for span in spans if span.assumed}),
    )
    ends = np.array([span.ends for span in spans], dtype=np.int32)
    circuits = make_circuits(attributes, find_delays(attributes, nodes, ends, options))
    return Topology(
        name,
        names,
        np.array(list(dict.fromkeys(span.ends for span in spans)), dtype=np.int32),
        np.empty(0),
        None if np.isnan(positions).all() else positions,
        roster,
        sites=_sites(document, nodes, links),
        no_transit=tuple(place for place, node in enumerate(nodes) if node.no_transit),
        load_bps=find_loads(attributes, names, unit_bps, options),
    ).with_circuits(circuits)


def _nodes_of(document: Document, links: Sequence[Link]) -> tuple[Sequence[Node], Sequence[Link]]:
    """The routers that a bare list of links names. With no list to check against, a slip would make a new router."""
    nodes: dict[str, Node] = {}
    meant: dict[str, str] = {}
    for link in links:
        for end in (link.source, link.target):
            if end not in meant:
                name = whole_number(end)
                meant[end] = nodes.setdefault(unicodedata.normalize("NFKC", name).casefold(), Node(link.place, name)).id
    if respelt := next((end for end, name in meant.items() if name != whole_number(end)), None):
        document.assume(
            f"names that differ only in case or width are one router, as {meant[respelt]!r} and {respelt!r}"
        )
    stems: dict[str, str] = {}
    for key, node in nodes.items():
        if (twin := stems.setdefault(re.sub(r"[\W_]++(?!\d)", "", key), node.id)) != node.id:
            document.warn(f"{twin!r} and {node.id!r} look alike, but are taken as two routers")
            break
    if any(end != name for end, name in meant.items()):
        links = [Link(link.place, meant[link.source], meant[link.target], *link[3:]) for link in links]
    return list(nodes.values()), links


def _check_references(document: Document, nodes: Sequence[Node], links: Sequence[Link]) -> None:
    ids: set[str] = set()
    for node in nodes:
        if node.id in ids:
            raise document.error(node.place, f"a second node has the id {quote(node.id)}")
        ids.add(node.id)
    for link in links:
        for end in (link.source, link.target):
            if end not in ids:
                raise document.error(link.place, f"a link names the unknown router {quote(end)}{suggest(end, ids)}")


def _fold_hosts(
    document: Document, nodes: Sequence[Node], links: Sequence[Link]
) -> tuple[Sequence[Node], Sequence[Link], dict[str, str]]:
    hosts = {node.id: node for node in nodes if node.is_host}
    router_of: dict[str, str] = {}
    for link in links if hosts else ():
        for host, other in ((link.source, link.target), (link.target, link.source)):
            if host in hosts and (other in hosts or router_of.setdefault(host, other) != other):
                raise document.error(link.place, f"the host {quote(host)} must be linked to one switch, and no more")
    for host, node in hosts.items():
        if host not in router_of:
            raise document.error(node.place, f"the host {quote(host)} is linked to no switch")
    if hosts:
        document.assume(f"hosts are folded into their switches, without their own links ({len(hosts)})")
    return (
        [node for node in nodes if not node.is_host],
        [link for link in links if link.source not in hosts and link.target not in hosts],
        router_of,
    )


def _names(document: Document, nodes: Sequence[Node]) -> tuple[str, ...]:
    wanted = [node.label or node.id for node in nodes]
    uses = Counter(wanted)
    names = []
    for node, name in zip(nodes, wanted, strict=True):
        if uses[name] > 1:
            while name in uses:
                name = f"{name} ({node.id})"
            uses[name] = 1
        names.append(name)
    if renamed := [name for name, label in zip(names, wanted, strict=True) if name != label]:
        document.assume(f"routers that share a name get their id added, as in {renamed[0]!r} ({len(renamed)})")
    return tuple(names)


def _sites(document: Document, nodes: Sequence[Node], links: Sequence[Link]) -> tuple[str, ...] | None:
    """From the nodes and from the links' ends, which must agree but for letter case."""
    claims = [(node.place, node.id, node.site) for node in nodes if node.site]
    for link in links:
        for end, meaning in ((link.source, "from site"), (link.target, "to site")):
            if meaning in link.attributes:
                claims.append((link.place, end, link.named(meaning)))
    spelling: dict[str, str] = {}
    found: dict[str, tuple[str, Place]] = {}
    for place, router, written in claims:
        site = spelling.setdefault(written.casefold(), written)
        if (first := found.setdefault(router, (site, place)))[0] != site:
            cause = f"the router {quote(router)} is in the site {quote(site)}, but also in {quote(first[0])}"
            raise document.error(place, f"{cause} ({document.where(first[1])}); a router has one site")
    return tuple(found[node.id][0] if node.id in found else "" for node in nodes) if found else None
