"""The meter: numbered UDP flows between hosts, and what became of every packet."""

import bisect
import io
import math
import os
import struct
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from ipaddress import ip_address
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from reweave.emulation.bare import BareLab
from reweave.emulation.instruments._idle_cores import cores_awake
from reweave.emulation.instruments._meter_process import ARRIVAL, FIRST_EXTRA
from reweave.emulation.instruments._subprocess import Worker
from reweave.emulation.instruments._udp import Courier, new_token
from reweave.emulation.instruments.flows import Flow, host_pids
from reweave.emulation.instruments.outage import Reading, timed_reading
from reweave.emulation.requirements import slowdown
from reweave.models.errors import InputError

PACKETS_PER_S = 8000
_IN_FLIGHT_S = 0.1
_ROUND = struct.Struct("2d")

_Window = tuple[NDArray[np.float64], NDArray[np.float64]]
"""Each round's start and end, in order; and by round and flow, when the packet arrived, or 0."""


class Delivery(NamedTuple):
    """Packets by the time at which they were sent."""

    times: NDArray[np.float64]
    """The start of each step."""
    sent: NDArray[np.int64]
    delivered: NDArray[np.int64]


class Meter:
    """Sends during a `with` block, from a real-time process. Any thread may read it, also afterwards.

    Times are those of `time.time()`, and a packet belongs to the window in which it was sent. On delayed links a fault
    also takes packets that were sent before it: begin its window `lab.delays.in_flight_s` earlier.
    """

    def __init__(
        self,
        lab: BareLab,
        flows: Iterable[Flow],
        interval_ms: float | None = None,
        *,
        packet_bytes: int = 0,
        addresses: Mapping[Flow, str] | None = None,
    ) -> None:
        """Each flow sends once an interval: by default 1 ms, or as much longer as keeps to 8,000 packets a second.

        Packets are small, unless `packet_bytes` gives their size with the IP header. A flow that is in `addresses` goes
        to that address of an announced prefix, and counts as delivered at whichever router's host it arrives.
        """
        self.flows, self.addresses = tuple(flows), dict(addresses or {})
        for flow, address in self.addresses.items():
            if ip_address(address).version != flow.version:
                raise InputError(f"a flow of IPv{flow.version} cannot go to {address}")
        if not self.flows or (interval_ms is not None and not interval_ms > 0):
            raise InputError("a meter needs at least one flow, and an interval above 0")
        self.interval_ms = interval_ms or max(1.0, 1e3 * len(self.flows) / PACKETS_PER_S) * slowdown()
        self.packet_bytes = packet_bytes
        self.token = new_token()
        """What its packets end in, for `Tracer`."""
        self.stopped_at: float | None = None
        self._lab = lab
        self._worker: Worker | None = None
        self._rounds: io.FileIO | io.BytesIO = io.BytesIO()
        self._arrivals: io.FileIO | io.BytesIO = io.BytesIO()
        self._extra_rounds: list[tuple[float, float]] = []
        self._extra_arrivals: io.FileIO | io.BytesIO = io.BytesIO()
        self._lock = threading.RLock()

    def __enter__(self) -> Self:
        self.stopped_at = None
        with ExitStack() as stack:
            stack.enter_context(cores_awake(self._lab))
            files = {name: os.memfd_create(name) for name in ("rounds", "arrivals", "extra_arrivals")}
            logs = [stack.enter_context(io.FileIO(descriptor, "r+")) for descriptor in files.values()]
            self._rounds, self._arrivals, self._extra_arrivals = logs
            self._worker = stack.enter_context(closing(Worker(self._lab, "meter", files.values())))
            pace = {"hosts": host_pids(self._lab), "flows": self.flows, "interval_s": self.interval_ms / 1e3}
            pace["addresses"] = [*self.addresses.items()]
            self._worker.ask(pace | files | {"token": self.token.hex(), "packet_bytes": self.packet_bytes})
            self._await_round(0)
            witness = witnessing(self._lab, self.flows, self.token, self.packet_bytes, self.addresses)
            self._extra_rounds = stack.enter_context(witness)
            self._resources = stack.pop_all()
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self.stop(landing=not error)

    def stop(self, *, landing: bool = True) -> None:
        """Send no more, as at the end of the block. With `landing`, the packets in flight are waited for."""
        now = self.stopped_at = self.stopped_at or time.time()
        try:
            if landing:
                self._window(now - self._in_flight_s, now)
        finally:
            with self._lock, self._resources:
                count = self._place(now)
                self._rounds = io.BytesIO(self._bytes(self._rounds, 0, count * _ROUND.size))
                self._arrivals = io.BytesIO(self._bytes(self._arrivals, 0, count * len(self.flows) * ARRIVAL.size))
                self._extra_rounds = [each for each in self._extra_rounds if each[0] < now]
                self._extra_arrivals = io.BytesIO(self._bytes(self._extra_arrivals, 0, -1))
                self._worker = None

    def slow(self, factor: float) -> None:
        """From now on, send once in so many intervals."""
        with self._lock:
            if self._worker:
                self._worker.tell({"interval_s": factor * self.interval_ms / 1e3})

    def read(self, since: float = 0.0, until: float | None = None) -> list[Reading]:
        """Each flow's figures. With `until` it waits for packets in flight; without, it leaves out any that may be."""
        rounds, arrivals = self._window(since, until)
        since = max(since, self._start(0)) if len(rounds) else since
        return [
            timed_reading(flow, rounds, arrivals[:, place], since, place / len(self.flows))
            for place, flow in enumerate(self.flows)
        ]

    def delivery(
        self, since: float = 0.0, until: float | None = None, step_s: float = 0.01, flows: Iterable[Flow] | None = None
    ) -> Delivery:
        """Packets sent and delivered in each step of a window, summed over `flows`, or over all."""
        rounds, arrivals = self._window(since, until)
        arrived = arrivals[:, self._columns(flows)] > 0
        origin = since or (rounds[0, 0] if len(rounds) else 0.0)
        steps = ((rounds[:, 0] - origin) // step_s).astype(np.int64)
        sent = np.bincount(steps) * arrived.shape[1]
        delivered = np.bincount(steps, arrived.sum(axis=1)).astype(np.int64)
        return Delivery(origin + step_s * np.arange(len(sent), dtype=np.float64), sent, delivered)

    def numbers(self, flow: Flow) -> list[int]:
        """The numbers of a flow's packets, in the order of sending."""
        width, place = len(self.flows), self.flows.index(flow)
        starts = {width * n: self._start(n) for n in range(self._count())}
        starts |= {FIRST_EXTRA + width * n: start for n, (start, _) in enumerate(self._extra_rounds)}
        return [first + place for first in sorted(starts, key=starts.__getitem__)]

    def wait_delivering(self, timeout_s: float, rounds: int = 20, flows: Iterable[Flow] | None = None) -> bool:
        """Wait until every flow delivers so many packets in a row, all sent from now on, and say whether it did.

        The time that packets spend on delayed links is added to `timeout_s`. With `flows`, only those count.
        """
        first, deadline = self._place(time.time()), time.monotonic() + timeout_s + self._lab.delays.in_flight_s
        columns = self._columns(flows)
        while self._worker and time.monotonic() < deadline:
            time.sleep(rounds * self.interval_ms / 2e3)
            self._worker.check()
            settled = self._place(self._start(self._count() - 1) - self._in_flight_s)
            whole = self._slice(first, self._count())[1][:, columns].all(axis=1)
            if b"\1" * rounds in whole.tobytes():
                return True
            first = max(first, settled - rounds)
        return False

    @property
    def _in_flight_s(self) -> float:
        return _IN_FLIGHT_S + self.interval_ms / 1e3 + self._lab.delays.in_flight_s

    def _columns(self, flows: Iterable[Flow] | None) -> list[bool]:
        wanted = set(self.flows if flows is None else flows)
        return [flow in wanted for flow in self.flows]

    def _window(self, since: float, until: float | None) -> _Window:
        if not self._worker:
            return self._between(since, math.inf if until is None else until)
        if until is None:
            self._worker.check()
            return self._between(since, self._start(self._count() - 1) - self._in_flight_s)
        self._await_round(until)
        window = self._between(since, until)
        if window[1].all():
            return window
        self._await_round(until + self._in_flight_s)
        return self._between(since, until)

    def _between(self, since: float, until: float) -> _Window:
        rounds, arrivals = self._slice(self._place(since), self._place(until))
        extra = np.array(self._extra_rounds[:], np.float64).reshape(-1, 2)
        within = (since <= extra[:, 0]) & (extra[:, 0] < until)
        places = np.searchsorted(rounds[:, 0], extra[within, 0])
        extra_arrivals = self._rows(0, len(extra), extra=True)[within]
        return np.insert(rounds, places, extra[within], axis=0), np.insert(arrivals, places, extra_arrivals, axis=0)

    def _await_round(self, after: float) -> None:
        while (worker := self._worker) and not (self._count() and self._start(self._count() - 1) >= after):
            worker.check()
            time.sleep(max(0.002, min(0.1, after - time.time())))

    def _slice(self, first: int, last: int) -> _Window:
        with self._lock:
            rounds = self._bytes(self._rounds, first * _ROUND.size, max(0, last - first) * _ROUND.size)
            count = len(rounds) // _ROUND.size
            return np.frombuffer(rounds).reshape(count, 2), self._rows(first, count)

    def _rows(self, first: int, count: int, *, extra: bool = False) -> NDArray[np.float64]:
        row_bytes = len(self.flows) * ARRIVAL.size
        with self._lock:
            rows = self._bytes(self._extra_arrivals if extra else self._arrivals, first * row_bytes, count * row_bytes)
        return np.frombuffer(rows.ljust(count * row_bytes, b"\0")).reshape(count, len(self.flows))

    def _place(self, moment: float) -> int:
        """The number of rounds that began before a moment."""
        with self._lock:
            return bisect.bisect_left(range(self._count()), moment, key=self._start)

    def _start(self, place: int) -> float:
        with self._lock:
            return float(_ROUND.unpack(self._bytes(self._rounds, place * _ROUND.size, _ROUND.size))[0])

    def _count(self) -> int:
        with self._lock:
            return self._rounds.seek(0, os.SEEK_END) // _ROUND.size

    @staticmethod
    def _bytes(log: io.FileIO | io.BytesIO, start: int, length: int) -> bytes:
        log.seek(start)
        return log.read(length)


@contextmanager
def witnessing(
    lab: BareLab,
    flows: Sequence[Flow],
    token: bytes,
    packet_bytes: int = 0,
    addresses: Mapping[Flow, str] | None = None,
) -> Iterator[list[tuple[float, float]]]:
    """During a `with` block, send a round straight after each fault, and keep a list of each round's start and end.

    A virtual machine's host can pause the meter's core for longer than the routers on the others need for a repair.
    The thread that makes the fault is running at that instant, so it sends. The meter's process notes what arrives.
    """
    rounds: list[tuple[float, float]] = []

    def send() -> None:
        start = time.time()
        for number, flow in enumerate(flows, FIRST_EXTRA + len(rounds) * len(flows)):
            courier.send(flow, number)
        rounds.append((start, time.time()))

    courier = Courier(
        host_pids(lab), flows, packet_bytes=packet_bytes, token=token, receiving=False, addresses=addresses
    )
    with closing(courier), lab.faults.followed_by(send):
        yield rounds
