"""TI-LFA (RFC 9855): an IGP between the failure and its convergence, after which it is `ecmp`.

Only the router before a failed arc acts. It sends each destination's traffic along the paths that it will itself use
once the IGP has converged, split evenly where there are several.

A real router is configured beforehand for one kind of protection: of the link, the neighbour or the shared-risk group.
Here it always has the kind that fits what failed, and no limit on the length of a repair list.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from reweave.models.schemes import Problem, Situation
from reweave.models.schemes._hop_by_hop import Arcs, NextHops, Splits, converged, intact
from reweave.models.schemes.ecmp import installed
from reweave.models.values.paths import Floats, failed_arcs

__all__ = ["installed", "respond"]


@dataclass(frozen=True, eq=False)
class Repaired:
    """The old tables up to a failed arc, and the new ones from there on."""

    before: Splits
    failed: Arcs
    after: NextHops

    @property
    def delivered(self) -> NDArray[np.bool_]:
        """The pairs that are connected."""
        return self.after.delivered

    def loads(self, demand: Floats) -> Floats:
        """The load on each arc. As in every scheme, a pair that is cut apart loads no link."""
        flows = self.before.flows(demand * self.delivered, self.failed)
        stopped = self.failed[self.before.arcs]
        repaired = np.bincount(self.before.cells[0][stopped], flows[stopped], demand.size).astype(np.float64)
        return self.before.loads(flows * ~stopped) + self.after.loads(repaired.reshape(demand.shape))


def respond(problem: Problem, situation: Situation) -> Repaired:
    """Repair at the routers beside the failure."""
    topology, failed_links = problem.topology, tuple(situation.failed_links)
    return Repaired(intact(topology).splits, failed_arcs(topology, failed_links), converged(topology, failed_links))
