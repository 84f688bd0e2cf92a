"""TCP transfers between hosts, and their goodput and round trip over time, from the kernel's own counters."""

import math
import os
import socket
import struct
import time
from collections.abc import Collection, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from reweave.dataplane.errors import RequirementError
from reweave.emulation.bare import BareLab
from reweave.emulation.instruments._subprocess import Worker
from reweave.emulation.instruments._transfer_process import BUFFER_BYTES, STEP_S
from reweave.emulation.instruments.capture import Capture
from reweave.emulation.instruments.flows import PORTS, SINK_PORT
from reweave.emulation.instruments.headers import ETHERNET_BYTES, peel
from reweave.emulation.network import naming
from reweave.emulation.network.cables import Cable
from reweave.emulation.requirements import slowdown

_FIRST_PORT = PORTS.stop + 1000
"""Above Linux's ephemeral ports. They are the same in every run, and so are the paths where routers hash by port."""
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE, _SO_MAX_PACING_RATE = 32, 33, 47
_CONNECT_S = 10
_HEADER_BYTES = 128
_UNSENT_S, _LEAST_UNSENT_BYTES, _UNPACED_BPS = 0.05, 1 << 18, 200e6
"""A sender is kept so far ahead: ten steps at its rate, or without one at this. It can then reach ten times that."""
_PAUSE_S, _BURST_BYTES = 0.2, 3000
"""A sound connection may be quiet for this long, and for the time in which pacing sends so many bytes."""


class Transfer(NamedTuple):
    """Connections that send from one router's host to another's, and always have more to send."""

    source: int
    target: int
    connections: int = 1
    version: int = 6
    rate_bps: float | None = None
    """The most that they send together, in the lab's own bit/s."""
    congestion: str = "cubic"


@dataclass(frozen=True, eq=False)
class Course:
    """What one transfer has done. Times are those of `time.time()`."""

    transfer: Transfer
    times: NDArray[np.float64]
    received_bytes: NDArray[np.float64]
    """By time and connection: how much has arrived in order."""
    round_trips_ms: NDArray[np.float64]
    """By time and connection: the sender's smoothed estimate (RFC 6298)."""

    def goodput_bps(self, edges: Sequence[float] | NDArray[np.float64]) -> NDArray[np.float64]:
        """Between each time and the next: 8 * the bytes that arrived in order on all connections / the seconds."""
        received = np.interp(edges, self.times, self.received_bytes.sum(axis=1))
        return np.asarray(8 * np.diff(received) / np.diff(edges))

    def round_trip_ms(self, edges: NDArray[np.float64]) -> NDArray[np.float64]:
        """Between each time and the next, the mean over the connections that made progress; NaN if none did."""
        moving = np.diff(self.received_bytes, axis=0) > 0
        sums, counts = (
            np.histogram(self.times[1:], edges, weights=each.sum(axis=1))[0]
            for each in (self.round_trips_ms[1:] * moving, moving)
        )
        return ratio(sums, counts)

    def stall_ms(self, since: float, until: float, *, struck_again: bool = False) -> float | None:
        """The longest time for which a connection got nothing in order, of those that reach into a window.

        It is never too long, and at most two steps of the counters too short. None if such a stall never ended.
        With `struck_again` another fault ends the window, and a stall that had only just begun then is that fault's.
        """
        paced_s = 8 * _BURST_BYTES * self.transfer.connections / (self.transfer.rate_bps or math.inf)
        longest_s, pause_s = 0.0, _PAUSE_S * slowdown() + paced_s
        for received in self.received_bytes.T:
            firsts = np.flatnonzero(np.diff(received, prepend=-1))
            starts, ends = self.times[firsts], self.times[np.append(firsts[1:], len(received)) - 1]
            if struck_again:
                ends = np.where(starts > until - pause_s, np.minimum(ends, until), ends)
            spans_s = np.where((starts < until) & (ends > since), ends - starts, 0)
            if spans_s[-1] >= max(spans_s.max(), pause_s):
                return None
            longest_s = max(longest_s, float(spans_s.max()))
        return 1e3 * longest_s


def ratio(above: NDArray[Any], below: NDArray[Any]) -> NDArray[np.float64]:
    """NaN where `below` is 0."""
    return np.asarray(np.divide(above, below, out=np.full(len(above), np.nan), where=below > 0))


class Crossed(NamedTuple):
    """How many of a transfer's connections were seen on some cables."""

    data: int
    acknowledgements: int


