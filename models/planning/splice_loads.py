"""How the loads change when one arc fails and its tunnels are spliced, as a linear function of what they carry.

Each *hit* tunnel t crosses the failed arc with a flow f[t]. Let a(t) be 1 on its arcs and 0 on the others, and a(t, j)
the same once detour j is spliced in and loops are cut out. The tunnel is *free* if its pair has intact tunnels to which
it may divert; b(t) is the mean of their a, weighted by their ratios. With D detours, the *effects* are a matrix of
shape (2 D + 1, arcs):

    row j      = sum over the free t of   f[t] * (a(t, j) - a(t))
    row D + j  = sum over the other t of  f[t] * (a(t, j) - a(t))
    row 2 D    = sum over the free t of   f[t] * (b(t) - a(t))

Weights w and a diverted share d then change the loads by [(1 - d) w, w, d] @ effects.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from reweave.models.numerics.jit import jitted
from reweave.models.values.paths import Floats, Integers, PathSet, spans

Marks = NDArray[np.bool_]
_Paths = tuple[Integers, Integers]
"""The `arcs` and `starts` of a set of paths."""


@dataclass(frozen=True, eq=False)
class Splices:
    """Tunnels through one arc or turn, and where each meets each of its detours once loops are cut out."""

    tunnels: PathSet
    arc: int
    detours: PathSet
    """Of this arc alone."""
    hit: Integers
    cuts: NDArray[np.int16]
    """Shape (hit, detours, 4): the first and the end of the hops left out of the tunnel, and used of the detour."""
    others: Integers
    """The intact tunnels of the pairs of the hit ones, end to end."""
    other_of: Integers
    """For each of `others`, the place in `hit` of the tunnel that may divert to it."""
    scale: Floats | float = 1.0
    """If `hit` is a sample, how many times its own flow each tunnel stands for."""

    @classmethod
    def of(cls, tunnels: PathSet, detours: PathSet, arc: int, hit: Integers, cut: Marks) -> "Splices":
        """Meet the `hit` tunnels through an arc with its `detours`. Those marked `cut` can take no diverted traffic."""
        hit = hit.astype(np.int64)  # One type, or each is compiled for.
        pairs = tunnels.group_of[hit]
        others = spans(tunnels.groups[pairs], tunnels.sizes[pairs])
        other_of, intact = np.repeat(np.arange(len(hit)), tunnels.sizes[pairs]), ~cut[others]
        return cls(tunnels, arc, detours, hit, _meet(tunnels, detours, hit), others[intact], other_of[intact])

    def by(self, detours: PathSet) -> "Splices":
        """The same tunnels with other detours."""
        return replace(self, detours=detours, cuts=_meet(self.tunnels, detours, self.hit))

    @cached_property
    def free(self) -> NDArray[np.bool_]:
        """For each hit tunnel, whether its pair has an intact one."""
        return np.bincount(self.other_of, minlength=len(self.hit)) > 0

    def flows(self, ratios: Floats, demand: Floats) -> Floats:
        """What each hit tunnel carries, or stands for."""
        return ratios[self.hit] * demand[self.hit] * self.scale

    def effects(self, ratios: Floats, demand: Floats, *, diverting: bool = True) -> Floats:
        """The matrix of effects; its last row is left 0 unless `diverting`. `demand` is that of each tunnel's pair."""
        flows, free = self.flows(ratios, demand), self.free
        effects = np.zeros((2 * len(self.detours) + 1, len(self.tunnels.topology.arcs)))
        paths = _arrays(self.tunnels)
        _add_splices.sized(job_size(self.tunnels))(
            paths, _arrays(self.detours), self.hit, self.cuts, flows, free, effects
        )
        if diverting:
            effects[-1] = loads_of(self.tunnels, self.others, flows[self.other_of] * self._shares(ratios))
            effects[-1] -= loads_of(self.tunnels, self.hit, flows * free)
        return effects

    def extra_costs(self, ratios: Floats, weights: Floats, divert: float, prices: Floats) -> Floats:
        """For each hit tunnel, how much more a unit of its flow costs at these arc prices than if the arc worked.

        That is prices @ ((1 - d) * sum over j of w[j] * a(t, j) + d * b(t) - a(t)), with d = 0 unless t is free.
        """
        paths, costs = _arrays(self.tunnels), _costs.sized(job_size(self.tunnels))
        spliced = _splice_costs.sized(job_size(self.tunnels))(
            paths, _arrays(self.detours), self.hit, self.cuts, weights, prices
        )
        elsewhere = np.bincount(self.other_of, self._shares(ratios) * costs(paths, self.others, prices), len(self.hit))
        extra: Floats = spliced + divert * self.free * (elsewhere - costs(paths, self.hit, prices) - spliced)
        return extra

    def along(self, ratios: Floats, demand: Floats) -> Floats:
        """For each arc, the share of the failed arc's traffic that also crosses it."""
        flows = self.flows(ratios, demand)
        return loads_of(self.tunnels, self.hit, flows / (flows.sum() or 1))

    def _shares(self, ratios: Floats) -> Floats:
        weights = ratios[self.others] + 1e-300
        shares: Floats = weights / np.bincount(self.other_of, weights, len(self.hit))[self.other_of]
        return shares


