"""Where no routing could help: a cut whose links are too small for the demand that must cross them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import dijkstra

from reweave.models.graph.distances import graph_of
from reweave.models.values.paths import Floats, Integers, failed_arcs
from reweave.models.values.topology import Outage, Topology

Side = NDArray[np.bool_]
"""For each router, whether it is on the sending side of a cut."""

_SEEDS = 3
_SHARPNESS = (4.0, 16.0)


@dataclass(frozen=True, eq=False)
class Cut:
    """The working arcs that lead out of some routers, and the demand that has no other way."""

    side: Side
    arcs: tuple[int, ...]
    demand_bps: float
    capacity_bps: float

    @property
    def utilisation(self) -> float:
        """Under any routing, one of the arcs is at least this full."""
        return self.demand_bps / self.capacity_bps if self.arcs else 0.0


def capacity_left(topology: Topology, outage: Outage) -> Floats:
    """Each arc's capacity during an outage; 0 if it is down."""
    return topology.capacity_left(outage.circuits) * ~failed_arcs(topology, outage.links)


def fullest_cut(topology: Topology, demand: Floats, capacity_bps: Floats, sides: Side) -> Cut:
    """The fullest of the cuts round `sides`, shape (cuts, routers). `demand` must hold only connected pairs."""
    tails, heads = topology.arcs.T
    crossed = sides[:, tails] & ~sides[:, heads] & (capacity_bps > 0)
    crossing, room = (sides @ demand * ~sides).sum(axis=1), crossed @ capacity_bps
    best = np.divide(crossing, room, out=np.zeros(len(sides)), where=room > 0).argmax()
    return Cut(sides[best], tuple(np.flatnonzero(crossed[best]).tolist()), float(crossing[best]), float(room[best]))


def tight_cut(topology: Topology, demand: Floats, capacity_bps: Floats, utilisation: Floats) -> Cut:
    """The fullest cut that is found near the busiest arcs of some routing. It need not be the fullest of all.

    Busy arcs are made long. The routers on the near side of a bottleneck are then the nearest to its tail.
    """
    busiest = topology.arcs[np.argsort(-utilisation, kind="stable")[:_SEEDS]]
    orders = []
    for sharpness in _SHARPNESS:
        graph = graph_of(topology, (capacity_bps > 0) * np.exp(sharpness * (utilisation / utilisation.max() - 1)))
        orders += list(np.argsort(dijkstra(graph, indices=busiest[:, 0]), kind="stable"))
        orders += list(np.argsort(-dijkstra(graph.T, indices=busiest[:, 1]), kind="stable"))
    sides = np.array([_fullest_prefix(topology, demand, capacity_bps, order) for order in orders])
    return fullest_cut(topology, demand, capacity_bps, sides)


def _fullest_prefix(topology: Topology, demand: Floats, capacity_bps: Floats, order: Integers) -> Side:
    rank = np.argsort(order)
    onward = demand * (rank[:, None] < rank)
    crossing = np.cumsum((onward.sum(axis=1) - onward.sum(axis=0))[order])
    tails, heads = rank[topology.arcs.T]
    forward = (capacity_bps > 0) & (tails < heads)

    def across(values: Floats) -> Floats:
        return np.cumsum(np.bincount(tails, values, len(rank)) - np.bincount(heads, values, len(rank)), dtype=float)

    # Arcs are counted apart from their capacity, whose running sum does not come back to exactly 0.
    capacity, crossed = across(capacity_bps * forward), across(1.0 * forward) > 0
    return np.asarray(rank <= np.divide(crossing, capacity, out=np.zeros(len(rank)), where=crossed).argmax())
