"""Which routes and rules make a router. The forwarder and the exported script both install these.

An encapsulating route checks neither the size nor the hop limit of what it wraps, and remembers where the result went
last time. So a packet from a host first takes an ordinary route into a veth pair, and is encapsulated as it comes out.
The Ethernet address of that route's next hop names the egress. A tc filter makes a mark of it, which selects a table.

To skip a neighbour takes two lookups, one for its End and one for the bypass, and by the second its SID is gone. So the
packet turns through a second pair, where nftables marks it with the neighbour, and the mark selects a table for both.

A link of several circuits is a group of them. What this router has just encapsulated reaches it through a third pair,
so that each flow is hashed, and not just the first.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from ipaddress import IPv6Address, IPv6Network

from reweave.dataplane import addressing
from reweave.dataplane.addressing import CORE_BLOCK, ROUTER_BLOCK, SID_BLOCK
from reweave.dataplane.linux import router_setup
from reweave.dataplane.linux.entries import (
    MAIN_TABLE,
    STANDBY_METRIC,
    WEAVE_METRIC,
    Entry,
    Marker,
    Neighbour,
    RouteEntry,
    Rule,
    Sysctl,
    VethPair,
)
from reweave.dataplane.linux.ingress import DEFAULT_PREFIX
from reweave.dataplane.router import Port, Router

GATE = "rw-gate"
TUNNELS = "rw-srv6"
"""The far end of the gate. Every seg6 and seg6local route names it, because it never loses its carrier."""
TURN_OUT, TURN_IN = "rw-turn-out", "rw-turn-in"
"""The pair through which tunnels' packets turn. The gate's MTU is the path's, which is too small for them."""
SPREAD_OUT, SPREAD_IN = "rw-spread-out", "rw-spread-in"
TURN_TABLE, PUSHED_TABLE, SPREAD_TABLE = 8202, 8203, 8205
_SKIP_TABLES, _EGRESS_TABLES, _ECHO_TABLES = 8_200_000, 8_300_000, 8_400_000
SKIP_MARKS = 0x52590000
EGRESS_MARKS, EGRESS_MARKS_MASK, EGRESS_BITS = 0x54000000, 0xFE000000, 0xFFFF
"""In the nine bits between, nftables notes what it needs after the encapsulation."""
_EGRESS_PRIORITY = 32768
"""After the main table's rule, so that other packets need not pass one rule for each egress."""
PEER = IPv6Address("fe80::ffff")
_MAC = "02:00:00:00:00:00"
INTERFACE_GROUP = 82
_GROUP_RANGE = 100_000
_DETOURS = 1
BYPASS_GROUPS = range(2 * _GROUP_RANGE + 1, 4 * _GROUP_RANGE)
"""These are taken as they are needed."""
CIRCUIT_GROUPS = range(5 * _GROUP_RANGE + 1, 6 * _GROUP_RANGE)
"""By neighbour."""
FIRST_MEMBER = 10 * _GROUP_RANGE
"""Nexthop numbers below this are groups."""

_ANY_SIZE = 65535
VETH = VethPair(GATE, TUNNELS, _MAC, _ANY_SIZE, INTERFACE_GROUP, peer_mtu=_ANY_SIZE)


def tunnel_group(destination: int, version: int) -> int:
    """The number of the group that holds the tunnels to a router: 600003 for IPv6 to the router that appears as 3."""
    return version * _GROUP_RANGE + destination + 1


def detour_group(neighbour: int) -> int:
    """The number of the group that holds a link's detours."""
    return _DETOURS * _GROUP_RANGE + neighbour + 1


def skip_mark(neighbour: int) -> int:
    """The mark of a packet that may skip a neighbour."""
    return SKIP_MARKS + neighbour + 1


def skip_table(neighbour: int) -> int:
    """The table for such a packet: 8200003 for the router that appears as 3."""
    return _SKIP_TABLES + neighbour + 1


def version_of(group: int) -> int:
    """The IP version of the packets that a group takes."""
    return 4 if group // _GROUP_RANGE == 4 else 6


def sysctls() -> dict[str, int]:
    """The settings that the routes rest on, by their path under /proc/sys/net."""
    return {
        "ipv6/conf/all/forwarding": 1,
        "ipv6/conf/all/ignore_routes_with_linkdown": 1,
        "ipv6/seg6_flowlabel": 1,
        # Policy 1 would reuse the ingress's hash for the detour. These fields are the outer and the inner addresses,
        # protocol and ports, without the flow labels, which a host changes when TCP times out.
        "ipv6/fib_multipath_hash_policy": 3,
        "ipv6/fib_multipath_hash_fields": 0xDF7,
    }


