"""A lab's hosts. Every router has a *standard* one, which instruments use; a `Topo` or `net.addLink` attaches more.

Each link of a further host has an interface of the router to itself. All that it sends is routed, so the forwarders
need to know nothing of it.
"""

import errno
import logging
import struct
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from ipaddress import IPv6Interface, ip_interface, ip_network

from pyroute2.netlink.rtnl.ifaddrmsg import IFA_F_NOPREFIXROUTE

from reweave.dataplane.addressing import Prefix
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.linux import dumps, messages
from reweave.dataplane.linux.entries import RouteEntry, Rule
from reweave.dataplane.linux.ingress import DEFAULT_PREFIX
from reweave.dataplane.linux.netlink import Netlink, carry_out
from reweave.dataplane.linux.router_setup import interface_index
from reweave.dataplane.recovery import Arc, link_of
from reweave.emulation.network import build, naming, ports
from reweave.emulation.network.host_addresses import AddressBook, Addresses
from reweave.emulation.network.nodes import CabledIntf, LabNet
from reweave.emulation.processes.namespaces import entered
from reweave.models.errors import InputError
from reweave.models.formats.host_addresses import Address
from reweave.models.formats.mininet_topo import End
from reweave.models.values.topology import Topology

_log = logging.getLogger(__name__)
_FIRST_RANK = 1024
"""IPv6's usual metric. Each further link of a host has the next, which also numbers its table and its rule."""


@dataclass
class Attachment:
    """A further host's link."""

    host: str
    router: int
    side: int
    """Stands for the host in an arc: negative, and below `HOST_SIDE`."""
    rank: int
    """0 for its first link, by which it sends unless that is down."""
    addresses: Addresses


