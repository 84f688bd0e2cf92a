"""The IGP schemes beside a reference that follows every packet over single circuits, on random multigraphs."""

from collections import defaultdict
from dataclasses import replace
from itertools import product

import networkx as nx
import numpy as np
import pytest

from reweave.models.numerics import jit
from reweave.models.schemes import Problem, Situation, ecmp, ecmp_tuned, gtr, ti_lfa, ti_lfa_tuned
from reweave.models.schemes._metric_trials import Trials, representatives
from reweave.models.values.circuits import Circuit
from reweave.models.values.paths import PathSet
from reweave.models.values.topology import Outage


@pytest.fixture
def multigraph(topology_of):
    """Parallel circuits, standbys, bundles and routers without transit; three matrices; and outages of every kind."""

    def build(seed):
        chance = np.random.default_rng(seed)
        topology, circuits = topology_of(nx.gnm_random_graph(6, int(chance.integers(6, 11)), seed)), []
        for link in range(len(topology.links)):
            for hop in range(chance.integers(1, 4)):
                # Tenths, whose sums tie only on paper.
                metric, members = tuple(chance.integers(1, 4, 2) / 10), int(chance.choice([1, 1, 2, 3]))
                bundle = {"bundle": f"ae{hop}", "min_links": int(chance.integers(1, 3))} if members > 1 else {}
                capacities = chance.choice([1.0, 4.0], (members, 2)).tolist()
                circuits += [Circuit(link, tuple(capacity), metric=metric, **bundle) for capacity in capacities]
        topology = replace(topology.with_circuits(circuits), no_transit=tuple(range(seed % 3)))
        outages = [Outage(), *(Outage(topology.links_at(router)) for router in (0, 5))]
        outages += [topology.outage(chance.choice(len(circuits), size).tolist()) for size in (1, 1, 1, 2, 4, 8, 16)]
        outages += [topology.outage([0], chance.choice(len(topology.links), size).tolist()) for size in (1, 2, 3)]
        nothing = PathSet.from_paths(topology, [])
        return Problem(nothing, nothing, chance.random((3, 6, 6)) * (1 - np.eye(6))), outages

    return build


def tables(topology, outage):
    """For each router and target, its next hops: (the neighbour, the hop's name) -> its working circuits."""
    hops, found = defaultdict(list), defaultdict(dict)
    for (number, circuit), way in product(enumerate(topology.circuits), (0, 1)):
        if number not in outage.circuits and circuit.link not in outage.links:
            ends = topology.arcs[2 * circuit.link + way].tolist()
            hops[*ends, circuit.bundle or number, round(10 * circuit.metric[way])].append((number, way))
    for target in range(len(topology.routers)):
        usable = [hop for hop in hops if hop[1] == target or hop[1] not in topology.no_transit]
        graph = nx.empty_graph(len(topology.routers), nx.MultiDiGraph)
        graph.add_weighted_edges_from((tail, head, metric) for tail, head, _, metric in usable)
        far = nx.shortest_path_length(graph, target=target, weight="weight")
        for tail, head, name, metric in usable:
            if head in far and far[tail] == far[head] + metric:
                found[tail, target][head, name] = hops[tail, head, name, metric]
    return found


