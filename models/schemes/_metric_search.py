"""A local search for IGP metrics, after Fortz and Thorup (INFOCOM 2000), with failures in mind.

It minimises `Trials.objective`: the mean squared MLU over the training matrices and over every failure of one link or
circuit, before and after convergence. It first raises the metrics of all full arcs together. From then on it changes
one link at a time, in one direction or both, most often near the fullest arcs: at first for the intact network, and
then in rounds. Each round measures every failure, and judges changes by a sample of them, since judging by all would
leave time for few changes.
"""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from reweave.models.schemes import Problem
from reweave.models.schemes._metric_trials import CALL_WORK, Metrics, Trials
from reweave.models.values.paths import Floats
from reweave.models.values.topology import Outage, Topology

MOST_METRIC = 65535
"""OSPF's limit, which IS-IS's wide metrics exceed."""

_BASE = 10
"""The first metric of the widest link. Among small numbers ties are common, and ECMP splits only at a tie."""
_RAISES, _RAISE, _RAISE_SHARE = 400, 0.15, 0.2
"""How often at most all metrics are raised at once, the first step, and the greatest share of all work for that."""
_INTACT_SQUARINGS, _SQUARINGS = 4, 5
_SAMPLED = 12
_ROUND = 4
"""A round's work on changes, over its work on measuring every failure."""
_HEAT = 1e-3
"""The mean share by which a change may raise the cost at first, to leave a local minimum. It falls to 0."""
_INTACT_SLACK, _SLACK = 0.02, 0.002
"""The share of the cost that the other failures are thought able to win back: after the intact state, and later."""
_MOST_ALIKE, _MOST_WEIGHT = 8, 0.8
"""How many failures a sampled one may stand for, and the most that they weigh together."""
_STEP = 0.3
"""The mean change of a metric, as a share of it."""


def prepare(problem: Problem, report: Callable[[str], None] = lambda _: None) -> Problem:
    """The problem with tuned metrics as its `igp`, unless it has some. `report` is told of the progress."""
    if problem.igp is not None:
        return problem
    topology = problem.topology
    if not len(topology.links):
        return replace(problem, igp=topology)
    work = problem.effort * _budget(topology)
    trials = Trials(topology, problem.training, work)
    _Search(trials, random.Random(problem.seed), work, report).run()
    return replace(problem, igp=trials.tuned())


def _budget(topology: Topology) -> float:
    """In the unit of `Trials.work`: about 1 CPU s for 15 links, 10 s for 50, and 40 s from 200 on."""
    arcs = len(topology.arcs)
    return max(400 * CALL_WORK, min(600 * arcs**3, 6e5 * arcs, 2.3e8))


