"""How a lab is cabled: the names of its nodes and interfaces, and what each agent is told of its router."""

from reweave.dataplane import addressing
from reweave.dataplane.router import Port, Router
from reweave.dataplane.tables import MAX_HOPS
from reweave.emulation.network.cables import Cable, arc_of, cables, name_of, place_of
from reweave.models.values.topology import Topology

ACCESS_INTERFACE = "host"
"""In a router, the interface that leads to its host."""
HOST_INTERFACE = "eth0"
TAP_PREFIX = "relay-"
"""In a router, the interfaces by which a port's frames reach the delay relay. The port's index follows."""
HOST_SIDE = -1
"""Stands for a router's host where `addressing.mac` wants a neighbour."""


def interface_name(topology: Topology, router: int, neighbour: int, place: int = 0) -> str:
    """In `router`, the interface that leads to `neighbour`: `to-denver`, or `to-4` where 15 letters do not suffice.

    That of the link's second circuit, whose `place` is 1, is `to-denver-2`.
    """
    ending = f"-{place + 1}" if place else ""
    names = [f"to-{topology.handles[other]}"[: 15 - len(ending)] for other in topology.neighbours[router]]
    name = names[topology.neighbours[router].index(neighbour)]
    return (name if names.count(name) == 1 else f"to-{neighbour + 1}") + ending


def interface_of(topology: Topology, cable: Cable) -> str:
    """The interface that sends on a cable."""
    return interface_name(topology, *arc_of(cable), place_of(cable))


def host_name(topology: Topology, router: int) -> str:
    """The Mininet name of a router's host: `h_denver`. The router's own is its handle."""
    name = f"h_{topology.handles[router]}"
    return name.capitalize() if name in topology.handles else name  # No handle has a capital.


def lab_router(topology: Topology, router: int, *, path_mtu: int = 1500, compressed: bool = True) -> Router:
    """The description of one router, with a port for each circuit."""
    ports = tuple(
        Port(
            interface_of(topology, cable), neighbour, addressing.mac(neighbour, router, place), name_of(topology, cable)
        )
        for neighbour in topology.neighbours[router]
        for place, cable in enumerate(cables(topology, (router, neighbour)))
    )
    return Router(router, ports, (ACCESS_INTERFACE,), path_mtu, compressed)


def headroom_bytes(topology: Topology, *, compressed: bool = True) -> int:
    """What core links must carry beyond a host's packet: the headers of any tunnel, and of two detours round it."""
    return 3 * addressing.path_header_bytes(min(len(topology.routers) - 1, MAX_HOPS), compressed=compressed)
