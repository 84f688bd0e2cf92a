"""The repair of one link or router: detours, weights and diverted shares, for the least congestion once spliced.

A *side* is a direction of the link, or a turn through the router. With D detours, its choice is D weights w, which add
up to 1, and a diverted share d; and its effects E, of shape (2 D + 1, arcs), are those of `splice_loads` over the
capacities. The utilisation once the repair is spliced in is

    u = u before + sum over the sides of [(1 - d) w, w, d] @ E

`solved` alternates two steps (column generation). It minimises `congestion` of u over all sides' choices, and then
gives each side the detour that is cheapest at the gradient of that congestion for each arc's load.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from reweave.dataplane.recovery import Path
from reweave.models.graph.cheapest import Search
from reweave.models.planning.congestion import Load, best_choices, change, tidy
from reweave.models.planning.splice_loads import Splices, cut_by, job_size, loads_of, sampled, taking
from reweave.models.values.paths import Floats, Integers, PathSet, failed_arcs

ROUNDS = 5
"""Of search for better detours, at most."""

_WORTHWHILE = 0.002
_TRIED_SHARE = 0.3
_SAMPLED, _SAMPLED_FOR_TURN = 800, 200


@dataclass(frozen=True, eq=False)
class Repair:
    """The repair of a link or a router. `detours`, `choices`, `turns` and `reserves` have an entry for each side."""

    link: int
    """-1 for a router."""
    detours: tuple[tuple[Path, ...], ...]
    choices: tuple[Floats, ...]
    """The detours' weights, then the diverted share."""
    congestion: float = np.inf
    prices: Floats | None = None
    """The gradient of `congestion` for each arc's load."""
    paid: float = np.inf
    """What all traffic costs at those prices."""
    turns: tuple[tuple[int, int], ...] = ()
    """An arc into the router, and one out of it."""
    avoided: tuple[int, ...] = ()
    """The links that no detour takes, besides `link`: those that share a risk with it, or all of the router's."""
    room: int = 4
    """The most detours that a side keeps."""
    reserves: Sequence[Sequence[Path]] = ()
    """Detours to fill the room with, in this order, at weight 0."""

    @property
    def sides(self) -> list[tuple[tuple[Path, ...], Floats]]:
        """Each side's detours and choice."""
        return list(zip(self.detours, self.choices, strict=True))

    @property
    def failed(self) -> tuple[int, ...]:
        """The links that are down."""
        return self.avoided if self.turns else (self.link,)

    def splices(self, tunnels: PathSet, flows: Floats | None = None, also: Collection[int] = ()) -> list[Splices]:
        """Where the tunnels meet the detours; given their `flows`, a sample. The links in `also` are down as well."""
        cut, found = cut_by(tunnels, {*self.failed, *also}), []
        for (arc, *onward), detours in zip(self._sections, self.detours, strict=True):
            hit, around = taking(tunnels, arc, *onward), PathSet.from_paths(tunnels.topology, [detours])
            if flows is None:
                found.append(Splices.of(tunnels, around, arc, hit, cut))
            else:
                places, scale = sampled(flows[hit], _SAMPLED_FOR_TURN if onward else _SAMPLED)
                found.append(replace(Splices.of(tunnels, around, arc, hit[places], cut), scale=scale))
        return found

    def change(self, load: Load, also: Collection[int]) -> Floats:
        """What a link's repair does to the utilisation, while other links are down as well."""
        return change([load.effects(side) for side in self.splices(load.tunnels, load.flows, also)], self.choices)

    def trimmed(self) -> "Repair":
        """The heaviest detours that each side has room for; of equals, the first."""
        return self._only([np.sort(np.argsort(-choice[:-1], kind="stable")[: self.room]) for choice in self.choices])

    def weighted(self) -> "Repair":
        """Without the detours of weight 0."""
        return self._only([np.flatnonzero(choice[:-1]) for choice in self.choices])

    def adding(self, found: Sequence[Sequence[Path]]) -> "Repair":
        """With more detours on each side, at weight 0."""
        detours = tuple(tuple(dict.fromkeys([*old, *new])) for old, new in zip(self.detours, found, strict=True))
        choices = tuple(
            np.concatenate([choice[:-1], np.zeros(len(paths) + 1 - len(choice)), choice[-1:]])
            for choice, paths in zip(self.choices, detours, strict=True)
        )
        return replace(self, detours=detours, choices=choices)

    def _only(self, kept: Sequence[Integers]) -> "Repair":
        detours = tuple(tuple(paths[i] for i in chosen) for paths, chosen in zip(self.detours, kept, strict=True))
        choices = tuple(tidy(choice[[*chosen, -1]]) for choice, chosen in zip(self.choices, kept, strict=True))
        return replace(self, detours=detours, choices=choices)

    @property
    def _sections(self) -> Sequence[tuple[int, ...]]:
        return self.turns or [(2 * self.link,), (2 * self.link + 1,)]


