"""Netlink requests: for entries, and for the interfaces, addresses, routes and tc objects of a lab."""

import socket
from collections.abc import Callable
from functools import lru_cache
from ipaddress import IPv4Address, IPv4Interface, IPv6Address, IPv6Interface
from typing import Any

from pyroute2.netlink import NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE, rtnl
from pyroute2.netlink.rtnl.fibmsg import FR_ACT_BLACKHOLE, FR_ACT_GOTO, FR_ACT_TO_TBL, FR_ACT_UNREACHABLE, fibmsg
from pyroute2.netlink.rtnl.ifaddrmsg import IFA_F_NODAD, ifaddrmsg
from pyroute2.netlink.rtnl.ifinfmsg import IFF_UP, ifinfmsg
from pyroute2.netlink.rtnl.ndmsg import NUD_PERMANENT, ndmsg
from pyroute2.netlink.rtnl.rtmsg import LWTUNNEL_ENCAP_SEG6, LWTUNNEL_ENCAP_SEG6_LOCAL

from reweave.dataplane.addressing import Prefix
from reweave.dataplane.linux import entries
from reweave.dataplane.linux.entries import PROTOCOL, Entry, Group, Nexthop, Removal, RouteEntry, Rule, VethPair
from reweave.dataplane.linux.message_classes import (
    RTM_DELNEXTHOP,
    RTM_NEWNEXTHOP,
    NexthopMessage,
    RouteMessage,
    TcMessage,
)
from reweave.dataplane.linux.netlink import layout, nested, request

IpAddress = IPv4Address | IPv6Address
FAMILY = {6: socket.AF_INET6, 4: socket.AF_INET}
ADD, UPSERT = NLM_F_CREATE | NLM_F_EXCL, NLM_F_CREATE | NLM_F_REPLACE
INGRESS, EGRESS = 0xFFFFFFF2, 0xFFFFFFF3
"""The parents of the filters on a clsact qdisc."""
EVERY_PROTOCOL = 3
DIRECT_ACTION = 1
"""The flag of a bpf filter whose result says what becomes of the packet."""
MARKER_PRIORITY = 100
_CLSACT_HANDLE = 0xFFFF0000
_ENCAP_RED = 3
_RESILIENT = 1
_ACTIONS: dict[entries.Behaviour, dict[str, Any]] = {
    "End": {"ACTION": 1},
    "End with NEXT-CSID": {"ACTION": 1, "FLAVORS": nested(OPERATION=1 << 4, BLOCK_BITS=32, NODE_BITS=16)},
    # Table 0 stands for the rules, and so reaches the router's own addresses as well as the main table.
    "End.DT6": {"ACTION": 7, "TABLE": 0},
    # With no next hop, the inner destination is routed. End.DT4 would need a VRF.
    "End.DX4": {"ACTION": 6, "NH4": bytes(4)},
}


def encode(step: Entry | Removal, index_of: Callable[[str], int]) -> bytes:
    """The requests that install or remove one entry."""
    match step:
        case Nexthop():
            return _nexthop(step, index_of)
        case Group():
            return _group(step)
        case RouteEntry():
            index = index_of(step.interface) if step.interface else None
            return _route(step, (step.kind, index, step.gateway, step.group, step.behaviour, step.mtu, step.onlink))
        case Removal(int(number)):
            return request(NexthopMessage, RTM_DELNEXTHOP, 0, {"ID": number})
        case Removal(RouteEntry() as route):
            return _route(route, None)
        case Rule():
            return _rule(step, rtnl.RTM_NEWRULE, NLM_F_CREATE)
        case Removal(Rule() as rule):
            return _rule(rule, rtnl.RTM_DELRULE, 0)
        case entries.Neighbour(interface, address, mac):
            return set_neighbour(index_of(interface), address, mac)
        case entries.Marker():
            return _marker(step, index_of(step.interface))
        case entries.Address(interface, own):
            return set_address(index_of(interface), own, flags=IFA_F_NODAD)
        case entries.Raised(interface):
            return change_link(interface, up=True)
        case VethPair():
            return _veth(step)
    raise TypeError(step)


def add_veth(one: dict[str, Any], other: dict[str, Any], indexes: tuple[int, int] = (0, 0)) -> bytes:
    """Make a veth pair whose ends have these attributes."""
    peer = nested(VETH_INFO_PEER=nested(**other) | {"index": indexes[1]})
    values = one | {"IFLA_LINKINFO": nested(IFLA_INFO_KIND="veth", IFLA_INFO_DATA=peer)}
    return request(ifinfmsg, rtnl.RTM_NEWLINK, ADD, values, index=indexes[0])


