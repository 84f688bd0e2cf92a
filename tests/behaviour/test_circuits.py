"""The contract of a forwarder on a link of several circuits, in packets, for both."""

import socket
from dataclasses import replace

import pytest

from reweave.dataplane import addressing
from reweave.dataplane.findings import Findings
from reweave.dataplane.recovery import Route
from reweave.dataplane.router import Port, port_key
from reweave.dataplane.watcher.bfd import echo_packet, echo_payload

from .bench import CHAIN, borrowed, describe
from .wire import shares

NAMES = "abc"
FLOWS = 300
KINDS = [pytest.param("kernel", marks=pytest.mark.guest), pytest.param("bpf", marks=pytest.mark.root)]


def interface(neighbour, name):
    return f"to{neighbour}" + name * (name != "a")


def bundled(number):
    """Router 0 or 1, with three circuits to the other."""
    other, plain = 1 - number, describe(number)
    ports = (Port(interface(other, n), other, addressing.mac(other, number, NAMES.index(n)), n) for n in NAMES)
    return replace(plain, ports=(*ports, *(port for port in plain.ports if port.neighbour != other)))


@pytest.fixture(scope="module", params=KINDS)
def widened(request):
    """The link gains two circuits, and loses them again, under traffic."""
    bench = borrowed(request.param)
    ends = bench.wire.routers
    ends[0].ip(
        *(
            f"link add to1{name} index {300 + place} address {addressing.mac(0, 1, place)} mtu 4000 up type veth peer "
            f"name to0{name} index {310 + place} address {addressing.mac(1, 0, place)} mtu 4000 netns {ends[1].pid}"
            for place, name in enumerate("bc", 1)
        )
    )
    ends[1].ip("link set to0b up", "link set to0c up")
    with bench.wire.losing_nothing(0, 3):
        for number in (0, 1):
            bench.start(number, bundled(number))
            bench.install(number)
    yield bench
    bench.reset()
    spread(bench, a=256)
    with bench.wire.losing_nothing(0, 3):
        for number in (0, 1):
            bench.start(number)
            bench.install(number)
    ends[0].ip("link del to1b", "link del to1c")
    assert bench.wire.arrives(3, 0)


@pytest.fixture
def bench(widened):
    widened.reset()
    spread(widened, a=128, b=64, c=64)
    return widened


def spread(bench, **buckets):
    for number in (0, 1):
        bench.call(number, "set_circuits", 1 - number, {port_key(1 - number, n): count for n, count in buckets.items()})


def ways(bench, source=0, flows=FLOWS, **options):
    """For each flow, the circuit that it took, or else the router by which it went round the link."""
    names = {(number, interface(1 - number, name)): name for number in (0, 1) for name in NAMES}
    traces = bench.wire.trace(source, 3 - source, flows, **options)
    assert None not in traces
    taken = ([names.get((hop.router, hop.interface)) for hop in hops] for hops in traces)
    rounds = (max(hop.router for hop in hops) for hops in traces)
    return [next(filter(None, each), hub) for each, hub in zip(taken, rounds, strict=True)]


@pytest.mark.parametrize(("source", "version"), [(0, 4), (3, 6)], ids=["first hop", "transit"])
def test_flows_spread_by_the_buckets_and_only_those_of_a_lost_circuit_move(bench, source, version):
    before = ways(bench, source, version=version)
    assert shares(before) == pytest.approx({"a": 0.5, "b": 0.25, "c": 0.25}, abs=0.1)
    spread(bench, a=171, c=85)
    moves = set(zip(before, ways(bench, source, version=version), strict=True))
    assert moves == {("a", "a"), ("c", "c"), ("b", "a"), ("b", "c")}


@pytest.mark.parametrize("source", [0, 3], ids=["first hop", "transit"])
def test_what_the_buckets_lack_is_woven_over_all_detours(bench, source):
    tail = 1 if source else 0
    bench.call(tail, "set_detours", 1 - tail, [Route((tail, hub, 1 - tail), 32) for hub in (4, 5)])
    spread(bench, b=128)
    assert shares(ways(bench, source)) == pytest.approx({"b": 0.5, 4: 0.25, 5: 0.25}, abs=0.1)
    bench.call(tail, "set_detours", 1 - tail, [])
    assert set(ways(bench, source, 20)) == {"b"}


def test_the_link_is_woven_whole_and_a_detour_over_it_is_spread(bench):
    bench.weave(0, 1)
    assert set(ways(bench, flows=20)) == {4}
    bench.reset()
    bench.call(0, "set_tunnels", 3, [Route((0, 4, 3), 64)])
    bench.call(0, "set_detours", 4, [Route((0, 1, 4), 64)])
    bench.weave(0, 4)
    assert set(ways(bench, flows=60)) == {*NAMES}


def test_no_change_and_no_restart_loses_a_packet_or_moves_a_flow_needlessly(bench):
    with bench.wire.losing_nothing(0, 3):
        for buckets in ({"c": 256}, {"a": 10, "b": 20}, {"b": 64, "c": 128}):
            spread(bench, **buckets)
    before = ways(bench, flows=60)
    with bench.wire.losing_nothing(0, 3):
        bench.start(0, bundled(0))
        bench.install(0)
    assert ways(bench, flows=60) == before
    assert set(before) == {"b", "c", 4}
    with bench.wire.tcp(0, 3) as transfer:
        assert transfer(1 << 16) > 1400


def test_a_circuit_is_used_again_after_its_carrier_was_lost(bench):
    bench.wire.routers[1].ip("link set to0b down")
    spread(bench, a=128, c=128)
    assert set(ways(bench, flows=40)) == {"a", "c"}
    bench.wire.routers[1].ip("link set to0b up")
    for number in (0, 1):
        bench.call(number, "mend", bundled(number), findings := Findings())
        assert not findings.trouble
    spread(bench, b=256)
    assert set(ways(bench, flows=10)) == set(ways(bench, 3, 10)) == {"b"}
    bench.call(0, "mend", bundled(0), findings := Findings())
    assert findings == Findings()
    assert bench.wire.paths(0, 3) == [CHAIN]


def test_an_echo_returns_on_its_own_circuit_even_if_that_has_no_buckets(bench):
    spread(bench, a=256)
    for place, name in enumerate(NAMES):
        packet = echo_packet(addressing.router_address(0), echo_payload(1 + place, up=True))
        with bench.wire.routers[0].socket(socket.AF_PACKET, socket.SOCK_DGRAM) as port:
            port.bind((interface(1, name), 0x86DD))
            port.settimeout(10)
            mac = bytes.fromhex(addressing.mac(1, 0, place).replace(":", ""))
            port.sendto(packet, (interface(1, name), 0x86DD, 0, 0, mac))
            while (returned := port.recv(2000))[8:] != packet[8:]:
                pass
        assert returned[7] == 254
