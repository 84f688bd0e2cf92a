"""What can fail as one, and which routers that cuts off."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from reweave.models.graph.connectivity import reachable
from reweave.models.values.topology import Topology


@dataclass(frozen=True)
class Failure:
    """One event, and the links that it takes down."""

    kind: Literal["none", "link", "router", "srlg"]
    name: str
    links: tuple[int, ...] = ()
    router: int | None = None

    def __str__(self) -> str:
        return {"none": "", "srlg": "shared-risk group "}.get(self.kind, f"{self.kind} ") + self.name


NO_FAILURE = Failure("none", "no failure")


def link_name(topology: Topology, link: int) -> str:
    """A link as people read it."""
    return " - ".join(topology.routers[end] for end in topology.links[link])


def arc_name(topology: Topology, arc: int) -> str:
    """One direction of a link as people read it."""
    return " > ".join(topology.routers[end] for end in topology.arcs[arc])


def every_failure(topology: Topology) -> list[Failure]:
    """Each link, each router that has a link, and each shared-risk group."""
    found = [Failure("link", link_name(topology, link), (link,)) for link in range(len(topology.links))]
    for router, name in enumerate(topology.routers):
        if links := topology.links_at(router):
            found.append(Failure("router", name, links, router))
    return found + [Failure("srlg", name, links) for name, links in topology.risk_groups.items()]


def connected(topology: Topology, failure: Failure) -> NDArray[np.bool_]:
    """For each pair of routers, whether a path still joins them."""
    return reachable(topology.without_links(failure.links))


def cut_off(before: NDArray[np.bool_], after: NDArray[np.bool_], failure: Failure) -> tuple[int, ...]:
    """The routers that still work, but no longer reach the largest piece of their network.

    `before` and `after` say which pairs are `connected`.
    """
    routers = np.arange(len(after))
    working = routers != failure.router
    largest = (before * (after.sum(axis=1) * working)).argmax(axis=1)
    return tuple(np.flatnonzero(working & ~after[routers, largest]).tolist())