class Transfers:
    """Sends during a `with` block, from a process of its own. It can be read afterwards too."""

    def __init__(self, lab: BareLab, transfers: Sequence[Transfer]) -> None:
        self._lab, self.transfers = lab, tuple(transfers)
        self._owners = np.repeat(np.arange(len(transfers)), [each.connections for each in transfers])
        """For each connection, its transfer."""
        self._worker: Worker | None = None
        self._rows = np.zeros((0, 1 + 2 * len(self._owners)))

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            ends = [
                self._connect(self.transfers[owner], _FIRST_PORT + n, stack) for n, owner in enumerate(self._owners)
            ]
            self._log = os.memfd_create("transfers")
            stack.callback(os.close, self._log)
            descriptors = [self._log, *(end for pair in ends for end in pair)]
            self._worker = stack.enter_context(closing(Worker(self._lab, "transfer", descriptors)))
            self._worker.ask({"connections": ends, "log": self._log})
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        with self._resources:
            self._read()
            self._worker = None

    def courses(self, until: float = 0.0) -> list[Course]:
        """One for each transfer, so far. It waits for the counters to reach `until`."""
        while worker := self._worker:
            worker.check()
            if len(self._read()) and self._rows[-1, 0] >= until:
                break
            time.sleep(STEP_S)
        times, received, round_trips = self._rows[:, 0], self._rows[:, 1::2], self._rows[:, 2::2]
        return [
            Course(each, times, received[:, self._owners == n], round_trips[:, self._owners == n])
            for n, each in enumerate(self.transfers)
        ]

    def crossing(self, cables: Collection[Cable], seconds: float) -> list[Crossed]:
        """Capture some cables for a while, and count each transfer's connections there."""
        lab = self._lab
        places = [(lab.router(cable[-1]), naming.interface_of(lab.topology, cable[::-1])) for cable in cables]
        snap_bytes = _HEADER_BYTES + naming.headroom_bytes(lab.topology, compressed=lab.compressed)
        with Capture(places, outgoing=False, snap_bytes=snap_bytes) as capture:
            time.sleep(seconds)
        packets = (peel(frame.data[ETHERNET_BYTES:]) for frame in capture.frames())
        segments = (each.payload for each in packets if each.protocol == socket.IPPROTO_TCP and len(each.payload) >= 4)
        seen = {struct.unpack_from("!HH", segment) for segment in segments}
        ports = [_FIRST_PORT + np.flatnonzero(self._owners == n) for n in range(len(self.transfers))]
        return [
            Crossed(sum((port, SINK_PORT) in seen for port in own), sum((SINK_PORT, port) in seen for port in own))
            for own in ports
        ]

    def _read(self) -> NDArray[np.float64]:
        width = self._rows.shape[1]
        fresh = (os.fstat(self._log).st_size - self._rows.nbytes) // (8 * width)
        more = np.frombuffer(os.pread(self._log, 8 * width * fresh, self._rows.nbytes)).reshape(-1, width)
        self._rows = np.concatenate([self._rows, more])
        return self._rows

    def _connect(self, transfer: Transfer, port: int, stack: ExitStack) -> tuple[int, int]:
        lab, family = self._lab, socket.AF_INET if transfer.version == 4 else socket.AF_INET6
        address = lab.address(transfer.target, transfer.version), SINK_PORT
        with lab.inside(lab.host(transfer.source)):
            sender = stack.enter_context(socket.socket(family))
        try:
            sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, transfer.congestion.encode())
        except OSError:
            cure = "`sysctl net.ipv4.tcp_available_congestion_control` lists those that it has"
            raise RequirementError(f"this kernel has no congestion control {transfer.congestion!r}; {cure}") from None
        sender.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, BUFFER_BYTES)
        bytes_per_s = max(1, round((transfer.rate_bps or _UNPACED_BPS) / 8 / transfer.connections))
        # Filling the whole buffer at once can keep a core in the kernel for longer than BFD waits.
        unsent_bytes = min(BUFFER_BYTES, max(_LEAST_UNSENT_BYTES, round(bytes_per_s * _UNSENT_S)))
        sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, unsent_bytes)
        if transfer.rate_bps:
            sender.setsockopt(socket.SOL_SOCKET, _SO_MAX_PACING_RATE, struct.pack("L", bytes_per_s))
        sender.settimeout(_CONNECT_S * slowdown() + 2 * lab.delays.in_flight_s)
        try:
            with lab.inside(lab.host(transfer.target)), socket.create_server(address, family=family) as server:
                server.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, BUFFER_BYTES)
                server.settimeout(sender.gettimeout())
                sender.bind(("", port))
                sender.connect(address)
                receiver = stack.enter_context(server.accept()[0])
        except OSError as error:
            source, target = (lab.topology.routers[end] for end in transfer[:2])
            raise RequirementError(f"TCP cannot connect from {source} to {target}: {error}") from None
        for end in (sender, receiver):
            end.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))  # Leave nothing to send.
        return sender.fileno(), receiver.fileno()
