from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from reweave.emulation.web.layout import layouts
from reweave.models.values.topology import Topology

NOWHERE = (np.nan, np.nan)


def topology(coordinates, links=None):
    count = len(coordinates)
    links = np.array(links or [(router, router + 1) for router in range(count - 1)], dtype=np.int32)
    return Topology("t", tuple(map(str, range(count))), links, np.ones(2 * len(links)), np.array(coordinates, float))


def test_north_is_up_and_a_router_without_coordinates_lies_between_its_neighbours():
    places = layouts(topology([(0, 10), NOWHERE, (10, -10)]))["geographic"]
    assert places == pytest.approx(np.array([(0, 0), (0.25, 0.5), (0.5, 1)]), abs=0.01)


def test_a_network_across_the_pacific_stays_in_one_piece():
    tokyo, honolulu, seattle = layouts(topology([(140, 36), (-158, 21), (-122, 48)]))["geographic"][:, 0]
    assert tokyo < honolulu < seattle


@pytest.mark.parametrize("coordinates", [[(1, 1), (2, 2), *[NOWHERE] * 3], [(0, 0)] * 3])
def test_coordinates_that_say_too_little_are_not_used(coordinates):
    assert list(layouts(topology(coordinates))) == ["schematic"]


@settings(max_examples=25)
@given(
    st.lists(st.sampled_from([NOWHERE, (0, 0), (0.001, 0), (8, 47), (900, 300)]), min_size=2, max_size=12), st.data()
)
def test_no_two_routers_share_a_place(coordinates, data):
    pairs = [(one, other) for other in range(len(coordinates)) for one in range(other)]
    links = data.draw(st.lists(st.sampled_from(pairs), min_size=1, unique=True))
    for places in layouts(topology(coordinates, links)).values():
        assert (places.min(), places.max()) == (0, 1)
        assert pdist(places).min() > 0.03


def test_the_routers_of_a_site_are_drawn_together():
    chain = topology([NOWHERE] * 6)
    places = layouts(replace(chain, sites=("west", "", "", "", "", "west")))["schematic"]
    assert np.linalg.norm(places[0] - places[5]) < np.linalg.norm(places[0] - places[1])
