"""Capture files that Wireshark, tshark and Scapy open."""

import struct
from collections.abc import Iterable, Iterator
from pathlib import Path

from reweave.dataplane.atomic import replacing
from reweave.emulation.instruments.capture import Frame

_ETHERNET, _SNAP_BYTES = 1, 1 << 18
_SECTION, _INTERFACE, _PACKET = 0x0A0D0D0A, 1, 6
_NAME_OPTION = _FLAGS_OPTION = 2


def write_pcap(path: str | Path, frames: Iterable[Frame]) -> None:
    """Write frames in the classic format or, if the name ends in `.pcapng`, with their interfaces and directions."""
    with replacing(path) as file:
        file.writelines(_pcapng(frames) if Path(path).suffix == ".pcapng" else _classic(frames))


def _classic(frames: Iterable[Frame]) -> Iterator[bytes]:
    yield struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, _SNAP_BYTES, _ETHERNET)
    for frame in frames:
        yield struct.pack("<4I", *divmod(round(frame.time * 1e6), 10**6), len(frame.data), frame.length) + frame.data


def _pcapng(frames: Iterable[Frame]) -> Iterator[bytes]:
    yield _block(_SECTION, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
    numbers: dict[str, int] = {}
    for frame in frames:
        name = f"{frame.node}:{frame.interface}"
        if name not in numbers:
            numbers[name] = len(numbers)
            yield _block(_INTERFACE, struct.pack("<H2xI", _ETHERNET, _SNAP_BYTES) + _only(_NAME_OPTION, name.encode()))
        stamp = divmod(round(frame.time * 1e6), 1 << 32)
        header = struct.pack("<5I", numbers[name], *stamp, len(frame.data), frame.length)
        direction = _only(_FLAGS_OPTION, struct.pack("<I", 2 if frame.outgoing else 1))
        yield _block(_PACKET, header + _padded(frame.data) + direction)


def _block(kind: int, body: bytes) -> bytes:
    length = struct.pack("<I", 12 + len(body))
    return struct.pack("<I", kind) + length + body + length


def _only(option: int, value: bytes) -> bytes:
    return struct.pack("<HH", option, len(value)) + _padded(value) + bytes(4)


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)
