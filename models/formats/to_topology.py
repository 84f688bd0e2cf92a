"""From what a file lists to a topology: names, order, capacities, and links that are listed more than once."""

import math
import re
import statistics
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reweave.models.formats.delays import find_delays
from reweave.models.formats.labels import check_labels, label_speeds
from reweave.models.formats.link_attributes import Attributes, Bundle
from reweave.models.formats.link_status import counts, in_service
from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import Link, Listing, Node, is_blank
from reweave.models.parsing import rates
from reweave.models.parsing.rates import Rate, format_rate, format_unit, whole_number
from reweave.models.parsing.text import Document, quote, suggest
from reweave.models.values.topology import Roster, Topology, known

DEFAULT_CAPACITY_BPS = 10e9
_FULL_GAUGE = 2**32 - 1


class _Entry(NamedTuple):
    """One listing of a link. Most state no capacity for the way back."""

    listed: int
    """Its place in the list of links."""
    bps: float
    back_bps: float | None = None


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

    capacities_bps, unit_bps = _capacities(document, links, listing.separator, options)
    number = {node.id: place for place, node in enumerate(nodes)}
    arcs: dict[tuple[int, int], list[_Entry]] = defaultdict(list)
    for listed, (link, capacity_bps) in enumerate(zip(links, capacities_bps, strict=True)):
        if link.returning:
            entries = arcs[number[link.target], number[link.source]]
            entries[-1] = entries[-1]._replace(back_bps=capacity_bps)
        else:
            arcs[number[link.source], number[link.target]].append(_Entry(listed, capacity_bps))
    merged, bundles = _merge(document, arcs, directed, same=repeats == "same")
    ends = np.array(list(merged), dtype=np.int32)
    attributes = Attributes(document, links, bundles, listing.separator, options.decimal)
    srlgs = attributes.srlgs()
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
        has_capacities=unit_bps is not None,
    )
    return Topology(
        name,
        names,
        ends,
        np.array(list(merged.values())).ravel(),
        None if np.isnan(positions).all() else positions,
        roster,
        delay_ms=known(find_delays(attributes, nodes, ends, options)),
        metric=known(attributes.metrics()),
        srlgs=srlgs if any(srlgs) else None,
        failure_probability=known(attributes.failure_probabilities()),
    )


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
    return list(nodes.values()), [Link(link.place, meant[link.source], meant[link.target], *link[3:]) for link in links]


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


def _capacities(
    document: Document, links: Sequence[Link], separator: str, options: ReadOptions
) -> tuple[list[float], float | None]:
    """Each listed link's bit/s, and the unit of the file's numbers, which is None if no capacity is known."""
    mark = rates.decimal_mark(document, ((link.place, link.capacity) for link in links), separator, options.decimal)
    given_unit_bps = rates.option_rate("--capacity-unit", options.capacity_unit)
    written: list[Rate | None] = []
    units: set[float] = set()
    overruled_bps = 0.0
    labelled = label_speeds(document, links)
    for number, link in enumerate(links):
        if is_blank(link.capacity):
            written.append(Rate(labelled[number], 1.0) if number in labelled else None)
            continue
        try:
            rate = rates.parse_rate(link.capacity, mark)
        except ValueError as error:
            raise document.error(link.place, f"the capacity {error}") from None
        if rate.value < 1e-12:
            raise document.error(link.place, "the capacity is 0; remove the link, or leave its capacity out")
        if rate.value == _FULL_GAUGE:  # RFC 2863.
            cause = f"the capacity {_FULL_GAUGE} is SNMP's way to say that a link is faster than ifSpeed can hold"
            raise document.error(link.place, f"{cause}; give a column ifHighSpeed, or write the real speed")
        if not rate.unit_bps and (stated_bps := given_unit_bps or link.unit_bps):
            rate = Rate(rate.value, stated_bps)
            units.add(stated_bps)
            if link.unit_bps and link.unit_bps != stated_bps:
                overruled_bps = link.unit_bps
        written.append(rate)
    if overruled_bps:
        document.assume(f"--capacity-unit overrules the file's own unit, {format_unit(overruled_bps)}")

    unit_bps = units.pop() if len(units) == 1 else 1.0
    if any(rate and not rate.unit_bps for rate in written):
        unit_bps = _likely_unit([rate for rate in written if rate])
        document.assume(f"capacities state no unit and are taken as {format_unit(unit_bps)} (--capacity-unit sets it)")
    listed = [rate.value * (rate.unit_bps or unit_bps) if rate else None for rate in written]
    check_labels(document, [link for link, bps in zip(links, listed, strict=True) if bps], list(filter(None, listed)))
    listed = [bps and bps * count for bps, count in zip(listed, counts(document, links), strict=True)]
    stated = [bps for bps in listed if bps]
    default_bps = rates.option_rate("--default-capacity", options.default_capacity)
    fill_bps = default_bps or (statistics.median_low(stated) if stated else DEFAULT_CAPACITY_BPS)
    if len(stated) < len(listed) and not default_bps:
        from_few = 0 < 2 * len(stated) < len(listed)
        unused = next((link.unused_rate for link in links if link.unused_rate), "")
        hint = f", though {quote(unused)} holds rates, which --columns capacity=NAME takes" if unused else ""
        (document.warn if from_few or unused else document.assume)(
            f"links without a capacity get {format_rate(fill_bps)}{', the median of the others' if stated else ''} "
            f"({len(listed) - len(stated)} of {len(listed)}; --default-capacity sets it){hint}"
        )
    return [bps or fill_bps for bps in listed], unit_bps if stated or default_bps else None


