"""How far routers are from each other while links are down."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from reweave.models.values.paths import failed_arcs
from reweave.models.values.topology import Topology


def graph_of(topology: Topology, lengths: NDArray[np.float64]) -> csr_array:
    """The network for `scipy.sparse.csgraph`, without the arcs of length 0."""
    tails, heads = topology.arcs[lengths > 0].T
    return csr_array((lengths[lengths > 0], (tails, heads)), shape=(len(topology.routers),) * 2)


def hop_counts(topology: Topology, failed_links: Collection[int] = ()) -> NDArray[np.float64]:
    """Shape (routers, routers); infinite where no path is left."""
    graph = graph_of(topology, np.where(failed_arcs(topology, failed_links), 0.0, 1.0))
    return np.asarray(shortest_path(graph, method="D", unweighted=True))
