"""How much memory planning a network takes, known before it starts."""

import numpy as np
from scipy.sparse.csgraph import shortest_path

from reweave.models.errors import InputError
from reweave.models.graph.distances import graph_of
from reweave.models.values.topology import Topology

MEMORY_LIMIT_GB = 12.0

_SAMPLED_SOURCES = 16
_STRETCH = 1.4
"""The mean length of tunnels over that of shortest paths, on backbones."""


def estimate_gb(topology: Topology, matrices: int, k: int) -> float:
    """The peak memory of planning, from the routers' degrees and the distances from a few of them."""
    count = len(topology.routers)
    graph = graph_of(topology, np.ones(len(topology.arcs)))
    sources = np.linspace(0, count - 1, min(count, _SAMPLED_SOURCES)).astype(np.int64)
    distances = shortest_path(graph, unweighted=True, indices=sources)
    mean_hops = np.where(np.isfinite(distances), distances, 0).mean()
    degrees = np.bincount(topology.links.ravel(), minlength=count)
    tunnels = sum(float((degrees > rank).sum()) ** 2 for rank in range(k))
    hops = tunnels * mean_hops * _STRETCH
    return float(0.8 + (8 * (matrices + 50) * count**2 + 600 * tunnels + 60 * hops) / 1e9)


def check_size(topology: Topology, matrices: int, k: int, limit_gb: float) -> None:
    """Raise `InputError` if planning would take more memory than the limit."""
    needed = estimate_gb(topology, matrices, k)
    if needed > limit_gb:
        raise InputError(
            f"{topology.name}: planning {len(topology.routers)} routers with {matrices} matrices needs about "
            f"{needed:.1f} GB, and the limit is {limit_gb:g} GB; try --core or a lower -k, or raise --max-memory"
        )
