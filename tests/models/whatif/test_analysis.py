"""Cases that are solved on paper."""

import re
from dataclasses import replace

import numpy as np
import pytest

from reweave.models.evaluation.runner import Runner
from reweave.models.inputs.network import load_network
from reweave.models.planning.planner import make_plan
from reweave.models.schemes import Situation, find_scheme
from reweave.models.solvers.bound import routing_bound
from reweave.models.values.traffic import Traffic
from reweave.models.whatif import analysis, needs
from reweave.models.whatif.changes import changed
from reweave.models.whatif.period import whole_study
from reweave.models.whatif.records import as_json
from reweave.models.whatif.verdict import sentences

# A ring A B C D with a spur from C to E. One duct holds both links of A. By metric, A reaches C by way of B.
RING = "A,B,10,1,1,duct B,C,10,1,1, C,D,10,2,2, A,D,5,2,2,duct C,E,10,1,1,"
COLUMNS = "capacity,metric,delay,srlg"


@pytest.fixture
def ring(network_of):
    return network_of(RING, "A,C,6 B,E,2", COLUMNS)


def by_name(figures, *keys):
    return {each["name"]: pytest.approx(tuple(each[key] for key in keys)) for each in figures["failures"]}


def test_ti_lfa_on_a_ring(ring, whatif):
    report = as_json(whatif(ring, "ti-lfa"))
    figures = report["schemes"]["ti-lfa"]
    assert by_name(figures, "mlu", "lost_share", "added_latency") == {
        "A - B": (1.2, 0, 6 * 2 / 8),
        "B - C": (1.6, 0, (6 * 4 + 2 * 4) / 8),  # A's traffic goes to B, and back.
        "C - D": (0.8, 0, 0),
        "A - D": (0.8, 0, 0),
        "C - E": (0.6, 0.25, 0),
        "A": (0.2, 0.75, 0),
        "B": (1.2, 0.25, 2),
        "C": (0, 1, 0),
        "D": (0.8, 0, 0),
        "E": (0.6, 0.25, 0),
        "duct": (0.2, 0.75, 0),
    }
    assert by_name(figures["converged"], "mlu", "added_latency")["B - C"] == (1.6, (6 * 2 + 2 * 4) / 8)
    assert [each["kind"] for each in figures["failures"]] == ["link"] * 5 + ["router"] * 5 + ["srlg"]
    assert figures["growth"] == pytest.approx(1 / 1.6)
    links = {
        e["source"] + e["target"]: (e["utilisation"], e["worst_utilisation"], e["worst_failure"])
        for e in figures["links"]
    }
    assert (links["AD"], links["BA"], links["BC"]) == ((0, 1.6, "B - C"), (0, 0.8, "B - C"), (0.8, 0.8, None))
    points = [(each["name"], each["cut_off"], each["parted_share"]) for each in report["single_points_of_failure"]]
    assert points == [("duct", ["A"], 0.75), ("C - E", ["E"], 0.25), ("C", ["E"], 0.25)]
    needed = {each["name"]: (each["bound"], each["cut"]["links"]) for each in report["capacity_needed"]}
    thin = [{"source": "A", "target": "D"}]
    assert needed == {"A - B": (1.2, thin), "B - C": (1.6, thin), "B": (1.2, thin)}


def test_the_splice_cuts_the_loop_that_weaving_makes(network_of, whatif):
    network = network_of("A,B,10 B,C,10 C,D,10 A,D,10", "A,C,8")
    findings = whatif(network, "reweave")
    plan, (spliced, weaving) = make_plan(network, train=False), findings.outcomes
    by_b = dict(plan.routes(0, 2, plan.ratios))[0, 1, 2]
    rows, arc = {failure.name: row for row, failure in enumerate(findings.failures)}, network.topology.arc_index
    assert by_b > 0.4
    assert weaving.utilisation[rows["B - C"], [arc[1, 0], arc[0, 3]]] == pytest.approx([0.8 * by_b, 0.8])
    assert spliced.utilisation[rows["B - C"], [arc[1, 0], arc[0, 3]]] == pytest.approx([0, 0.8])
    assert weaving.added_latency[rows["B - C"]] == pytest.approx(2 * by_b)
    assert (weaving.avoidable_lost_share[rows["B"]], spliced.lost_share[rows["B"]]) == (0, 0)
    assert spliced.growth == pytest.approx(1.25)


