"""What a search for metrics is judged by: an IGP whose metrics can be changed, under each single failure."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from reweave.models.schemes._adjacencies import LINK_DOWN, Adjacencies, adjacency, next_hops
from reweave.models.schemes._incremental import CONVERGED, KEEP, REPAIRED, Flows
from reweave.models.values.paths import Floats, Integers
from reweave.models.values.topology import Outage, Topology

Metrics = Mapping[int, list[float]]
"""For some arcs, the metric of each of their next hops."""

POWER = 2
"""Of each MLU in the objective, so that a bad failure or hour counts for more than a mild one."""
MOST_MATRICES = 8
CALL_WORK = 500
"""What one evaluation costs besides its visits to routers, in such visits."""


def representatives(matrices: Floats) -> tuple[Floats, Floats]:
    """A few matrices that stand for a series, and the share of it that each stands for.

    Each is the mean of a group. The group with the greatest sum of squared deviations is cut in two, again and again,
    across its principal axis and where that lowers the sum most. So an unusual hour is not lost in a mean.
    """
    flat = matrices.reshape(len(matrices), -1)

    def spread(group: Integers) -> float:
        return float(len(group) * flat[group].var(axis=0).sum()) if (flat[group] != flat[group[0]]).any() else 0.0

    groups = [np.arange(len(flat))]
    spreads = [spread(groups[0])]
    while len(groups) < MOST_MATRICES and max(spreads):
        spreads.pop(widest := int(np.argmax(spreads)))
        group = groups.pop(widest)
        centred = flat[group] - flat[group].mean(axis=0)
        along = centred @ centred[np.square(centred).sum(axis=1).argmax()]
        for _ in range(3):  # The power method; a rough axis will do.
            along = centred @ (along / np.abs(along).max() @ centred)
        order, sizes = np.argsort(along, kind="stable"), np.arange(1, len(group))
        halves = np.split(group[order], [1 + np.argmax(np.cumsum(along[order])[:-1] ** 2 / sizes / sizes[::-1])])
        groups += halves
        spreads += map(spread, halves)
    return np.array([matrices[group].mean(axis=0) for group in groups]), np.array([*map(len, groups)]) / len(flat)


class Trials:
    """An IGP that starts with the topology's metrics. It is tried in `outages`: none, each link, and each circuit."""

    def __init__(self, topology: Topology, training: Floats, work: float) -> None:
        self.topology = topology
        self.members, self.metrics = next_hops(topology)
        parallel = (number for numbers in topology.link_circuits if len(numbers) > 1 for number in numbers)
        links = (Outage((link,)) for link in range(len(topology.links)))
        self.outages = list(dict.fromkeys([Outage(), *links, *(topology.outage([number]) for number in parallel)]))
        matrices, self._weights = representatives(training)
        # Compiling takes longer than loading, and a search is often the first to need it: hence the eighth.
        self._flows = Flows(topology, matrices, work / CALL_WORK / 8)
        self._figures, self._calls = np.empty((4, len(topology.arcs))), 0
        self.change(dict(enumerate(self.metrics)))

    @property
    def work(self) -> float:
        """All that was computed so far, in visits to a router with one matrix."""
        return (self._flows.work + CALL_WORK * self._calls) * (1 + (len(self._weights) - 1) / 16)

    def change(self, metrics: Metrics) -> Metrics:
        """Set some metrics, and return what they were."""
        before = {arc: self.metrics[arc] for arc in metrics}
        for arc, own in metrics.items():
            self.metrics[arc] = own
            self._figures[:, arc] = adjacency(self.topology, arc, self.members[arc // 2], own, ())
        return before

    def settle(self) -> None:
        """Route by the present metrics. Until then, each evaluation pays again for the changes since the last time."""
        if not self._flows.follows(arcs := Adjacencies(*self._figures)):
            self._flows.after(arcs, CONVERGED | KEEP)
            self._calls += 1

    def utilisation(self, outage: Outage) -> Floats:
        """Shape (states, arcs, matrices), of each arc's fullest circuit. A failure has two states: ECMP and TI-LFA."""
        self._calls += 1
        if outage == Outage():
            return self._flows.after(Adjacencies(*self._figures), CONVERGED).converged[None] / self._figures[3, :, None]
        self.settle()
        figures = self._figures.copy()
        link = outage.links[0] if outage.links else self.topology.circuits[outage.circuits[0]].link
        for arc in (2 * link, 2 * link + 1):
            if outage.links:
                figures[:3, arc] = LINK_DOWN
            else:
                figures[:, arc] = adjacency(self.topology, arc, self.members[link], self.metrics[arc], outage.circuits)
        outcome = self._flows.after(Adjacencies(*figures), CONVERGED | REPAIRED)
        return np.array([outcome.converged, outcome.repaired]) / figures[3, :, None]

    def cost(self, utilisation: Floats, squarings: int | None = None) -> float:
        """The mean of MLU ** POWER over states and matrices.

        With `squarings`, the norm of order 2 ** squarings over the arcs stands for the MLU. It also falls when a change
        relieves only one of several full arcs.
        """
        if squarings is None:
            costs = utilisation.max(axis=1) ** POWER
        else:
            mlu = utilisation.max() or 1.0
            powers = utilisation / mlu  # Or they could overflow.
            for _ in range(squarings):
                powers *= powers
            costs = mlu**POWER * np.einsum("sam->sm", powers) ** (POWER / 2**squarings)
        return float(costs.dot(self._weights).sum()) / len(costs)

    def objective(self) -> float:
        """The mean `cost` of all outages."""
        return sum(self.cost(self.utilisation(outage)) for outage in self.outages) / len(self.outages)

    def tuned(self) -> Topology:
        """The topology with the present metrics on its circuits."""
        circuits = list(self.topology.circuits)
        for link, hops in enumerate(self.members):
            for numbers, along, against in zip(hops, self.metrics[2 * link], self.metrics[2 * link + 1], strict=True):
                for number in numbers:
                    circuits[number] = replace(circuits[number], metric=(float(along), float(against)))
        return self.topology.with_circuits(circuits)
