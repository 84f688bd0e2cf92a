"""How Linux routes packets into the tunnels. Both forwarders share this.

Each other router has a next hop on the forwarder's interface, whose Ethernet address names it as the egress. Its
loopback and its configured prefixes are plain routes to that next hop, and so is whatever a routing daemon resolves
over the loopback. Configured prefixes are in the main table, so the longest prefix wins, and with a high metric, so the
operator wins a tie.
"""

import errno
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from ipaddress import IPv4Network, IPv6Interface, IPv6Network, ip_network

from reweave.dataplane import addressing
from reweave.dataplane.addressing import Prefix
from reweave.dataplane.findings import Findings
from reweave.dataplane.linux import dumps
from reweave.dataplane.linux.entries import (
    LAST_PRIORITY,
    MAIN_TABLE,
    MANAGEMENT_METRIC,
    PREFIX_METRIC,
    Address,
    Entry,
    Neighbour,
    Removal,
    RouteEntry,
    Rule,
)
from reweave.dataplane.linux.reconcile import Kernel
from reweave.dataplane.router import Router

DEFAULT_TABLE = 8204
DEFAULT_PREFIX: dict[int, Prefix] = {6: IPv6Network("::/0"), 4: IPv4Network("0.0.0.0/0")}


def unreachable(prefix: Prefix) -> RouteEntry:
    """For a prefix with no tunnel, or one of the router's own: what has no better route must not follow a default."""
    return RouteEntry(prefix, metric=PREFIX_METRIC, kind="unreachable")


class Ingress:
    """The next hops on one interface, and the routes to them."""

    def __init__(self, kernel: Kernel, router: Router, interface: str, suppress_group: int | None = None) -> None:
        """Hosts take another router's default prefix sooner than a route by an interface of `suppress_group`."""
        self.prefixes: Mapping[Prefix, int] | None = None
        """Until they are known, what an earlier forwarder left is better than nothing, and stays."""
        self.egresses: dict[int, bool] = {}
        """The routers that have a next hop, and whether each has tunnels."""
        self._reached: dict[int, bool] = {}
        """Likewise, with those that have yet to get one."""
        self._kernel, self._router, self._interface, self._suppress_group = kernel, router, interface, suppress_group

    def take(self, prefixes: Mapping[Prefix, int]) -> bool:
        """Go by these prefixes from the next `mend` on, and say whether there is anything new to install."""
        if prefixes != self.prefixes:
            self.prefixes = dict(prefixes)
            self._kernel.doubt_routes()
        elif self._reached.keys() <= self.egresses.keys():
            return False
        self.egresses = dict.fromkeys({*prefixes.values()} - {self._router.number}, False) | self._reached
        return True

    def reach(self, egress: int, *, reached: bool) -> None:
        """Add or delete the route to a router's loopback. FRRouting would go on using one that was `unreachable`."""
        self._reached[egress] = reached
        if self.egresses.get(egress, reached) != reached:
            self.egresses[egress] = reached
            routes = _to_egress(egress, self._interface)
            self._kernel.apply(routes if reached else map(Removal, routes), harmless={errno.ESRCH})

    def mend(self, router: Router, wanted: Sequence[Entry], findings: Findings) -> None:
        """Make the kernel hold all of this, and what else the forwarder has `wanted`."""
        if router.management != self._router.management:
            self._kernel.doubt_routes()
        self._router = router
        entries = [
            *wanted,
            Address("lo", IPv6Interface(addressing.loopback(router.number))),
            *(hop for egress in self.egresses for hop in _next_hops(egress, self._interface)),
            *(route for to, reached in self.egresses.items() if reached for route in _to_egress(to, self._interface)),
            *(rule for default in self._defaults() for rule in self._preferring(default.prefix.version)),
        ]
        prefix_routes = partial(self._prefix_routes, self.prefixes or {})
        self._kernel.mend(entries, findings, prune=self.prefixes is not None, prefix_routes=prefix_routes)

    def _prefix_routes(self, prefixes: Mapping[Prefix, int]) -> list[RouteEntry]:
        return [*self._management(prefixes), *(self._route(*each) for each in prefixes.items()), *self._defaults()]

    def _route(self, prefix: Prefix, egress: int) -> RouteEntry:
        if egress == self._router.number:
            return unreachable(prefix)
        return RouteEntry(
            prefix, metric=PREFIX_METRIC, interface=self._interface, gateway=addressing.link_local(egress)
        )

    def _defaults(self) -> list[RouteEntry]:
        """Other routers' default prefixes, in a table of their own."""
        own = self._router.number
        owners = ((prefix, (self.prefixes or {}).get(prefix, own)) for prefix in DEFAULT_PREFIX.values())
        return [replace(self._route(prefix, owner), table=DEFAULT_TABLE) for prefix, owner in owners if owner != own]

    def _preferring(self, version: int) -> Iterable[Rule]:
        """Hosts' packets take that table's default route, and not the main table's.

        The router's own packets keep to the operator's default route, which leads to the management network.
        """
        for name in self._router.access:
            yield Rule(version, LAST_PRIORITY, MAIN_TABLE, name, suppress_group=self._suppress_group, suppress_length=0)
            yield Rule(version, LAST_PRIORITY, DEFAULT_TABLE, name)

    def _management(self, prefixes: Mapping[Prefix, int]) -> Iterable[RouteEntry]:
        """A copy of the operator's route to each management address that one of these prefixes would take over."""
        for address in self._router.management:
            if length := max((prefix.prefixlen for prefix in prefixes if address in prefix), default=0):
                covering = dumps.routes_covering(self._kernel.netlink, self._kernel.name_of, address)
                best = max(covering, key=lambda route: (route.prefix.prefixlen, -route.metric), default=None)
                if best and best.prefix.prefixlen < length and best.interface != "@0":  # That is a multipath route.
                    yield replace(best, prefix=ip_network(address), metric=MANAGEMENT_METRIC)


@cache
def _next_hops(egress: int, interface: str) -> list[Neighbour]:
    addresses = addressing.link_local(egress), addressing.ipv4_next_hop(egress)
    return [Neighbour(interface, address, addressing.egress_mac(egress)) for address in addresses]


@cache
def _to_egress(egress: int, interface: str) -> list[RouteEntry]:
    """What a routing daemon resolves its routes over.

    FRRouting can give an IPv4 route an IPv6 gateway only through a nexthop object. If it may write those, it also takes
    the kernel forwarder's numbers, and undoes its changes. So there is an IPv4 next hop too.
    BIRD ignores a route whose gateway is in no subnet of the interface, unless it is `onlink`.
    """
    loopback, gateway = IPv6Network(addressing.loopback(egress)), addressing.link_local(egress)
    return [
        RouteEntry(loopback, interface=interface, gateway=gateway, onlink=True),
        RouteEntry(IPv4Network(addressing.ipv4_next_hop(egress)), interface=interface),
    ]
