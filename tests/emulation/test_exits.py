"""Announced prefixes: as the controller installs them, and as FRRouting does over the tunnels."""

import json
import time
from contextlib import contextmanager
from ipaddress import IPv4Network, ip_network
from pathlib import Path

import pytest

from reweave.dataplane.addressing import loopback
from reweave.emulation import Lab
from reweave.emulation.exits import read_prefixes
from reweave.emulation.frr.daemons import FrrDaemons
from reweave.emulation.instruments.flows import Flow
from reweave.emulation.instruments.meter import Meter
from reweave.emulation.requirements import slowdown
from reweave.emulation.timeline_text import story
from reweave.models import InputError

from .test_changes import typed

RING = "A-B B-C C-D D-E E-A"
A, B, C, D, E = range(5)
PREFIXES = ("198.51.100.0/24", "2001:db8:ff00::/48")
ADDRESSES = {Flow(A, C, version=4): "198.51.100.7", Flow(A, C): "2001:db8:ff00::7"}
LIGHT = [pytest.mark.root, pytest.mark.light]


def light(test):
    return pytest.mark.root(pytest.mark.light(test))


@pytest.fixture(scope="module")
def plain(direct_plan_of):
    with Lab(direct_plan_of("A-B B-C C-D D-A"), max_loss=None) as lab:
        yield lab


@pytest.fixture(
    scope="module",
    params=[pytest.param("bpf", marks=LIGHT), pytest.param("kernel", marks=[pytest.mark.guest, pytest.mark.long])],
)
def with_bgp(direct_plan_of, request):
    with Lab(direct_plan_of(RING), bgp=True, dataplane=request.param, epoch_s=slowdown() / 2, max_loss=None) as lab:
        lab.announce("D", PREFIXES)
        lab.announce("C", PREFIXES, preference=200)
        yield lab


def ping(lab, source, address):
    return lab.host(source).cmd(f"ping -c 1 -W {5 * slowdown():g} {address}")


def exits_from(lab, source):
    """The routers whose hosts answer for the two prefixes."""

    def answered(router):
        counts = json.loads(lab.host(router).cmd("nstat -asjz IcmpInEchos Icmp6InEchos"))["kernel"]
        return sum(counts.values())

    before = [answered(router) for router in lab.topology.active]
    assert all("1 received" in ping(lab, source, address) for address in ADDRESSES.values())
    return {router for router, count in zip(lab.topology.active, before, strict=True) if answered(router) > count}


@contextmanager
def metered(lab):
    with Meter(lab, ADDRESSES, interval_ms=5 * slowdown(), addresses=ADDRESSES) as meter:
        assert meter.wait_delivering(30 * slowdown())
        yield meter


@contextmanager
def losing_nothing(lab, meter):
    since = time.time()
    yield
    assert meter.wait_delivering(30 * slowdown())
    times, sent, delivered = meter.delivery(since, time.time())
    assert sent.any()
    told = [(event.time, f"{event.router} {event.kind} {event.facts}") for event in lab.events(since)]
    told += [(moment, "LOST") for moment in times[sent > delivered]]
    assert (sent == delivered).all(), "\n".join(f"{moment - since:.3f} s: {what}" for moment, what in sorted(told))


@contextmanager
def bgp_in_host(lab, router, peer, asn, network=None):
    host, daemons = lab.host(router), FrrDaemons(lab.host(router), lab.folder / f"host-{asn}")
    lines = [f"router bgp {asn}", "no bgp ebgp-requires-policy", f"neighbor {peer} remote-as external"]
    lines += [f"neighbor {peer} ebgp-multihop", f"neighbor {peer} timers connect 1", "no bgp network import-check"]
    if network:
        host.cmd(f"ip address add {ip_network(network)[1]}/32 dev lo")
        lines += ["address-family ipv4 unicast", f"network {network}"]
    try:
        daemons.start("zebra", ["ip nht resolve-via-default"])
        daemons.start("bgpd", lines)
        yield
    finally:
        daemons.stop()


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ("198.51.100.7/24", "host bits set; write 198.51.100.0/24"),
        ("east", "'east' is no prefix"),
        (None, "'None' is no prefix"),
        (["10.9.0.0/16", "10.0.0.0/33"], "'10.0.0.0/33' is no prefix"),
        ("fcbb:bb02:3::/48", "among the routers' own addresses"),
        ("fc00::/7", "holds the routers' own addresses"),
        ("0.82.0.3/32", "no router forwards"),
        ("ff02::/16", "no router forwards"),
    ],
)
def test_what_cannot_be_routed_is_refused(written, cause):
    with pytest.raises(InputError, match=cause):
        read_prefixes(written)


