"""The bypasses on which a router skips its neighbour until the splice."""

import json
import zipfile
from dataclasses import replace
from itertools import pairwise, permutations

import networkx as nx
import numpy as np
import pytest

from reweave.dataplane.recovery import Recovery
from reweave.models.inputs.network import load_network
from reweave.models.output.plan_archive import HEADER
from reweave.models.output.planfile import load_plan, save_plan
from reweave.models.planning import planner
from reweave.models.planning.congestion import congestion
from reweave.models.planning.planner import make_plan
from reweave.models.recovery.failures import recovered
from reweave.models.recovery.weaving import woven
from reweave.models.schemes import Situation
from reweave.models.schemes.reweave_woven import respond


def with_groups(network, seed):
    """Three shared-risk groups of two or three links, which may overlap."""
    rng, count = np.random.default_rng(seed), len(network.topology.links)
    groups = {name: rng.choice(count, rng.integers(2, 4), replace=False) for name in "xyz"}
    srlgs = tuple(tuple(name for name in groups if link in groups[name]) for link in range(count))
    return replace(network, topology=replace(network.topology, srlgs=srlgs))


def as_version_3(plan, file):
    """The plan as it opens from a file that has no midpoint bypasses."""
    save_plan(plan, file)
    with zipfile.ZipFile(file) as archive:
        members = {name: archive.read(name) for name in archive.namelist() if not name.startswith("midpoints/")}
    header = json.loads(members[HEADER]) | {"version": 3}
    del header["midpoints"]
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in (members | {HEADER: json.dumps(header)}).items():
            archive.writestr(name, content)
    return load_plan(file)