def change_link(interface: str | int, *, up: bool | None = None, **values: Any) -> bytes:
    """Give the interface of this name or index these attributes, and perhaps set it up or down."""
    name, index = (interface, 0) if isinstance(interface, str) else (None, interface)
    fields = {"index": index, "flags": IFF_UP * bool(up), "change": IFF_UP * (up is not None)}
    return request(ifinfmsg, rtnl.RTM_NEWLINK, 0, {"IFLA_IFNAME": name} | values, **fields)


def delete_link(interface: str) -> bytes:
    """Delete an interface, and with a veth its peer."""
    return request(ifinfmsg, rtnl.RTM_DELLINK, 0, {"IFLA_IFNAME": interface})


def set_address(index: int, own: IPv4Interface | IPv6Interface, peer: IpAddress | None = None, flags: int = 0) -> bytes:
    """As `ip address replace`."""
    values = {"IFA_LOCAL": str(own.ip), "IFA_ADDRESS": str(peer or own.ip), "IFA_FLAGS": flags}
    fields = {"family": FAMILY[own.version], "index": index, "prefixlen": own.network.prefixlen}
    return request(ifaddrmsg, rtnl.RTM_NEWADDR, UPSERT, values, **fields)


def set_neighbour(index: int, address: IpAddress, mac: str) -> bytes:
    """As `ip neighbour replace`."""
    fields = {"family": FAMILY[address.version], "ifindex": index, "state": NUD_PERMANENT}
    return request(ndmsg, rtnl.RTM_NEWNEIGH, UPSERT, {"NDA_DST": str(address), "NDA_LLADDR": mac}, **fields)


def set_route(prefix: Prefix, gateway: IpAddress | None = None, index: int | None = None, metric: int = 0) -> bytes:
    """As `ip route replace`: the route is not marked as ours, so no agent removes it."""
    values = {"DST": prefix.network_address.packed, "OIF": index, "PRIORITY": metric} | _via(prefix.version, gateway)
    fields = {"family": FAMILY[prefix.version], "dst_len": prefix.prefixlen, "table": entries.MAIN_TABLE}
    fields |= {"proto": rtnl.rt_proto["boot"], "scope": rtnl.rt_scope["universe" if gateway else "link"]}
    return request(RouteMessage, rtnl.RTM_NEWROUTE, UPSERT, values, type=rtnl.rt_type["unicast"], **fields)


def foreign_route(route: RouteEntry, index: int | None) -> bytes:
    """Add a route on the interface of this index, or with None delete it. Like `set_route`'s, it is not ours."""
    way = None if index is None else (route.kind, index, route.gateway, None, None, None, False)
    return _route(route, way, rtnl.rt_proto["boot"])


def tc_request(action: int, flags: int, kind: str | None, options: Any = None, **place: int) -> bytes:
    """A request about a qdisc, a class or a filter. `place` has its `index`, `parent`, `handle` and `info`."""
    return request(TcMessage, action, flags, {"KIND": kind, str(kind).upper(): options}, **place)


def filter_place(index: int, parent: int, priority: int, protocol: int = EVERY_PROTOCOL) -> dict[str, int]:
    """The `place` of the filters of one priority."""
    return {"index": index, "parent": parent, "info": priority << 16 | socket.htons(protocol)}


def add_clsact(index: int) -> bytes:
    """Give an interface the qdisc that holds filters, unless it has it."""
    return tc_request(rtnl.RTM_NEWQDISC, UPSERT, "clsact", index=index, handle=_CLSACT_HANDLE, parent=rtnl.TC_H_CLSACT)


def _marker(marker: entries.Marker, index: int) -> bytes:
    mac = bytes.fromhex(marker.mac.replace(":", ""))
    edit = nested(PARMS=bytes(20), MARK=marker.mark, PTYPE=socket.PACKET_HOST)  # Zeros in `tc_gen` let the packet pass.
    options = nested(ETH_DST=mac, ETH_DST_MASK=b"\xff" * 6, ACT=nested(FIRST=nested(KIND="skbedit", OPTIONS=edit)))
    place = filter_place(index, INGRESS, MARKER_PRIORITY) | {"handle": int.from_bytes(mac[-2:])}
    return add_clsact(index) + tc_request(rtnl.RTM_NEWTFILTER, UPSERT, "flower", options, **place)


