"""Frames on a lab's interfaces, as they were on the wire."""

import contextlib
import ctypes
import mmap
import os
import socket
import struct
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Protocol, Self

from reweave.dataplane.linux.classic_bpf import keep_ending
from reweave.emulation.network.naming import TAP_PREFIX
from reweave.emulation.processes.namespaces import entered
from reweave.models.errors import InputError

_SOL_PACKET, _RX_RING, _STATISTICS, _VERSION, _IGNORE_OUTGOING = 263, 5, 6, 10, 23
_TPACKET_V2, _EVERY_PROTOCOL = 1, 3
_SLOT = struct.Struct("3IH2x2I8x4xi2xB")  # tpacket2_hdr, and the sockaddr_ll that follows it.
_SLOT_OVERHEAD = 96
_FILLED = 1
_DRAIN_S = 0.01


class Node(Protocol):
    """A Mininet node, or anything else that holds a network namespace."""

    name: str
    pid: int


class Frame(NamedTuple):
    """One Ethernet frame."""

    time: float
    """The kernel's, as `time.time()`."""
    node: str
    interface: str
    outgoing: bool
    data: bytes
    length: int
    """On the wire: more than `len(data)` if the frame was cut short."""


class Capture:
    """Records frames during a `with` block.

    It uses a packet ring, into which the kernel copies each frame at once. A plain packet socket shares the frame's
    memory, and so shows the destination that an End SID writes later.
    """

    def __init__(
        self,
        places: Iterable[Node | tuple[Node, str]],
        *,
        outgoing: bool = True,
        snap_bytes: int = 4000,
        slots: int = 2048,
        ending: bytes | None = None,
    ) -> None:
        """A place is a node's interface, or a node with all of its interfaces.

        Each has room for `slots` frames between two visits of the reading thread. With `ending`, only frames that end
        in these four bytes are kept.
        """
        self.dropped = 0
        """Frames that found no room. They were on the wire all the same."""
        self.gaps: list[tuple[float, float]] = []
        """The spans of `time.time()` that hold those frames."""
        self._drained_at = time.time()
        named = [place if isinstance(place, tuple) else (place, None) for place in places]
        self._rings = [_Ring(node, interface, snap_bytes, slots) for node, interface in named]
        self._outgoing, self._ending = outgoing, ending
        self._frames: list[Frame] = []
        self._lock = threading.Lock()
        self._done = threading.Event()
        self._reader = threading.Thread(target=self._read_until_done, name="capture", daemon=True)

    def __enter__(self) -> Self:
        try:
            # Opening or closing a ring sleeps for some 10 ms in the kernel: let all of them sleep together.
            with ThreadPoolExecutor(max(1, len(self._rings))) as pool:
                list(pool.map(lambda ring: ring.open(self._outgoing, self._ending), self._rings))
        except BaseException:
            self._close()
            raise
        self._reader.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._reader.join()
        self._drain()
        self._close()

    def frames(self) -> list[Frame]:
        """The frames so far, in order of time."""
        self._drain()
        with self._lock:
            self._frames.sort(key=lambda frame: frame.time)
            return list(self._frames)

    def count(self) -> int:
        """The number of frames so far."""
        self._drain()
        return len(self._frames)

    def _read_until_done(self) -> None:
        while not self._done.wait(_DRAIN_S):
            self._drain()

    def _drain(self) -> None:
        with self._lock:
            since, self._drained_at = self._drained_at, time.time()
            for ring in filter(_Ring.has_frames, self._rings):
                self._frames += ring.frames()
                if dropped := ring.dropped():
                    self.dropped += dropped
                    self.gaps.append((since, time.time()))

    def _close(self) -> None:
        with self._lock, ThreadPoolExecutor(max(1, len(self._rings))) as pool:
            list(pool.map(_Ring.close, self._rings))
            self._rings = []


