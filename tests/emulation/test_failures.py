"""Failures beyond one clean cut, of links, routers and daemons."""

import socket
import time
import zlib
from dataclasses import replace

import pytest

from reweave.dataplane import addressing
from reweave.dataplane.agent.notices import Notice, encode
from reweave.dataplane.recovery import Recovery, crosses, normalised
from reweave.emulation import Lab
from reweave.emulation.instruments.flows import all_pairs, flows_between
from reweave.emulation.instruments.meter import Meter
from reweave.emulation.instruments.probe import undelivered
from reweave.emulation.instruments.retry import trace_with_retry
from reweave.models import InputError, recovered
from reweave.models.inputs.network import load_network
from reweave.models.planning.planner import make_plan

pytestmark = [pytest.mark.root, pytest.mark.light]
# A square with one diagonal, and a spur on a bridge.
KITE = "A-B B-C C-D D-A A-C D-E"
RING = "A-B B-C C-D D-E E-F F-A"


def lab_of(plan, **options):
    return Lab(plan, epoch_s=3600, **options)


def installed(lab):
    return [
        {key: lab.agent(n).status()[key] for key in ("tables", "tunnels", "detours")}
        for n in range(len(lab.topology.routers))
    ]


def kinds(lab, since=0):
    return [event.kind for event in lab.events(since)]


def pairs_with(lab, name):
    return [pair for pair in all_pairs(lab) if lab.number(name) in pair]


def every_flow(lab):
    return [flow for pair in all_pairs(lab) for flow in flows_between(lab, *pair, count=2)]


@pytest.mark.parametrize(
    ("recovery", "headers", "rebalanced"), [("paper", 2, False), ("local", 1, False), ("full", 1, True)]
)
def test_each_mode_runs_its_own_stages(plan_of, recovery, headers, rebalanced):
    with lab_of(plan_of(RING), recovery=recovery) as lab:
        fresh = installed(lab)
        lab.fail("A", "B")
        lab.settle()
        traces = trace_with_retry(lab, every_flow(lab))
        assert all(each.delivered for each in traces)
        assert max(len(hop.headers) for each in traces for hop in each.hops) == headers
        assert any(len(set(each.path)) < len(each.path) for each in traces) == (recovery == "paper")  # Doubling back.
        assert ("rebalance" in kinds(lab)) == rebalanced
        lab.restore("A", "B")
        lab.settle()
        assert installed(lab) == fresh


def test_with_no_controller_routers_do_as_predicted_when_a_duct_is_cut_or_a_router_dies(tmp_path):
    rows = ["A,B,duct 7", "B,C,", "C,D,", "D,E,", "E,F,", "F,A,", "B,E,duct 7", "A,G,", "G,C,"]
    (tmp_path / "links.csv").write_text("\n".join(["source,target,srlg", *rows]))
    with lab_of(tmp_path / "links.csv", train=False, headroom=False, compressed=False, max_sids=4) as lab:
        plan, dead = lab.plan, lab.number("B")
        lab.controller.stop()

        def check(failed):
            lab.settle()
            model = recovered(plan, plan.ratios, failed, Recovery.LOCAL)
            served = [pair for pair in all_pairs(lab) if model.delivered[pair]]
            assert undelivered(lab, served) == []
            for pair in served:
                found, expected = dict(normalised(lab.tunnels(*pair))), dict(model.routes(*pair))
                assert all(abs(found.get(path, 0) - expected.get(path, 0)) < 0.1 for path in {*found, *expected})
                assert max(map(len, found)) <= 5
            return len(served)

        with pytest.raises(InputError, match="no shared-risk group 'duct 8'; it has duct 7"):
            lab.fail_srlg("duct 8")
        lab.fail_srlg("Duct 7")
        assert len(lab.faults.cut) == 2 and check(plan.topology.risk_groups["duct 7"]) == 42
        lab.restore_srlg("duct 7")
        lab.settle()
        lab.fail_router(dead)
        assert check([link for link, ends in enumerate(plan.topology.links.tolist()) if dead in ends]) == 30
        assert lab.tables("A").network.bypasses


@pytest.mark.parametrize("recovery", ["paper", "local"])
def test_detours_that_cross_each_others_link_give_way_with_no_controller(plan_of, recovery):
    with lab_of(plan_of("A-B A-C A-D B-C B-D C-D"), recovery=recovery) as lab:
        lab.controller.stop()
        lab.fail_together([("A", "B"), ("A", "C")])
        lab.settle()
        assert undelivered(lab) == []
        lab.fail("B", "C")
        lab.settle()
        assert undelivered(lab) == []
        assert {path for path, _ in lab.detours("A", "B")} == {tuple(map(lab.number, "ADB"))}


