"""Entries as netlink requests.

pyroute2 knows no nexthop objects or flavours, and turns `encap.red` into `encap` without a word, so the route and
nexthop messages are declared here on its base classes. The numbers are those of Linux's uapi headers.
"""

import socket
import struct
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from pyroute2.netlink import NLA_F_NESTED, NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE, nla, nlmsg
from pyroute2.netlink.rtnl import (
    RTM_DELLINK,
    RTM_DELROUTE,
    RTM_DELRULE,
    RTM_NEWADDR,
    RTM_NEWLINK,
    RTM_NEWNEIGH,
    RTM_NEWROUTE,
    RTM_NEWRULE,
    rt_type,
)
from pyroute2.netlink.rtnl.fibmsg import FR_ACT_BLACKHOLE, FR_ACT_GOTO, FR_ACT_TO_TBL, FR_ACT_UNREACHABLE, fibmsg
from pyroute2.netlink.rtnl.ifaddrmsg import IFA_F_NODAD, ifaddrmsg
from pyroute2.netlink.rtnl.ifinfmsg import IFF_UP, ifinfmsg
from pyroute2.netlink.rtnl.ndmsg import NUD_PERMANENT, ndmsg
from pyroute2.netlink.rtnl.rtmsg import LWTUNNEL_ENCAP_SEG6, LWTUNNEL_ENCAP_SEG6_LOCAL, rtmsg

from reweave.dataplane.linux.entries import (
    BUCKETS,
    PROTOCOL,
    Address,
    Behaviour,
    Entry,
    Group,
    Neighbour,
    Nexthop,
    Raised,
    Removal,
    RouteEntry,
    Rule,
    Sids,
    VethPair,
)
from reweave.dataplane.linux.netlink import request

RTM_NEWNEXTHOP, RTM_DELNEXTHOP, RTM_GETNEXTHOP = 104, 105, 106
FAMILY = {6: socket.AF_INET6, 4: socket.AF_INET}
_UPSERT = NLM_F_CREATE | NLM_F_REPLACE
_ENCAP_RED = 3
_RESILIENT = 1
MEMBER = struct.Struct("IB3x")
SRH = struct.Struct("=iBBBBB3x")
_ANY_SCOPE = 255
_PREFIX_LENGTH_AT, _ADDRESS_AT = 17, 32
"""In a route request: `rtm_dst_len`, and the value of the first attribute, which is the destination."""
_ACTIONS: dict[Behaviour, list[tuple[str, Any]]] = {
    "End": [("ACTION", 1)],
    "End with NEXT-CSID": [
        ("ACTION", 1),
        ("FLAVORS", {"attrs": [("OPERATION", 1 << 4), ("BLOCK_BITS", 32), ("NODE_BITS", 16)]}),
    ],
    # Table 0 stands for the rules, and so reaches the router's own addresses as well as the main table.
    "End.DT6": [("ACTION", 7), ("TABLE", 0)],
    # With no next hop, the inner destination is routed. End.DT4 would need a VRF.
    "End.DX4": [("ACTION", 6), ("NH4", bytes(4))],
}


class RouteMessage(nlmsg):  # type: ignore[misc]
    """A route, with nexthop objects and the flavours of seg6local."""

    fields = rtmsg.fields
    nla_map = (
        (1, "DST", "cdata"),
        (4, "OIF", "uint32"),
        (5, "GATEWAY", "cdata"),
        (6, "PRIORITY", "uint32"),
        (8, "METRICS", "Metrics"),
        (15, "TABLE", "uint32"),
        (18, "VIA", "cdata"),
        (21, "ENCAP_TYPE", "uint16"),
        (22, "ENCAP", "Local", NLA_F_NESTED),
        (30, "NH_ID", "uint32"),
    )

    class Metrics(nla):  # type: ignore[misc]
        nla_map = ((1, "LOCK", "uint32"), (2, "MTU", "uint32"))

    class Local(nla):  # type: ignore[misc]
        nla_map = (
            (1, "ACTION", "uint32"),
            (3, "TABLE", "uint32"),
            (4, "NH4", "cdata"),
            (11, "FLAVORS", "Flavours", NLA_F_NESTED),
        )

        class Flavours(nla):  # type: ignore[misc]
            nla_map = ((1, "OPERATION", "uint32"), (2, "BLOCK_BITS", "uint8"), (3, "NODE_BITS", "uint8"))


