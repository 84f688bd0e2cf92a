"""One router, packet in, packet out. Scapy builds what is expected; addresses are spelt out, not derived."""

import socket
from ipaddress import ip_network

import pytest
from scapy.layers.inet import ICMP, IP, UDP, IPOption_NOP, defragment
from scapy.layers.inet6 import (
    ICMPv6EchoReply,
    ICMPv6EchoRequest,
    ICMPv6PacketTooBig,
    ICMPv6TimeExceeded,
    IPv6,
    IPv6ExtHdrSegmentRouting,
)
from scapy.packet import Raw

from reweave.dataplane.recovery import Route

pytestmark = [pytest.mark.root, pytest.mark.light]

OWN, FAR = "fcbb:bb01:1::1", "fcbb:bb01:7::1"
HOST6, REMOTE6, HOST4, REMOTE4 = "2001:db8:1::2", "2001:db8:9::2", "10.0.1.2", "10.0.9.2"
DATA = UDP(sport=1000, dport=2000) / Raw(b"payload")


def sid(text):
    return f"fcbb:bb00:{text}" + ("" if text.count(":") == 5 else "::")


def outer(active, *listed, hlim=200, src=FAR, fl=0x12345, tc=0x28, plen=None, **srh):
    """An outer header. `listed` is in wire order, last segment first."""
    header = IPv6(src=src, dst=sid(active), hlim=hlim, fl=fl, tc=tc, plen=plen)
    if not listed:
        return header
    addresses = [text if "::" in text else sid(text) for text in listed]
    return header / IPv6ExtHdrSegmentRouting(addresses=addresses, **{"segleft": len(listed), **srh})


def detour(*sids, hlim=199, **srh):
    return outer(*sids, src=OWN, hlim=hlim, **srh)


def inward6(hlim=63, tc=0):
    return IPv6(src=REMOTE6, dst=HOST6, hlim=hlim, tc=tc) / DATA


def inward4(ttl=63, tos=0):
    return IP(src=REMOTE4, dst=HOST4, ttl=ttl, tos=tos) / DATA


def echo(hlim, address="fcbb:bb01:2::1", dport=3785):
    return IPv6(src=address, dst=address, hlim=hlim, tc=0xC0) / UDP(sport=49152, dport=dport) / Raw(bytes(24))


IN = inward6()
ONE_DEEP = outer("2:e006") / outer("2:9:e006") / IN
# Links that are down, with their detours.
AROUND_1 = {1: (0, 2, 1)}
AROUND_1_AND_2 = {1: (0, 2, 1), 2: (0, 3, 2)}

