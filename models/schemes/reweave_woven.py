"""ReWeave before the splice: only the routers beside the failure have acted."""

from collections.abc import Callable

from reweave.models.graph.connectivity import reachable
from reweave.models.recovery.series import Series
from reweave.models.recovery.weaving import Woven, woven
from reweave.models.schemes import Replay, Situation
from reweave.models.schemes.reweave import installed, prepare, protection, replaying
from reweave.models.values.paths import Floats
from reweave.models.values.plan import Plan

__all__ = ["installed", "prepare", "protection", "replay", "respond"]


def respond(plan: Plan, situation: Situation) -> Woven:
    """Push the midpoint bypasses and the detours. As in every scheme, a pair that is cut apart loads no link."""
    joined = reachable(plan.topology, situation.failed_links).ravel()[plan.tunnels.group_of]
    return woven(plan, plan.predict(situation.history) * joined, situation.failed_links)


def replay(plan: Plan, matrices: Floats, history: Callable[[int], Floats]) -> Replay:
    """`respond` for every matrix of a series."""
    return replaying(Series(plan, matrices, history), Series.woven)
