"""Where no routing could help: a cut whose links are too small for the demand that must cross them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import dijkstra

from reweave.models.graph.distances import graph_of
from reweave.models.values.paths import Floats, Integers, failed_arcs
from reweave.models.values.topology import Topology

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


def cut_of(topology: Topology, demand: Floats, failed_links: tuple[int, ...], side: Side) -> Cut:
    """The cut round one side. `demand` must hold only pairs that are connected."""
    tails, heads = topology.arcs.T
    arcs = np.flatnonzero(side[tails] & ~side[heads] & ~failed_arcs(topology, failed_links))
    return Cut(side, tuple(arcs.tolist()), float(side @ demand @ ~side), float(topology.capacity_bps[arcs].sum()))


def tight_cut(topology: Topology, demand: Floats, failed_links: tuple[int, ...], utilisation: Floats) -> Cut:
    """The fullest cut that is found near the busiest arcs of some routing. It need not be the fullest of all.

    Busy arcs are made long. The routers on the near side of a bottleneck are then the nearest to its tail.
    """
    alive = ~failed_arcs(topology, failed_links)
    busiest = topology.arcs[np.argsort(-utilisation, kind="stable")[:_SEEDS]]
    orders = []
    for sharpness in _SHARPNESS:
        graph = graph_of(topology, alive * np.exp(sharpness * (utilisation / utilisation.max() - 1)))
        orders += list(np.argsort(dijkstra(graph, indices=busiest[:, 0]), kind="stable"))
        orders += list(np.argsort(-dijkstra(graph.T, indices=busiest[:, 1]), kind="stable"))
    cuts = (cut_of(topology, demand, failed_links, _fullest_prefix(topology, demand, alive, each)) for each in orders)
    return max(cuts, key=lambda cut: cut.utilisation)


def _fullest_prefix(topology: Topology, demand: Floats, alive: NDArray[np.bool_], order: Integers) -> Side:
    rank = np.argsort(order)
    onward = demand * (rank[:, None] < rank)
    crossing = np.cumsum((onward.sum(axis=1) - onward.sum(axis=0))[order])
    tails, heads = rank[topology.arcs.T]
    forward = alive & (tails < heads)

    def across(values: Floats) -> Floats:
        return np.cumsum(np.bincount(tails, values, len(rank)) - np.bincount(heads, values, len(rank)), dtype=float)

    # Arcs are counted apart from their capacity, whose running sum does not come back to exactly 0.
    capacity, crossed = across(topology.capacity_bps * forward), across(1.0 * forward) > 0
    return np.asarray(rank <= np.divide(crossing, capacity, out=np.zeros(len(rank)), where=crossed).argmax())
