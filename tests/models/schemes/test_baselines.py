"""Each scheme on a case whose answer is known without it."""

from dataclasses import replace
from itertools import combinations, pairwise, product

import networkx as nx
import numpy as np
import pytest
import topohub
import torch
from scipy.optimize import linprog

from reweave.models.evaluation.metrics import measure
from reweave.models.graph.distances import hop_counts
from reweave.models.graph.path_search import find_detours, find_tunnels
from reweave.models.inputs.network import load_topology
from reweave.models.schemes import (
    Problem,
    Situation,
    _critical,
    dote,
    dote_weave,
    ecmp,
    ffc,
    figret,
    flexile,
    gtr,
    harp,
    r3,
    teavar,
    ti_lfa,
)
from reweave.models.schemes import lp_previous as previous
from reweave.models.schemes import optimal as oracle
from reweave.models.schemes._forecast import Forecast
from reweave.models.schemes._harp_model import Batch
from reweave.models.schemes._likely_failures import likely_failures, link_probabilities
from reweave.models.solvers.bound import routing_bound
from reweave.models.values.paths import PathSet
from reweave.models.values.topology import Topology

TRIANGLE = [(0, 1), (0, 2), (1, 2)]
# Routers 0 and 1 each reach 3 directly, or through 2 and the one link that they share.
KITE = [(0, 3), (1, 3), (0, 2), (1, 2), (2, 3)]


@pytest.fixture(autouse=True)
def _one_thread():
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(before)


def problem_of(links, matrices, attributes=None, **settings):
    names = tuple(map(str, range(len(matrices[0]))))
    topology = Topology("case", names, np.array(links, np.int32), np.ones(2 * len(links)))
    topology = replace(topology, **{name: np.array(values, float) for name, values in (attributes or {}).items()})
    return Problem(find_tunnels(topology), find_detours(topology), np.array(matrices), **settings)


def matrix(size, demands):
    found = np.zeros((size, size))
    for pair, demand in demands.items():
        found[pair] = demand
    return found


def steady(demand, *failed):
    return Situation(np.array([demand] * 12), failed)


HIGH, LOW = matrix(4, {(0, 3): 5 / 3, (1, 3): 5 / 6}), matrix(4, {(0, 3): 5 / 6, (1, 3): 5 / 3})


def test_the_optimum_fills_the_cut_evenly():
    problem = problem_of(KITE, [LOW])
    for failed, arcs_left in (((), 3), ((1,), 2)):
        routing = oracle.respond(problem, Situation(np.array([LOW] * 12), failed, HIGH))
        assert routing.mlu(HIGH) == pytest.approx(2.5 / arcs_left)


@pytest.mark.parametrize("scheme", [oracle, previous, flexile], ids=["optimal", "lp-previous", "flexile"])
def test_a_controller_knows_of_a_lost_circuit(scheme):
    # Half of the direct link is left, beside a way round of capacity 1.
    demand = matrix(3, {(0, 1): 0.9})
    topology = problem_of(TRIANGLE, [demand]).topology
    half = replace(topology.circuits[0], capacity_bps=(0.5, 0.5))
    topology = topology.with_circuits([half, half, *topology.circuits[1:]])
    problem = Problem(find_tunnels(topology), find_detours(topology), demand[None])
    state = getattr(scheme, "prepare", lambda problem: problem)(problem)
    answer = scheme.respond(state, replace(steady(demand), upcoming=demand, failed_circuits=(0,)))
    assert (answer.loads(demand) / topology.capacity_left([0])).max() == pytest.approx(0.6, rel=1e-3)


def test_lp_previous_is_right_for_the_last_matrix_and_wrong_for_the_next():
    routing = previous.respond(problem_of(KITE, [LOW]), Situation(np.array([LOW] * 11 + [HIGH])))
    assert routing.mlu(HIGH) == pytest.approx(5 / 6)
    assert routing.mlu(LOW) == pytest.approx(5 / 3)  # Router 1 still sends everything directly.
    assert routing.delivered[3, 0]  # Silent so far, yet it has a route.


@pytest.mark.parametrize("name", ["topozoo/Abilene", "sndlib/germany50"])
def test_ecmp_matches_the_loads_that_topohub_publishes(name):
    topology, published = load_topology(name)[0], topohub.get(name)
    place = {node["id"]: topology.index(node["name"]) for node in published["nodes"]}
    nothing = PathSet.from_paths(topology, [])
    demand = 1 - np.eye(len(topology.routers))
    loads = ecmp.respond(Problem(nothing, nothing, demand[None]), steady(demand)).loads(demand)
    for edge in published["edges"]:
        arc = topology.arc_index[place[edge["source"]], place[edge["target"]]]
        assert 100 * loads[arc] / loads.max() == pytest.approx(edge["ecmp_fwd"]["uni"], abs=0.01)


