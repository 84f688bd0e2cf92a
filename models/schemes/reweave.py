"""ReWeave with no controller: the steady state of `--recovery local`."""

import math
from collections.abc import Callable
from functools import cache, lru_cache, partial

from reweave.dataplane.recovery import Recovery
from reweave.models.inputs.network import Network
from reweave.models.planning.planner import make_plan
from reweave.models.recovery.circuits import Links, flow_classes
from reweave.models.recovery.failures import recovered, splicing_loses
from reweave.models.recovery.series import Series, State, mixed
from reweave.models.schemes import Carried, Installed, Problem, Replay, Situation
from reweave.models.values.paths import Floats
from reweave.models.values.plan import Plan, Protection
from reweave.models.values.routing import Routing
from reweave.models.values.topology import Outage
from reweave.models.values.traffic import Traffic

_REMEMBERED_STATES = 64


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
        peak=False,
    )


def respond(plan: Plan, situation: Situation) -> Routing:
    """Splice the planned detours into the tunnels."""
    ratios = plan.predict(situation.history)
    return recovered(plan, ratios, situation.failed_links, Recovery.LOCAL, situation.failed_circuits)


def replay(plan: Plan, matrices: Floats, history: Callable[[int], Floats]) -> Replay:
    """`respond` for every matrix of a series."""
    return replaying(Series(plan, matrices, history), Series.spliced, splicing_loses)


def replaying(
    series: Series, stage: Callable[[Series, Links], State], loses: Callable[[Plan, Links, Links], bool]
) -> Replay:
    """The replay of one stage of recovery. It remembers its latest answers to whole links."""
    state_of = lru_cache(_REMEMBERED_STATES)(partial(stage, series))
    plan, is_lossy = series.plan, cache(partial(loses, series.plan))

    def carried(outage: Outage) -> Carried:
        state = mixed(flow_classes(plan, outage, is_lossy), state_of)
        return Carried(state.loads, state.delivered, plan.topology.capacity_left(outage.circuits), state.loads_of)

    return carried


def installed(plan: Plan) -> Installed:
    """The tunnels, and each router's own detours."""
    return Installed(plan.tunnels, plan.protection.detours)


def protection(plan: Plan) -> Protection:
    """For its bypasses of both kinds, which routers store too."""
    return plan.protection
