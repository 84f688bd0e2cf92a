"""Flexile's offline phase: for each pair, the failures in which its loss counts."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from reweave.models.recovery.failures import rerouted
from reweave.models.schemes._likely_failures import LEAST_PROBABILITY, Failure
from reweave.models.solvers.optimum import optimum
from reweave.models.values.paths import Floats, PathSet

Pairs = NDArray[np.bool_]

ROUNDS = 5
MOST_BINARIES = 2000
"""A larger master problem is solved as an LP and rounded up, which keeps every pair's availability."""
TOLERANCE = 1e-9


def cheapest(tunnels: PathSet, failure: Failure, prices: Floats) -> Floats:
    """Shape (routers, routers): the price of each pair's cheapest surviving tunnel, or 0 if it has none."""
    costs = np.where(tunnels.crossing(failure), np.inf, tunnels.incidence.T @ prices)
    return np.nan_to_num(tunnels.least(costs), posinf=0).reshape(len(tunnels.topology.routers), -1)


def connected(tunnels: PathSet, failure: Failure) -> Pairs:
    """The pairs that keep a tunnel."""
    kept = np.bincount(tunnels.group_of, ~tunnels.crossing(failure), len(tunnels.sizes)) > 0
    return kept.reshape(len(tunnels.topology.routers), -1)


def critical_pairs(
    tunnels: PathSet, demand: Floats, failures: Mapping[Failure, float], beta: float, start: Floats
) -> dict[Failure, Pairs]:
    """Give each pair critical failures of total probability `beta`, so that the worst loss in them is least.

    The worst loss of the critical pairs in one failure is 1 - 1 / MLU of their demand alone. That LP is Benders'
    subproblem, and its arc prices are a cut. A failure that is not returned treats all pairs alike.
    """
    reachable = {failure: connected(tunnels, failure) & (demand > 0) for failure in failures}
    needed = np.minimum(beta, sum(probability * reachable[failure] for failure, probability in failures.items()))
    overloaded = {}
    for failure, probability in failures.items():
        if needed.max() <= TOLERANCE:
            return {}
        fits = rerouted(tunnels, start, failure).mlu(demand) <= 1  # As most do, which spares their LPs.
        if fits or (solution := optimum(tunnels, demand, failure, start=start)).mlu <= 1 + TOLERANCE:
            needed -= probability * reachable[failure]
        else:
            overloaded[failure] = solution
    if needed.max() <= TOLERANCE:
        return {}
    open_pairs = needed > TOLERANCE
    allowed = np.array([reachable[failure][open_pairs] for failure in overloaded])
    probabilities = np.array([failures[failure] for failure in overloaded])
    best, lowest = {}, max(solution.mlu for solution in overloaded.values())
    solutions, cuts = list(overloaded.values()), []
    for _ in range(ROUNDS):
        for number, (failure, solution) in enumerate(zip(overloaded, solutions, strict=True)):
            cuts.append((number, (demand * cheapest(tunnels, failure, solution.prices))[open_pairs]))
        chosen, lower_bound = _master(cuts, allowed, probabilities, needed[open_pairs])
        critical = {failure: np.zeros_like(open_pairs) for failure in overloaded}
        for pairs, row in zip(critical.values(), chosen, strict=True):
            pairs[open_pairs] = row
        solutions = [optimum(tunnels, demand * pairs, failure, start=start) for failure, pairs in critical.items()]
        if (worst := max(solution.mlu for solution in solutions)) < lowest:
            best, lowest = critical, worst
        if lowest <= max(1, lower_bound) + 1e-6:
            break
    return best


def _master(
    cuts: list[tuple[int, Floats]], allowed: Pairs, probabilities: Floats, needed: Floats
) -> tuple[Pairs, float]:
    """Choose, for each failure and pair, whether it is critical, so that the highest cut is lowest."""
    failures, pairs = allowed.shape
    rows = [sparse.kron(sparse.eye_array(1, failures, k=number), cut[None], "csr") for number, cut in cuts]
    below_worst = sparse.hstack([sparse.vstack(rows), -np.ones((len(cuts), 1))])
    # In units of the threshold, as the solver's tolerance would otherwise swallow a whole failure.
    weights = sparse.kron(probabilities[None] / LEAST_PROBABILITY, sparse.eye_array(pairs))
    available = sparse.hstack([weights, sparse.csr_array((pairs, 1))])
    # No pair can do without a failure that is likelier than all it has to spare. A relaxed master would not see that.
    forced = allowed & (probabilities[:, None] > probabilities @ allowed - needed + TOLERANCE)
    result = milp(
        np.append(np.zeros(allowed.size), 1),
        constraints=[
            LinearConstraint(below_worst, ub=0),
            LinearConstraint(available, lb=(needed - TOLERANCE) / LEAST_PROBABILITY),
        ],
        integrality=np.append(np.full(allowed.size, allowed.size <= MOST_BINARIES), False),
        bounds=Bounds(np.append(forced, 0), np.append(allowed, np.inf)),
        options={"mip_rel_gap": 0.005, "node_limit": 200},
    )
    if result.x is None:
        raise ArithmeticError(f"HiGHS failed: {result.message}")
    return result.x[:-1].reshape(allowed.shape) > 1e-6, float(result.mip_dual_bound or result.fun)
