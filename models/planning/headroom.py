"""Ratios that leave room for repairs: gradient descent on the congestion after the most harmful link failures.

With c the `congestion` after each link's failure, the ratios and those links' repairs move together to minimise

    mean(c) + 0.5 * soft_maximum(c) + penalty * the loss with no failure

The penalty rises while that loss is more than `ALLOWANCE` above the start's, and falls while it is not.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from reweave.models.graph.distances import distances
from reweave.models.numerics.price_balancing import soft_maximum
from reweave.models.planning.backups import fit_backups, fit_links
from reweave.models.planning.candidates import Draft
from reweave.models.planning.congestion import Load, change, congestion, slope
from reweave.models.planning.context import Context
from reweave.models.planning.detour_weights import ROUNDS, Repair
from reweave.models.planning.ratios import Loss, batch_size, logit_gradient, logits_of
from reweave.models.planning.splice_loads import Splices
from reweave.models.planning.threads import in_parallel
from reweave.models.solvers.balancer import Balancer
from reweave.models.values.adam import Adam
from reweave.models.values.paths import Floats
from reweave.models.values.routing import Routing

ALLOWANCE = 0.007
"""How much the fault-free MLU may rise, with latency counted at its worth."""

_EFFORTS = ((4e3, 1, 60, 20), (4e5, 3, 60, 20), (2e6, 1, 60, 20), (np.inf, 1, 30, 12))
"""Below so many hops in all tunnels: the rounds, the steps of each, and the links whose failures are looked at.

The smallest networks run without the compiler. In the largest, few links' failures move the MLU at all.
"""
_ROOM_TO_GAIN = 0.01
_RATIO_TRAVEL, _REPAIR_TRAVEL = 9.0, 3.0
"""The first step of a logit, times the number of steps."""
_WORST_WEIGHT = 0.5
"""Of the worst failure, where the mean over all failures weighs 1."""
_WORST_SHARPNESS = 30.0
_FIRST_PENALTY, _PENALTY_RATE = 0.2, 0.005
_FLOOR = 0.003
_BURSTY = 1.07
"""The mean MLU of single matrices, over that of their mean, from which headroom is checked on them."""
_CHECKED_MATRICES, _MOST_CHECKED_HOPS = 64, 2e4


def backups_with_headroom(context: Context, draft: Draft) -> Draft:
    """`fit_backups` after `leave_headroom`; or without it, if single matrices then congest less after a failure.

    Headroom is fitted to the mean matrix. Under bursts it may gain nothing after a failure, and still cost before one.
    """
    roomy = fit_backups(context, leave_headroom(context, draft))
    if len(draft.load.tunnels.arcs) > _MOST_CHECKED_HOPS or not (draft.links and draft.load.utilisation.any()):
        return roomy
    sample, routing = context.past[:: len(context.past) // _CHECKED_MATRICES + 1], draft.load.routing
    if np.mean([routing.mlu(matrix) for matrix in sample]) < _BURSTY * routing.mlu(sample.mean(axis=0)):
        return roomy
    return min(roomy, fit_backups(context, draft), key=partial(_after_failures, sample))


def _after_failures(matrices: Floats, draft: Draft) -> float:
    """The mean over the matrices of the MLU after each link's failure: its mean, plus a part of its maximum."""
    loads, mlus = [replace(draft.load, matrix=matrix) for matrix in matrices], []
    for repair in (each.weighted() for each in draft.links.values()):
        sides = repair.splices(draft.load.tunnels)
        mlus.append([(load.utilisation + change([*map(load.effects, sides)], repair.choices)).max() for load in loads])
    return float(np.mean(mlus) + _WORST_WEIGHT * np.max(mlus, axis=0).mean())


def leave_headroom(context: Context, draft: Draft) -> Draft:
    """Move the ratios to leave room for the repairs. Fitted tunnels gain the paths that help, up to `k` a pair."""
    if not (draft.load.utilisation.any() and draft.links):
        return draft
    rounds, steps, count = next(effort for most, *effort in _EFFORTS if len(draft.load.tunnels.arcs) < most)
    descent = _Descent(context, draft.load.routing, steps)
    draft = fit_links(context, draft, draft.links, ROUNDS if rounds > 1 else 0)
    for number in range(rounds):
        draft = fit_links(context, draft, _most_improvable(context, draft, 2 * count))
        if not (worst := [draft.links[link].weighted() for link in _most_improvable(context, draft, count)]):
            break
        load, moved, arc_costs = descent.run(draft.load, worst)
        draft = replace(draft, load=load).repaired(each.adding(draft.links[each.link].detours) for each in moved)
        if context.goals.tunnels == "fitted" and number + 1 < rounds:
            balancer = Balancer(load.routing, load.matrix, context.goals, added=draft.added)
            balancer.add_cheapest(np.maximum(arc_costs, 0) + 1e-3 * load.tolls / load.capacity, room=context.k)
            draft = draft.on(balancer.routing, balancer.added)
    return draft


