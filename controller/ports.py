"""What the routers have last said of their ports, and what follows for the plan's links and circuits."""

from collections.abc import Collection, Mapping

from reweave.controller.circuits import CircuitStates
from reweave.dataplane.agent.avoidance import avoided
from reweave.dataplane.recovery import Arc, link_of
from reweave.models.recovery.drain import Drains
from reweave.models.values.topology import Topology


class Ports:
    """A router's last word stands until it speaks again, also while it is not connected."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.by_router: dict[int, dict[int, bool]] = {}
        """Whether each of a router's ports is up."""
        self._blocked: set[Arc] = set()
        """The arcs whose tails have last said that they are degraded."""

    def adopt(self, topology: Topology) -> None:
        """Go over to another topology, and forget the routers that it lacks."""
        self.topology = topology
        self.by_router = {router: ports for router, ports in self.by_router.items() if router in topology.active}

    def set_all(self, router: int, ports: Mapping[int, bool], degraded: Collection[int]) -> bool:
        """Take a router's word on all its ports, and say whether that changes any link or circuit."""
        before, self.by_router[router] = (self.links_out(), self._blocked, self.circuits()), dict(ports)
        self._blocked = {arc for arc in self._blocked if arc[0] != router} | {(router, each) for each in degraded}
        return before != (self.links_out(), self._blocked, self.circuits())

    def set_one(self, router: int, neighbour: int, *, up: bool, degraded: bool) -> bool:
        """Take its word on one port, and say whether that is news."""
        ports, arc = self.by_router[router], (router, neighbour)
        if neighbour not in ports or (ports[neighbour], arc in self._blocked) == (up, degraded):
            return False
        ports[neighbour] = up
        self._blocked = self._blocked | {arc} if degraded else self._blocked - {arc}
        return True

    def links_out(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The plan's links that an end holds to be down, and those for which an end has no port."""
        states: dict[bool | None, set[int]] = {True: set(), False: set(), None: set()}
        for (tail, head), arc in self.topology.arc_index.items():
            if tail in self.by_router:
                states[self.by_router[tail].get(head)].add(arc // 2)
        return tuple(sorted(states[False] - states[None])), tuple(sorted(states[None]))

    def circuits(self) -> CircuitStates:
        return CircuitStates.of(self.topology, self.by_router, self._blocked)

    def widened(self, drains: Drains) -> Drains:
        circuits = self.circuits()
        return drains.widened(self.topology, (*circuits.failed, *circuits.absent))

    def degraded(self) -> list[Arc]:
        """The plan's links that an end has degraded, the lower router first."""
        return sorted({link_of(arc) for arc in self._blocked if arc in self.topology.arc_index})

    def unused(self, drains: Drains) -> tuple[int, ...]:
        """The links that routers keep off by themselves: the failed ones, and the degraded ones that no pair needs."""
        topology, (failed, absent) = self.topology, self.links_out()
        out = {*failed, *absent}
        links = (link for number, link in enumerate(topology.links.tolist()) if number not in out)
        drains = self.widened(drains)
        costs = ((one, other, drains.cost((one, other))) for one, other in links)
        shunned = (topology.arc_index[link] // 2 for link in avoided(costs, (), dict.fromkeys(self.degraded(), 0.0)))
        return tuple(sorted({*failed, *shunned}))