def cut_by(tunnels: PathSet, links: Iterable[int]) -> Marks:
    """`PathSet.crossing`, from the index that pays off over many failures."""
    cut = np.zeros(len(tunnels), dtype=np.bool_)
    for link in links:
        cut[tunnels.through(2 * link)] = cut[tunnels.through(2 * link + 1)] = True
    return cut


def taking(tunnels: PathSet, arc: int, onward: int | None = None) -> Integers:
    """The tunnels through an arc, or through a turn."""
    hit = tunnels.through(arc)
    if onward is None:
        return hit
    marks = np.zeros(len(tunnels), dtype=np.bool_)
    marks[tunnels.through(onward)] = True
    return hit[marks[hit]]


def sampled(flows: Floats, count: int) -> tuple[Integers, Floats]:
    """The places of at most `count` flows that stand for all, and for how many times itself each stands.

    Large flows stand for themselves. The others are drawn at even steps through their running total.
    """
    if np.count_nonzero(flows) <= count:
        return np.flatnonzero(flows), np.ones(np.count_nonzero(flows))
    step = flows.sum() / count
    places = np.flatnonzero(np.diff(np.floor(np.cumsum(np.minimum(flows / step, 1)) + 0.5), prepend=0))
    drawn = np.maximum(flows[places], step)
    return places, drawn / flows[places] * (flows.sum() / drawn.sum())


def loads_of(tunnels: PathSet, chosen: Integers, flows: Floats) -> Floats:
    """The load on each arc from some tunnels."""
    loads = np.zeros(len(tunnels.topology.arcs))
    _add_flows.sized(job_size(tunnels))(_arrays(tunnels), chosen, flows, loads)
    return loads


def _meet(tunnels: PathSet, detours: PathSet, hit: Integers) -> NDArray[np.int16]:
    ends, routers = tunnels.topology.arcs, len(tunnels.topology.routers)
    return _cuts.sized(job_size(tunnels))(_arrays(tunnels), _arrays(detours), hit, ends, routers)


def job_size(tunnels: PathSet) -> int:
    """About the elementary steps that it takes to protect every link."""
    return 50 * len(tunnels.arcs)


def _arrays(paths: PathSet) -> _Paths:
    """Unsigned, since Numba tests every signed index for counting from the end."""
    return paths.arcs.view(np.uint32), paths.starts


