"""The circuits to add so that a scheme keeps within a limit, for as little capacity as a search can find.

A new circuit changes the routing as well as the room: an IGP gains a next hop, and a plan is made afresh. So every
candidate is judged by running the scheme on it, and the loads of one run only suggest which candidate to try next.
"""

import heapq
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from reweave.models.errors import InputError
from reweave.models.parsing.rates import format_rate
from reweave.models.schemes import Scheme
from reweave.models.values.circuits import Circuit
from reweave.models.values.paths import Floats, Integers
from reweave.models.values.topology import Topology
from reweave.models.whatif.analysis import list_failures
from reweave.models.whatif.events import Failure, distinct
from reweave.models.whatif.findings import exceeds
from reweave.models.whatif.igp import ON_IGP, TUNED, entrant, tune, tuned_by
from reweave.models.whatif.period import Period

_MOST_CIRCUITS, _MOST_SIZES, _MOST_SPLIT = 1000, 6, 10
_SWEEP_WORK, _PLAN_WORK = 2e7, 6e3
"""The trials after the first answer are this over the pairs of routers, and for an IGP over the outages too."""
_MOST_TRIALS = 2000


class Addition(NamedTuple):
    """A new circuit, laid like one that is there: with its metric, its delay and its risk groups."""

    beside: int
    capacity_bps: float


Order = tuple[Addition, ...]
"""Sorted."""
Setting = Callable[[Topology, bool], tuple[Period, Failure]]
"""For an upgraded network, its study and what is down. If told that a draft will do, it need train no DNN."""


class Load(NamedTuple):
    """How each link fares at worst."""

    utilisation: Floats
    short_bps: Floats
    """The capacity that it lacks; negative if it has some to spare."""
    spared: Integers
    """Its circuit of least metric that works at that moment; for a new one, the one that it is laid like."""


def new_circuits(topology: Topology, order: Order) -> tuple[Circuit, ...]:
    """A circuit of the size of a bundle's members joins it."""
    taken, found = {(circuit.link, circuit.name) for circuit in topology.circuits}, []
    for beside, capacity_bps in order:
        like = topology.circuits[beside]
        name = next(name for n in range(1, len(taken) + 2) if (like.link, name := f"new {n}") not in taken)
        taken.add((like.link, name))
        apart = replace(like, bundle="", min_links=1) if capacity_bps != max(like.capacity_bps) else like
        found.append(replace(apart, name=name, capacity_bps=(capacity_bps, capacity_bps)))
    return tuple(found)


def upgraded(topology: Topology, order: Order) -> Topology:
    """The network with these circuits after its own on each link."""
    return topology.with_circuits(topology.circuits + new_circuits(topology, order)) if order else topology


