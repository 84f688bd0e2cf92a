"""DOTE (Perry et al., NSDI 2023): a DNN maps the last matrices straight to ratios. Sources reroute on failure."""

from reweave.models.recovery.failures import rerouted
from reweave.models.schemes import Problem, Situation
from reweave.models.schemes._direct import Trained, train
from reweave.models.values.routing import Routing


def prepare(problem: Problem) -> Trained:
    """Train on the MLU alone."""
    return train(problem)


def respond(trained: Trained, situation: Situation) -> Routing:
    """Each source spreads its traffic over its surviving tunnels, in the predicted proportions."""
    return rerouted(trained.problem.tunnels, trained.predict(situation.history), situation.failed_links)
