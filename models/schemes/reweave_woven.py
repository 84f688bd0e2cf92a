"""ReWeave before the splice: only the routers beside the failure have acted."""

from collections.abc import Callable
from functools import partial

from reweave.models.graph.connectivity import reachable
from reweave.models.recovery.circuits import flow_classes
from reweave.models.recovery.series import Series
from reweave.models.recovery.weaving import PartlyWoven, Woven, weaving_loses, woven
from reweave.models.schemes import Replay, Situation
from reweave.models.schemes.reweave import installed, prepare, protection, replaying
from reweave.models.values.paths import Floats
from reweave.models.values.plan import Plan

__all__ = ["installed", "prepare", "protection", "replay", "respond"]


def respond(plan: Plan, situation: Situation) -> Woven | PartlyWoven:
    """Push the midpoint bypasses and the detours. As in every scheme, a pair that is cut apart loads no link."""
    joined = reachable(plan.topology, situation.failed_links).ravel()[plan.tunnels.group_of]
    ratios, classes = plan.predict(situation.history) * joined, []
    for weight, links in flow_classes(plan, situation.outage, partial(weaving_loses, plan)):
        classes.append((weight, woven(plan, ratios, links)))
    return PartlyWoven(classes) if len(classes) > 1 else classes[0][1]


def replay(plan: Plan, matrices: Floats, history: Callable[[int], Floats]) -> Replay:
    """`respond` for every matrix of a series."""
    return replaying(Series(plan, matrices, history), Series.woven, weaving_loses)
