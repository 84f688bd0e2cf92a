"""What the kernel holds, read back as entries."""

import errno
import socket
from collections.abc import Callable, Iterator
from functools import cache
from ipaddress import IPv4Network, IPv6Address, IPv6Interface, IPv6Network, ip_address
from typing import Any, NamedTuple

from pyroute2.netlink import NLM_F_DUMP, rtnl
from pyroute2.netlink.rtnl.fibmsg import FR_ACT_UNREACHABLE, fibmsg
from pyroute2.netlink.rtnl.ifaddrmsg import ifaddrmsg
from pyroute2.netlink.rtnl.ifinfmsg import IFF_LOWER_UP, IFF_UP, ifinfmsg
from pyroute2.netlink.rtnl.ndmsg import NUD_PERMANENT, ndmsg
from pyroute2.netlink.rtnl.rtmsg import LWTUNNEL_ENCAP_SEG6_LOCAL

from reweave.dataplane.addressing import Prefix
from reweave.dataplane.linux.entries import (
    MAIN_TABLE,
    ONLINK,
    PROTOCOL,
    Address,
    Behaviour,
    Group,
    Marker,
    Neighbour,
    Nexthop,
    RouteEntry,
    Rule,
)
from reweave.dataplane.linux.message_classes import RTM_GETNEXTHOP, NexthopMessage, RouteMessage, TcMessage
from reweave.dataplane.linux.messages import FAMILY, INGRESS, MARKER_PRIORITY, IpAddress, filter_place
from reweave.dataplane.linux.netlink import Netlink, dump_request, layout, reader, request

NameOf = Callable[[int], str]
"""From an interface's index to its name."""

_KINDS: dict[int, Any] = {number: name for name, number in rtnl.rt_type.items() if isinstance(number, int)}
_BEHAVIOURS: dict[int | None, Behaviour] = {1: "End", 6: "End.DX4", 7: "End.DT6"}
_UNSET = 0xFFFFFFFF
_read_link = reader(ifinfmsg, ("IFLA_MTU", "IFLA_ADDRESS", "IFLA_GROUP", "IFLA_STATS64"))
read_neighbour = reader(ndmsg, ("NDA_DST", "NDA_LLADDR"))
_read_address = reader(ifaddrmsg, ("IFA_ADDRESS", "IFA_LOCAL"))
_read_nexthop, read_route, _read_rule = reader(NexthopMessage), reader(RouteMessage), reader(fibmsg)
_read_destination, _read_filter = reader(RouteMessage, ("DST",)), reader(TcMessage, ("KIND", "FLOWER"))


class Interface(NamedTuple):
    """A network interface."""

    ifindex: int
    up: bool
    """Whether it is set up, with a carrier or without."""
    mtu: int
    mac: str
    group: int
    counters: tuple[int, ...]
    """Packets, bytes, errors and drops: of each, those received and then those sent."""
    carrier: bool = True


def links(netlink: Netlink, name: str | None = None, index: int = 0) -> list[bytes]:
    """The `ifinfmsg` of the interface with this name or index, if there is one. With neither, those of all."""
    try:
        return netlink.answers(_link_request(name, index))
    except OSError as error:
        if error.errno == errno.ENODEV:
            return []
        raise


def interface(netlink: Netlink, name: str) -> Interface | None:
    """The interface of this name, if there is one."""
    for link in map(_read_link, links(netlink, name)):
        up, mac = bool(link["flags"] & IFF_UP), link.get("IFLA_ADDRESS", b"").hex(":")
        counters = tuple(link["IFLA_STATS64"].values())[:8]
        carrier = bool(link["flags"] & IFF_LOWER_UP)
        return Interface(link["index"], up, link["IFLA_MTU"], mac, link["IFLA_GROUP"], counters, carrier)
    return None


