"""ReWeave before the splice: only the routers beside the failure have acted."""

from reweave.models.graph.connectivity import reachable
from reweave.models.recovery.weaving import Woven, woven
from reweave.models.schemes import Situation
from reweave.models.schemes.reweave import installed, prepare, protection
from reweave.models.values.plan import Plan

__all__ = ["installed", "prepare", "protection", "respond"]


def respond(plan: Plan, situation: Situation) -> Woven:
    """Push the midpoint bypasses and the detours. As in every scheme, a pair that is cut apart loads no link."""
    joined = reachable(plan.topology.without_links(situation.failed_links)).ravel()[plan.tunnels.group_of]
    return woven(plan, plan.predict(situation.history) * joined, situation.failed_links)
