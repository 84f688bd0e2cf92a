"""TI-LFA (RFC 9855): an IGP between the failure and its convergence, after which it is `ecmp`.

Only the router before a lost next hop acts. It sends each destination's traffic along the paths that it will itself use
once the IGP has converged, split evenly where there are several. Of parallel circuits, only the failed one's traffic is
repaired; a bundle that loses a member is still the same next hop.

A real router is configured beforehand for one kind of protection: of the link, the neighbour or the shared-risk group.
Here it always has the kind that fits what failed, and no limit on the length of a repair list.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reweave.models.schemes import Carried, Problem, Replay, Situation
from reweave.models.schemes._adjacencies import adjacencies
from reweave.models.schemes._hop_by_hop import NextHops, Splits, converged, intact
from reweave.models.schemes._incremental import REPAIRED, Flows
from reweave.models.schemes.ecmp import installed
from reweave.models.values.paths import Floats
from reweave.models.values.topology import Outage

__all__ = ["installed", "replay", "respond"]


@dataclass(frozen=True, eq=False)
class Repaired:
    """The old tables up to a lost next hop, and the new ones from there on."""

    before: Splits
    after: NextHops

    @cached_property
    def delivered(self) -> NDArray[Any]:
        """The pairs that are connected, but for what a router without transit still sends to one that is cut off."""
        connected = self.after.delivered
        if connected.all() or not self.after.topology.no_transit:
            return connected
        return self.before.arriving(self.after.adjacencies.kept, connected)

    @property
    def capacity_bps(self) -> Floats:
        """For each arc, the load at which its fullest circuit is full."""
        return self.after.capacity_bps

    def loads(self, demand: Floats) -> Floats:
        """The load on each arc. A router that is cut off from a target sends nothing to it."""
        kept, tails = self.after.adjacencies.kept, self.before.cells[0]
        flows = self.before.flows(demand, kept) * self.after.delivered.ravel()[tails]
        onward = flows * kept[self.before.arcs]
        repaired = np.bincount(tails, flows - onward, demand.size).astype(np.float64)
        return self.before.loads(onward) + self.after.loads(repaired.reshape(demand.shape))

    def longest(self, lengths: Floats) -> Floats:
        """For each pair, the greatest sum of the arcs' `lengths` on a path that it uses; 0 if it has none."""
        kept, repairs = self.after.adjacencies.kept, np.full(self.after.hops.shape, -np.inf)
        repairing = self.before.cells[0][kept[self.before.arcs] < 1]
        repairs.flat[repairing] = self.after.splits.longest(lengths).flat[repairing]
        return np.maximum(self.before.longest(np.where(kept > 0, lengths, -np.inf), repairs), 0)


def respond(problem: Problem, situation: Situation) -> Repaired:
    """Repair at the routers beside the failure."""
    topology = problem.igp or problem.topology
    return Repaired(intact(topology).splits, converged(topology, situation.outage))


def replay(problem: Problem, matrices: Floats, history: Callable[[int], Floats]) -> Replay:
    """The same for a series of matrices."""
    topology = problem.igp or problem.topology
    flows = Flows(topology, matrices)

    def carried(outage: Outage) -> Carried:
        outcome = flows.after(arcs := adjacencies(topology, outage), REPAIRED)
        delivered: NDArray[Any] = outcome.connected
        if topology.no_transit and not delivered.all():
            delivered = intact(topology).splits.arriving(arcs.kept, delivered)
        return Carried(outcome.repaired.T, delivered, arcs.capacity_bps)

    return carried