# name: (links down, packet from neighbour 3, the side it leaves on, the packet that leaves)
FORWARDED = {
    "next CSID": ({}, outer("1:2:9:e006") / IN, 1, outer("2:9:e006", hlim=199) / IN),
    "next CSID of a full container": (
        {},
        outer("1:2:5:6:7:8", "9:e006") / IN,
        1,
        outer("2:5:6:7:8", "9:e006", hlim=199) / IN,
    ),
    "next segment": (
        {},
        outer("1", "9:e006", "3:5") / IN,
        2,
        outer("3:5", "9:e006", "3:5", segleft=1, hlim=199) / IN,
    ),
    "last segment keeps the SRH": (
        {},
        outer("1", "2:e006", "1", segleft=1) / IN,
        1,
        outer("2:e006", "2:e006", "1", segleft=0, hlim=199) / IN,
    ),
    "a neighbour's SID": ({}, outer("2:9:e006") / IN, 1, outer("2:9:e006", hlim=199) / IN),
    "back where it came from": ({}, outer("1:4:e006") / IN, 3, outer("4:e006", hlim=199) / IN),
    "IPv6 leaves": ({}, outer("1:e006") / IN, "host", inward6(62)),
    "IPv6 leaves on the last of its hop limit": ({}, outer("1:e006", hlim=1) / IN, "host", inward6(62)),
    "IPv6 leaves an SRH": ({}, outer("1:e006", "1:e006", "4", segleft=0) / IN, "host", inward6(62)),
    "IPv4 leaves": ({}, outer("1:e004") / inward4(), "host", inward4(62)),
    "IPv4 leaves an SRH": ({}, outer("1:e004", "1:e004", segleft=0) / inward4(), "host", inward4(62)),
    "congestion is passed on to IPv6": ({}, outer("1:e006", tc=3) / inward6(tc=0xBA), "host", inward6(62, tc=0xBB)),
    "congestion is passed on to IPv4": ({}, outer("1:e004", tc=3) / inward4(tos=0xB9), "host", inward4(62, tos=0xBB)),
    "weave": (AROUND_1, outer("1:2:9:e006") / IN, 2, detour("3:2:e006") / outer("2:9:e006", hlim=199) / IN),
    "weave along seven hops": (
        {1: (0, 2, 4, 5, 6, 7, 9, 1)},
        outer("1:2:e004") / inward4(),
        2,
        detour("3:5:6:7:8:a", "2:e006") / outer("2:e004", hlim=199) / inward4(),
    ),
    "weave a detour": (
        AROUND_1,
        outer("1:2:e006") / outer("2:9:e006") / IN,
        2,
        detour("3:2:e006") / outer("2:e006", hlim=199) / outer("2:9:e006") / IN,
    ),
    "weave twice": (
        AROUND_1_AND_2,
        outer("1:2:e006") / IN,
        3,
        detour("4:3:e006") / detour("3:2:e006") / outer("2:e006", hlim=199) / IN,
    ),
    "a detour ends": ({}, outer("1:e006") / outer("1:2:e006", hlim=9) / IN, 1, outer("2:e006", hlim=8) / IN),
    "a detour ends, and another starts": (
        AROUND_1,
        outer("1:e006") / outer("1:2:e006") / IN,
        2,
        detour("3:2:e006") / outer("2:e006", hlim=199) / IN,
    ),
    "two detours and the tunnel end": (
        {},
        outer("1:e006") / outer("1:e006", "1:e006", segleft=0) / outer("1:e004") / inward4(),
        "host",
        inward4(62),
    ),
    "echo": ({}, echo(255, "fcbb:bb01:4::1"), 3, echo(254, "fcbb:bb01:4::1")),
    "echo on a link held down": ({3: (0, 1, 3)}, echo(255, "fcbb:bb01:4::1"), 3, echo(254, "fcbb:bb01:4::1")),
}

