"""The moment after weaving: only the routers beside a failure have acted, and none has heard of the others' failures.

They push their midpoint bypasses and detours, so no loop is cut and no traffic is diverted. This is
`reweave.dataplane.recovery.before_splice` for all tunnels at once: that rule gives the walks across each failed arc or
turn, which are the same for every tunnel that takes it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from reweave.dataplane.recovery import Backup, Recovery, Route, Turn, before_splice
from reweave.models.recovery.failures import Gaps, find_midpoints
from reweave.models.schemes import Situation
from reweave.models.values.paths import Floats, Integers, PathSet, failed_arcs, spans
from reweave.models.values.plan import Plan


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
    repairs: dict[int, Backup]
    midpoints: Mapping[Turn, Sequence[Route]] = field(default_factory=dict)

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
        return Gaps.of(self.tunnels, self.repairs, self.midpoints)

    @cached_property
    def _crossings(self) -> _Crossings:
        topology = self.tunnels.topology
        ends = topology.arcs[list(self.repairs)].tolist()
        detours = {(tail, head): each.detours for (tail, head), each in zip(ends, self.repairs.values(), strict=True)}
        sections = [*detours, *self.midpoints]
        found = _Crossings(np.zeros((len(sections), len(topology.arcs))), np.ones(len(sections)))
        for row, section in enumerate(sections):
            for path, weight, arrives in before_splice(section, detours, self.midpoints):
                np.add.at(found.loads[row], [topology.arc_index[hop] for hop in pairwise(path)], weight)
                found.arriving[row] -= 0 if arrives else weight
        return found._replace(arriving=np.where(found.arriving < 1e-12, 0, found.arriving))


def respond(plan: Plan, situation: Situation) -> Woven:
    """Weave."""
    topology = plan.topology
    failed = [(tail, head) for tail, head in topology.arcs[failed_arcs(topology, situation.failed_links)].tolist()]
    repairs = {topology.arc_index[arc]: plan.backup(*arc, Recovery.LOCAL) for arc in failed}
    return Woven(plan.tunnels, plan.predict(situation.history), repairs, find_midpoints(plan, failed))