class Hosts:
    """The hosts of one lab."""

    def __init__(self, mtu: int, *, standard_listed: bool) -> None:
        """Unless they are `standard_listed`, Mininet's commands leave the standard hosts out."""
        self.standard_listed = standard_listed
        self.links: list[Attachment] = []
        self.attached: dict[str, Attachment] = {}
        """The first link of each further host, by the host's name."""
        self.book = AddressBook()
        self.prefixes_changed: Callable[[], None] = lambda: None
        self.readdressed: Callable[[], None] = lambda: None
        """Called when routes over a host's link may be gone."""
        self.ends: dict[Arc, CabledIntf] = {}
        """The interface that sends along each direction of each host's link."""
        self._mtu = mtu
        self._unsegmented = True
        self._seen_down: set[Arc] = set()

    def follow(self, net: LabNet, topology: Topology, headroom: int) -> None:
        """The network has been built, or extended."""
        self._net, self._burst_bytes = net, 65535 - headroom
        self.book.routers = len(topology.routers)
        for number, handle in enumerate(topology.handles):
            host = net[naming.host_name(topology, number)]
            self.ends[naming.HOST_SIDE, number] = own = host.intf(naming.HOST_INTERFACE)
            self.ends[number, naming.HOST_SIDE] = net[handle].intf(naming.ACCESS_INTERFACE)
            if not self.standard_listed and own.link in net.links:
                net.links.remove(own.link)
        further = [net[name] for name, each in self.attached.items() if each.router in topology.active]
        net.hosts = (net.hosts if self.standard_listed else []) + further
        self._limit_bursts(self.ends)

    @property
    def cut_off(self) -> list[str]:
        """The names of the hosts whose link was down at the last `mend`."""
        return sorted(self.ends[arc].node.name for arc in self._seen_down)

    @property
    def prefixes(self) -> dict[Prefix, int]:
        """The hosts' addresses that their routers' subnets do not hold, each with its router."""
        return self.book.prefixes({each.side: each.router for each in self.links})

    def of(self, router: int) -> list[str]:
        """The names of the further hosts whose first link leads to a router."""
        return [name for name, each in self.attached.items() if each.router == router]

    def access(self, router: int) -> tuple[str, ...]:
        """A router's interfaces that face hosts."""
        return tuple(end.name for (tail, _), end in self.ends.items() if tail == router)

    def port_towards(self, host: str, router: int) -> str:
        """A router's interface to one of its hosts."""
        side = next(side for (side, head), end in self.ends.items() if head == router and end.node.name == host)
        return str(self.ends[router, side].name)

    def attach(self, links: Sequence[tuple[End, int, str]]) -> list[Attachment]:
        """Cable and address links, each given by its host's end, its router's number and that router's interface."""
        cables, before = [], self.prefixes
        wanted: dict[int, Address] = {}
        sides = [naming.HOST_SIDE - 1 - len(self.links) - place for place in range(len(links))]
        for side, (end, number, port) in zip(sides, links, strict=True):
            host, router = self._net[end.node], self.ends[number, naming.HOST_SIDE].node
            for node, interface in ((router, port), (host, end.interface)):
                if interface in node.nameToIntf:
                    raise InputError(f"{node.name} has an interface {interface} already; give the new link another")
            own, theirs = (struct.pack("!HI", kind, -side).hex(":") for kind in (0x0201, 0x0202))
            cables.append((build.End(host, end.interface, end.mac or own), build.End(router, port, theirs), self._mtu))
            if end.ip and (cause := self.book.objection(end.ip, side)):
                _log.warning("Warning: %s gets another address than %s, since %s.", end.interface, end.ip, cause)
            elif end.ip:
                self.book.give(wanted.setdefault(side, end.ip), side)
        self._step_aside(wanted.values())
        addresses = [
            self.book.complete(link[1], side, wanted.get(side)) for side, link in zip(sides, links, strict=True)
        ]
        if cables:
            build.cable(self._net, cables)
        new = []
        for side, own_addresses, (end, number, port) in zip(sides, addresses, links, strict=True):
            rank = sum(each.host == end.node for each in self.links)
            new.append(each := Attachment(end.node, number, side, rank, own_addresses))
            self.links.append(each)
            self.attached.setdefault(each.host, each)
            self.ends[side, number] = self._net[end.node].intf(end.interface)
            self.ends[number, side] = self.ends[number, naming.HOST_SIDE].node.intf(port)
            self._address(each, new=True)
        self._limit_bursts([(each.side, each.router) for each in new])
        if self.prefixes != before:
            self.prefixes_changed()
        return new

    def move(self, interface: CabledIntf, address: Address) -> bool:
        """Give a further host's link another address. False if `interface` is not on such a link."""
        each = next((each for each in self.links if interface is self.ends[each.side, each.router]), None)
        if not each:
            return False
        if cause := self.book.objection(address, each.side):
            raise InputError(cause)
        before, (six, four) = self.prefixes, each.addresses
        self.book.give(address, each.side)
        self._step_aside([address])
        self._flush(each.side, each.router)
        each.addresses = (address, four) if isinstance(address, IPv6Interface) else (six, address)
        self._address(each, new=True)
        self.readdressed()
        if self.prefixes != before:
            self.prefixes_changed()
        return True

    def send_segments(self) -> None:
        """From now on no host sends a burst as one packet, behind which a slow link would seem dead."""
        if self._unsegmented:
            self._unsegmented = False
            self._limit_bursts(self.ends)

    def mend(self) -> None:
        """Give the links that have come up since the last call the routes and neighbours that Linux forgot."""
        unusable = ports.not_up({arc: (end.node.pid, end.name) for arc, end in self.ends.items()})
        before, self._seen_down = self._seen_down, {link_of(arc) for arc in unusable}
        for side, router in before - self._seen_down:
            self.readdress(side, router)

    def readdress(self, side: int, router: int) -> None:
        """Set a host's link up, and address it."""
        if side == naming.HOST_SIDE:
            build.address(router, self.ends[side, router].node, self.ends[router, side].node, self.book)
        for each in self.links:
            if each.side == side:
                self._address(each)
            elif side == naming.HOST_SIDE:
                self._introduce(each)
        self.readdressed()

    def _step_aside(self, given: Iterable[Address]) -> None:
        routers = {self.book.subnet_of(address.ip) for address in given}
        for router in (router for router in routers if router is not None and self.book.step_aside(router)):
            for side in (naming.HOST_SIDE, *(each.side for each in self.links if each.router == router)):
                self._flush(side, router)
                self.readdress(side, router)

    def _flush(self, side: int, router: int) -> None:
        for end in (self.ends[side, router], self.ends[router, side]):
            with entered(end.node.pid), closing(Netlink()) as netlink:  # IPv4's secondaries go with their primary.
                netlink.send(dumps.address_removals(netlink, interface_index(end.name)), harmless=[errno.EADDRNOTAVAIL])

    def _address(self, each: Attachment, *, new: bool = False) -> None:
        """What has a further link's address for its source leaves by that link, as multipath TCP needs."""
        own, port = self.ends[each.side, each.router], self.ends[each.router, each.side]
        rank = each.rank and _FIRST_RANK + each.rank
        for address in each.addresses:
            default, gateway = DEFAULT_PREFIX[address.version], self.book.gateway(each.router)[address.version == 4]
            by_source: list[RouteEntry | Rule] = [RouteEntry(default, rank, interface=own.name, gateway=gateway.ip)]
            by_source += [Rule(address.version, rank, rank, source=ip_network(address.ip))] * new  # A rule stays.
            with entered(own.node.pid):
                index = build.raise_access(own.name)
                in_host = [
                    messages.set_address(index, address, flags=IFA_F_NOPREFIXROUTE),
                    messages.set_neighbour(index, gateway.ip, port.mac),
                    messages.set_route(ip_network(gateway.ip), index=index, metric=rank),
                    messages.set_route(default, gateway.ip, index, rank),
                    *(messages.encode(entry, interface_index) for entry in by_source if rank),
                ]
                carry_out(in_host, build.PURPOSE)
            with entered(port.node.pid):
                index = build.raise_access(port.name)
                to_peer = messages.set_address(index, ip_interface(gateway.ip), address.ip)  # With a route to it.
                carry_out([to_peer, messages.set_neighbour(index, address.ip, own.mac)], build.PURPOSE)
        own.ip, own.prefixLen = str(each.addresses[1].ip), each.addresses[1].network.prefixlen
        if not each.rank:
            own.node.params["ip"] = str(each.addresses[1])
        self._introduce(each)

    def _introduce(self, each: Attachment) -> None:
        """The standard host of its subnet would look for it on its own link. If that is down, `readdress` will come."""
        for address in each.addresses:
            if (router := self.book.subnet_of(address.ip)) is not None:
                route = messages.set_route(ip_network(address.ip), self.book.gateway(router)[address.version == 4].ip)
                with entered(self.ends[naming.HOST_SIDE, router].node.pid), suppress(RequirementError):
                    carry_out([route], build.PURPOSE)

    def _limit_bursts(self, arcs: Iterable[Arc]) -> None:
        """At the hosts' ends. An offloaded burst must still fit a 16-bit length once the routers have wrapped it."""
        segments = None if self._unsegmented else 1
        for end in (self.ends[arc] for arc in arcs if arc[0] < 0):
            if ports.status(end.node.pid, end.name) != "MISSING":
                limits = messages.change_link(end.name, IFLA_GSO_MAX_SIZE=self._burst_bytes, IFLA_GSO_MAX_SEGS=segments)
                with entered(end.node.pid):
                    carry_out([limits], build.PURPOSE)
