"""Group-table-based rerouting: one backup path between each two adjacent switches, in a fast-failover group.

It is written from the description in ReWeave's paper, as its own could not be had. Assumed: traffic follows the IGP's
shortest paths, as in `ecmp`; a backup is the shortest other path to the link's far end; and where several links are
down, the controller has renewed the backups between one failure and the next. Nothing protects against a dead router.
"""

import numpy as np

from reweave.models.schemes import Installed, Problem, Situation
from reweave.models.schemes._hop_by_hop import Bypassed, intact, mendable, shortest_bypass
from reweave.models.values.paths import PathSet, failed_arcs, offsets


def respond(problem: Problem, situation: Situation) -> Bypassed:
    """Fail over."""
    topology, failed_links = problem.topology, situation.failed_links
    backups = {arc: shortest_bypass(topology, arc, failed_links) for arc in mendable(topology, failed_links)}
    shares = {arc: np.bincount(path, minlength=len(topology.arcs)).astype(np.float64) for arc, path in backups.items()}
    return Bypassed(intact(topology).splits, failed_arcs(topology, failed_links), shares)


def installed(problem: Problem) -> Installed:
    """One backup for each arc that is no bridge."""
    topology = problem.topology
    arcs = [arc for link in range(len(topology.links)) for arc in mendable(topology, [link])]
    paths = [shortest_bypass(topology, arc, [arc // 2]) for arc in arcs]
    joined = np.concatenate([np.empty(0, np.int32), *paths])
    groups = offsets(np.bincount(np.array(arcs, dtype=int), minlength=len(topology.arcs)))
    return Installed(None, PathSet(topology, joined, offsets([len(path) for path in paths]), groups))
