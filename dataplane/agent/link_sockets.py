"""The agent's sockets on its core links: echoes, tests and notices."""

import contextlib
import errno
import fcntl
import secrets
import socket
import struct
import termios
import time
from collections.abc import Iterator
from typing import NamedTuple

from reweave.dataplane import addressing
from reweave.dataplane.agent import notices
from reweave.dataplane.agent.queues import Queue, Queues
from reweave.dataplane.errors import MalformedError, RequirementError
from reweave.dataplane.router import Router, neighbour_of
from reweave.dataplane.watcher.bfd import (
    NETWORK_CONTROL,
    Received,
    echo_packet,
    echo_payload,
    padded_packet,
    read_counts,
    read_echo,
)

_ETH_P_IPV6 = 0x86DD
_BATCH = 256  # A flood of datagrams must not keep the agent from its timers.
_CONTROL_PRIORITY = 7  # TC_PRIO_CONTROL: first, in a queue that has bands.
_SO_TIMESTAMPNS = 35
_TIMESTAMP = struct.Struct("ll")


class _Datagram(NamedTuple):
    key: int
    payload: bytes
    destination: bytes
    hop_limit: int
    at: float


class Answer(NamedTuple):
    """An echo that has come back."""

    neighbour: int
    """The `Port.key`."""
    number: int
    at: float
    """As `time.monotonic()`."""
    counts: Received | None = None


class LinkSockets:
    """Sends and receives on ports, by their `Port.key`. A send that fails is a packet lost, and no more."""

    def __init__(self, router: Router) -> None:
        self.malformed = 0
        """Datagrams that were unusable, or came from anywhere but a neighbour."""
        self._address = addressing.router_address(router.number)
        self._link_local = addressing.link_local(router.number).packed
        self._link_locals = {port.key: str(addressing.link_local(port.neighbour)) for port in router.ports}
        self._number = router.number
        self._queues = Queues()
        self.follow(router)
        self._discriminators = {key: secrets.randbelow(0xFFFFFFFF) + 1 for key in self._link_locals}
        self.echo_socket = _listen(str(self._address), addressing.ECHO_PORT)
        self.echo_socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)  # A round trip leaves out this process.
        self.notice_socket = _listen("::", addressing.NOTICE_PORT)
        # One for each port, so that a full queue shows, and holds up no other link's echoes.
        self._senders = {key: _sender(socket.SO_PRIORITY, _CONTROL_PRIORITY) for key in self._link_locals}
        # With the least buffer, so that tests cannot fill a slow link's queue.
        self._testers = {key: _sender(socket.SO_SNDBUF, 0) for key in self._link_locals}
        self._refused: set[int] = set()

    def follow(self, router: Router) -> None:
        """Use the interfaces that have the ports' names now, and the neighbours' addresses as they are given here."""
        self._indexes: dict[int, int] = {}
        self._link_addresses = {}
        for port in router.ports:
            with contextlib.suppress(OSError):
                self._indexes[port.key] = socket.if_nametoindex(port.interface)
            if mac := bytes.fromhex(port.neighbour_mac.replace(":", "")):
                self._link_addresses[port.key] = port.interface, _ETH_P_IPV6, 0, 0, mac
        self._keys = {index: key for key, index in self._indexes.items()}
        self._queues.forget_devices()

    def send_echo(self, key: int, *, up: bool, number: int = 0, beat_s: float = 0.0, counted: bool = False) -> bool:
        """Send an echo for the neighbour's forwarder to return. Say whether it got as far as the port's queue."""
        payload = echo_payload(self._discriminators[key], up=up, number=number, beat_s=beat_s, counted=counted)
        error = self._send(self._senders, key, echo_packet(self._address, payload))
        (self._refused.add if error else self._refused.discard)(key)
        return error in (0, errno.ENOBUFS)

    def send_test(self, key: int, number: int, size: int) -> bool:
        """Likewise, a packet of at least this size for the neighbour's watcher to count."""
        packet = padded_packet(self._number, neighbour_of(key), number, size)
        return self._send(self._testers, key, packet) in (0, errno.ENOBUFS)

    def queue(self, key: int) -> Queue:
        """The state of a port's own queues."""
        return self._queues.read(self._indexes[key]) if key in self._indexes else Queue()

    def held_up(self, key: int, now: float, *, paused: bool) -> bool:
        """Whether the latest echo waits in the port's queue, or found it full. `paused` is as `Queues` has it."""
        unsent = fcntl.ioctl(self._senders[key], termios.TIOCOUTQ, bytes(4)) != bytes(4)
        stopped = unsent or key in self._refused
        return stopped and self._queues.backlogged(self._indexes.get(key, 0), now, paused=paused)

    def answers(self) -> Iterator[Answer]:
        """The echoes that have come back."""
        for key, payload, _, hop_limit, at in self._datagrams(self.echo_socket):
            echo = read_echo(payload)
            if hop_limit == 254 and echo and echo[0] == self._discriminators[key]:  # RFC 9747, section 2.
                yield Answer(key, echo[1], at, read_counts(payload))
            else:
                self.malformed += 1

    def send_notice(self, key: int, message: notices.Message) -> None:
        """Send a notice, or the acknowledgement of one."""
        if index := self._indexes.get(key):
            address = self._link_locals[key], addressing.NOTICE_PORT, 0, index
            with contextlib.suppress(OSError):
                self.notice_socket.sendto(notices.encode(message), address)

    def notices(self) -> Iterator[tuple[int, notices.Message]]:
        """The messages that have come, with the ports that they came on."""
        for key, payload, destination, hop_limit, _ in self._datagrams(self.notice_socket):
            try:
                # A host's packet may leave a tunnel on a core link, but never with a link-local destination.
                if hop_limit != 255 or destination != self._link_local:
                    raise MalformedError("a notice came from beyond the link")
                message = notices.decode(payload)
            except MalformedError:
                self.malformed += 1
            else:
                yield key, message

    def close(self) -> None:
        """Close the sockets."""
        for each in (*self._senders.values(), *self._testers.values(), self.echo_socket, self.notice_socket):
            each.close()
        self._queues.close()

    def _send(self, senders: dict[int, socket.socket], key: int, packet: bytes) -> int | None:
        """The error's number, or 0."""
        if key not in self._link_addresses:
            return errno.EDESTADDRREQ
        try:
            senders[key].sendto(packet, self._link_addresses[key])
        except OSError as error:
            return error.errno
        return 0

    def _datagrams(self, source: socket.socket) -> Iterator[_Datagram]:
        for _ in range(_BATCH):
            try:
                payload, ancillary, _, _ = source.recvmsg(1 << 16, 128)
            except OSError:
                return
            facts = {kind: data for _, kind, data in ancillary}
            destination, index = struct.unpack("16si", facts[socket.IPV6_PKTINFO])
            if index in self._keys:
                (hop_limit,) = struct.unpack("i", facts[socket.IPV6_HOPLIMIT])
                yield _Datagram(self._keys[index], payload, destination, hop_limit, _arrival(facts))
            else:
                self.malformed += 1


