"""ReWeave's plan with the paper's repair: the steady state of `--recovery paper`."""

from dataclasses import replace

from reweave.dataplane.recovery import Recovery
from reweave.models.recovery.failures import recovered
from reweave.models.schemes import Installed, Problem, Situation, reweave
from reweave.models.values.plan import Plan
from reweave.models.values.routing import Routing


def prepare(problem: Problem) -> Plan:
    """Plan on the problem's tunnels, which are the paper's unless others were asked for."""
    return reweave.prepare(replace(problem, goals=replace(problem.goals, tunnels="edksp")))


def respond(plan: Plan, situation: Situation) -> Routing:
    """Weave with equal weights. A link that loses circuits just has less capacity."""
    ratios = plan.predict(situation.history)
    return recovered(plan, ratios, situation.failed_links, Recovery.PAPER, situation.failed_circuits)


def installed(plan: Plan) -> Installed:
    """The tunnels, and the paper's detours."""
    return Installed(plan.tunnels, plan.detours)