def _by_capacity(trials: Trials) -> Metrics:
    """Metrics of _BASE * sqrt(largest capacity / capacity), with as many next hops tied as carry the most."""
    circuits, widths, usable = trials.topology.circuits, [], []
    for arc in range(len(trials.metrics)):
        own = [len(hop) * min(circuits[n].capacity_bps[arc & 1] for n in hop) for hop in trials.members[arc // 2]]
        widths.append(own)
        usable.append(max((count * width, width) for count, width in enumerate(sorted(own, reverse=True), 1)))
    largest, metrics = max(usable)[0], {}
    for arc, (capacity, narrowest) in enumerate(usable):
        least = min(round(_BASE * math.sqrt(largest / capacity)), MOST_METRIC // 2)
        metrics[arc] = [float(least if width >= narrowest else 2 * least) for width in widths[arc]]
    return metrics


class _Search:
    """Leaves the trials with the best metrics that it has seen, of which the topology's own are the first."""

    def __init__(self, trials: Trials, chance: random.Random, work: float, report: Callable[[str], None]) -> None:
        self._trials, self._chance, self._work, self._report = trials, chance, work, report
        self._reported = 0

    def run(self) -> None:
        trials = self._trials
        least, best = trials.objective(), dict(enumerate(trials.metrics))
        started = trials.work
        self._work += started
        trials.change(_by_capacity(trials))
        trials.settle()
        self._raise_all()
        # A large network can afford few changes an arc, and one that is judged by failures costs many times more.
        intact_share = min(max(0.3, len(trials.metrics) / 1700), 0.6)
        intact_until = started + intact_share * (self._work - started)
        self._improve({Outage(): 1.0}, _INTACT_SQUARINGS, intact_until, intact_until)
        while True:
            started = trials.work
            each = map(trials.utilisation, trials.outages)
            exact, smooth = np.array([(trials.cost(found), trials.cost(found, _SQUARINGS)) for found in each]).T
            if exact.mean() < least * (1 - 1e-9):
                least, best = exact.mean(), dict(enumerate(trials.metrics))
            if trials.work >= self._work:
                break
            until = min(trials.work + _ROUND * (trials.work - started), self._work)
            self._improve(self._sample(smooth), _SQUARINGS, until, self._work)
        trials.change(best)

    def _raise_all(self) -> None:
        """Raise all metrics at once, again and again, each by a share step * (utilisation / MLU) ** 5.

        The step falls to 0, and the best metrics are kept. Changing one link at a time would take a large network too
        long to get this far.
        """
        trials, first = self._trials, self._trials.metrics.copy()
        least, best, factors = math.inf, dict(enumerate(first)), np.ones(len(first))
        highest, until = [MOST_METRIC / max(own) for own in first], trials.work + _RAISE_SHARE * self._work
        for done in range(_RAISES):
            found = trials.utilisation(Outage())
            if (cost := trials.cost(found, _INTACT_SQUARINGS)) < least:
                least, best = cost, dict(enumerate(trials.metrics))
            if (left := min(1 - done / _RAISES, (until - trials.work) / (_RAISE_SHARE * self._work))) <= 0:
                break
            fullness = np.mean((found[0] / np.maximum(found[0].max(axis=0), 1e-300)) ** 5, axis=1)
            factors *= 1 + _RAISE * left * fullness
            factors = np.minimum(factors / factors.min(), highest)
            scaled = enumerate(zip(first, factors.tolist(), strict=True))
            metrics = {arc: [float(round(metric * factor)) for metric in own] for arc, (own, factor) in scaled}
            trials.change({arc: own for arc, own in metrics.items() if own != trials.metrics[arc]})
            trials.settle()
            self._progress()
        trials.change(best)
        trials.settle()

    def _sample(self, costs: Floats) -> dict[Outage, float]:
        """Outages and their weights. Each is drawn by how far its cost is from that of the first, which is none.

        One that is drawn stands for those like it, but only for a few, lest the search fit it alone. The intact network
        stands for the rest.
        """
        order = 1 + np.argsort(-costs[1:], kind="stable")
        odds = np.abs(costs[order] - costs[0]) + 1e-3 * costs[0] + 1e-300
        for _ in range(5):
            odds = np.minimum(1, odds / odds.sum() * _SAMPLED)
        drawn = np.diff(np.floor(np.cumsum(odds) + self._chance.random()), prepend=0) > 0
        weights = np.minimum(1 / odds[drawn], _MOST_ALIKE) / len(costs)
        weights *= min(1, _MOST_WEIGHT / weights.sum())
        outages = [self._trials.outages[place] for place in order[drawn]]
        return {Outage(): 1 - weights.sum()} | dict(zip(outages, weights.tolist(), strict=True))

    def _improve(self, sample: dict[Outage, float], squarings: int, until: float, cold: float) -> None:
        """Lower the sample's weighted cost `until` so much work is done. From `cold` on, no change may raise it."""
        trials, chance = self._trials, self._chance
        outages, weights = list(sample), list(sample.values())
        found = [trials.utilisation(outage) for outage in outages]
        costs = [trials.cost(each, squarings) for each in found]
        while trials.work < until:
            self._progress()
            aim = chance.choices(range(len(outages)), weights)[0]
            before = trials.change(self._move(found[aim]))
            total = sum(weight * cost for weight, cost in zip(weights, costs, strict=True))
            rise = -total * _HEAT * (1 - trials.work / cold) * chance.expovariate(1)
            new_found, new_costs = found.copy(), costs.copy()
            # Most changes are bad, and show it in the intact state or in the outage that they aim at.
            for tried, place in enumerate(dict.fromkeys([0, aim, *range(len(outages))]), 1):
                new_found[place] = trials.utilisation(outages[place])
                new_costs[place] = trials.cost(new_found[place], squarings)
                rise += weights[place] * (new_costs[place] - costs[place])
                if rise > total * (1 - tried / len(outages)) * (_INTACT_SLACK if aim and not place else _SLACK):
                    trials.change(before)
                    break
            else:
                found, costs = new_found, new_costs
            trials.settle()

    def _move(self, utilisation: Floats) -> Metrics:
        """New metrics for one link."""
        chance, metrics = self._chance, self._trials.metrics
        arc, sign = self._place(utilisation)
        arcs: Sequence[int] = (arc, arc ^ 1) if chance.random() < 0.5 else (arc,)
        step = 1 + int(chance.expovariate(1) * _STEP * max(min(metrics[arc]), _BASE))
        if len(metrics[arc]) > 1 and chance.random() < 0.3:
            # One next hop goes into use beside the others, or on standby.
            hop, changed = chance.randrange(len(metrics[arc])), {each: list(metrics[each]) for each in arcs}
            standby = metrics[arc][hop] == min(metrics[arc])
            for own in changed.values():
                own[hop] = min(min(own) + step * standby, MOST_METRIC)
            return changed
        return {each: [min(max(metric + sign * step, 1), MOST_METRIC) for metric in metrics[each]] for each in arcs}

    def _place(self, utilisation: Floats) -> tuple[int, int]:
        """An arc, and 1 to raise its metric or -1 to lower it: a full arc, a way round it, one near it, or any."""
        chance, topology = self._chance, self._trials.topology
        kind, fullest = chance.random(), utilisation.max(axis=(0, 2))
        if kind > 0.6 or not fullest.any():
            return chance.randrange(len(fullest)), chance.choice((1, -1))
        odds = np.cumsum((fullest / fullest.max()) ** 12)
        arc = int(np.searchsorted(odds, chance.random() * odds[-1]))
        if kind < 0.24:
            return arc, 1
        tail, head = topology.arcs[arc].tolist()
        if kind < 0.42:
            return topology.arc_index[tail, chance.choice(topology.neighbours[tail])], -1
        head = chance.choice((tail, head))
        for _ in range(chance.randint(1, 3)):
            tail, head = head, chance.choice(topology.neighbours[head])
        return topology.arc_index[tail, head] ^ chance.randrange(2), chance.choice((1, -1))

    def _progress(self) -> None:
        if (tenths := int(10 * self._trials.work / self._work)) > self._reported:
            self._reported = tenths
            self._report(f"tuning IGP metrics: {10 * tenths}%")
