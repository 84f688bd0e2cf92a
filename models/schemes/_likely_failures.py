"""How likely each set of links is to be down, for the schemes that weigh failures by that."""

import math

import numpy as np

from reweave.models.values.paths import Floats
from reweave.models.values.topology import Topology

Failure = tuple[int, ...]

LEAST_PROBABILITY = 1e-6
WEIBULL_SHAPE = 0.8
"""As in TEAVAR's code."""
WEIBULL_SCALE = 1e-3 / math.log(2) ** (1 / WEIBULL_SHAPE)
"""For a median of 0.001, as in the scenario files of Flexile's authors."""


def link_probabilities(topology: Topology, seed: int) -> Floats:
    """The topology's own, with their median for a link that has none; or else draws from a Weibull distribution."""
    if (stated := topology.failure_probability) is None:
        return np.asarray(WEIBULL_SCALE * np.random.default_rng(seed).weibull(WEIBULL_SHAPE, len(topology.links)))
    return np.where(np.isnan(stated), np.nanmedian(stated), stated)


def likely_failures(link_probability: Floats, least: float = LEAST_PROBABILITY) -> dict[Failure, float]:
    """Every set of links, failing independently, whose probability passes `least`; the likeliest first."""
    # The search stops at an unlikely set, which is sound only if no further failure makes a set likelier.
    link_probability = np.minimum(link_probability, 0.5)
    odds = link_probability / (1 - link_probability)
    found: list[tuple[Failure, float]] = [((), float(np.prod(1 - link_probability)))]
    for failure, probability in found:
        first = failure[-1] + 1 if failure else 0
        links = first + np.flatnonzero(probability * odds[first:] > least)
        found += [((*failure, link), probability * float(odds[link])) for link in links.tolist()]
    return dict(sorted(found, key=lambda item: -item[1]))
