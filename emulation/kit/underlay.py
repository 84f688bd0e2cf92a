"""Plain routing for a lab without a controller: what an IGP would provide beneath a user's SRv6 routes."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from ipaddress import IPv6Network

import networkx as nx

from reweave.dataplane import addressing
from reweave.dataplane.findings import Findings
from reweave.dataplane.kernel.forwarder import TunnelSource
from reweave.dataplane.linux import messages, router_setup
from reweave.dataplane.linux.netlink import carry_out
from reweave.emulation.bare import BareLab
from reweave.emulation.network import naming

_METRIC = 4096
"""Worse than the defaults of `ip route add`, so that a user's route to the same prefix wins."""


def route_plainly(lab: BareLab) -> None:
    """Give every router its addresses, and a shortest path to each other router's locator, address and host."""
    for number in range(len(lab.topology.routers)):
        router = naming.lab_router(lab.topology, number)
        with lab.inside(lab.router(number)), closing(TunnelSource(router)) as source:
            router_setup.prepare(router)
            source.mend(Findings())
            for name in ("ipv6/icmp/ratelimit", "ipv4/icmp_ratelimit"):  # Every lost packet gets its explanation.
                router_setup.set_sysctl(name, 0)
            carry_out(_routes(lab, number), "give the lab plain routes")


def first_hops(neighbours: Sequence[Sequence[int]], source: int) -> dict[int, int]:
    """For each router that `source` reaches, the first hop of a shortest path: the lowest, if several tie.

    >>> first_hops([(1, 2), (0, 3), (0, 3), (1, 2), ()], 0)
    {1: 1, 2: 2, 3: 1}
    """
    paths = nx.single_source_shortest_path(nx.DiGraph(dict(enumerate(map(list, neighbours)))), source)
    return {router: path[1] for router, path in paths.items() if router != source}


def _routes(lab: BareLab, number: int) -> Iterator[bytes]:
    for other, hop in first_hops(lab.topology.neighbours, number).items():
        way = addressing.link_local(hop), router_setup.interface_index(lab.interface(number, hop))
        own = IPv6Network(addressing.router_address(other))
        for prefix in (addressing.locator(other), own, *addressing.host_prefixes(other)):
            yield messages.set_route(prefix, *way, _METRIC)
