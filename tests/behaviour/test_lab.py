"""One suite for whole labs on delayed links: kernel routers, bpf routers and a mix, with the watcher and without."""

import time
from contextlib import closing

import numpy as np
import pytest

from reweave.emulation import Lab
from reweave.emulation.requirements import slowdown

from ..stalls import retried, stalled
from .bench import CHAIN
from .damage import damages
from .plan import SHORT, written_plan
from .wire import Namespace, Wire, shares

pytestmark = pytest.mark.light

DELAY_MS = 5
FLOWS = 60
"""Enough that a quarter of them is never none."""


KERNEL = pytest.param(("kernel", True), marks=pytest.mark.guest, id="kernel")
BPF = pytest.param(("bpf", True), marks=pytest.mark.root, id="bpf")
once_for_each_forwarder = pytest.mark.parametrize("running", [KERNEL, BPF], indirect=True, scope="module")
"""For what does not depend on how a failure is found, or on what the neighbours run."""
LONG = [pytest.mark.guest, pytest.mark.long]
long_in_the_guest = pytest.mark.parametrize(
    "running", [pytest.param(("kernel", True), marks=LONG, id="kernel"), BPF], indirect=True, scope="module"
)
"""Likewise, where `test_forwarders` or `test_host` has the kernel's part in it, and the rest is the agent's."""


class WatchedWire(Wire):
    """On a busy machine a sound link may be suspected for a moment, and a burst of packets then takes its detour."""

    def __init__(self, lab):
        routers = {number: Namespace(lab.router(number).pid) for number in range(6)}
        super().__init__(routers, {number: Namespace(lab.host(number).pid) for number in (0, 3)})
        self._lab = lab

    def paths(self, *arguments, **options):
        """Paths off the plan are traced again if a link was suspected meanwhile. A lost packet always counts."""
        before = None

        def attempt():
            nonlocal before
            since, paths = time.time(), Wire.paths(self, *arguments, **options)
            sure = paths == before or None in paths or set(paths) <= {CHAIN, SHORT, CHAIN[::-1], SHORT[::-1]}
            before = paths
            if not sure and {"suspect", "suspicion_cleared"} & {event.kind for event in self._lab.events(since)}:
                stalled("a sound link was suspected")
                raise AssertionError("the flows do not keep to their paths")
            return paths

        return retried(attempt)


@pytest.fixture(
    scope="module",
    params=[
        KERNEL,
        BPF,
        pytest.param(("kernel", False), marks=LONG, id="kernel, echoes"),
        # Every run has the mixed lab of `test_oldest_kernel`, and the echoes below.
        pytest.param((["kernel", "bpf"] * 3, [True, True, False] * 2), marks=LONG, id="mixed"),
        pytest.param(("bpf", False), marks=pytest.mark.root, id="bpf, echoes"),
    ],
)
def running(request):
    """The controller sleeps unless a test wakes it, so that the routers are seen to recover by themselves."""
    dataplane, watcher = request.param
    recovery = "full" if watcher is True else "local"  # The solver takes the guest half a minute to load.
    options = {"dataplane": dataplane, "watcher": watcher, "recovery": recovery}
    with Lab(written_plan(), delay=DELAY_MS, epoch_s=3600, **options) as lab:
        assert [lab.agent(n).status(brief=True)["watcher"] for n in range(6)] == np.broadcast_to(watcher, 6).tolist()
        assert dataplane == "bpf" or lab.delays.method == "netem"
        lab.controller.freeze()
        with closing(WatchedWire(lab)) as wire:
            yield lab, wire


@pytest.fixture
def lab(running):
    lab, _ = running
    yield lab
    for number in range(6):
        lab.agent(number).start()
    for link in list(lab.faults.links):
        lab.restore(*link)
    lab.settle()
    lab.controller.freeze()


@pytest.fixture
def wire(running):
    return running[1]


def both_ways(wire, version=6):
    """The path of each flow from host 0 to host 3, then of each flow back, read from 0 to 3."""
    back = wire.paths(3, 0, FLOWS, version=version)
    return wire.paths(0, 3, FLOWS, version=version), [path and path[::-1] for path in back]


def used(wire, version=6):
    there, back = both_ways(wire, version)
    assert set(there) == set(back)
    return set(there)


def around(link, hub=4):
    return (*CHAIN[: link[1]], hub, *CHAIN[link[1] :])


