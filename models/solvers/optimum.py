"""The least MLU that a set of tunnels allows: exactly, from HiGHS, or quickly, with a certificate."""

import math
from dataclasses import dataclass

import numpy as np

from reweave.models.numerics.price_balancing import soft_maximum, sweep
from reweave.models.values.paths import Floats, Integers, PathSet
from reweave.models.values.topology import FailedLinks

EXACT_UP_TO = 3000
"""The number of tunnels up to which HiGHS is about as quick as the certified solver."""

_MOST_SWEEPS = 3000
_CHANGE_COST = 1e-4
"""What HiGHS is charged for moving all traffic away from a start, relative to the MLU."""


@dataclass(frozen=True, eq=False)
class Solution:
    """Ratios for one matrix. A pair with no surviving tunnel is left out, and all of its ratios are 0."""

    mlu: float
    """What the ratios achieve."""
    lower_bound: float
    """No ratios do better."""
    ratios: Floats
    prices: Floats
    """The certificate, one price per arc: the lower bound is what the demand costs on its cheapest tunnels."""


def optimum(
    tunnels: PathSet,
    demand: Floats,
    failed_links: FailedLinks = (),
    *,
    gap: float = 0.005,
    start: Floats | None = None,
) -> Solution:
    """The exact optimum on a small network, and one within `gap` of it on a large one, found from `start` if given.

    The arguments are those of `exact_optimum` and `certified_optimum`.
    """
    if len(tunnels) <= EXACT_UP_TO:
        return exact_optimum(tunnels, demand, failed_links, start=start)
    return certified_optimum(tunnels, demand, failed_links, gap=gap, start=start)