@light
def test_the_best_exit_takes_a_prefix_over_without_loss_and_outlives_restarts(plain, capsys):
    lab, since = plain, time.time()
    lab.announce("D", PREFIXES)
    assert exits_from(lab, A) == {D}
    with metered(lab) as meter, losing_nothing(lab, meter):
        for prefix in PREFIXES:
            typed(lab, f"announce c {prefix} 200")
        lab.announce("B", PREFIXES, preference=150)
        assert exits_from(lab, A) == exits_from(lab, D) == exits_from(lab, B) == {C}
        lab.controller.restart()
        lab.settle()
        lab.withdraw("C", PREFIXES)
    typed(lab, "announce")
    assert "198.51.100.0/24: B (preference 150), D (preference 100)" in capsys.readouterr().out
    for state in ("down", "up"):
        lab.router("B").cmd(f"ip link set host {state}")
        lab.settle()
    assert exits_from(lab, C) == {B}
    lab.withdraw("B", PREFIXES)
    for prefix in PREFIXES:
        typed(lab, f"withdraw d {prefix}")
    assert all("nreachable" in ping(lab, D, address) for address in ADDRESSES.values())
    told = [line.text for line in story(lab.topology, lab.events(since)) if line.stage == "prefix"]
    assert told[0] == "D announces 198.51.100.0/24 and 1 more, with preference 100"
    assert told[-1] == "D withdraws 2001:db8:ff00::/48"


@light
def test_a_refused_order_changes_nothing(plain):
    for order, cause in (
        (
            lambda: plain.announce("A", ["203.0.113.0/24", "10.0.2.128/25"]),
            "10.0.2.128/25 is in use for the hosts of B",
        ),
        (lambda: plain.announce("A", "203.0.113.0/24", -1), "a preference is a whole number"),
        (lambda: typed(plain, "announce a 203.0.113.0/24 high"), "expected a preference"),
        (lambda: plain.withdraw("A", "203.0.113.0/24"), "A has not announced 203.0.113.0/24"),
    ):
        with pytest.raises(InputError, match=cause):
            order()
    plain.controller.freeze()
    with pytest.raises(InputError, match="`announce` without BGP needs it"):
        plain.announce("A", "203.0.113.0/24")
    plain.controller.start()
    assert not plain.exits.announced


@light
def test_a_host_reaches_what_it_has_learnt_from_another_by_ebgp_once_that_is_announced(plain, until):
    lab, prefix = plain, "203.0.113.0/24"
    with bgp_in_host(lab, A, lab.address(C, 4), 65001), bgp_in_host(lab, C, lab.address(A, 4), 65003, prefix):
        until(lambda: "proto bgp" in lab.host(A).cmd(f"ip route show {prefix}"))
        assert "Net Unreachable" in ping(lab, A, "203.0.113.1")
        for announced in (prefix, "0.0.0.0/0"):
            lab.announce("C", announced)
            assert "1 received" in ping(lab, A, "203.0.113.1")
            lab.withdraw("C", announced)