def test_ecmp_reconverges_and_loses_only_what_is_cut_off():
    demand = matrix(4, {(0, 1): 1, (0, 3): 1})
    forwarding = ecmp.respond(problem_of([*TRIANGLE, (2, 3)], [demand]), steady(demand, 0, 3))
    assert forwarding.loads(demand).tolist() == [0, 0, 1, 0, 0, 1, 0, 0]
    assert forwarding.delivered[0].tolist() == [True, True, True, False]


def test_dote_hedges_against_demand_that_it_cannot_predict():
    # With a share x sent directly the MLU is the larger of 5x/3 and 5(1 - x)/2: least, 1, at x = 0.6.
    series = np.array([HIGH, LOW])[np.random.default_rng(0).integers(2, size=700)]
    trained = dote.prepare(problem_of(KITE, series[:600], effort=0.1))
    found = [dote.respond(trained, Situation(series[t - 12 : t])).mlu(series[t]) for t in range(600, 700)]
    assert np.mean(found) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(("size", "inputs"), [(10, 2), (4, 16)], ids=["factored first layer", "full first layer"])
def test_dote_learns_demand_that_it_can_predict(size, inputs):
    links = KITE + [(router - 1, router) for router in range(4, size)]
    series = np.pad(np.array([HIGH, LOW] * 30), ((0, 0), (0, size - 4), (0, size - 4)))
    trained = dote.prepare(problem_of(links, series, effort=0.15))
    assert trained.basis.shape[1] == inputs
    for time in (20, 21):
        routing = dote.respond(trained, Situation(series[time - 12 : time]))
        assert routing.mlu(series[time]) == pytest.approx(5 / 6, rel=0.05)


def test_on_failure_dote_reroutes_at_the_source_and_the_paper_weaves():
    demand = matrix(4, {(0, 2): 1})
    trained = dote.prepare(problem_of([(0, 1), (1, 2), (2, 3), (0, 3)], [demand], effort=0.01))
    share = {route.path: route.weight for route in dote.respond(trained, steady(demand)).routes(0, 2)}
    assert dote.respond(trained, steady(demand, 1)).routes(0, 2) == (((0, 3, 2), 1),)
    woven = dict(dote_weave.respond(trained, steady(demand, 1)).routes(0, 2))
    assert woven == pytest.approx({(0, 1, 0, 3, 2): share[0, 1, 2], (0, 3, 2): share[0, 3, 2]})


def test_figret_spreads_a_bursty_pair_where_that_costs_little():
    # The pair's second tunnel crosses the busiest arc. A share x on the first gains 0.01x in the log of the MLU, and
    # costs FIGRET 0.03 log x from x = 0.5 on. So DOTE's best is x = 1, and FIGRET's is 0.5.
    series = [matrix(3, {(0, 2): 1, (0, 1): burst}) for burst in np.random.default_rng(0).uniform(0, 0.02, 60)]
    problem = problem_of(TRIANGLE, series, effort=0.1)
    tunnels = PathSet.from_paths(problem.topology, [[], [(0, 1), (0, 2, 1)], [(0, 2)], *[[]] * 6])
    direct = [s.prepare(replace(problem, tunnels=tunnels)).predict(problem.training[-12:])[0] for s in (dote, figret)]
    assert direct == pytest.approx([1, 0.5], abs=0.05)


@pytest.fixture(scope="module")
def trained_harp():
    torch.set_num_threads(1)
    return harp.prepare(problem_of(KITE, [HIGH, LOW] * 6 + [HIGH] * 24, effort=0.5))


def test_harp_nears_the_optimum_before_and_after_a_failure(trained_harp):
    # An even split has an MLU of 1.25, and of 1.67 after the failure.
    assert harp.respond(trained_harp, steady(HIGH)).mlu(HIGH) == pytest.approx(2.5 / 3, rel=0.08)
    after = harp.respond(trained_harp, steady(HIGH, 1))
    assert after.mlu(HIGH) == pytest.approx(2.5 / 2, rel=0.08)
    assert after.loads(HIGH)[2] == 0
    assert not harp.respond(trained_harp, steady(HIGH, 0, 1, 2, 3, 4)).delivered.any()


