import socket
from contextlib import closing

import pytest
from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.inet6 import ICMPv6TimeExceeded, IPv6
from scapy.layers.l2 import Ether

from reweave.emulation.kit.lab_cache import Keeper
from reweave.emulation.kit.marker import Blueprint
from reweave.models.errors import InputError

pytestmark = [pytest.mark.root, pytest.mark.srv6("A-B-Zürich Süd", "A-D-Zürich Süd")]

FAR = "Zürich Süd"
SIX, FOUR = IPv6(dst="2001:db8:3::2"), IP(dst="10.0.3.2")


@pytest.mark.parametrize("packet", [SIX / UDP(), SIX, FOUR / ICMP(), FOUR / UDP() / bytes(1472)])
def test_plain_routing_takes_the_shortest_path(srv6, packet):
    for _ in range(2):
        trace = srv6.send("A", packet)
        assert trace.path == ["A", "B", FAR, f"host {FAR}"]
        assert [hop.headers[0].hop_limit for hop in trace.hops] == [64, 63, 62, 61]
        assert trace.delivered and trace.error is None


def test_a_loop_shows_every_visit_and_the_error(srv6):
    srv6.route("B", "2001:db8:3::/64 via fe80::1 dev to-a")
    trace = srv6.send("A", IPv6(dst=SIX.dst, hlim=201) / UDP())
    assert trace.path == ["A", "B"] * 100 + ["A"]
    assert trace.at("B", visit=-1).packet.hlim == 2
    assert not trace.delivered and ICMPv6TimeExceeded in trace.error.packet
    assert "Its route there: 2001:db8:3::/64 via fe80::2 dev to-b" in str(trace)
    assert "1 Ip6InHdrErrors" in str(trace)
    with pytest.raises(AssertionError, match="reached D 0 times"):
        trace.at("D")


def test_silent_loss(srv6):
    srv6.route("B", "blackhole 10.0.3.2")
    trace = srv6.send("A", FOUR / UDP(), patience_s=0.3)
    assert (trace.path, trace.delivered, trace.error) == (["A", "B"], False, None)
    assert "Not delivered: last seen at B\n  Its route there: blackhole" in str(trace)


@pytest.mark.srv6("A-B-C", delay="200ms")
def test_a_packet_is_followed_over_links_that_are_longer_than_the_patience(srv6):
    trace = srv6.send("A", SIX / UDP(), patience_s=0.1)
    assert trace.path == ["A", "B", "C", "host C"]
    assert trace.latency_ms >= 400
    srv6.route("C", "unreachable 2001:db8:3::2")
    assert srv6.send("A", SIX / UDP(), patience_s=0.1).error


def test_mistakes_are_named(srv6):
    with pytest.raises(InputError, match=r"`ip route add 2001:db8::/64 dev nowhere` failed in router A: .*nowhere"):
        srv6.route("A", "2001:db8::/64 dev nowhere")
    with pytest.raises(InputError, match="no router 'E'"):
        srv6.send("E", SIX)
    with pytest.raises(InputError, match="not with Ether"):
        srv6.send("A", Ether() / SIX)
    with pytest.raises(InputError, match=r"1500 bytes \(host_mtu\), not 1540"):
        srv6.send("A", SIX / bytes(1500))


def test_a_lab_is_handed_on_only_as_it_started():
    def namespace(testbed):
        with testbed._lab.inside(testbed._lab.router("A")), socket.socket() as probe:
            return probe.getsockopt(socket.SOL_SOCKET, 71, 8)  # SO_NETNS_COOKIE, which is never used twice.

    blueprint, packet = Blueprint.from_marker(["A-B"], {}), IPv6(dst="2001:db8:2::2") / UDP()
    with closing(Keeper()) as keeper:
        namespaces = []
        for change in (
            lambda testbed: testbed.route("A", "prohibit 2001:db8:2::/64"),
            lambda testbed: testbed.run("A", "ip route add prohibit 2001:db8:2::/64"),
            lambda testbed: testbed.lab.fail("A", "B"),
            lambda testbed: None,
        ):
            testbed = keeper.lend(blueprint)
            namespaces.append(namespace(testbed))
            assert testbed.send("A", packet).delivered
            change(testbed)
            keeper.take_back()
        assert [namespaces.index(each) for each in namespaces] == [0, 0, 2, 3]