def ipv4_sysctls(router: Router) -> dict[str, int]:
    """The further settings for IPv4, which comes out of tunnels on interfaces that have no route back."""
    return {
        "ipv4/fib_multipath_hash_policy": 3,
        "ipv4/fib_multipath_hash_fields": 0x37,
        f"ipv4/conf/{TUNNELS}/accept_local": 1,
        f"ipv4/conf/{TUNNELS}/forwarding": 1,
        **{setting.name: setting.value for setting in router_setup.unfiltered(router, TUNNELS)},
    }


def inside(router: Router) -> list[str]:
    """The interfaces on which a packet may be addressed to the core (RFC 8754, section 5.1)."""
    return [
        *(port.interface for port in router.ports),
        TUNNELS,
        GATE,
        TURN_IN,
        "lo",
        *[SPREAD_IN] * bool(router.bundles),
    ]


def core(router: Router) -> list[Entry]:
    """The router's own SIDs, and the rules for packets in the core."""
    locator = addressing.locator(router.number)
    own = IPv6Network(addressing.router_address(router.number))
    decap = {version: IPv6Network((addressing.decap_sid(router.number, version), 64)) for version in (6, 4)}
    return [
        RouteEntry(locator, interface=TUNNELS, behaviour="End with NEXT-CSID" if router.compressed else "End"),
        RouteEntry(decap[6], interface=TUNNELS, behaviour="End.DT6"),
        RouteEntry(decap[4], interface=TUNNELS, behaviour="End.DX4"),
        RouteEntry(SID_BLOCK, kind="blackhole"),
        RouteEntry(ROUTER_BLOCK, kind="blackhole"),
        # What this router has just encapsulated never falls to a standby detour by itself. If it did, two dead links
        # whose detours start with each other would make the kernel recurse, which older kernels do not survive.
        RouteEntry(SID_BLOCK, PUSHED_TABLE, kind="blackhole"),
        RouteEntry(locator, PUSHED_TABLE, kind="throw"),
        Rule(6, 32761, TURN_TABLE, TUNNELS, target=SID_BLOCK),
        Rule(6, 32762, PUSHED_TABLE, source=own, target=SID_BLOCK),
        Rule(6, 32763, MAIN_TABLE, target=CORE_BLOCK),
        # In this order, so that no packet is dropped while they are being added.
        *(Rule(6, 32759, None, name, target=CORE_BLOCK, goto=32761) for name in inside(router)),
        Rule(6, 32760, None, target=CORE_BLOCK),
    ]


def egresses(reached: Mapping[int, bool]) -> list[Entry]:
    """From the gate to the tunnels of these routers. `reached` says whether each has any."""
    entries: list[Entry] = [
        Rule(version, 32764, None, TUNNELS, goto=_EGRESS_PRIORITY, mark=EGRESS_MARKS, mark_mask=EGRESS_MARKS_MASK)
        for version in (6, 4)
    ]
    for egress, has_tunnels in reached.items():
        entries += _egress(egress, has_tunnels)
    return entries


@cache
def _egress(egress: int, reached: bool) -> list[Entry]:
    mark, table, mask = EGRESS_MARKS + egress + 1, _EGRESS_TABLES + egress + 1, EGRESS_MARKS_MASK | EGRESS_BITS
    rules = (Rule(version, _EGRESS_PRIORITY, table, TUNNELS, mark=mark, mark_mask=mask) for version in (6, 4))
    return [Marker(TUNNELS, addressing.egress_mac(egress), mark), *rules, *tunnels(egress, reached=reached)]


def tunnels(egress: int, *, reached: bool) -> list[RouteEntry]:
    """The table of an egress: 8300003 for the router that appears as 3."""
    routes = (RouteEntry(everything, _EGRESS_TABLES + egress + 1) for everything in DEFAULT_PREFIX.values())
    if reached:
        return [replace(route, group=tunnel_group(egress, route.prefix.version)) for route in routes]
    return [replace(route, kind="unreachable") for route in routes]


def direct(port: Port) -> list[RouteEntry]:
    """The routes out of a port: to the neighbour's SIDs, and for its echoes."""
    locator = addressing.locator(port.neighbour)
    echoes = IPv6Network(addressing.router_address(port.neighbour))
    gateway = addressing.link_local(port.neighbour)
    places = (locator, MAIN_TABLE), (locator, PUSHED_TABLE), (echoes, MAIN_TABLE)
    return [RouteEntry(prefix, table, interface=port.interface, gateway=gateway) for prefix, table in places]


