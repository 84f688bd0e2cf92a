"""From the controller's tables, through the agents' rules, to where packets go."""

import random
from dataclasses import replace
from itertools import combinations, permutations

import networkx as nx
import numpy as np
import pytest

from reweave.controller.steering import Steering
from reweave.controller.tables import router_tables
from reweave.dataplane.agent.installer import Installer
from reweave.dataplane.recovery import Recovery, crosses
from reweave.models.recovery.drain import Drains
from reweave.models.recovery.failures import recovered

from ..dataplane.agent.test_installer import Memory, finish
from ..dataplane.agent.test_installer_ways_round import Skipping


def small_plan(plan_of, seed):
    count = 5 + seed % 3
    graphs = (nx.gnm_random_graph(count, count + 1 + seed % 4, seed=100 * seed + n) for n in range(100))
    return plan_of(" ".join(f"r{a}-r{b}" for a, b in next(filter(nx.is_connected, graphs)).edges))


def tables_of(plan, steering):
    return [
        router_tables(
            plan,
            router,
            steering.routes,
            backups=steering.backup,
            midpoints=steering.midpoints,
            network=steering.network_for(router),
        )
        for router in plan.topology.active
    ]


def graph_without(topology, links):
    graph = nx.empty_graph(len(topology.routers))
    graph.add_edges_from(topology.without_links(links).links.tolist())
    return graph


@pytest.mark.parametrize(
    ("last_word", "seed"),
    [(word, 2 * place + n) for place, word in enumerate(["intact", "rebalanced", "drained"]) for n in range(4)],
)
def test_with_no_controller_every_connected_pair_is_served_after_up_to_four_failures(plan_of, seed, last_word):
    """The controller dies with all well, in the midst of three other failures, or with a router drained."""
    plan, dice = small_plan(plan_of, seed), random.Random(seed)
    topology, links = plan.topology, range(len(plan.topology.links))
    steering = Steering(plan, plan.ratios, Recovery.FULL, Drains(routers=frozenset([0] * (last_word == "drained"))))
    if last_word != "intact":
        steering.balance(plan.history[0], dice.sample(links, 3 * (last_word == "rebalanced")))
    tables = tables_of(plan, steering)
    installers = [Installer(Memory(router), router=router) for router in topology.active]
    cases = [failed for size in range(5) for failed in combinations(links, size)]
    last_resorts = 0
    for failed in dice.sample(cases, len(cases)):  # One after the other, so that links are mended too.
        arcs = {arc for ends in topology.links[list(failed)].tolist() for arc in permutations(ends)}
        graph = graph_without(topology, failed)
        predicted = recovered(plan, plan.ratios, failed, Recovery.LOCAL) if last_word == "intact" else None
        for source, installer in enumerate(installers):
            installer.update(tables[source], {(tail, head): tables[tail].backups[head] for tail, head in arcs})
            finish(installer)
            if predicted:  # Buckets round the lightest routes away.
                for target, routes in installer.tunnels.items():
                    shares = dict(predicted.routes(source, target))
                    assert all(abs(shares.get(path, 0) - buckets / 64) < 0.1 for path, buckets in routes)
            reached = nx.node_connected_component(graph, source)
            for target, routes in installer.tunnels.items():
                assert bool(routes) == (target in reached)
                assert all(
                    nx.is_simple_path(graph, path) and (path[0], path[-1]) == (source, target) for path, _ in routes
                )
                if routes and target in installer._stranded:
                    last_resorts += 1
                    assert not predicted or [routes[0].path] == [path for path, _ in predicted.routes(source, target)]
    assert last_resorts or last_word != "drained"


