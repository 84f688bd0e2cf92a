"""Delay by the kernel's netem, as each port's root qdisc. A shaped port's queue hangs below it."""

from collections.abc import Mapping
from contextlib import closing

from pyroute2.netlink.rtnl import RTM_NEWQDISC, TC_H_ROOT

from reweave.dataplane.linux.messages import ADD, UPSERT, tc_request
from reweave.dataplane.linux.netlink import Netlink, carry_out, nested
from reweave.dataplane.linux.router_setup import interface_index
from reweave.dataplane.recovery import Arc
from reweave.emulation.network import tc
from reweave.emulation.network.delay_values import Delay
from reweave.emulation.network.tc import Locate, Queue
from reweave.emulation.processes.namespaces import entered

_LOOPBACK = 1
# With a rate, however high, netem sends no frame before the one ahead of it. Its own limit of 1,000 frames would
# hold a link of 100 ms to 120 Mbit/s.
_RATE_BYTES_PER_S, _MOST_FRAMES = 125_000_000_000, 1_000_000
_QDISC, _CLASS = 0x100000, 0x100001  # 10: and 10:1.


def available(pid: int) -> bool:
    """Whether the kernel has netem, tried in the namespace of a lab's process."""
    with entered(pid), closing(Netlink()) as netlink:
        try:
            netlink.send([tc.set_root(_LOOPBACK, "netem")])
        except OSError as error:
            # It is asked for without its options, so a kernel that has it refuses too, but for that reason.
            return not isinstance(error, FileNotFoundError)
    return True


class Netem:
    """Once a port has netem it keeps it, even with no delay: removing it would lose the frames in flight."""

    def __init__(self, locate: Locate, queues: Mapping[Arc, Queue]) -> None:
        self._locate, self._queues = locate, queues
        self._installed: set[Arc] = set()

    def parent(self, arc: Arc) -> int:
        """Where a port's queue belongs."""
        return _CLASS if arc in self._installed else int(TC_H_ROOT)

    def set(self, delays: Mapping[Arc, Delay]) -> None:
        """Delay these arcs."""
        for arc, delay in delays.items():
            pid, interface = self._locate(arc)
            times = {"DELAY_NS": 1000 * round(1e3 * delay.ms), "JITTER_NS": 1000 * round(1e3 * delay.jitter_ms)}
            options = nested(RATE={"rate": 0xFFFFFFFF}, RATE64=_RATE_BYTES_PER_S, **times) | {"limit": _MOST_FRAMES}
            queue = None if arc in self._installed else self._queues.get(arc)
            # ADD fails, rather than remove a qdisc of the user's.
            flags = 0 if arc in self._installed else UPSERT if queue else ADD
            with entered(pid):
                place = {"index": interface_index(interface), "parent": TC_H_ROOT, "handle": _QDISC}
                requests = [tc_request(RTM_NEWQDISC, flags, "netem", options, **place)]
                requests += queue(_CLASS) if queue else []
                carry_out(requests, "delay links with netem, which must be a port's root qdisc")
            self._installed.add(arc)
