"""Ratios that leave room for repairs: gradient descent on the congestion after each single failure."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from reweave.models.numerics.price_balancing import soft_maximum
from reweave.models.planning.congestion import Load, congestion, slope
from reweave.models.planning.detour_weights import Repair
from reweave.models.planning.progress import Report
from reweave.models.planning.ratios import Adam, LatencyTerm, Loss, batch_size, logit_gradient, logits_of
from reweave.models.planning.splice_loads import Splices
from reweave.models.planning.threads import in_parallel
from reweave.models.values.paths import Floats
from reweave.models.values.routing import Routing

ALLOWANCE = 0.007
"""How much the fault-free MLU may rise, with latency counted at its worth."""

_RATIO_TRAVEL, _REPAIR_TRAVEL = 9.0, 3.0
"""The first step of a logit, times the number of steps."""
_WORST_WEIGHT = 0.5
"""Of the worst failure, where the mean over all failures weighs 1."""
_WORST_SHARPNESS = 30.0
_FIRST_WEIGHT, _WEIGHT_RATE = 0.2, 0.005
_FLOOR = 0.003


def hedged(
    load: Load, repairs: list[Repair], matrices: Floats, rng: np.random.Generator, report: Report
) -> tuple[Load, list[Repair]]:
    """One `Hedge.descend`, with no regard for latency."""
    return Hedge(Routing(load.tunnels, load.ratios), matrices, rng).descend(load, repairs, report)


@dataclass
class Hedge:
    """Holds what `matrices` do with no failure within `ALLOWANCE` of what they do on the `fitted` routing."""

    fitted: Routing
    matrices: Floats
    rng: np.random.Generator
    steps: int = 40
    fault_free_weight: float = _FIRST_WEIGHT
    arc_costs: Floats | None = None
    """After a descent, about what a unit of flow on each arc would add to the objective."""

    def descend(
        self, load: Load, repairs: list[Repair], report: Report, term: LatencyTerm | None = None
    ) -> tuple[Load, list[Repair]]:
        """Move the ratios and these links' repairs together, for a lower mean and worst congestion over all links."""
        tunnels, links = load.tunnels, len(load.capacity) // 2
        failures = in_parallel(lambda repair: _Failure(repair, repair.splices(tunnels), self.steps), repairs, tunnels)
        logits = Adam(logits_of(load.ratios, _FLOOR, term), _RATIO_TRAVEL / self.steps, self.steps)
        left_out, self.arc_costs = 1 - len(repairs) / links, np.zeros(len(load.capacity))
        for step in range(1, self.steps + 1):
            report(f"headroom, step {step} of {self.steps}")
            load = load.split(tunnels.softmax(logits.values))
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
            sample = self.matrices[self.rng.integers(len(self.matrices), size=batch_size(tunnels))]
            fault_free, intact_costs = self._fault_free(load, sample, left_out, term)
            self.arc_costs += 0.1 * (arc_costs + intact_costs - self.arc_costs)
            logits.step(logit_gradient(tunnels, load.ratios, costs * load.demand + fault_free))
        return load.split(tunnels.rounded(tunnels.softmax(logits.values))), [each.repair for each in failures]

    def _fault_free(
        self, load: Load, sample: Floats, left_out: float, term: LatencyTerm | None
    ) -> tuple[Floats, Floats]:
        """The gradient of the loss with no failure, for each tunnel's ratio and for each arc's load.

        Its weight rises while the allowance is passed, and falls while it is not.
        """
        routings = [Routing(load.tunnels, load.ratios), self.fitted]
        batch, reference = in_parallel(
            lambda each: Loss.of(each.paths, each.ratios[:, None], sample, term), routings, load.tunnels
        )
        excess = (batch.over(reference).mean() - 1) / ALLOWANCE - 1
        self.fault_free_weight = max(0.0, self.fault_free_weight + _WEIGHT_RATE * min(excess, 2))
        prices = (self.fault_free_weight + left_out) * batch.prices + self.fault_free_weight * batch.tolls
        return (load.tunnels.incidence.T @ prices * batch.demand).mean(axis=1), prices.mean(axis=1)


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
