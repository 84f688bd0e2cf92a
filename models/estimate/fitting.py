"""The matrix that gives a set of readings, and is otherwise as near to a gravity matrix as it can be."""

import math

import numpy as np
from scipy import linalg, sparse

from reweave.models.values.paths import Floats

_GRAVITY_ROUNDS = 50
_MOST_PULL = 3.0
"""No reading scales a router's weight by more in one round, so that a wild one cannot carry the others with it."""
_MISFIT_PRICE = 20.0
"""What a bit/s of misfit costs, in entropy. A reading is given up before a demand is scaled by e to this power."""
_SLACK = 0.005
"""The share of a reading up to which a misfit is cheap, as noise."""
_NEWTON_STEPS = 200


def least_notable(readings: Floats) -> float:
    """The misfit that means little even on an idle link: a twentieth of a typical reading."""
    return float(np.median(readings[readings > 0])) / 20


def gravity_prior(shares: sparse.csr_array, readings: Floats, routed: Floats) -> Floats:
    """The demands out[source] * in[target] that best give the readings; 0 for a pair that is not `routed`.

    `shares` has the shape (readings, routers²). The weights start even, and take the multiplicative steps of Poisson
    regression: each is scaled by the mean, over its pairs' readings, of reading / fitted. The rounds are few, which
    keeps weights that the readings hardly determine near to even.
    """
    count, floor = math.isqrt(len(routed)), least_notable(readings)
    prior = routed * np.median((readings + floor) / (shares @ routed))
    seen = shares.sum(axis=0)
    for axis in (0, 1) * _GRAVITY_ROUNDS:
        pull = ((readings + floor) / (shares @ prior + floor)).clip(1 / _MOST_PULL, _MOST_PULL)
        wanted, present = (
            (prior * each).reshape(count, count).sum(axis, keepdims=True) for each in (pull @ shares, seen)
        )
        factors = np.divide(wanted, present, out=np.ones_like(wanted), where=present > 0)
        prior = (prior.reshape(count, count) * factors).ravel()
    return np.asarray(prior)


def nearest_demands(shares: sparse.csr_array, readings: Floats, prior: Floats) -> Floats:
    """Minimise Σ x log(x / prior) - x, plus a price on each misfit of A x to b, with A the `shares` and b the readings.

    The price grows with the square of a small misfit but only in proportion to a large one. So noise is shared out,
    while a wrong reading takes its whole error itself. With c that price and s each reading's slack, Newton's method
    solves the dual, which has one unknown for each reading, and not one for each pair:

        minimise Σ x / c - b·u - Σ s log(1 - u²) / 2  over |u| < 1,  where x = prior * exp(c Aᵀu).
    """
    slack, by_pair = _SLACK * (readings + least_notable(readings)), shares.T.tocsr()
    prices, demands = np.zeros(len(readings)), prior
    for _ in range(_NEWTON_STEPS):
        room = 1 - prices**2
        gradient = shares @ demands - readings + slack * prices / room
        hessian = _MISFIT_PRICE * (shares.multiply(demands).tocsr() @ by_pair).toarray()
        hessian[np.diag_indices(len(prices))] += slack * (1 + prices**2) / room**2
        step = -linalg.cho_solve(linalg.cho_factor(hessian, overwrite_a=True), gradient)
        growth = _MISFIT_PRICE * (by_pair @ step)
        if abs(growth).max() < 1e-4 and abs(step / room).max() < 1e-2:
            return demands
        # The step stays inside the bounds and the range of exp, and is halved until it gains enough. The gain is
        # summed from differences, which a reading of absurd size would otherwise round away.
        length = 1 / max(1, (abs(step) / (1 - np.sign(step) * prices)).max() / 0.9, growth.max() / 50)
        while (
            demands @ np.expm1(length * growth) / _MISFIT_PRICE
            - length * readings @ step
            - slack @ np.log1p(-length * step * (2 * prices + length * step) / room) / 2
        ) > length * gradient @ step / 10:
            length /= 2
        prices, demands = prices + length * step, demands * np.exp(length * growth)
    return demands