# name: (links down, the side the packet comes from, the packet, the cause)
DROPPED = {
    "truncated IPv6 header": ({}, 3, bytes(outer("1:2"))[:30], "malformed"),
    "shorter than it says": ({}, 3, bytes(outer("1:2:e006") / IN)[:-1], "malformed"),
    "IP version 5": ({}, 3, IPv6(version=5, dst=sid("1:2:e006"), src=FAR) / IN, "malformed"),
    "truncated inner packet": ({}, 3, IPv6(dst=sid("1:e006"), src=FAR, nh=41) / bytes(IN)[:39], "malformed"),
    "IPv4 at the IPv6 SID": ({}, 3, outer("1:e006") / inward4(), "malformed"),
    "IPv6 at the IPv4 SID": ({}, 3, outer("1:e004") / IN, "malformed"),
    "no SRH where one is promised": ({}, 3, IPv6(dst=sid("1"), src=FAR, nh=43) / b"1234", "bad_srh"),
    "SRH cut short": ({}, 3, bytes(outer("1", "9", "2", plen=30))[:70], "bad_srh"),
    "SRH reaches into padding": ({}, 3, outer("1", "9", "2", plen=30) / IN, "bad_srh"),
    "SRH longer than the packet": ({}, 3, outer("1", "2", len=200) / IN, "bad_srh"),
    "SRH without segments": ({}, 3, outer("1", "2", len=0) / IN, "bad_srh"),
    "Last Entry too large": ({}, 3, outer("1", "2", lastentry=1) / IN, "bad_srh"),
    "Segments Left too large": ({}, 3, outer("1", "2", segleft=2) / IN, "bad_srh"),
    "routing header of type 0": ({}, 3, outer("1", "2", type=0) / IN, "bad_srh"),
    "segments left at the end": ({}, 3, outer("1:e006", "2") / IN, "bad_srh"),
    "End without an SRH": ({}, 3, outer("1") / IN, "no_segment_left"),
    "End on the last segment": ({}, 3, outer("1", "1", segleft=0) / IN, "no_segment_left"),
    "a stranger's SID": ({}, 3, outer("9:e006") / IN, "unknown_sid"),
    "next CSID is no neighbour": ({}, 3, outer("1:9:e006") / IN, "unknown_sid"),
    "unknown function": ({}, 3, outer("1:e005") / IN, "unknown_sid"),
    "next segment is no SID": ({}, 3, outer("1", "2001:db8:2::2") / IN, "unknown_sid"),
    "outer hop limit 1": ({}, 3, outer("1:2:e006", hlim=1) / IN, "hop_limit"),
    "outer hop limit 0": ({}, 3, outer("1", "2:e006", hlim=0) / IN, "hop_limit"),
    "congestion that the sender would not see": ({}, 3, outer("1:e006", tc=3) / IN, "congestion"),
    "no detour": ({1: None}, 3, outer("1:2:e006") / IN, "no_detour"),
    "a third detour": (AROUND_1, 3, outer("1:2:e006", "5:e006") / ONE_DEEP, "too_many_detours"),
    "detours of each other": ({1: (0, 2, 1), 2: (0, 1, 2)}, 3, outer("1:2:e006") / IN, "too_many_detours"),
    "three detours end": ({}, 3, outer("1:e006") / outer("1:e006") / outer("1:e006") / ONE_DEEP, "too_many_detours"),
    "a host sends to our SID": ({}, "host", outer("1:2:e006", src=HOST6) / IN, "core_address"),
    "a host sends to a neighbour's SID": ({}, "host", outer("2:e006", src=HOST6) / IN, "core_address"),
    "a host forges an echo": ({}, "host", echo(254, OWN), "core_address"),
    "a host's IPv6 is cut short": ({}, "host", bytes(IPv6(src=HOST6, dst=REMOTE6) / DATA)[:-1], "malformed"),
    "a host's IPv4 header is too short": ({}, "host", IP(src=HOST4, dst=REMOTE4, ihl=4) / DATA, "malformed"),
    "no tunnel": ({}, "host", IPv6(src=HOST6, dst=REMOTE6) / DATA, "no_tunnel"),
}


def fail(bench, links):
    for neighbour, path in links.items():
        bench.forwarder.set_detours(neighbour, [Route(path, 1)] if path else [])
        bench.forwarder.set_link(neighbour, up=False)


@pytest.mark.parametrize(("down", "packet", "side", "expected"), FORWARDED.values(), ids=FORWARDED)
def test_forwarded(shared_bench, down, packet, side, expected):
    fail(shared_bench, down)
    assert shared_bench.exchange(3, packet) == (side, bytes(expected))
    assert shared_bench.drops() == {}


@pytest.mark.parametrize(("down", "side", "packet", "cause"), DROPPED.values(), ids=DROPPED)
def test_dropped_and_counted(shared_bench, until, down, side, packet, cause):
    fail(shared_bench, down)
    shared_bench.send(side, packet)
    assert until(shared_bench.drops, 10) == {cause: 1}
    assert shared_bench.receive(0) is None


LONGEST = [f"{csid:x}" for csid in range(0x101, 0x101 + 125)]


@pytest.mark.parametrize(
    ("bench", "transit", "sids"),
    [
        ({}, [1], ["2:9:e00{}"]),
        ({}, [1, 4, 5, 6], ["2:5:6:7:9:e00{}"]),
        ({}, [1, 4, 5, 6, 7], ["2:5:6:7:8", "9:e00{}"]),
        ({"compressed": False}, [1, 4], ["2", "9:e00{}", "5"]),
        ({"compressed": False}, [1, *range(0x100, 0x108)], ["2", "9:e00{}", *LONGEST[7::-1]]),
        ({"compressed": False}, [1, *range(0x100, 0x100 + 125)], ["2", "9:e00{}", *LONGEST[::-1]]),
    ],
    indirect=["bench"],
)
def test_encapsulation(bench, transit, sids):
    bench.forwarder.set_tunnels(8, [Route((0, *transit, 8), 1)])
    for version, traffic_class, inner in (
        (6, 0xB9, lambda hops: IPv6(src=HOST6, dst=REMOTE6, tc=0xB9, hlim=hops) / DATA),
        (4, 0xB9, lambda hops: IP(src=HOST4, dst=REMOTE4, tos=0xB9, ttl=hops, options=[IPOption_NOP()] * 4) / DATA),
    ):
        side, packet = bench.exchange("host", inner(64))
        header = outer(
            *(text.format(version) for text in sids), src=OWN, hlim=255, tc=traffic_class, fl=IPv6(packet).fl
        )
        assert (side, packet) == (1, bytes(header / inner(63)))