def solved(
    repair: Repair,
    load: Load,
    longest: int,
    groups: Sequence[tuple[Collection[int], Floats]] = (),
    rounds: int = ROUNDS,
) -> Repair:
    """The best choices for this load, with any better detours that so many `rounds` find, of up to `longest` hops.

    The choices also serve each of `groups`: links that fail with this one, and the utilisation once those are repaired.
    """
    tunnels = load.tunnels
    search = Search(tunnels.topology, job_size(tunnels))
    splices = [repair.splices(tunnels, load.flows, also) for also in [(), *(links for links, _ in groups)]]
    before = np.concatenate([_without_lost(repair, load), *(utilisation for _, utilisation in groups)])
    closed = np.where(failed_arcs(tunnels.topology, {*repair.failed, *repair.avoided}), np.inf, 0)
    sides = [_Side(load, each) for each in zip(*splices, strict=True)]
    to_beat = np.inf
    for remaining in reversed(range(rounds + 1)):
        choices, value, prices = best_choices(load, before, [side.effects for side in sides], repair.choices)
        costs = prices.reshape(len(splices), -1).sum(axis=0) / load.capacity
        after = (before + change([side.effects for side in sides], choices))[: len(costs)]
        repair = replace(repair, choices=choices, congestion=value, prices=costs, paid=costs * load.capacity @ after)
        if not remaining or value > to_beat - _WORTHWHILE:
            break
        to_beat = value
        found = [
            [
                path
                for each in side.costs(costs, after)
                if (path := search.cheapest(each + closed, old[0][0], old[0][-1], longest))
            ]
            for side, old in zip(sides, repair.detours, strict=True)
        ]
        known, repair = repair.detours, repair.adding(found)
        if repair.detours == known:
            break
        for side, old, new in zip(sides, known, repair.detours, strict=True):
            side.add(new[len(old) :])
    return repair.trimmed()


def raised_costs(load: Load, utilisation: Floats, flow: float) -> Floats:
    """Each arc's cost for a unit of load, with 30% of a flow on it, since a narrow arc is cheap only while idle.

    It is (toll + exp(10 * (raised utilisation / MLU - 1))) / capacity.
    """
    raised = (utilisation + _TRIED_SHARE * flow / load.capacity) / utilisation.max()
    return np.asarray(load.tolls / load.capacity + np.exp(np.minimum(10 * (raised - 1), 50)) / load.capacity)


def _without_lost(repair: Repair, load: Load) -> Floats:
    """The utilisation without the traffic that ends at a dead router, or has no way round it."""
    if not repair.turns:
        return load.utilisation
    cut = cut_by(load.tunnels, repair.failed)
    for turn in repair.turns:
        cut[taking(load.tunnels, *turn)] = False
    lost = np.flatnonzero(cut)
    return load.utilisation - loads_of(load.tunnels, lost, load.flows[lost]) / load.capacity


class _Side:
    """The effects of one arc's or turn's detours, in each of the failures that its choice serves."""

    def __init__(self, load: Load, splices: Sequence[Splices]) -> None:
        self._load, self._splices = load, splices
        self.effects = np.hstack([load.effects(each) for each in splices])
        self._along = splices[0].along(load.ratios, load.demand)
        self._flow = splices[0].flows(load.ratios, load.demand).sum()

    def add(self, detours: Sequence[Path]) -> None:
        if detours:
            load, paths = self._load, PathSet.from_paths(self._load.tunnels.topology, [detours])
            effects = (each.by(paths).effects(load.ratios, load.demand, diverting=False) for each in self._splices)
            new = np.hstack([each / load.capacity for each in effects])
            (free, bound), (new_free, new_bound) = np.split(self.effects[:-1], 2), np.split(new[:-1], 2)
            self.effects = np.vstack([free, new_free, bound, new_bound, self.effects[-1]])

    def costs(self, prices: Floats, utilisation: Floats) -> Iterator[Floats]:
        """Three costs for each arc to search detours at: the prices, `raised_costs`, and the prices after loop cutting.

        The share of the side's traffic that crosses an arc anyway pays nothing more for it. The share that crosses its
        reverse pays nothing either, and saves the price of that.
        """
        if self._along.any():
            along, reverse = self._along, np.arange(len(prices)) ^ 1
            yield prices
            yield raised_costs(self._load, utilisation, self._flow)
            yield np.maximum(prices * (1 - along - along[reverse]) - (prices * along)[reverse], 0) + 1e-3 * prices
