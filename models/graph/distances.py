"""How far routers are from each other while links are down."""

from collections.abc import Collection

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra, shortest_path

from reweave.models.values.paths import Floats, failed_arcs
from reweave.models.values.topology import Topology


def graph_of(topology: Topology, lengths: Floats) -> csr_array:
    """The network for `scipy.sparse.csgraph`, without the arcs of length 0."""
    tails, heads = topology.arcs[lengths > 0].T
    return csr_array((lengths[lengths > 0], (tails, heads)), shape=(len(topology.routers),) * 2)


def distances(topology: Topology, lengths: Floats, failed_links: Collection[int]) -> Floats:
    """Shape (routers, routers): the least sum of the arcs' `lengths` along any path; infinite where none is left."""
    return np.asarray(dijkstra(graph_of(topology, lengths * ~failed_arcs(topology, failed_links))))


def hop_counts(topology: Topology, failed_links: Collection[int] = ()) -> Floats:
    """Shape (routers, routers); infinite where no path is left."""
    graph = graph_of(topology, np.where(failed_arcs(topology, failed_links), 0.0, 1.0))
    return np.asarray(shortest_path(graph, method="D", unweighted=True))