def exact_optimum(
    tunnels: PathSet,
    demand: Floats,
    failed_links: FailedLinks = (),
    *,
    start: Floats | None = None,
    time_limit_s: float = math.inf,
) -> Solution:
    """Solve the path LP with HiGHS: the split over `tunnels` that gives the least MLU.

    `demand` is a matrix in bit/s whose row is the source, and `failed_links` are as `Topology.link_numbers` takes them.
    Among equal optima, the ratios stay close to `start`, which has one for each tunnel.
    Raises `TimeoutError` after `time_limit_s`, and `ArithmeticError` if HiGHS fails.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    problem = _Problem.of(tunnels, demand, failed_links, start)
    if problem.scale == 0:
        return problem.solution(problem.ratios, np.ones_like(problem.capacity))
    paths, share = problem.paths, problem.demand / problem.demand.sum()
    usage = sparse.diags_array(1 / problem.capacity) @ paths.incidence @ sparse.diags_array(problem.demand)
    pairs = np.unique(paths.group_of, return_inverse=True)[1]
    whole = sparse.csc_array((np.ones(len(paths)), (pairs, np.arange(len(paths)))))
    costs, upper = np.zeros(len(paths)), np.full(len(paths), np.inf)
    if start is not None:  # Each ratio is the sum of a free part, up to its start, and a part that costs a little.
        usage, whole = sparse.hstack([usage, usage]), sparse.hstack([whole, whole])
        change = _CHANGE_COST * (share + 1 / len(paths)) * (1 + paths.lengths / paths.lengths.max())
        costs, upper = np.concatenate([costs, change]), np.concatenate([problem.ratios, upper])
    result = linprog(
        np.append(costs, 1),
        A_ub=sparse.hstack([usage, -np.ones((usage.shape[0], 1))]),
        b_ub=np.zeros(usage.shape[0]),
        A_eq=sparse.hstack([whole, sparse.csc_array((whole.shape[0], 1))]),
        b_eq=np.ones(whole.shape[0]),
        bounds=np.column_stack([np.zeros(len(upper) + 1), np.append(upper, np.inf)]),
        method="highs-ds" if len(paths) <= EXACT_UP_TO else "highs-ipm",
        options={"time_limit": time_limit_s, "dual_feasibility_tolerance": 1e-9 if start is not None else 1e-7},
    )
    if result.status == 1:
        raise TimeoutError(f"HiGHS did not finish in {time_limit_s:.0f} s")
    if not result.success:
        raise ArithmeticError(f"HiGHS failed: {result.message}")
    ratios = np.maximum(result.x[:-1], 0).reshape(-1, len(paths)).sum(axis=0)
    return problem.solution(paths.normalised(ratios), np.maximum(-result.ineqlin.marginals, 0))


def certified_optimum(
    tunnels: PathSet,
    demand: Floats,
    failed_links: FailedLinks = (),
    *,
    gap: float = 0.005,
    start: Floats | None = None,
) -> Solution:
    """Balance the load until its maximum is within `gap` of a lower bound. Leave to HiGHS what does not converge.

    Any weights on the arcs that add up to 1 give a bound: the MLU is at least the weighted mean utilisation, which is
    least when each pair takes its cheapest tunnel. The weights are the multipliers of an exponential penalty.

    `gap` is a share of the bound. The other arguments, and `ArithmeticError`, are those of `exact_optimum`.
    """
    problem = _Problem.of(tunnels, demand, failed_links, start)
    if problem.scale == 0:
        return problem.solution(problem.ratios, np.ones_like(problem.capacity))
    paths, capacity = problem.paths, problem.capacity
    flows = problem.ratios * problem.demand
    best_flows, best_mlu = flows, math.inf
    best_weights, best_bound = np.ones_like(capacity), 0.0
    offset, mean_weights = np.zeros_like(capacity), np.zeros_like(capacity)
    sharpness = 10.0
    for count in range(_MOST_SWEEPS):
        utilisation = paths.incidence @ flows / capacity
        mlu = utilisation.max()
        if mlu < best_mlu:
            best_flows, best_mlu = flows.copy(), mlu
        exponents = offset + sharpness * utilisation / mlu
        weights = soft_maximum(exponents, 1)[1]
        mean_weights += 0.3 * (weights - mean_weights)
        if count % 2 == 0 and (bound := problem.bound(mean_weights)) > best_bound:
            best_weights, best_bound = mean_weights.copy(), bound
        if best_mlu <= best_bound * (1 + gap):
            return problem.solution(paths.normalised(best_flows), best_weights)
        sweep(paths, flows, capacity, weights / capacity, sharpness / mlu, 50 * len(paths.arcs))
        offset += 0.4 * sharpness * utilisation / mlu
        offset = np.maximum(offset - offset.max(), -12)
        sharpness = min(sharpness * 1.2, 40.0)
    return exact_optimum(tunnels, demand, failed_links)


@dataclass(frozen=True, eq=False)
class _Problem:
    """The surviving tunnels of the pairs that have demand, in units that make the first MLU 1."""

    paths: PathSet
    demand: Floats
    """Of each path's pair."""
    capacity: Floats
    scale: float
    """The true MLU of the first ratios."""
    capacity_unit: float
    chosen: Integers
    """Each path's number among the tunnels."""
    tunnel_ratios: Floats
    """The first ratios of all tunnels."""

    @classmethod
    def of(cls, tunnels: PathSet, demand: Floats, failed_links: FailedLinks, start: Floats | None) -> "_Problem":
        alive = ~tunnels.crossing(failed_links)
        shortest = np.exp(np.maximum(tunnels.per_group(np.minimum, tunnels.lengths) - tunnels.lengths, -20))
        ratios = tunnels.surviving(shortest if start is None else start, alive)
        capacity = tunnels.topology.capacity_bps
        scale = float(np.max(tunnels.loads(ratios, demand) / capacity, initial=0))
        unit = float(np.max(capacity, initial=0))
        wanted = demand.ravel()[tunnels.group_of]
        chosen = np.flatnonzero(alive & (wanted > 0))
        paths = tunnels if len(chosen) == len(tunnels) else tunnels.take(chosen)
        return cls(paths, wanted[chosen] / (unit * scale), capacity / unit, scale, unit, chosen, ratios)

    @property
    def ratios(self) -> Floats:
        return self.tunnel_ratios[self.chosen]

    def bound(self, weights: Floats) -> float:
        costs = self.paths.incidence.T @ (weights / weights.sum() / self.capacity)
        firsts = self.paths.groups[:-1][self.paths.sizes > 0]
        return float((self.demand[firsts] * np.minimum.reduceat(costs, firsts)).sum())

    def solution(self, ratios: Floats, weights: Floats) -> Solution:
        mlu = float(np.max(self.paths.incidence @ (ratios * self.demand) / self.capacity, initial=0))
        all_ratios = self.tunnel_ratios.copy()
        all_ratios[self.chosen] = ratios
        prices = weights / weights.sum() / (self.capacity * self.capacity_unit)
        return Solution(mlu * self.scale, min(self.bound(weights), mlu) * self.scale, all_ratios, prices)
