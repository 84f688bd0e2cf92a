"""One function measures every kind of failure. E hangs from D, so D - E is a bridge."""

import time

import pytest

from reweave.emulation import Lab, drill
from reweave.emulation.instruments import measurement, probe
from reweave.emulation.instruments.failure import Failure
from reweave.emulation.instruments.flows import Flow
from reweave.emulation.instruments.loads import queue_drops
from reweave.emulation.instruments.measurement import flows_through, measure
from reweave.emulation.instruments.meter import Meter

pytestmark = pytest.mark.root
A, B, C, D, E = range(5)


@pytest.fixture(scope="module")
def running(direct_plan_of):
    with Lab(direct_plan_of("A-B B-C C-D D-A A-C D-E"), max_loss=None, shape=True) as lab:
        yield lab


@pytest.fixture
def lab(running):
    yield running
    for router in running.faults.dead_routers:
        running.restore_router(router)
    for link in running.faults.links:
        running.restore(*link)
    running.settle()


def test_links_that_fail_together_each_have_flows_both_ways(lab):
    failure, readers = Failure.of_links([(A, B), (C, D)]), []
    found = measure(lab, failure, lab.settle, watch=readers.append)
    assert {each.arc for each in found.crossings} == set(failure.arcs)
    assert (found.recovered, found.still_out, found.lossy) == (True, [], False), found.problems
    assert 0 < found.lost < found.sent
    assert (found.curve.sent - found.curve.delivered).any()
    assert readers[0]().lost == found.lost


def test_a_dead_router_is_measured_on_flows_that_pass_it_and_those_that_it_parts_are_no_problem(lab):
    found = measure(lab, Failure.of_router(lab, D), lab.settle)
    flows = [each.flow for each in found.crossings]
    assert all(D not in flow[:2] for flow in flows)
    assert found.still_out == [flow for flow in flows if E in flow[:2]] != []
    assert (found.parts, found.recovered, found.problems) == (True, False, ())


def test_flows_that_new_ratios_took_off_the_link_before_its_fault_are_warned_of(lab):
    failure, tunnels = Failure.of_links([(A, B)]), lab.plan.tunnels
    crossings = flows_through(lab, failure)
    crosses = tunnels.incidence[[lab.topology.arc_index[arc] for arc in failure.arcs]].toarray().any(axis=0)
    lab.set_ratios(tunnels.normalised(1e-9 + ~crosses))
    try:
        found = measure(lab, failure, lab.settle, crossings=crossings)
    finally:
        lab.set_ratios(None)
    assert any("may not have crossed it" in warning for warning in found.warnings)


@pytest.mark.parametrize("mode", ["silent", "loss"])
def test_a_link_is_mended_though_its_fault_was_removed_by_hand(lab, mode):
    lab.fail(A, B, mode, **({"loss": 0.5} if mode == "loss" else {}))
    lab.router(A).cmd(f"for way in ingress egress; do tc filter del dev {lab.interface(A, B)} $way; done")
    lab.restore(A, B)
    lab.settle()
    assert probe.undelivered(lab) == []


def test_a_sick_link_is_measured_with_packets_that_it_can_lose(lab):
    found = measure(lab, Failure.of_links([(A, B)], "larger-than", size_bytes=1000, one_way=True))
    assert found.lossy
    assert {each.arc for each, read in zip(found.crossings, found.readings, strict=True) if read.lost} >= {(A, B)}


def test_routers_that_do_not_come_to_rest_are_named_beside_the_figures(lab, monkeypatch):
    monkeypatch.setattr(measurement, "_SETTLE_S", 1)
    monkeypatch.setattr(measurement, "_FULL_RATE_S", 0.1)
    monkeypatch.setattr(lab.controller, "status", lambda: {"failed": [], "confirmed": []})
    found = measure(lab, Failure.of_links([(A, B)]))
    assert found.lost > 0
    assert found.problems[-1].startswith("the lab has not settled after 1 s")
    assert "the meter sent only every 10 ms" in found.warnings[0]
    monkeypatch.undo()


def test_a_long_wait_slows_the_meter_which_still_sees_a_late_loss_and_the_drill_says_so(lab, monkeypatch, until):
    monkeypatch.setattr(measurement, "_FULL_RATE_S", 0)
    failure = Failure.of_links([(A, B)])
    crossings = flows_through(lab, failure)

    def settle():
        def slowed():
            since = time.time() - 0.5
            return since > started and meter.delivery(since, step_s=1).sent.sum() <= 51 * len(crossings)

        started = time.time()
        until(slowed)
        lab.fail(B, C)  # B is now cut off.

    with Meter(lab, [each.flow for each in crossings], interval_ms=1) as meter:
        found = measure(lab, failure, settle, crossings=crossings, meter=meter)
    assert found.problems[-1].startswith("its flows still lost packets")
    assert any("the meter sent only every 10 ms" in warning for warning in drill.report(lab, [found])["warnings"])


def test_a_router_whose_agent_is_still_starting_can_have_a_link_measured(lab):
    lab.fail_router(A)
    lab.restore_router(A)
    assert measure(lab, Failure.of_links([(A, B)]), lab.settle).finished


def test_the_meter_takes_fewer_flows_and_then_sends_less_often_to_fit_the_lab(lab, monkeypatch):
    failure = Failure.of_links([(A, D)])
    assert len(flows_through(lab, failure)) > 2
    monkeypatch.setattr(probe, "_HOPS_PER_S", 1000)
    found = measure(lab, failure, lab.settle)
    assert sorted(each.arc for each in found.crossings) == [(A, D), (D, A)]
    hops = sum(len(each.hops) for each in found.traces)
    assert 2 < found.interval_ms <= hops


def test_what_a_full_queue_drops_is_counted(lab, until):
    before = queue_drops(lab)
    with Meter(lab, [Flow(A, B, port) for port in range(20000, 20008)], packet_bytes=lab.full_size):
        until(lambda: queue_drops(lab) > before)
