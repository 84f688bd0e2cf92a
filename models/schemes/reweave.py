"""ReWeave with no controller: the steady state of `--recovery local`."""

import math

from reweave.dataplane.recovery import Recovery
from reweave.models.inputs.network import Network
from reweave.models.planning.planner import make_plan
from reweave.models.recovery.failures import recovered
from reweave.models.schemes import Installed, Problem, Situation
from reweave.models.values.plan import Plan, Protection
from reweave.models.values.routing import Routing
from reweave.models.values.traffic import Traffic


def prepare(problem: Problem) -> Plan:
    """Plan on fitted tunnels, or on the problem's."""
    goals = problem.goals
    return problem.plan or make_plan(
        Network(problem.topology, Traffic(problem.training, "training"), ()),
        k=problem.k,
        seed=problem.seed,
        tunnels="fitted" if goals.tunnels == "fitted" else problem.tunnels,
        detours=problem.detours,
        training=len(problem.training),
        limit_gb=math.inf,  # The evaluator has a budget of its own.
        latency_trade=goals.latency_trade,
        max_stretch=goals.max_stretch,
        max_sids=goals.max_sids,
    )


def respond(plan: Plan, situation: Situation) -> Routing:
    """Splice the planned detours into the tunnels."""
    return recovered(plan, plan.predict(situation.history), situation.failed_links, Recovery.LOCAL)


def installed(plan: Plan) -> Installed:
    """The tunnels, and each router's own detours."""
    return Installed(plan.tunnels, plan.protection.detours)


def protection(plan: Plan) -> Protection:
    """For its bypasses of both kinds, which routers store too."""
    return plan.protection
