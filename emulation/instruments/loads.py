"""The load on each link, from the interface counters of the router that receives it."""

import socket
import time
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from reweave.dataplane.addressing import header_bytes
from reweave.dataplane.agent.queues import Queues
from reweave.emulation.bare import BareLab
from reweave.emulation.lab import Lab
from reweave.emulation.network import naming
from reweave.emulation.network.cables import all_cables, cables, number_of

_ETHERNET_BYTES = 14


@dataclass(frozen=True, eq=False)
class Loads:
    """Means over one span of time. The first three arrays have an entry for each of `topology.arcs`."""

    seconds: float
    bps: NDArray[np.float64]
    """Whole frames, probes included. Divided by `lab.scale`, it is the backbone's rate."""
    carried_bps: NDArray[np.float64]
    """Without each frame's Ethernet header and outer IPv6 header: what to compare with demands."""
    utilisation: NDArray[np.float64]
    """`bps` over the scaled capacity. It can pass 1 on links that are not shaped."""
    circuit_bps: NDArray[np.float64] = field(default_factory=lambda: np.zeros((0, 2)))
    circuit_utilisation: NDArray[np.float64] = field(default_factory=lambda: np.zeros((0, 2)))
    """These two have a row for each of `topology.circuits`: along its link, and against it."""


class LinkLoads:
    """Measures a running lab. It sends nothing and needs no closing; give each reader its own."""

    def __init__(self, lab: Lab) -> None:
        topology = lab.topology
        self._capacity_bps = topology.capacity_bps * lab.scale
        self._wrapping_bytes = _ETHERNET_BYTES + (0 if lab.isis else header_bytes(1))
        self._circuit_bps = np.array([each.capacity_bps for each in topology.circuits]).reshape(-1, 2) * lab.scale
        self._arcs = np.array([2 * each.link + way for each in topology.circuits for way in (0, 1)], np.int64)
        self._routers = [
            (
                Path(f"/proc/{lab.router(receiver).pid}/net/dev"),
                {
                    naming.interface_of(topology, cable): 2 * number_of(topology, cable) + (sender > receiver)
                    for sender in senders
                    for cable in cables(topology, (receiver, sender))
                },
            )
            for receiver, senders in enumerate(topology.neighbours)
        ]
        self._last = self._counters()

    def read(self) -> Loads:
        """The loads since the last call, or since this object was made."""
        before, self._last = self._last, self._counters()
        seconds, octets, packets = self._last - before
        octets, packets = octets.clip(0), packets.clip(0)  # A deleted interface takes its counters along.
        bps = 8 * octets / seconds
        carried_bps = 8 * (octets - self._wrapping_bytes * packets) / seconds
        each_bps = bps.reshape(-1, 2)
        bps, carried_bps = (np.bincount(self._arcs, each).astype(np.float64) for each in (bps, carried_bps))
        utilisations = bps / self._capacity_bps, each_bps / self._circuit_bps
        return Loads(float(seconds.mean()), bps, carried_bps, utilisations[0], each_bps, utilisations[1])

    def _counters(self) -> NDArray[np.float64]:
        """Three rows: when each direction of each circuit was read, its bytes, and its packets."""
        counters = np.zeros((3, len(self._arcs)))
        for table, arcs in self._routers:
            lines, now = table.read_text().splitlines()[2:], time.monotonic()
            counters[0, list(arcs.values())] = now
            for line in lines:
                name, _, numbers = line.strip().partition(":")
                if name in arcs:
                    counters[1:, arcs[name]] = [*map(int, numbers.split()[:2])]
        return counters


def queue_drops(lab: BareLab) -> int:
    """The packets that the queues of shaped links have dropped so far."""
    drops = 0
    for cable in lab.delays.queues.keys() & all_cables(lab.topology):
        with lab.inside(lab.router(cable[0])), closing(Queues()) as queues:
            drops += queues.read(socket.if_nametoindex(naming.interface_of(lab.topology, cable))).drops
    return drops
