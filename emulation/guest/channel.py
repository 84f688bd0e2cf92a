"""The one byte stream between host and guest, and the numbered streams that it carries."""

import os
import queue
import socket
import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import IntEnum

_HEADER = struct.Struct("!BII")
_CHUNK = 1 << 15

STDIN, STDOUT, STDERR, TERMINAL = range(4)
"""The numbers of the command's streams. Forwarded connections follow."""


class Kind(IntEnum):
    """What a frame says. Besides this it has a number and a payload."""

    START = 0
    """To the guest: run the command that the payload describes. To the host: it runs."""
    DATA = 1
    """The next bytes of stream `number`; none mean its end."""
    TAKEN = 2
    """The last data of stream `number` was delivered, and more may be sent."""
    SIGNAL = 3
    RESIZE = 4
    CONNECT = 5
    """Make stream `number` a connection to the loopback port in the payload."""
    EXIT = 6
    """The command ended with status `number`."""


class Channel:
    """One end. Each stream waits for its own reader, so a full pipe holds up neither the others nor a signal."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._writing = threading.Lock()
        self._taken: dict[int, queue.SimpleQueue[bytes]] = {}
        self._arriving: dict[int, queue.SimpleQueue[bytes]] = {}

    def send(self, kind: Kind, number: int = 0, payload: bytes = b"") -> None:
        """Send a frame, unless the other end is gone, which `frames` reports."""
        with self._writing, suppress(OSError):
            write_all(self._descriptor, _HEADER.pack(kind, number, len(payload)) + payload)

    def frames(self) -> Iterator[tuple[Kind, int, bytes]]:
        """Serve the streams, and yield every other frame, until the other end is gone."""
        with suppress(OSError), open(self._descriptor, "rb", closefd=False) as source:
            while len(header := source.read(_HEADER.size)) == _HEADER.size:
                kind, number, length = _HEADER.unpack(header)
                payload = source.read(length)
                if kind in (Kind.DATA, Kind.TAKEN):
                    _inbox(self._arriving if kind == Kind.DATA else self._taken, number).put(payload)
                else:
                    yield Kind(kind), number, payload
        for inbox in (*self._arriving.values(), *self._taken.values()):
            inbox.put(b"")

    def write(self, number: int, data: bytes) -> bool:
        """Send data and wait for its delivery; false if nobody reads the stream any more."""
        inbox = _inbox(self._taken, number)
        self.send(Kind.DATA, number, data)
        return bool(inbox.get())

    def copy_from(self, descriptor: int, number: int) -> None:
        """Send all that can be read from a descriptor as stream `number`."""
        with suppress(OSError):
            while (data := os.read(descriptor, _CHUNK)) and self.write(number, data):
                pass
        self.send(Kind.DATA, number)

    def copy_to(self, deliver: Callable[[bytes], object], number: int) -> None:
        """Hand over stream `number` until it ends or `deliver` fails."""
        inbox = _inbox(self._arriving, number)
        while data := inbox.get():
            try:
                deliver(data)
            except OSError:
                self.send(Kind.TAKEN, number)
                return
            self.send(Kind.TAKEN, number, b"+")

    def relay(self, connection: socket.socket, number: int) -> None:
        """Carry a connection both ways as stream `number`, and close it."""
        with connection:
            sending = in_background(self.copy_from, connection.fileno(), number)
            self.copy_to(connection.sendall, number)
            with suppress(OSError):
                connection.shutdown(socket.SHUT_WR)
            sending.join()
        self._arriving.pop(number, None)
        self._taken.pop(number, None)


def write_all(descriptor: int, data: bytes) -> None:
    """Write every byte."""
    while data:
        data = data[os.write(descriptor, data) :]


def in_background(function: Callable[..., object], *arguments: object) -> threading.Thread:
    """Call a function in a thread that does not keep the process alive."""
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread


def _inbox(inboxes: dict[int, queue.SimpleQueue[bytes]], number: int) -> queue.SimpleQueue[bytes]:
    return inboxes.setdefault(number, queue.SimpleQueue())
