"""A controller that knows of the failure, and solves the path LP for the last matrix that it measured."""

from reweave.models.recovery.failures import rerouted
from reweave.models.schemes import Problem, Situation
from reweave.models.schemes._capacity_left import on_capacity_left
from reweave.models.solvers.optimum import optimum
from reweave.models.values.routing import Routing


def respond(problem: Problem, situation: Situation) -> Routing:
    """Solve on the surviving tunnels. A pair that was silent, and so got no ratios, splits evenly."""
    tunnels = on_capacity_left(problem.tunnels, situation)
    solution = optimum(tunnels, situation.history[-1], situation.failed_links)
    return rerouted(tunnels, solution.ratios, situation.failed_links)
