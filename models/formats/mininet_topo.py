"""Mininet's `Topo`. Its switches become routers; its hosts, jitter and loss matter only to a lab.

Nothing here imports Mininet, or runs a file.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from reweave.models.errors import InputError
from reweave.models.formats.capacities import DEFAULT_CAPACITY_BPS
from reweave.models.formats.host_addresses import Address, read_ip, read_mac
from reweave.models.formats.options import ReadOptions
from reweave.models.formats.records import Link, Listing, Node, Written, identifier
from reweave.models.formats.tclink import KEYWORDS, LinkParams, read_params, side_by_side
from reweave.models.formats.to_topology import clean_up
from reweave.models.parsing.rates import format_rate
from reweave.models.parsing.text import Document, quote, quote_some, suggest
from reweave.models.values.topology import Roster, Topology, handle_of

MOST_HOSTS = 252
"""To a switch: its /24 also holds the router, and the host that the lab measures with."""
_STRUCTURE = ("node1", "node2", "port1", "port2", "params1", "params2")
_INTERFACE = re.compile(r"\w[\w.-]{0,14}", re.ASCII)


@runtime_checkable
class Topo(Protocol):
    """What is used of a `mininet.topo.Topo`."""

    def switches(self) -> list[Any]: ...
    def hosts(self) -> list[Any]: ...
    def nodeInfo(self, name: Any) -> dict[str, Any]: ...
    def links(self, *, withInfo: bool) -> list[Any]: ...


class End(NamedTuple):
    """One end of a link."""

    node: str
    interface: str
    wire: LinkParams
    """For what this end sends."""
    ip: Address | None = None
    mac: str | None = None
    """At a host, the addresses that it was given."""


@dataclass(frozen=True)
class MininetTopo:
    """A `Topo`, read and checked."""

    name: str
    switches: tuple[str, ...]
    core: tuple[tuple[End, End], ...]
    """The links between switches."""
    access: tuple[tuple[End, End], ...]
    """A host's end of each of its links, and the switch's, in Mininet's order of hosts and of their ports."""
    assumptions: tuple[str, ...] = ()

    def __str__(self) -> str:
        return self.name

    def circuits(self) -> dict[tuple[str, str], list[LinkParams]]:
        """From each switch to each of its neighbours, in the order of the topology's circuits."""
        found: dict[tuple[str, str], list[LinkParams]] = {}
        for ends in self.core:
            for tail, head in (ends, ends[::-1]):
                found.setdefault((tail.node, head.node), []).append(tail.wire)
        return found

    def wires(self) -> dict[tuple[str, str], LinkParams]:
        """Likewise, with parallel links taken as one."""
        return {arc: side_by_side(wires) for arc, wires in self.circuits().items()}

    def with_delays_only(self) -> "MininetTopo":
        """The same, with no rate limit and no loss between switches."""

        def sound(end: End) -> End:
            return end._replace(wire=end.wire._replace(bps=None, loss=0.0))

        return replace(self, core=tuple((sound(one), sound(other)) for one, other in self.core))

    def check_fits(self, topology: Topology) -> None:
        """Raise `InputError` unless a plan's topology is this one, or its core."""
        names = {topology.routers[router] for router in topology.active}
        planned = {(topology.routers[tail], topology.routers[head]) for tail, head in topology.arc_index}
        causes = [f"the router {quote(name)}" for name in sorted(names.difference(self.switches))]
        differing = planned ^ {arc for arc in self.wires() if names.issuperset(arc)}
        causes += [f"the link {tail} - {head}" for tail, head in sorted(differing)]
        for (tail, head), wires in self.circuits().items() if not causes else ():
            if names.issuperset((tail, head)):
                count = len(topology.link_circuits[topology.link_numbers([(tail, head)])[0]])
                causes += [f"{count} circuits between {tail} and {head}"] * (count not in (1, len(wires)))
        if causes:
            raise InputError(f"{self.name}: the plan was made of another network; only one of them has {causes[0]}")

    def topology(self, options: ReadOptions) -> tuple[Topology, Document]:
        """What is planned, and the document that has heard what was assumed or left unused."""
        document = Document(self.name, "", list(self.assumptions))
        firsts = (next(links) for _, links in groupby(self.access, lambda ends: ends[0].node))
        hosts = tuple((host.node, switch.node) for host, switch in firsts)
        roster = Roster(self.switches, self.switches, hosts=hosts, has_capacities=False)
        if not self.core:
            return Topology(self.name, self.switches, np.empty((0, 2), np.int32), np.empty(0), None, roster), document
        wires = [end.wire for ends in self.core for end in ends]
        assumed = 0
        if unlimited := sum(not (one.wire.bps and other.wire.bps) for one, other in self.core):
            fastest_bps = max(DEFAULT_CAPACITY_BPS, *(wire.bps or 0 for wire in wires))
            if not options.default_capacity:
                options = replace(options, default_capacity=f"{fastest_bps:.0f} bit/s")
                pairs = (ends for ends in self.core if not all(end.wire.bps for end in ends))
                assumed = len({frozenset(end.node for end in ends) for ends in pairs})
                document.assume(
                    f"links without bw have no limit, and are planned with {format_rate(fastest_bps)} "
                    f"({unlimited} of {len(self.core)}; --default-capacity sets it)"
                )
        if any(wire.jitter_ms or wire.loss for wire in wires):
            document.assume("jitter and loss act in a lab, and do not change the plan")
        links = list(self._links(delayed=any(wire.delay_ms for wire in wires)))
        listing = Listing(links, [Node(None, name) for name in self.switches], directed=False)
        topology = clean_up(self.name, document, listing, options)
        assert topology.roster
        return replace(topology, roster=replace(topology.roster, hosts=hosts, assumed_capacities=assumed)), document

    def _links(self, *, delayed: bool) -> Iterator[Link]:
        for one, other in self.core:
            place, mean_ms = f"link {one.node} - {other.node}", (one.wire.delay_ms + other.wire.delay_ms) / 2
            attributes = {"delay": Written(mean_ms, "ms")} if delayed else {}
            yield Link(place, one.node, other.node, one.wire.bps, 1.0, attributes=attributes, name=one.interface)
            if other.wire.bps != one.wire.bps:
                yield Link(place, other.node, one.node, other.wire.bps, 1.0, returning=True)


