"""One router's connection, in a form that os-ken's two threads can share."""

import contextlib
import select
import socket
import ssl
import threading
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from os_ken.controller.controller import Datapath
from os_ken.ofproto.ofproto_common import OFP_HEADER_SIZE
from os_ken.ofproto.ofproto_v1_3 import OFPT_HELLO

from reweave.controller.admission import Certificate
from reweave.controller.counters import FIRST_XID, POLL_XID, read_counters
from reweave.controller.validation import screen
from reweave.dataplane.daemon.log import log_event
from reweave.dataplane.openflow.framing import framed, hello_failed
from reweave.dataplane.openflow.transport import TlsEndpoint, keep_alive

_HANDSHAKE_S = 10.0
_Result = TypeVar("_Result")


class _Stream:
    """The socket methods that a `Datapath` calls.

    os-ken sets a TCP option on any socket, reads a broken TLS stream again for ever, trusts the lengths in a message,
    and reads and writes from two threads, which OpenSSL does not allow.
    """

    def __init__(self, connection: socket.socket, sift: Callable[[bytes], bytes]) -> None:
        """`sift` sees each message first, and gives what os-ken should read in its place."""
        connection.setblocking(False)
        self._sift = sift
        # With TLS, the other thread may use up what this one is waiting for.
        self._patience_ms = 1000 if isinstance(connection, ssl.SSLSocket) else None
        self._connection = connection
        self._lock = threading.Lock()
        self._screened = b""

    def setsockopt(self, *_: int) -> None:
        pass

    def settimeout(self, _: float) -> None:
        pass

    def recv(self, size: int) -> bytes:
        while not self._screened:
            try:
                header = self._read(OFP_HEADER_SIZE)
                message = header + self._read(int.from_bytes(header[2:4]) - OFP_HEADER_SIZE)
            except (OSError, EOFError):
                return b""
            self._screened = self._sift(message)
        data, self._screened = self._screened[:size], self._screened[size:]
        return data

    def sendall(self, data: bytes) -> None:
        unsent = memoryview(data)
        while unsent:
            unsent = unsent[self._when_ready(partial(self._connection.send, unsent), select.POLLOUT) :]

    def shutdown(self, _: int) -> None:
        self.close()

    def close(self) -> None:
        """End the conversation, which wakes both threads."""
        with self._lock, contextlib.suppress(OSError):
            socket.socket.shutdown(self._connection, socket.SHUT_RDWR)  # SSLSocket's own would go on in the clear.

    def _read(self, size: int) -> bytes:
        data = bytearray()
        while len(data) < size:
            if not (more := self._when_ready(partial(self._connection.recv, size - len(data)), select.POLLIN)):
                raise EOFError
            data += more
        return bytes(data)

    def _when_ready(self, attempt: Callable[[], _Result], events: int) -> _Result:
        poller = select.poll()
        poller.register(self._connection, events)
        while True:
            with self._lock, contextlib.suppress(BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
                return attempt()
            poller.poll(self._patience_ms)


class _Datapath(Datapath):
    def __init__(self, connection: socket.socket, peer: object) -> None:
        super().__init__(_Stream(connection, self._sift), peer)
        self.xid = FIRST_XID
        self._refused = False
        shown = connection.getpeercert() if isinstance(connection, ssl.SSLSocket) else None
        self.certificate = Certificate.read(shown) if shown else None

    def _sift(self, message: bytes) -> bytes:
        if self._refused:
            return b""
        xid = int.from_bytes(message[4:8])
        if message[1] == OFPT_HELLO:  # os-ken cannot read every hello, and refuses in a version that the peer lacks.
            if error := hello_failed(message):
                log_event("peer_refused", peer=str(self.address), cause="it does not speak OpenFlow 1.3")
                self._refused = True  # The sending thread hangs up, once the error is out.
                self.send(error, close_socket=True)
                return b""
            return framed(OFPT_HELLO, xid)
        screen(message)
        if xid == POLL_XID and (event := read_counters(self, message)):
            self.ofp_brick.send_event_to_observers(event, self.state)
            return b""
        return message

    def _recv_loop(self) -> None:
        try:
            super()._recv_loop()
        finally:
            self.send(b"", close_socket=True)  # os-ken cannot kill its sending thread, and would wait for it.


def serve(connection: socket.socket, peer: object, tls: TlsEndpoint | None) -> None:
    """Speak OpenFlow on a connection until it ends. With TLS, the peer must first show a valid certificate."""
    with contextlib.ExitStack() as resources:
        resources.enter_context(connection)
        if tls:
            try:
                keep_alive(connection)
                connection.settimeout(_HANDSHAKE_S)
                connection = resources.enter_context(tls.context.wrap_socket(connection, server_side=True))
            except OSError as error:
                log_event("peer_refused", peer=str(peer), cause=str(error))
                return
        try:
            resources.enter_context(contextlib.closing(_Datapath(connection, peer))).serve()
        except Exception as error:  # os-ken's handlers raise whatever a malformed message leads them to.
            log_event("peer_dropped", peer=str(peer), cause=repr(error))