def test_harp_sends_less_over_a_link_that_has_lost_a_circuit(trained_harp):
    problem = trained_harp.problem
    first, *others = problem.topology.circuits
    parts = [replace(first, capacity_bps=(share, share)) for share in (0.75, 0.25)]
    tunnels = replace(problem.tunnels, topology=problem.topology.with_circuits([*parts, *others]))
    state = replace(trained_harp, problem=replace(problem, tunnels=tunnels))
    whole, part = (harp.respond(state, replace(steady(HIGH), failed_circuits=lost)) for lost in ((), (0,)))
    assert part.loads(HIGH)[0] < 0.6 * whole.loads(HIGH)[0]


@torch.no_grad()
def test_harps_reuse_of_encodings_changes_nothing(trained_harp):
    ring = [(router, router + 1) for router in range(23)] + [(0, 23), (10, 14), (12, 16)]
    demand = 1 - np.eye(24)
    problem, model = problem_of(ring, [demand]), trained_harp.model
    embedding = model.embed(problem.topology, ())
    moved = harp.Trained(problem, model, embedding, model.encode(embedding, Batch(problem.tunnels)))
    afresh = replace(moved, embedding=embedding + 1)
    ratios = [harp.respond(state, steady(demand, 0)).ratios for state in (moved, afresh)]
    assert ratios[0] == pytest.approx(ratios[1], abs=1e-3)


@pytest.mark.parametrize("binaries", [2000, 0], ids=["integer master", "rounded master"])
def test_flexile_on_a_triangle(monkeypatch, binaries):
    # Two unit flows leave router 0, and each link fails 1% of the time. Sharing alike loses half of each flow in 2% of
    # the time; favouring the flow whose own link is up gives each its whole demand 99% of the time.
    monkeypatch.setattr(_critical, "MOST_BINARIES", binaries)
    demand = matrix(3, {(0, 1): 1, (0, 2): 1})
    probability = np.full(3, 0.01)
    prepared = flexile.prepare(problem_of(TRIANGLE, [demand], beta=0.99 if binaries else 0.98), probability)
    whole = np.zeros(2)
    for failure, chance in likely_failures(probability).items():
        forwarding = flexile.respond(prepared, steady(demand, *failure))
        assert forwarding.loads(demand).max() <= 1 + 1e-9
        whole += chance * (forwarding.delivered[0, 1:] > 1 - 1e-6)
    assert whole.min() >= prepared.problem.beta - 1e-9


def test_flexile_throttles_only_the_pairs_behind_the_bottleneck():
    demand = matrix(4, {(0, 3): 4, (1, 2): 0.9})
    prepared = flexile.prepare(problem_of([*TRIANGLE, (0, 3)], [demand]))
    delivered = flexile.respond(prepared, steady(demand)).delivered
    assert (delivered[0, 3], delivered[1, 2]) == pytest.approx((0.25, 1))


def test_failures_are_listed_down_to_one_in_a_million():
    found = likely_failures(np.array([0.1, 0.01, 1e-5]))
    assert list(found) == [(), (0,), (1,), (0, 1), (2,)]
    assert found[0, 1] == pytest.approx(0.1 * 0.01 * (1 - 1e-5))


def test_probabilities_are_the_topologys_own_or_else_about_one_in_a_thousand():
    stated = problem_of(TRIANGLE, [np.zeros((3, 3))], {"failure_probability": [0.01, np.nan, 0.03]}).topology
    assert link_probabilities(stated, 0) == pytest.approx([0.01, 0.02, 0.03])
    many = replace(stated, links=np.zeros((4000, 2), np.int32), failure_probability=None)
    assert np.median(link_probabilities(many, 0)) == pytest.approx(1e-3, rel=0.1)
    assert sum(likely_failures(np.array([1.0, 0.0])).values()) == pytest.approx(1)


@pytest.mark.parametrize("attributes", [{"failure_probability": [0.01] * 3}, {}], ids=["stated", "drawn"])
def test_flexiles_offline_phase_runs_without_being_handed_probabilities(attributes):
    demand = matrix(3, {(0, 1): 1, (0, 2): 1})
    chances = link_probabilities(problem_of(TRIANGLE, [demand], attributes).topology, 0)
    beta = 1 - 1.001 * chances[:2].max()  # Each flow may be short in one of the two overloads, but not in both.
    prepared = flexile.prepare(problem_of(TRIANGLE, [demand], attributes, beta=beta))
    served = [flexile.respond(prepared, steady(demand, link)).delivered[0, 1:] for link in (0, 1)]
    assert prepared.critical
    assert np.max(served) == pytest.approx(1)  # Sharing alike would give each a half.


