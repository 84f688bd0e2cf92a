"""Each link's detour weights and diverted share, chosen for the least congestion once its tunnels are spliced."""

from collections.abc import Sequence

import numpy as np

from reweave.models.balance import soft_maximum
from reweave.models.paths import Floats, PathSet
from reweave.models.plan import Protection
from reweave.models.splices import Splices

SHARPNESS = 100.0
_SMALLEST_WEIGHT = 1 / 128
"""Half of one of a router's 64 buckets."""


def protect(tunnels: PathSet, detours: PathSet, ratios: Floats, demand: Floats) -> Protection:
    """Solve a small problem for each link, for this demand split by these ratios."""
    capacity = tunnels.topology.capacity_bps
    utilisation = tunnels.loads(ratios, demand) / capacity
    scale = utilisation.max(initial=0)
    weights, divert = detours.normalised(np.zeros(len(detours))), np.zeros(len(capacity))
    wanted = demand.ravel()[tunnels.group_of]
    for link in range(len(capacity) // 2):
        arcs = (2 * link, 2 * link + 1)
        if scale == 0 or not detours.sizes[list(arcs)].all():
            continue
        splices = [
            Splices.of(tunnels, detours.take(np.array(detours.members(arc))), arc, 30 * len(tunnels.arcs))
            for arc in arcs
        ]
        effects = [side.effects(ratios, wanted) / (capacity * scale) for side in splices]
        for arc, choice in zip(arcs, best_choices(utilisation / scale, effects), strict=True):
            weights[detours.members(arc)], divert[arc] = choice[:-1], choice[-1]
    return Protection(detours, weights, divert)


def mixture(choice: Floats) -> Floats:
    """How much of each of an arc's effects comes about. A choice is the detours' weights, then the diverted share."""
    weights, divert = choice[:-1], choice[-1]
    return np.concatenate([weights * (1 - divert), weights, [divert]])


def slope(choice: Floats, costs: Floats) -> Floats:
    """The gradient of `mixture(choice) @ costs`."""
    free, bound = costs[:-1].reshape(2, -1)
    return np.append(free * (1 - choice[-1]) + bound, costs[-1] - free @ choice[:-1])


def congestion(utilisation: Floats) -> tuple[float, Floats]:
    """The measure to minimise, and its gradient. The blunter terms decide where the busiest arc is out of reach."""
    sharp, sharp_gradient = soft_maximum(utilisation, SHARPNESS)
    blunt, blunt_gradient = soft_maximum(utilisation, 8)
    return float(sharp + 0.05 * (blunt + utilisation.mean())), sharp_gradient + 0.05 * (
        blunt_gradient + 1 / len(utilisation)
    )


def best_choices(utilisation: Floats, effects: Sequence[Floats]) -> list[Floats]:
    """The choice for each direction of a link, given the utilisation before it fails and each direction's effects."""
    from scipy.optimize import minimize

    counts = [len(side) // 2 for side in effects]

    def objective(both: Floats) -> tuple[float, Floats]:
        sides = list(zip(np.split(both, [counts[0] + 1]), effects, strict=True))
        value, prices = congestion(utilisation + sum(mixture(choice) @ side for choice, side in sides))
        return 10 * value, 10 * np.concatenate([slope(choice, side @ prices) for choice, side in sides])

    start = np.concatenate([np.append(np.full(count, 1 / count), 0) for count in counts])
    sums = np.zeros((2, len(start)))
    sums[0, : counts[0]] = sums[1, counts[0] + 1 : -1] = 1
    whole = {"type": "eq", "fun": lambda both: sums @ both - 1, "jac": lambda _: sums}
    found = minimize(objective, start, jac=True, method="SLSQP", bounds=[(0, 1)] * len(start), constraints=whole).x
    choices = np.split(np.clip(found if objective(found)[0] <= objective(start)[0] else start, 0, 1), [counts[0] + 1])
    for choice in choices:
        choice[choice < min(_SMALLEST_WEIGHT, choice[:-1].max())] = 0
        choice[:-1] /= choice[:-1].sum()
    return choices
