"""`reweave` with the paper's detours at equal weights, spliced, and no traffic diverted."""

from dataclasses import replace

import numpy as np

from reweave.models.schemes import Situation, reweave
from reweave.models.values.plan import Plan, Protection
from reweave.models.values.routing import Routing

prepare = reweave.prepare


def respond(plan: Plan, situation: Situation) -> Routing:
    """Splice."""
    equal = plan.detours.normalised(np.ones(len(plan.detours)))
    protection = Protection(plan.detours, equal, np.zeros(len(plan.topology.arcs)))
    return reweave.respond(replace(plan, protection=protection), situation)
