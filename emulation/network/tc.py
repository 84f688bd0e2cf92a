"""Traffic control: netlink requests for the lab's filters on a port.

The filters are classic BPF, which needs no compiler and which kernels without netem have too.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any

from pyroute2.netlink.rtnl import RTM_DELQDISC, RTM_DELTFILTER, RTM_NEWQDISC, RTM_NEWTFILTER, TC_H_ROOT
from pyroute2.netlink.rtnl.tcmsg.common_act import get_tca_action

from reweave.dataplane.linux import classic_bpf as bpf
from reweave.dataplane.linux import messages
from reweave.dataplane.linux.messages import DIRECT_ACTION, EGRESS, INGRESS, UPSERT, filter_place, tc_request
from reweave.dataplane.linux.netlink import nested
from reweave.emulation.network.cables import Cable

Locate = Callable[[Cable], tuple[int, str]]
"""Gives the process that holds a cable's sending interface, and the interface's name."""
Queue = Callable[[int], list[bytes]]
"""Called in a port's namespace, gives the requests that make its queue below a parent."""

_MARK, _RANDOM = 0xFFFFF000 + 20, 0xFFFFF000 + 56  # SKF_AD_MARK and SKF_AD_RANDOM.
# Unlike a dropped packet, a stolen one looks sent to its sender.
_PASS, _STEAL, _CONTINUE = ((bpf.RETURN, 0, 0, verdict) for verdict in (0, 4, 0xFFFFFFFF))
_WIRE_PRIORITY = 1  # On the ingress, before all that the agent attaches.
_FILTER_HANDLE = 0x1AB  # Not 1, which another filter of the same priority would replace.


class Priority(IntEnum):
    """The lowest runs first. 2 to 9 are left to the agent, which must see a packet as it was sent."""

    RELAYED = 1
    FAULT = 10
    LOSS = 11
    DELAY = 20


def set_root(index: int, kind: str) -> bytes:
    """Give an interface a root qdisc, with no options."""
    return tc_request(RTM_NEWQDISC, UPSERT, kind, index=index, parent=TC_H_ROOT)


def remove_qdisc(index: int, parent: int) -> bytes:
    """Remove a qdisc, and all below it."""
    return tc_request(RTM_DELQDISC, 0, None, index=index, parent=parent)


def pass_marked(index: int, mark: int) -> bytes:
    """Let packets with this mark skip every other filter."""
    program = [(bpf.LOAD, 0, 0, _MARK), (bpf.IF_EQUAL, 0, 1, mark), _PASS, _CONTINUE]
    return _filter(filter_place(index, EGRESS, Priority.RELAYED), program, FLAGS=DIRECT_ACTION)


def divert(index: int, target: int) -> bytes:
    """Send every packet on another interface instead."""
    redirect = {"kind": "mirred", "direction": "egress", "action": "redirect", "ifindex": target}
    every_packet = [_CONTINUE]  # Without direct action, that is a match.
    return _filter(filter_place(index, EGRESS, Priority.DELAY), every_packet, ACT=get_tca_action({"action": redirect}))


def lose(index: int, share: float, priority: Priority = Priority.FAULT) -> bytes:
    """Take this share of the packets that an interface is about to send, at random."""
    return _filter(filter_place(index, EGRESS, priority), _draw(share), FLAGS=DIRECT_ACTION)


def lose_arriving(index: int, share: float, larger_than: int | None) -> bytes:
    """Take every arriving frame of more bytes than that, and this share of the rest. With neither, stop taking any."""
    if not share and larger_than is None:
        return remove_filter(index, _WIRE_PRIORITY, INGRESS)
    program = _draw(share) if share else [_CONTINUE]
    if larger_than:
        program = [(bpf.LOAD_LENGTH, 0, 0, 0), (bpf.IF_ABOVE, 0, 1, larger_than), _STEAL, *program]
    return _filter(filter_place(index, INGRESS, _WIRE_PRIORITY), program, FLAGS=DIRECT_ACTION)


def send_segments(index: int, *, on: bool) -> bytes:
    """Have an interface cut an offloaded burst into frames after its queue, as a card does and veth does not."""
    segments, size = (1, 1280) if on else (65535, 65536)  # A burst that was wrapped has no count of segments.
    return messages.change_link(index, IFLA_GSO_MAX_SEGS=segments, IFLA_GSO_MAX_SIZE=size)


def remove_filter(index: int, priority: int, parent: int = EGRESS) -> bytes:
    """Remove one of the lab's filters."""
    return tc_request(RTM_DELTFILTER, 0, "bpf", **filter_place(index, parent, priority))


def _draw(share: float) -> bpf.Program:
    return [(bpf.LOAD, 0, 0, _RANDOM), (bpf.IF_ABOVE, 1, 0, round(share * 0xFFFFFFFF)), _STEAL, _CONTINUE]


def _filter(place: dict[str, int], program: bpf.Program, **more: Any) -> bytes:
    options = nested(OPS_LEN=len(program), OPS=bpf.assemble(program), **more)
    return tc_request(RTM_NEWTFILTER, UPSERT, "bpf", options, handle=_FILTER_HANDLE, **place)
