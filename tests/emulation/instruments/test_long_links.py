"""The instruments, and hosts' own traffic, on links that are long."""

import random
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise, permutations

import numpy as np
import pytest

from reweave.dataplane import addressing
from reweave.dataplane.linux import router_setup
from reweave.emulation import BareLab, Lab
from reweave.emulation.instruments.crossing import crossing_flows
from reweave.emulation.instruments.flows import flows_between
from reweave.emulation.instruments.loads import LinkLoads
from reweave.emulation.instruments.meter import Meter
from reweave.emulation.instruments.probe import undelivered
from reweave.emulation.instruments.replay import Replay
from reweave.emulation.instruments.trace import trace
from reweave.emulation.network import naming

pytestmark = pytest.mark.root


def route(lab, *path):
    for here, there in pairwise(lab.number(name) for name in path):
        prefix = addressing.host_prefixes(lab.number(path[-1]))[0]
        way = f"via {addressing.link_local(there)} dev {lab.interface(here, there)}"
        assert lab.router(here).cmd(f"ip route replace {prefix} {way}") == ""


@pytest.fixture
def lab(plan_of):
    """Static routes and no agents, so that nothing reacts to a change of delay."""
    with BareLab(plan_of("A-B B-C C-A").topology) as lab:
        for number in range(3):
            with lab.inside(lab.router(number)):
                router_setup.prepare(naming.lab_router(lab.topology, number))
        for pair in permutations("ABC", 2):
            route(lab, *pair)
        yield lab


def test_instruments_wait_for_packets_that_are_still_on_their_way(lab):
    lab.set_delay("A", "B", 400)
    assert not undelivered(lab)
    assert {(each.delivered, each.path) for each in trace(lab, flows_between(lab, "A", "B", 2000))} == {(True, (0, 1))}
    assert len(crossing_flows(lab, "A", "B")) == 2
    lab.scale = 1
    with Meter(lab, flows_between(lab, "A", "B")) as meter, Replay(lab, 1e6 - 1e6 * np.eye(3)) as replay:
        assert meter.wait_delivering(30)
        (during,) = meter.read()
    assert replay.tally().delivered == replay.tally().sent > 0
    (whole,) = meter.read()
    assert (during.lost, whole.lost, whole.reordered) == (0, 0, 0)
    assert whole.latency_ms > 399


def test_a_delay_that_changes_under_the_meter_loses_nothing(lab):
    # Linux drops what a port sends while it gets this qdisc, so the port must have it from the start.
    assert "clsact" in lab.router("A").cmd(f"tc qdisc show dev {lab.interface('A', 'B')}")
    with Meter(lab, flows_between(lab, "A", "B")) as meter:
        lab.set_delay("A", "B", 400, jitter_ms=5)
        long = time.time()
        assert meter.wait_delivering(30)
        short = time.time()
        lab.set_delay("A", "B", 1)
        assert meter.read()[0].lost == 0
    assert meter.read(long, short)[0].latency_ms > 394
    assert (meter.read()[0].lost, meter.read()[0].reordered) == (0, 0)


def test_a_switch_to_a_shorter_path_reorders_and_loses_nothing(lab):
    lab.set_delay("A", "C", 400)
    route(lab, "A", "C", "B")
    with Meter(lab, flows_between(lab, "A", "B")) as meter:
        assert meter.wait_delivering(30)
        switched = time.time()
        route(lab, "A", "B")
        assert meter.wait_delivering(30)
    assert meter.read(until=switched)[0].latency_ms > 399
    assert (meter.read()[0].lost, meter.read()[0].outage_ms) == (0, 0)
    assert meter.read()[0].reordered > 0


def test_an_outage_is_counted_when_the_lost_packets_were_sent(lab):
    lab.set_delay("A", "C", 400)
    route(lab, "A", "C", "B")
    with Meter(lab, flows_between(lab, "A", "B")) as meter:
        assert meter.wait_delivering(30)
        lab.fail("C", "B")
        down = time.time()
        time.sleep(0.2)  # The length of the outage.
        up = time.time()
        lab.restore("C", "B")
        assert meter.wait_delivering(30)
    assert meter.read(until=down)[0].lost > 0
    assert meter.read(down - lab.delays.in_flight_s)[0].outage_ms >= 1e3 * (up - down) / 2


def test_offloaded_tcp_crosses_a_delayed_detour_intact_and_is_counted_once(plan_of):
    with Lab(plan_of("A-B B-C C-A C-D"), recovery="paper", compressed=False, interval_ms=100) as lab:
        for link in lab.topology.links.tolist():
            lab.set_delay(*link, 2)
        lab.fail("A", "C", "carrier")
        lab.settle()
        data, loads = random.Random(0).randbytes(1 << 22), LinkLoads(lab)
        for version in (6, 4):
            assert transferred(lab, data, version) == data
        read = loads.read()
    carried_bytes = read.bps[lab.topology.arc_index[lab.arc("B", "C")]] * read.seconds / 8
    assert 0.9 < carried_bytes / (2 * len(data)) < 1.9


def transferred(lab, data, version):
    with lab.inside(lab.host("D")):
        family = socket.AF_INET6 if version == 6 else socket.AF_INET
        server = socket.create_server((lab.address("D", version), 0), family=family)
    with lab.inside(lab.host("A")):
        client = socket.create_connection(server.getsockname()[:2], timeout=60)
    with server, client, server.accept()[0] as accepted, ThreadPoolExecutor() as pool:
        accepted.settimeout(60)
        pool.submit(client.sendall, data)
        with accepted.makefile("rb") as stream:
            return stream.read(len(data))