@long_in_the_guest
@pytest.mark.parametrize("version", [6, 4], ids=["IPv6", "IPv4"])
def test_flows_split_by_the_ratios_and_keep_their_paths(wire, version):
    paths = wire.paths(0, 3, 2000, version=version)
    assert shares(paths) == pytest.approx({CHAIN: 0.75, SHORT: 0.25}, abs=0.05)
    assert wire.paths(0, 3, FLOWS, version=version) == paths[:FLOWS]
    assert used(wire, version) == {CHAIN, SHORT}


def test_a_silent_cut_is_repaired_and_then_reverted(lab, wire, link=(1, 2)):
    before = both_ways(wire)
    lab.fail(*link)
    lab.settle()
    assert used(wire, 6) == used(wire, 4) == {around(link), SHORT}
    lab.restore(*link)
    lab.settle()
    assert both_ways(wire) == before


@long_in_the_guest
@pytest.mark.parametrize("link", [(0, 1), (2, 3)], ids=["first", "last"])
def test_so_is_a_cut_of_the_first_or_the_last_hop(lab, wire, link):
    test_a_silent_cut_is_repaired_and_then_reverted(lab, wire, link)


@once_for_each_forwarder
def test_the_ends_weave_alone_and_the_ingress_then_splices_out_the_loop(lab, wire, until):
    lab.agent(0).freeze()
    lab.fail(5, 3)
    lab.settle()
    assert set(wire.paths(0, 3, FLOWS)) == {CHAIN, (0, 5, 0, 4, 3)}
    lab.agent(0).start()
    lab.settle()
    assert used(wire) == {CHAIN, (0, 4, 3)}
    until(lambda: {len(hop.headers) for hops in wire.trace(0, 3, FLOWS) for hop in hops} == {1}, 60 * slowdown())


@once_for_each_forwarder
def test_the_controller_rebalances_what_the_ingress_has_spliced(lab, wire):
    lab.fail(5, 3)
    lab.settle()
    assert shares(wire.paths(0, 3, 500)) == pytest.approx({CHAIN: 0.75, (0, 4, 3): 0.25}, abs=0.08)
    with wire.losing_nothing(0, 3):
        lab.controller.start()
        lab.settle()
    # The two paths share no link and are equally wide, so the best split is even.
    assert shares(wire.paths(0, 3, 500)) == pytest.approx({CHAIN: 0.5, (0, 4, 3): 0.5}, abs=0.08)
    lab.restore(5, 3)
    lab.settle()
    assert dict(lab.tunnels(0, 3)) == {CHAIN: 48, SHORT: 16}


@long_in_the_guest
def test_the_agent_counts_each_packet_once_through_a_repair(lab, wire):
    before = lab.agent(0).status()["counters"]["3"]
    wire.trace(0, 3, FLOWS, size=100)
    lab.fail(0, 1)
    lab.settle()
    wire.trace(0, 3, FLOWS, version=4, size=100)
    after = lab.agent(0).status()["counters"]["3"]
    assert np.subtract(after, before).tolist() == [2 * FLOWS, FLOWS * (148 + 128)]


@long_in_the_guest
def test_link_down_and_up_loses_no_route(lab, wire):
    ends = lab.router(0).name, lab.router(1).name
    lab.net.configLinkStatus(*ends, "down")
    lab.settle()
    assert used(wire) == {around((0, 1)), SHORT}
    lab.net.configLinkStatus(*ends, "up")
    lab.settle()
    assert used(wire, 6) == used(wire, 4) == {CHAIN, SHORT}


def test_full_size_tcp_goes_on_across_a_woven_cut(lab, wire):
    with wire.tcp(0, 3, 6) as six, wire.tcp(0, 3, 4) as four:
        lab.agent(0).freeze()  # So that nothing is spliced, and packets carry two headers.
        lab.fail_together([(1, 2), (5, 3)])  # One link of each tunnel.
        lab.settle()
        assert (six(1 << 18), four(1 << 18)) == (1428, 1448)


@once_for_each_forwarder
def test_two_links_whose_detours_cross_each_other_fail_together(lab, wire):
    lab.fail_together([(1, 2), (2, 4)])
    lab.settle()
    assert used(wire) == {around((1, 2), hub=5), SHORT}


@once_for_each_forwarder
def test_an_agent_restarts_during_a_repair_without_loss(lab, wire):
    lab.fail(0, 1)
    lab.settle()
    before = both_ways(wire)
    with wire.losing_nothing(0, 3):
        lab.agent(0).stop()
        lab.agent(0).start()
        lab.settle()
    assert both_ways(wire) == before
    lab.restore(0, 1)
    lab.settle()
    assert used(wire) == {CHAIN, SHORT}


def logged(lab, since, kind, router):
    return [event.facts for event in lab.events(since) if (event.kind, event.router) == (kind, router)]


