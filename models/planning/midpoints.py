"""The bypasses on which a router skips a neighbour that may be dead, fitted for the moment before the splice.

That is the state of `recovery.weaving`. After one cut, its loads are linear in the weights: a turn's traffic leaves its
two arcs, and loads each bypass by its share. The rest takes the link's detours, whose weights are given.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from reweave.dataplane.recovery import Path
from reweave.models.graph.cheapest import Search
from reweave.models.planning.candidates import Draft
from reweave.models.planning.congestion import Load, best_choices, change
from reweave.models.planning.context import Context
from reweave.models.planning.detour_weights import ROUNDS, Repair, raised_costs
from reweave.models.planning.splice_loads import job_size, taking
from reweave.models.recovery.weaving import woven_loads
from reweave.models.values.paths import Floats, failed_arcs

_WORTHWHILE = 0.001
_FAR_MORE_ROOM = 2


def fit_midpoints(context: Context, draft: Draft) -> list[Repair]:
    """The bypasses that begin with each link. One with no detour may have some too, as they can be a hop shorter."""
    context.report("midpoint bypasses")
    fitter = _Fitter(context, draft.load)
    return [fitter.around(draft.repair(link)) for link in range(len(context.topology.links))]


@dataclass(frozen=True, eq=False)
class _Turn:
    arcs: tuple[int, int]
    flow: float
    closed: Floats
    """For each arc, infinite if no bypass may take it, and otherwise 0."""
    shortest: Path


class _Fitter:
    """Latency has its price, as in every repair. Besides, no bypass passes its turn's shortest by over a diameter."""

    def __init__(self, context: Context, load: Load) -> None:
        self._load, self._max_hops, self._topology = load, context.goals.max_hops, context.topology
        self._search, self._lengths = Search(context.topology, job_size(load.tunnels)), context.latency.lengths
        self._slack = float(context.latency.shortest.max())

    def around(self, link: Repair) -> Repair:
        """A side for each turn that begins with the link and has a way round its router. `link` has its detours.

        A turn is left to the detours if it alone would overload its bypasses, and the detours have far more room.
        Links are cut much more often than routers die.
        """
        turns = [turn for arc in (2 * link.link, 2 * link.link + 1) for turn in self._turns(arc)]
        repair = self._fitted(link, turns)
        kept = []
        for turn, paths, choice in zip(turns, repair.detours, repair.choices, strict=True):
            side = turn.arcs[0] % 2
            on_detours = self._filling(turn.flow, link.detours[side], link.choices[side])
            if self._filling(turn.flow, paths, choice) <= max(1.0, _FAR_MORE_ROOM * on_detours):
                kept.append(turn)
        return repair if len(kept) == len(turns) else self._fitted(link, kept)

    def _filling(self, flow: float, paths: Sequence[Path], choice: Floats) -> float:
        """The greatest share of its true capacity that this flow alone asks of an arc on these paths."""
        loads = woven_loads(self._topology, zip(paths, flow * choice[:-1], strict=True))
        return float((loads / self._topology.capacity_bps).max())

    def _fitted(self, link: Repair, turns: Sequence[_Turn]) -> Repair:
        repair = Repair(
            link.link,
            tuple((turn.shortest,) for turn in turns),
            tuple(np.array([1.0, 0.0]) for _ in turns),
            turns=tuple(turn.arcs for turn in turns),
        )
        if not any(turn.flow for turn in turns):
            return repair
        before, to_beat = self._without(link, turns), np.inf
        for _ in range(ROUNDS):
            repair, after, prices = self._weighed(repair, turns, before)
            if repair.congestion > to_beat - _WORTHWHILE:
                break
            to_beat = repair.congestion
            repair = repair.adding([list(self._cheaper(turn, after, prices)) for turn in turns])
        return self._weighed(repair.trimmed(), turns, before)[0].weighted()

    def _turns(self, arc: int) -> Iterator[_Turn]:
        topology, load = self._topology, self._load
        tail, head = topology.arcs[arc].tolist()
        for after in topology.neighbours[head]:
            closed = self._closing(topology.links_at(head))
            if after == tail or not (path := self._cheapest(self._lengths + closed, tail, after)):
                continue
            onward = topology.arc_index[head, after]
            # The first link's groups must be avoided at any length. The second's are only likelier to be down.
            for link in (arc // 2, onward // 2) if topology.srlgs else ():
                longest = np.inf if link == arc // 2 else self._length(path) + self._slack
                for name in topology.srlgs[link] if topology.srlgs else ():
                    stricter = closed + self._closing(topology.risk_links[name])
                    clear = self._cheapest(self._lengths + stricter, tail, after)
                    if clear and self._length(clear) <= longest and topology.transits(clear) <= topology.transits(path):
                        path, closed = clear, stricter
            yield _Turn((arc, onward), float(load.flows[taking(load.tunnels, arc, onward)].sum()), closed, path)

    def _without(self, link: Repair, turns: Sequence[_Turn]) -> Floats:
        """The utilisation once the link is down, but for the bypasses themselves."""
        loads = self._load.utilisation * self._load.capacity
        for turn in turns:
            loads[list(turn.arcs)] -= turn.flow
        for side, (detours, choice) in enumerate(link.sides):
            rest, loads[2 * link.link + side] = loads[2 * link.link + side], 0
            loads = woven_loads(self._topology, zip(detours, rest * choice[:-1], strict=True), loads)
        return loads / self._load.capacity

    def _weighed(self, repair: Repair, turns: Sequence[_Turn], before: Floats) -> tuple[Repair, Floats, Floats]:
        """With the best weights; the utilisation that they give; and the congestion's gradient for each arc's load."""
        effects = [np.zeros((2 * len(paths) + 1, len(before))) for paths in repair.detours]
        for turn, paths, effect in zip(turns, repair.detours, effects, strict=True):
            for row, path in enumerate(paths, len(paths)):  # The rows of what cannot be diverted.
                effect[row] = woven_loads(self._topology, [(path, turn.flow)]) / self._load.capacity
        choices, value, prices = best_choices(self._load, before, effects, repair.choices)
        after = before + change(effects, choices)
        return replace(repair, choices=choices, congestion=value), after, prices / self._load.capacity

    def _cheaper(self, turn: _Turn, utilisation: Floats, prices: Floats) -> Iterator[Path]:
        if not turn.flow:
            return
        longest = self._length(turn.shortest) + self._slack
        for costs in (prices, raised_costs(self._load, utilisation, turn.flow)):
            path = self._cheapest(costs + turn.closed, turn.shortest[0], turn.shortest[-1])
            if path and self._length(path) <= longest:
                yield path

    def _cheapest(self, costs: Floats, source: int, target: int) -> Path | None:
        return self._search.cheapest(costs, source, target, self._max_hops)

    def _closing(self, links: Sequence[int]) -> Floats:
        return np.where(failed_arcs(self._topology, links), np.inf, 0)

    def _length(self, path: Path) -> float:
        return float(self._lengths[self._topology.arcs_along(path)].sum())
