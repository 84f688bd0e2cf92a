"""What the kernel knows of a router's core links: carrier and packets received.

Both are read on the repair path, where pyroute2's parser would cost a millisecond.
"""

import errno
import fcntl
import os
import socket
import struct
from collections.abc import Iterator
from typing import NamedTuple

from reweave.dataplane.linux.netlink import attributes
from reweave.dataplane.router import Router
from reweave.dataplane.watcher.bfd import ECHO_FRAME_BYTES

_RTMGRP_LINK, _RTM_NEWLINK, _RTM_DELLINK = 1, 16, 17
_IFF_UP, _IFF_RUNNING = 0x1, 0x40
_SIOCGIFFLAGS = 0x8913
_ATTRIBUTES_AT, _IFLA_IFNAME = 32, 3
_ECHO_BYTES = [ECHO_FRAME_BYTES + more for more in (-14, -10, 0, 4, 8)]
"""As a port may count an echo: a VLAN leaves out the Ethernet header, and a card may add a tag and the checksum."""


class LinkState(NamedTuple):
    """The state of the interface that leads to a neighbour."""

    neighbour: int
    enabled: bool
    carrier: bool


class Interfaces:
    """Watches the ports of one router, by their names. One that is missing is down."""

    def __init__(self, router: Router) -> None:
        self._by_name = {port.interface.encode(): port.neighbour for port in router.ports}
        self._received: dict[bytes, tuple[int, int]] = {}
        self._statistics = os.open("/proc/thread-self/net/dev", os.O_RDONLY)
        self.event_socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
        self.event_socket.bind((0, _RTMGRP_LINK))

    def states(self) -> Iterator[LinkState]:
        """The present state of every port."""
        for name, neighbour in self._by_name.items():
            try:
                answer = fcntl.ioctl(self.event_socket, _SIOCGIFFLAGS, name.ljust(40, b"\0"))
            except OSError:
                answer = bytes(40)
            yield _state(neighbour, *struct.unpack_from("H", answer, 16))

    def changes(self) -> Iterator[LinkState]:
        """The states reported since the last call, in order, and then the present ones: events may have been lost."""
        while True:
            try:
                message = self.event_socket.recv(1 << 15)
            except OSError as error:
                if error.errno == errno.ENOBUFS:
                    continue
                break
            kind, flags = struct.unpack_from("4xH10x8xI", message)
            # The name comes first.
            name = attributes(message[: _ATTRIBUTES_AT + 20], _ATTRIBUTES_AT).get(_IFLA_IFNAME, b"").rstrip(b"\0")
            if name in self._by_name and kind in (_RTM_NEWLINK, _RTM_DELLINK):
                yield _state(self._by_name[name], flags if kind == _RTM_NEWLINK else 0)
        yield from self.states()

    def heard(self) -> Iterator[int]:
        """The neighbours from which more than echoes has come since the last call. A watcher knows that better."""
        table = b""
        while page := os.pread(self._statistics, 1 << 16, len(table)):
            table += page
        for line in table.splitlines()[2:]:
            name, _, numbers = line.lstrip().partition(b":")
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


def _state(neighbour: int, flags: int) -> LinkState:
    return LinkState(neighbour, bool(flags & _IFF_UP), bool(flags & _IFF_RUNNING))
