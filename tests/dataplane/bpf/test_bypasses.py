"""Skipping a neighbour, packet in, packet out. tests/behaviour follows such packets to their hosts."""

from contextlib import closing

import pytest

from reweave.dataplane.recovery import Route
from reweave.dataplane.watcher.watcher import Watcher

from .test_packets import AROUND_1, AROUND_1_AND_2, IN, ONE_DEEP, detour, fail, inward4, outer

pytestmark = [pytest.mark.root, pytest.mark.light]

# Router 0 skips its neighbour 1 on the way to 8 or 2, and its neighbour 2 on the way to 8.
BYPASSES = {1: {8: [Route((0, 2, 8), 1)], 2: [Route((0, 2), 1)]}, 2: {8: [Route((0, 3, 8), 1)]}}

# name: (links down, packet from neighbour 3, the side it leaves on, the packet that leaves)
CASES = {
    "next CSID": (AROUND_1, outer("1:2:9:5:e006") / IN, 2, detour("3:9:e006") / outer("9:5:e006", hlim=199) / IN),
    "next segment": (
        AROUND_1,
        outer("1:2", "5:e004", "9:6") / inward4(),
        2,
        detour("3:9:e006") / outer("9:6", "5:e004", "9:6", segleft=1, hlim=199) / inward4(),
    ),
    "no detour is needed": (
        {1: None},
        outer("1:2:9:e006") / IN,
        2,
        detour("3:9:e006") / outer("9:e006", hlim=199) / IN,
    ),
    "to a neighbour": (AROUND_1, outer("1:2:3:e006") / IN, 2, detour("3:e006") / outer("3:e006", hlim=199) / IN),
    "on a detour": (
        AROUND_1,
        outer("1:2:9:e006") / outer("9:5:e006") / IN,
        2,
        detour("3:9:e006") / outer("9:e006", hlim=199) / outer("9:5:e006") / IN,
    ),
    "the bypass's first router is skipped too": (
        AROUND_1_AND_2,
        outer("1:2:9:e006") / IN,
        3,
        detour("4:9:e006") / detour("9:e006") / outer("9:e006", hlim=199) / IN,
    ),
    "the link is sound": ({}, outer("1:2:9:e006") / IN, 1, outer("2:9:e006", hlim=199) / IN),
    "the neighbour's own": (AROUND_1, outer("1:2:e006") / IN, 2, detour("3:2:e006") / outer("2:e006", hlim=199) / IN),
    "no bypass": (AROUND_1, outer("1:2", "5:e006") / IN, 2, detour("3:2:e006") / outer("2", "5:e006", hlim=199) / IN),
    "no segment left": (
        AROUND_1,
        outer("1:2", "9:e006", segleft=0) / IN,
        2,
        detour("3:2:e006") / outer("2", "9:e006", segleft=0, hlim=199) / IN,
    ),
    "the next segment is no SID": (
        AROUND_1,
        outer("1:2", "2001:db8:9::") / IN,
        2,
        detour("3:2:e006") / outer("2", "2001:db8:9::", hlim=199) / IN,
    ),
}


def with_bypasses(bench):
    for neighbour, bypasses in BYPASSES.items():
        bench.forwarder.set_bypasses(neighbour, bypasses)
    return bench


@pytest.mark.parametrize(("down", "packet", "side", "expected"), CASES.values(), ids=CASES)
def test_forwarded(shared_bench, down, packet, side, expected):
    fail(with_bypasses(shared_bench), down)
    assert shared_bench.exchange(3, packet) == (side, bytes(expected))
    assert shared_bench.drops() == {}


def test_a_bypass_counts_towards_the_nesting_limit(shared_bench, until):
    fail(with_bypasses(shared_bench), AROUND_1)
    shared_bench.send(3, outer("1:2:9:e006") / ONE_DEEP)
    assert until(shared_bench.drops, 10) == {"too_many_detours": 1}


def test_on_a_suspect_link_what_cannot_be_woven_stays_as_it_is(bench):
    with bench.net.routers[0].entered(), closing(Watcher(bench.net.facts[0])) as watcher:
        link = watcher.links[1]
        link.suspected_ns = link.heard_ns + 1
        with_bypasses(bench)
        skipping = detour("3:9:e006") / outer("9:e006", hlim=199) / IN
        assert bench.exchange(3, outer("1:2:9:e006") / IN) == (2, bytes(skipping))
        for sid, inside in (("2:9:e006", ONE_DEEP), ("2:5:e006", IN), ("2:e006", IN)):
            assert bench.exchange(3, outer(f"1:{sid}") / inside) == (1, bytes(outer(sid, hlim=199) / inside))
        assert (link.detoured, bench.drops()) == (1, {})
