"""Numbered frames across one link of a bare lab. Times are checked from below only."""

import json
import socket
import struct
import time
from collections import Counter
from contextlib import contextmanager, suppress

import numpy as np
import psutil
import pytest

from reweave.dataplane import addressing
from reweave.dataplane.errors import RequirementError
from reweave.emulation import doctor, shaping
from reweave.emulation.bare import BareLab
from reweave.emulation.instruments.capture import Capture
from reweave.emulation.network.relay import Overrun
from reweave.models.values.topology import Topology

pytestmark = pytest.mark.root
TYPE, ENDING = 0x88B5, b"test"  # The EtherType for experiments.
STAMP = struct.Struct("Id4s")
SO_RCVBUFFORCE, SO_RCVPRIORITY = 33, 82


class Wire:
    """Sends on one port, and receives on the far one."""

    def __init__(self, lab, tail, head):
        self.lab, self.sent = lab, 0
        self.place = lab.router(tail), lab.interface(tail, head)
        arc = lab.arc(tail, head)
        self.macs = bytes.fromhex((addressing.mac(*arc[::-1]) + addressing.mac(*arc)).replace(":", ""))
        self.sender, self.receiver = self._socket(tail, head, 0), self._socket(head, tail, TYPE)
        self.receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 26)
        self.receiver.settimeout(60)

    def _socket(self, router, neighbour, protocol):
        with self.lab.inside(self.lab.router(router)):
            opened = self.lab.resources.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
            opened.bind((self.lab.interface(router, neighbour), protocol))
        return opened

    def send(self, count=1, size=64):
        for _ in range(count):
            self.sender.send(self.macs + TYPE.to_bytes(2) + STAMP.pack(self.sent, time.time(), ENDING).rjust(size - 14))
            self.sent += 1

    def receive(self, last=1):
        """The numbers of the frames that come up to any of the `last` ones sent, and how long each took."""
        taken_ms, number = {}, -1
        while number < self.sent - last:
            frame, (_, _, kind, *_) = self.receiver.recvfrom(1 << 16)
            number, sent_at, _ = STAMP.unpack(frame[-STAMP.size :])
            assert (kind, frame[:12]) == (socket.PACKET_HOST, self.macs) and number not in taken_ms
            taken_ms[number] = 1e3 * (time.time() - sent_at)
        return taken_ms

    def least_ms(self):
        self.send()
        return self.receive()[self.sent - 1]

    def tc(self, command):
        output = self.place[0].cmd(f"tc {command.format(self.place[1])}")
        return json.loads(output) if command.startswith("-j") else output


@contextmanager
def running(topology, method, **options):
    lab = BareLab(topology, **options)
    lab.delays.method = method
    with lab:
        yield lab


@pytest.fixture
def lab(plan_of):
    with running(plan_of("A-B B-C").topology, "relay", delay=20) as started:
        yield started


def check_delay_and_order(lab):
    there, back = Wire(lab, "A", "B"), Wire(lab, "B", "A")
    lab.set_delay("A", "B", 30)
    assert min(there.least_ms(), back.least_ms()) >= 30
    lab.set_delay("B", "A", 60, jitter_ms=30)
    there.send(300)
    taken_ms = there.receive()
    assert list(taken_ms) == list(range(1, 301))
    assert min(taken_ms.values()) >= 30
    assert max(taken_ms.values()) > 80, "no frame drew a long delay"
    for lower_ms in (1, 0):
        lab.set_delay("A", "B", 300)
        there.send(5)
        lab.set_delay("A", "B", lower_ms)
        there.send(5)
        taken_ms = there.receive()
        assert list(taken_ms) == list(range(there.sent - 10, there.sent))
        assert taken_ms[there.sent - 10] >= 300