def carrying(forwarding, topology, demand):
    loads = forwarding.loads(demand)
    return {tuple(topology.arcs[arc].tolist()): pytest.approx(loads[arc]) for arc in np.flatnonzero(loads > 1e-9)}


def test_ecmp_follows_each_directions_metric_and_ties_sums_that_are_equal_on_paper():
    demand = matrix(3, {(0, 2): 1, (2, 0): 4})
    problem = problem_of(TRIANGLE, [demand], {"metric": [0.1, 0.1, 0.3, 5, 0.2, np.nan]})
    loads = carrying(ecmp.respond(problem, steady(demand)), problem.topology, demand)
    assert loads == {(0, 2): 0.5, (0, 1): 0.5, (1, 2): 0.5, (2, 1): 4, (1, 0): 4}


# From 0 to 3 the way is 0 1 2 3. Router 4 joins 0 to 3, at a metric of 2 for each link; router 5 joins 1 to 2.
LADDER = [(0, 1), (1, 2), (2, 3), (0, 4), (3, 4), (1, 5), (2, 5)]
ACROSS = matrix(6, {(0, 3): 1})


@pytest.mark.parametrize(
    ("scheme", "failed", "walk"),
    [
        (ti_lfa, (), [0, 1, 2, 3]),
        (ecmp, (1,), [0, 4, 3]),
        (ti_lfa, (1,), [0, 1, 0, 4, 3]),  # From router 1, that is 5 long, and the way by router 5 is 5.5.
        (gtr, (1,), [0, 1, 5, 2, 3]),  # To router 2, the way by router 5 is 4.5 long, and the other 6.
        (gtr, (2,), [0, 1, 2, 1, 0, 4, 3]),
        (ti_lfa, (0, 1, 5), [0, 4, 3]),
        (gtr, (0, 1, 5), []),
        (ti_lfa, (2, 4), []),
    ],
)
def test_local_repairs_on_a_ladder(scheme, failed, walk):
    problem = problem_of(LADDER, [ACROSS], {"metric": np.repeat([1, 1, 1, 2, 2, 2, 2.5], 2)})
    forwarding = scheme.respond(problem, steady(ACROSS, *failed))
    assert carrying(forwarding, problem.topology, ACROSS) == dict.fromkeys(pairwise(walk), 1)
    assert forwarding.delivered[0, 3] == bool(walk)


@pytest.mark.parametrize("seed", range(3))
def test_ti_lfa_equals_a_packet_by_packet_walk(seed, random_network):
    network = random_network(seed)
    topology, demand = network.topology, network.traffic.matrices[0]
    topology = replace(topology, metric=np.random.default_rng(seed).integers(1, 4, len(topology.arcs)).astype(float))

    def next_hops(failed):
        graph = nx.empty_graph(len(demand), nx.DiGraph)
        graph.add_weighted_edges_from(
            (*e, topology.metric[a]) for e, a in topology.arc_index.items() if a // 2 not in failed
        )
        pairs = [(s, t) for s, t in product(graph, graph) if s != t and nx.has_path(graph, s, t)]
        return {pair: {path[1] for path in nx.all_shortest_paths(graph, *pair, "weight")} for pair in pairs}

    def walk(at, target, amount, tables):
        for hop in tables[at, target] if at != target else ():
            arc, share = topology.arc_index[at, hop], amount / len(tables[at, target])
            if arc // 2 in failed:
                walk(at, target, share, after)
            else:
                expected[arc] += share
                walk(hop, target, share, tables)

    nothing, before = PathSet.from_paths(topology, []), next_hops(())
    for failed in [(link,) for link in range(10)] + [(0, 5), (1, 2, 7)]:
        after, expected = next_hops(failed), np.zeros(len(topology.arcs))
        for pair in after:
            walk(*pair, demand[pair], before)
        forwarding = ti_lfa.respond(Problem(nothing, nothing, demand[None]), steady(demand, *failed))
        assert forwarding.loads(demand) == pytest.approx(expected)


def test_gtr_stores_one_backup_for_each_arc_that_is_no_bridge():
    backups = gtr.installed(problem_of([*TRIANGLE, (2, 3)], [np.zeros((4, 4))])).detours
    assert (backups.sizes.tolist(), backups.routers(1)) == ([1] * 6 + [0] * 2, (1, 2, 0))


