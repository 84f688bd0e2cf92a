"""An IGP's loads after a few arcs have changed, at a cost that follows what changes rather than the network's size.

For each target, shortest paths are found again only for the routers that the change reaches (incremental SPF). With
`held` the traffic that a router has for the target, and `share` the part of it that an arc takes, the arc's load
changes by `held * (new share - old share) + extra * new share`, where `extra` is the sum of the changes on the arcs
into the router. Every such figure is a vector over the matrices, so that a series costs little more than one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reweave.models.numerics.jit import helper, jitted
from reweave.models.schemes._adjacencies import Adjacencies, adjacencies, transit
from reweave.models.values.paths import Floats, offsets
from reweave.models.values.topology import Outage, Topology

TIE = 1e-12
"""Sums of metrics that differ by less than this share are equal: 0.1 + 0.2 ties with 0.3."""
CONVERGED, REPAIRED, KEEP = 1, 2, 4
"""What `Flows.after` is to do: find the loads of ECMP; those of TI-LFA; make the change lasting."""

_ROUNDING = 1e-11
_Numbers = NDArray[np.int64]


class Outcome(NamedTuple):
    """Loads have the shape (arcs, matrices), and are the present ones unless they were asked for."""

    converged: Floats
    repaired: Floats
    connected: NDArray[np.bool_]
    """Shape (routers, routers)."""


class Flows:
    """How an IGP carries a series of matrices. `changes` is a guess at how often `after` will be called."""

    def __init__(self, topology: Topology, matrices: Floats, changes: float | None = None) -> None:
        routers, arcs = len(topology.routers), len(topology.arcs)
        tails, heads = np.ascontiguousarray(topology.arcs.T, np.int64)
        first = offsets(np.bincount(tails, minlength=routers)).astype(np.int64)
        self._graph = first, np.argsort(tails, kind="stable"), heads, transit(topology)
        self._reroute = _reroute.sized((changes or 2 * arcs) * routers * (routers + arcs) * (4 + len(matrices)))
        # At first no arc works, and each router holds only its own demand. The target comes first in each shape.
        self._distances = np.where(np.eye(routers, dtype=np.bool_), 0, np.inf)
        self._shares, self._held = np.zeros((routers, arcs)), np.array(matrices.T, np.float64, order="C")
        self._metrics, self._counts = np.full(arcs, np.inf), np.zeros(arcs)
        self.loads = np.zeros((arcs, len(matrices)))
        self.work = 0
        """How often a router has been visited: a measure of time that is the same on every machine."""
        self.after(adjacencies(topology, Outage()), CONVERGED | KEEP)

    def follows(self, arcs: Adjacencies) -> bool:
        """Whether these are the adjacencies that were last kept."""
        return arcs.metrics.tobytes() == self._metrics.tobytes() and arcs.counts.tobytes() == self._counts.tobytes()

    def after(self, arcs: Adjacencies, wanted: int) -> Outcome:
        """The loads with these adjacencies. `REPAIRED` is for failures only, and `KEEP` needs `CONVERGED`."""
        converged, repaired = (self.loads.copy() if wanted & each else self.loads for each in (CONVERGED, REPAIRED))
        outcome = Outcome(converged, repaired, np.empty(self._distances.shape, np.bool_))
        state = self._distances, self._shares, self._held, self._metrics, self._counts, self.loads
        self.work += self._reroute(*self._graph, *state, arcs.metrics, arcs.counts, arcs.kept, wanted, *outcome)
        if wanted & KEEP:
            self._metrics, self._counts, self.loads = arcs.metrics.copy(), arcs.counts.copy(), converged
        return outcome


@jitted
def _reroute(
    first: _Numbers,
    leaving: _Numbers,
    heads: _Numbers,
    forwards: Floats,
    distances: Floats,
    shares: Floats,
    held: Floats,
    old_metrics: Floats,
    old_counts: Floats,
    loads: Floats,
    metrics: Floats,
    counts: Floats,
    kept: Floats,
    wanted: int,
    converged: Floats,
    repaired: Floats,
    connected: NDArray[np.bool_],
) -> int:
    """The arcs out of router r are `leaving[first[r]:first[r + 1]]`. Returns the number of visits to routers."""
    routers, arcs, times = len(distances), len(heads), loads.shape[1]
    changed = [arc for arc in range(arcs) if metrics[arc] != old_metrics[arc] or counts[arc] != old_counts[arc]]
    distance, share, working = np.empty(routers), np.empty(arcs), np.empty(arcs)
    extra, arrived, nowhere = np.zeros((routers, times)), np.zeros((routers, times)), np.zeros((0, times))
    # A list of routers has its length in the last place, and a flag for each router that says whether it is listed.
    moved, is_moved = np.zeros(routers + 1, np.int64), np.zeros(routers, np.bool_)
    queue, is_queued = np.zeros(routers + 1, np.int64), np.zeros(routers, np.bool_)
    work = 0
    for target in range(routers):
        old_distance, old_share, holds = distances[target], shares[target], held[target]
        for router in range(routers):
            distance[router] = old_distance[router]
        # The routers that used a changed arc, and all behind them, start afresh.
        for arc in changed:
            if old_share[arc]:
                _add(moved, is_moved, heads[arc ^ 1])
        place = 0
        while place < moved[routers]:
            router = moved[place]
            distance[router], place = np.inf, place + 1
            for index in range(first[router], first[router + 1]):
                if old_share[leaving[index] ^ 1]:
                    _add(moved, is_moved, heads[leaving[index]])
        for place in range(moved[routers]):
            router = moved[place]
            for index in range(first[router], first[router + 1]):
                head = heads[leaving[index]]
                if (forwards[head] or head == target) and not is_moved[head]:
                    distance[router] = min(distance[router], distance[head] + metrics[leaving[index]])
            if distance[router] < np.inf:
                _add(queue, is_queued, router)
        for arc in changed:
            if metrics[arc] < old_metrics[arc] or counts[arc] > old_counts[arc]:
                _add(queue, is_queued, heads[arc])
        # Dijkstra's algorithm. A tie moves a router too, since it gains a next hop.
        while queue[routers]:
            router = _take(queue, is_queued, distance, 1.0)
            if (forwards[router] or router == target) and distance[router] < np.inf:
                for index in range(first[router], first[router + 1]):
                    tail, through = heads[leaving[index]], distance[router] + metrics[leaving[index] ^ 1]
                    if through < np.inf and through <= distance[tail] * (1 + TIE):
                        _add(moved, is_moved, tail)
                        if through < distance[tail]:
                            distance[tail] = through
                            _add(queue, is_queued, tail)
        for router in range(routers):
            connected[router, target] = distance[router] < np.inf
        work += 1 + moved[routers]
        if not moved[routers]:
            continue

        for arc in range(arcs):
            share[arc] = working[arc] = old_share[arc]
        for place in range(moved[routers]):
            router, total = moved[place], 0.0
            for index in range(first[router], first[router + 1]):
                arc = leaving[index]
                head = heads[arc]
                nearer = (forwards[head] or head == target) and distance[head] < distance[router] < np.inf
                share[arc] = counts[arc] * (nearer and distance[head] + metrics[arc] <= distance[router] * (1 + TIE))
                working[arc] *= kept[arc] * (distance[router] < np.inf)
                total += share[arc]
            for index in range(first[router], first[router + 1]):
                share[leaving[index]] /= max(total, 1.0)

        if wanted & REPAIRED:
            # The old tables as far as they work; then the new ones, for what has stopped.
            for place in range(moved[routers]):
                for time in range(times):
                    arrived[moved[place], time] = 0
            _shift(first, leaving, heads, moved, holds, old_share, working, extra, repaired, queue, is_queued)
            work += _pass_on(first, leaving, heads, old_distance, working, extra, arrived, repaired, queue, is_queued)
            for place in range(moved[routers]):
                router, lost = moved[place], 0.0
                for index in range(first[router], first[router + 1]):
                    lost += old_share[leaving[index]] - working[leaving[index]]
                if lost and distance[router] < np.inf:
                    for time in range(times):
                        extra[router, time] = lost * (holds[router, time] + arrived[router, time])
                    _add(queue, is_queued, router)
            work += _pass_on(first, leaving, heads, distance, share, extra, nowhere, repaired, queue, is_queued)
        if wanted & CONVERGED:
            _shift(first, leaving, heads, moved, holds, old_share, share, extra, converged, queue, is_queued)
            sums = holds if wanted & KEEP else nowhere
            work += _pass_on(first, leaving, heads, distance, share, extra, sums, converged, queue, is_queued)
        if wanted & KEEP:
            for router in range(routers):
                old_distance[router] = distance[router]
            for arc in range(arcs):
                old_share[arc] = share[arc]
        for place in range(moved[routers]):
            is_moved[moved[place]] = False
        moved[routers] = 0
    # Taking a load off leaves a rounding error, which must not pass for traffic on a failed or idle arc.
    for arc in range(arcs):
        for time in range(times):
            noise = _ROUNDING * loads[arc, time]
            converged[arc, time] *= converged[arc, time] > noise
            repaired[arc, time] *= repaired[arc, time] > noise
    return work


@helper
def _add(listed: _Numbers, is_listed: NDArray[np.bool_], router: int) -> None:
    if not is_listed[router]:
        is_listed[router], listed[listed[-1]] = True, router
        listed[-1] += 1


@helper
def _take(queue: _Numbers, is_queued: NDArray[np.bool_], distance: Floats, sign: float) -> int:
    """Remove the nearest router, or with a negative `sign` the farthest. The queue is too short for a heap to pay."""
    best = 0
    for place in range(1, queue[-1]):
        if sign * distance[queue[place]] < sign * distance[queue[best]]:
            best = place
    router: int = queue[best]
    queue[-1] -= 1
    queue[best], is_queued[router] = queue[queue[-1]], False
    return router


@helper
def _shift(
    first: _Numbers,
    leaving: _Numbers,
    heads: _Numbers,
    moved: _Numbers,
    held: Floats,
    old_share: Floats,
    share: Floats,
    extra: Floats,
    loads: Floats,
    queue: _Numbers,
    is_queued: NDArray[np.bool_],
) -> None:
    """Add `held * (share - old_share)` to each arc out of the `moved` routers, and to the `extra` of its head."""
    for place in range(moved[-1]):
        router = moved[place]
        for index in range(first[router], first[router + 1]):
            arc = leaving[index]
            head, change = heads[arc], share[arc] - old_share[arc]
            if change:
                for time in range(loads.shape[1]):
                    amount = held[router, time] * change
                    loads[arc, time] += amount
                    extra[head, time] += amount
                _add(queue, is_queued, head)


@helper
def _pass_on(
    first: _Numbers,
    leaving: _Numbers,
    heads: _Numbers,
    distance: Floats,
    share: Floats,
    extra: Floats,
    sums: Floats,
    loads: Floats,
    queue: _Numbers,
    is_queued: NDArray[np.bool_],
) -> int:
    """Forward the queued routers' `extra`, the farthest first, and move it to their `sums` unless that is empty."""
    visits = 0
    while queue[-1]:
        router = _take(queue, is_queued, distance, -1.0)
        visits += 1
        for index in range(first[router], first[router + 1]):
            arc = leaving[index]
            head, part = heads[arc], share[arc]
            if part:
                for time in range(loads.shape[1]):
                    amount = extra[router, time] * part
                    loads[arc, time] += amount
                    extra[head, time] += amount
                _add(queue, is_queued, head)
        for time in range(sums.shape[1] if len(sums) else 0):
            sums[router, time] += extra[router, time]
        for time in range(loads.shape[1]):
            extra[router, time] = 0
    return visits