@pytest.mark.parametrize("recovery", ["paper", "local"])
def test_sources_route_round_a_dead_router_with_no_controller(plan_of, recovery):
    with lab_of(plan_of(RING), recovery=recovery) as lab:
        lab.controller.stop()
        fresh = installed(lab)
        lab.fail_router("C")
        lab.settle()
        assert sorted(undelivered(lab)) == sorted(pairs_with(lab, "C"))
        lab.restore_router("C")
        lab.settle()
        assert undelivered(lab) == []
        assert installed(lab) == fresh


@pytest.mark.parametrize("recovery", ["full", "paper"])
def test_a_pair_with_no_tunnel_or_detour_left_is_served_with_no_controller_except_as_in_the_paper(plan_of, recovery):
    # From A to E the only tunnel leads through C, since E hangs on a bridge; with C dead, no detour reaches it.
    with lab_of(plan_of("A-C C-D D-E A-B B-F F-D"), recovery=recovery) as lab:
        lab.controller.stop()
        lab.fail_router("C")
        lab.settle()
        paths = [[lab.topology.routers[router] for router in path] for path, _ in lab.tunnels("A", "E")]
        assert paths == ([] if recovery == "paper" else [list("ABFDE")])
        assert (sorted(undelivered(lab)) == sorted(pairs_with(lab, "C"))) == (recovery == "full")


def test_a_cut_bridge_is_a_partition_and_harms_no_one_else(plan_of):
    with lab_of(plan_of(KITE)) as lab:
        others = [flow for flow in every_flow(lab) if lab.number("E") not in (flow.source, flow.target)]
        with Meter(lab, others, interval_ms=20) as meter:
            lab.fail("D", "E")
            lab.settle()
            assert sorted(undelivered(lab)) == sorted(pairs_with(lab, "E"))
            lab.restore("D", "E")
            lab.settle()
            assert {(reading.sent > 0, reading.lost) for reading in meter.read(until=time.time())} == {(True, 0)}
        assert [event.facts["cut_off"] for event in lab.events() if event.kind == "partition"] == [[["E"]]]
        assert "partition_healed" in kinds(lab)
        assert undelivered(lab) == []


@pytest.mark.parametrize("victim", ["A", "B"])
def test_a_one_way_fault_is_repaired_though_one_ends_agent_is_dead(plan_of, victim):
    with lab_of(plan_of(KITE), recovery="local") as lab, Meter(lab, every_flow(lab), interval_ms=5):
        lab.agent(victim).stop()
        lab.fail("A", "B", "one-way")
        lab.settle()
        assert undelivered(lab, [pair for pair in all_pairs(lab) if pair[0] != lab.number(victim)]) == []


def test_a_flapping_link_is_held_out_of_service(plan_of, until):
    with lab_of(plan_of(KITE)) as lab:
        started = time.time()
        lab.fail("A", "B", "carrier")
        lab.settle()
        for _ in range(3):
            lab.restore("A", "B")
            lab.settle()
            lab.fail("A", "B", "carrier")
            until(lambda: not lab.agent("A").status()["links"][str(lab.number("B"))]["up"])
        mended = time.time()
        lab.restore("A", "B")
        lab.settle()
        returns = [
            event.time for event in lab.events(started) if event.kind == "link_up" and event.router == lab.number("A")
        ]
        assert len(returns) == 4
        assert returns[-1] - mended >= 8 * lab.timers.hold_s
        assert undelivered(lab) == []


@pytest.mark.parametrize("recovery", ["paper", "full"])
def test_daemons_die_freeze_and_return_and_no_packet_is_lost(plan_of, recovery):
    """A is at a cut link. B and D have only sound ones."""
    with lab_of(plan_of(KITE), recovery=recovery) as lab:
        lab.fail("A", "C")
        lab.settle()
        before, started = installed(lab), time.time()
        with Meter(lab, every_flow(lab), interval_ms=5) as meter:
            for daemon in (lab.controller, lab.agent("A"), lab.agent("D")):
                for halt in (daemon.stop, daemon.freeze):
                    halt()
                    lab.settle()
                    assert undelivered(lab) == []
                    daemon.start()
                    lab.settle()
            lab.agent("B").stop()
            lab.agent("B").log.with_suffix(".state").unlink()  # The controller must make up for it.
            lab.agent("B").start()
            lab.settle()
            assert {(reading.sent > 0, reading.lost) for reading in meter.read(until=time.time())} == {(True, 0)}
        assert "weave" not in kinds(lab, started)
        assert installed(lab) == before


def test_an_agent_catches_up_with_what_happened_while_it_was_dead(plan_of):
    with lab_of(plan_of(KITE)) as lab:
        lab.controller.stop()
        lab.fail("A", "B")
        lab.settle()
        lab.agent("A").stop()
        lab.restore("A", "B")
        lab.fail("C", "D")
        lab.fail("A", "C", "carrier")
        lab.settle()
        lab.agent("A").start()
        lab.settle()
        assert undelivered(lab) == []
        assert not any(crosses(path, {lab.arc("C", "D")}) for name in "BCDE" for path, _ in lab.tunnels("A", name))