def test_r3_on_a_full_mesh_of_four():
    # Link 0-1 keeps x of its virtual demand, and each of its two detours takes (1 - x) / 2. Both directions fail
    # together but share no arc, so x = 1/3 is best. Each pair sends 0.3 directly.
    demand = 0.3 * (1 - np.eye(4))
    problem = problem_of(list(combinations(range(4), 2)), [demand])
    prepared, one_pair = r3.prepare(problem), matrix(4, {(0, 1): 1})
    assert prepared.after(steady(demand).history).mlu == pytest.approx(0.3 + 1 / 3)
    halves = dict.fromkeys([(0, 2), (2, 1), (0, 3), (3, 1)], 0.5)
    assert carrying(r3.respond(prepared, steady(demand, 0)), problem.topology, one_pair) == halves
    twice = r3.respond(prepared, steady(demand, 0, 1)).loads(one_pair)
    assert (twice[problem.topology.arc_index[0, 3]], twice[:4].any()) == (pytest.approx(1), False)


def test_r3_keeps_its_promise_of_no_congestion_on_unequal_capacities():
    links, chance = list(combinations(range(5), 2)), np.random.default_rng(1)
    demand = chance.uniform(0, 0.8, (5, 5)) * (1 - np.eye(5))
    problem = problem_of(links, [demand], {"capacity_bps": np.repeat(chance.choice([1, 1.5], 10), 2)})
    prepared = r3.prepare(problem)
    promised = prepared.after(steady(demand).history).mlu
    after = [r3.respond(prepared, steady(demand, link)).loads(demand) for link in range(10)]
    assert np.max(after / problem.topology.capacity_bps) <= promised <= 1


@pytest.mark.parametrize("seed", range(2))
def test_r3_reaches_the_optimum_of_its_lp_with_a_routing_for_each_pair_and_the_dual(seed):
    chance, links = np.random.default_rng(seed), sorted(map(sorted, nx.circular_ladder_graph(3).edges))
    demand = chance.uniform(0.02, 0.3, (6, 6)) * (1 - np.eye(6))
    problem = problem_of(links, [demand], {"capacity_bps": np.repeat(chance.choice([1.0, 2.0], 9), 2)})
    arcs, capacity, pairs = problem.topology.arcs, problem.topology.capacity_bps, np.argwhere(demand)
    count = (len(pairs) + len(arcs)) * 18 + 9 * 18 + 18 + 1
    base, protection, pi, lam, mlu = np.split(np.eye(count), np.cumsum([len(pairs) * 18, 18 * 18, 9 * 18, 18]))
    base, protection, pi = (each.reshape(-1, 18, count) for each in (base, protection, pi))
    router = np.eye(6)
    leaving = (router[arcs[:, 0]] - router[arcs[:, 1]]).T
    real = np.tensordot(demand[demand > 0], base, 1) / capacity[:, None]
    virtual = (capacity[:, None, None] * protection).reshape(9, 2, 18, count).sum(axis=1)
    # The worst virtual load, over failures x with 0 <= x <= 1 and sum(x) <= 1, is the least sum(pi) + lam.
    below = [real + (pi.sum(axis=0) + lam) / capacity[:, None] - mlu, *(virtual - pi - lam), real]
    limits = np.r_[np.zeros(10 * 18), np.full(18, r3.ENVELOPE * routing_bound(problem.topology, demand))]
    conserved = np.vstack([leaving @ routing for routing in (*base, *protection)])
    supplies = np.concatenate([router[source] - router[target] for source, target in (*pairs, *arcs)])
    best = linprog(mlu[0], np.vstack(below), limits, conserved, supplies, bounds=(0, None)).fun
    assert r3.prepare(problem).after(steady(demand).history).mlu == pytest.approx(best, rel=1e-3)


# Three ways from 0 to 4, each of capacity 1.
THREE_WAYS = [(0, 1), (0, 2), (0, 3), (1, 4), (2, 4), (3, 4)]


@pytest.mark.parametrize(("wanted", "sent"), [(3, 2), (1.5, 1.5)])
def test_ffc_admits_what_any_two_of_three_ways_can_carry(wanted, sent):
    demand = matrix(5, {(0, 4): wanted})
    prepared = ffc.prepare(problem_of(THREE_WAYS, [demand]))
    for failed, ways in [((), 3), *(((link,), 2) for link in range(6))]:
        forwarding = ffc.respond(prepared, steady(demand, *failed))
        assert (wanted * forwarding.delivered[0, 4], forwarding.loads(demand).max()) == pytest.approx(
            (sent, sent / ways)
        )


