"""A link of several circuits: what it is as a whole, given what is known of each, and how its flows are spread.

Each circuit has its own echoes and counts, as in RFC 7130. Circuits are known by the `Port.key` of their ports.
"""

import heapq
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING

from reweave.dataplane.recovery import working, woven_share
from reweave.dataplane.router import Port, port_key
from reweave.dataplane.tables import MAX_BUCKETS, SHARE_UNIT, PlannedCircuit, PlannedLink

if TYPE_CHECKING:
    from reweave.dataplane.agent.links import Link


class Bundle:
    """All circuits to one neighbour. It answers what a `Link` of one circuit does."""

    def __init__(self, ports: Iterable[Port], links: Mapping[int, "Link"]) -> None:
        self.ports = {port.key: port for port in ports}
        self.circuits = {key: links[key] for key in self.ports}
        self.degraded: Collection[int] = ()
        """The circuits that either end has degraded."""
        self.follow(None)

    def follow(self, planned: PlannedLink | None) -> None:
        """Go by what the plan says of the link. Until that is known, all circuits are alike.

        If the plan has just one, with no name, that is the first port.
        """
        listed = {port_key(planned.neighbour, each.name): each for each in planned.circuits} if planned else {}
        if planned and planned.neighbour in listed:
            listed = {next(iter(self.ports)): listed[planned.neighbour]}
        self.unplanned = [key for key in self.ports if key not in listed] if listed else []
        self.uncabled = [each.name for key, each in listed.items() if key not in self.ports]
        self._planned = {key: listed.get(key, PlannedCircuit(port.circuit)) for key, port in self.ports.items()}
        self.drained = {key for key, each in self._planned.items() if each.drained}.union(self.unplanned)
        self._needed_bps = planned.needed_bps if planned else 0.0

    @property
    def carrying(self) -> list[int]:
        """The circuits to use. Degraded ones serve only if no sound one is left, and drained ones only after those."""
        up = [key for key, circuit in self.circuits.items() if circuit.up]
        for unwanted in (self.drained.union(self.degraded), self.drained, self.degraded, ()):
            if names := {each.name for each in working(self._planned[key] for key in up if key not in unwanted)}:
                return [key for key in up if self._planned[key].name in names]
        return []

    @property
    def up(self) -> bool:
        """Whether any circuit works, and in a bundle of the plan's, at least its `min_links`."""
        return bool(self.carrying)

    @property
    def suspect(self) -> bool:
        """Whether the link is in service, and all circuits that it uses are suspect."""
        return {self.circuits[key].suspect for key in self.carrying} == {True}

    @property
    def cause(self) -> str:
        """Why the link is down."""
        if any(circuit.up for circuit in self.circuits.values()):
            return "too few circuits"
        return max(self.circuits.values(), key=lambda circuit: circuit.session.alive_at).cause

    @property
    def suspected_at(self) -> float | None:
        """When the last of its circuits came under suspicion."""
        return max(filter(None, (circuit.suspected_at for circuit in self.circuits.values())), default=None)

    @property
    def sick(self) -> str:
        """Why a circuit that has to be used is unfit, or nothing."""
        return max((self.circuits[key].sick for key in self.carrying), default="")

    @property
    def worst(self) -> float:
        """The most that one of those has lost."""
        return max((self.circuits[key].worst for key in self.carrying if self.circuits[key].sick), default=0.0)

    def loss(self, now: float) -> float | None:
        """That of the worst circuit in use. None unless all of them are counted."""
        losses = [self.circuits[key].loss(now) for key in self.carrying]
        return None if None in losses or not losses else max(loss or 0.0 for loss in losses)

    def share(self, keys: Collection[int]) -> float:
        """The share of the link's flows that the plan takes off it when only these circuits are left."""
        left = [self._planned[key] for key in keys if key not in self.unplanned]
        if not left:
            return 0.0
        left_bps = min(sum(each.capacity_bps for each in left), sum(each.reverse_bps for each in left))
        return round(woven_share(left_bps, self._needed_bps) * SHARE_UNIT) / SHARE_UNIT

    def buckets(self, keys: Iterable[int], woven: float) -> dict[int, int]:
        """For `Forwarder.set_circuits`: all buckets but the `woven` share, by capacity."""
        capacities = tuple((key, self._planned[key].capacity_bps) for key in keys)
        return dict(apportioned(capacities, max(1, round((1 - woven) * MAX_BUCKETS))))


@lru_cache(maxsize=64)
def apportioned(capacities: tuple[tuple[int, float], ...], buckets: int) -> tuple[tuple[int, int], ...]:
    """Buckets for each key, by Sainte-Laguë's method. Unlike largest remainders, it takes none from those who stay.

    >>> apportioned(((1, 100), (2, 300)), 256), apportioned(((2, 300),), 256)
    (((1, 64), (2, 192)), ((2, 256),))
    """
    claims = sorted((1 / capacity, key, capacity, 0) for key, capacity in capacities)
    for _ in range(buckets if claims else 0):
        _, key, capacity, held = claims[0]
        heapq.heapreplace(claims, ((2 * held + 3) / capacity, key, capacity, held + 1))
    return tuple(sorted((key, held) for _, key, _, held in claims if held))
