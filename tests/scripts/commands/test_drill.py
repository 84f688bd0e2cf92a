import json
import time
from collections import defaultdict
from itertools import pairwise

import pytest

from reweave.controller.tables import router_tables
from reweave.emulation import Lab, drill
from reweave.emulation.network.relay import Overrun
from reweave.models.output.planfile import save_plan

from ...stalls import note_warnings

pytestmark = pytest.mark.root
KITE = "A-B B-C C-A C-<b>[red]x"


@pytest.fixture
def run(reweave, plan_of, tmp_path):
    def drilled(network, *options):
        save_plan(plan_of(network), tmp_path / "plan")
        return reweave("drill", tmp_path / "plan", *options)

    return drilled


def roles_of_links(plan):
    """As which hops the installed tunnels use each link."""
    names, roles = plan.topology.routers, defaultdict(set)
    tunnels = (routes for router in range(len(names)) for routes in router_tables(plan, router).tunnels.values())
    for path in (route.path for routes in tunnels for route in routes if route.weight):
        hops = list(pairwise(names[router] for router in path))
        for hop, role in zip(hops, ["first", *["middle"] * (len(hops) - 2), "last"], strict=False):
            roles[frozenset(hop)].add(role)
    return roles


@pytest.mark.long
def test_every_link_of_abilene_recovers_as_first_middle_and_last_hop(run, plan_of):
    done = run("topozoo/Abilene", "--links", "all", "--probe-interval", 25, "--json")
    report = json.loads(done.stdout)
    assert (done.returncode, report["false_alarms"], report["controller"]) == (0, 0, True), report["problems"]
    assert len({frozenset(trial["link"]) for trial in report["trials"]}) == 14
    roles = roles_of_links(plan_of("topozoo/Abilene"))
    assert sum(len(each) == 3 for each in roles.values()) > 7
    for trial in report["trials"]:
        assert (trial["fault"], trial["recovered"]) == ("silent", True)
        assert {flow["hop"] for flow in trial["flows"]} == roles[frozenset(trial["link"])]
        assert all(0 < flow["lost"] < flow["sent"] for flow in trial["flows"])
        assert trial["outage_ms"] == max(flow["outage_ms"] for flow in trial["flows"])


def test_each_fault_is_repaired_with_the_controller_killed(plan_of):
    with Lab(plan_of("topozoo/Abilene"), interval_ms=25) as lab:
        lab.controller.stop()
        links = lab.arc("Denver", "Kansas City"), lab.arc("Atlanta", "Houston"), lab.arc("Chicago", "New York")
        faults = ("silent", "one-way", "carrier")
        report = drill.report(
            lab, [drill.run_trial(lab, *each, lab.settle) for each in zip(links, faults, strict=True)]
        )
    note_warnings("\n".join(report["warnings"]))
    assert (report["problems"], report["controller"], report["loss_unchecked"]) == ([], False, None)
    silent, one_way, _ = ([flow["lost"] > 0 for flow in trial["flows"]] for trial in report["trials"])
    assert all(silent)
    assert set(one_way) == {True, False}


def test_a_bridge_is_named_and_a_missed_limit_is_exit_status_1(run):
    done = run(KITE, "--links", "a-b,c-b_red_x", "--fault", "one-way", "--kill-controller", "--max-outage", 0.5)
    assert done.returncode == 1
    assert "The controller is killed." in done.stderr
    _, ring, bridge, *_, verdict = done.stdout.splitlines()
    assert (ring.split()[:3], ring.split()[-1]) == (["A", "-", "B"], "yes")
    assert (bridge.split()[:3], bridge.split()[-1]) == (["C", "-", "<b>[red]x"], "bridge")
    assert verdict.startswith("Failed: the 95th-percentile outage is")


@pytest.mark.parametrize(
    ("links", "complaint"),
    [("0", "from 1 to 4"), ("5", "from 1 to 4"), ("a-z", "no router 'z'"), ("a-", "such as a-b")],
)
def test_bad_links_are_refused_before_a_lab_starts(run, links, complaint):
    done = run(KITE, "--links", links)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert complaint in done.stderr


def test_a_link_that_nobody_repairs_and_an_alarm_with_no_fault_fail_the_drill(plan_of, monkeypatch):
    monkeypatch.setattr(drill, "_PATIENCE_S", 1)
    with Lab(plan_of(KITE), watcher=False) as lab:  # With it, the kernel would weave for frozen agents.
        link = lab.arc("A", "B")
        lab.faults.set_router(lab.number("A"), dead=True)  # Behind the timeline's back.
        lab.settle()
        lab.faults.set_router(lab.number("A"), dead=False)
        lab.settle()
        for end in link:
            lab.agent(end).freeze()
        trial = drill.run_trial(lab, link, "silent", lambda: None)
        report = drill.report(lab, [trial])
    assert (report["passed"], report["false_alarms"], trial.recovered) == (False, 4, False)
    assert trial.outage_ms >= 1000
    assert any("did not deliver while it was down" in problem for problem in report["problems"])


def test_on_long_links_the_outage_is_whole_and_the_detour_s_latency_stands_beside_it(run):
    """Some flows start two links before the cut, so that it takes packets which left long before it."""
    done = run("A-B B-C C-D D-E E-F F-G G-A", "--delay", "100ms", "--links", "a-b", "--no-replay", "--json")
    report = json.loads(done.stdout)
    assert (done.returncode, report["false_alarms"], report["warnings"]) == (0, 0, []), report["problems"]
    (trial,) = report["trials"]
    assert (trial["delay_ms"], trial["relay_overrun"]) == (100, False)
    assert {flow["hop"] for flow in trial["flows"]} == {"first", "middle", "last"}
    for flow in trial["flows"]:
        hops = len(flow["path"]) - 1
        assert flow["outage_ms"] >= 95
        assert flow["latency_ms"] == {"before": 100 * hops, "after": 100 * (7 - hops)}


def test_no_outage_is_sound_after_an_overrun(plan_of):
    with Lab(plan_of(KITE), delay=1) as lab:

        def settle():
            lab.delays._overran(Overrun(time.time(), time.time(), 7, 30.0))
            lab.settle()

        trials = [drill.run_trial(lab, lab.arc("A", "B"), "silent", settle)]
        report, limited = drill.report(lab, trials), drill.report(lab, trials, max_outage_ms=10_000)
    assert (report["outage_ms"], report["trials"][0]["relay_overrun"]) == (None, True)
    assert report["warnings"] == [
        "A - B: the lab's delay relay fell behind, by up to 30.0 ms, and dropped 7 packets, "
        "which agents count against the links"
    ]
    assert limited["problems"] == ["the relay fell behind in 1 trial, so the limit cannot be checked"]
