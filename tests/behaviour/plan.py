"""A plan for the bench's six routers."""

import numpy as np

from reweave.models.values.circuits import Circuit
from reweave.models.values.paths import PathSet
from reweave.models.values.plan import Plan, Protection
from reweave.models.values.topology import Topology
from reweave.models.values.traffic import Traffic

from .bench import CHAIN, LINKS, neighbours

SHORT = (0, 5, 3)


def tunnels(source, target, short_share):
    if {source, target} == {0, 3}:
        step = 1 if source == 0 else -1
        return {CHAIN[::step]: 1 - short_share, SHORT[::step]: short_share}
    if target in neighbours(source):
        return {(source, target): 1}
    return {} if source == target else {(source, 1 if source > 3 else 4, target): 1}


def detours(tail, head):
    """By way of 4, with 5 in reserve. Between 3 and 5 the detour doubles back over router 0."""
    if {tail, head} == {3, 5}:
        return {(5, 0, 4, 3)[:: 1 if tail == 5 else -1]: 1}
    if {tail, head} <= set(CHAIN):
        return {(tail, 4, head): 1, (tail, 5, head): 0}
    return {(tail, min(set(neighbours(tail)) & set(neighbours(head))), head): 1}


def written_plan(short_share=0.25):
    """A plan written out here, so that every path is known beforehand."""
    topology = Topology("bench", tuple("abcdef"), np.array(LINKS, dtype=np.int32), np.full(2 * len(LINKS), 1e9))

    def packed(groups):
        return PathSet.from_paths(topology, groups), np.array([w for group in groups for w in group.values()], float)

    paths, ratios = packed([tunnels(source, target, short_share) for source in range(6) for target in range(6)])
    backups, weights = packed([detours(*arc) for arc in topology.arcs.tolist()])
    protection = Protection(backups, weights, np.zeros(len(topology.arcs)))
    demand = np.zeros((1, 6, 6))
    demand[0, 0, 3] = demand[0, 3, 0] = 1e8
    return Plan(topology, 2, paths, backups, protection, ratios, None, Traffic(demand, "two hosts"), 1)


def triangle(circuits=(), needed_bps=None):
    """Likewise for three routers, each pair on its own link. To plan them would take the guest a minute."""
    topology = Topology("triangle", tuple("ABC"), np.array([(0, 1), (0, 2), (1, 2)], dtype=np.int32), np.full(6, 1e9))
    topology = topology.with_circuits(circuits) if circuits else topology
    paths = PathSet.from_paths(topology, [[(a, b)] * (a != b) for a in range(3) for b in range(3)])
    backups = PathSet.from_paths(topology, [[(a, 3 - a - b, b)] for a, b in topology.arcs.tolist()])
    protection = Protection(backups, np.ones(6), np.zeros(6), needed_bps=needed_bps)
    traffic = Traffic(1e8 * (1 - np.eye(3))[None], "even")
    return Plan(topology, 2, paths, backups, protection, np.ones(6), None, traffic, 1)


def triangle_of_circuits():
    """A - B sheds half of its flows without `east`, and none without `west`. A - C needs two of its three members."""
    circuits = [Circuit(0, (3e8, 3e8), "east", srlgs=("duct",)), Circuit(0, (1e8, 1e8), "west")]
    circuits += [Circuit(1, (1e8, 1e8), f"ae0/{member}", bundle="ae0", min_links=2) for member in (1, 2, 3)]
    return triangle([*circuits, Circuit(2, (4e8, 4e8))], np.array([2e8, 0, 0]))
