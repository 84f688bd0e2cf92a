from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from reweave.models.estimate import report
from reweave.models.estimate.demands import estimate_demands, write_demands
from reweave.models.estimate.routing_matrix import routing_matrix
from reweave.models.formats.options import ReadOptions
from reweave.models.inputs.network import load_network, load_traffic
from reweave.models.schemes._hop_by_hop import converged, intact
from reweave.models.values.circuits import Circuit
from reweave.models.values.topology import Outage


def totals_of(demand):
    return np.stack([demand.sum(axis=1), demand.sum(axis=0)], axis=1)


def counted(topology, demand):
    return replace(topology, load_bps=intact(topology).loads(demand))


def spoilt(topology, arc, load_bps):
    return replace(topology, load_bps=np.where(np.arange(len(topology.arcs)) == arc, load_bps, topology.load_bps))


@pytest.fixture
def backbone(topology_of):
    """Ten routers on 100G links that are partly full, and their demand, which is near to gravity."""

    def build(seed=0):
        rng = np.random.default_rng(seed)
        topology = topology_of(nx.connected_watts_strogatz_graph(10, 4, 0.3, seed=seed))
        topology = replace(topology, capacity_bps=topology.capacity_bps * 1e11)
        sizes = rng.uniform(1, 3, 10)
        demand = 5e8 * np.outer(sizes, sizes) * rng.lognormal(0, 0.3, (10, 10)) * (1 - np.eye(10))
        return counted(topology, demand), demand

    return build


@pytest.mark.parametrize("seed", range(8))
def test_on_any_multigraph_the_demands_give_the_readings_under_ecmp(random_network, seed):
    network, rng = random_network(seed), np.random.default_rng(seed)
    links = [link for link in range(10) for _ in range(rng.integers(1, 3))]
    circuits = [Circuit(link, (1e11, 1e11), metric=tuple(rng.integers(1, 3, 2).tolist())) for link in links]
    topology = network.topology.with_circuits(circuits)
    demand = 1e9 * network.traffic.matrices[0] * intact(topology).delivered
    topology = counted(topology, demand)
    readings = np.concatenate([topology.load_bps, totals_of(demand).ravel()])
    assert routing_matrix(topology) @ demand.ravel() == pytest.approx(readings)
    for totals in (None, totals_of(demand)):
        found = estimate_demands(topology, totals)
        assert found.demand_bps.min() >= 0
        assert not found.demand_bps.diagonal().any()
        assert counted(topology, found.demand_bps).load_bps == pytest.approx(topology.load_bps, rel=0.005, abs=1e6)
    assert totals_of(found.demand_bps) == pytest.approx(totals, rel=0.005, abs=1e6)


def test_gravity_demands_are_found_again(backbone):
    topology, _ = backbone()
    demand = 1e8 * np.outer(np.arange(1, 11), np.arange(10, 0, -1)) * (1 - np.eye(10))
    found = estimate_demands(counted(topology, demand), totals_of(demand))
    assert found.demand_bps == pytest.approx(demand, rel=0.01)
    assert (report.trust(found)[0], report.warnings(found)) == ("good", [])


@pytest.mark.parametrize("factor", [0, 0.3, 3, 1000, 1e9])
@pytest.mark.parametrize("seed", range(3))
def test_one_bad_counter_is_named_and_not_spread_over_the_others(backbone, seed, factor):
    topology, demand = backbone(seed)
    arc = 7 * seed
    found = estimate_demands(spoilt(topology, arc, factor * topology.load_bps[arc]), totals_of(demand))
    assert np.flatnonzero(~found.used).tolist() == [arc]
    assert found.fitted_bps[found.is_counter] == pytest.approx(topology.load_bps, rel=0.005)
    [warning] = report.warnings(found)
    assert "contradict are set aside" in warning
    assert ": r{} > r{} reads ".format(*topology.arcs[arc]) in warning


def test_a_bad_total_names_its_router(backbone):
    topology, demand = backbone()
    totals = totals_of(demand)
    totals[4, 0] *= 5
    found = estimate_demands(topology, totals)
    assert totals_of(found.demand_bps) == pytest.approx(totals_of(demand), rel=0.005)
    [warning] = report.warnings(found)
    assert ": sent by r4 reads " in warning


@pytest.mark.parametrize("factor", [1e-3, 1 / 8, 8, 1e6])
def test_totals_in_another_unit_are_all_refused(backbone, factor):
    topology, demand = backbone()
    found = estimate_demands(topology, factor * totals_of(demand))
    assert np.array_equal(found.demand_bps, estimate_demands(topology).demand_bps)
    assert "none is used" in report.warnings(found)[0]
    assert report.trust(found)[0] == "poor"


