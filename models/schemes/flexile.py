"""Flexile (Jiang et al., CoNEXT 2022): never overload a link; throttle first the pairs that can afford this failure.

It predicts the next matrix as the mean of the last twelve. Loss is its only objective, so of the allocations that lose
nothing it is given the one with the least MLU.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from reweave.models.schemes import Problem, Situation
from reweave.models.schemes._capacity_left import on_capacity_left
from reweave.models.schemes._critical import Pairs, cheapest, critical_pairs
from reweave.models.schemes._likely_failures import Failure, likely_failures, link_probabilities
from reweave.models.solvers.optimum import optimum
from reweave.models.values.paths import Floats
from reweave.models.values.routing import Routing

MOST_SOLVES = 4


@dataclass(frozen=True, eq=False)
class Prepared:
    """The outcome of the offline phase."""

    problem: Problem
    start: Floats
    critical: dict[Failure, Pairs]


@dataclass(frozen=True, eq=False)
class Throttled:
    """A routing that admits only a share of each pair's demand."""

    routing: Routing
    delivered: Floats

    def loads(self, demand: Floats) -> Floats:
        """The load of what is admitted."""
        return self.routing.loads(demand * self.delivered)


def prepare(problem: Problem, link_probability: Floats | None = None) -> Prepared:
    """Find the critical failures for the mean training matrix."""
    if link_probability is None:
        link_probability = link_probabilities(problem.topology, problem.seed)
    demand = problem.training.mean(axis=0)
    start = optimum(problem.tunnels, demand).ratios
    failures = likely_failures(link_probability)
    return Prepared(problem, start, critical_pairs(problem.tunnels, demand, failures, problem.beta, start))


def respond(prepared: Prepared, situation: Situation) -> Routing | Throttled:
    """Make the worst loss least among the critical pairs, then among the others, then hand out what is left."""
    tunnels = on_capacity_left(prepared.problem.tunnels, situation)
    failure, demand = situation.failed_links, situation.history.mean(axis=0)
    solution = optimum(tunnels, demand, failure, start=prepared.start)
    if solution.mlu <= 1:
        return Routing(tunnels, solution.ratios)
    admitted = np.full(demand.shape, 1 / solution.mlu)
    if (critical := prepared.critical.get(tuple(sorted(failure)))) is not None:
        first = optimum(tunnels, demand * critical, failure, start=solution.ratios)
        granted, share = critical / max(1, first.mlu), 1.0
        for _ in range(MOST_SOLVES):  # Newton's method on the others' share: the prices are the MLU's slope.
            price = demand * cheapest(tunnels, failure, solution.prices)
            if slope := price[~critical].sum():
                share = float(np.clip((1 - (price * granted).sum()) / slope, 0, share))
            admitted = np.where(critical, granted, share)
            solution = optimum(tunnels, demand * admitted, failure, start=solution.ratios)
            if solution.mlu <= 1.005:
                break
        else:
            solution, admitted = first, granted
        admitted /= max(1, solution.mlu)
    routing = Routing(tunnels, solution.ratios)
    return Throttled(routing, _filled(routing, demand, admitted) * routing.delivered)


def _filled(routing: Routing, demand: Floats, admitted: Floats) -> Floats:
    """Shrink all losses in step, each until an arc that the pair uses is full."""
    tunnels = routing.paths
    # The iterative solver leaves a trickle on dear tunnels, which must not hold a whole pair back.
    ratios = np.where(routing.ratios > 1e-6, routing.ratios, 0)
    missing = (demand * (1 - admitted)).ravel()
    flows = sparse.csr_array(
        (ratios * missing[tunnels.group_of], (np.arange(len(tunnels)), tunnels.group_of)), (len(tunnels), demand.size)
    )
    wanted = (tunnels.incidence @ flows).tocsr()
    wanted.eliminate_zeros()
    spare = np.maximum(tunnels.topology.capacity_bps - routing.loads(demand * admitted), 0)
    growing, level, granted = np.ones(demand.size), 0.0, np.ones(demand.size)
    while (rate := wanted @ growing).any():
        room = np.divide(spare, rate, out=np.full(len(rate), np.inf), where=rate > 0)
        if (level := level + room.min()) >= 1:
            break
        spare = np.maximum(spare - room.min() * rate, 0)
        stopped = np.intersect1d(wanted[np.flatnonzero(room == room.min())].indices, np.flatnonzero(growing))
        granted[stopped], growing[stopped] = level, 0
    return 1 - (1 - admitted) * (1 - granted.reshape(demand.shape))