def read_topo(topo: Topo | MininetTopo, name: str | None = None) -> MininetTopo:
    """Raises `InputError` for a bad value, and for a host that is linked to a host, or to nothing."""
    if isinstance(topo, MininetTopo):
        return topo
    if isinstance(topo, type):
        raise InputError(f"{topo.__name__} is a class; give an instance of it, as in {topo.__name__}()")
    document = Document(name or type(topo).__name__, "")
    switches = dict.fromkeys(identifier(document, None, each, "switch's name") for each in topo.switches())
    hosts = dict.fromkeys(identifier(document, None, each, "host's name") for each in topo.hosts())
    if not switches:
        raise document.error(None, "it has no switch; routers are made of the nodes that addSwitch adds")
    for nodes, options in ((topo.switches(), ("isSwitch",)), (topo.hosts(), ("ip", "mac"))):
        for node in nodes:
            document.saw("nodes", topo.nodeInfo(node), options)
    core: list[tuple[End, End]] = []
    access: dict[str, dict[int, tuple[End, End]]] = {host: {} for host in hosts}
    for *_, given in topo.links(withInfo=True):
        place = f"link {given['node1']} - {given['node2']}"
        one, other = (_end(document, place, given, side) for side in "12")
        for unknown in (end.node for end in (one, other) if end.node not in switches and end.node not in hosts):
            raise document.error(place, f"there is no node {quote(unknown)}{suggest(unknown, [*switches, *hosts])}")
        host, switch = (other, one) if one.node in switches else (one, other)
        at_host = host.node in hosts
        side = "1" if host is one else "2"
        used = (*_STRUCTURE, *KEYWORDS, *("intfName1", "intfName2", f"addr{side}", "ip", "mac") * at_host)
        document.saw("links", _keywords(given), used)
        if switch.node in hosts:
            raise document.error(place, f"the host {quote(host.node)} must be linked to a switch; addSwitch makes one")
        if at_host:
            own = {"mac": given.get(f"addr{side}"), **(given.get(f"params{side}") or {})}
            access[host.node][given[f"port{side}"]] = _addressed(document, host, own), switch
        elif one.node == other.node:
            document.assume("links from a switch to itself are dropped")
        else:
            core.append((one, other))
    links = []
    for (called, ports), node in zip(access.items(), topo.hosts(), strict=True):
        if not ports:
            raise document.error(None, f"the host {quote(called)} is linked to no switch")
        (first, switch), *others = (ports[port] for port in sorted(ports))
        links += [(_addressed(document, first, topo.nodeInfo(node)), switch), *others]
    _check_hosts(document, switches, links)
    for owner in ("nodes", "links"):
        if unused := [key for (of, key), used in document.keys.items() if of == owner and not used]:
            document.assume(f"these options of {owner} are not used: {quote_some(unused)}")
    return MininetTopo(document.name, tuple(switches), tuple(core), tuple(links), tuple(document.assumptions))


