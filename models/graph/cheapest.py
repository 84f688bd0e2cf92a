"""Searches between two routers at any arc costs: the cheapest path, and the cheapest two that share no link."""

import heapq
import math
from itertools import pairwise

import numpy as np

from reweave.dataplane.recovery import Path, cut_loops
from reweave.models.numerics.jit import jitted
from reweave.models.values.paths import Floats, Integers, offsets
from reweave.models.values.topology import Topology


class Search:
    """A topology, laid out for many searches. A cost is not negative, and an infinite one closes its arc.

    A path passes through as few as it can of the routers that carry `no_transit`.
    """

    def __init__(self, topology: Topology, steps: float) -> None:
        """`steps` is the size of the whole job."""
        self.topology, self._steps = topology, steps
        tails, heads = topology.arcs.astype(np.int64).T
        leaving = np.lexsort((heads, tails))
        # Where each router's arcs start; those arcs; and their heads.
        self._graph = offsets(np.bincount(tails, minlength=len(topology.routers))), leaving, heads[leaving]

    def cheapest(self, costs: Floats, source: int, target: int, max_hops: float = math.inf) -> Path | None:
        """The cheapest path. If that has over `max_hops`, a cheap one that has not; None only if there is none."""
        path = self._within(self._without_transit(costs, source), source, target, max_hops)
        if path is None and self.topology.no_transit:
            return self._within(with_transit_tolls(self.topology, costs), source, target, max_hops)
        return path

    def _without_transit(self, costs: Floats, source: int) -> Floats:
        barred = [router for router in self.topology.no_transit if router != source]
        return np.where(np.isin(self.topology.arcs[:, 0], barred), np.inf, costs) if barred else costs

    def _within(self, costs: Floats, source: int, target: int, max_hops: float) -> Path | None:
        path = self._tree(costs, source, target)[0]
        if path is None or len(path) <= max_hops + 1:
            return path
        # Charge ever more for a hop, until hops are all that counts.
        for per_hop in costs[np.isfinite(costs)].sum() * np.geomspace(1 / len(costs), 2, 5):
            if (path := self._tree(costs + per_hop + 1e-300, source, target)[0]) and len(path) <= max_hops + 1:
                return path
        return None

    def disjoint_pair(self, costs: Floats, source: int, target: int) -> tuple[Path, ...]:
        """Suurballe's two paths, whose total cost is the least of any two that share no link; or none."""
        costs = self._without_transit(costs, source)
        first, spent = self._tree(costs, source, target)
        if first is None:
            return ()
        tails, heads = self.topology.arcs.T
        taken, spent = np.array(self.topology.arcs_along(first)), np.minimum(spent, spent[target])
        reduced = np.maximum(costs + spent[tails] - spent[heads], 0)
        reduced[taken], reduced[taken ^ 1] = np.inf, 0
        if (second := self._tree(reduced, source, target)[0]) is None:
            return ()
        arcs, onward = {*pairwise(first), *pairwise(second)}, dict[int, list[int]]()
        for tail, head in sorted(arcs):
            if (head, tail) not in arcs:  # Where the second runs against the first, they cancel.
                onward.setdefault(tail, []).append(head)
        walks = [source], [source]
        for walk in walks:
            while walk[-1] != target:
                walk.append(onward[walk[-1]].pop())
        return tuple(cut_loops(tuple(walk)) for walk in walks)

    def _tree(self, costs: Floats, source: int, target: int) -> tuple[Path | None, Floats]:
        backwards, spent = _dijkstra.sized(self._steps)(*self._graph, costs, source, target)
        return tuple(backwards[::-1].tolist()) or None, spent


def with_transit_tolls(topology: Topology, costs: Floats) -> Floats:
    """Arc costs at which leaving a router that carries `no_transit` costs more than any path without one."""
    return costs + np.isin(topology.arcs[:, 0], topology.no_transit) * (2 * costs[np.isfinite(costs)].sum() or 1)


@jitted
def _dijkstra(
    first: Integers, leaving: Integers, heads: Integers, costs: Floats, source: int, target: int
) -> tuple[Integers, Floats]:
    """The routers from the target back to the source, if it is reached; and the cost to each router that is nearer."""
    spent, before = np.full(len(first) - 1, math.inf), np.full(len(first) - 1, -1)
    spent[source] = 0.0
    reached = [(0.0, source)]
    while reached:
        cost, router = heapq.heappop(reached)
        if router == target:
            break
        if cost <= spent[router]:
            for place in range(first[router], first[router + 1]):
                head, further = heads[place], cost + costs[leaving[place]]
                if further < spent[head]:
                    spent[head], before[head] = further, router
                    heapq.heappush(reached, (further, head))
    backwards, count, router = before.copy(), 0, target if spent[target] < math.inf else -1
    while router >= 0:
        backwards[count], count, router = router, count + 1, before[router]
    return backwards[:count], spent