def test_first_hop_weaves_and_reverts(bench):
    bench.forwarder.set_tunnels(8, [Route((0, 1, 8), 1)])
    packet = IPv6(src=HOST6, dst=REMOTE6) / DATA
    _, direct = bench.exchange("host", packet)
    fail(bench, AROUND_1)
    woven = detour("3:2:e006", hlim=255, tc=0, fl=IPv6(direct).fl) / IPv6(direct)
    assert bench.exchange("host", packet) == (2, bytes(woven))
    bench.forwarder.set_link(1, up=True)
    assert bench.exchange("host", packet) == (1, direct)


def test_icmp_errors(bench):
    bench.forwarder.set_tunnels(8, [Route((0, 1, 8), 1)])

    def answer(packet):
        side, reply = bench.exchange("host", packet)
        assert side == "host"
        return type(packet)(reply)

    assert bench.exchange("host", IPv6(src=HOST6, dst=REMOTE6) / UDP() / bytes(1452))[0] == 1
    assert answer(IPv6(src=HOST6, dst=REMOTE6) / UDP() / bytes(1453))[ICMPv6PacketTooBig].mtu == 1500
    assert answer(IP(src=HOST4, dst=REMOTE4, flags="DF") / UDP() / bytes(1473))[ICMP].nexthopmtu == 1500
    assert ICMPv6TimeExceeded in answer(IPv6(src=HOST6, dst=REMOTE6, hlim=1) / DATA)
    assert answer(IP(src=HOST4, dst=REMOTE4, ttl=1) / DATA)[ICMP].type == 11
    assert bench.drops() == {"too_big": 2, "hop_limit": 2}


def test_large_ipv4_is_fragmented_into_one_tunnel(bench):
    bench.forwarder.set_tunnels(8, [Route((0, first, 8), 20) for first in (1, 2, 3)])
    bench.send("host", IP(src=HOST4, dst=REMOTE4) / DATA / bytes(8000))
    sides, packets = zip(*(bench.receive() for _ in range(6)), strict=True)
    (whole,) = defragment([IP(packet[40:]) for packet in packets])
    assert (len(set(sides)), whole.ttl, whole[Raw].load) == (1, 63, b"payload" + bytes(8000))


def test_the_router_itself_is_reachable_under_a_default_prefix(bench):
    bench.forwarder.set_prefixes({ip_network("::/0"): 8, ip_network("0.0.0.0/0"): 8})
    bench.forwarder.set_tunnels(8, [Route((0, 1, 8), 1)])
    ping = IPv6(src=HOST6, dst="2001:db8:1::1") / ICMPv6EchoRequest()
    side, reply = bench.exchange("host", ping)
    assert side == "host" and ICMPv6EchoReply in IPv6(reply)
    ping.src = "2001:db8:77::2"
    side, reply = bench.exchange(3, outer("1:e006") / ping)
    assert side == 1 and IPv6(reply).dst == sid("2:9:e006") and ICMPv6EchoReply in IPv6(reply)


def test_returned_echoes_and_notices_reach_the_agent(bench):
    listener = bench.net.routers[0].socket(socket.AF_INET6, socket.SOCK_DGRAM)
    listener.bind(("", 3785))
    fail(bench, AROUND_1)
    for packet in (echo(254, OWN), IPv6(src="fe80::2", dst="fe80::1") / UDP(dport=3785) / bytes(24)):
        bench.send(1, packet)
        assert listener.recvfrom(100)[1][0] == packet.src


def test_only_the_neighbours_own_echo_is_looped(bench):
    for packet in (echo(254), echo(255, dport=3784), echo(255, "fcbb:bb01:3::1"), echo(255, FAR)):
        bench.send(1, packet)
    marked = echo(255) / b"last"
    assert bench.exchange(1, marked)[1].endswith(b"last")
    assert bench.receive(0) is None
