"""R3 (Wang et al., SIGCOMM 2010): a base routing and each link's protection routing, from one LP.

The LP minimises the MLU of the demand plus a virtual demand, which stands for any one link failure: that link's whole
capacity, in both directions. The base routing alone is held to a penalty envelope round the best one. After a failure,
the link's protection routing is rescaled to do without the link, and takes its traffic.

A bridge has no virtual demand, which nothing could protect. Where rescaling leaves a link no detour although its ends
are connected, it is given the shortest one. Nothing protects against a dead router.

R3 runs no IGP: it spreads a link's load over the circuits by capacity, and may route through any router.
"""

from dataclasses import dataclass, replace
from functools import partial

import networkx as nx
import numpy as np
from scipy import sparse

from reweave.models.graph.connectivity import bridges, reachable
from reweave.models.schemes import Installed, Problem, Situation
from reweave.models.schemes._forecast import Forecast
from reweave.models.schemes._hop_by_hop import Bypassed, Splits, shortest_bypasses
from reweave.models.schemes._linear import minimised
from reweave.models.solvers.bound import routing_bound
from reweave.models.values.paths import Floats, failed_arcs
from reweave.models.values.topology import Outage, Topology

ENVELOPE = 1.1
_LEAST_DEMAND = 1e-3
"""Of the mean, so that a pair that has been silent has a route too."""
_TIE_COST = 1e-3
"""Of the mean utilisation beside the greatest, so that traffic away from the bottleneck takes no needless hop."""
_NOISE = 1e-7


@dataclass(frozen=True, eq=False)
class Routings:
    """The outcome of the LP."""

    base: Splits
    protection: Floats
    """Shape (arcs, arcs): the share of the row's virtual demand that each arc carries, the row's own among them."""
    mlu: float
    """With the virtual demand. If it is at most 1, no single link failure overloads a link."""


def prepare(problem: Problem) -> Forecast[Routings]:
    """Solve."""
    return Forecast(partial(_solve, replace(problem.topology, no_transit=())), problem.training)


def respond(forecast: Forecast[Routings], situation: Situation) -> Bypassed:
    """Reconfigure for one failed arc after another."""
    routings, failed_links = forecast.after(situation.history), situation.failed_links
    topology = routings.base.topology
    failed, paths = failed_arcs(topology, failed_links), shortest_bypasses(topology, Outage(tuple(failed_links)))
    arcs = list(paths)

    def shortest(arc: int) -> Floats:
        return np.bincount(paths[arc], minlength=len(failed)).astype(np.float64)

    protection, carried = routings.protection[arcs], 1.0 * np.equal.outer(arcs, np.arange(len(failed)))
    for place, arc in enumerate(arcs):
        elsewhere = 1 - protection[place, arc]
        detour = protection[place] / elsewhere if elsewhere > 1e3 * _NOISE else shortest(arc)
        for routing in (protection, carried):
            routing += np.outer(routing[:, arc], detour)
            routing[:, arc] = 0
    bypasses = {arc: shortest(arc) if row[failed].any() else row for arc, row in zip(arcs, carried, strict=True)}
    return Bypassed(routings.base, failed, bypasses)


def installed(_: Forecast[Routings]) -> Installed:
    """Splits at each hop, and no paths."""
    return Installed(None)


def _solve(topology: Topology, demand: Floats) -> Routings:
    """The variables: each target's flow on each arc, each protection routing, then for each arc its real and its
    greatest virtual utilisation, and last the MLU. For one failure, the paper's dual comes down to that greatest value.
    """
    routers, arcs, capacity = len(topology.routers), len(topology.arcs), topology.capacity_bps
    joined = reachable(topology) & ~np.eye(routers, dtype=np.bool_)
    unit = demand[joined].mean() or capacity.min() / joined.sum()
    demand = np.maximum(demand, _LEAST_DEMAND * unit) * joined
    protected = np.flatnonzero(~failed_arcs(topology, bridges(topology)))
    each_arc, per_capacity = sparse.eye_array(arcs), sparse.diags_array(1 / capacity)
    ends = topology.arcs.T.ravel(), np.tile(np.arange(arcs), 2)
    leaving = sparse.csr_array((np.repeat([1.0, -1.0], arcs), ends), (routers, arcs))
    sizes = routers * arcs, len(protected) * arcs, arcs, arcs, 1

    def row(*blocks: sparse.sparray | Floats | None) -> sparse.sparray:
        height = next(block.shape[0] for block in blocks if block is not None)
        empty = (sparse.csr_array((height, size)) for size in sizes)
        return sparse.hstack([blank if block is None else block for block, blank in zip(blocks, empty, strict=True)])

    places = np.arange(len(protected))
    virtual = sparse.csr_array((capacity[protected], (places // 2, places)), (len(protected) // 2, len(protected)))
    equal = [
        row(sparse.kron(sparse.eye_array(routers), leaving), None, None, None, None),
        row(None, sparse.kron(sparse.eye_array(len(protected)), leaving), None, None, None),
        row(sparse.kron(np.full((1, routers), unit), per_capacity), None, -each_arc, None, None),
    ]
    supplies = [(demand.T - np.diag(demand.sum(axis=0))) / unit, leaving.toarray().T[protected], np.zeros(arcs)]
    below = [
        row(
            None, sparse.kron(virtual, per_capacity), None, -sparse.kron(np.ones((virtual.shape[0], 1)), each_arc), None
        ),
        row(None, None, each_arc, each_arc, -np.ones((arcs, 1))),
    ]
    solved = minimised(
        np.repeat([0, 1 / arcs, 1, 1, arcs / _TIE_COST], sizes),
        np.repeat([np.inf, 1, ENVELOPE * routing_bound(topology, demand), np.inf, np.inf], sizes),
        A_eq=sparse.vstack(equal),
        b_eq=np.concatenate([supply.ravel() for supply in supplies]),
        A_ub=sparse.vstack(below),
        b_ub=np.zeros(sum(block.shape[0] for block in below)),
    )
    flows, shares = np.split(solved * (solved > _NOISE), np.cumsum(sizes))[:2]
    protection = np.eye(arcs)
    protection[protected] = shares.reshape(-1, arcs)
    base = np.column_stack([_without_cycles(topology, flow) for flow in flows.reshape(routers, arcs)])
    return Routings(Splits.in_proportion(topology, base), protection, float(solved[-1]))


def _without_cycles(topology: Topology, flow: Floats) -> Floats:
    """A cycle may cost less than the solver's tolerance."""
    while not nx.is_directed_acyclic_graph(graph := nx.DiGraph(map(tuple, topology.arcs[flow > 0].tolist()))):
        cycle = [topology.arc_index[hop] for hop in nx.find_cycle(graph)]
        flow[cycle] -= flow[cycle].min()
    return flow