class NexthopMessage(nlmsg):  # type: ignore[misc]
    """A nexthop object or a group of them."""

    fields = (("family", "B"), ("scope", "B"), ("proto", "B"), ("reserved", "B"), ("flags", "I"))
    nla_map = (
        (1, "ID", "uint32"),
        (2, "GROUP", "cdata"),
        (3, "GROUP_TYPE", "uint16"),
        (4, "BLACKHOLE", "flag"),
        (5, "OIF", "uint32"),
        (7, "ENCAP_TYPE", "uint16"),
        (8, "ENCAP", "Seg6", NLA_F_NESTED),
        (12, "RES_GROUP", "Resilient", NLA_F_NESTED),
    )

    class Seg6(nla):  # type: ignore[misc]
        nla_map = ((1, "SRH", "cdata"),)

    class Resilient(nla):  # type: ignore[misc]
        nla_map = ((1, "BUCKETS", "uint16"), (2, "IDLE_TIMER", "uint32"))


def encode(step: Entry | Removal, index_of: Callable[[str], int]) -> bytes:
    """The requests that install or remove one entry."""
    match step:
        case Nexthop():
            return _nexthop(step, index_of)
        case Group():
            return _group(step)
        case RouteEntry():
            return _route(step, index_of(step.interface) if step.interface else None, remove=False)
        case Removal(int(number)):
            return request(NexthopMessage, RTM_DELNEXTHOP, 0, {"ID": number})
        case Removal(RouteEntry() as route):
            return _route(route, None, remove=True)
        case Rule():
            return _rule(step, RTM_NEWRULE, NLM_F_CREATE)
        case Removal(Rule() as rule):
            return _rule(rule, RTM_DELRULE, 0)
        case Neighbour(interface, address, mac):
            values = {"NDA_DST": str(address), "NDA_LLADDR": mac}
            fields = {"family": socket.AF_INET6, "ifindex": index_of(interface), "state": NUD_PERMANENT}
            return request(ndmsg, RTM_NEWNEIGH, _UPSERT, values, **fields)
        case Address(interface, own):
            fields = {"family": socket.AF_INET6, "index": index_of(interface), "prefixlen": own.network.prefixlen}
            return request(ifaddrmsg, RTM_NEWADDR, _UPSERT, {"IFA_ADDRESS": str(own.ip)}, flags=IFA_F_NODAD, **fields)
        case Raised(interface):
            return change_link(interface, {}, up=True)
        case VethPair():
            return _veth(step)
    raise TypeError(step)


def change_link(interface: str, values: dict[str, Any], *, up: bool = False) -> bytes:
    """The request that gives an interface these attributes, and perhaps sets it up."""
    flags = IFF_UP if up else 0
    return request(ifinfmsg, RTM_NEWLINK, 0, {"IFLA_IFNAME": interface} | values, flags=flags, change=flags)


def delete_link(interface: str) -> bytes:
    """The request that deletes an interface, and with a veth its peer."""
    return request(ifinfmsg, RTM_DELLINK, 0, {"IFLA_IFNAME": interface})


def _srh(sids: Sids) -> bytes:
    last = len(sids) - 1
    # RFC 8754, section 2: the list is stored last segment first.
    return SRH.pack(_ENCAP_RED, 0, 2 * len(sids), 4, last, last) + b"".join(sid.packed for sid in reversed(sids))


def _nexthop(hop: Nexthop, index_of: Callable[[str], int]) -> bytes:
    values: dict[str, Any] = {"ID": hop.number}
    if hop.sids:
        encap = {"attrs": [("SRH", _srh(hop.sids))]}
        values |= {"OIF": index_of(hop.interface), "ENCAP_TYPE": LWTUNNEL_ENCAP_SEG6, "ENCAP": encap}
    else:
        values["BLACKHOLE"] = True
    return request(NexthopMessage, RTM_NEWNEXTHOP, _UPSERT, values, family=FAMILY[hop.version], proto=PROTOCOL)


def _group(group: Group) -> bytes:
    values = {
        "ID": group.number,
        "GROUP": b"".join(MEMBER.pack(number, weight - 1) for number, weight in group.weights),
        "GROUP_TYPE": _RESILIENT,
        # Without an idle time, busy buckets move at once too.
        "RES_GROUP": {"attrs": [("BUCKETS", BUCKETS), ("IDLE_TIMER", 0)]},
    }
    return request(NexthopMessage, RTM_NEWNEXTHOP, _UPSERT, values, proto=PROTOCOL)