def test_the_verdict_says_what_is_dropped_before_the_splice(network_of, whatif):
    # E's detour to A keeps off x, so it passes D > C. The only way from D to A that skips C is over E > A again.
    links = "A,C,10,9, A,E,10,1,x;y B,D,10,1, B,E,10,1, C,D,10,1,y C,E,10,9,x D,E,10,1,x"
    sentence = sentences(whatif(network_of(links, "E,A,4", "capacity,metric,srlg"), "reweave"))[0]
    assert (sentence.tone, sentence.lead) == ("fair", "With reweave, no failure overloads a link.")
    assert re.search(
        r"Before the splice, .*drops up to \S+% of the demand that still has a path, when .* y", sentence.detail
    )


def test_the_verdict_is_not_all_clear_if_a_link_overloads_before_the_splice(network_of, whatif):
    # Once spliced, the two demands never share an arc. Before, what turns back at B shares B > A with B's own.
    findings = whatif(network_of("A,B,10 B,C,10 C,D,10 A,D,10", "A,C,9 B,A,9"), "reweave")
    sentence, (spliced, weaving) = sentences(findings)[0], (outcome.mlu for outcome in findings.outcomes)
    assert spliced.max() < 1 < weaving.max()
    assert (sentence.tone, sentence.lead) == ("fair", "With reweave, once spliced, no failure overloads a link.")
    assert f"Before the splice, {(weaving > 1).sum()} of 8 failures overload" in sentence.detail
    assert f"the worst is {weaving.max():.1%}" in sentence.detail


def test_the_verdict_says_when_convergence_ends_an_overload(network_of, whatif):
    # With B - C down, A's traffic for C turns back at B, and shares B > A with B's own.
    network = network_of("A,B,10,1 B,C,10,1 C,D,10,2 A,D,10,2", "A,C,4 B,A,4 B,C,4", "capacity,metric")
    sentence = sentences(whatif(network, "ti-lfa"))[0]
    assert sentence.lead == "With ti-lfa, before convergence, 1 of 8 failures overloads a link."
    assert sentence.detail.endswith("Once converged, no failure overloads a link; the worst is 80.0%.")


@pytest.mark.parametrize("seed", range(3))
def test_a_claim_that_capacity_is_needed_agrees_with_the_lp(seed, random_network, whatif):
    network = random_network(seed, 6, 9)
    topology, demand = network.topology, network.traffic.matrices[0]
    matrices = demand * np.random.default_rng(seed).uniform(0.7, 1.3, (3, *demand.shape))
    limit = 1.35 * routing_bound(topology, demand)
    findings = whatif(replace(network, traffic=Traffic(matrices, "three")), "ecmp", max_mlu=limit)
    assert {need.capacity for need in findings.needs} == {True, False}
    for failure, need in zip(findings.failures, findings.needs, strict=True):
        best = max(routing_bound(topology, demand, failure.links, gap=1e-4) for demand in matrices)
        assert need.capacity == (best > limit)
        assert (need.bound or 0) <= best * (1 + 1e-3)


def test_what_was_not_solved_is_left_open(network_of, whatif, monkeypatch):
    monkeypatch.setattr(needs, "_MOST_BOUNDS", 0)
    network = network_of("A,B,10 A,C,10 A,D,10 B,C,10 B,D,10", "A,B,12")
    guessed, solved = (whatif(network, "ecmp", every_bound=every) for every in (False, True))
    assert (guessed.needs[0].capacity, solved.needs[0].capacity) == (None, False)
    assert solved.needs[0].bound == pytest.approx(0.4, rel=0.01)
    assert "--bound" in sentences(guessed)[1].detail
    assert sentences(solved)[1].lead == "No capacity is needed:"


