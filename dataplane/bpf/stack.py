"""The way from Linux into the tunnels: a route for each remote prefix, over a veth pair that runs the access program.

So a host's packet meets the router's own routes and firewall, and Linux sends the ICMP errors and makes the fragments.
"""

from collections.abc import Mapping
from dataclasses import replace
from ipaddress import IPv6Address

from reweave.dataplane.addressing import ROUTER_BLOCK, SID_BLOCK, Prefix
from reweave.dataplane.linux import ingress, router_setup
from reweave.dataplane.linux.entries import Entry, Neighbour, RouteEntry, Rule, Sysctl, VethPair
from reweave.dataplane.linux.reconcile import Kernel
from reweave.dataplane.router import Router
from reweave.dataplane.watcher.watcher import FORWARDER_INTERFACE

NEAR_END = "rw-stack"
FAR_END = FORWARDER_INTERFACE
_MAC = "02:00:00:00:00:00"
_GATEWAY = IPv6Address("fe80::ffff")


def pair(router: Router) -> list[Entry]:
    """The pair, and what it needs. Its MTU is the path's."""
    return [
        VethPair(NEAR_END, FAR_END, _MAC, router.path_mtu),
        Sysctl(f"ipv6/conf/{NEAR_END}/disable_ipv6", 0),
        *router_setup.unfiltered(router),
        Neighbour(NEAR_END, _GATEWAY, _MAC),
    ]


def connect(router: Router) -> int:
    """Make the pair unless it is there, and return the index of its far end."""
    router_setup.install(pair(router))
    return router_setup.interface_index(FAR_END)


class Routes:
    """The routes over the pair."""

    def __init__(self, kernel: Kernel | None = None) -> None:
        self.prefixes: Mapping[Prefix, int] | None = None
        """Until they are known, those of an earlier forwarder are better than none."""
        self._kernel = kernel or Kernel()

    def entries(self, router: Router) -> list[Entry]:
        """All of the router's routes and rules."""
        # Only the ports act on a SID. From anywhere else it must not follow a default route (RFC 8754, section 5.1).
        entries: list[Entry] = [RouteEntry(block, kind="blackhole") for block in (SID_BLOCK, ROUTER_BLOCK)]
        entries += [entry for entry in router_setup.entries(router) if isinstance(entry, RouteEntry | Rule)]
        entries += ingress.management(self._kernel, router, self.prefixes or {})
        for prefix, owner in (self.prefixes or {}).items():
            route = RouteEntry(prefix, metric=ingress.METRIC, interface=NEAR_END, gateway=_GATEWAY)
            entries.append(ingress.unreachable(prefix) if owner == router.number else route)
            if owner != router.number and not prefix.prefixlen:
                entries += ingress.preferred(replace(route, table=ingress.DEFAULT_TABLE), router.access)
        return entries
