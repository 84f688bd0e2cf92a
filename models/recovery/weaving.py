"""The first stage of recovery: only the routers beside a failure have acted, and none has heard of another's.

They push their midpoint bypasses and detours, so no loop is cut and no traffic is diverted. This is
`reweave.dataplane.recovery.before_splice` for all tunnels at once: that rule gives the walks across each failed arc or
turn, which are the same for every tunnel that takes it.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reweave.dataplane.recovery import Arc, Path, Recovery, Route, Turn, before_splice
from reweave.models.recovery.failures import Gaps, find_midpoints
from reweave.models.values.paths import Floats, Integers, PathSet, spans
from reweave.models.values.plan import Plan
from reweave.models.values.topology import Topology


def woven(plan: Plan, ratios: Floats, failed_links: Collection[int]) -> "Woven":
    """Where traffic goes before the splice.

    `ratios` has one share for each of the plan's tunnels, and `failed_links` are numbers of the topology's links.
    """
    failed = plan.topology.directions(failed_links)
    detours = {arc: plan.backup(*arc, Recovery.LOCAL).detours for arc in failed}
    return Woven(plan.tunnels, ratios, detours, find_midpoints(plan, failed))


def woven_loads(topology: Topology, flows: Iterable[tuple[Path, float]], before: Floats | None = None) -> Floats:
    """The loads `before`, and each flow on every arc of its path: unlike splicing, weaving cuts no loop."""
    loads = np.zeros(len(topology.arcs)) if before is None else before.copy()
    for path, flow in flows:
        for arc in topology.arcs_along(path):
            loads[arc] += flow
    return loads


class _Crossings(NamedTuple):
    """What becomes of a unit of traffic at each failed arc, and then at each bypassed turn."""

    loads: Floats
    """Shape (arcs and turns, all arcs)."""
    arriving: Floats


@dataclass(frozen=True, eq=False)
class Woven:
    """Tunnels as they were, and what the tail of each failed arc has installed: its detours, and its bypasses."""

    tunnels: PathSet
    ratios: Floats
    detours: Mapping[Arc, Sequence[Route]]
    midpoints: Mapping[Turn, Sequence[Route]]

    @cached_property
    def delivered(self) -> Floats:
        """The share of each pair's traffic that arrives."""
        tunnels, count = self.tunnels, len(self.tunnels.topology.routers)
        shares = self.ratios.copy()
        np.multiply.at(shares, self._gaps.paths, self._crossings.arriving[self._gaps.backups])
        return np.minimum(np.bincount(tunnels.group_of, shares, count * count), 1.0).reshape(count, count)

    def loads(self, demand: Floats) -> Floats:
        """The load on each arc, with the traffic that is on its way to be dropped."""
        tunnels, crossings = self.tunnels, self._crossings
        flows = self.ratios * demand.ravel()[tunnels.group_of]
        hit, starts, ends, kinds = (each[flows[self._gaps.paths] > 0] for each in self._gaps)
        loads, entering = np.zeros(len(tunnels.topology.arcs)), np.zeros(len(crossings.arriving))

        def carry(paths: Integers, stops: Integers) -> None:
            hops = stops - reached[paths]
            loads[:] += np.bincount(
                tunnels.arcs[spans(reached[paths], hops)], np.repeat(flows[paths], hops), len(loads)
            )

        reached, ranks = tunnels.starts[:-1].copy(), np.arange(len(hit)) - np.searchsorted(hit, hit)
        for rank in range(ranks.max(initial=-1) + 1):  # Each tunnel's first gap, then its second, and so on.
            paths, kind = hit[now := ranks == rank], kinds[now]
            carry(paths, starts[now])
            entering += np.bincount(kind, flows[paths], len(entering))
            flows[paths] *= crossings.arriving[kind]
            reached[paths] = ends[now]
        cut = hit[ranks == 0]
        carry(cut, tunnels.starts[cut + 1])
        flows[cut] = 0
        return np.asarray(loads + tunnels.incidence @ flows + entering @ crossings.loads)

    @cached_property
    def _gaps(self) -> Gaps:
        return Gaps.of(self.tunnels, [self.tunnels.topology.arc_index[arc] for arc in self.detours], self.midpoints)

    @cached_property
    def _crossings(self) -> _Crossings:
        topology, sections = self.tunnels.topology, [*self.detours, *self.midpoints]
        loads, arriving = np.zeros((len(sections), len(topology.arcs))), np.ones(len(sections))
        for row, section in enumerate(sections):
            walks = before_splice(section, self.detours, self.midpoints)
            loads[row] = woven_loads(topology, [(walk.path, walk.weight) for walk in walks])
            arriving[row] -= sum(walk.weight for walk in walks if not walk.arrives)
        return _Crossings(loads, np.where(arriving < 1e-12, 0, arriving))
