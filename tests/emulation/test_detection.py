"""Links that are slow, long or full: none of them fails, and a cut is still found. Nothing here is timed."""

import socket
import subprocess
import threading
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from reweave.emulation import Lab
from reweave.emulation.drill import false_alarms
from reweave.emulation.instruments import retry
from reweave.emulation.instruments.capture import Capture
from reweave.emulation.instruments.flows import Flow
from reweave.emulation.instruments.meter import Meter
from reweave.emulation.instruments.pcap import write_pcap
from reweave.emulation.instruments.probe import undelivered
from reweave.emulation.instruments.replay import Replay
from reweave.emulation.instruments.trace import trace

pytestmark = pytest.mark.root
NETWORK = "ams-ber ber-cph cph-dub dub-edi edi-ams ber-edi"
AMS, BER = 0, 1
watchers = pytest.mark.parametrize("watcher", [True, False], ids=["watcher", "echoes"])


@pytest.fixture(scope="module")
def plan(direct_plan_of):
    """What leaves ams towards edi on its way to ber is on a detour."""
    return direct_plan_of(NETWORK)


def link(lab, router=AMS, neighbour=BER):
    return lab.agent(router).status(brief=True)["links"][str(neighbour)]


def bytes_sent(lab, router, neighbour):
    for line in Path(f"/proc/{lab.router(router).pid}/net/dev").read_text().splitlines():
        name, _, numbers = line.strip().partition(":")
        if name == lab.interface(router, neighbour):
            return int(numbers.split()[8])
    raise LookupError(neighbour)


def tc(lab, router, *commands):
    with lab.inside(lab.router(router)):
        subprocess.run(["tc", "-batch", "-"], input="\n".join(commands), text=True, check=True)


@contextmanager
def tcp_flow(lab, source, target):
    with lab.inside(lab.host(target)):
        server = socket.create_server(("::", 0), family=socket.AF_INET6)
    with lab.inside(lab.host(source)):
        sender = socket.create_connection((lab.address(target), server.getsockname()[1]))
    done = threading.Event()

    def send():
        while not done.is_set():
            sender.sendall(bytes(1 << 16))

    def receive():
        while receiver.recv(1 << 20):
            pass

    with server, sender, server.accept()[0] as receiver:
        threads = [threading.Thread(target=work, daemon=True) for work in (send, receive)]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            done.set()
            threads[0].join()
            receiver.shutdown(socket.SHUT_RD)
            sender.shutdown(socket.SHUT_WR)
            threads[1].join()


@watchers
def test_a_rise_in_delay_is_followed_and_the_link_stays_in_use(plan, until, watcher):
    with Lab(plan, delay=1, watcher=watcher, interval_ms=20) as lab, Meter(lab, [Flow(AMS, BER)]) as meter:
        lab.set_delay(AMS, BER, 11)
        until(lambda: min(link(lab)["round_trip_ms"], link(lab, BER, AMS)["round_trip_ms"]) >= 22)
        lab.settle()
        assert false_alarms(lab) == []
        assert [reading.lost for reading in meter.read(until=time.time())] == [0]
        lab.set_delay(AMS, BER, 150)  # So high a step looks like a cut, but the late answers end it.
        until(lambda: link(lab)["round_trip_ms"] >= 300)
        lab.settle()
        assert undelivered(lab) == []


QUEUES = {
    "htb": ["qdisc add dev to-ber root handle 1: htb default 1", "class add dev to-ber classid 1:1 htb rate 10mbit"],
    "tbf": ["qdisc add dev to-ber root tbf rate 10mbit burst 16k limit 1500k"],
    "priority": [
        "qdisc add dev to-ber root handle 1: tbf rate 10mbit burst 16k limit 1500k",
        "qdisc add dev to-ber parent 1:1 pfifo_fast",
    ],
}