def reference(topology, outage, repairing, demand, lengths):
    """Each arc's load and its fullest circuit's utilisation; each pair's delivered share and longest path."""
    after, on_circuit = tables(topology, outage), defaultdict(float)
    delivered, longest = np.zeros_like(demand), np.zeros_like(demand)

    def walk(at, share, length, table):
        if at == target:
            delivered[source, target] += share
            longest[source, target] = max(longest[source, target], length)
        for (head, _), members in table[at, target].items() if after[at, target] else ():
            part, arc = share / len(table[at, target]), topology.arc_index[at, head]
            left = [each for each in members if each[0] not in outage.circuits and arc // 2 not in outage.links]
            for member in left:
                on_circuit[member] += part * demand[source, target] / len(left)
            walk(head, part, length + lengths[arc], table) if left else walk(at, part, length, after)

    first = tables(topology, Outage()) if repairing else after
    for source, target in np.ndindex(demand.shape):  # noqa: B007
        walk(source, 1.0, 0.0, first)
    loads, fullest = np.zeros((2, len(topology.arcs)))
    for (number, way), load in on_circuit.items():
        arc = 2 * topology.circuits[number].link + way
        loads[arc] += load
        fullest[arc] = max(fullest[arc], load / topology.circuits[number].capacity_bps[way])
    return loads, fullest, delivered, longest


def during(problem, outage):
    return Situation(problem.training, outage.links, None, outage.circuits)


@pytest.mark.parametrize("scheme", [ecmp, ti_lfa], ids=["ecmp", "ti-lfa"])
def test_answers_equal_a_walk_over_single_circuits(scheme, multigraph):
    for seed in range(12):
        problem, outages = multigraph(seed)
        demand, lengths = problem.training[0], np.random.default_rng(seed).random(len(problem.topology.arcs))
        for outage in outages:
            answer = scheme.respond(problem, during(problem, outage))
            loads = answer.loads(demand)
            found = loads, loads / answer.capacity_bps, answer.delivered, answer.longest(lengths)
            expected = reference(problem.topology, outage, scheme is ti_lfa, demand, lengths)
            for ours, theirs in zip(found, expected, strict=True):
                np.testing.assert_allclose(ours, theirs, atol=1e-12, err_msg=f"seed {seed}, {outage}")


@pytest.mark.parametrize("scheme", [ecmp, ti_lfa], ids=["ecmp", "ti-lfa"])
def test_a_replay_equals_the_answers(scheme, multigraph, both_forms):
    for seed in range(12):
        problem, outages = multigraph(seed)
        replay = scheme.replay(problem, problem.training, problem.training.__getitem__)
        for outage in outages:
            carried, answer = replay(outage), scheme.respond(problem, during(problem, outage))
            # With no absolute tolerance, an idle arc must have no load at all.
            np.testing.assert_allclose(carried.loads, [answer.loads(demand) for demand in problem.training])
            np.testing.assert_array_equal(carried.delivered, answer.delivered)
            np.testing.assert_array_equal(carried.capacity_bps, answer.capacity_bps)


def test_gtr_keeps_to_a_link_that_has_a_circuit_left_and_takes_no_backup_through_a_router_without_transit(topology_of):
    # Router 0 reaches 1 directly, by two circuits; through 2; or through 3 and 4.
    topology = topology_of(nx.Graph([(0, 1), (0, 2), (1, 2), (0, 3), (3, 4), (1, 4)]))
    topology = topology.with_circuits([Circuit(0, (0.5, 0.5), metric=(1, 1)), *topology.circuits])
    nothing, demand = PathSet.from_paths(replace(topology, no_transit=(2,)), []), np.zeros((5, 5))
    problem, demand[0, 1] = Problem(nothing, nothing, demand[None]), 1
    for outage, mlu, hops in (Outage(), 1, 1), (Outage((), (1,)), 2, 1), (Outage((0,)), 1, 3):
        answer = gtr.respond(problem, during(problem, outage))
        assert (answer.loads(demand) / answer.capacity_bps).max() == mlu
        assert answer.longest(np.ones(12))[0, 1] == answer.loads(demand).sum() == hops


def objective(problem, topology):
    """The search's, from the schemes' answers: the mean of MLU squared over single failures, states and matrices."""
    parallel = [n for numbers in topology.link_circuits if len(numbers) > 1 for n in numbers]
    outages = {Outage(), *(Outage((link,)) for link in range(len(topology.links)))}
    outages |= {topology.outage([number]) for number in parallel}
    problem = replace(problem, igp=topology)
    answers = [scheme.respond(problem, during(problem, outage)) for outage in outages for scheme in (ecmp, ti_lfa)]
    return np.mean([(a.loads(demand) / a.capacity_bps).max() ** 2 for a in answers for demand in problem.training])


@pytest.mark.parametrize("seed", (1, 2))
def test_tuning_gives_whole_metrics_that_are_better_and_the_same_each_time(seed, multigraph, monkeypatch):
    monkeypatch.setattr(jit, "COMPILE_FROM", 0)
    problem, reports = multigraph(seed)[0], []
    tuned = ecmp_tuned.prepare(problem, reports.append)
    assert objective(problem, tuned.igp) < 0.9 * objective(problem, problem.topology)
    metrics = [circuit.metric for circuit in tuned.igp.circuits]
    assert np.isin(metrics, range(1, 65536)).all()
    assert [circuit.metric for circuit in ti_lfa_tuned.prepare(problem).igp.circuits] == metrics
    assert ecmp_tuned.prepare(tuned) is tuned
    assert reports[-1].startswith("tuning IGP metrics: ")
    # A search that is too short to find them again keeps good metrics that it is given.
    nothing = PathSet.from_paths(tuned.igp, [])
    again = ecmp_tuned.prepare(Problem(nothing, nothing, problem.training, effort=0.01))
    assert objective(problem, again.igp) <= objective(problem, tuned.igp) * (1 + 1e-9)


def test_the_search_judges_metrics_as_the_schemes_route_by_them(multigraph, monkeypatch):
    monkeypatch.setattr(jit, "COMPILE_FROM", 0)
    for seed in range(3):
        problem, chance = multigraph(seed)[0], np.random.default_rng(seed)
        trials = Trials(problem.topology, problem.training, 1)
        for arc in chance.integers(len(trials.metrics), size=200).tolist():
            trials.change({arc: (chance.integers(1, 5, len(trials.metrics[arc])) / 10).tolist()})
            trials.settle()
        assert trials.objective() == pytest.approx(objective(problem, trials.tuned()))


@pytest.mark.parametrize(("standby_bps", "mlu"), [(100, 0.75), (10, 1.5)], ids=["as wide", "too narrow"])
def test_tuning_brings_a_standby_into_use_if_that_helps(standby_bps, mlu, topology_of):
    circuits = [Circuit(0, (100, 100), metric=(10, 10)), Circuit(0, (standby_bps,) * 2, metric=(1000, 1000))]
    nothing = PathSet.from_paths(topology_of(nx.path_graph(2)).with_circuits(circuits), [])
    problem = Problem(nothing, nothing, np.array([[[0, 150.0], [0, 0]]]))
    for state, expected in (problem, 1.5), (ecmp_tuned.prepare(problem), mlu):
        answer = ecmp_tuned.respond(state, during(problem, Outage()))
        assert (answer.loads(problem.training[0]) / answer.capacity_bps).max() == expected


def test_an_unusual_hour_is_not_lost_among_the_matrices_that_stand_for_a_week():
    week = np.random.default_rng(0).uniform(1, 2, (168, 4, 4))
    week[77, 0, 1] = 30
    matrices, shares = representatives(week)
    assert any(np.array_equal(matrix, week[77]) for matrix in matrices)
    assert np.tensordot(shares, matrices, 1) == pytest.approx(week.mean(axis=0))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("level", [0, 1e-9, 1e15])
def test_tuning_copes_with_any_load_on_a_network_in_parts(level, topology_of):
    topology = topology_of(nx.Graph([(0, 1), (1, 2), (0, 2), (3, 4)]))
    nothing = PathSet.from_paths(replace(topology, capacity_bps=np.repeat([1, 1e12, 1e12, 1e12], 2)), [])
    problem = Problem(nothing, nothing, level * (1 - np.eye(5))[None], effort=0.2)
    tuned = ecmp_tuned.prepare(problem)
    assert np.isin(tuned.igp.metric, range(1, 65536)).all()
    assert objective(problem, tuned.igp) <= objective(problem, problem.topology)