@dataclass(eq=False)
class Search:
    """For one scheme on one network."""

    topology: Topology
    scheme: Scheme
    setting: Setting
    limit: float
    pairs: bool = False
    report: Callable[[str], None] = lambda _: None
    _loads: dict[tuple[Order, bool], Load] = field(default_factory=dict)
    _trials: float = 0

    def cheapest(self) -> Order:
        """Grow until the network passes, take back what is not needed, and then try others.

        Those next to the best so far come first, and then those that seem cheapest once they are made to pass.
        """
        best = self._pruned(self._grown((), draft=True))
        queue, seen = [(0.0, best), (0.0, ())], {best, ()}
        self._trials += len(self._loads)
        while queue and len(self._loads) < self._trials:
            order = heapq.heappop(queue)[1]
            if order != best and _cost(order) >= _cost(best):
                continue
            if self.passes(order):
                order = best = self._pruned(order)
            for other in self._near(order):
                if (other not in seen or order == best) and _cost(other) < _cost(best):
                    seen.add(other)
                    heapq.heappush(queue, (self._likely_cost(other, order) - (order == best) * _cost(best), other))
        return self._grown(best, draft=self.scheme.name in (*ON_IGP, *TUNED))

    def passes(self, order: Order, *, draft: bool = True) -> bool:
        """Whether no link passes the limit, after any failure and in any matrix."""
        return not exceeds(self._load(order, draft).utilisation.max(), self.limit)

    def _grown(self, order: Order, *, draft: bool) -> Order:
        """Each round sizes only the worse half of the overloads, since the others may go once traffic has moved."""
        while not self.passes(order, draft=draft):
            order = self._stepped(order, self._load(order, draft), 0.5)
            if len(order) > _MOST_CIRCUITS:
                raise InputError(
                    f"--upgrades: the demand needs more than {_MOST_CIRCUITS:,} new circuits; check its unit"
                )
        return order

    def _stepped(self, order: Order, load: Load, share: float) -> Order:
        added = list(order)
        floor = self.limit + (1 - share) * (load.utilisation.max() - self.limit)
        for link in np.flatnonzero(exceeds(load.utilisation, self.limit) & (load.utilisation >= floor)):
            beside = int(load.spared[link])
            # An IGP splits evenly, so that a circuit of another size would leave the smaller one as full.
            own = max(self.topology.circuits[beside].capacity_bps)
            sizes = [own] if self.scheme.name in (*ON_IGP, *TUNED) else [*self._sizes(), own]
            added += [Addition(beside, size) for size in _covering(load.short_bps[link], sizes)]
        return tuple(sorted(added))

    def _pruned(self, order: Order) -> Order:
        """Without each circuit that it passes without, the one with most to spare first."""
        needed: set[Addition] = set()
        while doubtful := sorted(set(order) - needed):
            short_bps = self._load(order).short_bps
            each = min(doubtful, key=lambda each: short_bps[self._link(each)] / each.capacity_bps)
            if self.passes(fewer := _without(order, each)):
                order = fewer
            else:
                needed.add(each)
        return order

    def _near(self, order: Order) -> Iterator[Order]:
        """With what it seems to lack, with one circuit fewer, with smaller ones for some, or with one more."""
        yield self._stepped(order, self._load(order), 1)
        yield from (_without(order, each) for each in set(order))
        for small in self._sizes():
            larger = [each for each in order if small < each.capacity_bps <= small * _MOST_SPLIT]
            for split in [*([each] for each in set(larger)), larger]:
                pieces = [Addition(beside, small) for beside, bps in split for _ in range(math.ceil(bps / small) - 1)]
                yield tuple(sorted([*(Counter(order) - Counter(split)).elements(), *pieces]))
        for beside in set(self._load(order).spared.tolist()):
            for size in {*self._sizes(), max(self.topology.circuits[beside].capacity_bps)}:
                yield tuple(sorted((*order, Addition(beside, size))))

    def _likely_cost(self, order: Order, known: Order) -> float:
        """Its own, and what it would still lack if the loads stayed as they are with another."""
        short_bps = self._load(known).short_bps.copy()
        for sign, additions in ((1, known), (-1, order)):
            for each in additions:
                short_bps[self._link(each)] += sign * each.capacity_bps
        return _cost(order) + float(short_bps.clip(0).sum())

    def _sizes(self) -> list[float]:
        usual = Counter(max(circuit.capacity_bps) for circuit in self.topology.circuits)
        return [size for size, _ in usual.most_common(_MOST_SIZES)]

    def _link(self, addition: Addition) -> int:
        return self.topology.circuits[addition.beside].link

    def _load(self, order: Order, draft: bool = True) -> Load:
        if (order, draft) not in self._loads:
            self.report(f"upgrades: trial {len(self._loads) + 1}, with {format_rate(_cost(order))} more")
            study, down = self.setting(upgraded(self.topology, order), draft)
            try:
                self._loads[order, draft] = self._run(order, study, down)
            except Exception as error:
                raise InputError(f"--upgrades: {self.scheme.name} failed: {self.scheme.explain(error)}") from error
        return self._loads[order, draft]

    def _run(self, order: Order, study: Period, down: Failure) -> Load:
        topology, old = study.problem.topology, self.topology
        tuned = tuned_by(topology, tune(study)) if self.scheme.name in TUNED else None
        prepared = entrant(self.scheme, topology, down, tuned).prepared(study)
        outages = distinct(topology, list_failures(topology, len(study.tests), down, pairs=self.pairs))[0]
        work = _SWEEP_WORK / len(outages) / (1 + len(study.tests) / 50) if self.scheme.name in ON_IGP else _PLAN_WORK
        self._trials = self._trials or min(_MOST_TRIALS, work / study.tests[0].size)
        peaks, room = map(
            np.array, zip(*((c.loads.max(axis=0), c.capacity_bps) for c in map(prepared.carried, outages)), strict=True)
        )
        utilisation, short_bps = (
            each.reshape(len(outages), -1, 2).max(axis=2) for each in (peaks / room, peaks / self.limit - room)
        )
        spared, metrics = [], (tuned or topology).circuits
        for link, worst in enumerate(utilisation.argmax(axis=0)):
            models = [*old.link_circuits[link], *(each.beside for each in order if self._link(each) == link)]
            own = zip(topology.link_circuits[link], models, strict=True)
            spared.append(min(own, key=lambda both: (both[0] in outages[worst].circuits, metrics[both[0]].metric))[1])
        return Load(utilisation.max(axis=0), short_bps.max(axis=0), np.array(spared))


def _covering(short_bps: float, sizes: list[float]) -> list[float]:
    """Circuits of at least so much in all: the largest while they fit, and for the rest the size that wastes least.

    >>> _covering(215, [10, 40, 100]), _covering(95, [10, 100])
    ([100, 100, 10, 10], [100])
    """
    whole = min(int(short_bps // max(sizes)), _MOST_CIRCUITS + 1)
    rest = short_bps - whole * max(sizes)
    counts = {size: min(math.ceil(rest / size), _MOST_CIRCUITS + 1) for size in sizes}
    size = min(sizes, key=lambda size: (math.ceil(rest / size) * size, -size))
    return [max(sizes)] * whole + [size] * counts[size]


def _cost(order: Order) -> float:
    return sum(each.capacity_bps for each in order)


def _without(order: Order, addition: Addition) -> Order:
    place = order.index(addition)
    return order[:place] + order[place + 1 :]
