"""Linear programs for the baselines."""

from typing import Any

import numpy as np
from scipy.optimize import linprog

from reweave.models.values.paths import Floats

_SIMPLEX_UP_TO = 3000


def minimised(costs: Floats, upper: Floats | float = np.inf, **rows: Any) -> Floats:
    """The cheapest variables between 0 and `upper`. `rows` are `linprog`'s. Raises `ArithmeticError` if HiGHS fails."""
    bounds = np.column_stack([np.zeros(len(costs)), np.broadcast_to(upper, len(costs))])
    result = linprog(costs, bounds=bounds, method="highs-ds" if len(costs) <= _SIMPLEX_UP_TO else "highs-ipm", **rows)
    if not result.success:
        raise ArithmeticError(f"HiGHS failed: {result.message}")
    return np.asarray(np.maximum(result.x, 0))
