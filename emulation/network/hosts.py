"""A lab's hosts. Every router has a *standard* one, which instruments use; a `Topo` or `net.addLink` attaches more.

Each further host has an interface of the router to itself, and addresses from the router's subnets. All that it sends
is routed, so the forwarders need to know nothing of it.
"""

import errno
import logging
import struct
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Interface, IPv6Address, IPv6Interface, ip_address, ip_interface, ip_network

from pyroute2.netlink.rtnl.ifaddrmsg import IFA_F_NOPREFIXROUTE

from reweave.dataplane import addressing
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.linux import dumps, messages
from reweave.dataplane.linux.ingress import DEFAULT_PREFIX
from reweave.dataplane.linux.netlink import Netlink, carry_out
from reweave.dataplane.linux.router_setup import interface_index
from reweave.dataplane.recovery import Arc, link_of
from reweave.emulation.network import build, naming, ports
from reweave.emulation.network.nodes import CabledIntf, LabNet, LabNode
from reweave.emulation.processes.namespaces import entered
from reweave.models.errors import InputError
from reweave.models.formats.mininet_topo import MOST_HOSTS
from reweave.models.values.topology import Topology

_log = logging.getLogger(__name__)
_PLACES = range(3, 3 + MOST_HOSTS)


@dataclass
class Attachment:
    """A further host's link."""

    router: int
    side: int
    """Stands for the host in an arc: negative, and below `HOST_SIDE`."""
    place: int
    """The last part of its addresses."""

    @property
    def addresses(self) -> tuple[IPv6Address, IPv4Address]:
        """The host's."""
        six, four = addressing.host_prefixes(self.router)
        return six[self.place], four[self.place]

    def with_gateways(self) -> list[tuple[IPv6Address | IPv4Address, IPv6Interface | IPv4Interface]]:
        """Each of the host's addresses, and the router's."""
        six, four = addressing.gateway_addresses(self.router)
        return [(self.addresses[0], six), (self.addresses[1], four)]


