"""`TCLink`'s rate, delay, jitter and loss on a lab's interfaces, by the lab's own means: they need no netem."""

import errno
import socket
from collections.abc import Mapping
from contextlib import closing
from functools import partial

from reweave.dataplane.linux.messages import add_clsact
from reweave.dataplane.linux.netlink import Netlink, carry_out
from reweave.dataplane.linux.router_setup import interface_index
from reweave.emulation.network import htb, tc
from reweave.emulation.network.cables import Cable
from reweave.emulation.network.delay_values import Delay
from reweave.emulation.network.delays import Delays
from reweave.emulation.network.faults import Faults
from reweave.emulation.processes.namespaces import entered
from reweave.models.formats.tclink import LinkParams

_FEWEST_QUEUED, _MOST_QUEUED = 100, 1000
_QUEUE_S = 0.25  # Mininet's 1,000 packets would hold up a link of 1 Mbit/s for 12 s.


class Wires:
    """A cable with a negative end is one direction of a host's link."""

    def __init__(self, locate: tc.Locate, delays: Delays, faults: Faults) -> None:
        self._locate, self._delays, self._faults = locate, delays, faults
        self._lossy: set[Cable] = set()

    def set(self, wires: Mapping[Cable, LinkParams], frame_bytes: int, *, delayed: bool = True) -> None:
        """Replace all that was set for these arcs; their delays only if `delayed`."""
        if delayed:
            self._delays.set_arcs({arc: Delay(wire.delay_ms, wire.jitter_ms) for arc, wire in wires.items()})
        for arc, wire in wires.items():
            pid, interface = self._locate(arc)
            with entered(pid):
                self._limit(arc, interface, wire, frame_bytes)
                if min(arc) < 0:
                    self._lose(arc, interface, wire.loss)
        self._faults.set_own_loss({arc: wire.loss for arc, wire in wires.items() if min(arc) >= 0})

    def _limit(self, arc: Cable, interface: str, wire: LinkParams, frame_bytes: int) -> None:
        queues, parent = self._delays.queues, self._delays.queue_parent(arc)
        if arc in queues:
            carry_out([tc.remove_qdisc(interface_index(interface), parent)], htb.PURPOSE)
            del queues[arc]
        if wire.bps:
            fitting = round(_QUEUE_S * wire.bps / 8 / frame_bytes)
            queued = wire.queued or min(max(fitting, _FEWEST_QUEUED), _MOST_QUEUED)
            queue = partial(htb.requests, interface, wire.bps, frame_bytes, queued=queued, core=min(arc) >= 0)
            carry_out(queue(parent), htb.PURPOSE)
            queues[arc] = queue

    def _lose(self, arc: Cable, interface: str, share: float) -> None:
        """On a host's link, where nobody counts."""
        if not share and arc not in self._lossy:
            return
        index = socket.if_nametoindex(interface)
        with closing(Netlink()) as netlink:
            if share:
                netlink.send([add_clsact(index), tc.lose(index, share, tc.Priority.LOSS)])
                self._lossy.add(arc)
            else:
                netlink.send([tc.remove_filter(index, tc.Priority.LOSS)], harmless=[errno.ENOENT])
                self._lossy.remove(arc)
