"""How long links and paths are, and how much longer than they need be."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from reweave.models.graph.distances import distances
from reweave.models.values.paths import Floats, PathSet
from reweave.models.values.topology import Topology

_SHORTEST_SHARE = 1e-3
"""Of the mean length. A link within one building still counts for something, so that a needless hop is not free."""


def length_unit(topology: Topology) -> str:
    """What `arc_lengths` measures: `ms`, `metric` or `hops`."""
    if topology.delay_ms is not None and (topology.delay_ms > 0).any():
        return "ms"
    return "hops" if topology.metric is None else "metric"


def arc_lengths(topology: Topology) -> Floats:
    """Each arc's delay in ms if the topology has delays, else its IGP metric, else 1. All are positive.

    An arc whose delay is unknown is judged by its metric, at the usual delay for a unit of metric; failing that, it is
    as long as the median arc.
    """
    unit = length_unit(topology)
    metric = np.full(len(topology.arcs), np.nan) if topology.metric is None else topology.metric
    if unit == "hops":
        return np.ones(len(topology.arcs))
    lengths = metric
    if unit == "ms" and topology.delay_ms is not None:
        lengths = np.repeat(topology.delay_ms, 2)
        if (both := lengths / metric > 0).any():
            lengths = np.where(np.isnan(lengths), metric * np.median((lengths / metric)[both]), lengths)
    lengths = np.where(np.isnan(lengths), np.nanmedian(lengths), lengths)
    return np.asarray(np.maximum(lengths, _SHORTEST_SHARE * lengths.mean()))


@dataclass(frozen=True, eq=False)
class Latency:
    """Lengths in a network of which some links may be down. *Stretch* is a length over the least that it could be."""

    lengths: Floats
    """Of each arc."""
    shortest: Floats
    """Of each pair, by `source * routers + target`; 0 for one that has no path."""

    @classmethod
    def of(cls, topology: Topology, failed_links: Collection[int] = ()) -> "Latency":
        """Find the shortest paths."""
        lengths = arc_lengths(topology)
        return cls(lengths, np.nan_to_num(distances(topology, lengths, failed_links), posinf=0).ravel())

    def per_load(self, demand: Floats) -> Floats:
        """For each arc, what a unit of its load adds to the stretch of all traffic."""
        return self.lengths / (float(self.shortest @ demand.ravel()) or np.inf)

    def stretch(self, loads: Floats, carried: Floats) -> float:
        """The mean latency of the `carried` demand, which makes these loads, over that on shortest paths."""
        return float(self.per_load(carried) @ loads) or 1.0

    def stretches(self, tunnels: PathSet) -> Floats:
        """Each tunnel's own."""
        stretches: Floats = tunnels.incidence.T @ self.lengths / self.shortest[tunnels.group_of]
        return stretches

    def barred(self, tunnels: PathSet, max_stretch: float | None) -> NDArray[np.bool_]:
        """Mark the tunnels that are too long to carry traffic. A pair's shortest never is."""
        if max_stretch is None or not len(tunnels):
            return np.zeros(len(tunnels), dtype=np.bool_)
        stretches = self.stretches(tunnels)
        barred: NDArray[np.bool_] = stretches > np.maximum(max_stretch, tunnels.per_group(np.minimum, stretches)) + 1e-9
        return barred