class Hosts:
    """The hosts of one lab."""

    def __init__(self, mtu: int, *, standard_listed: bool) -> None:
        """Unless they are `standard_listed`, Mininet's commands leave the standard hosts out."""
        self.standard_listed = standard_listed
        self.attached: dict[str, Attachment] = {}
        """The further hosts, by name."""
        self.ends: dict[Arc, CabledIntf] = {}
        """The interface that sends along each direction of each host's link."""
        self._mtu = mtu
        self._unsegmented = True
        self._seen_down: set[Arc] = set()

    def follow(self, net: LabNet, topology: Topology, headroom: int) -> None:
        """The network has been built, or extended."""
        self._net, self._burst_bytes = net, 65535 - headroom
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

    def of(self, router: int) -> list[str]:
        """The names of a router's further hosts."""
        return [name for name, each in self.attached.items() if each.router == router]

    def access(self, router: int) -> tuple[str, ...]:
        """A router's interfaces that face hosts."""
        return tuple(end.name for (tail, _), end in self.ends.items() if tail == router)

    def attach(self, links: Sequence[tuple[LabNode, str, int, str]]) -> None:
        """Cable and address hosts, each given with its interface, its router's number and that router's interface."""
        cables = []
        new: dict[str, Attachment] = {}
        for host, interface, number, port in links:
            router = self.ends[number, naming.HOST_SIDE].node
            if port in router.nameToIntf:
                raise InputError(f"{router.name} has an interface {port} already; give {host.name}'s link another")
            known = self.attached | new
            if not (free := _free_places(known, number)):
                raise InputError(f"{router.name} has no address left for {host.name}")
            wanted = _place_of(number, host.params.get("ip"))
            side = min((each.side for each in known.values()), default=naming.HOST_SIDE) - 1
            new[host.name] = Attachment(number, side, wanted if wanted in free else free[0])
            macs = (struct.pack("!HI", kind, -side).hex(":") for kind in (0x0201, 0x0202))
            cables.append((build.End(host, interface, next(macs)), build.End(router, port, next(macs)), self._mtu))
        if cables:
            build.cable(self._net, cables)
        self.attached |= new
        for (own, theirs, _), each in zip(cables, new.values(), strict=True):
            self.ends[each.side, each.router] = own.node.intf(own.interface)
            self.ends[each.router, each.side] = theirs.node.intf(theirs.interface)
        for each in new.values():
            self._address(each)
        self._limit_bursts([(each.side, each.router) for each in new.values()])

    def move(self, interface: CabledIntf, address: str) -> bool:
        """Give a further host another address of its router's subnet. False if that is not what is asked for."""
        each = self.attached.get(interface.node.name)
        if not each or interface is not self.ends[each.side, each.router]:
            return False
        if (place := _place_of(each.router, address)) is None:
            subnet = addressing.host_prefixes(each.router)[1]
            _log.warning("Only %s is routed to %s, so the other hosts do not reach %s.", subnet, interface, address)
            return False
        if place != each.place and place not in _free_places(self.attached, each.router):
            raise InputError(f"{address} is taken")
        for end in (interface, self.ends[each.router, each.side]):
            with entered(end.node.pid), closing(Netlink()) as netlink:  # IPv4's secondaries go with their primary.
                netlink.send(dumps.address_removals(netlink, interface_index(end.name)), harmless=[errno.EADDRNOTAVAIL])
        each.place = place
        self._address(each)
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
        own = [self.attached[name] for name in self.of(router)]
        if side == naming.HOST_SIDE:
            build.address(router, self.ends[side, router].node, self.ends[router, side].node)
        for each in own:
            if each.side == side:
                self._address(each)
            elif side == naming.HOST_SIDE:
                self._introduce(each)

    def _address(self, each: Attachment) -> None:
        own, port = self.ends[each.side, each.router], self.ends[each.router, each.side]
        for address, gateway in each.with_gateways():
            with entered(own.node.pid):
                index = build.raise_access(own.name)
                in_subnet = ip_interface((address, gateway.network.prefixlen))
                in_host = [
                    messages.set_address(index, in_subnet, flags=IFA_F_NOPREFIXROUTE),
                    messages.set_neighbour(index, gateway.ip, port.mac),
                    messages.set_route(ip_network(gateway.ip), index=index),
                    messages.set_route(DEFAULT_PREFIX[address.version], gateway.ip, index),
                ]
                carry_out(in_host, build.PURPOSE)
            with entered(port.node.pid):
                index = build.raise_access(port.name)
                to_peer = messages.set_address(index, ip_interface(gateway.ip), address)  # Linux keeps a route to it.
                carry_out([to_peer, messages.set_neighbour(index, address, own.mac)], build.PURPOSE)
        own.ip, own.prefixLen = str(each.addresses[1]), addressing.host_prefixes(each.router)[1].prefixlen
        own.node.params["ip"] = f"{own.ip}/{own.prefixLen}"
        self._introduce(each)

    def _introduce(self, each: Attachment) -> None:
        """The standard host would look for it on its own link. While that is down, `readdress` is still to come."""
        with entered(self.ends[naming.HOST_SIDE, each.router].node.pid), suppress(RequirementError):
            routes = (messages.set_route(ip_network(address), gateway.ip) for address, gateway in each.with_gateways())
            carry_out(routes, build.PURPOSE)

    def _limit_bursts(self, arcs: Iterable[Arc]) -> None:
        """At the hosts' ends. An offloaded burst must still fit a 16-bit length once the routers have wrapped it."""
        segments = None if self._unsegmented else 1
        for end in (self.ends[arc] for arc in arcs if arc[0] < 0):
            if ports.status(end.node.pid, end.name) != "MISSING":
                limits = messages.change_link(end.name, IFLA_GSO_MAX_SIZE=self._burst_bytes, IFLA_GSO_MAX_SEGS=segments)
                with entered(end.node.pid):
                    carry_out([limits], build.PURPOSE)


def _free_places(attached: Mapping[str, Attachment], router: int) -> list[int]:
    taken = {each.place for each in attached.values() if each.router == router}
    return [place for place in _PLACES if place not in taken]


def _place_of(router: int, address: object) -> int | None:
    """Where an IPv4 address, with or without a length, stands in a router's subnet."""
    subnet = addressing.host_prefixes(router)[1]
    with suppress(ValueError):
        if (parsed := ip_address(str(address).partition("/")[0])) in subnet:
            return int(parsed) - int(subnet.network_address)
    return None
