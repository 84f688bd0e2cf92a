"""What the kernel holds, read back as entries. The numbers are those of Linux's uapi headers."""

import errno
import socket
import struct
from collections.abc import Callable, Iterator
from functools import cache
from ipaddress import IPv4Network, IPv6Address, IPv6Interface, IPv6Network, ip_address
from typing import Any, NamedTuple

from pyroute2.netlink import NLM_F_DUMP
from pyroute2.netlink.rtnl import RTM_GETADDR, RTM_GETLINK, RTM_GETNEIGH, RTM_GETROUTE, RTM_GETRULE, rt_type
from pyroute2.netlink.rtnl.fibmsg import FR_ACT_UNREACHABLE, fibmsg
from pyroute2.netlink.rtnl.ifaddrmsg import ifaddrmsg
from pyroute2.netlink.rtnl.ifinfmsg import IFF_UP, ifinfmsg
from pyroute2.netlink.rtnl.ndmsg import NUD_PERMANENT, ndmsg
from pyroute2.netlink.rtnl.rtmsg import LWTUNNEL_ENCAP_SEG6_LOCAL

from reweave.dataplane.addressing import Prefix
from reweave.dataplane.linux.entries import PROTOCOL, Address, Behaviour, Group, Neighbour, Nexthop, RouteEntry, Rule
from reweave.dataplane.linux.messages import FAMILY, MEMBER, RTM_GETNEXTHOP, SRH, NexthopMessage, RouteMessage
from reweave.dataplane.linux.netlink import Netlink, attributes, request

NameOf = Callable[[int], str]
"""From an interface's index to its name."""

_BODY = 16
_KINDS: dict[int, Any] = {number: name for name, number in rt_type.items() if isinstance(number, int)}
_BEHAVIOURS: dict[int | None, Behaviour] = {1: "End", 6: "End.DX4", 7: "End.DT6"}
_UNSET = b"\xff" * 4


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


def interface(netlink: Netlink, name: str) -> Interface | None:
    """The interface of this name, if there is one."""
    try:
        (message,) = netlink.answers(_link_request(name))
    except OSError as error:
        if error.errno == errno.ENODEV:
            return None
        raise
    index, flags = struct.unpack_from("4xiI", message, _BODY)
    found = attributes(message, _BODY + 16)
    mtu, group, counters = _number(found, 4) or 0, _number(found, 27) or 0, struct.unpack_from("8Q", found[23])
    return Interface(index, bool(flags & IFF_UP), mtu, found.get(1, b"").hex(":"), group, counters)


def addresses(netlink: Netlink, name_of: NameOf) -> Iterator[Address]:
    """The IPv6 addresses."""
    for message in netlink.answers(_dump(ifaddrmsg, RTM_GETADDR, family=socket.AF_INET6)):
        length, index = struct.unpack_from("xB2xi", message, _BODY)
        yield Address(name_of(index), IPv6Interface((attributes(message, _BODY + 8)[1], length)))


def neighbours(netlink: Netlink, name_of: NameOf) -> Iterator[Neighbour]:
    """The permanent IPv6 neighbours."""
    for message in netlink.answers(_dump(ndmsg, RTM_GETNEIGH, family=socket.AF_INET6)):
        index, state = struct.unpack_from("4xiH", message, _BODY)
        if state & NUD_PERMANENT:
            found = attributes(message, _BODY + 12)
            yield Neighbour(name_of(index), IPv6Address(found[1]), found.get(2, b"").hex(":"))


def nexthops(netlink: Netlink, name_of: NameOf) -> Iterator[tuple[Nexthop | Group, bool]]:
    """Each nexthop and group, and whether it is ours."""
    for message in netlink.answers(_dump(NexthopMessage, RTM_GETNEXTHOP)):
        yield decode_nexthop(message, name_of), message[_BODY + 2] == PROTOCOL