def spreading(router: Router) -> list[Entry]:
    """What links of several circuits need besides their groups. An echo goes back on the circuit that it came by."""
    if not router.bundles:
        return []
    entries: list[Entry] = [
        VethPair(SPREAD_OUT, SPREAD_IN, _MAC, _ANY_SIZE),
        *(Sysctl(f"ipv6/conf/{name}/disable_ipv6", 0) for name in (SPREAD_OUT, SPREAD_IN)),
        Neighbour(SPREAD_OUT, PEER, _MAC),
        Rule(6, 32761, SPREAD_TABLE, SPREAD_IN, target=SID_BLOCK),
    ]
    for neighbour, ports in router.bundles.items():
        echoes, gateway = IPv6Network(addressing.router_address(neighbour)), addressing.link_local(neighbour)
        entries.append(RouteEntry(addressing.locator(neighbour), SPREAD_TABLE, STANDBY_METRIC, "blackhole"))
        for table, port in enumerate(ports, _ECHO_TABLES + 1):
            entries.append(RouteEntry(echoes, table, interface=port.interface, gateway=gateway))
            entries.append(Rule(6, 32755, table, port.interface, echoes, echoes))
    return entries


def to_spreading(neighbour: int) -> RouteEntry:
    """The way of what this router has encapsulated to a link of several circuits."""
    return RouteEntry(addressing.locator(neighbour), PUSHED_TABLE, interface=SPREAD_OUT, gateway=PEER)


def to_circuits(neighbour: int) -> list[RouteEntry]:
    """The routes to the group of such a link. With `to_spreading`, they stand for `direct`."""
    locator, group = addressing.locator(neighbour), CIRCUIT_GROUPS[neighbour]
    return [RouteEntry(locator, table, group=group) for table in (SPREAD_TABLE, MAIN_TABLE)]


def standby(neighbour: int) -> RouteEntry:
    """The route to a link's detours that Linux falls to by itself when the carrier is lost."""
    return RouteEntry(addressing.locator(neighbour), metric=STANDBY_METRIC, group=detour_group(neighbour))


def weave(neighbour: int, *, skipping: bool = False) -> list[RouteEntry]:
    """The routes that override `direct` while a link is held to be down, in the order in which they are added.

    The router's own tunnels turn back through the veth pair. They are then routed afresh, each flow to its own detour.
    If there are bypasses for `skipping` the neighbour, so is all other traffic.
    """
    locator = addressing.locator(neighbour)
    turn = RouteEntry(locator, TURN_TABLE, WEAVE_METRIC, interface=TURN_OUT, gateway=PEER)
    detours = RouteEntry(locator, PUSHED_TABLE, WEAVE_METRIC, group=detour_group(neighbour))
    return [turn, replace(turn if skipping else detours, table=MAIN_TABLE), detours]


def turned(router: Router) -> list[Entry]:
    """The veth pair through which packets turn, and the rules for those that have.

    Linux looks up a pushed header with the mark of the packet inside, so what comes from this router's address must not
    see a skip table. The router's own tunnels do, because nftables lends them another address for that moment.
    """
    own = IPv6Network(addressing.router_address(router.number))
    return [
        VethPair(TURN_OUT, TURN_IN, _MAC, _ANY_SIZE),
        Neighbour(TURN_OUT, PEER, _MAC),
        Rule(6, 32756, PUSHED_TABLE, TURN_IN, own, SID_BLOCK),
        *(Rule(6, 32757, skip_table(neighbour), TURN_IN, mark=skip_mark(neighbour)) for neighbour in router.neighbours),
        Rule(6, 32758, PUSHED_TABLE, TURN_IN, target=SID_BLOCK),
    ]


def skips(router: Router, neighbour: int, groups: Mapping[int, int]) -> list[RouteEntry]:
    """A neighbour's skip table, in the order in which it is filled. `groups` are by the router after the neighbour.

    Where the neighbour is last in its address, no route can see what follows in the SRH. So its End is performed in any
    case. If no bypass then matches, the packet turns once more, and nftables undoes the End.
    """
    locator, table = addressing.locator(neighbour), skip_table(neighbour)
    routes = [
        RouteEntry(locator, table, kind="throw"),
        RouteEntry(DEFAULT_PREFIX[6], table, interface=TURN_OUT, gateway=PEER),
        RouteEntry(IPv6Network(locator[0]), table, interface=TUNNELS, behaviour="End"),
    ]
    for after, group in groups.items():
        routes.append(RouteEntry(addressing.locator(after), table, group=group))
        if router.compressed:
            both = IPv6Network((locator[(after + 1) << 64], 64))
            routes.append(RouteEntry(both, table, interface=TUNNELS, behaviour="End with NEXT-CSID"))
    return routes if groups else []
