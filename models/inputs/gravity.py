"""Synthetic traffic, for networks that come without any."""

import numpy as np

from reweave.models.errors import InputError
from reweave.models.graph.connectivity import reachable
from reweave.models.graph.shortest_path_mlu import shortest_path_mlu
from reweave.models.values.topology import Topology
from reweave.models.values.traffic import MAX_DEMANDS, Traffic

GRAVITY_MLU = 0.6
"""The busiest link's utilisation under the mean matrix on shortest paths: busy, with room for a detour."""


def gravity(topology: Topology, *, seed: int = 0, count: int = 200) -> Traffic:
    """`count` independent matrices of the gravity model that DOTE uses.

    With S the sum of all degrees, the demand from u to v has the mean deg(u) deg(v) / (S (S - deg(u))) and a quarter
    of that as its standard deviation. Pairs without a path have no demand.
    """
    size = len(topology.routers)
    if seed < 0:
        raise InputError(f"the seed must not be negative, but is {seed}")
    if count * size**2 > MAX_DEMANDS:
        raise InputError(
            f"{topology.name}: {count} gravity matrices for {size} routers pass the limit of {MAX_DEMANDS:,} demands; "
            "use --core, or give fewer matrices with --traffic"
        )
    degree = np.bincount(topology.links.ravel(), minlength=size).astype(np.float64)
    mean = np.outer(degree / (degree.sum() - degree), degree / degree.sum())
    mean *= reachable(topology)
    np.fill_diagonal(mean, 0)
    mean *= GRAVITY_MLU / shortest_path_mlu(topology, mean)

    matrices = np.random.default_rng(seed).normal(1, 0.25, (count, size, size))
    np.maximum(matrices, 0, out=matrices)
    matrices *= mean
    return Traffic(matrices, "gravity")
