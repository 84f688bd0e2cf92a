"""Skipping the next router, in packets, for both forwarders."""

import pytest

from reweave.dataplane.findings import Findings
from reweave.dataplane.recovery import Route

from .bench import CHAIN, PATH_MTU, borrowed
from .wire import shares

versions = pytest.mark.parametrize("version", [6, 4], ids=["IPv6", "IPv4"])
LAST_IN_ITS_ADDRESS = (0, 1, 4, 3, 5, 1, 2, 3)
"""Router 2 is the sixth hop, so router 3 is named in the SRH."""


def bypass(bench, skipped, *paths):
    """Give a router these bypasses of a neighbour, one to each router after it."""
    bench.bypass(paths[0][0], skipped, {path[-1]: [Route(path, 64)] for path in paths})


def taken(bench, tunnel, **options):
    bench.call(0, "set_tunnels", 3, [Route(tunnel, 64)])
    [path] = bench.wire.paths(0, 3, **options)
    return path


@pytest.mark.parametrize(("version", "compressed"), [(6, True), (4, False)], ids=["IPv6, compressed", "IPv4, plain"])
def test_what_would_pass_the_next_router_skips_it_and_the_rest_takes_the_detour(kind, version, compressed):
    bench = borrowed(kind, compressed)
    options = {"version": version, "size": PATH_MTU - 48}
    bypass(bench, 2, (1, 5, 3))
    assert taken(bench, CHAIN, **options) == CHAIN
    bench.weave(1, 2)
    assert taken(bench, CHAIN, **options) == (0, 1, 5, 3)
    assert taken(bench, LAST_IN_ITS_ADDRESS, **options) == (*LAST_IN_ITS_ADDRESS[:-2], 5, 3)
    assert taken(bench, (0, 1, 2, 5, 3), **options) == (0, 1, 4, 2, 5, 3)
    assert taken(bench, (*LAST_IN_ITS_ADDRESS[:-1], 5, 3), **options) == (*LAST_IN_ITS_ADDRESS[:-2], 4, 2, 5, 3)
    bench.call(1, "set_detours", 2, [])
    assert taken(bench, CHAIN, **options) == (0, 1, 5, 3)
    bench.call(1, "set_link", 2, up=True)
    assert taken(bench, CHAIN, **options) == CHAIN


@pytest.mark.parametrize("tail", [0, 1], ids=["first hop", "transit"])
def test_flows_spread_over_the_bypasses_by_their_weights_also_to_a_router_that_is_a_neighbour(bench, tail):
    """One bypass is the link to that router. Other traffic on that link, and bypasses that start on it, stay there."""
    start, skipped = CHAIN[: tail + 1], tail + 1
    direct, longer = (tail, 5), (tail, 4, 3, 5)
    bypasses = {5: [Route(direct, 16), Route(longer, 48)], tail + 2: [Route((tail, 5, tail + 2), 64)]}
    bench.bypass(tail, skipped, bypasses)
    bench.weave(tail, skipped)
    bench.call(0, "set_tunnels", 3, [Route((*start, skipped, 5, 3), 32), Route((*start, 5, 2, 3), 32)])
    expected = {(*start, 5, 3): 1 / 8, (*start, *longer[1:], 3): 3 / 8, (*start, 5, 2, 3): 1 / 2}
    assert shares(bench.wire.paths(0, 3, 500)) == pytest.approx(expected, abs=0.09)
    assert taken(bench, CHAIN) == (*start, 5, *CHAIN[tail + 2 :])


def test_two_neighbours_are_skipped_at_once_each_on_its_own_bypass(bench):
    bypass(bench, 1, (0, 5, 2))
    bypass(bench, 4, (0, 5, 3, 2))
    bench.weave(0, 1)
    bench.weave(0, 4)
    assert [taken(bench, (0, first, 2, 3)) for first in (1, 4)] == [(0, 5, 2, 3), (0, 5, 3, 2, 3)]


def test_a_bypass_whose_first_link_has_failed_too_gives_way_to_the_detour(bench):
    bypass(bench, 2, (1, 5, 3))
    bench.weave(1, 2)
    bench.weave(1, 5)
    assert bench.wire.paths(0, 3) == [(0, 1, 4, 2, 3)]
    bench.call(1, "set_link", 5, up=True)
    assert bench.wire.paths(0, 3) == [(0, 1, 5, 3)]


