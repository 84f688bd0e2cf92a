"""What is particular to Linux's own routes. tests/behaviour has the contract that both forwarders share."""

import asyncio
import json
import socket
import subprocess

import pytest

from reweave.dataplane import addressing
from reweave.dataplane.recovery import Route

from ...behaviour.bench import CHAIN, borrowed, neighbours
from ...behaviour.wire import address

pytestmark = pytest.mark.guest


@pytest.fixture
def bench():
    return borrowed("kernel")


def shown(bench, router, *words):
    return json.loads(bench.wire.routers[router].run("ip", "-j", *words))


def sids(path, version=6):
    return list(map(str, addressing.sid_list(path, version=version)))


@pytest.mark.parametrize("version", [6, 4])
def test_ip_shows_each_tunnel_with_its_mode_order_and_weight(bench, version):
    long = (0, *(1, 2, 5) * 4, 3)
    bench.call(0, "set_tunnels", 3, [Route(long, 255), Route(CHAIN, 1)])
    [route] = shown(bench, 0, f"-{version}", "route", "show", "table", "8300004")
    assert [(hop["encap"], hop["mode"], hop["segs"], hop["weight"]) for hop in route["nexthops"]] == [
        ("seg6", "encap.red", sids(long, version), 255),
        ("seg6", "encap.red", sids(CHAIN, version), 1),
    ]


def test_one_route_may_hold_every_bucket(bench):
    bench.call(0, "set_tunnels", 3, [Route((0, 5, 3), 256)])
    assert bench.wire.paths(0, 3) == [(0, 5, 3)]


def test_ip_shows_the_sids_and_the_waiting_detour(bench):
    text = bench.wire.routers[1].run("ip", "-6", "route")
    routes = [" ".join(line.split()) for line in text.splitlines()]
    for start, middle in [
        ("fcbb:bb00:2::/48", "seg6local action End flavors next-csid lblen 32 nflen 16 dev rw-srv6"),
        ("fcbb:bb00:2:e006::/64", "seg6local action End.DT6"),
        ("fcbb:bb00:2:e004::/64", "seg6local action End.DX4"),
        ("fcbb:bb00:3::/48", "via fe80::3 dev to2"),
        ("nexthop", "mode encap.red segs 1 [ fcbb:bb00:5:3:e006:: ]"),
    ]:
        assert any(route.startswith(start) and middle in route for route in routes), text


def test_neighbours_are_permanent(bench):
    permanent = {entry["dst"] for entry in shown(bench, 1, "-6", "neighbour", "show", "nud", "permanent")}
    gateways = {
        route["gateway"] for route in shown(bench, 1, "-6", "route", "show", "table", "all") if "gateway" in route
    }
    turn = "fe80::ffff"  # Only the routes of a woven link lead there.
    assert gateways | {turn} == permanent > {str(addressing.link_local(other)) for other in neighbours(1)}


def set_port(bench, until, router, neighbour, state):
    """Change an interface behind the forwarder's back, and wait until the far end has noticed."""
    bench.wire.routers[router].ip(f"link set to{neighbour} {state}")
    for here, there in [(neighbour, router), (router, neighbour)]:
        until(lambda a=here, b=there: shown(bench, a, "link", "show", f"to{b}")[0]["operstate"].endswith(state.upper()))


def test_transit_traffic_leaves_a_dead_port_unasked_and_returns_once_it_is_restored(bench, until):
    groups = shown(bench, 1, "nexthop", "show", "groups")
    set_port(bench, until, 2, 1, "down")  # Router 1 loses the carrier; router 2 loses the port's routes.
    assert (bench.wire.paths(0, 3), bench.wire.paths(3, 0)) == ([(0, 1, 4, 2, 3)], [(3, 2, 4, 1, 0)])
    assert [group["id"] for group in shown(bench, 1, "nexthop", "show", "groups")] == [group["id"] for group in groups]
    bench.mend(2)  # Too early, and harmless.
    set_port(bench, until, 2, 1, "up")
    assert bench.wire.paths(3, 0) == [(3, 2, 4, 1, 0)]
    bench.mend(2)
    bench.mend(1)
    for version in (6, 4):
        assert bench.wire.paths(0, 3, 20, version=version) == [CHAIN] * 20
        assert bench.wire.paths(3, 0, 20, version=version) == [CHAIN[::-1]] * 20


