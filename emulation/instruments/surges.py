"""Extra demand between pairs of routers, sent on top of whatever else a lab carries."""

import math
import threading
import time
from contextlib import ExitStack

import numpy as np

from reweave.emulation.bare import Name
from reweave.emulation.instruments.flows import Pair, flows_between
from reweave.emulation.instruments.replay import Replay, Tally
from reweave.emulation.lab import Lab
from reweave.emulation.requirements import slowdown
from reweave.models.errors import InputError
from reweave.models.parsing.rates import format_rate
from reweave.models.values.topology import Topology

_ENOUGH = 0.9
"""The share of the packets that are due which counts as all."""
_FEWEST_JUDGED, _TRIAL_S = 50, 0.5


class Surges:
    """A lab's `surges`. One replay sends them all, each over 1,024 flows, so that ratios can split it.

    Any thread may use it.
    """

    def __init__(self, lab: Lab) -> None:
        self._lab, self._lock = lab, threading.RLock()
        self.rates_bps: dict[Pair, float] = {}
        """Those that run now, in the backbone's bit/s. It is replaced, and never changed."""
        self._replay: Replay | None = None
        self._topology: Topology | None = None
        self._sending = lab.resources.enter_context(ExitStack())
        self._before = Tally(0, 0, 0)

    def prepare(self) -> Replay:
        """Start the sender's process, so that the first surge begins without that delay."""
        with self._lock:
            if self._replay is None or self._topology is not self._lab.topology:
                self._sending.close()
                self._replay, self._topology = None, self._lab.topology
                size = len(self._topology.routers)
                replay = Replay(self._lab, np.zeros((size, size))).__enter__()
                self._sending.callback(replay.close)
                self._replay = replay
            return self._replay

    def set(self, source: Name, target: Name, rate_bps: float) -> None:
        """See `Lab.surge`."""
        (flow,) = flows_between(self._lab, source, target)
        if not 0 < rate_bps < math.inf:
            raise InputError(f"a surge needs a rate above 0 bit/s, not {rate_bps:g}")
        pair = flow.source, flow.target
        with self._lock:
            self._play(self.rates_bps | {pair: float(rate_bps)}, "surge", pair=pair, rate_bps=float(rate_bps))

    def end(self) -> None:
        """See `Lab.end_surges`."""
        with self._lock:
            if self.rates_bps:
                self._play({}, "surges_end")

    def warning(self, *, wait: bool = False) -> str | None:
        """Why the surges are not what was asked for, judged since their last change. `wait` watches for 0.5 s first."""
        time.sleep(wait * _TRIAL_S * slowdown())
        with self._lock:
            if not (self._replay and self.rates_bps):
                return None
            due, sent, _ = np.subtract(self._replay.tally(), self._before, dtype=np.float64)
            if due >= _FEWEST_JUDGED and sent < _ENOUGH * due:
                asked_bps = sum(self.rates_bps.values())
                managed = f"{format_rate(asked_bps * sent / due)} of the {format_rate(asked_bps)} of surges"
                return f"this machine sends only {managed}; start the lab with a smaller --scale"
            least_bps = 8 * self._replay.packet_bytes / self._lab.scale
            if (rate_bps := min(self.rates_bps.values())) < least_bps:
                return f"{format_rate(rate_bps)} is less than a packet a second, which takes {format_rate(least_bps)}"
            return None

    def _play(self, rates_bps: dict[Pair, float], event: str, **facts: object) -> None:
        replay = self.prepare()
        matrix = np.zeros_like(replay.matrices[0])
        for pair, rate_bps in rates_bps.items():
            matrix[pair] = rate_bps
        self._lab.timeline.record(event, at=None, **facts)
        replay.play(matrix)
        self.rates_bps, self._before = rates_bps, replay.tally()