def test_an_agent_that_slept_through_a_failure_does_not_repeat_it(plan_of):
    with lab_of(plan_of(KITE), recovery="local") as lab:
        lab.agent("A").freeze()
        lab.fail("A", "B")
        lab.settle()
        lab.restore("A", "B")
        lab.settle()
        woken = time.time()
        lab.agent("A").start()
        lab.settle()
        assert "weave" not in kinds(lab, woken)


def test_bad_probes_and_notices_and_those_from_hosts_change_nothing(plan_of, until):
    with lab_of(plan_of(KITE)) as lab:
        before, target = installed(lab), lab.number("A")
        lie = encode(Notice(lab.arc("B", "C"), 9, down=True))
        junk = [b"", lie[:-1], lie + b"\0", b"\xff" * 1400, b"RW\x09" + zlib.crc32(b"RW\x09").to_bytes(4)]
        own, gateway = str(addressing.router_address(target)), str(addressing.gateway_addresses(target)[0].ip)
        sends = [(lab.router("B"), f"{addressing.link_local(target)}%{lab.interface('B', 'A')}", data) for data in junk]
        sends += [(lab.host(name), gateway, lie) for name in "AB"]
        for node, address, data in sends:
            with lab.inside(node), socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as sender:
                sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, 255)
                sender.sendto(data, socket.getaddrinfo(address, addressing.NOTICE_PORT)[0][4])
        with lab.inside(lab.router("A")), socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as sender:
            for data in junk:
                sender.sendto(data, (own, addressing.ECHO_PORT))
        until(lambda: lab.agent("A").status()["malformed"] == len(sends) + len(junk))
        assert (lab.agent("A").status()["failed"], installed(lab)) == ([], before)


@pytest.mark.parametrize("dataplane", ["bpf", pytest.param("kernel", marks=[pytest.mark.guest, pytest.mark.long])])
def test_a_dead_router_and_a_whole_duct_are_repaired_before_any_splice(tmp_path, until, dataplane):
    """S reaches T by A, B and C. The duct takes A - B and B - D, so no detour of A - B that passes D is left."""
    rows = ["S,A,", "A,B,duct", "B,C,", "C,T,", "A,D,", "D,B,duct", "D,E,", "E,C,", "S,F,", "F,D,", "T,E,"]
    (tmp_path / "links.csv").write_text("\n".join(["source,target,srlg", *rows]))
    plan = make_plan(load_network(tmp_path / "links.csv"), train=False)
    tunnel = tuple(map(plan.topology.index, "SABCT"))
    ratios = plan.ratios.copy()
    for number in plan.tunnels.members(tunnel[0] * len(plan.topology.routers) + tunnel[-1]):
        ratios[number] = plan.tunnels.routers(number) == tunnel
    with lab_of(replace(plan, ratios=ratios), dataplane=dataplane, recovery="local") as lab:
        flows, ingress = flows_between(lab, tunnel[0], tunnel[-1], count=8), lab.agent("S")
        assert {each.path for each in trace_with_retry(lab, flows)} == {tunnel}
        lab.controller.stop()
        ingress.freeze()  # So it splices nothing.
        faults = [(lab.fail_srlg, lab.restore_srlg, "duct"), (lab.fail_router, lab.restore_router, "B")]
        for fail, restore, what in faults:
            with Meter(lab, flows) as meter:
                fail(what)
                assert meter.wait_delivering(30)
                lab.settle()
            for each in trace_with_retry(lab, flows):
                assert each.delivered and each.path[:2] == tunnel[:2] and lab.number("B") not in each.path
                assert (len(each.hops[1].headers), len(each.hops[-1].headers)) == (2, 1)
            restore(what)
            lab.settle()
            until(lambda: {each.path for each in trace_with_retry(lab, flows)} == {tunnel})


def test_traffic_leaves_a_drained_link_with_no_controller_once_another_way_returns(plan_of):
    with lab_of(plan_of("A-B B-C C-D D-A")) as lab:

        def paths():
            lab.settle()
            return {each.path for each in trace_with_retry(lab, flows_between(lab, *lab.arc("A", "B"), count=8))}

        lab.drain("A", "B")
        lab.fail("C", "D")
        assert paths() == {lab.arc("A", "B")}
        lab.controller.stop()
        lab.restore("C", "D")
        assert paths() == {tuple(map(lab.number, "ADCB"))}
        assert not any(crosses(each.path, {lab.arc("A", "B")}) for each in trace_with_retry(lab, every_flow(lab)))
        lab.fail("C", "D")
        assert paths() == {lab.arc("A", "B")}
