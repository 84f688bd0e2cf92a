"""TEAVAR (Bogle et al., SIGCOMM 2019): the reservations with the least conditional value at risk of loss.

A failure's loss is that of the pair whose surviving reservations cover the least of its demand. Every pair is admitted
all but the value at risk: the loss that is not passed for a share `beta` of the time. Where no likely failure need lose
anything, it is given the reservations that fill links least.
"""

from functools import partial

import numpy as np
from scipy import sparse

from reweave.models.schemes import Problem
from reweave.models.schemes._forecast import Forecast
from reweave.models.schemes._likely_failures import Failure, likely_failures, link_probabilities
from reweave.models.schemes._linear import minimised
from reweave.models.schemes._reservations import Allocation, Cases, respond
from reweave.models.values.paths import Floats, Integers, PathSet

__all__ = ["prepare", "respond"]

CUTOFF = 1e-5
"""Less likely failures are left out, and the others' probabilities scaled to add up to 1."""
_TOLERANCE = 1e-6


def prepare(problem: Problem) -> Forecast[Allocation]:
    """Reserve."""
    failures = likely_failures(link_probabilities(problem.topology, problem.seed), CUTOFF)
    return Forecast(partial(_allocate, problem.tunnels, failures, problem.beta), problem.training)


def _allocate(tunnels: PathSet, failures: dict[Failure, float], beta: float, demand: Floats) -> Allocation:
    cases = Cases.of(tunnels, demand, list(failures))
    if lossless := cases.lossless():
        return lossless
    probability = np.array(list(failures.values())) / sum(failures.values())
    case_of, failure_of = cases.events
    # The whole LP has a row for each pair in each failure. Few of them bind, so they are added as they are broken.
    stated = np.zeros(len(case_of), dtype=np.bool_)
    stated[_worst_of_each(case_of, probability[failure_of])] = True
    while True:
        reserved, allowed = _least_risk(cases, cases.events[:, stated], probability / (1 - beta))
        loss = 1 - cases.left @ reserved
        excess = loss[case_of] - allowed[failure_of]
        if not len(broken := np.flatnonzero((excess > _TOLERANCE) & ~stated)):
            break
        for key in (case_of, failure_of):
            stated[broken[_worst_of_each(key[broken], excess[broken])]] = True
    losses = np.full(len(probability), loss[: len(cases.pairs)].max(initial=0))
    np.maximum.at(losses, failure_of, loss[case_of])
    return cases.allocation(reserved, 1 - np.quantile(losses, beta, weights=probability, method="inverted_cdf"))


def _worst_of_each(keys: Integers, values: Floats) -> Integers:
    order = np.argsort(-values, kind="stable")
    return order[np.unique(keys[order], return_index=True)[1]]


def _least_risk(cases: Cases, events: Integers, weights: Floats) -> tuple[Floats, Floats]:
    """Rockafellar and Uryasev's LP. Returns the reservations, and the loss that they allow in each failure.

    After the reservations, its variables are the loss with no failure, the value at risk, and each failure's excess.
    """
    (arcs, paths), pairs, failures = cases.usage.shape, len(cases.pairs), len(weights)
    excess = sparse.eye_array(failures, format="csr")
    rows = [
        [cases.usage, None, None, None],
        [-cases.left[:pairs], -np.ones((pairs, 1)), None, None],
        [None, np.ones((failures, 1)), -np.ones((failures, 1)), -excess],
        [-cases.left[events[0]], None, -np.ones((events.shape[1], 1)), -excess[events[1]]],
    ]
    limits = np.repeat([1.0, -1.0, 0.0, -1.0], [arcs, pairs, failures, events.shape[1]])
    solved = minimised(np.concatenate([np.zeros(paths), [0, 1], weights]), A_ub=sparse.block_array(rows), b_ub=limits)
    return solved[:paths], solved[paths + 1] + solved[paths + 2 :]
