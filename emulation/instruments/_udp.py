"""Sends and receives numbered UDP packets in a lab's hosts, with a few sockets for any number of flows.

A packet ends in its number and the courier's token, by which several couriers share the hosts. The source port and
the number are each followed by their complement, so that one checksum serves all packets of a pair. Each host has one
buffer, and not each pair: 388 routers have 150,000 pairs.
"""

import fcntl
import os
import select
import socket
import struct
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import NamedTuple

from reweave.dataplane.addressing import host_addresses
from reweave.dataplane.linux.classic_bpf import keep_ending, keep_nothing
from reweave.emulation.instruments.flows import SINK_PORT, Flow
from reweave.emulation.network.naming import HOST_INTERFACE
from reweave.emulation.processes.namespaces import entered

_TARGET = {4: struct.Struct("!4s4H"), 6: struct.Struct("!16s4H")}
"""The destination address, and the UDP header that follows it."""
_TRAILER = struct.Struct("!HQQ")
_TOKEN_BYTES = 4
_ALL_ONES = (1 << 64) - 1
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE, _BUFFER_BYTES = 32, 33, 1 << 26
_SO_TIMESTAMPNS, _TIMESPEC = 35, struct.Struct("2l")
_SIOCGIFADDR, _IFREQ = 0x8915, struct.Struct("16s24x")
_HOP_LIMIT = 128


class _Source(NamedTuple):
    sender: socket.socket
    packet: bytearray
    target_at: int
    udp_bytes: int
    words_sum: int
    """Of all that the checksum covers, but the destination address."""


class _Target(NamedTuple):
    address: tuple[str, int]
    packed: bytes
    words_sum: int


