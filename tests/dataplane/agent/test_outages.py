import math
import random

import networkx as nx
import pytest

from reweave.dataplane.agent.avoidance import avoided
from reweave.dataplane.agent.flooding import Flooding
from reweave.dataplane.agent.notices import Notice
from reweave.dataplane.agent.outages import Outages
from reweave.dataplane.recovery import Backup, Route

SQUARE = [(0, 1, 1), (1, 2, 1), (2, 3, 1), (0, 3, 1)]


def round_the_square(tail, head):
    step = (tail - head) % 4
    return Backup((Route(tuple((tail + step * hop) % 4 for hop in range(4)), 64),), True)


def told(*notices):
    flooding = Flooding(9, [0], 0.02)
    outages = Outages(flooding, patience_s=1)
    for notice in notices:
        flooding.receive(0, notice)
    return flooding, outages


def down(tail, head):
    return Notice((tail, head), 1, True, round_the_square(tail, head))


def degraded(tail, head, loss):
    return Notice((tail, head), 1, False, round_the_square(tail, head), "loss", loss)


@pytest.mark.parametrize("seed", range(30))
def test_all_that_is_connected_stays_so_and_no_degraded_link_is_kept_that_could_be_spared(seed):
    dice, graph = random.Random(seed), nx.gnm_random_graph(10, 16, seed=seed)
    links = [(min(link), max(link)) for link in graph.edges]
    failed, losses = set(dice.sample(links, 2)), {link: dice.random() for link in dice.sample(links, 8)}
    graph.remove_edges_from(failed)
    parts = nx.number_connected_components(graph)
    graph.remove_edges_from(avoided([(*link, 1) for link in links], failed, losses))
    assert nx.number_connected_components(graph) == parts
    assert {link for link in losses if graph.has_edge(*link)} <= {tuple(sorted(link)) for link in nx.bridges(graph)}


def test_a_degraded_link_is_used_rather_than_one_that_is_drained():
    assert avoided([(0, 1, 1), (1, 2, 1), (0, 2, 1 << 16)], (), {(0, 1): 0.3}) == set()


@pytest.mark.parametrize("links", [SQUARE, []], ids=["with a map", "without"])
def test_of_two_sick_ways_the_one_that_loses_less_is_kept(links):
    _, outages = told(degraded(0, 1, 0.02), degraded(3, 2, 0.5))
    assert outages.update(links, 0).keys() == {(2, 3), (3, 2)}


def test_a_degraded_link_is_used_again_when_the_other_way_fails():
    flooding, outages = told(degraded(0, 1, 0.3))
    assert outages.update(SQUARE, 0)[0, 1] == round_the_square(0, 1)
    flooding.receive(0, down(2, 3))
    assert (outages.update(SQUARE, 0).keys(), outages.avoided) == ({(2, 3), (3, 2)}, set())


def test_detours_are_spliced_in_once_the_far_router_has_spoken():
    flooding, outages = told(down(0, 1))
    failures = outages.update(SQUARE, 0)
    assert (failures[0, 1].splice, failures[1, 0].splice, outages.deadline) == (False, True, 1)
    flooding.receive(0, down(1, 0))
    assert (outages.update(SQUARE, 0.1)[0, 1].splice, outages.deadline) == (True, math.inf)
    flooding.receive(0, Notice((1, 0), 2))  # It is the first to find the link mended.
    assert outages.update(SQUARE, 0.2)[0, 1].splice


def test_or_once_none_of_its_other_neighbours_has_missed_it():
    _, outages = told(down(0, 1))
    assert [outages.update(SQUARE, now)[0, 1].splice for now in (0, 0.9, 1)] == [False, False, True]


def test_nothing_is_waited_for_when_no_detour_is_left():
    _, outages = told(down(0, 1), down(2, 1))
    outages.update(SQUARE, 0)
    assert outages.deadline == math.inf