def test_the_check_judges_the_first_scheme_and_is_not_passed_by_dropping_traffic(ring, network_of, whatif):
    assert [whatif(ring, "ti-lfa", max_mlu=limit).passed for limit in (None, 1.6, 1.59)] == [True, True, False]
    square = network_of("A,B,10 B,C,10 C,D,10 A,D,10", "A,C,1")
    assert [whatif(square, *names, max_mlu=1).passed for names in (("gtr", "ecmp"), ("ecmp", "gtr"))] == [False, True]


def test_pieces_give_what_one_unit_does(ring, whatif, monkeypatch):
    whole = as_json(whatif(ring, "ti-lfa"))
    monkeypatch.setattr(analysis, "_PIECE", 70)
    assert as_json(whatif(ring, "ti-lfa")) == whole


def test_a_scheme_that_raises_is_reported_and_the_others_finish(ring, whatif, save):
    broken = save("def respond(problem, situation):\n    return 1 / 0\n", "broken.py")
    report = as_json(whatif(ring, "ecmp", str(broken)))
    assert "broken.py, line 2: ZeroDivisionError" in report["schemes"]["broken"]["reason"]
    assert (report["passed"], len(report["schemes"]["ecmp"]["failures"])) == (False, 11)


def test_rebalancing_gives_the_loads_that_it_does_with_the_controllers_plan():
    network, scheme = load_network("topozoo/Abilene"), find_scheme("reweave-rebalanced")
    plan = make_plan(network, train=False)
    study = analysis.peak_study(network, 150, plan, [scheme])
    situation, demand = Situation(study.before(0), (3,)), study.tests[-1]
    ours, controllers = (scheme.module().respond(each, situation).loads(demand) for each in (study.problem.plan, plan))
    assert ours == pytest.approx(controllers)


def test_a_scheme_learns_only_from_the_training_matrices_and_is_shown_only_the_past(ring, refusal):
    one, schemes = ring.traffic.matrices[0], [find_scheme("dote")]
    network = replace(ring, traffic=Traffic(np.array([4, 1, 2, 5, 3])[:, None, None] * one, "series"))
    peak, whole = analysis.peak_study(network, 2, None, schemes), whole_study(network, 2, None, schemes)
    parts = peak.problem.training, peak.before(0)[-4:], peak.tests, whole.problem.training, whole.before(3)[-4:]
    totals = [(part.sum(axis=(1, 2)) / one.sum()).tolist() for part in parts]
    assert totals == [[4, 1], [4, 4, 1, 2], [5], [4, 1], [4, 4, 1, 2]]
    silent = replace(ring, traffic=Traffic(0 * one[None], "idle.csv"))
    assert refusal(analysis.peak_study, silent, 1, None, schemes).startswith("idle.csv: there is no demand")


def test_a_network_in_parts_is_called_so_and_no_failure_is_blamed(network_of, whatif):
    joined = network_of("A,B,10 B,C,10 A,C,10 C,D,10 D,E,10 E,F,10 D,F,10", "A,B,3 A,D,1")
    findings = whatif(changed(joined, removed=["C-D"])[0], "ti-lfa")
    assert "25% of the demand has no path" in sentences(findings)[0].detail
    assert (findings.single_points, findings.outcomes[0].lost_share[0]) == ([], 0.25)


def test_a_cluster_gives_the_same_pairs_over_a_series_and_says_how_far_it_is(ring, study_of, whatif, tmp_path):
    from distributed import LocalCluster

    network = replace(ring, traffic=Traffic(np.array([0.2, 0.4, 0.3])[:, None, None] * ring.traffic.matrices, "three"))
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0", "processes": False}
    with LocalCluster(n_workers=1, local_directory=tmp_path, **options) as cluster:
        runner = Runner(scheduler=cluster.scheduler_address, report=(lines := []).append)
        there = analysis.analyse(*study_of(network, "ti-lfa-tuned"), runner, pairs=True)
    assert as_json(there) == as_json(whatif(network, "ti-lfa-tuned", pairs=True))
    assert lines[-1].startswith("[1/1] links: ti-lfa-tuned")