def addresses(netlink: Netlink, name_of: NameOf) -> Iterator[Address]:
    """The IPv6 addresses."""
    for each in map(_read_address, netlink.answers(dump_request(ifaddrmsg, rtnl.RTM_GETADDR, family=socket.AF_INET6))):
        yield Address(name_of(each["index"]), IPv6Interface((each["IFA_ADDRESS"], each["prefixlen"])))


def address_removals(netlink: Netlink, index: int) -> Iterator[bytes]:
    """The requests that take an interface's global addresses away, IPv6 and IPv4."""
    for each in map(_read_address, netlink.answers(dump_request(ifaddrmsg, rtnl.RTM_GETADDR))):
        if each["index"] == index and not each["scope"]:
            values = {name: str(ip_address(each[name])) for name in ("IFA_ADDRESS", "IFA_LOCAL") if name in each}
            fields = {name: each[name] for name in ("family", "prefixlen", "index")}
            yield request(ifaddrmsg, rtnl.RTM_DELADDR, 0, values, **fields)


def neighbours(netlink: Netlink, name_of: NameOf) -> Iterator[Neighbour]:
    """The permanent neighbours."""
    for each in map(read_neighbour, netlink.answers(dump_request(ndmsg, rtnl.RTM_GETNEIGH))):
        if each["state"] & NUD_PERMANENT:
            mac = each.get("NDA_LLADDR", b"").hex(":")
            yield Neighbour(name_of(each["ifindex"]), ip_address(each["NDA_DST"]), mac)


def nexthops(netlink: Netlink, name_of: NameOf) -> Iterator[tuple[Nexthop | Group, bool]]:
    """Each nexthop and group, and whether it is ours."""
    for hop in map(_read_nexthop, netlink.answers(dump_request(NexthopMessage, RTM_GETNEXTHOP))):
        yield decode_nexthop(hop, name_of), hop["proto"] == PROTOCOL


def markers(netlink: Netlink, name: str, index: int) -> Iterator[Marker]:
    """Those of one interface."""
    question = dump_request(TcMessage, rtnl.RTM_GETTFILTER, **filter_place(index, INGRESS, MARKER_PRIORITY))
    for found in map(_read_filter, netlink.answers(question)):
        options = found.get("FLOWER", {}) if found.get("KIND") == "flower" else {}
        if mark := options.get("ACT", {}).get("FIRST", {}).get("OPTIONS", {}).get("MARK"):
            yield Marker(name, options.get("ETH_DST", b"").hex(":"), mark)


def routes(netlink: Netlink, name_of: NameOf) -> Iterator[RouteEntry]:
    """Our routes. `netlink` must be `filtering`, or a full BGP table would be read."""
    for family in FAMILY.values():
        question = dump_request(RouteMessage, rtnl.RTM_GETROUTE, family=family, proto=PROTOCOL)
        for route in map(read_route, netlink.answers(question)):
            if route["proto"] == PROTOCOL:
                yield decode_route(route, name_of)


def gateways(netlink: Netlink, protocol: int) -> Iterator[tuple[Prefix, bytes]]:
    """The prefix and the packed gateway of each route of a protocol that has one. `netlink` must be `filtering`."""
    for family in FAMILY.values():
        question = dump_request(RouteMessage, rtnl.RTM_GETROUTE, family=family, proto=protocol)
        for route in map(read_route, netlink.answers(question)):
            if gateway := route["VIA"]["address"] if "VIA" in route else route.get("GATEWAY"):
                yield _prefix(family, route.get("DST", 0), route["dst_len"]), gateway


def routes_covering(netlink: Netlink, name_of: NameOf, address: IpAddress) -> Iterator[RouteEntry]:
    """The routes of others in the main table whose prefix holds an address."""
    question = dump_request(RouteMessage, rtnl.RTM_GETROUTE, family=FAMILY[address.version])
    for body in netlink.answers(question):
        start = _read_destination(body)
        differing = int.from_bytes(start.get("DST", b"")) ^ int(address)
        covers = not differing >> address.max_prefixlen - start["dst_len"]
        if covers and start["table"] == MAIN_TABLE and start["proto"] != PROTOCOL:
            yield decode_route(read_route(body), name_of)