def _likely_unit(written: Sequence[Rate]) -> float:
    """The unit that brings the bare numbers nearest to the file's other capacities, or else to a backbone's."""
    bare = statistics.median(rate.value for rate in written if not rate.unit_bps)
    others = [rate.value * rate.unit_bps for rate in written if rate.unit_bps]
    if others:
        usual_bps = statistics.median(others)
        return min((1.0, 1e3, 1e6, 1e9), key=lambda unit_bps: abs(math.log(bare * unit_bps / usual_bps)))
    return 1e9 if bare < 1e3 else 1e6 if bare < 1e6 else 1.0


def _merge(
    document: Document, arcs: dict[tuple[int, int], list[_Entry]], directed: bool | None, *, same: bool
) -> tuple[dict[tuple[int, int], tuple[float, float]], list[Bundle]]:
    """Each link's capacity along it and against it, in the order of the routers, and the entries that make it."""
    merged, bundles = {}, []
    parallel = paired = one_way = opposed = unequal = 0
    for low, high in sorted({(min(arc), max(arc)) for arc in arcs}):
        along, against = arcs.get((low, high), []), arcs.get((high, low), [])
        if same:
            along, against = (sorted(entries, key=lambda entry: entry.bps)[-1:] for entries in (along, against))
        forth_bps, back_bps = (sum(entry.bps for entry in entries) for entries in (along, against))
        mirrored = _agree(along, back_bps) and _agree(against, forth_bps)
        both = bool(along and against and mirrored and (directed or (directed is None and len(along) == len(against))))
        bundles.append(Bundle([entry.listed for entry in along], [entry.listed for entry in against], both))
        if both:
            merged[low, high] = forth_bps, back_bps
            parallel += max(len(along), len(against)) - 1
            paired += 1
            unequal += forth_bps != back_bps and not along[0].back_bps
        else:
            merged[low, high] = forth_bps + _way_back_bps(against), back_bps + _way_back_bps(along)
            parallel += len(along + against) - 1
            opposed += bool(along and against)
            one_way += not all(entry.back_bps for entry in along + against)
    if parallel:
        cure = "; --repeated-links same takes repeats as one" * (directed is None)
        document.assume(f"parallel links are merged, and their capacities added ({parallel} merged away{cure})")
    if paired and not directed:
        # A file that lists directions lists both for every link, and seldom with different capacities.
        doubt = paired < len(merged) or unequal
        cure = f" of {len(merged)}; if they are two, --repeated-links parallel adds them up" if doubt else ""
        say = document.warn if doubt else document.assume
        say(f"a link that is listed once in each direction is one link ({paired}{cure})")
    if opposed and directed is None:
        document.warn(
            f"links that are listed from both ends, but not equally often, are all added up ({opposed}; "
            "--repeated-links directions or same says otherwise)"
        )
    if one_way and directed:
        document.assume(f"links that are listed in one direction get the same capacity in the other ({one_way})")
    return merged, bundles


def _way_back_bps(entries: Sequence[_Entry]) -> float:
    return sum(entry.back_bps or entry.bps for entry in entries)


def _agree(entries: Sequence[_Entry], opposite_bps: float) -> bool:
    """Whether what entries say of the way back allows them to be the same links as those that are listed that way."""
    return not any(entry.back_bps for entry in entries) or math.isclose(_way_back_bps(entries), opposite_bps)
