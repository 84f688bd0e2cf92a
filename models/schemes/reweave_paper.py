"""ReWeave's plan with the paper's repair: the steady state of `--recovery paper`."""

from reweave.dataplane.recovery import Recovery
from reweave.models.failures import recovered
from reweave.models.plan import Plan
from reweave.models.routing import Routing
from reweave.models.schemes import Installed, Situation
from reweave.models.schemes.reweave import prepare

__all__ = ["installed", "prepare", "respond"]


def respond(plan: Plan, situation: Situation) -> Routing:
    """Weave with equal weights."""
    return recovered(plan, plan.predict(situation.history), situation.failed_links, Recovery.PAPER)


def installed(plan: Plan) -> Installed:
    """The tunnels, and the paper's detours."""
    return Installed(plan.tunnels, plan.detours)