@pytest.mark.parametrize(
    ("queue", "traffic", "watcher"),
    [  # Each two of the three choices meet.
        ("htb", "udp", False),
        ("htb", "tcp", True),
        ("priority", "udp", True),
        ("priority", "tcp", False),
        pytest.param("tbf", "udp", True, marks=pytest.mark.long),
        pytest.param("tbf", "tcp", False, marks=pytest.mark.long),
    ],
)
def test_a_full_link_does_not_fail_and_keeps_its_traffic(plan, until, queue, traffic, watcher):
    matrix = np.zeros((5, 5))
    matrix[AMS, BER] = 12e6
    with Lab(plan, watcher=watcher, scale=1, epoch_s=3600) as lab:
        tc(lab, AMS, *QUEUES[queue])
        started = time.time()
        with Replay(lab, matrix) if traffic == "udp" else tcp_flow(lab, AMS, BER):
            until(lambda: bytes_sent(lab, AMS, BER) > 4e6 or false_alarms(lab))
            assert false_alarms(lab) == []
            # Time, not bytes: in the moment for which a stall makes the link suspect, TCP fills the unlimited detour.
            cleared = [event for event in lab.events(started) if event.kind == "suspicion_cleared"]
            detoured_ms = sum(event.facts["lasted_ms"] for event in cleared if event.router == AMS)
            assert detoured_ms / 1e3 < 0.05 * (time.time() - started)
            lab.fail(AMS, BER)
            lab.settle()


@watchers
def test_jitter_and_loss_fail_no_link(plan, until, watcher):
    with Lab(plan, watcher=watcher, interval_ms=20) as lab:
        lab.set_delay(AMS, BER, 2, jitter_ms=2)
        lab.fail(AMS, BER, "loss", loss=0.01)
        with Meter(lab, [Flow(AMS, BER)]) as meter:
            until(lambda: meter.read()[0].sent > 3000)
        assert meter.read()[0].lost > 0
        assert false_alarms(lab) == []


def test_a_link_that_is_left_down_gets_at_most_an_echo_a_second(plan, until):
    with Lab(plan) as lab:
        lab.fail(AMS, BER)
        lab.settle()
        start, before = time.monotonic(), link(lab)["echoes"]
        until(lambda: link(lab)["echoes"] >= before + 3)
        assert time.monotonic() - start >= 2


def test_data_both_ways_spares_the_probes_that_data_one_way_needs(plan, until):
    def probes_for_each_packet(flows):
        with Meter(lab, flows, interval_ms=2) as meter:
            before = link(lab, BER, AMS)["probes"]
            until(lambda: meter.read()[0].sent > 1000)
            return (link(lab, BER, AMS)["probes"] - before) / meter.read()[0].sent

    with Lab(plan, interval_ms=100) as lab:  # A beat is five packets.
        until(lambda: link(lab)["watched"])
        one_way = probes_for_each_packet([Flow(AMS, BER)])
        assert 0.15 < one_way < 0.3
        assert probes_for_each_packet([Flow(AMS, BER), Flow(BER, AMS)]) < one_way / 10


@pytest.mark.parametrize("compressed", [True, False], ids=["compressed", "plain"])
def test_packets_whose_checksum_is_offloaded_are_answered(plan, compressed):
    """An ordinary socket leaves the checksum to the veth, which never fills it in. The meter's packets are whole."""
    with Lab(plan, compressed=compressed) as lab:
        with lab.inside(lab.host(BER)):
            receiver = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
        with lab.inside(lab.host(AMS)):
            sender = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
        with sender, receiver:
            receiver.bind(("::", 9))
            sender.setsockopt(socket.SOL_UDP, 103, 1400)  # UDP_SEGMENT
            for size in (1, 1400, 60000):  # Short, full and merged.
                before = link(lab, BER, AMS)["probes"] - link(lab)["echoes"]
                for _ in range(200):
                    time.sleep(2 * lab.timers.retry_s)  # The pace of the flow.
                    sender.sendto(bytes(size), (lab.address(BER), 9))
                assert link(lab, BER, AMS)["probes"] - link(lab)["echoes"] - before > 150, size


def test_the_kernel_weaves_and_reverts_by_itself_while_the_agents_are_dead(plan, until):
    with Lab(plan) as lab, Meter(lab, [Flow(AMS, BER)]) as meter:
        until(lambda: link(lab)["watched"] and link(lab, BER, AMS)["watched"])
        lab.agent(AMS).stop()
        lab.agent(BER).freeze()
        lab.fail(AMS, BER)
        assert meter.wait_delivering(30)
        lab.restore(AMS, BER)
        before = bytes_sent(lab, AMS, "edi")

        def detour_is_idle():
            nonlocal before
            assert meter.wait_delivering(30, rounds=200)
            before, earlier = bytes_sent(lab, AMS, "edi"), before
            return before - earlier < 2000

        until(detour_is_idle)
        assert "weave" not in [event.kind for event in lab.events()]


