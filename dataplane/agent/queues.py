"""A port's own queues. What waits in them is late, what they drop is congestion, and neither is the link's fault."""

from typing import Any, NamedTuple

from pyroute2.netlink.rtnl import RTM_GETQDISC, TC_H_ROOT
from pyroute2.netlink.rtnl.ifinfmsg import ifinfmsg

from reweave.dataplane.linux import dumps
from reweave.dataplane.linux.message_classes import TcMessage
from reweave.dataplane.linux.netlink import Netlink, dump_request, reader

_read_place, _read_qdisc = reader(TcMessage, ()), reader(TcMessage, ("KIND", "STATS"))
_read_counters = reader(ifinfmsg, ("IFLA_STATS64",))
_read_stacking = reader(ifinfmsg, ("IFLA_LINK", "IFLA_MASTER", "IFLA_LINKINFO", "IFLA_LINK_NETNSID"))
_STACKED = ("vlan", "macvlan")
_STUCK_S = 2.0


class Queue(NamedTuple):
    """The state of a port's queues, in packets as Linux holds them: a merged one counts once."""

    waiting: int = 0
    drops: int = 0
    """So far, on the way out."""
    overflows: int = 0
    """So far, on the way in."""


class Queues:
    """Those of this network namespace. The queues of a VLAN or a bond include those of the devices below it."""

    def __init__(self) -> None:
        self._netlink = Netlink()
        self._moved: dict[int, tuple[int, float]] = {}
        self._below: dict[int, list[int]] | None = None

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
            wire = [each["handle"] for each in qdiscs if (each["parent"], each["KIND"]) == (TC_H_ROOT, "netem")]
            for qdisc in qdiscs:
                if qdisc["parent"] >> 16 == wire[0] >> 16 if wire else qdisc["parent"] == TC_H_ROOT:
                    waiting, drops = waiting + qdisc["STATS"]["qlen"], drops + qdisc["STATS"]["drop"]
            for link in map(_read_counters, dumps.links(self._netlink, index=device)):
                counts = link["IFLA_STATS64"]
                drops += counts["tx_dropped"]
                overflows += counts["rx_dropped"] + counts["rx_fifo_errors"] + counts["rx_missed_errors"]
        return Queue(waiting, drops, overflows)

    def close(self) -> None:
        """Close the socket."""
        self._netlink.close()

    def _progress(self, ifindex: int) -> tuple[int, int]:
        qdiscs = (each for of_device in self._qdiscs(ifindex).values() for each in of_device)
        roots = [each["STATS"] for each in qdiscs if each["parent"] == TC_H_ROOT]
        return sum(each["packets"] for each in roots), sum(each["qlen"] for each in roots)

    def _qdiscs(self, ifindex: int) -> dict[int, list[dict[str, Any]]]:
        """By device: the port, and all below it."""
        found: dict[int, list[dict[str, Any]]] = {device: [] for device in self._devices(ifindex)}
        for body in self._netlink.answers(dump_request(TcMessage, RTM_GETQDISC)):
            if _read_place(body)["index"] in found and "STATS" in (qdisc := _read_qdisc(body)):
                found[qdisc["index"]].append(qdisc)
        return found

    def _devices(self, ifindex: int) -> list[int]:
        if self._below is None:
            links, self._below = dumps.links(self._netlink), {}
            for link in map(_read_stacking, links):
                if link.get("IFLA_LINKINFO", {}).get("IFLA_INFO_KIND") in _STACKED and "IFLA_LINK_NETNSID" not in link:
                    self._below.setdefault(link["index"], []).append(link["IFLA_LINK"])
                if "IFLA_MASTER" in link:
                    self._below.setdefault(link["IFLA_MASTER"], []).append(link["index"])
        return [ifindex, *(each for lower in self._below.get(ifindex, ()) for each in self._devices(lower))]
