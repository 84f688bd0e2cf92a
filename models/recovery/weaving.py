"""The first stage of recovery: only the routers beside a failure have acted, and none has heard of another's.

They push their midpoint bypasses and detours, so no loop is cut and no traffic is diverted. This is
`reweave.dataplane.recovery.before_splice` for all tunnels at once: that rule gives the walks across each failed arc or
turn, which are the same for every tunnel that takes it.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from reweave.dataplane.recovery import Arc, Path, Recovery, Route, Turn, Walk, before_splice
from reweave.models.graph.connectivity import reachable
from reweave.models.recovery.circuits import Links
from reweave.models.recovery.failures import Gaps, find_midpoints
from reweave.models.values.paths import Floats, PathSet, spans
from reweave.models.values.plan import Plan
from reweave.models.values.topology import FailedLinks, Topology


def woven(plan: Plan, ratios: Floats, failed_links: FailedLinks) -> "Woven":
    """Where traffic goes before the splice.

    `ratios` has one share for each of the plan's tunnels, and `failed_links` are as `Topology.link_numbers` takes them.
    """
    failed = plan.topology.directions(failed_links)
    detours = {arc: plan.backup(*arc, Recovery.LOCAL).detours for arc in failed}
    return Woven(plan.tunnels, ratios, detours, find_midpoints(plan, failed))


def weaving_loses(plan: Plan, down: Links, more: Links) -> bool:
    """`circuits.Loses`: whether less arrives of any tunnel between routers that are still connected."""
    joined = reachable(plan.topology, more).ravel()[plan.tunnels.group_of]
    after = woven(plan, plan.ratios, more).arriving[joined]
    return bool((after < 1).any() and (after < woven(plan, plan.ratios, down).arriving[joined] - 1e-9).any())


def woven_loads(topology: Topology, flows: Iterable[tuple[Path, float]], before: Floats | None = None) -> Floats:
    """The loads `before`, and each flow on every arc of its path: unlike splicing, weaving cuts no loop."""
    loads = np.zeros(len(topology.arcs)) if before is None else before.copy()
    for path, flow in flows:
        for arc in topology.arcs_along(path):
            loads[arc] += flow
    return loads


@dataclass(frozen=True, eq=False)
class Woven:
    """Tunnels as they were, and what the tail of each failed arc has installed: its detours, and its bypasses."""

    tunnels: PathSet
    ratios: Floats
    detours: Mapping[Arc, Sequence[Route]]
    midpoints: Mapping[Turn, Sequence[Route]]

    @cached_property
    def arriving(self) -> Floats:
        """The share of each tunnel's traffic that arrives."""
        shares = np.ones(len(self.tunnels))
        np.multiply.at(shares, self._gaps.paths, self._arriving_at_gaps)
        return shares

    @cached_property
    def delivered(self) -> Floats:
        """The share of each pair's traffic that arrives."""
        count = len(self.tunnels.topology.routers)
        shares = np.bincount(self.tunnels.group_of, self.ratios * self.arriving, count * count)
        return np.minimum(shares, 1.0).reshape(count, count)

    def loads(self, demand: Floats) -> Floats:
        """The load on each arc, with the traffic that is on its way to be dropped."""
        return self.carry(self.ratios * demand.ravel()[self.tunnels.group_of])

    def carry(self, flows: Floats) -> Floats:
        """The load on each arc from a flow into each tunnel, or from columns of them."""
        count, entering = len(self.tunnels.topology.arcs), self._hops @ flows
        return np.asarray(entering[:count] + self._crossing_loads.T @ entering[count:])

    def longest(self, lengths: Floats) -> Floats:
        """Shape (routers, routers): the greatest sum of the arcs' `lengths` on a walk that arrives; 0 if none does."""
        along = self.tunnels.topology.arcs_along
        across = [
            max((lengths[along(walk.path)].sum() for walk in walks if walk.arrives), default=0) for walks in self._walks
        ]
        sums = self._hops.astype(np.bool_).T @ np.append(lengths, across)
        return self.tunnels.greatest_by_pair(sums * (self.ratios * self.arriving > 0))

    @cached_property
    def _gaps(self) -> Gaps:
        return Gaps.of(self.tunnels, [self.tunnels.topology.arc_index[arc] for arc in self.detours], self.midpoints)

    @cached_property
    def _walks(self) -> list[list[Walk]]:
        """Across each *crossing*: the failed arcs, and then the bypassed turns. Empty if no tunnel takes it."""
        taken, crossings = set(self._gaps.backups.tolist()), enumerate([*self.detours, *self.midpoints])
        return [before_splice(path, self.detours, self.midpoints) if n in taken else [] for n, path in crossings]

    @cached_property
    def _crossing_loads(self) -> Floats:
        """Shape (crossings, arcs): the loads from a unit of traffic."""
        topology = self.tunnels.topology
        loads = np.zeros((len(self._walks), len(topology.arcs)))
        for row, walks in enumerate(self._walks):
            if walks:
                loads[row] = woven_loads(topology, [(walk.path, walk.weight) for walk in walks])
        return loads

    @cached_property
    def _arriving_at_gaps(self) -> Floats:
        shares = np.array([1.0 - sum(walk.weight for walk in walks if not walk.arrives) for walks in self._walks])
        return np.where(shares < 1e-12, 0, shares)[self._gaps.backups]

    @cached_property
    def _hops(self) -> csc_array:
        """Shape (arcs + crossings, tunnels): the share of a tunnel's traffic that enters each."""
        tunnels, count, (hit, starts, ends, crossings) = self.tunnels, len(self.tunnels.topology.arcs), self._gaps
        rows, shares = tunnels.arcs.copy(), np.ones(len(tunnels.arcs))
        rows[starts] = count + crossings
        shares[ends - 1] = ends - starts == 1  # A turn's crossing stands for its second arc too.
        lossy = self._arriving_at_gaps < 1
        beyond = tunnels.starts[hit[lossy] + 1] - ends[lossy]
        np.multiply.at(shares, spans(ends[lossy], beyond), np.repeat(self._arriving_at_gaps[lossy], beyond))
        shape = count + len(self._walks), len(tunnels)
        return csc_array((shares, rows, tunnels.starts.astype(np.int32)), shape=shape)


class PartlyWoven(NamedTuple):
    """Classes of flows, each with its weight, for which different links are down."""

    classes: Sequence[tuple[float, Woven]]

    @property
    def delivered(self) -> Floats:
        """The share of each pair's traffic that arrives."""
        return np.asarray(sum(weight * each.delivered for weight, each in self.classes))

    def loads(self, demand: Floats) -> Floats:
        """The load on each arc."""
        return np.asarray(sum(weight * each.loads(demand) for weight, each in self.classes))

    def longest(self, lengths: Floats) -> Floats:
        """`Woven.longest`, in any class."""
        return np.asarray(np.max([each.longest(lengths) for _, each in self.classes], axis=0))
