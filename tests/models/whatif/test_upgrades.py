from dataclasses import replace
from itertools import combinations_with_replacement

import pytest

from reweave.models.schemes import find_scheme
from reweave.models.whatif.changes import changed
from reweave.models.whatif.events import NO_FAILURE
from reweave.models.whatif.upgrades import Addition, Search, new_circuits, upgraded


@pytest.fixture
def search(study_of):
    def make(network, scheme="ti-lfa"):
        def setting(topology, draft):
            return study_of(replace(network, topology=topology), scheme)[0], NO_FAILURE

        return Search(network.topology, find_scheme(scheme), setting, 0.8)

    return make


def test_a_bundle_gains_the_member_that_it_needs_to_lose_one(case, search, whatif):
    network = case("bundle.csv", "150G")
    order = search(network).cheapest()
    [added] = new_circuits(network.topology, order)
    assert (added.link, added.capacity_bps, added.bundle) == (0, (100e9, 100e9), network.topology.circuits[0].bundle)
    assert whatif(replace(network, topology=upgraded(network.topology, order)), "ti-lfa").judged.mlu.max() == 0.75


def test_a_new_circuit_goes_into_the_duct_that_survives(network_of, search):
    network = network_of("A,B,100,north A,B,100,north A,B,100,south", "A,B,150", "capacity,srlg")
    assert [each.srlgs for each in new_circuits(network.topology, search(network).cheapest())] == [("south",)]


def test_the_igp_gains_circuits_that_it_will_use_and_no_standby(case, search):
    network = case("standby.csv", "150G")
    assert [each.metric for each in new_circuits(network.topology, search(network).cheapest())] == [(10, 10)] * 2


def test_no_cheaper_order_passes(network_of, search):
    network = network_of("A,B,40,1 B,C,100,1 C,D,40,2 A,D,100,1 A,C,40,2", "A,C,45 D,B,20 B,A,9", "capacity,metric")
    found = (searching := search(network)).cheapest()
    cost = sum(each.capacity_bps for each in found)
    choices = [Addition(link, size) for link in range(5) for size in (40e9, 100e9)]
    orders = (
        order for count in range(int(cost // 40e9) + 1) for order in combinations_with_replacement(choices, count)
    )
    cheaper = [order for order in orders if sum(each.capacity_bps for each in order) < cost]
    assert searching.passes(found) and len(cheaper) > 5 and not any(map(searching.passes, cheaper))


def test_a_demand_in_the_wrong_unit_is_refused(case, search, refusal):
    network = changed(case("bundle.csv", "150G"), scale=1e6)[0]
    assert "more than 1,000 new circuits" in refusal(search(network).cheapest)
