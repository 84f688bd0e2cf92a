"""The reading of the paper that is kindest to it, and that no network could carry out.

A cut tunnel loads none of its other links. The dead link's traffic is divided evenly over its backup paths with the
dead link itself among them, and that share vanishes.
"""

from dataclasses import dataclass

import numpy as np

from reweave.models.schemes import Situation, dote
from reweave.models.schemes._direct import Trained
from reweave.models.values.paths import Floats, PathSet, failed_arcs
from reweave.models.values.routing import Routing

prepare = dote.prepare


@dataclass(frozen=True, eq=False)
class Forgotten:
    """The ratios from before a failure."""

    before: Routing
    detours: PathSet
    failed_links: tuple[int, ...]

    @property
    def _uncut(self) -> Floats:
        return self.before.ratios * ~self.before.paths.crossing(self.failed_links)

    @property
    def delivered(self) -> Floats:
        """Only the traffic of the uncut tunnels is accounted for from end to end."""
        tunnels, count = self.before.paths, len(self.detours.topology.routers)
        return np.minimum(np.bincount(tunnels.group_of, self._uncut, count * count), 1.0).reshape(count, count)

    def loads(self, demand: Floats) -> Floats:
        """The load on each arc."""
        detours = self.detours
        moved = self.before.loads(demand) * failed_arcs(detours.topology, self.failed_links) / (detours.sizes + 1)
        loads: Floats = self.before.paths.loads(self._uncut, demand) + detours.incidence @ moved[detours.group_of]
        return loads


def respond(trained: Trained, situation: Situation) -> Forgotten:
    """For one failed link."""
    problem = trained.problem
    return Forgotten(
        Routing(problem.tunnels, trained.predict(situation.history)), problem.detours, situation.failed_links
    )