@once_for_each_forwarder
def test_an_agent_notices_damage_to_its_host_mends_it_and_says_so(lab, wire, until):
    """One of each way in which Linux tells of it, or does not. The forwarders' own test has every kind."""
    commands = damages(lab.dataplane, port="to-b", neighbour="fe80::2", access="host", prefix="10.0.4.0/24")
    kinds = ["nexthops", "nftables", "the hash"] if lab.dataplane == "kernel" else ["filters", "the veth pair"]
    for what in ["routes", *kinds]:
        since = time.time()
        wire.routers[0].run("sh", "-ec", commands[what])
        assert lab.agent(0).status()["trouble"] == []
        until(lambda since=since: logged(lab, since, "mended", 0), 60 * slowdown())
    lab.settle()
    assert used(wire, 6) == used(wire, 4) == {CHAIN, SHORT}


@once_for_each_forwarder
def test_a_port_may_be_missing_at_the_start_and_come_back_with_other_addresses(lab, wire, until):
    since = time.time()
    lab.agent(5).stop()
    wire.routers[5].ip("link del to-d")
    lab.agent(5).start()
    until(lambda: logged(lab, since, "trouble", 5), 60 * slowdown())
    assert lab.agent(5).status()["trouble"] == ["there is no interface to-d"]
    wire.routers[5].ip(
        f"link add to-d index 70 mtu 4000 type veth peer name to-f index 71 mtu 4000 netns {lab.router(3).pid}",
        "link set to-d up",
    )
    wire.routers[3].ip("link set to-f up")
    lab.settle()
    assert used(wire) == {CHAIN, SHORT}
    assert lab.agent(5).status()["trouble"] == []
    wire.routers[5].ip("link set to-d address 02:00:00:00:00:99")
    until(
        lambda: {"neighbour": 5, "mac": "02:00:00:00:00:99"} in logged(lab, since, "neighbour_found", 3),
        60 * slowdown(),
    )
    lab.settle()
    assert used(wire) == {CHAIN, SHORT}


@long_in_the_guest
def test_a_port_is_seen_to_be_up_after_more_events_than_linux_keeps(lab, wire):
    lab.agent(0).freeze()
    noise = (f"link set host txqueuelen {length}" for length in range(700, 1001))
    wire.routers[0].ip("link set to-b down", *noise, "link set to-b up")
    lab.agent(0).start()
    lab.settle()
    assert used(wire) == {CHAIN, SHORT}


@once_for_each_forwarder
def test_tcp_crosses_a_repair_on_a_far_link_of_1500_bytes(lab, wire):
    since = time.time()
    wire.routers[4].ip("link set to-c mtu 1500")
    lab.fail(1, 2)
    lab.agent(0).start()
    lab.settle()
    lab.agent(0).freeze()
    lab.fail(5, 3)  # Its detour takes the link from 4 to 3.
    lab.settle()
    with wire.tcp(0, 3, 6) as six, wire.tcp(0, 3, 4) as four:
        assert (six(1 << 16), four(1 << 16)) == (1380 - 72, 1380 - 52)
    assert logged(lab, since, "path_mtu", 0) == [{"mtu": 1380, "core_mtu": 1500, "at": 4, "header_bytes": 120}]
    wire.routers[4].ip("link set to-c mtu 4000")
    for host in wire.hosts.values():
        host.run("sh", "-ec", "ip route flush cache; ip -6 route flush cache")


@long_in_the_guest
def test_with_no_controller_a_healed_partition_is_served_by_whatever_path_is_left(lab, wire):
    lab.controller.start()
    lab.fail_together([(0, 1), (0, 4), (0, 5), (1, 2), (2, 4), (3, 5)])
    lab.settle()
    assert lab.tunnels(0, 3) == ()
    lab.controller.freeze()
    lab.restore(0, 1)
    lab.fail(3, 4)
    lab.settle()
    assert used(wire) == {(0, 1, 5, 2, 3)}


@once_for_each_forwarder
def test_a_drain_a_cut_an_undrain_and_a_new_plan_lose_no_packet(lab, wire):
    lab.controller.start()
    with wire.losing_nothing(0, 3):
        lab.drain(1, 2)
        lab.fail(1, 2)
        lab.settle()
        lab.restore(1, 2)
        lab.settle()
        assert CHAIN not in dict(lab.tunnels(0, 3))
        lab.replan(written_plan(short_share=0.5))
        lab.undrain(1, 2)
        assert dict(lab.tunnels(0, 3)) == {CHAIN: 32, SHORT: 32}
    lab.replan(written_plan())
