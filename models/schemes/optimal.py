"""The lowest MLU on the surviving tunnels, knowing the matrix. Other schemes' MLU is normalised by this one's."""

from reweave.models.schemes import Problem, Situation
from reweave.models.schemes._capacity_left import on_capacity_left
from reweave.models.solvers.optimum import optimum
from reweave.models.values.routing import Routing

ORACLE = True


def respond(problem: Problem, situation: Situation) -> Routing:
    """Solve the path LP for the true matrix."""
    assert situation.upcoming is not None
    tunnels = on_capacity_left(problem.tunnels, situation)
    return Routing(tunnels, optimum(tunnels, situation.upcoming, situation.failed_links).ratios)