@light
def test_20000_prefixes_add_no_work_to_a_look_at_the_host_or_to_a_splice(plain, capsys):
    """By the ingress's CPU time, which a busy machine does not stretch. To look at each prefix once takes a second."""
    lab = plain
    transit = lab.tunnels(A, C)[0].path[1]

    def cpu_s():
        return int(Path(f"/proc/{lab.agent(A).pid}/schedstat").read_text().split()[0]) / 1e9

    def cost_s(interface):
        lab.controller.stop()
        before = cpu_s()
        lab.router(A).cmd(f"ip link add {interface} up type veth")
        lab.fail_router(transit)
        lab.settle()
        return cpu_s() - before

    with_none = cost_s("one")
    lab.restore_router(transit)
    lab.controller.start()
    lab.announce("C", prefixes := [*IPv4Network("100.0.0.0/9").subnets(new_prefix=24)][:20_000])
    assert cost_s("other") < with_none + 0.15
    assert all("1 received" in ping(lab, A, prefix[1]) for prefix in (prefixes[0], prefixes[-1]))
    lab.fail_router("C")
    typed(lab, "status")
    assert "20,000 unreachable, behind a dead exit" in capsys.readouterr().out


def sessions(lab, *routers):
    """What each has sent to each other, and how often their session has ended."""
    found = {}
    for router in routers:
        peers = json.loads(lab.bgp.speakers[router].daemons.ask("bgpd", "show bgp neighbors json"))
        for other in {*routers} - {router}:
            peer = peers[str(loopback(other))]
            found[router, other] = peer["bgpState"], peer["connectionsDropped"], peer["messageStats"]["updatesSent"]
    return found


def test_a_repair_causes_no_update_and_no_reset(with_bgp):
    lab = with_bgp
    assert exits_from(lab, A) == exits_from(lab, E) == {C}
    assert not {*map(ip_network, PREFIXES)} & lab.tables(A).prefixes.keys()
    before = sessions(lab, A, C, D, E)
    assert before[C, A][0] == "Established" and before[C, A][2]
    for fail, restore, what in ((lab.fail, lab.restore, (B, C)), (lab.fail_router, lab.restore_router, (B,))):
        fail(*what)
        lab.settle()
        assert [route.path for route in lab.tunnels(A, C)] == [(A, E, D, C)] and exits_from(lab, A) == {C}
        restore(*what)
        lab.settle()
    assert sessions(lab, A, C, D, E) == before
    assert not [event for event in lab.events() if event.kind in ("mended", "trouble")]


def test_the_other_exit_takes_over_with_no_controller_and_nothing_is_lost_on_the_return(with_bgp):
    lab = with_bgp
    lab.controller.stop()
    with metered(lab) as meter:
        lab.fail_router("C")
        assert meter.wait_delivering(30 * slowdown())
        lab.settle()
        assert exits_from(lab, B) == {D}
        with losing_nothing(lab, meter):
            lab.restore_router("C")
            lab.settle()
            lab.agent("A").restart()
            lab.settle()
    assert exits_from(lab, A) == {C}
    lab.controller.start()
    lab.settle()


def test_a_router_comes_back_without_the_routes_that_it_had(with_bgp):
    lab = with_bgp
    lab.fail_router("E")
    lab.announce("E", PREFIXES, preference=300)
    lab.restore_router("E")
    lab.settle()
    assert exits_from(lab, A) == {E}
    lab.withdraw("E", PREFIXES)


def test_the_demand_follows_traffic_to_another_exit(with_bgp, until):
    lab = with_bgp

    def busy_pairs():
        return {*zip(*lab.demand().nonzero(), strict=True)}

    with metered(lab):
        until(lambda: busy_pairs() == {(A, C)}, 60 * slowdown())
        lab.withdraw("C", PREFIXES)
        until(lambda: busy_pairs() == {(A, D)}, 60 * slowdown())
    lab.announce("C", PREFIXES, preference=200)


def test_a_router_takes_ebgp_from_its_host_and_passes_the_routes_on(with_bgp, until):
    lab = with_bgp
    with bgp_in_host(lab, C, "10.0.3.1", 65003, "203.0.113.0/24"):
        until(lambda: "proto bgp" in lab.router(A).cmd("ip route show 203.0.113.0/24"), 60 * slowdown())
        assert "1 received" in ping(lab, A, "203.0.113.1")
