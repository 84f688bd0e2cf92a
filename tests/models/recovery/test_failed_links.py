"""Every function takes a failed link by its number or by its routers, and never the one for the other."""

import numpy as np
import pytest

from reweave.dataplane.recovery import Recovery
from reweave.models import (
    InputError,
    Situation,
    certified_optimum,
    exact_optimum,
    make_plan,
    recovered,
    rerouted,
    routing_bound,
    steady_state,
)
from reweave.models.graph.connectivity import reachable
from reweave.models.graph.distances import hop_counts
from reweave.models.graph.path_search import find_tunnels
from reweave.models.recovery.drain import Drains
from reweave.models.recovery.weaving import woven

CALLS = {
    "rerouted": lambda plan, demand, links: rerouted(plan.tunnels, plan.ratios, links).loads(demand),
    "recovered": lambda plan, demand, links: recovered(plan, plan.ratios, links, Recovery.LOCAL).loads(demand),
    "steady_state": lambda plan, demand, links: steady_state(plan, plan.ratios, demand, links, Recovery.FULL).ratios,
    "woven": lambda plan, demand, links: woven(plan, plan.ratios, links).loads(demand),
    "exact_optimum": lambda plan, demand, links: exact_optimum(plan.tunnels, demand, links).ratios,
    "certified_optimum": lambda plan, demand, links: certified_optimum(plan.tunnels, demand, links).ratios,
    "routing_bound": lambda plan, demand, links: routing_bound(plan.topology, demand, links),
    "find_tunnels": lambda plan, _, links: find_tunnels(plan.topology, failed_links=links).arcs,
    "reachable": lambda plan, _, links: reachable(plan.topology, links),
    "hop_counts": lambda plan, _, links: hop_counts(plan.topology, links),
    "joined": lambda plan, _, links: Drains().joined(plan.topology, links),
    "without_links": lambda plan, _, links: plan.topology.without_links(links).links,
}


@pytest.fixture(scope="module")
def plan(random_network):
    return make_plan(random_network(1, 5, 7), k=3, train=False)


@pytest.mark.parametrize("name", CALLS)
def test_a_link_is_its_number_or_its_routers(plan, name):
    call, demand, (one, other) = CALLS[name], plan.history[-1], plan.topology.links[6].tolist()
    names = plan.topology.routers[other], plan.topology.routers[one]
    for links in (plan.topology.link(*names), [plan.topology.link(*names)], [names], [(one, other)], np.array([6])):
        np.testing.assert_array_equal(call(plan, demand, links), call(plan, demand, [6]))
    for links in (names, [7], [-1], [(0, 0)], [1.5]):
        with pytest.raises(InputError, match=r"test has no link .* from 0 to 6, or its two routers"):
            call(plan, demand, links)


def test_a_situation_takes_only_numbers(plan):
    ends = plan.topology.link(*(plan.topology.routers[end] for end in plan.topology.links[0]))
    for links in (ends, (ends,)):
        with pytest.raises(InputError, match="not the numbers of links"):
            Situation(plan.history, links)
