"""Splitting flows, changing the split under traffic, and taking over from an earlier forwarder."""

import json
import socket
import struct
import threading
from collections import Counter
from ipaddress import ip_network

import pytest
from scapy.layers.inet import IP, UDP, fragment
from scapy.layers.inet6 import IPv6, IPv6ExtHdrFragment, fragment6

from reweave.dataplane.bpf import groups
from reweave.dataplane.forwarder import Count
from reweave.dataplane.recovery import Route

pytestmark = [pytest.mark.root, pytest.mark.light]

FLOWS = 2000
SIX = IPv6(src="2001:db8:1::2", dst="2001:db8:9::2")
FOUR = IP(src="10.0.1.2", dst="10.0.9.2")


def tunnels(*weights):
    return [Route((0, first, 8), weight) for first, weight in enumerate(weights, 1) if weight]


def flows(bench, header=SIX):
    """The side and the packet that leave for each of many flows."""
    start = bytes(header / UDP())[:-8]
    return [bench.exchange("host", start + struct.pack("!4H", 1024 + flow, 80, 8, 0)) for flow in range(FLOWS)]


def sides(bench, header=SIX):
    return [side for side, _ in flows(bench, header)]


def shares(choices):
    return {choice: count / len(choices) for choice, count in Counter(choices).items()}


@pytest.mark.parametrize("header", [SIX, FOUR], ids=["IPv6", "IPv4"])
def test_flows_split_by_weight_and_few_move(bench, header):
    bench.forwarder.set_tunnels(8, tunnels(32, 24, 8))
    before = sides(bench, header)
    assert shares(before) == pytest.approx({1: 0.5, 2: 0.375, 3: 0.125}, abs=0.03)
    bench.forwarder.set_tunnels(8, tunnels(16, 24, 24)[::-1])
    moves = shares(list(zip(before, sides(bench, header), strict=True)))
    assert moves == pytest.approx({(1, 1): 0.25, (1, 3): 0.25, (2, 2): 0.375, (3, 3): 0.125}, abs=0.03)


def test_each_tunnel_splits_over_the_detours_by_their_weights(bench):
    bench.forwarder.set_tunnels(8, [Route((0, 1, 4, 8), 128), Route((0, 1, 5, 8), 128)])
    bench.forwarder.set_detours(1, [Route((0, 2, 1), 3), Route((0, 3, 1), 1)])
    bench.forwarder.set_link(1, up=False)
    woven = flows(bench)
    assert woven == flows(bench)
    choices = [(packet[71], side) for side, packet in woven]  # The tunnel's second CSID, and the detour's first hop.
    assert shares(choices) == pytest.approx({(5, 2): 0.375, (5, 3): 0.125, (6, 2): 0.375, (6, 3): 0.125}, abs=0.03)
    assert len({packet[1:4] for _, packet in woven}) > 0.99 * FLOWS


def test_fragments_stay_together(bench):
    bench.forwarder.set_tunnels(8, tunnels(20, 20, 20))
    for port in range(8):
        datagram = UDP(sport=port) / bytes(range(port, 200 + port)) / bytes(3000)
        for pieces in (fragment(FOUR / datagram, 1200), fragment6(SIX / IPv6ExtHdrFragment() / datagram, 1280)):
            assert len({(side, packet[:4]) for side, packet in (bench.exchange("host", one) for one in pieces)}) == 1


def test_counters_count_what_hosts_sent(bench, until):
    bench.forwarder.set_tunnels(8, tunnels(1))
    bench.exchange("host", FOUR / UDP() / bytes(72))
    sender = bench.net.hosts[0].socket(socket.AF_INET6, socket.SOCK_DGRAM)
    sender.setsockopt(socket.SOL_UDP, 103, 1000)  # UDP_SEGMENT: one merged packet stands for eleven.
    sender.sendto(bytes(10_500), (SIX.dst, 9))
    bench.receive()
    assert bench.forwarder.counters() == {8: Count(12, 100 + 10_500 + 11 * 48)}
    sender.setsockopt(socket.SOL_UDP, 103, 1460)
    bench.net.hosts[0].ip("link set eth0 mtu 2000")
    sender.sendto(bytes(10_500), (SIX.dst, 9))
    until(lambda: bench.forwarder.drops()["too_big"])
    assert bench.forwarder.counters()[8].packets == 12