def test_the_end_that_still_hears_a_one_way_cut_is_told_at_once(plan, until):
    def suspected_at(router):
        return max(
            event.facts["suspected_at"] for event in lab.events() if (event.kind, event.router) == ("suspect", router)
        )

    with Lab(plan, interval_ms=1000) as lab:  # A beat is 100 ms, and to miss them takes three.
        until(lambda: link(lab)["watched"] and link(lab, BER, AMS)["watched"])
        with Meter(lab, [Flow(AMS, BER), Flow(BER, AMS)], 10) as meter:
            assert meter.wait_delivering(30, rounds=50)
            lab.fail(AMS, BER, "one-way")
            until(lambda: link(lab)["suspect"] and link(lab, BER, AMS)["suspect"])
            assert 0 < suspected_at(AMS) - suspected_at(BER) < 2 * lab.timers.retry_s


def test_a_cut_is_found_behind_a_filter_of_the_users_own(plan, until):
    with Lab(plan) as lab, Meter(lab, [Flow(AMS, BER)]) as meter:
        until(lambda: link(lab)["watched"])
        tc(lab, AMS, "filter add dev to-ber egress prio 1 bpf da bytecode '1,6 0 0 2'")
        lab.agent(AMS).freeze()
        assert meter.wait_delivering(30)
        lab.agent(AMS).start()
        until(lambda: not link(lab)["up"])


def test_tshark_decodes_every_probe_echo_and_test(plan, until, tmp_path):
    with Lab(plan) as lab, Capture([(lab.router(AMS), "to-ber")]) as capture:
        before = link(lab)["echoes"]
        until(lambda: link(lab)["watched"] and link(lab)["echoes"] > before + 3)
        assert undelivered(lab, [(AMS, BER)]) == []
        write_pcap(tmp_path / "link.pcap", capture.frames())
    fields = [
        word for name in ("ipv6.dst", "udp.checksum.status", "bfd.flags.p", "bfd.flags.f") for word in ("-e", name)
    ]
    read = ["tshark", "-r", tmp_path / "link.pcap", "-o", "udp.check_checksum:TRUE"]
    as_bfd = [*read, "-d", "udp.port==3785,bfd", "-Y", "udp.dstport == 3785", "-T", "fields", *fields]
    rows = subprocess.check_output(as_bfd, text=True).replace("True", "1").replace("False", "0").splitlines()
    assert {tuple(row.split()) for row in rows} >= {
        ("fcbb:bb01:1::1", "1", "0", "0"),
        ("fe80::2", "1", "1", "0"),
        ("fe80::1", "1", "0", "1"),
        ("fe80::2", "1", "0", "0"),
    }
    assert {row.split()[1] for row in rows} == {"1"}
    unknown = subprocess.check_output([*read, "-Y", "udp.dstport == 3785 && (_ws.malformed || !(bfd || bfd_echo))"])
    assert unknown == b""


def test_a_trace_is_taken_again_while_a_link_is_suspect(plan, until, monkeypatch):
    with Lab(plan, interval_ms=1000) as lab, Meter(lab, [Flow(AMS, BER)], 10):  # A failure takes 6 s to confirm.
        until(lambda: link(lab)["watched"])
        lab.fail(AMS, BER)
        until(lambda: link(lab)["suspect"])
        paths = []

        def trace_and_mend(*arguments):
            traces = trace(*arguments)
            paths.append(traces[0].path)
            lab.restore(AMS, BER)
            lab.settle()
            return traces

        monkeypatch.setattr(retry, "trace", trace_and_mend)
        told = []
        assert retry.trace_with_retry(lab, [Flow(AMS, BER)], told.append)[0].path == (AMS, BER) != paths[0]
        assert len(told) == len(paths) - 1


def test_the_first_packet_on_an_idle_link_that_is_sound_brings_no_echo(direct_plan_of, until):
    lab = Lab(direct_plan_of("A-B B-C C-A"))
    lab.timers = replace(lab.timers, slow_s=1000)  # No echo is routine.

    def link():
        return lab.agent("A").status(brief=True)["links"]["1"]

    def asks_and_wakes_nobody():
        """A stall of the machine may bring an echo too, but not every time."""
        before = link()
        time.sleep(300 * lab.timers.retry_s)  # The link falls idle.
        assert not undelivered(lab, [("A", "B")], count=1)
        time.sleep(20 * lab.timers.retry_s)  # An answer would be overdue.
        return (link()["probes"] - before["probes"], link()["echoes"]) == (2, before["echoes"])

    with lab:
        until(asks_and_wakes_nobody)