@pytest.mark.parametrize("seed", range(8))
def test_an_installer_that_follows_each_piece_of_news_holds_what_a_new_one_would(plan_of, seed):
    """Links and routers fail, are spliced or only woven, and return; tables change; and work is left unfinished."""
    plan, dice = small_plan(plan_of, seed), random.Random(seed)
    topology, versions = plan.topology, []
    for drained, failed in (((), ()), ((), [0]), ([1], ())):
        steering = Steering(plan, plan.ratios, Recovery.FULL, Drains(routers=frozenset(drained)))
        steering.balance(plan.history[0], failed)
        versions.append(tables_of(plan, steering))
    for router in topology.active:
        installer, failures, tables = Installer(forwarder := Skipping(router), router=router), {}, versions[0]
        for _ in range(80):
            arcs = list(permutations(dice.choice(topology.links.tolist())))
            match dice.choice(["link"] * 4 + ["return"] * 4 + ["router", "tables"]):
                case "tables":
                    tables, arcs = dice.choice(versions), []
                case "router":
                    arcs = [arc for arc in topology.arc_index if arcs[0][0] in arc]
                case "return":
                    kept = dice.sample(sorted(failures), len(failures) // 2)
                    failures, arcs = {arc: failures[arc] for arc in kept if arc[::-1] in kept}, []
            failures |= {(a, b): replace(tables[a].backups[b], splice=dice.random() < 0.6) for a, b in arcs}
            installer.update(tables[router], failures)
            if installer.busy and dice.random() < 0.2:
                installer.step()
                continue
            fresh = Installer(expected := Skipping(router), router=router)
            fresh.update(tables[router], failures)
            finish(installer)
            finish(fresh)
            assert (forwarder.held(), forwarder.bypasses) == (expected.held(), expected.bypasses)


def test_the_papers_recovery_has_no_last_resort_and_skips_no_router(plan_of):
    plan = small_plan(plan_of, 0)
    steering = Steering(plan, plan.ratios, Recovery.PAPER)
    assert steering.network.links == ()
    assert not any(tables.midpoints for tables in tables_of(plan, steering))
    assert not router_tables(plan, 0, recovery=Recovery.PAPER).midpoints


@pytest.mark.parametrize("seed", range(8))
def test_midpoints_are_the_plans_less_those_over_what_is_drained_or_not_cabled(plan_of, seed):
    plan, dice = small_plan(plan_of, seed), random.Random(seed)
    topology, kept = plan.topology, 0
    for case in range(8):
        drains = Drains(
            frozenset(map(tuple, dice.sample(topology.links.tolist(), case & 1))),
            frozenset(dice.sample(topology.active, case >> 1 & 1)),
        )
        absent = dice.sample(range(len(topology.links)), case >> 2)
        arcs = {arc for ends in topology.links[absent].tolist() for arc in permutations(ends)}
        all_tables = tables_of(plan, Steering(plan, plan.ratios, Recovery.LOCAL, drains, absent))
        for tail, head in topology.arc_index:
            held = all_tables[tail].midpoints.get(head, {})
            planned = {} if (tail, head) in arcs else plan.midpoint_bypasses(tail, head, Recovery.LOCAL)
            paths = [path for routes in planned.values() for path, _ in routes]
            given = [path for routes in held.values() for path, _ in routes]
            assert given == [path for path in paths if drains.clear_of(path) and not crosses(path, arcs)]
            assert all(sum(weight for _, weight in routes) == 64 for routes in held.values())
            assert all(len(path) - 1 <= tables.network.detour_hops for path in given for tables in all_tables)
            kept += len(given)
    assert kept


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("recovery", [Recovery.FULL, Recovery.PAPER])
def test_tunnels_and_detours_keep_off_what_is_drained_wherever_they_can(plan_of, seed, recovery):
    plan, dice = small_plan(plan_of, seed), random.Random(seed)
    topology = plan.topology
    for _ in range(6):
        links = frozenset(map(tuple, dice.sample(topology.links.tolist(), dice.randint(0, 2))))
        drains = Drains(links, frozenset(dice.sample(topology.active, dice.randint(not links, 2))))
        steering = Steering(plan, plan.ratios, recovery, drains)
        steering.balance(plan.history[0], ())

        def has_clear_path(source, target, *without, drains=drains):
            graph = graph_without(topology, ())
            graph.remove_edges_from([*drains.links, *without])
            graph.remove_nodes_from(drains.routers - {source, target})
            return nx.has_path(graph, source, target)

        joined = drains.joined(topology)
        for source, tables in enumerate(tables_of(plan, steering)):
            for target, routes in tables.tunnels.items():
                assert routes and joined[source, target] == has_clear_path(source, target)
                assert all(drains.clear_of(path) == joined[source, target] for path, _ in routes)
            for head, backup in tables.backups.items():
                assert all(
                    drains.clear_of(path) == has_clear_path(source, head, (source, head)) for path, _ in backup.detours
                )


def test_no_route_takes_a_link_that_is_not_cabled(plan_of):
    plan = plan_of("A-B B-C C-D D-A A-C D-E")
    absent = [plan.topology.arc_index[plan.topology.link(*ends)] // 2 for ends in ("AC", "DE")]
    arcs = {arc for ends in plan.topology.links[absent].tolist() for arc in permutations(ends)}
    steering = Steering(plan, plan.ratios, Recovery.LOCAL, absent=absent)
    steering.balance(np.ones((5, 5)) - np.eye(5), ())
    for source, tables in enumerate(tables_of(plan, steering)):
        assert [target for target, routes in tables.tunnels.items() if not routes] == (
            [0, 1, 2, 3] if source == 4 else [4]
        )
        groups = [*tables.tunnels.values(), *(backup.detours for backup in tables.backups.values())]
        assert not any(crosses(path, arcs) for routes in groups for path, _ in routes)
        assert arcs.isdisjoint(
            [*((source, head) for head in tables.backups), *(link[:2] for link in tables.network.links)]
        )
