"""How the lab refers to one direction of one circuit, each of which is a veth pair of its own.

A *cable* is (tail, head) for a link's first circuit, and (tail, place, head) for a further one. So a link of one
circuit is known by its arc, and `cable[::-1]` is always the opposite direction.
"""

from collections.abc import Iterator, Sequence

from reweave.dataplane.recovery import Arc
from reweave.models.values.circuits import Circuit
from reweave.models.values.topology import Topology

Cable = tuple[int, ...]


def cable_of(arc: Sequence[int], place: int) -> Cable:
    """The circuit at this place among an arc's."""
    return (arc[0], place, arc[1]) if place else (arc[0], arc[1])


def arc_of(cable: Cable) -> Arc:
    """Its two ends."""
    return cable[0], cable[-1]


def place_of(cable: Cable) -> int:
    """Among its link's circuits, from 0."""
    return cable[1] if len(cable) == 3 else 0


def lower_first(cable: Cable) -> Cable:
    """The one name of both directions."""
    return cable if cable[0] < cable[-1] else cable[::-1]


def cables(topology: Topology, arc: Arc, circuit: str | None = None) -> list[Cable]:
    """All of an arc's, or that of the circuit of this name. Raises `InputError` if there is no such circuit."""
    own = topology.link_circuits[topology.arc_index[arc] // 2]
    numbers = own if circuit is None else [topology.circuit(arc, circuit)]
    return [cable_of(arc, number - own.start) for number in numbers]


def all_cables(topology: Topology) -> Iterator[Cable]:
    """Both directions of every circuit."""
    return (cable for arc in topology.arc_index for cable in cables(topology, arc))


def number_of(topology: Topology, cable: Cable) -> int:
    """Among the topology's `circuits`."""
    return topology.link_circuits[topology.arc_index[arc_of(cable)] // 2][place_of(cable)]


def circuit_of(topology: Topology, cable: Cable) -> Circuit:
    """Its circuit, turned so that the first of each pair of figures is for this direction."""
    circuit = topology.circuits[number_of(topology, cable)]
    return circuit if cable[0] < cable[-1] else circuit.turned()


def name_of(topology: Topology, cable: Cable) -> str:
    """The name of its circuit if the link has several, and otherwise nothing."""
    several = arc_of(cable) in topology.arc_index and len(cables(topology, arc_of(cable))) > max(1, place_of(cable))
    return circuit_of(topology, cable).name if several else ""