def _most_improvable(context: Context, draft: Draft, count: int) -> list[int]:
    """The most harmful links, but for those that leave a cut so narrow that no routing would do better."""

    def improvable(repair: Repair) -> bool:
        assert repair.prices is not None
        least = distances(context.topology, repair.prices, repair.failed)
        return bool(np.vdot(np.nan_to_num(least, posinf=0), draft.load.matrix) < (1 - _ROOM_TO_GAIN) * repair.paid)

    worst = sorted(draft.links.values(), key=lambda repair: -repair.congestion)
    return [repair.link for repair in islice(filter(improvable, worst), count)]


@dataclass
class _Descent:
    """It keeps its penalty from one round to the next."""

    context: Context
    start: Routing
    steps: int
    penalty: float = _FIRST_PENALTY

    def run(self, load: Load, repairs: list[Repair]) -> tuple[Load, list[Repair], Floats]:
        """The moved ratios and repairs, and about what a unit of flow on each arc would add to the objective."""
        tunnels, links = load.tunnels, len(load.capacity) // 2
        failures = in_parallel(lambda repair: _Failure(repair, repair.splices(tunnels), self.steps), repairs, tunnels)
        logits = Adam(logits_of(self.context, load.routing, _FLOOR), _RATIO_TRAVEL / self.steps, self.steps)
        left_out, mean_costs = 1 - len(repairs) / links, np.zeros(len(load.capacity))
        for step in range(1, self.steps + 1):
            self.context.report(f"headroom, step {step} of {self.steps}")
            load = replace(load, ratios=tunnels.softmax(logits.values))
            values, prices, extras = zip(
                *in_parallel(partial(_Failure.step, load=load), failures, tunnels), strict=True
            )
            weights = 1 / links + _WORST_WEIGHT * soft_maximum(np.array(values) / max(values), _WORST_SHARPNESS)[1]
            weights /= np.maximum(1, values)
            # The failures that are left out behave much as no failure does.
            arc_costs = (weights @ np.array(prices) + left_out * load.tolls) / load.capacity
            costs = tunnels.incidence.T @ arc_costs
            for failure, weight, extra in zip(failures, weights, extras, strict=True):
                for side, more in zip(failure.splices, extra, strict=True):
                    costs[side.hit] += weight * more
                    flows = load.flows[side.hit]
                    arc_costs[side.arc] += weight * (flows @ more) / (flows.sum() or 1)
            fault_free, intact_costs = self._fault_free(load, left_out)
            mean_costs += 0.1 * (arc_costs + intact_costs - mean_costs)
            logits.step(logit_gradient(tunnels, load.ratios, costs * load.demand + fault_free))
        load = replace(load, ratios=tunnels.rounded(tunnels.softmax(logits.values)))
        return load, [each.repair for each in failures], mean_costs

    def _fault_free(self, load: Load, left_out: float) -> tuple[Floats, Floats]:
        """Adjust the penalty on some matrices. Give its term's gradient for each tunnel's ratio and each arc's load."""
        context, matrices = self.context, self.context.past
        sample = matrices[context.rng.integers(len(matrices), size=batch_size(load.tunnels))]
        loss, reference = in_parallel(
            lambda each: Loss.of(context, each.paths, each.ratios[:, None], sample),
            [load.routing, self.start],
            load.tunnels,
        )
        excess = (loss.over(reference).mean() - 1) / ALLOWANCE - 1
        self.penalty = max(0.0, self.penalty + _PENALTY_RATE * min(excess, 2))
        prices = (self.penalty + left_out) * loss.prices + self.penalty * loss.tolls
        return (load.tunnels.incidence.T @ prices * loss.demand).mean(axis=1), prices.mean(axis=1)


class _Failure:
    """One link's repair, as it is being moved."""

    def __init__(self, repair: Repair, splices: list[Splices], steps: int) -> None:
        self.splices, self._first = splices, repair
        self._logits = [Adam(_logits(choice), _REPAIR_TRAVEL / steps, steps) for choice in repair.choices]

    @property
    def repair(self) -> Repair:
        return replace(self._first, choices=tuple(_choice(side.values) for side in self._logits))

    def step(self, load: Load) -> tuple[float, Floats, list[Floats]]:
        """Move the choices. Give the congestion before that, its gradient, and each side's `Splices.extra_costs`."""
        choices, effects = self.repair.choices, [load.effects(side) for side in self.splices]
        value, prices = congestion(load, effects, choices)
        extras = []
        for side, effect, choice, logits in zip(self.splices, effects, choices, self._logits, strict=True):
            extras.append(side.extra_costs(load.ratios, choice[:-1], choice[-1], prices / load.capacity))
            logits.step(_logit_slope(choice, slope(choice, effect @ prices)))
        return value, prices, extras


def _logits(choice: Floats) -> Floats:
    return np.log(np.append(choice[:-1] + 0.01, (choice[-1] + 0.02) / (1.02 - choice[-1])))


def _choice(logits: Floats) -> Floats:
    odds = np.exp(logits)
    return np.append(odds[:-1] / odds[:-1].sum(), odds[-1] / (1 + odds[-1]))


def _logit_slope(choice: Floats, gradient: Floats) -> Floats:
    return choice * np.append(gradient[:-1] - gradient[:-1] @ choice[:-1], gradient[-1] * (1 - choice[-1]))
