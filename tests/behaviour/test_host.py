"""A forwarder on a host that it shares with an operator, and the standards that it keeps there. For both."""

import select
import socket
from contextlib import closing, contextmanager
from ipaddress import ip_address, ip_network

import pytest

from reweave.dataplane import addressing
from reweave.dataplane.findings import Findings

from .bench import CHAIN, tables
from .damage import damages
from .wire import Hop, Namespace, address, gateway

VERSIONS = (6, 4)
EVERYTHING = dict.fromkeys(map(ip_network, ("::/0", "0.0.0.0/0")), 3)
UNREACHABLE = {6: 1, 4: 3}


@contextmanager
def changed(namespace, change, undoing):
    namespace.run("sh", "-ec", change)
    try:
        yield
    finally:
        namespace.run("sh", "-ec", undoing)


@contextmanager
def lan(bench, number):
    """Another network at router 0, on an interface that the forwarder was not told of, with one host."""
    with closing(Namespace()) as host:
        six, four = f"2001:db8:ff:{number}:", f"192.0.{number}"
        wiring = f"ip link add lan type veth peer name eth0 netns {host.pid}; ip link set lan up; "
        wiring += f"ip address add {six}:1/64 dev lan nodad; ip address add {four}.1/24 dev lan"
        with changed(bench.wire.routers[0], wiring, "ip link del lan"):
            host.ip(
                f"address add {six}:2/64 dev eth0 nodad",
                f"address add {four}.2/24 dev eth0",
                "link set eth0 up",
                f"route add default via {six}:1",
                f"route add default via {four}.1",
            )
            bench.wire.hosts["lan"] = host
            yield {6: f"{six}:", 4: f"{four}."}
    del bench.wire.hosts["lan"]


def delivers(bench):
    return all(bench.wire.paths(way[0], way[-1], version=v) == [way] for way in (CHAIN, CHAIN[::-1]) for v in VERSIONS)


def test_whatever_is_removed_or_changed_is_named_and_put_back_and_nothing_else_is_touched(bench):
    router = bench.wire.routers[0]
    operators = "ip route add blackhole 203.0.113.0/24 table 8201; ip rule add priority 32765 to 203.0.113.0/24 table 9"
    shown = "ip route show table all proto boot; ip rule show table 9"
    names = {"port": "to1", "neighbour": "fe80::2", "access": "host", "prefix": "10.0.4.0/24"}
    with changed(router, operators, operators.replace("add", "del")):
        theirs = router.run("sh", "-c", shown)
        assert bench.mend(0) == Findings()
        for what, command in damages(bench.kind, **names).items():
            router.run("sh", "-xec", command)
            assert bench.call(0, "drifted") or what not in ("the hash", "the tunnels' source")
            findings = bench.mend(0)
            assert (bool(findings.mended), findings.trouble, bench.mend(0)) == (True, [], Findings()), what
            assert bench.wire.arrives(0, 3) and bench.wire.arrives(3, 0), what
        assert not bench.call(0, "drifted")
        assert router.run("sh", "-c", shown) == theirs
    assert delivers(bench)


def test_what_cannot_be_mended_is_named_and_the_rest_goes_on(bench):
    with changed(bench.wire.routers[0], "ip link set to5 mtu 1000", "ip link set to5 mtu 4000"):
        assert any("fe80::1/64 on to5" in item for item in bench.mend(0).trouble)
        assert bench.wire.arrives(0, 3)
    assert bench.mend(0).trouble == []


def test_a_default_prefix_takes_the_hosts_traffic_and_leaves_the_operators_routes_and_lans(bench):
    router, wire = bench.wire.routers[0], bench.wire
    far = "ip address add 198.51.100.7/32 dev eth0; ip address add 2001:db8:aa::7/128 dev eth0 nodad"
    there = "ip route add 198.51.100.7 via 10.0.4.2; ip route add 2001:db8:aa::7 via 2001:db8:4::2"
    with (
        changed(wire.hosts[3], far, far.replace("add ", "del ").replace(" nodad", "")),
        changed(wire.routers[3], there, there.replace("add", "del")),
        lan(bench, 2) as management,
    ):
        router.ip(*(f"route add default via {start}2" for start in management.values()))
        theirs = router.run("sh", "-c", "ip route show default; ip -6 route show default")
        bench.call(0, "set_prefixes", {**tables(0).prefixes, **EVERYTHING})
        for version, outside in ((6, "2001:db8:aa::7"), (4, "198.51.100.7")):
            assert wire.icmp_error(0, outside)[2] == outside
            assert "dev lan" in router.ip(f"route get {outside}")
            assert wire.icmp_error(0, gateway(0, version))[2] == gateway(0, version)
            assert wire.icmp_error("lan", management[version] + "1")[2] == management[version] + "1"

        halves = dict.fromkeys(map(ip_network, ("::/1", "128.0.0.0/1")), 3)
        controllers = ("2001:db8:cc::1", "198.51.100.1")
        bench.mend(0, management=tuple(map(ip_address, controllers)))
        bench.call(0, "set_prefixes", halves)
        assert all("dev lan" in router.ip(f"route get {each}") for each in controllers)
        assert "dev rw-" in router.ip("route get 198.51.100.7")
        bench.mend(0)
        bench.install(0)
        assert router.run("sh", "-c", "ip route show default; ip -6 route show default") == theirs