@versions
def test_full_size_tcp_crosses_a_bypass_that_itself_skips_a_router(bench, version):
    bypass(bench, 1, (0, 4, 3, 2))
    bypass(bench, 3, (4, 1, 5, 2))
    bench.weave(0, 1)
    bench.weave(4, 3)
    assert bench.wire.paths(0, 3, version=version) == [(0, 4, 1, 5, 2, 3)]
    with bench.wire.tcp(0, 3, version) as transfer:
        assert transfer(1 << 19) > 1400


def test_bypasses_that_lead_into_each_other_drop_the_packet(bench):
    bypass(bench, 2, (1, 4, 3))
    bench.call(4, "set_detours", 3, [Route((4, 1, 2, 3), 64)])
    bench.weave(1, 2)
    bench.weave(4, 3)
    assert bench.wire.paths(0, 3, patience_s=0.5) == [None]
    bench.reset()
    assert bench.wire.paths(0, 3) == [CHAIN]


def test_no_change_of_bypasses_loses_a_packet(bench):
    with bench.wire.losing_nothing(0, 3):
        for tail in (0, 1):
            for hub in (4, 5):
                bench.weave(tail, tail + 1)
                bypass(bench, tail + 1, (tail, hub, tail + 2))
                bypass(bench, tail + 1, (tail, 9 - hub, tail + 2), (tail, hub))
                bench.call(tail, "set_link", tail + 1, up=True)
                bench.weave(tail, tail + 1)
                bypass(bench, tail + 1, (tail, hub))
                bench.bypass(tail, tail + 1, {})
    assert bench.wire.paths(0, 3) == [(0, 4, 1, 4, 2, 3)]


def test_a_new_forwarder_takes_the_bypasses_over_mends_them_and_can_remove_them(bench):
    bypass(bench, 2, (1, 5, 3))
    bench.weave(1, 2)
    with bench.wire.losing_nothing(0, 3):
        bench.start(1)
    assert (bench.mend(1), bench.wire.paths(0, 3)) == (Findings(), [(0, 1, 5, 3)])
    damage = "ip nexthop flush; ip -6 rule del priority 32757; nft flush ruleset; ip link del rw-gate"
    bench.wire.routers[1].run("sh", "-ec", damage if bench.kind == "kernel" else "ip link del rw-stack")
    assert bench.mend(1).trouble == []
    assert (bench.mend(1), bench.wire.paths(0, 3)) == (Findings(), [(0, 1, 5, 3)])
    bench.bypass(1, 2, {})
    assert (bench.mend(1), bench.wire.paths(0, 3)) == (Findings(), [(0, 1, 4, 2, 3)])


@pytest.mark.guest
@pytest.mark.parametrize(("version", "compressed"), [(4, True), (6, False)], ids=["IPv4, compressed", "IPv6, plain"])
def test_both_forwarders_put_the_same_headers_on_every_link(version, compressed):
    # The last finds no bypass of router 2, with various numbers of segments left.
    tunnels = [CHAIN, LAST_IN_ITS_ADDRESS, (0, 1, 5, 3), (0, 5, 3, 4, 2, *(1, 2, 5) * 6, 3)]
    seen = {"kernel": [], "bpf": []}
    for kind, headers in seen.items():
        bench = borrowed(kind, compressed)
        bypass(bench, 1, (0, 5), (0, 4, 3, 5, 3, 4, 2))
        bypass(bench, 2, (1, 5, 3))
        bypass(bench, 3, (4, 2, 5))
        for arcs in ([(1, 2)], [(0, 1), (4, 3)]):
            for arc in arcs:
                bench.weave(*arc)
            for tunnel in tunnels:
                bench.call(0, "set_tunnels", 3, [Route(tunnel, 64)])
                [hops] = bench.wire.trace(0, 3, version=version)
                headers += [(arcs, tunnel, hop.router, hop.headers) for hop in hops]
    assert seen["kernel"] == seen["bpf"]
    assert {len(headers) for *_, headers in seen["kernel"]} == {1, 2, 3}
