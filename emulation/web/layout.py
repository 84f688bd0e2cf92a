"""Where each router is drawn. Places lie in the unit square, with y downwards."""

from itertools import combinations

import networkx as nx
import numpy as np
from scipy.spatial import KDTree

from reweave.models.values.paths import Floats
from reweave.models.values.topology import Topology

_ROUNDS = 200
_WITHIN_SITE = 0.5
"""How far apart the routers of one site are drawn, in links."""


def layouts(topology: Topology) -> dict[str, Floats]:
    """`geographic`, if at least half of the routers have coordinates, and `schematic`, with links of even length."""
    graph = nx.empty_graph(len(topology.routers))
    graph.add_edges_from(topology.links.tolist())
    for (one, site), (other, its_site) in combinations(enumerate(topology.sites or ()), 2):
        if site and site == its_site:
            graph.add_edge(one, other, weight=_WITHIN_SITE)
    geographic = _geographic(topology)
    found = {} if geographic is None else {"geographic": _parted(geographic)}
    return found | {"schematic": _parted(_schematic(graph, found.get("geographic")))}


def _geographic(topology: Topology) -> Floats | None:
    if topology.coordinates is None:
        return None
    places = topology.coordinates * (1, -1)
    known = ~np.isnan(places).any(axis=1)
    if 2 * known.sum() < len(places) or not np.ptp(places[known], axis=0).any():
        return None
    if (np.abs(places[known]) <= (180, 90)).all():  # Otherwise they are a drawing's own units.
        places[:, 0] = _unwrapped(places[:, 0]) * np.cos(np.radians(places[known, 1].mean()))
    places[~known] = places[known].mean(axis=0)
    for _ in range(_ROUNDS):  # A router without coordinates drifts to the middle of its neighbours.
        for router in np.flatnonzero(~known).tolist():
            places[router] = places[list(topology.neighbours[router]) or [router]].mean(axis=0)
    return places


def _unwrapped(longitudes: Floats) -> Floats:
    """Cut the globe where the network has its widest gap, so that one across the Pacific stays in one piece."""
    ordered = np.sort(longitudes[~np.isnan(longitudes)])
    west = ordered[np.diff(ordered, prepend=ordered[-1] - 360).argmax()]
    return np.asarray((longitudes - west) % 360)


def _schematic(graph: "nx.Graph", start: Floats | None) -> Floats:
    """Kamada and Kawai's layout. Begun at the geographic one, it keeps north roughly up."""
    hops = nx.floyd_warshall_numpy(graph)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    distances = {router: dict(enumerate(row)) for router, row in enumerate(hops)}
    places = nx.kamada_kawai_layout(graph, distances, None if start is None else dict(enumerate(start * hops.max())))
    return np.array([places[router] for router in graph])


def _parted(places: Floats) -> Floats:
    """Push apart routers that would cover each other, as those of one city do."""
    gap = min(0.06, 0.22 / np.sqrt(len(places)))
    places = _fitted(places) + np.random.default_rng(0).normal(0, gap / 100, places.shape)
    for _ in range(_ROUNDS):
        one, other = KDTree(places).query_pairs(0.95 * gap, output_type="ndarray").T
        apart = places[one] - places[other]
        push = apart * (gap / np.linalg.norm(apart, axis=1, keepdims=True) - 1) / 4
        np.add.at(places, one, push)
        np.add.at(places, other, -push)
    return _fitted(places)


def _fitted(places: Floats) -> Floats:
    return np.asarray((places - places.min(axis=0)) / (np.ptp(places, axis=0).max() or 1))
