"""The queue that holds a port to a rate.

Between routers, only hosts' packets wait in it. Probes and notices, and IS-IS and BFD too, take HTB's direct queue,
which is always served first, so a full link is no failure. A host cannot get in there by marking its packets.
"""

from pyroute2.netlink.rtnl import RTM_NEWQDISC, RTM_NEWTCLASS, RTM_NEWTFILTER
from pyroute2.netlink.rtnl.tcmsg import cls_u32, sched_htb

from reweave.dataplane.addressing import SID_BLOCK
from reweave.dataplane.linux.messages import ADD, EVERY_PROTOCOL, filter_place, tc_request
from reweave.dataplane.linux.router_setup import interface_index

PURPOSE = "shape links, which needs sch_htb and cls_u32"
_QDISC, _CLASS = 0x10000, 0x10001  # 1: and 1:1.
_TO_A_SID = 0x86DD, f"{int(SID_BLOCK.network_address) >> 96:#x}/{int(SID_BLOCK.netmask) >> 96:#x}+24"
_UNWRAPPED = (0x86DD, "0x20000000/0xe0000000+24"), (0x0800, "0x0/0x0+0")
"""To a global IPv6 address, or IPv4: hosts' packets where an IGP routes them."""
_ANY_PACKET = EVERY_PROTOCOL, "0x0/0x0+0"
"""For u32: the Ethernet type, and value/mask+offset."""
_QUEUE_S = 0.02
_FEWEST_QUEUED = 8
_BURST_S = 0.005
_SLOWEST_BPS, _FASTEST_BPS = 8e3, 1e12


def requests(
    interface: str, rate_bps: float, frame_bytes: int, parent: int, *, queued: int | None = None, core: bool = True
) -> list[bytes]:
    """For an interface of this thread's namespace. The queue holds `queued` packets, or else 20 ms."""
    rate_bps = min(max(rate_bps, _SLOWEST_BPS), _FASTEST_BPS)
    burst = round(2 * frame_bytes + _BURST_S * rate_bps / 8)
    queued = queued or max(_FEWEST_QUEUED, round(_QUEUE_S * rate_bps / 8 / frame_bytes))
    limits = {"rate": round(rate_bps) // 8, "burst": burst, "cburst": burst, "quantum": frame_bytes}
    index, kinds = interface_index(interface), (_TO_A_SID, *_UNWRAPPED) if core else (_ANY_PACKET,)
    qdisc, shaped = sched_htb.get_parameters({"default": 0}), sched_htb.get_class_parameters(limits)
    filters = [(cls_u32.get_parameters({"target": _CLASS, "keys": [key]}), protocol) for protocol, key in kinds]
    return [
        tc_request(RTM_NEWQDISC, ADD, "htb", qdisc, index=index, parent=parent, handle=_QDISC),
        tc_request(RTM_NEWTCLASS, ADD, "htb", shaped, index=index, parent=_QDISC, handle=_CLASS),
        tc_request(RTM_NEWQDISC, ADD, "pfifo", {"limit": queued}, index=index, parent=_CLASS),
        *(
            tc_request(RTM_NEWTFILTER, ADD, "u32", chosen, **filter_place(index, _QDISC, priority, protocol))
            for priority, (chosen, protocol) in enumerate(filters, 1)
        ),
    ]
