"""What an IGP makes of a link's circuits: it splits evenly among those of least metric, and a bundle counts as one."""

import math
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from reweave.models.values.paths import Floats
from reweave.models.values.topology import Outage, Topology


class Adjacencies(NamedTuple):
    """One figure for each arc, during an outage."""

    metrics: Floats
    """The least among its next hops; infinite if the link is down."""
    counts: Floats
    """How many next hops have that metric."""
    kept: Floats
    """The share of the intact network's next hops that still work."""
    capacity_bps: Floats
    """The load at which its fullest circuit is full."""


LINK_DOWN = math.inf, 0.0, 0.0
"""The first three of those figures on a failed link, whose capacity stays as it is."""


def igp_metrics(topology: Topology) -> Floats:
    """Each arc's metric: the topology's, else the median of those that it has, else 1."""
    if topology.metric is None:
        return np.ones(len(topology.arcs))
    return np.where(np.isnan(topology.metric), np.nanmedian(topology.metric), topology.metric)


def next_hops(topology: Topology) -> tuple[list[list[list[int]]], list[list[float]]]:
    """For each link, the numbers of the circuits in each of its next hops; for each arc, those next hops' metrics.

    A bundle has the least metric that a member states, and a next hop that states none has its arc's.
    """
    circuits, defaults = topology.circuits, igp_metrics(topology).tolist()
    members, metrics = [], []
    for link, numbers in enumerate(topology.link_circuits):
        own: dict[str | int, list[int]] = {}
        for number in numbers:
            own.setdefault(circuits[number].bundle or number, []).append(number)
        members.append(list(own.values()))
        for way in (0, 1):
            stated = ([m for n in hop if not math.isnan(m := circuits[n].metric[way])] for hop in own.values())
            metrics.append([min(each, default=defaults[2 * link + way]) for each in stated])
    return members, metrics


def adjacency(
    topology: Topology, arc: int, members: Sequence[list[int]], metrics: Sequence[float], failed: Collection[int]
) -> tuple[float, float, float, float]:
    """The figures of `Adjacencies` for one arc with these next hops, of which some circuit has not `failed`."""
    left = [[topology.circuits[n].capacity_bps[arc & 1] for n in hop if n not in failed] for hop in members]
    least, usual = min(metric for metric, hop in zip(metrics, left, strict=True) if hop), min(metrics)
    used = [len(hop) * min(hop) for metric, hop in zip(metrics, left, strict=True) if hop and metric == least]
    return least, len(used), len(used) / metrics.count(usual) * (least == usual), len(used) * min(used)


@lru_cache(maxsize=2)  # A sweep asks again and again, for the file's metrics and for tuned ones.
def _intact(topology: Topology) -> tuple[list[list[list[int]]], list[list[float]], Floats]:
    members, metrics = next_hops(topology)
    figures = [adjacency(topology, arc, members[arc // 2], own, ()) for arc, own in enumerate(metrics)]
    return members, metrics, np.array(figures, np.float64).reshape(-1, 4).T


def adjacencies(topology: Topology, outage: Outage) -> Adjacencies:
    """Each arc as the IGP sees it once it knows of the outage."""
    members, metrics, usual = _intact(topology)
    figures = usual.copy()
    for link in {topology.circuits[number].link for number in outage.circuits}:
        for arc in (2 * link, 2 * link + 1):
            figures[:, arc] = adjacency(topology, arc, members[link], metrics[arc], outage.circuits)
    for link in outage.links:
        figures[:3, 2 * link] = figures[:3, 2 * link + 1] = LINK_DOWN
    return Adjacencies(*figures)


def transit(topology: Topology) -> Floats:
    """For each router, 1 if it forwards other routers' traffic, and otherwise 0."""
    forwards = np.ones(len(topology.routers))
    forwards[list(topology.no_transit)] = 0
    return forwards