def test_a_successor_keeps_buckets_counters_and_repairs(bench):
    long = Route((0, 3, *range(20, 100), 8), 24)
    bench.forwarder.set_tunnels(8, tunnels(32, 32))
    bench.forwarder.set_tunnels(8, [*tunnels(16, 24), long])
    bench.forwarder.set_detours(1, [Route((0, 2, 1), 1)])
    bench.forwarder.set_link(1, up=False)
    before, counters = flows(bench), bench.forwarder.counters()
    bench.forwarder.close()
    successor = bench.net.start(0)
    assert successor.counters() == counters
    assert flows(bench) == before
    successor.set_tunnels(8, [long, *tunnels(16, 24)])
    assert flows(bench) == before
    assert len(json.loads(bench.net.routers[0].run("tc", "-j", "filter", "show", "dev", "access", "ingress"))) == 2


def test_prefixes_that_go_are_forgotten_even_by_a_successor(bench):
    bench.forwarder.set_tunnels(8, tunnels(1))
    bench.net.start(0)
    bench.forwarder.set_prefixes({ip_network("192.0.2.0/25"): 8})
    routes = bench.net.routers[0].ip("route show table all dev rw-stack type unicast")
    assert [line.split()[0] for line in routes.splitlines()] == ["192.0.2.0/25"]
    assert bench.exchange("host", IP(src=FOUR.src, dst="192.0.2.127") / UDP())[0] == 1
    assert bench.exchange("host", SIX / UDP())[0] == "host"


def test_no_packet_is_lost_to_updates_or_restarts(bench, monkeypatch):
    monkeypatch.setattr(groups, "_MAX_RETIRED", 500)
    bench.forwarder.set_tunnels(8, tunnels(64))
    bench.forwarder.set_detours(1, [Route((0, 2, 1), 1)])
    packet, done, results = bytes(SIX / UDP()), threading.Event(), []

    def traffic():
        while not done.is_set():
            results.append(bench.exchange("host", packet))

    thread = threading.Thread(target=traffic)
    thread.start()
    for turn in range(1000):
        bench.forwarder.set_tunnels(8, [Route((0, 1, 10 + turn, 8), 1 + turn % 64)])
        bench.forwarder.set_detours(1, [Route((0, 2, 10 + turn, 1), 1)])
        bench.forwarder.set_link(1, up=turn % 2 == 0)
        if turn % 400 == 399:
            bench.net.start(0)
    done.set()
    thread.join()
    assert results and None not in results
    assert bench.forwarder.counters()[8].packets == len(results)
    assert not any(bench.forwarder.drops().values())


@pytest.mark.parametrize(
    ("routes", "message"),
    [
        ([Route((1, 8), 1)], "cannot send"),
        ([Route((0, 2, 8), 0.5)], "cannot send"),
        (tunnels(200, 57), "more than 256"),
        ([Route((0, 2, *range(10, 800), 8), 1)], "more than 127 segments"),
    ],
)
def test_bad_routes_change_nothing(bench, routes, message):
    bench.forwarder.set_tunnels(8, tunnels(1))
    with pytest.raises(ValueError, match=message):
        bench.forwarder.set_tunnels(8, routes)
    assert bench.exchange("host", SIX / UDP())[0] == 1


def test_withdrawn_tunnels_drop(bench, until):
    bench.forwarder.set_tunnels(8, tunnels(1))
    bench.forwarder.set_tunnels(8, [])
    bench.send("host", SIX / UDP())
    until(lambda: bench.forwarder.drops()["no_tunnel"])
    assert bench.receive(0) is None
