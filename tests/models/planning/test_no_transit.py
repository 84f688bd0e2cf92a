"""Routers that carry only their own traffic."""

from dataclasses import replace

import networkx as nx
import pytest

from reweave.dataplane.recovery import Recovery
from reweave.models import load_network, make_plan, steady_state
from reweave.models.planning.planner import remarks


def fewest_transits(topology, graph, source, target):
    entered = nx.dijkstra_path_length(graph, source, target, lambda _, head, __: head in topology.no_transit)
    return entered - (target in topology.no_transit)


@pytest.mark.parametrize("seed", range(8))
def test_no_path_crosses_such_a_router_while_another_way_exists(random_network, random_circuits, graph_of, seed):
    network = random_network(seed, 7, 9 + seed % 4)
    topology = replace(random_circuits(network.topology, seed), no_transit=(1, 4))
    tunnels = "ksp" if seed == 7 else "fitted"
    plan = make_plan(replace(network, topology=topology), k=4, train=False, headroom=seed == 0, tunnels=tunnels)
    protection, demand = plan.protection, network.traffic.matrices[0]
    assert (plan.tunnels.sizes > 0).sum() == sum(
        len(c) * (len(c) - 1) for c in nx.connected_components(graph_of(topology))
    )
    found = [(plan.tunnels, lambda _: ())]
    found += [(detours, lambda arc: [arc // 2]) for detours in (plan.detours, protection.detours)]
    for each in (protection.bypasses, protection.midpoints):
        found.append((each.detours, lambda turn, each=each: topology.links_at(topology.arcs[each.turns[turn, 0], 1])))
    balanced = steady_state(plan, plan.ratios, demand, [0], Recovery.FULL)
    found.append((balanced.paths, lambda _: [0]))
    for paths, failed in found:
        for number, group in enumerate(paths.group_of):
            path = paths.routers(number)
            fewest = fewest_transits(topology, graph_of(topology, failed(group)), path[0], path[-1])
            assert topology.transits(path) == fewest or (paths is balanced.paths and fewest)


def test_the_remarks_name_what_has_no_other_way(save):
    network = load_network(save("from,to\nW,N\nN,E\nW,S\nS,E\nN,X\n", "links.csv"))
    network = replace(network, topology=replace(network.topology, no_transit=(network.topology.index("N"),)))
    assert remarks(network, make_plan(network, train=False), train=False) == [
        "N should carry no transit, but having no other way, these cross it: "
        "the tunnels from W to X, E to X, S to X, X to W, X to E, X to S; the detours round W - S, E - S; "
        "the bypasses round S; and a last resort may cross it once several links fail"
    ]