def routes(netlink: Netlink, name_of: NameOf, *, ours: bool = True) -> Iterator[RouteEntry]:
    """Our routes, or else everyone else's. `netlink` must be `filtering`, or a full BGP table would be read."""
    for family in FAMILY.values():
        for message in netlink.answers(_dump(RouteMessage, RTM_GETROUTE, family=family, proto=PROTOCOL * ours)):
            if (message[_BODY + 5] == PROTOCOL) == ours:
                yield decode_route(message, name_of)


def rules(netlink: Netlink) -> Iterator[Rule]:
    """Our rules, in their order."""
    for version, family in FAMILY.items():
        for message in netlink.answers(_dump(fibmsg, RTM_GETRULE, family=family)):
            found = attributes(message, _BODY + 12)
            if found.get(21) == bytes([PROTOCOL]):
                target_length, source_length, action = struct.unpack_from("xBB4xB", message, _BODY)
                yield Rule(
                    version,
                    _number(found, 6) or 0,
                    _number(found, 15) or None,
                    found[3].rstrip(b"\0").decode(errors="replace") if 3 in found else None,
                    _prefix(family, found[2], source_length) if source_length else None,
                    _prefix(family, found[1], target_length) if target_length else None,
                    suppress_group=_number(found, 13),
                    suppress_length=_number(found, 14),
                    goto=_number(found, 4),
                    unreachable=action == FR_ACT_UNREACHABLE,
                    mark=_number(found, 10),
                )


def decode_nexthop(message: bytes, interface: NameOf) -> Nexthop | Group:
    """A nexthop or a group, from a dump. One that drops has no interface."""
    found = attributes(message, _BODY + 8)
    number = _number(found, 1) or 0
    if 2 in found:
        return Group(number, tuple((member, weight + 1) for member, weight in MEMBER.iter_unpack(found[2])))
    segments = attributes(found.get(8, b"")).get(1, b"")[SRH.size :]
    sids = tuple(IPv6Address(segments[start : start + 16]) for start in range(0, len(segments) - 15, 16))
    name = "" if 4 in found else interface(_number(found, 5) or 0)
    return Nexthop(number, 4 if message[_BODY] == socket.AF_INET else 6, name, sids[::-1])


def decode_route(message: bytes, name_of: NameOf = str) -> RouteEntry:
    """A route, from a dump."""
    family, length, kind = struct.unpack_from("BB5xB", message, _BODY)
    found = attributes(message, _BODY + 12)
    key = _prefix(family, found.get(1, 0), length), _number(found, 15) or 0, _number(found, 6) or 0
    if 30 in found:
        return RouteEntry(*key, group=_number(found, 30))
    if kind != rt_type["unicast"]:
        return RouteEntry(*key, _KINDS[kind])
    behaviour = None
    if found.get(21) == struct.pack("H", LWTUNNEL_ENCAP_SEG6_LOCAL):
        local = attributes(found[22])
        behaviour = "End with NEXT-CSID" if 11 in local else _BEHAVIOURS.get(_number(local, 1))
    gateway = found.get(5) or found.get(18, b"")[2:]
    return RouteEntry(
        *key,
        interface=name_of(_number(found, 4) or 0),
        gateway=ip_address(gateway) if gateway else None,
        behaviour=behaviour,
        mtu=_number(attributes(found[8]), 2) if 8 in found else None,
    )


def _number(found: dict[int, bytes], key: int) -> int | None:
    return struct.unpack("I", found[key])[0] if found.get(key, _UNSET) != _UNSET else None


def _prefix(family: int, address: bytes | int, length: int) -> Prefix:
    return (IPv4Network if family == socket.AF_INET else IPv6Network)((address, length), strict=False)


@cache
def _dump(form: Any, kind: int, **fields: int) -> bytes:
    return request(form, kind, NLM_F_DUMP, {}, **fields)


@cache
def _link_request(name: str) -> bytes:
    return request(ifinfmsg, RTM_GETLINK, 0, {"IFLA_IFNAME": name})