def test_two_dead_ports_whose_detours_start_with_each_other_do_not_recurse(bench, until):
    bench.call(1, "set_detours", 4, [Route((1, 2, 4), 64)])
    for neighbour in (2, 4):
        set_port(bench, until, neighbour, 1, "down")
    assert bench.wire.paths(0, 3, patience_s=0.5) == [None]
    for neighbour in (2, 4):
        set_port(bench, until, neighbour, 1, "up")
        bench.mend(neighbour)
        bench.mend(1)
    assert "recursion limit" not in subprocess.check_output(["dmesg"], text=True)
    assert bench.wire.paths(0, 3) == [CHAIN]


def test_a_standby_detour_that_starts_on_a_woven_link_takes_that_links_detour(bench, until):
    """Weaving a first link changes no other link's detours, so the second header is what keeps packets off it."""
    bench.call(1, "set_detours", 4, [Route((1, 5, 3, 4), 64)])
    bench.weave(1, 4)
    set_port(bench, until, 2, 1, "down")
    try:
        assert bench.wire.paths(0, 3) == [(0, 1, 5, 3, 4, 2, 3)]
    finally:
        set_port(bench, until, 2, 1, "up")
        bench.mend(2)


def test_the_routers_own_traffic_is_split(bench):
    bench.call(0, "set_tunnels", 3, [Route(CHAIN, 32), Route((0, 5, 3), 32)])
    host, bench.wire.hosts[0] = bench.wire.hosts[0], bench.wire.routers[0]
    try:
        for version in (6, 4):
            assert set(bench.wire.paths(0, 3, 40, version=version)) == {CHAIN, (0, 5, 3)}
    finally:
        bench.wire.hosts[0] = host


def test_the_outer_header_has_a_label_for_each_flow_and_a_full_hop_limit(bench):
    packets = [hops[0].packet for hops in bench.wire.trace(0, 3, 20, version=4) + bench.wire.trace(0, 3, 20)]
    assert len({packet[2:4] for packet in packets}) > 30
    assert {packet[7] for packet in packets} == {255}


def test_end_drops_a_packet_with_no_segment_left(bench):
    source, target = (socket.inet_pton(socket.AF_INET6, address(router)) for router in (0, 3))
    with (
        bench.wire.routers[2].socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_IPV6) as sender,
        bench.wire.hosts[3].socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(0x86DD)) as witness,
    ):
        witness.settimeout(10)
        for word, sid in [(b"bare", addressing.locator(3)[0]), (b"good", addressing.decap_sid(3))]:
            inner = bytes.fromhex("6000000000043b40") + source + target + word
            sender.sendto(inner, (str(sid), 0))
        while (packet := witness.recv(2000))[6] != 59:
            pass
    assert packet.endswith(b"good")


def test_old_nexthops_and_those_of_a_killed_forwarder_are_removed(bench):
    before = len(shown(bench, 0, "nexthop"))
    bench.call(0, "set_tunnels", 3, [Route((0, 4, 3), 1), Route((0, 5, 3), 1)])
    bench.wire.routers[0].ip("nexthop add id 2000000 blackhole protocol 82", "nexthop add id 2000001 blackhole")
    bench.start(0)
    bench.install(0)
    numbers = [hop["id"] for hop in shown(bench, 0, "nexthop")]
    assert len(numbers) == before + 1
    assert 2000001 in numbers, "the operator's own nexthop stays"


def test_a_repair_works_inside_an_event_loop_and_starts_no_process(bench, monkeypatch):
    async def repair():
        bench.weave(0, 1)
        bench.call(0, "set_tunnels", 3, [Route((0, 1, 5, 3), 64)])
        bench.mend(0)
        return bench.call(0, "counters"), bench.call(0, "drops")

    monkeypatch.delattr(subprocess, "Popen")
    counters, drops = asyncio.run(repair())
    assert 3 in counters
    assert "steering" in drops
    assert bench.wire.paths(0, 3) == [(0, 4, 1, 5, 3)]
