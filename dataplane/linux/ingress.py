"""How the prefixes of other routers sit beside the operator's routes. Both forwarders share this.

They are in the main table, so the longest prefix wins, and with a high metric, so the operator wins a tie.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace
from ipaddress import IPv4Network, IPv6Network, ip_network

from reweave.dataplane.addressing import Prefix
from reweave.dataplane.linux import dumps
from reweave.dataplane.linux.entries import LAST_PRIORITY, MAIN_TABLE, Entry, RouteEntry, Rule
from reweave.dataplane.linux.reconcile import Kernel
from reweave.dataplane.router import Router

METRIC = 100_000
DEFAULT_TABLE = 8204
DEFAULT_PREFIX: dict[int, Prefix] = {6: IPv6Network("::/0"), 4: IPv4Network("0.0.0.0/0")}


def unreachable(prefix: Prefix) -> RouteEntry:
    """For a prefix with no tunnel, or one of the router's own: what has no better route must not follow a default."""
    return RouteEntry(prefix, metric=METRIC, kind="unreachable")


def preferred(default: RouteEntry, interfaces: Iterable[str], suppress_group: int | None = None) -> list[Entry]:
    """Have packets from these interfaces take this default route, in its own table, and not the main table's.

    The router's own packets keep to the operator's default route, which leads to the management network.
    """
    version, entries = default.prefix.version, list[Entry]([default])
    for name in interfaces:
        entries.append(Rule(version, LAST_PRIORITY, MAIN_TABLE, name, suppress_group=suppress_group, suppress_length=0))
        entries.append(Rule(version, LAST_PRIORITY, default.table, name))
    return entries


def management(kernel: Kernel, router: Router, prefixes: Collection[Prefix]) -> list[RouteEntry]:
    """A copy of the operator's route to each management address that one of these prefixes would take over."""
    copies = []
    for address in router.management:
        if length := max((prefix.prefixlen for prefix in prefixes if address in prefix), default=0):
            theirs = dumps.routes(kernel.netlink, kernel.name_of, ours=False)
            covering = [route for route in theirs if route.table == MAIN_TABLE and address in route.prefix]
            best = max(covering, key=lambda route: (route.prefix.prefixlen, -route.metric), default=None)
            if best and best.prefix.prefixlen < length and best.interface != "@0":  # That is a multipath route.
                copies.append(replace(best, prefix=ip_network(address), metric=METRIC - 1))
    return copies
