"""Traffic matrices, sent between a lab's hosts as real packets."""

import math
import tempfile
import threading
import time
from contextlib import ExitStack, closing
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reweave.emulation.instruments._subprocess import Worker
from reweave.emulation.instruments.flows import all_pairs, flows_between, host_pids
from reweave.emulation.lab import Lab
from reweave.emulation.requirements import slowdown
from reweave.emulation.shaping import scale_for
from reweave.models.errors import InputError

__all__ = ["Replay", "Tally", "scale_for"]

_SMALLEST_PACKET_BYTES = 80
_IN_FLIGHT_S = 0.2


class Tally(NamedTuple):
    """Packets since a replay began."""

    due: int
    """What the matrices asked for. Far fewer were sent if the machine is too slow for the scale."""
    sent: int
    delivered: int


class Replay:
    """Sends during a `with` block, from a process of its own. Any thread may use it."""

    def __init__(
        self,
        lab: Lab,
        matrices: ArrayLike | None = None,
        *,
        step_s: float = 5.0,
        flows: int = 1024,
        packet_bytes: int | None = None,
        version: int = 6,
    ) -> None:
        """`matrices` is one matrix or a series, in the backbone's bit/s: by default the plan's test matrices.

        Each is sent, times `lab.scale`, for `step_s`; after the last comes the first. Every pair has so many `flows`.
        IP packets are of full size unless `packet_bytes` says otherwise.
        """
        if not len(lab.topology.links):
            raise InputError("no link joins two routers, so there is no traffic to replay")
        flows_between(lab, 0, 1, flows, version)
        largest = lab.full_size
        self.packet_bytes = (largest if packet_bytes is None else packet_bytes) // 2 * 2
        if not _SMALLEST_PACKET_BYTES <= self.packet_bytes <= largest:
            raise InputError(f"packets must have from {_SMALLEST_PACKET_BYTES} to {largest} bytes, not {packet_bytes}")
        if not 0 < step_s < math.inf:
            raise InputError(f"a matrix must last for more than 0 seconds, not {step_s:g}")
        self._lab, self._step_s, self._pairs = lab, step_s, all_pairs(lab)
        self._settings = {"pairs": self._pairs, "flows": flows, "version": version, "packet_bytes": self.packet_bytes}
        self._worker: Worker | None = None
        self._tally = Tally(0, 0, 0)
        self._lock = threading.RLock()
        if matrices is None:
            known = lab.plan.traffic.matrices
            matrices = known[lab.plan.first_test :] if lab.plan.first_test < len(known) else known
        self.play(matrices)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._worker = stack.enter_context(closing(Worker(self._lab, "replay")))
            self._worker.ask(self._settings | {"hosts": host_pids(self._lab)})
            self.play(self.matrices)
            self._resources = stack.pop_all()
        return self

    def __exit__(self, error: object, *_: object) -> None:
        with self._lock, closing(self):
            if not error:
                self._send(np.zeros_like(self.matrices[:1]))
                deadline = time.monotonic() + _IN_FLIGHT_S * slowdown() + self._lab.delays.in_flight_s
                while (tally := self.tally()).delivered < tally.sent and time.monotonic() < deadline:
                    time.sleep(0.01)

    def close(self) -> None:
        """Stop at once, without waiting for the packets in flight."""
        with self._lock, self._resources:
            self._worker = None

    def play(self, matrices: ArrayLike) -> None:
        """Go on with other matrices, from their first."""
        size, series = len(self._lab.topology.routers), np.array(matrices, dtype=np.float64, ndmin=3)
        if series.shape[1:] != (size, size) or not (len(series) and np.isfinite(series).all() and series.min() >= 0):
            raise InputError(f"a replay needs matrices of {size} by {size} demands, each finite and not negative")
        with self._lock:
            self._send(series)
            self.matrices = series

    def tally(self) -> Tally:
        """The counts so far. After the block none is in flight, so that `sent - delivered` were lost."""
        with self._lock:
            if self._worker:
                self._tally = Tally(*map(int, self._worker.ask({})))
            return self._tally

    def _send(self, series: NDArray[np.float64]) -> None:
        if self._worker:
            sources, targets = zip(*self._pairs, strict=True)
            with tempfile.NamedTemporaryFile(dir=self._lab.folder, suffix=".npy") as file:
                np.save(file.name, series[:, sources, targets] * self._lab.scale / (8 * self.packet_bytes))
                self._worker.ask({"rates": file.name, "step_s": self._step_s})
