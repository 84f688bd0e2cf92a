"""Delay by the kernel's netem, as each port's root qdisc. A shaped port's queue hangs below it."""

from contextlib import closing

from pyroute2.netlink.rtnl import RTM_NEWQDISC, TC_H_ROOT

from reweave.dataplane.linux.messages import ADD, UPSERT, tc_request
from reweave.dataplane.linux.netlink import Netlink, carry_out, nested
from reweave.dataplane.linux.router_setup import interface_index
from reweave.emulation.network import tc
from reweave.emulation.network.delay_values import Delay
from reweave.emulation.network.tc import Queue
from reweave.emulation.processes.namespaces import entered

_LOOPBACK = 1
# With a rate, however high, netem sends no frame before the one ahead of it. Its own limit of 1,000 frames would
# hold a link of 100 ms to 120 Mbit/s.
_RATE_BYTES_PER_S, _MOST_FRAMES = 125_000_000_000, 1_000_000
_QDISC, CLASS = 0x100000, 0x100001  # 10: and 10:1.


def available(pid: int) -> bool:
    """Whether the kernel has netem, tried in the namespace of a lab's process."""
    with entered(pid), closing(Netlink()) as netlink:
        try:
            netlink.send([tc.set_root(_LOOPBACK, "netem")])
        except OSError as error:
            # It is asked for without its options, so a kernel that has it refuses too, but for that reason.
            return not isinstance(error, FileNotFoundError)
    return True


def set_delay(pid: int, interface: str, delay: Delay, queue: Queue | None, *, installed: bool) -> None:
    """Delay a port. Unless netem is `installed` there already, it takes the root, with the port's `queue` below it."""
    times = {"DELAY_NS": 1000 * round(1e3 * delay.ms), "JITTER_NS": 1000 * round(1e3 * delay.jitter_ms)}
    options = nested(RATE={"rate": 0xFFFFFFFF}, RATE64=_RATE_BYTES_PER_S, **times) | {"limit": _MOST_FRAMES}
    flags = 0 if installed else UPSERT if queue else ADD  # ADD fails, rather than remove a qdisc of the user's.
    with entered(pid):
        place = {"index": interface_index(interface), "parent": TC_H_ROOT, "handle": _QDISC}
        requests = [tc_request(RTM_NEWQDISC, flags, "netem", options, **place)]
        requests += queue(CLASS) if queue and not installed else []
        carry_out(requests, "delay links with netem, which must be a port's root qdisc")
