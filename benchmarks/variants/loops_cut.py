"""A reading of the paper in which a woven walk that doubles back is cut short."""

from reweave.models.numerics.weave import without_loops
from reweave.models.schemes import Situation, dote_weave
from reweave.models.schemes._direct import Trained
from reweave.models.values.routing import Routing

prepare = dote_weave.prepare


def respond(trained: Trained, situation: Situation) -> Routing:
    """Weave with equal weights, and cut the loops."""
    return without_loops(dote_weave.respond(trained, situation))
