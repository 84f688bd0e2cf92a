"""The paper's method to the letter: DOTE's network gives the ratios, and a failed link is woven with equal weights."""

import numpy as np

from reweave.dataplane.recovery import Recovery
from reweave.models.recovery.failures import recovered
from reweave.models.schemes import Installed, Situation
from reweave.models.schemes._direct import Trained
from reweave.models.schemes.dote import prepare
from reweave.models.values.plan import Plan, Protection
from reweave.models.values.routing import Routing
from reweave.models.values.traffic import Traffic

__all__ = ["installed", "prepare", "respond"]


def respond(trained: Trained, situation: Situation) -> Routing:
    """Weave, by the same rules as the routers."""
    problem, ratios = trained.problem, trained.predict(situation.history)
    plan = Plan(
        topology=problem.topology,
        k=problem.k,
        tunnels=problem.tunnels,
        detours=problem.detours,
        protection=Protection(problem.detours, np.ones(len(problem.detours)), np.zeros(len(problem.topology.arcs))),
        ratios=ratios,
        predictor=None,
        traffic=Traffic(situation.history, "history"),
        first_test=len(situation.history),
    )
    return recovered(plan, ratios, situation.failed_links, Recovery.PAPER)


def installed(trained: Trained) -> Installed:
    """The tunnels, and the paper's detours."""
    return Installed(trained.problem.tunnels, trained.problem.detours)