def rules(netlink: Netlink) -> Iterator[Rule]:
    """Our rules, in their order."""
    for version, family in FAMILY.items():
        for found in map(_read_rule, netlink.answers(dump_request(fibmsg, rtnl.RTM_GETRULE, family=family))):
            if found.get("FRA_PROTOCOL") == PROTOCOL:
                rule = {name: value for name, value in found.items() if value != _UNSET}
                yield Rule(
                    version,
                    rule.get("FRA_PRIORITY", 0),
                    rule.get("FRA_TABLE") or None,
                    rule.get("FRA_IIFNAME"),
                    _prefix(family, rule["FRA_SRC"], rule["src_len"]) if rule["src_len"] else None,
                    _prefix(family, rule["FRA_DST"], rule["dst_len"]) if rule["dst_len"] else None,
                    suppress_group=rule.get("FRA_SUPPRESS_IFGROUP"),
                    suppress_length=rule.get("FRA_SUPPRESS_PREFIXLEN"),
                    goto=rule.get("FRA_GOTO"),
                    unreachable=rule["action"] == FR_ACT_UNREACHABLE,
                    mark=rule.get("FRA_FWMARK"),
                    mark_mask=rule.get("FRA_FWMASK"),
                )


def decode_nexthop(hop: dict[str, Any], name_of: NameOf) -> Nexthop | Group:
    """A nexthop or a group, from a dump. One that drops has no interface."""
    if "GROUP" in hop:
        members = layout(NexthopMessage.Member).iter_unpack(hop["GROUP"])
        return Group(hop["ID"], tuple((member, weight + 1) for member, weight in members))
    segments = hop.get("ENCAP", {}).get("SRH", b"")[layout(NexthopMessage.Srh).size :]
    sids = tuple(IPv6Address(segments[start : start + 16]) for start in range(0, len(segments) - 15, 16))
    name = "" if "BLACKHOLE" in hop else name_of(hop.get("OIF", 0))
    version = 4 if hop["family"] == socket.AF_INET else 6
    gateway = IPv6Address(hop["GATEWAY"]) if version == 6 and "GATEWAY" in hop else None
    return Nexthop(hop["ID"], version, name, sids[::-1], gateway)


def decode_route(route: dict[str, Any], name_of: NameOf = str) -> RouteEntry:
    """A route, from a dump."""
    key = _prefix(route["family"], route.get("DST", 0), route["dst_len"]), route["TABLE"], route.get("PRIORITY", 0)
    if "NH_ID" in route:
        return RouteEntry(*key, group=route["NH_ID"])
    if route["type"] != rtnl.rt_type["unicast"]:
        return RouteEntry(*key, _KINDS[route["type"]])
    local = route["ENCAP"] if route.get("ENCAP_TYPE") == LWTUNNEL_ENCAP_SEG6_LOCAL else {}
    gateway = route["VIA"]["address"] if "VIA" in route else route.get("GATEWAY")
    return RouteEntry(
        *key,
        interface=name_of(route.get("OIF", 0)),
        gateway=ip_address(gateway) if gateway else None,
        behaviour="End with NEXT-CSID" if "FLAVORS" in local else _BEHAVIOURS.get(local.get("ACTION")),
        mtu=route.get("METRICS", {}).get("MTU"),
        onlink=bool(route["flags"] & ONLINK),
    )


def _prefix(family: int, address: bytes | int, length: int) -> Prefix:
    return (IPv4Network if family == socket.AF_INET else IPv6Network)((address, length), strict=False)


@cache
def _link_request(name: str | None, index: int) -> bytes:
    return request(ifinfmsg, rtnl.RTM_GETLINK, 0 if name or index else NLM_F_DUMP, {"IFLA_IFNAME": name}, index=index)