def check_faults(lab, until):
    lab.set_delay("A", "B", 20)
    there, back = Wire(lab, "A", "B"), Wire(lab, "B", "A")
    lab.fail("A", "B", "one-way")
    assert back.least_ms() >= 20
    for mode in ("one-way", "silent"):
        lab.fail("A", "B", mode)
        there.send(1000)
        lab.restore("A", "B")
        there.send()
        assert len(there.receive()) == 1
    lab.fail("A", "B", "loss", loss=0.5)
    there.send(1000 + 64)
    assert 400 <= len(there.receive(last=64)) - 1 <= 600  # Loss strikes as frames arrive, so the fault must stay.
    lab.restore("A", "B")
    there.send()
    there.receive()
    lab.set_delay("A", "B", 500)
    there.send(3)
    lab.fail("A", "B", "carrier")
    time.sleep(0.6)  # The frames fall due at a port that is down.
    lab.restore("A", "B")
    lab.set_delay("A", "B", 20)
    until(lambda: all("state UP" in node.cmd(f"ip link show {port}") for node, port in (there.place, back.place)))
    assert min(Wire(lab, "A", "B").least_ms(), Wire(lab, "B", "A").least_ms()) >= 20


def check_shaping(lab, until):
    """Packets to a SID wait in the shaped queue and the rest pass it, whether the delay came before or after."""
    lab.set_delay("A", "B", 20)
    shaping.shape(lab, 1e5 / lab.topology.capacity_bps[0])
    for tail, head, delays in [("A", "B", [20]), ("B", "C", [0, 20, 0])]:
        wire = Wire(lab, tail, head)
        to_sid = wire.macs + b"\x86\xdd\x60" + bytes(23) + addressing.SID_BLOCK.network_address.packed + bytes(1000)

        def dropped(wire=wire):
            return next(each["drops"] for each in wire.tc("-j -s qdisc show dev {}") if each["kind"] == "pfifo")

        for ms in delays:
            lab.set_delay(tail, head, ms)
            before = dropped()
            for _ in range(100):
                with suppress(OSError):
                    wire.sender.send(to_sid)
            assert wire.least_ms() >= ms
            until(lambda before=before: dropped() > before)


def test_frames_are_delayed_and_keep_their_order(lab):
    check_delay_and_order(lab)
    assert [event.facts for event in lab.events() if event.kind == "delay"][1] == {
        "link": lab.arc("B", "A"),
        "delay_ms": 60,
        "jitter_ms": 30,
    }


def test_faults_work_on_a_delayed_link(lab, until):
    check_faults(lab, until)


def test_shaping_works_on_a_delayed_link(lab, until):
    check_shaping(lab, until)


@pytest.mark.guest
def test_netem_does_the_same(until):
    topology = Topology("line", ("A", "B", "C"), np.array([[0, 1], [1, 2]], np.int32), np.full(4, 1e9))
    with BareLab(topology) as lab:
        Wire(lab, "B", "A").tc("qdisc add dev {} root pfifo")
        with pytest.raises(RequirementError, match="must be a port's root qdisc"):
            lab.set_delay("A", "B", 5)
        assert lab.delay_ms("A", "B") == 0
        assert "delay" not in Wire(lab, "A", "B").tc("qdisc show dev {}")
        Wire(lab, "B", "A").tc("qdisc del dev {} root")
        check_delay_and_order(lab)
        check_faults(lab, until)
        check_shaping(lab, until)
        assert (lab.delays.method, lab.delays.relay) == ("netem", None)


def test_the_relay_starts_with_the_first_delay_and_sees_only_delayed_links(plan_of):
    with running(plan_of("A-B B-C").topology, "relay") as lab:
        assert lab.delays.relay is None
        wires = Wire(lab, "A", "B"), Wire(lab, "B", "C")
        lab.set_delay("A", "B", 5)
        process = psutil.Process(lab.delays.relay.pid)
        assert wires[0].least_ms() >= 5
        lab.set_delay("A", "B", 0)
        process.suspend()
        for wire in wires:
            wire.send(3)
            assert len(wire.receive()) == 3
        process.resume()
    assert not process.is_running()


def test_filters_queues_and_captures_see_each_frame_once(lab):
    there, back = Wire(lab, "A", "B"), Wire(lab, "B", "A")
    count = f"protocol {TYPE} pref 2 u32 match u32 0 0 action mirred egress mirror dev host continue"
    assert there.tc("filter add dev {} egress " + count) == ""
    assert there.tc("qdisc add dev {} root tbf rate 1mbit burst 2000 limit 100000") == ""
    full = lab.router("A").cmd(f"ip -j link show {there.place[1]}")
    size = json.loads(full)[0]["mtu"] + 14
    with Capture([there.place[0]], ending=ENDING) as capture:
        there.send(20, size)
        back.send(7)
        assert max(there.receive().values()) >= 200, "the user's rate limit was bypassed"
        back.receive()
    seen = Counter((frame.interface, frame.outgoing, frame.length) for frame in capture.frames())
    assert {key: n for key, n in seen.items() if key[0] != "host"} == {("to-b", True, size): 20, ("to-b", False, 64): 7}
    actions = [each["options"]["actions"] for each in there.tc("-j -s filter show dev {} egress pref 2")[-1:]]
    assert actions[0][0]["stats"]["packets"] == 20


