"""The moment before the splice, against packets that are forwarded hop by hop with a stack of headers."""

from collections import Counter
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest

from reweave.dataplane.recovery import Recovery, before_splice
from reweave.models.inputs.network import load_network
from reweave.models.planning.planner import make_plan
from reweave.models.recovery.weaving import woven
from reweave.models.schemes import Situation
from reweave.models.schemes.reweave_woven import respond
from reweave.models.values.plan import Bypasses
from reweave.models.whatif.events import connected, every_failure


def forwarded(plan, down, trail, headers, share=1.0):
    """Each header lists the routers still to visit, the outermost last. Yields trails, their shares, and arrival."""
    *inner, outer = headers
    if not outer:
        yield from forwarded(plan, down, trail, inner, share) if inner else [(trail, share, True)]
    elif (trail[-1], outer[0]) not in down:
        yield from forwarded(plan, down, (*trail, outer[0]), [*inner, outer[1:]], share)
    else:
        bypasses = plan.midpoint_bypasses(trail[-1], outer[0], Recovery.LOCAL)
        skipping = len(outer) > 1 and outer[1] in bypasses
        routes = bypasses[outer[1]] if skipping else plan.backup(trail[-1], outer[0], Recovery.LOCAL).detours
        if len(headers) == 3 or not routes:
            yield trail, share, False
            return
        for path, weight in routes:
            if weight:
                yield from forwarded(plan, down, trail, [*inner, outer[1 + skipping :], path[1:]], share * weight)


def scrambled(plan, rng):
    """Random ratios and weights, and some turns with no bypass: harder than a planner's."""
    planned, detours = plan.protection.midpoints, plan.protection.detours
    kept = planned.backups(np.flatnonzero(rng.random(len(planned.turns)) < 0.7))
    midpoints = Bypasses.of(plan.topology, {turn: bypass.detours for turn, bypass in kept.items()})
    ratios, weights = (paths.normalised(rng.choice([0, 0.3, 1], len(paths))) for paths in (plan.tunnels, detours))
    return replace(plan, ratios=ratios, protection=replace(plan.protection, weights=weights, midpoints=midpoints))


@pytest.mark.parametrize("seed", range(6))
def test_the_rule_and_its_vectorised_form_are_what_packets_do(seed, random_network):
    network, rng = random_network(seed, 7, 9 + seed % 3), np.random.default_rng(seed)
    plan, demand = make_plan(network, k=3, train=False), network.traffic.matrices[0]
    plan = scrambled(plan, rng) if seed else plan
    topology, fates = plan.topology, set()
    several = [links for size in (2, 3) for links in combinations(range(len(topology.links)), size)]
    for links in [(), *(failure.links for failure in every_failure(topology)), *several[seed::6]]:
        down = {ends for ends, arc in topology.arc_index.items() if arc // 2 in links}
        found = woven(plan, plan.ratios, links)
        detours = {ends: plan.backup(*ends, Recovery.LOCAL).detours for ends in down}
        loads, delivered = np.zeros(len(topology.arcs)), np.zeros(demand.shape)
        for pair in np.ndindex(demand.shape):
            for tunnel, ratio in plan.routes(*pair, plan.ratios):
                difference = Counter()
                for trail, share, arrives in forwarded(plan, down, tunnel[:1], [tunnel[1:]]):
                    difference[trail, arrives] += share
                    delivered[pair] += ratio * share * arrives
                    fates.add(arrives)
                    for hop in pairwise(trail):
                        loads[topology.arc_index[hop]] += ratio * share * demand[pair]
                for trail, share, arrives in before_splice(tunnel, detours, found.midpoints):
                    difference[trail, arrives] -= share
                assert max(map(abs, difference.values())) < 1e-9
        assert (found.loads(demand), found.delivered) == (pytest.approx(loads), pytest.approx(delivered))
    assert fates == {True, False}


@pytest.mark.parametrize("seed", range(6))
def test_one_dead_router_or_link_loses_no_traffic_that_has_a_path(seed, random_network):
    network = random_network(seed, 8, 10 + seed % 3)
    light = replace(network.traffic, matrices=network.traffic.matrices / 100)  # So that no bypass is too narrow.
    plan = make_plan(replace(network, traffic=light), k=3, train=False)
    for failure in every_failure(plan.topology):
        found, joined = respond(plan, Situation(plan.history, failure.links)), connected(plan.topology, failure)
        assert found.delivered == pytest.approx(1.0 * (joined & ~np.eye(8, dtype=bool)))
        assert not found.loads(1.0 * ~joined).any()


def test_a_dead_router_is_shown_to_lose_a_turn_that_is_too_wide_for_its_way_round(save):
    links = save("source,target,capacity\nU,V,10G\nV,W,10G\nU,X,10G\nX,V,10G\nU,Y,10M\nY,Z,10G\nZ,W,10G\n", "l.csv")
    plan = make_plan(load_network(links, traffic=save("source,target,demand\nU,W,1G\n", "d.csv")), train=False)
    tail, head, after = map(plan.topology.index, "UVW")
    cut, dead = (plan.topology.arc_index[tail, head] // 2,), tuple(plan.topology.links_at(head))
    delivered = [respond(plan, Situation(plan.history, down)).delivered[tail, after] for down in (cut, dead)]
    assert delivered == pytest.approx([1, 0], abs=0.01)
