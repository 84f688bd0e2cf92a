"""What the shape of a topology allows: which routers reach each other, and which links have no way round."""

import dataclasses
from collections.abc import Collection

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from reweave.models.errors import InputError
from reweave.models.values.paths import failed_arcs
from reweave.models.values.topology import Roster, Topology


def components(topology: Topology) -> list[tuple[int, ...]]:
    """The groups of routers that reach each other, the largest first. An isolated router is a group of one."""
    return _components(_graph(topology).subgraph(topology.active) if topology.retired else _graph(topology))


def reachable(topology: Topology, failed_links: Collection[int] = ()) -> NDArray[np.bool_]:
    """For each pair of routers, whether a path joins them without these links."""
    # A union-find: building a graph for NetworkX or SciPy takes many times as long, and this runs for every failure.
    parent = list(range(len(topology.routers)))

    def root(router: int) -> int:
        while parent[router] != router:
            parent[router] = router = parent[parent[router]]
        return router

    for one, other in topology.links[~failed_arcs(topology, failed_links)[::2]].tolist():
        parent[root(one)] = root(other)
    part = np.array([root(router) for router in range(len(parent))])
    return np.asarray(np.equal.outer(part, part))


def bridges(topology: Topology) -> tuple[int, ...]:
    """The indexes of the links whose loss parts their two ends, so that no detour can protect them."""
    blocks = nx.biconnected_component_edges(_graph(topology))
    return tuple(sorted(topology.arc_index[block[0]] // 2 for block in blocks if len(block) == 1))


def core_size(topology: Topology) -> tuple[int, int]:
    """The number of routers and of links in the core; zeros for a tree."""
    kept = _in_core(topology)
    return int(kept.sum()), int(kept[topology.links].all(axis=1).sum())


def core(topology: Topology) -> Topology:
    """The largest component that is left once routers with a single link have been removed, again and again."""
    kept = _in_core(topology)
    if not kept.any():
        raise InputError(
            f"{topology.name} is a tree, so --core leaves no router and no link has a detour; "
            "leave out --core, or add a link that closes a ring"
        )
    inner = topology.without_links(np.flatnonzero(~kept[topology.links].all(axis=1)))
    return dataclasses.replace(
        inner,
        routers=tuple(name for name, keep in zip(topology.routers, kept, strict=True) if keep),
        links=(np.cumsum(kept) - 1)[inner.links].astype(np.int32),
        coordinates=None if topology.coordinates is None else topology.coordinates[kept],
        roster=topology.roster or Roster(topology.routers, topology.routers),
        retired=(),
        sites=topology.sites and tuple(site for site, keep in zip(topology.sites, kept, strict=True) if keep),
        no_transit=tuple(int(kept[:router].sum()) for router in topology.no_transit if kept[router]),
    )


def _graph(topology: Topology) -> nx.Graph:
    graph = nx.empty_graph(len(topology.routers))
    graph.add_edges_from(topology.links.tolist())
    return graph


def _components(graph: nx.Graph) -> list[tuple[int, ...]]:
    groups = (tuple(sorted(group)) for group in nx.connected_components(graph))
    return sorted(groups, key=lambda group: (-len(group), group))


def _in_core(topology: Topology) -> NDArray[np.bool_]:
    # NetworkX's k_core takes quadratic time around a hub; peeling leaves is linear.
    graph = _graph(topology)
    leaves = [router for router, degree in graph.degree if degree < 2]
    for leaf in leaves:
        if leaf in graph:
            neighbours = list(graph[leaf])
            graph.remove_node(leaf)
            leaves += [router for router in neighbours if len(graph[router]) < 2]
    kept = np.zeros(len(topology.routers), dtype=np.bool_)
    if len(graph):
        kept[list(_components(graph)[0])] = True
    return kept