def _arrival(facts: dict[int, bytes]) -> float:
    if _SO_TIMESTAMPNS not in facts:
        return time.monotonic()
    seconds, nanoseconds = _TIMESTAMP.unpack(facts[_SO_TIMESTAMPNS])
    age_s = time.time() - seconds - nanoseconds / 1e9
    return time.monotonic() - max(0.0, age_s)  # The wall clock may have been set back.


def _sender(option: int, value: int) -> socket.socket:
    sender = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK, 0)
    sender.setsockopt(socket.SOL_SOCKET, option, value)
    return sender


def _listen(address: str, port: int) -> socket.socket:
    listener = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    options = {
        socket.IPV6_V6ONLY: 1,
        socket.IPV6_RECVPKTINFO: 1,
        socket.IPV6_RECVHOPLIMIT: 1,
        socket.IPV6_UNICAST_HOPS: 255,
        socket.IPV6_TCLASS: NETWORK_CONTROL,
    }
    for option, value in options.items():
        listener.setsockopt(socket.IPPROTO_IPV6, option, value)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, _CONTROL_PRIORITY)
    listener.setsockopt(socket.SOL_IP, 15, 1)  # IP_FREEBIND: the port is claimed before the address exists.
    try:
        listener.bind((address, port))
    except OSError as error:
        listener.close()
        raise RequirementError(
            f"cannot use UDP port {port} ({error.strerror}); stop the other agent or BFD daemon"
        ) from None
    return listener
