"""A round of packets straight after each fault, for when the meter's own process is not running just then.

A virtual machine's host can pause one core for longer than the routers on the others need for a repair. The thread
that makes the fault is running at that instant, so it sends the round.
"""

import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from typing import Self

import numpy as np
from numpy.typing import NDArray

from reweave.emulation.bare import BareLab
from reweave.emulation.instruments.courier import Courier
from reweave.emulation.instruments.flows import Flow, host_pids

Window = tuple[NDArray[np.float64], NDArray[np.bool_]]
"""Each round's start and end, in order; and by round and flow, whether the packet arrived."""

_LATE_INTERVALS = 2


class Witness:
    """Sends during a `with` block. Any thread may read it, also afterwards."""

    def __init__(self, lab: BareLab, flows: Sequence[Flow], interval_s: float) -> None:
        self._lab, self._flows, self._late_s = lab, flows, _LATE_INTERVALS * interval_s
        self._courier: Courier | None = None
        self._rounds: list[tuple[float, float]] = []
        self._arrived: set[int] = set()
        self._lock = threading.RLock()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._courier = stack.enter_context(closing(Courier(host_pids(self._lab), self._flows)))
            stack.callback(self._stop)
            stack.enter_context(self._lab.faults.followed_by(self._send))
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def fill(self, window: Window, since: float, until: float) -> Window:
        """Add to the meter's window the rounds that none of its own followed in time."""
        rounds, arrived = window
        width = len(self._flows)
        with self._lock:
            self._collect()
            for number, (start, end) in enumerate(self._rounds):
                place = int(np.searchsorted(rounds[:, 0], start))
                followed = place < len(rounds) and rounds[place, 1] <= end + self._late_s
                if since <= start < until and not followed:
                    row = [number * width + flow in self._arrived for flow in range(width)]
                    rounds, arrived = np.insert(rounds, place, (start, end), 0), np.insert(arrived, place, row, 0)
        return rounds, arrived

    def _send(self) -> None:
        with self._lock:
            assert self._courier
            start = time.time()
            for number, flow in enumerate(self._flows, len(self._rounds) * len(self._flows)):
                self._courier.send(flow, number)
            self._rounds.append((start, time.time()))

    def _collect(self) -> None:
        if self._courier:
            self._arrived.update(self._courier.arrivals())

    def _stop(self) -> None:
        with self._lock:
            self._collect()
            self._courier = None
