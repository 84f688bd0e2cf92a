"""Networks of which it is easy to say, wrongly, that all is well."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from reweave.models.inputs.network import load_network
from reweave.models.output.planfile import load_plan, save_plan
from reweave.models.planning.planner import make_plan
from reweave.models.values.traffic import Traffic
from reweave.models.whatif.analysis import analyse, list_failures
from reweave.models.whatif.changes import changed, under_maintenance
from reweave.models.whatif.events import NO_FAILURE
from reweave.models.whatif.igp import write_metrics
from reweave.models.whatif.period import peak_study
from reweave.models.whatif.records import as_json, write_table
from reweave.models.whatif.verdict import check, scope

RING = "A,B,10,1 B,C,10,1 C,D,10,2 A,D,10,2 A,C,10,5"


@pytest.fixture
def report(whatif):
    def run(network, scheme="ti-lfa", **options):
        found = as_json(whatif(network, scheme, max_mlu=0.8, **options))
        figures = found["schemes"][scheme]
        return found | figures | {"mlu": {(each["kind"], each["name"]): each["mlu"] for each in figures["failures"]}}

    return run


def test_the_worst_hour_is_found_and_named_in_every_output(case, whatif, report, tmp_path):
    network = case("square.csv", "worst-hour")
    found = report(network)
    assert [found["intact"][key] for key in ("mlu", "matrix", "time")] == [1.5, 6, "7"]
    assert (found["passed"], found["capacity_needed"][0]["time"]) == (False, "7")
    assert "1 warning: worst-hour.demands.csv: a time has demand for only" in found["caveats"][0]
    assert {each["time"] for each in found["links"] if each["worst_utilisation"] == 1.5} == {"7"}
    assert "with no failure at time 7, A > B is at 150.0%" in found["verdict"][1]
    write_table(tmp_path / "all.csv", whatif(network, "ti-lfa"))
    rows = [row for row in csv.DictReader((tmp_path / "all.csv").open()) if not row["stage"]]
    states = [found["intact"], *found["failures"]]
    assert [(float(r["mlu"]), int(r["matrix"]), r["time"]) for r in rows] == [
        (s["mlu"], s["matrix"], s["time"]) for s in states
    ]


def test_a_pass_on_the_heaviest_matrix_says_that_the_others_were_not_judged(case, report):
    found = report(case("square.csv", "worst-hour"), select=peak_study)
    assert (found["intact"]["matrix"], found["matrices"]["total"]) == (7, 8)
    assert found["caveats"][0] == "only 1 of 8 matrices were judged"
    assert "But only 1 of 8 matrices were judged" in found["verdict"][-1]


def test_a_plan_says_what_it_was_fitted_to_and_gives_the_figure_for_the_rest(case, report):
    network = case("square.csv", "worst-hour")
    found = report(
        replace(network, traffic=replace(network.traffic, matrices=network.traffic.matrices[::-1])), "reweave"
    )
    assert found["unseen_mlu"] == pytest.approx(0.1)
    assert "fitted to the first 6 matrices; in the other 2, the worst is 10.0%" in found["verdict"][1]


def test_neither_of_two_ducts_is_a_single_point_of_failure(case, report):
    found = report(case("two-ducts.csv", "two-ducts"))
    assert [(each["kind"], each["name"]) for each in found["single_points_of_failure"]] == [
        ("link", "B - C"),
        ("router", "B"),
    ]
    lost = {each["name"]: each["lost_share"] for each in found["failures"]}
    assert (lost["north"], lost["A - B (c1)"], lost["A - B"], found["mlu"]["srlg", "south"]) == (0, 0, 1, 0.5)
    assert "some demand between working routers has no path" in found["verdict"][-1]


@pytest.mark.parametrize(
    ("links", "demands", "intact"),
    [
        ("standby.csv", "150G", 1.5),
        ("three-circuits.csv", "three-circuits", 0.6),
        ("overload-bit.txt", "overload-bit", 1.2),
    ],
)
def test_the_igp_uses_the_next_hops_that_a_router_would(case, report, links, demands, intact):
    assert report(case(links, demands))["intact"]["mlu"] == pytest.approx(intact)


def test_a_verdict_on_tunnels_says_that_they_may_cross_a_router_with_the_overload_bit(case, report):
    found = report(case("overload-bit.txt", "overload-bit"), "reweave")
    assert found["intact"]["mlu"] == pytest.approx(1.2)
    assert found["caveats"] == ["reweave may send transit through north, which an IGP would not"]


def test_a_bundle_that_loses_a_member_keeps_its_traffic(case, report):
    found = report(case("bundle.csv", "150G"))
    members = [mlu for (kind, _), mlu in found["mlu"].items() if kind == "circuit"]
    assert (found["intact"]["mlu"], members, found["passed"], found["capacity_needed"]) == (0.75, [1.5, 1.5], False, [])


@pytest.mark.parametrize("max_mlu", [None, 0.8])
def test_a_change_that_parts_the_network_fails(case, whatif, max_mlu):
    spur = case("spur.csv", "spur")
    removed = whatif(changed(spur, removed=["C-D"])[0], "ti-lfa", max_mlu=max_mlu, unchanged=spur.topology)
    maintained = whatif(spur, "ti-lfa", max_mlu=max_mlu, down=under_maintenance(spur, ["C-D"])[1])
    for found in map(as_json, (removed, maintained)):
        assert (found["passed"], found["cut_off_by_change"], found["schemes"]["ti-lfa"]["growth"]) == (
            False,
            ["D"],
            None,
        )
        assert ("limit" in found["checked"]) == bool(max_mlu)
        assert "94.7% of the demand has no path" in found["verdict"][0]


def test_demand_that_never_had_a_path_fails_the_check(network_of, whatif, tmp_path):
    network = network_of("A,B,10 C,D,10", "A,B,3 A,C,1")
    save_plan(make_plan(network, train=False), tmp_path / "parts.plan")
    for traffic in (network.traffic, load_plan(tmp_path / "parts.plan").traffic):
        findings = whatif(replace(network, traffic=traffic), "ecmp", max_mlu=0.8)
        assert (findings.passed, findings.stranded_share, check(findings)[0].lead) == (False, 0.25, "Failed:")


def test_a_verdict_on_invented_demand_says_so(case, report):
    verdict = report(case("loads.csv"))["verdict"]
    assert "`reweave estimate` makes from this file's link counters" in verdict[0]
    assert any(line.startswith("Capacity would be needed for the invented demand") for line in verdict)
    assert "But the demand is invented" in verdict[-1]


def test_a_pass_names_the_capacities_and_the_routers_that_it_assumed_away(save, report):
    links = save("from,to,capacity\nA,B,10G\nB,C,10G\nA,C,\nC,D,10G\n", "links.csv")
    found = report(load_network(links, traffic=save("from,to,demand\nA,B,1G\nA,D,90G\n", "demands.csv"), core=True))
    assert found["passed"]
    assert "But the capacity of 1 link is assumed; 1 router outside the core" in found["verdict"][-1]


def test_a_site_takes_its_routers_down_together(network_of, report):
    links = "A,B,10,west,mid A,C,10,west,mid B,D,10,mid,east C,D,10,mid,east"
    found = report(network_of(links, "A,D,4", "capacity,from site,to site"))
    assert [(each["kind"], each["name"], each["parted_share"]) for each in found["single_points_of_failure"]] == [
        ("site", "mid", 1)
    ]


def test_pairs_are_what_two_failures_give_one_after_the_other(network_of, whatif, report):
    network = network_of("A,B,2x5,1 B,C,10,1 B,C,10,1 C,D,10,2 A,D,10,2 A,C,10,5", "A,C,6 B,D,2", "capacity,metric")
    findings = whatif(network, "ecmp", pairs=True)
    pairs = {tuple(map(str, each.parts)): mlu for each, mlu in zip(findings.failures, findings.judged.mlu, strict=True)}
    assert ("link A - B", "router A") not in pairs
    for first, text in (("link C - D", "C-D"), ("circuit B - C (1)", "B-C,circuit=1")):
        after = whatif(network, "ecmp", down=under_maintenance(network, [text])[1])
        both = {str(each): mlu for each, mlu in zip(after.failures, after.judged.mlu, strict=True)}
        theirs = {other: mlu for pair, mlu in pairs.items() if first in pair for other in {*pair} - {first}}
        assert len(theirs) > 8 and theirs == pytest.approx({name: both[name] for name in theirs})
    assert f"and {len(pairs) - 1} pairs of them" in scope(findings)
    assert any(
        "The worst is link A - B and link B - C, which cuts off B" in line for line in as_json(findings)["verdict"]
    )


def test_the_igp_has_converged_on_maintenance_before_anything_fails(network_of, report):
    network = network_of(RING, "A,C,6 B,D,1", "capacity,metric")
    maintained = report(network, down=under_maintenance(network, ["B-C"])[1])
    removed = report(changed(network, removed=["B-C"])[0])
    assert maintained["mlu"] == pytest.approx(removed["mlu"])
    assert maintained["intact"]["mlu"] == removed["intact"]["mlu"] == pytest.approx(0.7)


def test_maintenance_leaves_a_circuit_with_no_metric_that_of_its_link(network_of, report):
    network = network_of("A,B,10,50 A,B,10, B,C,10,1 C,D,10,1 D,E,10,1 E,C,10,1", "A,B,6", "capacity,metric")
    assert report(network, down=under_maintenance(network, ["D-E"])[1])["intact"]["mlu"] == pytest.approx(0.3)


def test_a_router_under_maintenance_is_no_partition_and_its_demand_is_named(network_of, report):
    network, down = under_maintenance(network_of(RING, "A,C,6 B,D,1", "capacity,metric"), ["b"])
    found = report(network, "reweave", down=down)
    assert (found["passed"], found["caveats"]) == (True, ["the demand to and from B was left out"])
    assert not any(each["worst_utilisation"] for each in found["links"] if "B" in (each["source"], each["target"]))


@pytest.mark.parametrize("scheme", ["ti-lfa", "reweave", "reweave-paper"])
def test_a_series_gives_the_worst_of_its_matrices_one_by_one(scheme, network_of, study_of, whatif, runner):
    network = network_of("A,B,2x5,1 B,C,10,1 B,C,4,1 C,D,10,2 A,D,10,2 A,C,10,5", "A,C,6", "capacity,metric")
    matrices = np.random.default_rng(1).exponential(1e9, (4, 4, 4)) * (1 - np.eye(4))
    study, schemes = study_of(replace(network, traffic=Traffic(matrices, "four")), scheme)
    alone = [replace(study, tests=one[None], traffic=Traffic(one[None], "one")) for one in matrices]
    whole, *parts = (analyse(each, schemes, runner, 9).outcomes for each in (study, *alone))
    for outcome, *own in zip(whole, *parts, strict=True):
        assert outcome.timeline == pytest.approx(np.array([each.mlu for each in own]).T)
        assert outcome.utilisation == pytest.approx(np.max([each.utilisation for each in own], axis=0))
        assert outcome.lost_share == pytest.approx(np.max([each.lost_share for each in own], axis=0))


def test_tuned_metrics_are_written_as_a_link_list_on_which_the_plain_igp_does_as_well(network_of, whatif, tmp_path):
    links = "A,B,2x50,10, B,C,100,10,x B,C,400,1000, C,D,100,10,x A,D,100,10, A,C,100,10,"
    network = network_of(links, "A,C,90 B,C,150 D,B,20", "capacity,metric,srlg")
    plain, _, tuned, _ = (findings := whatif(network, "ti-lfa", "ti-lfa-tuned")).outcomes
    write_metrics(tmp_path / "metrics.csv", network.topology, findings.tuned)
    again = whatif(load_network(tmp_path / "metrics.csv", traffic=tmp_path / "demands.csv"), "ti-lfa")
    assert tuned.mlu[0] < plain.mlu[0]
    assert (again.failures, again.judged.mlu) == (findings.failures, pytest.approx(tuned.mlu))


def test_too_many_pairs_are_refused_before_any_work(refusal):
    topology = load_network("sndlib/germany50").topology
    assert "try --matrices peak or --failures 1" in refusal(list_failures, topology, 5000, NO_FAILURE, pairs=True)
