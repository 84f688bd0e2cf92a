from dataclasses import replace

import numpy as np
import pytest

from reweave.models.graph.connectivity import core
from reweave.models.inputs.numbering import keep_numbers
from reweave.models.values.circuits import Circuit
from reweave.models.values.topology import Outage
from reweave.models.values.traffic import Traffic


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


def by_name(topology):
    """Each direction of each circuit with its link's load, and each router's site and transit, whatever the numbers."""
    facts = {}
    for circuit in topology.circuits:
        for way, ends in enumerate(topology.directions([circuit.link])):
            one_way = circuit.capacity_bps[way], circuit.metric[way], topology.load_bps[2 * circuit.link + way]
            both = circuit.delay_ms, circuit.srlgs, circuit.failure_probability, circuit.bundle, circuit.min_links
            facts[*(topology.routers[end] for end in ends), circuit.name] = one_way, both
    return facts | {topology.routers[n]: (topology.sites[n], n in topology.no_transit) for n in topology.active}


@pytest.mark.parametrize("seed", range(10))
def test_circuits_and_sites_outlast_renumbering(random_network, random_circuits, seed):
    rng, whole = np.random.default_rng(seed), random_circuits(random_network(seed, 12, 14).topology, seed)
    whole = replace(whole, sites=tuple("aabbccddeeff"), no_transit=(2, 7, 11), load_bps=rng.random(28))
    old = replace(whole, routers=(*rng.permutation(whole.routers[1:]).tolist(), "gone"))
    renumbered, inner, rest = keep_numbers(whole, None, old)[0], core(whole), whole.without_links([1, 5])
    assert by_name(renumbered) == by_name(whole)
    for part in (inner, rest):
        assert by_name(part).items() <= by_name(whole).items()
    lost = len(whole.link_circuits[1]) + len(whole.link_circuits[5])
    assert len(rest.circuits) == len(whole.circuits) - lost
    for each in (renumbered, inner, rest):
        again = each.with_circuits(each.circuits)
        for field in ("capacity_bps", "metric", "delay_ms", "failure_probability"):
            np.testing.assert_allclose(getattr(again, field), getattr(each, field))
        assert again.srlgs == each.srlgs


@pytest.mark.parametrize("seed", range(10))
def test_an_outage_leaves_the_capacity_of_the_circuits_that_work(random_network, random_circuits, seed):
    topology = random_circuits(random_network(seed).topology, seed)
    broken = np.flatnonzero(np.random.default_rng(seed).random(len(topology.circuits)) < 0.4).tolist()
    outage = topology.outage(broken, [0])
    left = topology.capacity_left(outage.circuits).reshape(-1, 2)
    for link, own in enumerate(topology.link_circuits):
        sound = [topology.circuits[number] for number in own if number not in broken]
        down = link == 0 or len(sound) < topology.circuits[own[0]].min_links
        assert (link in outage.links) == down
        assert down or left[link] == pytest.approx(np.sum([each.capacity_bps for each in sound], axis=0))
    assert topology.outage(outage.circuits, outage.links) == outage


def test_a_risk_group_takes_only_its_own_circuits(random_network):
    ducts = [(0, ("north",)), (0, ("south",)), (1, ("north",)), (2, ())]
    topology = random_network(0, 3, 3).topology.with_circuits(Circuit(link, (1, 1), srlgs=each) for link, each in ducts)
    assert topology.risk_groups == {"north": (0, 1), "south": (0,)}
    assert topology.risk_links == {"north": (1,), "south": ()}
    assert topology.outage(topology.risk_circuits["north"]) == Outage((1,), (0,))
    assert replace(topology, capacity_bps=3 * topology.capacity_bps).circuits[1].capacity_bps == (3, 3)


def test_a_part_of_a_series_knows_its_times_and_what_it_lacks():
    part = Traffic(np.zeros((6, 2, 2)), "file", times=tuple("abcdef")).between(1, 5).between(2, 9)
    assert (len(part.matrices), part.times, part.skipped) == (2, ("d", "e"), (3, 1))
