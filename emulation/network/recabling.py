"""What a new topology means for the routers of a running lab."""

from collections.abc import Mapping

from reweave.dataplane.router import Port
from reweave.emulation.network import naming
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
        self.gaining = [router for router in staying if {*new.neighbours[router]} - {*old.neighbours[router]}]
        self.spare_ports: dict[int, tuple[Port, ...]] = {}
        """Those that each router loses."""
        for router, handle in enumerate(new.handles):
            if built.get(handle, router) != router:
                raise InputError(f"the lab has had a router {handle} under another number; start a new lab")
        for router in staying:
            ports = {port.neighbour: port for port in naming.lab_router(new, router).ports}
            before = naming.lab_router(old, router).ports
            if any(ports.get(port.neighbour, port) != port for port in before):
                raise InputError(f"the plan would rename an interface of {old.routers[router]}; start a new lab")
            if spare := tuple(port for port in before if port.neighbour not in ports):
                self.spare_ports[router] = spare
