"""What a link is made of."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Circuit:
    """One cable or wavelength between two routers. A pair of figures is for along its link, and against it."""

    link: int
    capacity_bps: tuple[float, float]
    name: str = ""
    """Unique on its link. `Topology.circuits` numbers those that have none."""
    metric: tuple[float, float] = (math.nan, math.nan)
    delay_ms: float = math.nan
    srlgs: tuple[str, ...] = ()
    failure_probability: float = math.nan
    bundle: str = ""
    """The circuits of a link that share this name are a bundle (LAG), which is one next hop to an IGP."""
    min_links: int = 1
    """Its bundle is down with fewer members than this."""

    def turned(self) -> "Circuit":
        """The same circuit, for a link whose ends have changed places."""
        return replace(self, capacity_bps=self.capacity_bps[::-1], metric=self.metric[::-1])


def link_failure_probability(circuits: Sequence[Circuit]) -> float:
    """The probability that a link is down, if its circuits fail independently; NaN unless each states its own.

    >>> link_failure_probability([Circuit(0, (1, 1), failure_probability=0.5)] * 2)
    0.25
    >>> link_failure_probability([Circuit(0, (1, 1), failure_probability=0.5, bundle="ae0", min_links=2)] * 2)
    0.75
    """
    if len(circuits) == 1:
        return circuits[0].failure_probability
    next_hops: dict[str | int, list[Circuit]] = {}
    for number, circuit in enumerate(circuits):
        next_hops.setdefault(circuit.bundle or number, []).append(circuit)
    return math.prod(map(_too_few_left, next_hops.values()))


def _too_few_left(members: Sequence[Circuit]) -> float:
    alive = [1.0] + [0.0] * (members[0].min_links - 1)  # The probability that exactly so many work.
    for member in members:
        down = member.failure_probability
        alive = [same * down + fewer * (1 - down) for same, fewer in zip(alive, [0.0, *alive], strict=False)]
    return sum(alive)
