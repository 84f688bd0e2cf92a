"""The load on each link, from the interface counters of the router that receives it."""

import socket
import time
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from reweave.dataplane.addressing import header_bytes
from reweave.dataplane.agent.queues import Queues
from reweave.emulation.bare import BareLab
from reweave.emulation.lab import Lab
from reweave.emulation.network import naming

_ETHERNET_BYTES = 14


@dataclass(frozen=True, eq=False)
class Loads:
    """Means over one span of time. Each array has an entry for each of `topology.arcs`."""

    seconds: float
    bps: NDArray[np.float64]
    """Whole frames, probes included. Divided by `lab.scale`, it is the backbone's rate."""
    carried_bps: NDArray[np.float64]
    """Without each frame's Ethernet header and outer IPv6 header: what to compare with demands."""
    utilisation: NDArray[np.float64]
    """`bps` over the scaled capacity. It can pass 1 on links that are not shaped."""


class LinkLoads:
    """Measures a running lab. It sends nothing and needs no closing; give each reader its own."""

    def __init__(self, lab: Lab) -> None:
        topology = lab.topology
        self._capacity_bps = topology.capacity_bps * lab.scale
        self._wrapping_bytes = _ETHERNET_BYTES + (0 if lab.isis else header_bytes(1))
        self._routers = [
            (
                Path(f"/proc/{lab.router(receiver).pid}/net/dev"),
                {
                    naming.interface_name(topology, receiver, sender): topology.arc_index[sender, receiver]
                    for sender in senders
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
        return Loads(float(seconds.mean()), bps, carried_bps, bps / self._capacity_bps)

    def _counters(self) -> NDArray[np.float64]:
        """Three rows: when each arc was read, its bytes, and its packets."""
        counters = np.zeros((3, len(self._capacity_bps)))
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
    for arc in lab.topology.arc_index.keys() & lab.delays.queues.keys():
        with lab.inside(lab.router(arc[0])), closing(Queues()) as queues:
            drops += queues.read(socket.if_nametoindex(lab.interface(*arc))).drops
    return drops