def interface_name(node: str, port: object) -> str:
    """Mininet's, where Linux allows it.

    >>> interface_name("s1", 2), interface_name("a-very-long-name", 2)
    ('s1-eth2', 'eth2')
    """
    return name if _INTERFACE.fullmatch(name := f"{node}-eth{port}") else f"eth{port}"


def _keywords(given: Mapping[str, Any]) -> list[str]:
    """Without `cls=TCLink`, which every link is taken to be."""
    keys = [*given, *(given.get("params1") or ()), *(given.get("params2") or ())]
    return [key for key in keys if key != "cls" or getattr(given.get(key), "__name__", "") != "TCLink"]


def _end(document: Document, place: str, given: Mapping[str, Any], side: str) -> End:
    node = identifier(document, place, given[f"node{side}"], "node's name")
    try:
        wire = read_params({**(given.get(f"params{side}") or {}), **given}, document.warn)
    except InputError as error:
        raise document.error(place, str(error)) from None
    interface = str(given.get(f"intfName{side}") or interface_name(node, given[f"port{side}"]))
    if not _INTERFACE.fullmatch(interface):
        raise document.error(place, f"{quote(interface)} is no name for an interface: up to 15 letters, digits, . or -")
    return End(node, interface, wire)


def _addressed(document: Document, end: End, options: Mapping[str, Any]) -> End:
    def warn(doubt: str) -> None:
        document.warn(f"{end.node}: {doubt}")

    ip, mac = read_ip(options.get("ip"), warn), read_mac(options.get("mac"), warn)
    return end._replace(ip=ip or end.ip, mac=mac or end.mac)


def _check_hosts(document: Document, switches: Mapping[str, None], access: Sequence[tuple[End, End]]) -> None:
    taken = {name: switch for switch in switches for name in (handle_of(switch), f"h_{handle_of(switch)}")}
    for host in (host.node for host, _ in access if host.node in taken):
        raise document.error(None, f"a lab needs the name {quote(host)} for {taken[host]}; rename the host")
    for switch, count in Counter(switch.node for _, switch in access).items():
        if count > MOST_HOSTS:
            raise document.error(None, f"{switch} has {count} hosts, and a router holds {MOST_HOSTS}")
    for (node, interface), count in Counter(end[:2] for ends in access for end in ends).items():
        if count > 1:
            raise document.error(None, f"{count} links share the interface {interface} of {node}")