def test_ffc_serves_a_pair_behind_a_bridge():
    demand = matrix(4, {(0, 3): 0.5})
    problem = problem_of([*TRIANGLE, (2, 3)], [demand])
    prepared = ffc.prepare(replace(problem, tunnels=find_tunnels(problem.topology, 8, "ksp")))
    assert [ffc.respond(prepared, steady(demand, link)).delivered[0, 3] for link in range(4)] == [1, 1, 1, 0]


@pytest.mark.parametrize(("beta", "sent"), [(0.89, 3), (0.99, 2), (0.9999, 1)])
def test_teavar_admits_less_for_more_availability(beta, sent):
    # All three ways are up 89.8% of the time, and at least two 99.98% of it.
    demand = matrix(5, {(0, 4): 3})
    problem = problem_of(THREE_WAYS, [demand], {"failure_probability": [1e-3, 0.1, 1e-3, 0, 0, 0]}, beta=beta)
    assert 3 * teavar.respond(teavar.prepare(problem), steady(demand)).delivered[0, 4] == pytest.approx(sent)


def test_teavar_reaches_the_optimum_of_its_lp_written_out_in_full():
    chance, links = np.random.default_rng(3), sorted(map(sorted, nx.circular_ladder_graph(3).edges))
    demand = chance.uniform(0.05, 0.4, (6, 6)) * (1 - np.eye(6))
    problem = problem_of(links, [demand], {"failure_probability": chance.uniform(0.001, 0.008, 9)}, beta=0.98)
    tunnels, failures = problem.tunnels, likely_failures(problem.topology.failure_probability, teavar.CUTOFF)
    weights = np.array([*failures.values()]) / sum(failures.values()) / (1 - problem.beta)
    usage = tunnels.incidence.toarray() * demand.ravel()[tunnels.group_of]
    rows = [np.r_[row, np.zeros(1 + len(failures))] for row in usage]
    for (place, failure), pair in product(enumerate(failures), np.flatnonzero(demand)):
        if (left := (tunnels.group_of == pair) & ~tunnels.crossing(failure)).any():
            rows.append(-np.r_[left, 1.0, np.arange(len(failures)) == place])
    costs, limits = np.r_[np.zeros(len(tunnels)), 1, weights], np.where(np.arange(len(rows)) < len(usage), 1, -1)
    reserved = teavar.prepare(problem).after(steady(demand).history).weights
    fixed = [*zip(reserved - 1e-7, reserved, strict=True), *[(0, None)] * (1 + len(failures))]
    best, ours = (linprog(costs, rows, limits, bounds=bounds).fun for bounds in ((0, None), fixed))
    assert 0.01 < best == pytest.approx(ours, abs=1e-5)


@pytest.mark.parametrize("scheme", [ecmp, ti_lfa, gtr, r3, ffc, teavar], ids=lambda scheme: scheme.__name__[23:])
@pytest.mark.parametrize("links", [[(0, 1), (1, 2)], [*TRIANGLE, (2, 3), (4, 5)], KITE], ids=["line", "parts", "kite"])
@pytest.mark.parametrize("level", [0, 0.4])
def test_the_evaluator_accepts_answers_on_awkward_networks(scheme, links, level):
    problem = problem_of(links, [level * (1 - np.eye(6))])
    state, demand = getattr(scheme, "prepare", lambda problem: problem)(problem), 1 - np.eye(6)
    hops = hop_counts(problem.topology)
    for failed in [(), *combinations(range(len(links)), 1), *combinations(range(len(links)), 2)]:
        forwarding = scheme.respond(state, steady(problem.training[0], *failed))
        parted = np.isinf(hop_counts(problem.topology, failed)).sum() / demand.sum()
        lost = measure(forwarding, problem.topology, demand, failed, hops, 0).lost_share[0]
        assert lost == pytest.approx(parted) if scheme in (ecmp, ti_lfa) else lost >= parted - 1e-9


def test_a_forecast_is_solved_again_only_when_demand_has_moved():
    solved = []
    forecast = Forecast(lambda demand: solved.append(demand) or demand, np.array([HIGH, LOW]))
    assert forecast.after(np.array([HIGH, LOW] * 6)) == pytest.approx((HIGH + LOW) / 2)
    assert [forecast.after(np.array([HIGH] * 12)) for _ in range(2)] == [pytest.approx(HIGH)] * 2
    assert len(solved) == 2
