"""The agent's connection to its controller. It never blocks, and dials again for as long as it takes."""

import os
import socket
import ssl
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path

from reweave.dataplane.daemon import status

_READ_BYTES = 1 << 16  # More than a TLS record, so that nothing stays hidden in the library's buffer.


@dataclass(frozen=True)
class TlsEndpoint:
    """A TCP address, and the certificates to show and to trust there."""

    host: str
    port: int
    context: ssl.SSLContext


Endpoint = Path | TlsEndpoint
"""Where a controller listens: a Unix socket, or TLS."""


def keep_alive(connection: socket.socket) -> None:
    """Have TCP notice, within half a minute, a peer that vanished."""
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    options = {socket.TCP_KEEPIDLE: 10, socket.TCP_KEEPINTVL: 5, socket.TCP_USER_TIMEOUT: 30_000, socket.TCP_NODELAY: 1}
    for option, value in options.items():
        connection.setsockopt(socket.IPPROTO_TCP, option, value)


class Dialler:
    """Makes connections. A host name is looked up once, here, because a lookup can block."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._attempts = 0
        self._addresses: list[tuple[int, str | tuple[object, ...]]] = [(socket.AF_UNIX, str(endpoint))]
        if isinstance(endpoint, TlsEndpoint):
            found = socket.getaddrinfo(endpoint.host, endpoint.port, type=socket.SOCK_STREAM)
            self._addresses = [(family, address) for family, *_, address in found]

    @property
    def hosts(self) -> tuple[IPv4Address | IPv6Address, ...]:
        """The IP addresses that it dials."""
        found = (address[0] for _, address in self._addresses if not isinstance(address, str))
        return tuple(ip_address(str(host).partition("%")[0]) for host in found)

    def dial(self) -> "Channel":
        """Start to connect, to each of the host's addresses in turn. Raises `OSError` if that fails at once."""
        family, address = self._addresses[self._attempts % len(self._addresses)]
        self._attempts += 1
        connection = socket.socket(family, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        try:
            with status.address(Path(address)) if isinstance(address, str) else nullcontext(address) as reachable:
                connection.connect(reachable)
        except OSError as error:
            if family == socket.AF_UNIX or not isinstance(error, BlockingIOError):
                connection.close()
                raise
        return Channel(connection, self._endpoint if isinstance(self._endpoint, TlsEndpoint) else None)


class Channel:
    """One connection. Its methods raise `OSError` once it is lost."""

    def __init__(self, connection: socket.socket, tls: TlsEndpoint | None) -> None:
        self._socket = connection
        self._awaited_tls = tls

    def fileno(self) -> int:
        """For `select`."""
        return self._socket.fileno()

    def receive(self) -> bytes:
        """What has arrived, which may be nothing."""
        try:
            data = self._socket.recv(_READ_BYTES) if self._ready() else None
        except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            return b""
        if data == b"":
            raise ConnectionResetError("the controller closed the connection")
        return data or b""

    def send(self, output: bytearray) -> None:
        """Send as much as can be sent, and remove it from `output`."""
        try:
            if self._ready():
                del output[: self._socket.send(bytes(output))]
        except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            return

    def close(self, last_words: bytearray | None = None) -> None:
        """Hang up, after sending as much of the `last_words` as needs no wait."""
        if last_words:
            with suppress(OSError):
                self.send(last_words)
        self._socket.close()

    def _ready(self) -> bool:
        """Start TLS once TCP is up. The handshake then proceeds as part of reading and writing."""
        if tls := self._awaited_tls:
            if error := self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise OSError(error, os.strerror(error))
            try:
                self._socket.getpeername()
            except OSError:
                return False
            keep_alive(self._socket)
            self._socket = tls.context.wrap_socket(
                self._socket, server_hostname=tls.host, do_handshake_on_connect=False
            )
            self._awaited_tls = None
        return True
