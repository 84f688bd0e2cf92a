"""Forward fault correction (Liu et al., SIGCOMM 2014), against any one link failure.

It admits the most traffic for which every pair's surviving tunnels still hold enough reserved bandwidth, whichever link
fails. Where all demand can be admitted, it is given the reservations that fill links least.
"""

from functools import partial

import numpy as np
from scipy import sparse

from reweave.models.schemes import Problem
from reweave.models.schemes._forecast import Forecast
from reweave.models.schemes._linear import minimised
from reweave.models.schemes._reservations import Allocation, Cases, respond
from reweave.models.values.paths import Floats, PathSet

__all__ = ["prepare", "respond"]


def prepare(problem: Problem) -> Forecast[Allocation]:
    """Reserve."""
    return Forecast(partial(_allocate, problem.tunnels), problem.training)


def _allocate(tunnels: PathSet, demand: Floats) -> Allocation:
    cases = Cases.of(tunnels, demand, [(link,) for link in range(len(tunnels.topology.links))])
    if lossless := cases.lossless():
        return lossless
    (arcs, paths), wanted = cases.usage.shape, demand.ravel()[cases.pairs]
    admitted = sparse.eye_array(len(wanted), format="csr")[cases.pair_of]
    solved = minimised(
        np.append(np.zeros(paths), -wanted / wanted.mean()),
        np.append(np.full(paths, np.inf), np.ones(len(wanted))),
        A_ub=sparse.block_array([[cases.usage, None], [-cases.left, admitted]]),
        b_ub=np.append(np.ones(arcs), np.zeros(len(cases.pair_of))),
    )
    return cases.allocation(solved[:paths], solved[paths:])