def _nexthop(hop: Nexthop, index_of: Callable[[str], int]) -> bytes:
    values: dict[str, Any] = {"ID": hop.number}
    if hop.sids:
        last = len(hop.sids) - 1
        # RFC 8754, section 2: the list is stored last segment first.
        srh = layout(NexthopMessage.Srh).pack(_ENCAP_RED, 2 * len(hop.sids), 4, last, last)
        encap = nested(SRH=srh + b"".join(sid.packed for sid in reversed(hop.sids)))
        values |= {"OIF": index_of(hop.interface), "ENCAP_TYPE": LWTUNNEL_ENCAP_SEG6, "ENCAP": encap}
    elif hop.gateway:
        values |= {"OIF": index_of(hop.interface), "GATEWAY": hop.gateway.packed}
    else:
        values["BLACKHOLE"] = True
    return request(NexthopMessage, RTM_NEWNEXTHOP, UPSERT, values, family=FAMILY[hop.version], proto=PROTOCOL)


def _group(group: Group) -> bytes:
    members = b"".join(layout(NexthopMessage.Member).pack(number, weight - 1) for number, weight in group.weights)
    buckets = nested(BUCKETS=entries.BUCKETS, IDLE_TIMER=0)  # Without an idle time, busy buckets move at once too.
    values = {"ID": group.number, "GROUP": members, "GROUP_TYPE": _RESILIENT, "RES_GROUP": buckets}
    return request(NexthopMessage, RTM_NEWNEXTHOP, UPSERT, values, proto=PROTOCOL)


def _route(route: RouteEntry, way: tuple[Any, ...] | None, protocol: int = PROTOCOL) -> bytes:
    """Many requests differ only in their address, and copying one is far quicker than pyroute2's encoder."""
    prefix = route.prefix
    start = _route_up_to_its_address(prefix.version, prefix.prefixlen, route.table, route.metric, way, protocol)
    return start + prefix.network_address.packed


@lru_cache(maxsize=64)
def _route_up_to_its_address(
    version: int, length: int, table: int, metric: int, way: tuple[Any, ...] | None, protocol: int
) -> bytes:
    values: dict[str, Any] = {"TABLE": table, "PRIORITY": metric}
    fields = {"family": FAMILY[version], "dst_len": length, "proto": protocol}
    if way:
        kind, index, gateway, group, behaviour, mtu, onlink = way
        fields["flags"] = entries.ONLINK * onlink
        values |= {"OIF": index, "NH_ID": group} | _via(version, gateway)
        if behaviour:
            values |= {"ENCAP_TYPE": LWTUNNEL_ENCAP_SEG6_LOCAL, "ENCAP": nested(**_ACTIONS[behaviour])}
        if mtu:
            values["METRICS"] = nested(LOCK=1 << 2, MTU=mtu)  # IPv6 forwarding heeds an MTU only if it is locked.
        action, flags, fields["type"] = rtnl.RTM_NEWROUTE, UPSERT, rtnl.rt_type[kind]
        fields["scope"] = rtnl.rt_scope["host" if kind == "local" else "universe"]
    else:
        action, flags, fields["scope"] = rtnl.RTM_DELROUTE, 0, rtnl.rt_scope["nowhere"]  # That matches any.
    values["DST"] = blank = bytes(4 if version == 4 else 16)
    return request(RouteMessage, action, flags, values, **fields).removesuffix(blank)


def _via(version: int, gateway: IpAddress | None) -> dict[str, Any]:
    if gateway and gateway.version != version:
        return {"VIA": {"family": FAMILY[gateway.version], "address": gateway.packed}}
    return {"GATEWAY": gateway and gateway.packed}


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
        "FRA_FWMASK": rule.mark_mask,
        "FRA_PROTOCOL": PROTOCOL,
    }
    drop = FR_ACT_UNREACHABLE if rule.unreachable else FR_ACT_BLACKHOLE
    action = FR_ACT_TO_TBL if rule.table else FR_ACT_GOTO if rule.goto else drop
    lengths = {name: each.prefixlen for name, each in (("src_len", rule.source), ("dst_len", rule.target)) if each}
    return request(fibmsg, kind, flags, values, family=FAMILY[rule.version], action=action, **lengths)


def _veth(pair: VethPair) -> bytes:
    both = {"IFLA_ADDRESS": pair.mac, "IFLA_MTU": pair.mtu}
    # One segment at a time: counters then see packets as the wire would, and no offloaded packet is wrapped twice.
    near = both | {"IFLA_IFNAME": pair.name, "IFLA_GSO_MAX_SEGS": 1}
    far = both | {"IFLA_IFNAME": pair.peer, "IFLA_GROUP": pair.peer_group, "IFLA_MTU": pair.peer_mtu or pair.mtu}
    requests = add_veth(near, far)
    for name in (pair.name, pair.peer):
        # IFLA_INET6_ADDR_GEN_MODE none: without a link-local address, the pair sends no redirects.
        quiet = nested(AF_INET6=nested(IFLA_INET6_ADDR_GEN_MODE=1))
        requests += change_link(name, IFLA_AF_SPEC=quiet) + change_link(name, up=True)
    return requests