def test_a_frame_keeps_its_priority_where_the_kernel_tells_it(lab):
    wire = Wire(lab, "A", "B")
    try:
        wire.sender.setsockopt(socket.SOL_SOCKET, SO_RCVPRIORITY, 0)
        expected = 3
    except OSError:
        expected = 0
    assert wire.tc("qdisc add dev {} root handle 1: htb") == ""
    assert wire.tc("class add dev {} parent 1: classid 1:7 htb rate 1mbit") == ""
    wire.send(2)
    wire.sender.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, 0x10007)  # HTB takes it for the class.
    wire.send(3)
    wire.receive()
    assert f" {expected} pkt" in wire.tc("-s class show dev {}")


def test_an_overrun_spares_short_frames_and_other_links_and_is_reported(lab, caplog, until):
    flooded, other = Wire(lab, "A", "B"), Wire(lab, "B", "C")
    assert flooded.least_ms() >= 20 and not lab.delays.overruns()
    process, started = psutil.Process(lab.delays.relay.pid), time.time()
    lab.set_delay("A", "B", 0.001)
    lab.set_delay("B", "C", 0.001)
    process.suspend()
    until(lambda: process.status() == psutil.STATUS_STOPPED)
    for _ in range(100):
        flooded.send(99, 1000)
        flooded.send(1)
    other.send()
    with Capture([lab.router("B"), lab.router("C")], outgoing=False, ending=ENDING, snap_bytes=32, slots=16384) as seen:
        process.resume()
        arrived = flooded.receive()
        other.receive()
    assert set(range(100, flooded.sent, 100)) <= arrived.keys()
    assert list(arrived) == sorted(arrived)
    assert [frame.node for frame in seen.frames()].index("c") < 100
    lost = flooded.sent - 1 - len(arrived)
    assert 0 < lost <= sum(each.dropped for each in lab.delays.overruns(started)) == lab.delays.counts().dropped
    assert [event.kind for event in lab.events()].count("delay_overrun") == 1
    assert "cannot keep up" in caplog.text
    assert not lab.delays.overruns(until=started)


def test_a_pause_is_no_overrun_but_too_much_work_is_and_is_said_once(lab, caplog, until):
    wire, process = Wire(lab, "A", "B"), psutil.Process(lab.delays.relay.pid)
    process.suspend()
    until(lambda: process.status() == psutil.STATUS_STOPPED)
    wire.send(3000)
    time.sleep(0.2)  # The pause.
    process.resume()
    assert len(wire.receive()) == 3000 and lab.delays.counts().late >= 3000
    assert not lab.delays.overruns()

    def burst_overruns():
        """No frame overtakes the first, so all fall due at its instant."""
        since = time.time()
        for ms, count in (200, 1), (1, 6000):
            lab.set_delay("A", "B", ms)
            wire.send(count)
        assert len(wire.receive()) == 6001
        return lab.delays.overruns(since)

    until(burst_overruns)
    lab.delays._overran(Overrun(time.time() + 60, time.time() + 61, 0, 5.0))
    assert [event.kind for event in lab.events()].count("delay_overrun") == 2
    assert caplog.text.count("cannot keep up") == 1


def test_the_lab_says_so_when_the_relay_dies(lab, until):
    psutil.Process(lab.delays.relay.pid).kill()
    until(lambda: any(event.kind == "delay_stopped" for event in lab.events()))
    for use in (lab.delays.overruns, lambda: lab.set_delay("A", "B", 1)):
        with pytest.raises(RequirementError, match="relay has ended"):
            use()


def test_doctor_says_how_links_are_delayed():
    assert doctor._try_delay().startswith(("by netem", "by the lab's relay"))
