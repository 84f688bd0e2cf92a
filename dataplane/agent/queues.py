"""A port's own queues. What waits in them is late, what they drop is congestion, and neither is the link's fault."""

import struct
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from pyroute2.netlink import NLM_F_DUMP
from pyroute2.netlink.rtnl import RTM_GETLINK, RTM_GETQDISC
from pyroute2.netlink.rtnl.ifinfmsg import ifinfmsg
from pyroute2.netlink.rtnl.tcmsg import tcmsg

from reweave.dataplane.linux.netlink import Netlink, attributes, request

_ROOT = 0xFFFFFFFF
_QDISC = struct.Struct("=16x4xiII4x")
"""A message up to its attributes: the interface, the handle and the parent."""
_TCA_KIND, _TCA_STATS = 1, 3
_QDISC_STATISTICS = struct.Struct("=8xII12xI")
"""Of `struct tc_stats`: packets sent, dropped and waiting."""
_LINK = struct.Struct("=16x4xi8x")
_IFLA_LINK, _IFLA_MASTER, _IFLA_LINKINFO, _IFLA_STATS64, _IFLA_LINK_NETNSID = 5, 10, 18, 23, 37
_LINK_STATISTICS = struct.Struct("=48xQQ48xQQ")
"""Of `struct rtnl_link_stats64`: `rx_dropped`, `tx_dropped`, `rx_fifo_errors` and `rx_missed_errors`."""
_STACKED = (b"vlan\0", b"macvlan\0")
_STUCK_S = 2.0


class Queue(NamedTuple):
    """The state of a port's queues, in packets as Linux holds them: a merged one counts once."""

    waiting: int = 0
    drops: int = 0
    """So far, on the way out."""
    overflows: int = 0
    """So far, on the way in."""


class _Qdisc(NamedTuple):
    handle: int
    parent: int
    kind: bytes
    sent: int
    drops: int
    waiting: int


class Queues:
    """Those of this network namespace. The queues of a VLAN or a bond include those of the devices below it."""

    def __init__(self) -> None:
        self._netlink = Netlink()
        self._moved: dict[int, tuple[int, float]] = {}
        self._below: dict[int, list[int]] | None = None
        self._dump = request(tcmsg, RTM_GETQDISC, NLM_F_DUMP, {})

    def forget_devices(self) -> None:
        """Interfaces may have come or gone."""
        self._below = None

    def backlogged(self, ifindex: int, now: float, *, paused: bool) -> bool:
        """Whether packets wait on a port that still sends some. With `paused`, it must send none just now."""
        sent, waiting = self._progress(ifindex)
        if sent != self._moved.get(ifindex, (-1, now))[0]:
            self._moved[ifindex] = sent, now
        if not waiting or now - self._moved[ifindex][1] > _STUCK_S:
            return False
        return not paused or self._progress(ifindex)[0] == sent

    def read(self, ifindex: int) -> Queue:
        """A port's queues now. A netem at the root stands for the wire, so only a queue below it counts."""
        waiting = drops = overflows = 0
        for device, qdiscs in self._qdiscs(ifindex).items():
            wire = [each.handle for each in qdiscs if (each.parent, each.kind) == (_ROOT, b"netem\0")]
            for qdisc in qdiscs:
                if qdisc.parent >> 16 == wire[0] >> 16 if wire else qdisc.parent == _ROOT:
                    waiting, drops = waiting + qdisc.waiting, drops + qdisc.drops
            for _, values in self._links(device):
                refused, unsent, *unread = _LINK_STATISTICS.unpack_from(values[_IFLA_STATS64])
                drops, overflows = drops + unsent, overflows + refused + sum(unread)
        return Queue(waiting, drops, overflows)

    def close(self) -> None:
        """Close the socket."""
        self._netlink.close()

    def _progress(self, ifindex: int) -> tuple[int, int]:
        roots = [each for qdiscs in self._qdiscs(ifindex).values() for each in qdiscs if each.parent == _ROOT]
        return sum(each.sent for each in roots), sum(each.waiting for each in roots)

    def _qdiscs(self, ifindex: int) -> dict[int, list[_Qdisc]]:
        """By device: the port, and all below it."""
        found: dict[int, list[_Qdisc]] = {device: [] for device in self._devices(ifindex)}
        for message in self._netlink.answers(self._dump):
            device, handle, parent = _QDISC.unpack_from(message)
            if device in found and _TCA_STATS in (values := attributes(message, _QDISC.size)):
                statistics = _QDISC_STATISTICS.unpack_from(values[_TCA_STATS])
                found[device].append(_Qdisc(handle, parent, values[_TCA_KIND], *statistics))
        return found

    def _devices(self, ifindex: int) -> list[int]:
        if self._below is None:
            self._below = {}
            for device, values in self._links():
                kind = attributes(values.get(_IFLA_LINKINFO, b"")).get(1)
                if kind in _STACKED and _IFLA_LINK_NETNSID not in values:
                    self._below.setdefault(device, []).extend(struct.unpack("=I", values[_IFLA_LINK]))
                if _IFLA_MASTER in values:
                    self._below.setdefault(struct.unpack("=I", values[_IFLA_MASTER])[0], []).append(device)
        return [ifindex, *(each for lower in self._below.get(ifindex, ()) for each in self._devices(lower))]

    def _links(self, ifindex: int = 0) -> Iterator[tuple[int, dict[int, bytes]]]:
        """The index and the attributes of one interface, if it still exists, or else of all."""
        try:
            messages = self._netlink.answers(_link_request(ifindex))
        except OSError:
            return
        for message in messages:
            yield _LINK.unpack_from(message)[0], attributes(message, _LINK.size)


@cache
def _link_request(ifindex: int) -> bytes:
    return request(ifinfmsg, RTM_GETLINK, 0 if ifindex else NLM_F_DUMP, {}, index=ifindex)
