"""What the routers say of the circuits of their links, and what they are told of them."""

from collections.abc import Container, Iterable, Mapping
from typing import NamedTuple

from reweave.dataplane.recovery import Arc
from reweave.dataplane.router import neighbour_of, port_key, tag_of
from reweave.dataplane.tables import SHARE_UNIT, PlannedCircuit, PlannedLink
from reweave.models.errors import InputError
from reweave.models.recovery.circuits import woven_shares
from reweave.models.recovery.drain import Drains
from reweave.models.values.plan import Plan
from reweave.models.values.topology import Outage, Topology


class CircuitStates(NamedTuple):
    """Numbers of the topology's circuits."""

    failed: tuple[int, ...] = ()
    degraded: tuple[int, ...] = ()
    absent: tuple[int, ...] = ()
    """Those for which an end has no port."""

    @classmethod
    def of(
        cls, topology: Topology, ports: Mapping[int, Mapping[int, bool]], blocked: Container[Arc]
    ) -> "CircuitStates":
        """From whether each router's ports are up, by `Port.key`, and the routers and keys that are blocked.

        An end that has one port for the whole link, such as a bond, says nothing of its circuits.
        """
        failed, degraded, absent = set(), set(), set()
        for link, own in enumerate(topology.link_circuits if topology.listed_circuits else ()):
            for tail, head in topology.directions([link]) if len(own) > 1 else ():
                keys, said = {n: port_key(head, topology.circuits[n].name) for n in own}, ports.get(tail, {})
                if any(tag_of(key) and neighbour_of(key) == head for key in said):
                    absent |= {number for number, key in keys.items() if key not in said}
                    failed |= {number for number, key in keys.items() if said.get(key) is False}
                    degraded |= {number for number, key in keys.items() if (tail, key) in blocked}
        return cls(tuple(sorted(failed - absent)), tuple(sorted(degraded)), tuple(sorted(absent)))

    def idle(self, topology: Topology, drains: Drains) -> tuple[int, ...]:
        """The circuits that routers keep off while their links go on, as `Bundle.carrying` chooses them."""
        drained, idle = drains.circuit_numbers(topology), list[int]()
        for link in {topology.circuits[number].link for part in (*self, drained) for number in part}:
            own = set(topology.link_circuits[link])
            for unwanted in ((*drained, *self.degraded), drained, self.degraded, ()):
                if not (outage := topology.outage(own.intersection((*self.failed, *self.absent, *unwanted)))).links:
                    idle += outage.circuits
                    break
        return tuple(sorted(idle))

    def describe(self, topology: Topology) -> dict[str, object]:
        """Its part of the controller's status: each circuit is its two ends and its name."""
        lists = {"failed_circuits": self.failed, "degraded_circuits": self.degraded}
        return {key: [list(topology.circuit_name(each)) for each in numbers] for key, numbers in lists.items()}

    def trouble(self, topology: Topology) -> list[str]:
        """What needs an operator."""
        return [
            f"circuit {name} of {topology.routers[one]} - {topology.routers[other]} {fault}"
            for numbers, fault in ((self.absent, "has no port at one end"), (self.degraded, "is degraded"))
            for one, other, name in map(topology.circuit_name, numbers)
        ]


def check_watched(topology: Topology, ports: Mapping[int, Mapping[int, bool]], link: Arc, circuit: str) -> None:
    """Raise `InputError` if an end has one port for all circuits of a link, and so cannot keep off just one."""
    for tail, head in (link, link[::-1]):
        said = ports.get(tail, {})
        if head in said and not any(tag_of(key) and neighbour_of(key) == head for key in said):
            raise InputError(
                f"{topology.routers[tail]} has one port for its link to {topology.routers[head]}, and cannot keep off "
                f"circuit {circuit} alone; drain the link"
            )


def planned_links(
    plan: Plan, router: int, keys: Iterable[int], drains: Drains, *, shedding: bool
) -> tuple[PlannedLink, ...]:
    """The links on which a router, by the `keys` of its ports, has one for each circuit.

    Without `shedding`, no share is woven when some circuits are lost.
    """
    topology, needed_bps, links = plan.topology, plan.protection.needed_bps, []
    for neighbour in sorted(
        {neighbour_of(key) for key in keys if tag_of(key)}.intersection(topology.neighbours[router])
    ):
        link, way = divmod(topology.arc_index[router, neighbour], 2)
        circuits = tuple(
            PlannedCircuit(
                each.name,
                each.capacity_bps[way],
                each.capacity_bps[1 - way],
                each.bundle,
                each.min_links,
                topology.circuit_name(number) in drains.circuits,
            )
            for number in topology.link_circuits[link]
            for each in [topology.circuits[number]]
        )
        needed = float(needed_bps[link]) if shedding and needed_bps is not None else 0.0
        links.append(PlannedLink(neighbour, needed, circuits))
    return tuple(links)


def shed_shares(plan: Plan, circuits: tuple[int, ...]) -> tuple[tuple[int, int, float], ...]:
    """The `NetworkMap.shed` of tunnels that were solved without these circuits, so that they are not spliced again."""
    ends = plan.topology.links.tolist()
    shares = woven_shares(plan, Outage((), circuits)).items()
    return tuple((ends[link][0], ends[link][1], round(share * SHARE_UNIT) / SHARE_UNIT) for link, share in shares)
