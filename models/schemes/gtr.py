"""Group-table-based rerouting: one backup path between each two adjacent switches, in a fast-failover group.

It is written from the description in ReWeave's paper, as its own could not be had. Assumed: traffic follows the IGP's
shortest paths, as in `ecmp`; a backup is the shortest other path to the link's far end; and where several links are
down, the controller has renewed the backups between one failure and the next. Nothing protects against a dead router.
While a link has a circuit left, its traffic stays on it, on the circuits that the IGP would use.
"""

from dataclasses import dataclass

import numpy as np

from reweave.models.schemes import Installed, Problem, Situation
from reweave.models.schemes._adjacencies import adjacencies
from reweave.models.schemes._hop_by_hop import Bypassed, intact, shortest_bypasses
from reweave.models.values.paths import Floats, PathSet, failed_arcs, offsets
from reweave.models.values.topology import Outage


@dataclass(frozen=True, eq=False)
class _FailedOver(Bypassed):
    """Each bypass is a single path."""

    capacity_bps: Floats

    def longest(self, lengths: Floats) -> Floats:
        """For each pair, the greatest sum of the arcs' `lengths` on a path that it uses; 0 if it has none."""
        mended = np.where(self.failed, -np.inf, lengths)
        mended[list(self.bypasses)] = [shares @ lengths for shares in self.bypasses.values()]
        return np.maximum(self.splits.longest(mended), 0)


def respond(problem: Problem, situation: Situation) -> Bypassed:
    """Fail over."""
    topology, outage = problem.igp or problem.topology, situation.outage
    backups = shortest_bypasses(topology, outage)
    shares = {arc: np.bincount(path, minlength=len(topology.arcs)).astype(np.float64) for arc, path in backups.items()}
    failed = failed_arcs(topology, outage.links)
    return _FailedOver(intact(topology).splits, failed, shares, adjacencies(topology, outage).capacity_bps)


def installed(problem: Problem) -> Installed:
    """One backup for each arc that is no bridge."""
    topology = problem.igp or problem.topology
    backups: dict[int, list[int]] = {}
    for link in range(len(topology.links)):
        backups |= shortest_bypasses(topology, Outage((link,)))
    arcs, paths = list(backups), [np.array(path, np.int32) for path in backups.values()]
    joined = np.concatenate([np.empty(0, np.int32), *paths])
    groups = offsets(np.bincount(np.array(arcs, dtype=int), minlength=len(topology.arcs)))
    return Installed(None, PathSet(topology, joined, offsets([len(path) for path in paths]), groups))
