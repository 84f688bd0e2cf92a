"""A scheme of your own: each pair splits its traffic in inverse proportion to the square of a tunnel's length.

reweave evaluate topozoo/Abilene --schemes examples/inverse_length.py,ecmp,reweave
"""

from reweave.models.recovery.failures import rerouted
from reweave.models.schemes import Problem, Situation
from reweave.models.values.routing import Routing


def prepare(problem: Problem) -> Routing:
    """Runs once. `problem.training` holds the matrices that a scheme may learn from."""
    return Routing(problem.tunnels, problem.tunnels.normalised(1 / problem.tunnels.lengths**2))


def respond(intact: Routing, situation: Situation) -> Routing:
    """Runs for each trial. `situation.history` holds the last 12 matrices."""
    return rerouted(intact.paths, intact.ratios, situation.failed_links)
