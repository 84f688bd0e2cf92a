"""The frames that arrive at a node."""

import mmap
import socket
import struct
from collections.abc import Iterator

_SOL_PACKET, _RX_RING, _STATISTICS, _VERSION, _IGNORE_OUTGOING = 263, 5, 6, 10, 23
_TPACKET_V2, _ETH_P_ALL, _FILLED = 1, 3, 1
_SLOT = struct.Struct("IIIHHII")
_SLOTS = 256
_SLOT_OVERHEAD = 128


class Tap:
    """Listens on every interface of the namespace in which it was made.

    The kernel copies each frame into a ring at once. A plain packet socket shares the frame with the router, and would
    show what an End route writes into it afterwards.
    """

    def __init__(self, mtu: int) -> None:
        self._slot_size = max(mmap.PAGESIZE, 1 << (mtu + _SLOT_OVERHEAD).bit_length())
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ETH_P_ALL))
        self._socket.setsockopt(_SOL_PACKET, _VERSION, _TPACKET_V2)
        self._socket.setsockopt(_SOL_PACKET, _IGNORE_OUTGOING, 1)
        self._socket.setsockopt(_SOL_PACKET, _RX_RING, struct.pack("4I", *(self._slot_size, _SLOTS) * 2))
        self._ring = mmap.mmap(self._socket.fileno(), self._slot_size * _SLOTS)
        self._start = 0

    def fileno(self) -> int:
        """Readable while frames wait."""
        return self._socket.fileno()

    def read(self) -> Iterator[tuple[int, bytes]]:
        """The frames that wait, at most a ringful, each with its time in nanoseconds."""
        for _ in range(_SLOTS):
            status, _, length, offset, _, seconds, nanoseconds = _SLOT.unpack_from(self._ring, self._start)
            if not status & _FILLED:
                return
            frame = self._ring[self._start + offset : self._start + offset + length]
            struct.pack_into("I", self._ring, self._start, 0)
            self._start = (self._start + self._slot_size) % len(self._ring)
            yield seconds * 10**9 + nanoseconds, frame

    def missed(self) -> int:
        """How many frames found the ring full since the last call."""
        missed: int = struct.unpack("II", self._socket.getsockopt(_SOL_PACKET, _STATISTICS, 8))[1]
        return missed

    def close(self) -> None:
        """Stop listening."""
        self._ring.close()
        self._socket.close()
