"""What a new topology means for the routers of a running lab."""

from collections.abc import Mapping

from reweave.dataplane.router import Port
from reweave.emulation.network import naming
from reweave.emulation.network.cables import circuit_of
from reweave.models.errors import InputError
from reweave.models.values.topology import Topology


class Recabling:
    """Routers are given by number. Raises `InputError` if a node or an interface would have to change its name."""

    def __init__(self, old: Topology, new: Topology, built: Mapping[str, int]) -> None:
        """`built` has the number of each router that the lab has a node for, by its handle."""
        staying = [router for router in old.active if router in new.active]
        self.leaving = [router for router in old.active if router not in staying]
        self.coming = [
            router
            for router, handle in enumerate(new.handles)
            if router not in staying and (router in new.active or built.get(handle) != router)
        ]
        """Those that need a node or an agent. One that is retired gets the node alone."""
        self.gaining = list[int]()
        """Those whose agents need new ports."""
        self.spare_ports: dict[int, tuple[Port, ...]] = {}
        """All ports of each link that a router loses, or loses circuits of."""
        for router, handle in enumerate(new.handles):
            if built.get(handle, router) != router:
                raise InputError(f"the lab has had a router {handle} under another number; start a new lab")
        for router in staying:
            # A port's Ethernet addresses tell which link it is on, and at which place among its circuits.
            before, ports = ({p.neighbour_mac: p for p in naming.lab_router(each, router).ports} for each in (old, new))
            for was, port in ((before[mac], ports[mac]) for mac in before.keys() & ports.keys()):
                if was.interface != port.interface:
                    raise InputError(f"the plan would rename an interface of {old.routers[router]}; start a new lab")
                if was.circuit and was.circuit != (name := _circuit_name(new, router, port) or was.circuit):
                    link = f"{old.routers[router]} - {old.routers[port.neighbour]}"
                    raise InputError(
                        f"the plan has circuit {name} of {link} in the place of {was.circuit}; start a new lab"
                    )
            self.gaining += [router] * bool(ports.keys() - before.keys())
            losing = {port.neighbour for mac, port in before.items() if mac not in ports}
            if spare := tuple(port for port in before.values() if port.neighbour in losing):
                self.spare_ports[router] = spare


def _circuit_name(topology: Topology, router: int, port: Port) -> str:
    """The name of a port's circuit, also where the link has no other."""
    return port.circuit or circuit_of(topology, (router, port.neighbour)).name
