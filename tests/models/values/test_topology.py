from dataclasses import replace

import numpy as np
import pytest

from reweave.models.graph.connectivity import core


def attributes(topology):
    """Everything about each link, by the names of its ends."""
    return {
        (topology.routers[low], topology.routers[high]): (
            *topology.capacity_bps[2 * link : 2 * link + 2],
            *topology.metric[2 * link : 2 * link + 2],
            topology.delay_ms[link],
            topology.srlgs[link],
            topology.failure_probability[link],
        )
        for link, (low, high) in enumerate(topology.links)
    }


@pytest.mark.parametrize("seed", range(5))
def test_the_links_that_stay_keep_their_attributes(random_network, seed):
    rng = np.random.default_rng(seed)
    whole = replace(
        random_network(seed, routers=12, links=14).topology,
        delay_ms=rng.random(14),
        metric=1 + rng.random(28),
        srlgs=tuple((f"duct {link}",) for link in range(14)),
        failure_probability=rng.random(14),
    )
    before, gone = attributes(whole), set(rng.choice(14, 4).tolist())
    assert attributes(whole.without_links(gone)) == dict(p for n, p in enumerate(before.items()) if n not in gone)
    assert attributes(whole.without_links(())) == before
    assert attributes(core(whole)).items() < before.items()


def test_an_attribute_that_no_link_has_any_more_is_none(random_network):
    topology = random_network(0, routers=3, links=3).topology
    rest = replace(topology, delay_ms=np.array([1, np.nan, np.nan]), srlgs=(("duct",), (), ())).without_links([0])
    assert (len(rest.links), rest.delay_ms, rest.metric, rest.srlgs) == (2, None, None, None)
