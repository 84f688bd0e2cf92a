"""What the kernel knows of a router's core links: carrier and packets received. Both are read on the repair path."""

import os
from collections.abc import Iterator
from typing import NamedTuple

from pyroute2.netlink.rtnl import RTM_DELLINK, RTM_NEWLINK
from pyroute2.netlink.rtnl.ifinfmsg import IFF_RUNNING, ifinfmsg

from reweave.dataplane.linux.netlink import Netlink, reader
from reweave.dataplane.router import Router
from reweave.dataplane.watcher.bfd import ECHO_FRAME_BYTES

_LINK_GROUP = 1
_read_link = reader(ifinfmsg, ("IFLA_IFNAME",))
_ECHO_BYTES = [ECHO_FRAME_BYTES + more for more in (-14, -10, 0, 4, 8)]
"""As a port may count an echo: a VLAN leaves out the Ethernet header, and a card may add a tag and the checksum."""


class LinkState(NamedTuple):
    """The state of the interface that leads to a neighbour."""

    neighbour: int
    """The `Port.key`."""
    carrier: bool


class Interfaces:
    """Watches the ports of one router, by their names. One that is missing is down."""

    def __init__(self, router: Router) -> None:
        self._by_name = {port.interface: port.key for port in router.ports}
        self._received: dict[str, tuple[int, int]] = {}
        self._statistics = os.open("/proc/thread-self/net/dev", os.O_RDONLY)
        self.event_socket = Netlink()
        self.event_socket.subscribe([_LINK_GROUP])

    def states(self) -> Iterator[LinkState]:
        """The present state of every port."""
        for name, neighbour in self._by_name.items():
            yield LinkState(neighbour, bool((self.event_socket.link_flags(name) or 0) & IFF_RUNNING))

    def changes(self) -> Iterator[LinkState]:
        """The states reported since the last call, in order, and then the present ones: events may have been lost."""
        for kind, _, body in self.event_socket.receive():
            if kind in (RTM_NEWLINK, RTM_DELLINK) and (link := _read_link(body)).get("IFLA_IFNAME") in self._by_name:
                carrier = kind == RTM_NEWLINK and bool(link["flags"] & IFF_RUNNING)
                yield LinkState(self._by_name[link["IFLA_IFNAME"]], carrier)
        yield from self.states()

    def heard(self) -> Iterator[int]:
        """The keys of the ports on which more than echoes has come since the last call. A watcher knows that better."""
        table = b""
        while page := os.pread(self._statistics, 1 << 16, len(table)):
            table += page
        for line in os.fsdecode(table).split("\n")[2:]:
            name, _, numbers = line.lstrip().partition(":")
            if name in self._by_name:
                size, packets = map(int, numbers.split(None, 2)[:2])
                was_size, was_packets = self._received.get(name, (size, packets))
                self._received[name] = size, packets
                if all(size - was_size != each * (packets - was_packets) for each in _ECHO_BYTES):
                    yield self._by_name[name]

    def close(self) -> None:
        """Stop watching."""
        os.close(self._statistics)
        self.event_socket.close()