@pytest.mark.parametrize("seed", range(12))
def test_every_turn_with_a_way_round_has_bypasses_that_keep_off_its_risks(seed, random_network, graph_of, tmp_path):
    network, limit = with_groups(random_network(seed, 7, 10 + seed % 4), seed), [None, None, 3, 2][seed % 4]
    light = replace(network.traffic, matrices=network.traffic.matrices / 100)  # So that no way is too narrow.
    made = make_plan(replace(network, traffic=light), k=3, train=seed < 2, max_sids=limit, compressed=False)
    topology = made.topology

    def has_way(source, target, avoided):
        return target in nx.single_source_shortest_path_length(graph_of(topology, avoided), source, limit)

    def check(routes, ends, link, avoided):
        assert bool(routes) == has_way(*ends, avoided)
        assert sum(weight for _, weight in routes) == pytest.approx(1.0 * bool(routes))
        groups = [set(topology.risk_groups[name]) for name in topology.srlgs[link]]
        for path in [path for path, weight in routes if weight]:
            links = {topology.arc_index[hop] // 2 for hop in pairwise(path)}
            assert (path[0], path[-1]) == ends and len(set(path)) == len(path) <= (limit or 7) + 1
            assert links.isdisjoint(avoided)
            clear = [links.isdisjoint(group) for group in groups]
            assert all(clear) == has_way(*ends, avoided.union(*groups))
            assert any(clear) == any(has_way(*ends, avoided | group) for group in groups)

    for plan in (made, as_version_3(made, tmp_path / "plan")):
        for (tail, head), arc in topology.arc_index.items():
            check(plan.backup(tail, head, Recovery.LOCAL).detours, (tail, head), arc // 2, {arc // 2})
            bypasses = plan.midpoint_bypasses(tail, head, Recovery.FULL)
            assert all(0 < len(routes) <= 4 for routes in bypasses.values())
            for after in set(topology.neighbours[head]) - {tail}:
                check(bypasses.pop(after, ()), (tail, after), arc // 2, set(topology.links_at(head)))
            assert not bypasses and not plan.midpoint_bypasses(tail, head, Recovery.PAPER)


@pytest.fixture
def planned(save):
    """A plan for links given as `from,to,capacity,delay,srlg`, with 12 Gbit/s from a to c by way of b."""

    def plan(rows):
        links = save("\n".join(["from,to,capacity,delay,srlg", *rows.split()]), "links.csv")
        return make_plan(load_network(links, traffic=save("from,to,demand\na,c,12G\n", "demands.csv")), train=False)

    return plan


def skipping_b(plan):
    a, b, c = map(plan.topology.index, "abc")
    routes = plan.midpoint_bypasses(a, b, Recovery.LOCAL)[c]
    return {"".join(plan.topology.routers[router] for router in path): weight for path, weight in routes}


def test_a_turns_traffic_is_spread_by_the_room_on_its_bypasses(planned):
    plan = planned("a,b,1000G,1, b,c,1000G,1, a,d,10G,2, d,c,10G,2, a,e,30G,3, e,c,30G,3,")
    assert skipping_b(plan) == pytest.approx({"adc": 0.25, "aec": 0.75}, abs=0.02)
    loads = respond(plan, Situation(plan.history, (0,))).loads(plan.history[-1])
    assert (loads / plan.topology.capacity_bps).max() == pytest.approx(0.3, abs=0.01)


def test_a_bypass_is_at_most_a_diameter_longer_than_the_shortest(planned):
    # The way by e and f is 52 ms long, though both are within 1 ms of b.
    plan = planned("a,b,1000G,1, b,c,1000G,1, a,d,1G,2, d,c,1G,2, a,e,9G,1, e,f,9G,50, f,c,9G,1, e,b,1G,1, f,b,1G,1,")
    assert skipping_b(plan) == {"adc": 1}


@pytest.mark.parametrize("grouped", ["a,b,1000G,1,duct b,c,1000G,1,", "a,b,1000G,1, b,c,1000G,1,duct"])
def test_a_bypass_keeps_off_the_groups_of_both_links(planned, grouped):
    assert skipping_b(planned(f"{grouped} a,d,30G,2, d,c,30G,2,duct a,e,20G,3, e,c,20G,3,")) == {"aec": 1}


def test_with_no_demand_each_turn_has_its_shortest_bypass(random_network, graph_of):
    network = random_network(1)
    plan = make_plan(replace(network, traffic=replace(network.traffic, matrices=np.zeros((1, 7, 7)))), train=False)
    topology, seen = plan.topology, 0
    for head in topology.active:
        hops = dict(nx.shortest_path_length(graph_of(topology, topology.links_at(head))))
        for tail, after in permutations(topology.neighbours[head], 2):
            routes = plan.midpoint_bypasses(tail, head, Recovery.LOCAL).get(after, ())
            assert [len(path) - 1 for path, _ in routes] == ([hops[tail][after]] if after in hops[tail] else [])
            seen += len(routes)
    assert seen


def test_a_tunnel_that_is_too_long_to_splice_keeps_skipping_the_router(save):
    # From a to d, nothing but the tunnel itself has three hops.
    network = load_network(save("from,to\na,b\nb,c\nc,d\nb,e\ne,c\nb,f\nf,g\ng,d\n"))
    plan = make_plan(network, train=False, max_sids=3, compressed=False)
    a, b, c, d, f, g = map(plan.topology.index, "abcdfg")
    routing = recovered(plan, plan.ratios, [plan.topology.arc_index[b, c] // 2], Recovery.LOCAL)
    assert routing.routes(a, d) == (((a, b, f, g, d), 1),)


@pytest.mark.parametrize(("narrow", "skips"), [("10G", True), ("1.1G", True), ("0.7G", False)])
def test_a_turn_whose_only_way_round_is_too_narrow_takes_the_links_detours(tmp_path, narrow, skips):
    links = f"source,target,capacity\nU,V,10G\nV,W,10G\nU,X,10G\nX,V,10G\nU,Y,{narrow}\nY,Z,10G\nZ,W,10G\n"
    (tmp_path / "links.csv").write_text(links)
    (tmp_path / "demands.csv").write_text("source,target,demand\nU,W,1G\n")
    plan = make_plan(load_network(tmp_path / "links.csv", traffic=tmp_path / "demands.csv"), train=False)
    tail, head, after = map(plan.topology.index, "UVW")
    assert (after in plan.midpoint_bypasses(tail, head, Recovery.FULL)) == skips


@pytest.mark.parametrize("seed", range(3))
def test_the_bypasses_are_fitted_to_the_loads_that_weaving_gives(seed, random_network, monkeypatch):
    seen, protection = [], planner.protection
    monkeypatch.setattr(planner, "protection", lambda *stages: seen.extend(stages) or protection(*stages))
    plan = make_plan(random_network(seed, 7, 11), k=3, train=False)
    load, fitted = seen[0].load, [repair for repair in seen[1] if np.isfinite(repair.congestion)]
    assert len(fitted) > 5
    for repair in fitted:
        effects = np.zeros((3, len(load.capacity)))
        effects[0] = woven(plan, plan.ratios, [repair.link]).loads(load.matrix) / load.capacity - load.utilisation
        # Only shares that are too small for a router are dropped after the fit.
        assert congestion(load, [effects], (np.array([1.0, 0.0]),))[0] == pytest.approx(repair.congestion, rel=1e-3)
