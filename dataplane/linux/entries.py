"""The kinds of thing that a router keeps in the kernel, described apart from how they get there."""

from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address, IPv6Interface
from typing import Literal

from reweave.dataplane.addressing import Prefix

ONLINK = 4
"""RTNH_F_ONLINK."""
PROTOCOL = 82
"""Marks routes, rules and nexthops as ours. No routing daemon has registered it."""
MAIN_TABLE = 254
LAST_PRIORITY = 32765
"""Of rules: after the operator's, and before the main table's. Ours of this priority are kept in the order given."""
WEAVE_METRIC, USUAL_METRIC, STANDBY_METRIC, MANAGEMENT_METRIC, PREFIX_METRIC = METRICS = 50, 100, 200, 99_999, 100_000
"""Those of all our routes. Someone else's route with another metric cannot have replaced one of ours."""
BUCKETS = 256
"""The size of every group's hash table: a multiple of the usual numbers of buckets, and fixed for a group's life."""

Sids = tuple[IPv6Address, ...]
"""In the order in which they are visited."""
Behaviour = Literal["End", "End with NEXT-CSID", "End.DT6", "End.DX4"]


@dataclass(frozen=True)
class Sysctl:
    """A setting, by its path under /proc/sys/net."""

    name: str
    value: int


@dataclass(frozen=True)
class Raised:
    """An interface that is set up."""

    interface: str


@dataclass(frozen=True)
class Address:
    """An address, without duplicate address detection."""

    interface: str
    address: IPv6Interface


@dataclass(frozen=True)
class VethPair:
    """Two interfaces joined to each other, in one namespace and with one Ethernet address."""

    name: str
    peer: str
    mac: str
    mtu: int
    peer_group: int = 0
    peer_mtu: int | None = None
    """If it differs."""


@dataclass(frozen=True)
class Neighbour:
    """A permanent neighbour entry."""

    interface: str
    address: IPv4Address | IPv6Address
    mac: str


@dataclass(frozen=True)
class Marker:
    """A tc filter by which an interface takes the frames for another Ethernet address as its own, and marks them."""

    interface: str
    mac: str
    mark: int


@dataclass(frozen=True)
class Rule:
    """A policy rule. With neither a table nor a `goto`, it drops."""

    version: int
    priority: int
    table: int | None
    interface: str | None = None
    source: Prefix | None = None
    target: Prefix | None = None
    suppress_group: int | None = None
    """Go on to the next rule if the route found leaves by an interface of this group."""
    suppress_length: int | None = None
    """Likewise, if its prefix is no longer than this."""
    goto: int | None = None
    unreachable: bool = False
    """Whether the sender of a packet that is dropped gets an ICMP error."""
    mark: int | None = None
    mark_mask: int | None = None
    """The bits of the mark that count, if not all."""


@dataclass(frozen=True)
class RouteEntry:
    """A route. Its table, prefix and metric identify it."""

    prefix: Prefix
    table: int = MAIN_TABLE
    metric: int = USUAL_METRIC
    kind: Literal["unicast", "blackhole", "unreachable", "throw", "local"] = "unicast"
    interface: str | None = None
    gateway: IPv4Address | IPv6Address | None = None
    group: int | None = None
    behaviour: Behaviour | None = None
    mtu: int | None = None
    onlink: bool = False
    """Whether the gateway is on the interface, although no address there says so."""

    @property
    def key(self) -> tuple[Prefix, int, int]:
        """What identifies it."""
        return self.prefix, self.table, self.metric


@dataclass(frozen=True)
class Nexthop:
    """A nexthop object that pushes a SID list (H.Encaps.Red), or sends to a gateway, or with neither drops."""

    number: int
    version: int
    interface: str
    sids: Sids
    gateway: IPv6Address | None = None
    """Linux deletes such a one when its interface loses its carrier, and refuses it meanwhile."""


@dataclass(frozen=True)
class Group:
    """A resilient nexthop group, in which a change of weights moves only the buckets that it must."""

    number: int
    weights: tuple[tuple[int, int], ...]
    """The number of each member, and its weight."""


@dataclass(frozen=True)
class Removal:
    """The end of a route or a rule, or of the nexthop or group with this number."""

    of: RouteEntry | Rule | int


Entry = Sysctl | Raised | Address | VethPair | Neighbour | Marker | Rule | RouteEntry | Nexthop | Group


def in_words(step: Entry | Removal) -> str:
    """An entry, for the log."""
    match step:
        case Sysctl(name, value):
            return f"sysctl net.{name.replace('/', '.')}={value}"
        case Raised(name) | VethPair(name):
            return f"interface {name}"
        case Address(interface, address):
            return f"address {address} on {interface}"
        case Neighbour(interface, address):
            return f"neighbour {address} on {interface}"
        case Marker(interface, mac):
            return f"tc filter for {mac} on {interface}"
        case Rule(version, priority):
            return f"IPv{version} rule {priority}"
        case RouteEntry(prefix, table):
            return f"route {prefix}" + ("" if table == MAIN_TABLE else f" in table {table}")
        case Nexthop(number) | Group(number):
            return f"nexthop {number}"
        case Removal(of):
            return "leftover " + (f"nexthop {of}" if isinstance(of, int) else in_words(of))
