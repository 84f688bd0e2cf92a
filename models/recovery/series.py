"""The first two stages of recovery for a whole series of matrices, as a change to the loads of the intact network.

A failure moves only the traffic of the pairs whose tunnels cross it. Their paths are found once, since the ratios and
the demand only say how much each path carries. Arrays have a column for each matrix.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from reweave.dataplane.recovery import Recovery
from reweave.models.graph.connectivity import reachable
from reweave.models.numerics.weave import without_loops
from reweave.models.recovery import failures, weaving
from reweave.models.recovery.circuits import FlowClass, Links
from reweave.models.values.paths import Floats, Integers, PathSet, failed_arcs, offsets
from reweave.models.values.plan import Plan
from reweave.models.values.routing import Routing

_MOST_KEPT_FLOWS = 10_000_000


class State(NamedTuple):
    """What a stage of recovery makes of each matrix."""

    loads: Floats
    """Shape (matrices, arcs)."""
    delivered: NDArray[Any]
    """Shape (routers, routers), or (matrices, routers, routers) if it differs between them."""
    loads_of: Callable[[int, Floats], Floats] | None = None
    """As `Carried.loads_of`. Only a state that drops traffic has it."""


class Series:
    """A plan under `matrices`, of shape (times, routers, routers). `history(time)` gives those before one of them."""

    def __init__(self, plan: Plan, matrices: Floats, history: Callable[[int], Floats]) -> None:
        self.plan, self._matrices, tunnels = plan, matrices, plan.tunnels
        predicted = [plan.predict(history(time)) for time in range(len(matrices))] if plan.predictor else []
        self._moving = any(ratios is not plan.ratios for ratios in predicted)
        self._ratios = np.column_stack(predicted if self._moving else [plan.ratios])
        """Shape (tunnels, matrices); unless a DNN moves the ratios, one column serves all."""
        self._demand = np.ascontiguousarray(matrices.reshape(len(matrices), -1).T)
        self._used = np.asarray(self._ratios.any(axis=1))
        self._all_flows: Floats | None = None
        if len(tunnels) * len(matrices) <= _MOST_KEPT_FLOWS:
            self._all_flows = self._flows(np.arange(len(tunnels)))
        used = np.flatnonzero(self._used)
        self._intact = tunnels.take(used).incidence @ self._flows(used)
        self._served = (tunnels.sizes > 0).reshape(matrices.shape[1:])

    def spliced(self, failed_links: Links) -> State:
        """`failures.recovered`, with `Recovery.LOCAL`."""
        plan = self.plan
        repairs = failures.find_repairs(plan, failed_links, Recovery.LOCAL)
        bypasses = failures.find_bypasses(plan, repairs)
        cuts = failures.Cuts.of(plan.tunnels, repairs, bypasses)
        affected = cuts.affected(self._used)
        own, mending = failures.Cuts._make(each[affected] for each in cuts), (cuts.cut & cuts.alive)[affected]
        # Each tunnel to mend is a group of its own, so that its walks can be traced to it.
        alone = replace(plan.tunnels.take(affected[mending]), groups=offsets(mending.astype(np.int64)))
        walks = without_loops(failures.mended(Routing(alone, np.ones(len(alone))), repairs, bypasses))
        if (walks.paths.lengths > plan.goals.max_hops).any():
            return self._one_by_one(failed_links)
        before = self._flows(affected)
        own.reshare(after := before.copy())
        change = _by_group(walks) @ after
        after[own.cut] = 0
        after -= before
        change += plan.tunnels.take(affected).incidence @ after
        delivered = (np.bincount(cuts.pairs, cuts.alive, self._served.size) > 0).reshape(self._served.shape)
        if failures.needs_last_resorts(plan, repairs) and (
            found := failures.find_last_resorts(plan, failed_links, delivered)
        ):
            last_resorts = PathSet.from_paths(plan.topology, [[path for path, _ in each] for each in found.values()])
            change += last_resorts.incidence @ self._demand[list(found)]
            delivered.flat[list(found)] = True
        return State(self._loads(change, failed_links), delivered)

    def woven(self, failed_links: Links) -> State:
        """`weaving.woven`, in which a pair that is cut apart loads no link."""
        plan, joined = self.plan, reachable(self.plan.topology, failed_links)
        hit = np.flatnonzero(self._used & plan.tunnels.crossing(failed_links))
        # Those that are still sent come first.
        apart = ~joined.ravel()[plan.tunnels.group_of[hit]]
        sent, hit = hit[~apart], np.concatenate([hit[~apart], hit[apart]])
        tunnels, flows = plan.tunnels.take(sent), self._flows(hit)
        woven = replace(weaving.woven(plan, plan.ratios[sent], failed_links), tunnels=tunnels)
        change = woven.carry(flows[: len(sent)]) - plan.tunnels.take(hit).incidence @ flows
        delivered = 1.0 * (self._served & joined)
        if not (lost := 1 - woven.arriving).any():
            return State(self._loads(change, failed_links), delivered)
        missing = failures.sums(self._ratios, sent, tunnels.group_of, joined.size, lost)
        left = np.maximum(delivered.ravel() - missing.T, 0)

        def loads_of(time: int, demand: Floats) -> Floats:
            flows = self._ratios[:, time if self._moving else 0] * demand.ravel()[plan.tunnels.group_of]
            crossing, flows[hit] = woven.carry(flows[sent]), 0
            return np.asarray(crossing + plan.tunnels.incidence @ flows)

        delivered = left.reshape(-1, *joined.shape) if self._moving else left.reshape(joined.shape)
        return State(self._loads(change, failed_links), delivered, loads_of)

    def _one_by_one(self, failed_links: Links) -> State:
        """Where a spliced path passes `max_sids`, the ratios also decide which paths there are."""
        routings = [failures.recovered(self.plan, ratios, failed_links, Recovery.LOCAL) for ratios in self._ratios.T]
        if len(routings) == 1:
            return State((_by_group(routings[0]) @ self._demand).T, routings[0].delivered)
        loads = [routing.loads(matrix) for routing, matrix in zip(routings, self._matrices, strict=True)]
        return State(np.array(loads), np.array([routing.delivered for routing in routings]))

    def _flows(self, tunnels: Integers) -> Floats:
        if self._all_flows is not None:
            return self._all_flows[tunnels]
        flows: Floats = self._demand[self.plan.tunnels.group_of[tunnels]]
        flows *= self._ratios[tunnels]
        return flows

    def _loads(self, change: Floats, failed_links: Links) -> Floats:
        """Rounding must not leave a load on a failed link, or one below 0."""
        loads: Floats = np.maximum(self._intact + change, 0)
        loads[failed_arcs(self.plan.topology, failed_links)] = 0
        return loads.T


def mixed(classes: Sequence[FlowClass], state_of: Callable[[Links], State]) -> State:
    """The state in which each class of flows sees its own links fail."""
    if len(classes) == 1:
        return state_of(classes[0].failed_links)
    states = [(weight, state_of(links)) for weight, links in classes]
    loads, delivered = sum(weight * state.loads for weight, state in states), states[0][1].delivered
    # As a change to the first, so that a pair that every class delivers has exactly 1.
    more = sum(weight * (1.0 * state.delivered - delivered) for weight, state in states[1:])
    return State(np.asarray(loads), delivered + more)


def _by_group(routing: Routing) -> csc_array:
    """Shape (arcs, groups): the loads from a unit of each group's traffic."""
    paths = routing.paths
    columns = np.repeat(routing.ratios, paths.lengths), paths.arcs, paths.starts[paths.groups].astype(np.int32)
    return csc_array(columns, shape=(len(paths.topology.arcs), len(paths.sizes)))