def test_a_routing_daemons_route_takes_the_tunnels_of_its_next_hop_which_goes_with_the_last(bench, kind):
    router, loopback, before = bench.wire.routers[0], addressing.loopback(3), bench.call(0, "counters")[3].packets
    bench.call(0, "set_prefixes", {})
    bench.call(3, "set_prefixes", tables(3).prefixes)
    hop = "via inet6 fe80::4 dev " + {"kernel": "rw-gate", "bpf": "rw-stack"}[kind]
    assert hop.replace("inet6 ", "") in router.ip(f"route get {loopback}")
    hops = hop, hop.replace("inet6 fe80::4", "0.82.0.4") + " onlink"  # As FRRouting writes them.
    routes = zip(addressing.host_prefixes(3), hops, strict=True)
    learnt = "; ".join(f"ip route add {prefix} {via} proto bgp metric 20" for prefix, via in routes)
    with changed(router, learnt, learnt.replace(" add ", " del ")):
        assert bench.mend(0) == Findings()
        assert bench.wire.arrives(0, 3)
        assert bench.wire.icmp_error(0, str(loopback))[2] == str(loopback)
        assert bench.call(0, "counters")[3].packets == before + 2
        bench.call(0, "set_tunnels", 3, [])
        assert not router.run("sh", "-c", f"ip -6 route show {loopback}; ip route show 0.82.0.4")
    bench.install(0)
    assert router.run("ip", "-6", "route", "show", str(loopback))


def test_an_unused_address_of_a_routers_own_prefix_is_unreachable_at_once(bench):
    own = dict.fromkeys(map(ip_network, ("2001:db8:4::/48", "10.0.4.0/22")), 3)
    bench.call(0, "set_prefixes", own)
    bench.call(3, "set_prefixes", {**dict.fromkeys(EVERYTHING, 0), **own})
    before = bench.call(0, "counters")[3].packets
    for version, unused in ((6, "2001:db8:4:1::9"), (4, "10.0.5.9")):
        assert bench.wire.icmp_error(0, unused)[0] == UNREACHABLE[version]
    assert bench.call(0, "counters")[3].packets == before + 2
    assert delivers(bench)


@pytest.mark.parametrize(
    ("change", "undoing"),
    [
        ("ip route add blackhole {4}; ip route add blackhole {6}", None),
        ("ip route add blackhole 10.0.4.0/24; ip route add blackhole 2001:db8:4::/64", None),
        ("ip rule add to {4} prohibit; ip -6 rule add to {6} prohibit", None),
        (
            "nft 'table inet wall {{ chain out {{ type filter hook forward priority 0; "
            "iifname host ip daddr {4} drop; iifname host ip6 daddr {6} drop; }}; }}'",
            "nft delete table inet wall",
        ),
    ],
    ids=["a longer route", "an equal route", "a rule", "the firewall"],
)
def test_the_ingress_obeys_the_operator(bench, change, undoing):
    change = change.format(*[None] * 4, address(3, 4), None, address(3))
    with changed(bench.wire.routers[0], change, undoing or change.replace(" add ", " del ")):
        assert [bench.wire.paths(0, 3, version=version, patience_s=0.2) for version in VERSIONS] == [[None]] * 2
    assert bench.wire.arrives(0, 3)


def test_another_interface_reaches_the_tunnels_and_no_sid(bench):
    wire = bench.wire
    inner = bytes.fromhex("6000000000043b40") + b"".join(ip_address(address(n)).packed for n in (0, 3))
    with (
        lan(bench, 3),
        wire.hosts["lan"].socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_IPV6) as sender,
        wire.hosts[3].socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(0x86DD)) as witness,
    ):
        bench.call(0, "set_prefixes", {**tables(0).prefixes, **EVERYTHING})
        bench.call(3, "set_prefixes", dict.fromkeys(EVERYTHING, 0))
        wire.routers[0].run("nft", "flush", "ruleset")  # The rules must do it alone, as they must with no agent.
        for path in ((0, 1, 2, 3), (0, 0, 4, 3), (0, 0)):
            sender.sendto(inner + b"evil", (str(addressing.sid_list(path)[0]), 0))
        assert wire.icmp_error("lan", address(3))[2] == address(3)
        bench.mend(0)
        assert wire.icmp_error("lan", address(3, 4))[2] == address(3, 4)
        while select.select([witness], [], [], 0)[0]:
            assert not witness.recv(2000).endswith(b"evil")


@pytest.mark.parametrize("version", VERSIONS, ids=["IPv6", "IPv4"])
def test_dscp_is_copied_outwards_and_congestion_inwards_also_through_a_detour(bench, version):
    """Packets are taken off a link, marked as a full queue would mark them, and put back."""
    bench.weave(1, 2)
    not_ect, ect_1, ect_0, ce = range(0xB8, 0xBC)
    traces = []
    for sent in (not_ect, ect_1, ce, ect_0):
        traces += bench.wire.trace(0, 3, version=version, traffic_class=sent)
        assert [[header.traffic_class for header in hop.headers] for hop in traces[-1]] == [
            [sent],
            [sent] * 2,
            [sent] * 2,
            [sent],
        ]
    for tail, place in ((4, 2), (2, 3)):  # On the detour, and on the tunnel.
        for mark, expected in ((ce, [ce, ce, ce]), (ect_1, [not_ect, ect_1, ce, ect_1])):
            taken = (hops[place] for hops in traces)
            marked = [Hop(head, bytes([p[0], p[1] & 0xCF | (mark & 3) << 4]) + p[2:]) for head, p, _ in taken]
            assert bench.wire.classes_after(tail, marked, 3, version) == expected, (tail, mark)


def test_hosts_are_told_a_new_path_mtu(bench):
    bench.mend(0, path_mtu=1380)
    try:
        assert [bench.wire.icmp_error(0, address(3, version), size=1381)[3] for version in VERSIONS] == [1380] * 2
    finally:
        bench.mend(0)
        bench.wire.hosts[0].run("sh", "-ec", "ip route flush cache; ip -6 route flush cache")
