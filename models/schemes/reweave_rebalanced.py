"""ReWeave once the controller has acted: the steady state of `--recovery full`."""

from reweave.models.recovery.rebalance import rebalance
from reweave.models.schemes import Situation
from reweave.models.schemes.reweave import installed, prepare, protection
from reweave.models.values.plan import Plan
from reweave.models.values.routing import Routing

__all__ = ["installed", "prepare", "protection", "respond"]


def respond(plan: Plan, situation: Situation) -> Routing:
    """Solve again for the forecast, as the controller does."""
    return rebalance(plan, plan.predict(situation.history), plan.forecast(situation.history), *situation.outage)