class _Ring:
    def __init__(self, node: Node, interface: str | None, snap_bytes: int, slots: int) -> None:
        self._node, self._interface = node, interface
        self._slot_bytes = 1 << (snap_bytes + _SLOT_OVERHEAD - 1).bit_length()
        self._block_bytes = max(self._slot_bytes, mmap.PAGESIZE)
        self._blocks = -(-slots * self._slot_bytes // self._block_bytes)
        self._next = 0
        self._socket: socket.socket | None = None
        self._memory: mmap.mmap | None = None

    def open(self, outgoing: bool, ending: bytes | None) -> None:
        node = self._node
        if os.path.samefile(f"/proc/{node.pid}/ns/net", "/proc/self/ns/net"):  # noqa: PTH121
            raise InputError(f"{node.name} is not inside a lab, and only a lab's interfaces can be captured")
        with entered(node.pid):
            self._names = dict(socket.if_nameindex())
            self._socket = tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)  # Deaf until it is bound.
        indexes = {None: 0} | {name: index for index, name in self._names.items()}
        if self._interface not in indexes:
            known = ", ".join(self._names.values())
            raise InputError(f"{node.name} has no interface {self._interface!r}; it has {known}")
        if ending:
            keep_ending(tap, ending)
        tap.setsockopt(_SOL_PACKET, _VERSION, _TPACKET_V2)
        tap.setsockopt(_SOL_PACKET, _IGNORE_OUTGOING, not outgoing)
        size = self._blocks * self._block_bytes
        shape = struct.pack("4I", self._block_bytes, self._blocks, self._slot_bytes, size // self._slot_bytes)
        _call("setsockopt", tap.fileno(), _SOL_PACKET, _RX_RING, shape, len(shape))
        self._memory = mmap.mmap(tap.fileno(), size)
        address = struct.pack("HHi12x", socket.AF_PACKET, socket.htons(_EVERY_PROTOCOL), indexes[self._interface])
        _call("bind", tap.fileno(), address, len(address))

    def has_frames(self) -> bool:
        assert self._memory is not None
        return bool(struct.unpack_from("I", self._memory, self._next)[0] & _FILLED)

    def frames(self) -> Iterator[Frame]:
        memory = self._memory
        assert memory is not None
        for _ in range(len(memory) // self._slot_bytes):
            if not self.has_frames():
                return
            start = self._next
            _, length, kept, offset, seconds, nanoseconds, index, kind = _SLOT.unpack_from(memory, start)
            data = memory[start + offset : start + offset + kept]
            memory[start : start + 4] = bytes(4)
            self._next = (start + self._slot_bytes) % len(memory)
            interface = self._name(index)
            if self._interface is None and _is_copy(interface, data):
                continue
            yield Frame(
                seconds + nanoseconds / 1e9, self._node.name, interface, kind == socket.PACKET_OUTGOING, data, length
            )

    def dropped(self) -> int:
        """Since the last call."""
        assert self._socket
        return int(struct.unpack("2I", self._socket.getsockopt(_SOL_PACKET, _STATISTICS, 8))[1])

    def close(self) -> None:
        for resource in (self._memory, self._socket):
            if resource is not None:
                resource.close()

    def _name(self, index: int) -> str:
        if index not in self._names:  # It is newer than the capture.
            self._names[index] = str(index)
            with contextlib.suppress(OSError), entered(self._node.pid):
                self._names[index] = socket.if_indextoname(index)
        return self._names[index]


def _is_copy(interface: str, frame: bytes) -> bool:
    """Whether a port shows this frame too: it is on its way to the relay, or the watcher is making a probe of it."""
    return interface.startswith(TAP_PREFIX) or (interface == "lo" and any(frame[:6]))


def _call(function: str, *arguments: object) -> None:
    """Python's `setsockopt` holds the interpreter lock while it sleeps, and its `bind` cannot name every interface."""
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments):
        raise OSError(ctypes.get_errno(), f"cannot capture: {os.strerror(ctypes.get_errno())}")