def test_noise_is_shared_out_and_shows_in_the_residuals(backbone):
    topology, demand = backbone()
    noisy = topology.load_bps * np.random.default_rng(0).normal(1, 0.02, 40)
    found = estimate_demands(replace(topology, load_bps=noisy), totals_of(demand))
    assert (found.used.all(), report.warnings(found)) == (True, [])
    assert 0.001 < report.as_json(found)["counters"]["mean_residual"] < 0.02


def test_a_missing_counter_follows_from_the_totals(backbone):
    topology, demand = backbone()
    found = estimate_demands(spoilt(topology, 0, np.nan), totals_of(demand))
    assert found.fitted_bps[0] == pytest.approx(topology.load_bps[0], rel=0.005)
    [warning] = report.warnings(found)
    assert "missing counters are guessed from the rest: r0 > r1 is taken as" in warning


@pytest.mark.parametrize(
    ("load_bps", "taken_bps", "words"),
    [(9e15, 1e11, "taken to mean a full link"), (0, 0, "counters of 0 are believed")],
)
def test_without_totals_an_odd_counter_is_named_and_the_others_are_kept(backbone, load_bps, taken_bps, words):
    topology, demand = backbone()
    topology = counted(replace(topology, metric=100 + np.random.default_rng(0).random(40)), demand)
    found = estimate_demands(spoilt(topology, 0, load_bps))
    assert found.fitted_bps[:40] == pytest.approx([taken_bps, *topology.load_bps[1:]], rel=0.005, abs=2e7)
    [warning] = report.warnings(found)
    assert words in warning
    assert ": r0 > r1 reads" in warning
    assert report.trust(found)[0] == "fair"


def test_a_counter_above_capacity_that_the_totals_confirm_is_believed(backbone):
    topology, demand = backbone()
    capacity_bps = np.array([topology.load_bps[0] / 2, *topology.capacity_bps[1:]])
    found = estimate_demands(replace(topology, capacity_bps=capacity_bps), totals_of(demand))
    assert report.as_json(found)["mlu"] == pytest.approx(2, rel=0.005)
    [warning] = report.warnings(found)
    assert "the capacity may be wrong: r0 > r1 reads" in warning


def test_load_on_a_link_that_the_igp_avoids_makes_the_estimate_poor(backbone):
    topology, _ = backbone()
    found = estimate_demands(replace(topology, metric=np.array([99.0, 99.0] + [1.0] * 38)))
    assert "where the IGP sends nothing" in " ".join(line for line in report.warnings(found) if "r0 > r1" in line)
    assert report.trust(found)[0] == "poor"


def test_totals_alone_give_a_poor_estimate_and_nothing_gives_none(backbone, refusal):
    topology, demand = backbone()
    found = estimate_demands(bare := replace(topology, load_bps=None), totals_of(demand))
    assert totals_of(found.demand_bps) == pytest.approx(totals_of(demand), rel=0.005)
    assert report.trust(found)[0] == "poor"
    assert "no link has a counter" in refusal(estimate_demands, bare)
    assert "reads more than 0" in refusal(estimate_demands, replace(topology, load_bps=np.zeros(40)))


@pytest.mark.parametrize("first", ["#core", "source", "1"])
def test_the_list_reads_back_exactly_whatever_the_routers_are_called(backbone, tmp_path, first):
    names = first, "=1+1", "-west", "Total", 'a "b", c', "Zürich Süd", "0", "a;b", "2024-01-01", "rate"
    topology = replace(backbone()[0], routers=names)
    write_demands(tmp_path / "demands.csv", found := estimate_demands(topology))
    traffic, assumptions = load_traffic(tmp_path / "demands.csv", topology)
    assert np.array_equal(traffic.matrices, [found.demand_bps])
    assert [line for line in assumptions if "warning" in line] == []


def test_on_real_traffic_the_mlu_after_a_failure_is_near(data):
    options = ReadOptions(traffic_unit="100B/5min")
    network = load_network(data / "abilene/Abilene", traffic=data / "abilene/AbileneTM.gz", options=options)
    topology, errors = network.topology, []
    failed = [converged(topology, Outage((link,))) for link in range(len(topology.links))]
    for demand in network.traffic.matrices[::101]:
        found = [estimate_demands(counted(topology, demand), each).demand_bps for each in (totals_of(demand), None)]
        for tables in failed:
            true, *others = ((tables.loads(each) / topology.capacity_bps).max() for each in (demand, *found))
            errors.append(abs(np.array(others) / true - 1))
    assert (np.mean(errors, axis=0) < [0.04, 0.05]).all()
