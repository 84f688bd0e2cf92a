"""`reweave` with ratios that are fitted to the intact network alone. It has no DNN either."""

import math

from reweave.models.inputs.network import Network
from reweave.models.planning.planner import make_plan
from reweave.models.schemes import Problem
from reweave.models.schemes.reweave import respond
from reweave.models.values.plan import Plan
from reweave.models.values.traffic import Traffic

__all__ = ["prepare", "respond"]


def prepare(problem: Problem) -> Plan:
    """Plan as `--no-train --no-headroom` does."""
    network = Network(problem.topology, Traffic(problem.training, "training"), ())
    return make_plan(
        network, k=problem.k, seed=problem.seed, train=False, training=len(problem.training), limit_gb=math.inf
    )
