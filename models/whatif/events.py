"""What can fail, alone or in pairs, and which routers that cuts off."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from reweave.models.evaluation.study import link_name
from reweave.models.graph.connectivity import reachable
from reweave.models.values.topology import Outage, Topology


@dataclass(frozen=True)
class Failure:
    """One event or a pair of them, and all that is down meanwhile, with what is out for maintenance."""

    kind: Literal["none", "link", "circuit", "router", "site", "srlg", "pair"]
    name: str
    links: tuple[int, ...] = ()
    circuits: tuple[int, ...] = ()
    """Those of links that still work."""
    routers: tuple[int, ...] = ()
    parts: tuple["Failure", ...] = ()
    """The two events of a pair."""

    def __str__(self) -> str:
        return {"none": "", "pair": "", "srlg": "shared-risk group "}.get(self.kind, f"{self.kind} ") + self.name

    @property
    def outage(self) -> Outage:
        """What a scheme is told."""
        return Outage(self.links, self.circuits)

    def besides(self, topology: Topology, other: "Failure") -> "Failure":
        """The same event while another lasts."""
        links, circuits = topology.outage(self.circuits + other.circuits, self.links + other.links)
        return replace(self, links=links, circuits=circuits, routers=tuple(sorted({*self.routers, *other.routers})))


NO_FAILURE = Failure("none", "no failure")


def circuit_name(topology: Topology, circuit: int) -> str:
    """A circuit as people read it."""
    return f"{link_name(topology, topology.circuits[circuit].link)} ({topology.circuits[circuit].name})"


def arc_name(topology: Topology, arc: int) -> str:
    """One direction of a link as people read it."""
    return " > ".join(topology.routers[end] for end in topology.arcs[arc])


def every_failure(topology: Topology, down: Failure = NO_FAILURE) -> list[Failure]:
    """Each link, each circuit of a link that has several, and each router, site and shared-risk group.

    What would add nothing to that which is `down` already is left out.
    """
    found = [Failure("link", link_name(topology, link), (link,)) for link in range(len(topology.links))]
    for circuit in (circuit for own in topology.link_circuits if len(own) > 1 for circuit in own):
        found.append(Failure("circuit", circuit_name(topology, circuit), circuits=(circuit,)))
    for router, name in enumerate(topology.routers):
        found.append(Failure("router", name, topology.links_at(router), routers=(router,)))
    found += [
        Failure("site", name, topology.links_at(*own), routers=own) for name, own in topology.site_routers.items()
    ]
    found += [Failure("srlg", name, circuits=circuits) for name, circuits in topology.risk_circuits.items()]
    return [each for failure in found if (each := failure.besides(topology, down)).outage != down.outage]


def every_pair(topology: Topology, failures: Sequence[Failure]) -> list[Failure]:
    """Any two of these at once, unless one takes the other down with it."""
    found = []
    for one, other in combinations(failures, 2):
        pair = Failure("pair", f"{one} and {other}", one.links, one.circuits, one.routers, (one, other))
        if (pair := pair.besides(topology, other)).outage not in (one.outage, other.outage):
            found.append(pair)
    return found


def distinct(topology: Topology, failures: Iterable[Failure]) -> tuple[list[Outage], list[int]]:
    """The outages that can differ in their loads, sorted by their links, and the place of each failure's among them.

    It makes no difference which of several like circuits is lost.
    """
    kinds = [repr((each.link, each.capacity_bps, each.metric, each.bundle)) for each in topology.circuits]
    found: dict[tuple[tuple[int, ...], tuple[str, ...]], Outage] = {}
    keys = []
    for failure in failures:
        keys.append((failure.links, tuple(sorted(kinds[circuit] for circuit in failure.circuits))))
        found.setdefault(keys[-1], failure.outage)
    places = {key: place for place, key in enumerate(sorted(found))}
    return [found[key] for key in places], [places[key] for key in keys]


def connected(topology: Topology, failure: Failure | Outage) -> NDArray[np.bool_]:
    """For each pair of routers, whether a path still joins them."""
    return reachable(topology, failure.links)


def cut_off(before: NDArray[np.bool_], after: NDArray[np.bool_], failure: Failure) -> tuple[int, ...]:
    """The routers that still work, but no longer reach the largest piece of their network.

    `before` and `after` say which pairs are `connected`.
    """
    working = at_work(len(after), failure)
    largest = (before * (after.sum(axis=1) * working)).argmax(axis=1)
    return tuple(np.flatnonzero(working & ~after[np.arange(len(after)), largest]).tolist())


def at_work(routers: int, failure: Failure) -> NDArray[np.bool_]:
    """For each router, whether the failure spares it."""
    working = np.ones(routers, dtype=np.bool_)
    working[list(failure.routers)] = False
    return working