class Courier:
    """The hosts' side of one instrument."""

    def __init__(
        self,
        hosts: Sequence[int],
        flows: Iterable[Flow],
        *,
        packet_bytes: int = 0,
        token: bytes | None = None,
        receiving: bool = True,
        timed: bool = False,
        addresses: Mapping[Flow, str] | None = None,
    ) -> None:
        """`hosts` is `host_pids`. Any flow with the pair and version of one of `flows` can then be sent.

        `timed_arrivals` needs `timed`. A flow that has one of the `addresses` goes there, and any host may take it.
        """
        self.token = token or new_token()
        self._hosts, self._timed = hosts, timed
        self._sources: dict[tuple[int, int], _Source] = {}
        self._targets: dict[tuple[int, int], _Target] = {}
        self._addressed = {flow: _target(ip_address(address)) for flow, address in (addresses or {}).items()}
        self._receivers: dict[int, socket.socket] = {}
        with ExitStack() as self._sockets:
            self._poller = self._sockets.enter_context(select.epoll())
            for source, target, _, version in flows:
                if (source, version) not in self._sources:
                    self._sources[source, version] = self._source(source, version, packet_bytes)
                if (target, version) not in self._targets:
                    self._targets[target, version] = _target(self._address(target, version))
            anywhere = {(router, flow.version) for flow in self._addressed for router in range(len(hosts))}
            for end in self._targets.keys() | anywhere if receiving else ():
                self._sink(*end)
                self._listen(*end)
            self._sockets = self._sockets.pop_all()

    def send(self, flow: Flow, number: int) -> None:
        """Send one packet. One that the host cannot send is lost."""
        source, target, port, version = flow
        sender, packet, target_at, udp_bytes, own_sum = self._sources[source, version]
        address, packed, target_sum = self._addressed.get(flow) or self._targets[target, version]
        checksum = 0xFFFF - (own_sum + target_sum) % 0xFFFF
        _TARGET[version].pack_into(packet, target_at, packed, port, SINK_PORT, udp_bytes, checksum)
        _TRAILER.pack_into(packet, -_TOKEN_BYTES - _TRAILER.size, port ^ 0xFFFF, number ^ _ALL_ONES, number)
        try:  # noqa: SIM105 - `suppress` would add a tenth to the cost of a packet.
            sender.sendto(packet, address)
        except OSError:
            pass

    def arrivals(self, wait_s: float = 0) -> list[int]:
        """The numbers of the packets that have reached their hosts since the last call."""
        numbers = []
        while ready := self._poller.poll(wait_s):
            numbers += [number_of(self._receivers[descriptor].recv(1 << 16)) for descriptor, _ in ready]
            wait_s = 0
        return numbers

    def timed_arrivals(self) -> list[tuple[int, float]]:
        """As `arrivals`, each with the `time.time()` at which the kernel took it in."""
        found = []
        while ready := self._poller.poll(0):
            for descriptor, _ in ready:
                packet, ((_, _, stamp),), _, _ = self._receivers[descriptor].recvmsg(1 << 16, 64)
                seconds, nanoseconds = _TIMESPEC.unpack(stamp)
                found.append((number_of(packet), seconds + nanoseconds / 1e9))
        return found

    def close(self) -> None:
        """Close the sockets."""
        self._sockets.close()

    def _source(self, router: int, version: int, packet_bytes: int) -> _Source:
        """The packet's length is even, which keeps each word and its complement aligned."""
        sender = self._socket(router, version, socket.SOCK_RAW, socket.IPPROTO_RAW)
        # A packet counts against its socket until it leaves the last queue: one full link must not hold up the rest.
        sender.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, _BUFFER_BYTES)
        address = self._address(router, version).packed
        trailer = _TRAILER.pack(0xFFFF, _ALL_ONES, 0) + self.token
        payload = trailer.rjust(packet_bytes // 2 * 2 - (40 if version == 6 else 20) - 8, b"\0")
        length = 8 + len(payload)
        if version == 6:
            header = struct.pack("!IHBB", 6 << 28, length, socket.IPPROTO_UDP, _HOP_LIMIT) + address
        else:  # The kernel fills in the identifier and the header's checksum.
            header = struct.pack("!BxH4xBB2x", 0x45, 20 + length, _HOP_LIMIT, socket.IPPROTO_UDP) + address
        words_sum = (int.from_bytes(address + payload) + SINK_PORT + 2 * length + socket.IPPROTO_UDP) % 0xFFFF
        packet = bytearray(header + bytes(_TARGET[version].size) + payload)
        return _Source(sender, packet, len(header), length, words_sum)

    def _address(self, router: int, version: int) -> IPv4Address | IPv6Address:
        """A standard host has another IPv4 address than the usual one if a `Topo`'s host wants that."""
        if version == 4:
            with entered(self._hosts[router]), socket.socket() as asker, suppress(OSError):
                return IPv4Address(fcntl.ioctl(asker, _SIOCGIFADDR, _IFREQ.pack(HOST_INTERFACE.encode()))[20:24])
        return host_addresses(router)[version == 4].ip

    def _sink(self, router: int, version: int) -> None:
        """Hold the port open, or the host would answer with ICMP errors."""
        sink = self._socket(router, version, socket.SOCK_DGRAM, 0)
        keep_nothing(sink)
        sink.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        if version == 6:
            sink.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        sink.bind(("", SINK_PORT))

    def _listen(self, router: int, version: int) -> None:
        # Every raw socket gets a copy of what the host takes in, whereas a port's sockets would share it out.
        receiver = self._socket(router, version, socket.SOCK_RAW, socket.IPPROTO_UDP)
        keep_ending(receiver, self.token)
        receiver.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)
        receiver.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, self._timed)
        self._receivers[receiver.fileno()] = receiver
        self._poller.register(receiver, select.EPOLLIN)
        self.arrivals()  # Whatever came before the filter.

    def _socket(self, router: int, version: int, kind: int, protocol: int) -> socket.socket:
        with entered(self._hosts[router]):
            opened = socket.socket(socket.AF_INET6 if version == 6 else socket.AF_INET, kind, protocol)
        opened.setblocking(False)
        return self._sockets.enter_context(opened)


def _target(ip: IPv4Address | IPv6Address) -> _Target:
    return _Target((str(ip), 0), ip.packed, int(ip) % 0xFFFF)


def new_token() -> bytes:
    """What tells one courier's packets from all others."""
    return os.urandom(_TOKEN_BYTES)


def number_of(packet: bytes) -> int:
    """The number of a courier's packet, with or without headers before it."""
    return int.from_bytes(packet[-_TOKEN_BYTES - 8 : -_TOKEN_BYTES])