@jitted
def _cuts(tunnels: _Paths, detours: _Paths, hit: Integers, ends: Integers, routers: int) -> NDArray[np.int16]:
    """A loop-free walk joins the detour at its router that is earliest on the tunnel, and leaves it at the first one
    after that which lies beyond the failed arc."""
    (arcs, starts), (around, around_starts) = tunnels, detours
    cuts = np.empty((len(hit), len(around_starts) - 1, 4), dtype=np.int16)
    place = np.full(routers, -1)
    for row in range(len(hit)):
        tunnel = arcs[starts[hit[row]] : starts[hit[row] + 1]]
        place[ends[tunnel[0], 0]] = 0
        for hop in range(len(tunnel)):
            place[ends[tunnel[hop], 1]] = hop + 1
        for detour in range(len(around_starts) - 1):
            first = around_starts[detour]
            failed = place[ends[around[first], 0]]
            leaves, joins, returns, ends_at = failed, 0, -1, 0
            for hop in range(around_starts[detour + 1] - first):
                met = place[ends[around[first + hop], 1]]
                if 0 <= met < leaves:
                    leaves, joins, returns = met, hop + 1, -1
                elif met > failed and returns < 0:
                    returns, ends_at = met, hop + 1
            cuts[row, detour, 0], cuts[row, detour, 1] = leaves, returns
            cuts[row, detour, 2], cuts[row, detour, 3] = joins, ends_at
        place[ends[tunnel[0], 0]] = -1
        for arc in tunnel:
            place[ends[arc, 1]] = -1
    return cuts


@jitted
def _add_splices(
    tunnels: _Paths,
    detours: _Paths,
    hit: Integers,
    cuts: NDArray[np.int16],
    flows: Floats,
    free: NDArray[np.bool_],
    effects: Floats,
) -> None:
    (arcs, starts), (around, around_starts) = tunnels, detours
    count = len(around_starts) - 1
    changes = np.zeros((2, len(around) + count))
    for row in range(len(hit)):
        kind, first, flow = 0 if free[row] else 1, starts[hit[row]], flows[row]
        if flow == 0:
            continue
        for detour in range(count):
            effect = effects[kind * count + detour]
            for hop in range(cuts[row, detour, 0], cuts[row, detour, 1]):
                effect[arcs[first + hop]] -= flow
            changes[kind, around_starts[detour] + detour + cuts[row, detour, 2]] += flow
            changes[kind, around_starts[detour] + detour + cuts[row, detour, 3]] -= flow
    for kind in range(2):
        for detour in range(count):
            carried = 0.0
            for place in range(around_starts[detour], around_starts[detour + 1]):
                carried += changes[kind, place + detour]
                effects[kind * count + detour, around[place]] += carried


@jitted
def _splice_costs(
    tunnels: _Paths, detours: _Paths, hit: Integers, cuts: NDArray[np.int16], weights: Floats, prices: Floats
) -> Floats:
    (arcs, starts), (around, around_starts) = tunnels, detours
    along = np.zeros(len(around) + 1)
    for place in range(len(around)):  # Numba takes seconds to compile the same as an assignment of arrays.
        along[place + 1] = along[place] + prices[around[place]]
    costs = np.zeros(len(hit))
    for row in range(len(hit)):
        for detour in range(len(weights)):
            if weights[detour] > 0:
                first = around_starts[detour]
                cost = along[first + cuts[row, detour, 3]] - along[first + cuts[row, detour, 2]]
                for hop in range(cuts[row, detour, 0], cuts[row, detour, 1]):
                    cost -= prices[arcs[starts[hit[row]] + hop]]
                costs[row] += weights[detour] * cost
    return costs


@jitted
def _add_flows(paths: _Paths, chosen: Integers, flows: Floats, loads: Floats) -> None:
    arcs, starts = paths
    for row in range(len(chosen)):
        flow = flows[row]
        if flow != 0:
            for arc in arcs[starts[chosen[row]] : starts[chosen[row] + 1]]:
                loads[arc] += flow


@jitted
def _costs(paths: _Paths, chosen: Integers, prices: Floats) -> Floats:
    arcs, starts = paths
    costs = np.empty(len(chosen))
    for row in range(len(chosen)):
        cost = 0.0
        for arc in arcs[starts[chosen[row]] : starts[chosen[row] + 1]]:
            cost += prices[arc]
        costs[row] = cost
    return costs
