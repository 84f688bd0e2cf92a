"""A TCP transfer between two of a lab's hosts, with offloads on, and the outage that it suffers; and iperf3."""

import contextlib
import json
import socket
import struct
import subprocess
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

from reweave.emulation import BareLab
from reweave.emulation.instruments.capture import Capture
from reweave.emulation.network.naming import HOST_INTERFACE
from reweave.emulation.network.nodes import LabNode
from reweave.emulation.processes.namespaces import entered

_RATE_BPS, _NEAR_RATE_BPS = 40e6, 500e6
"""TCP is paced so that it sends about one merged packet a millisecond, as a meter does. Linux merges some three
segments at that rate, but 64 kB where the round trip is very short."""
_SO_MAX_PACING_RATE, _SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 47, 32, 33
_TCP = struct.Struct("!HHI4xB11xI")
"""The ports, the sequence number, the header's length and, as the first option, the timestamp."""
_TCP_AT = 14 + 40


class _Segment(NamedTuple):
    time: float
    stamp: int
    start: int
    size: int


class Transfer:
    """Sends during a `with` block. Both hosts' interfaces are captured."""

    def __init__(self, lab: BareLab, source: int, target: int) -> None:
        self._lab, self._source, self._target = lab, source, target
        self._received = 0
        self._rate_bps = _RATE_BPS if lab.delay_ms(source, target) else _NEAR_RATE_BPS

    def __enter__(self) -> Self:
        lab, hosts = self._lab, (self._lab.host(self._source), self._lab.host(self._target))
        with contextlib.ExitStack() as stack:
            places = [(host, HOST_INTERFACE) for host in hosts]
            self._capture = stack.enter_context(Capture(places, snap_bytes=128, slots=16384))
            with lab.inside(hosts[1]):
                server = stack.enter_context(socket.create_server(("::", 0), family=socket.AF_INET6))
            with lab.inside(hosts[0]):
                sender = stack.enter_context(socket.socket(socket.AF_INET6))
            server.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 1 << 23)
            sender.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, 1 << 23)
            sender.setsockopt(socket.SOL_SOCKET, _SO_MAX_PACING_RATE, int(self._rate_bps / 8))
            self._port = server.getsockname()[1]
            sender.connect((lab.address(self._target), self._port))
            receiver = stack.enter_context(server.accept()[0])
            for work, end in ((self._send, sender), (self._receive, receiver)):
                thread = threading.Thread(target=work, args=(end,))
                thread.start()
                stack.callback(thread.join)
                end.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))  # Leave nothing to send.
                stack.callback(_hang_up, end)
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @property
    def offloaded(self) -> bool:
        """Whether the sending host has handed over a packet that was longer than a frame."""
        return any(each.size > self._lab.host_mtu for each in self._segments(self._source, outgoing=True))

    @property
    def received_bytes(self) -> int:
        """So far."""
        return self._received

    def wait_at_speed(self) -> None:
        """Wait until slow start is over."""
        window_s = 0.1 + 2 * self._lab.delay_ms(self._source, self._target) / 1e3
        for _ in range(100):
            before = self._received
            time.sleep(window_s)
            if 8 * (self._received - before) > 0.8 * self._rate_bps * window_s:
                return
        raise TimeoutError("TCP does not reach its rate")

    def outage_ms(self, since: float) -> float:
        """From the last packet that arrived before the first lost one, to the last lost one, by the times of sending.

        The packet after that is no measure, since TCP may wait for a timeout before it sends one.
        """
        goal, deadline = self._received + self._rate_bps / 80, time.monotonic() + 30
        while self._received < goal:
            if time.monotonic() > deadline:
                return float("inf")
            time.sleep(0.02)
        until = time.time()
        time.sleep(0.05 + self._lab.delays.in_flight_s)
        arrived = defaultdict(set)
        for segment in self._segments(self._target, outgoing=False):
            arrived[segment.stamp].add((segment.start + segment.size) % (1 << 32))
        sent = [each for each in self._segments(self._source, outgoing=True) if each.time < until]
        lost = [
            place
            for place, each in enumerate(sent)
            if each.time >= since and (each.start + each.size) % (1 << 32) not in arrived[each.stamp]
        ]
        if self._capture.dropped or not self.offloaded:
            raise RuntimeError("the capture is incomplete, or TCP was not offloaded")
        return 1e3 * (sent[lost[-1]].time - sent[lost[0] - 1].time) if lost else 0.0

    def _segments(self, host: int, *, outgoing: bool) -> Iterator[_Segment]:
        name = self._lab.host(host).name
        for frame in self._capture.frames():
            if (frame.node, frame.outgoing, frame.data[20]) == (name, outgoing, socket.IPPROTO_TCP):
                _, port, start, words, stamp = _TCP.unpack_from(frame.data.ljust(128, b"\0"), _TCP_AT)
                if port == self._port and (size := frame.length - _TCP_AT - 4 * (words >> 4)):
                    yield _Segment(frame.time, stamp, start, size)

    def _send(self, sender: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while True:
                sender.sendall(bytes(1 << 20))

    def _receive(self, receiver: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while data := receiver.recv(1 << 16, socket.MSG_WAITALL):
                self._received += len(data)


def _hang_up(end: socket.socket) -> None:
    with contextlib.suppress(OSError):  # The other end may have been first.
        end.shutdown(socket.SHUT_RDWR)


def iperf(sender: LabNode, receiver: LabNode, address: str, seconds: int, *options: str) -> Any:
    """The totals of one run of iperf3, from its JSON."""
    with entered(receiver.pid):
        server = subprocess.Popen(["iperf3", "--server", "--one-off", "--forceflush"], stdout=subprocess.PIPE)
    with server:
        try:
            assert server.stdout
            server.stdout.readline()  # Printed once it listens.
            with entered(sender.pid):
                client = ["iperf3", "--client", address, f"--time={seconds}", "--json", *options]
                return json.loads(subprocess.check_output(client, timeout=seconds + 30))["end"]
        finally:
            server.kill()
