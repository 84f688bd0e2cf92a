"""A quick measure of how heavy traffic is, before any tunnel exists."""

import numpy as np
from numpy.typing import NDArray

from reweave.models.values.topology import Topology

_SOURCES_AT_ONCE = 256


def shortest_path_mlu(topology: Topology, matrix: NDArray[np.float64]) -> float:
    """The highest utilisation of an arc if each demand follows one path of fewest hops."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import shortest_path

    size = len(topology.routers)
    tails, heads = topology.arcs.T
    # Stored from 1, since a sparse matrix has no entry for 0.
    arc_number = csr_array((np.arange(1, len(tails) + 1), (tails, heads)), shape=(size, size))
    load = np.zeros(len(tails))
    senders = np.flatnonzero(matrix.any(axis=1))
    for start in range(0, len(senders), _SOURCES_AT_ONCE):
        sources = senders[start : start + _SOURCES_AT_ONCE]
        hops, parent = shortest_path(arc_number, "D", unweighted=True, indices=sources, return_predecessors=True)
        carried = matrix[sources]
        rows = np.arange(len(sources))
        # From the farthest router inwards, each hands what it carries to its parent in the source's tree.
        for routers in np.argsort(-hops, axis=1).T:
            row = rows[parent[rows, routers] >= 0]
            carried[row, parent[row, routers[row]]] += carried[row, routers[row]]
        row, router = np.nonzero(parent >= 0)
        if len(row):
            load += np.bincount(arc_number[parent[row, router], router] - 1, carried[row, router], len(load))
    return float((load / topology.capacity_bps).max(initial=0))