def _route(route: RouteEntry, index: int | None, *, remove: bool) -> bytes:
    """Many requests differ only in their prefix, and copying one is far quicker than pyroute2's encoder."""
    address = route.prefix.network_address.packed
    rest = () if remove else (route.kind, index, route.gateway, route.group, route.behaviour, route.mtu)
    pattern = bytearray(_route_pattern(route.prefix.version, route.table, route.metric, rest))
    pattern[_PREFIX_LENGTH_AT] = route.prefix.prefixlen
    pattern[_ADDRESS_AT : _ADDRESS_AT + len(address)] = address
    return bytes(pattern)


@lru_cache(maxsize=64)
def _route_pattern(version: int, table: int, metric: int, rest: tuple[Any, ...]) -> bytes:
    values: dict[str, Any] = {"DST": bytes(4 if version == 4 else 16), "TABLE": table, "PRIORITY": metric}
    fields = {"family": FAMILY[version], "proto": PROTOCOL}
    if not rest:
        return request(RouteMessage, RTM_DELROUTE, 0, values, scope=_ANY_SCOPE, **fields)
    kind, values["OIF"], gateway, values["NH_ID"], behaviour, mtu = rest
    if gateway and gateway.version == version:
        values["GATEWAY"] = gateway.packed
    elif gateway:
        values["VIA"] = struct.pack("H", socket.AF_INET6) + gateway.packed
    if behaviour:
        values |= {"ENCAP_TYPE": LWTUNNEL_ENCAP_SEG6_LOCAL, "ENCAP": {"attrs": list(_ACTIONS[behaviour])}}
    if mtu:
        # IPv6 forwarding heeds a route's MTU only if it is locked.
        values["METRICS"] = {"attrs": [("LOCK", 1 << 2), ("MTU", mtu)]}
    return request(RouteMessage, RTM_NEWROUTE, _UPSERT, values, type=rt_type[kind], **fields)


def _rule(rule: Rule, kind: int, flags: int) -> bytes:
    values = {
        "FRA_PRIORITY": rule.priority,
        "FRA_TABLE": rule.table,
        "FRA_IIFNAME": rule.interface,
        "FRA_SRC": rule.source and str(rule.source.network_address),
        "FRA_DST": rule.target and str(rule.target.network_address),
        "FRA_SUPPRESS_IFGROUP": rule.suppress_group,
        "FRA_SUPPRESS_PREFIXLEN": rule.suppress_length,
        "FRA_GOTO": rule.goto,
        "FRA_FWMARK": rule.mark,
        "FRA_PROTOCOL": PROTOCOL,
    }
    drop = FR_ACT_UNREACHABLE if rule.unreachable else FR_ACT_BLACKHOLE
    return request(
        fibmsg,
        kind,
        flags,
        values,
        family=FAMILY[rule.version],
        src_len=rule.source.prefixlen if rule.source else 0,
        dst_len=rule.target.prefixlen if rule.target else 0,
        action=FR_ACT_TO_TBL if rule.table else FR_ACT_GOTO if rule.goto else drop,
    )


def _veth(pair: VethPair) -> bytes:
    both = {"IFLA_ADDRESS": pair.mac, "IFLA_MTU": pair.mtu}
    peer = {"attrs": list((both | {"IFLA_IFNAME": pair.peer, "IFLA_GROUP": pair.peer_group}).items())}
    info = {"attrs": [("IFLA_INFO_KIND", "veth"), ("IFLA_INFO_DATA", {"attrs": [("VETH_INFO_PEER", peer)]})]}
    # One segment at a time: counters then see packets as the wire would, and no offloaded packet is wrapped twice.
    values = both | {"IFLA_IFNAME": pair.name, "IFLA_GSO_MAX_SEGS": 1, "IFLA_LINKINFO": info}
    requests = request(ifinfmsg, RTM_NEWLINK, NLM_F_CREATE | NLM_F_EXCL, values)
    for name in (pair.name, pair.peer):
        # IFLA_INET6_ADDR_GEN_MODE none: without a link-local address, the pair sends no redirects.
        quiet = {"attrs": [("AF_INET6", {"attrs": [("IFLA_INET6_ADDR_GEN_MODE", 1)]})]}
        requests += change_link(name, {"IFLA_AF_SPEC": quiet}) + change_link(name, {}, up=True)
    return requests
