"""The way from Linux into the tunnels: a veth pair that holds the egresses' next hops, and runs the access program.

So a host's packet meets the router's own routes and firewall, and Linux sends the ICMP errors and makes the fragments.
"""

from reweave.dataplane.addressing import ROUTER_BLOCK, SID_BLOCK
from reweave.dataplane.linux import router_setup
from reweave.dataplane.linux.entries import Entry, RouteEntry, Sysctl, VethPair
from reweave.dataplane.router import Router
from reweave.dataplane.watcher.watcher import FORWARDER_INTERFACE

NEAR_END = "rw-stack"
FAR_END = FORWARDER_INTERFACE
NEAR_PRIORITY = 99
"""Of the filter there. Releases that chose tunnels by prefix have theirs at 100. While one is being replaced, or comes
back, both run, and each takes the packets of its own routes."""
_MAC = "02:00:00:00:00:00"


def pair(router: Router) -> list[Entry]:
    """The pair, and what it needs. Its MTU is the path's."""
    return [
        VethPair(NEAR_END, FAR_END, _MAC, router.path_mtu),
        Sysctl(f"ipv6/conf/{NEAR_END}/disable_ipv6", 0),
        *router_setup.unfiltered(router),
    ]


def connect(router: Router) -> int:
    """Make the pair unless it is there, and return the index of its far end."""
    router_setup.install(pair(router))
    return router_setup.interface_index(FAR_END)


def entries(router: Router) -> list[Entry]:
    """All that the kernel holds for the forwarder, but for the next hops and the routes to them."""
    # Only the ports act on a SID. From anywhere else it must not follow a default route (RFC 8754, section 5.1).
    blocks = [RouteEntry(block, kind="blackhole") for block in (SID_BLOCK, ROUTER_BLOCK)]
    return [*blocks, *router_setup.entries(router), *pair(router)]
