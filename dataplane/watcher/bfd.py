"""Echoes, probes and tests on the wire. All are BFD control packets (RFC 5880) on the echo port.

An agent addresses an *echo* to its own router, and the neighbour's forwarder returns it (RFC 9747). A watcher addresses
a *probe* to the neighbour. An agent addresses a *test* to the neighbour too, whose watcher only counts it.
"""

import struct
from enum import Enum
from ipaddress import IPv6Address
from typing import NamedTuple

from reweave.dataplane.addressing import ECHO_PORT, link_local

NETWORK_CONTROL = 0xC0
"""The traffic class of echoes, probes and notices, CS6."""
SUSPECT_MISSES = 3
"""The answers that must be due and missing for a link to be suspect."""
ECHO_FRAME_BYTES = 90
"""Of an echo that has no room for counts."""
_SOURCE_PORT = 49152  # RFC 5881, section 4.
_UDP = 17
_VERSION_1, _STATE_UP, _STATE_DOWN, _POLL, _FINAL = 0x20, 0xC0, 0x40, 0x20, 0x10
_UNUSED_INTERVAL_US = 1_000_000  # RFC 9747, section 2: the interval fields are ignored, and should hold this.
_CONTROL = struct.Struct("!4B5I")
_ECHO = struct.Struct("!4xI16xI")
_COUNTS = struct.Struct("!6I")
_HEADER_BYTES = 48
_TEST_FLOWS = 251
"""So many source ports, in order that tests reach every member of a bundle. A prime, as only some tests are long."""


class Received(NamedTuple):
    """A router's counts for a link, as its watcher writes them into an echo that passes. They wrap round at 2³²."""

    packets: int
    long_tests: int
    overflows: int
    """The frames for which its port had no room."""


class Probe(Enum):
    """In the order of `enum probe` in link.h. The values are BFD's diagnostic and flags."""

    ANSWER = 0, _FINAL
    QUESTION = 0, _POLL
    COMPLAINT = 1, _POLL  # "Control Detection Time Expired".
    SHORTFALL = 5, _FINAL  # "Path Down".


def echo_payload(discriminator: int, *, up: bool, number: int = 0, beat_s: float = 0.0, counted: bool = False) -> bytes:
    """An echo, with its number after the BFD packet. A beat asks the neighbour's watcher to answer at that pace.

    A `counted` one has room for the neighbour's counts.
    """
    control = _control(_STATE_UP if up else _STATE_DOWN, discriminator, discriminator if up else 0, beat_s)
    return control + (number % (1 << 32)).to_bytes(4) + bytes(_COUNTS.size * counted)


def read_echo(payload: bytes) -> tuple[int, int] | None:
    """The discriminator and the number of an echo, or None for anything else."""
    return _ECHO.unpack_from(payload) if len(payload) - _ECHO.size in (0, _COUNTS.size) else None


def read_counts(payload: bytes) -> Received | None:
    """What the neighbour has written into an echo, if anything: three counts, and then their complements."""
    if len(payload) != _ECHO.size + _COUNTS.size:
        return None
    words = _COUNTS.unpack_from(payload, _ECHO.size)
    return Received(*words[:3]) if all(words[at] ^ words[at + 3] == 0xFFFFFFFF for at in range(3)) else None


def echo_packet(address: IPv6Address, payload: bytes) -> bytes:
    """An IPv6 packet from and to `address`. No UDP socket can send it: the kernel would deliver it on the spot."""
    return _packet(address.packed * 2, payload)


def probe_packet(router: int, neighbour: int, kind: Probe) -> bytes:
    """The IPv6 packet of a watcher's probe, with room for its count."""
    diagnostic, flag = kind.value
    control = _control(_STATE_UP | flag, router + 1, neighbour + 1, 0.0, diagnostic)
    return _packet(link_local(router).packed + link_local(neighbour).packed, control + bytes(8))


def padded_packet(router: int, neighbour: int, number: int, size: int) -> bytes:
    """A test: an IPv6 packet padded to `size` bytes, as in RFC 9764. It is of the users' class, to fare as they do."""
    control = _control(_STATE_UP, router + 1, neighbour + 1, 0.0).ljust(size - _HEADER_BYTES, b"\0")
    addresses = link_local(router).packed + link_local(neighbour).packed
    return _packet(addresses, control, flow=number % _TEST_FLOWS, traffic_class=0)


def _control(flags: int, mine: int, yours: int, beat_s: float, diagnostic: int = 0) -> bytes:
    intervals = (_UNUSED_INTERVAL_US, _UNUSED_INTERVAL_US, round(1e6 * beat_s))
    return _CONTROL.pack(_VERSION_1 | diagnostic, flags, SUSPECT_MISSES, _CONTROL.size, mine, yours, *intervals)


def _packet(addresses: bytes, payload: bytes, *, flow: int = 0, traffic_class: int = NETWORK_CONTROL) -> bytes:
    length = 8 + len(payload)
    ports = struct.pack("!3H", _SOURCE_PORT + flow, ECHO_PORT, length)
    # The one's complement sum of 16-bit words is the number that they spell, modulo 0xFFFF.
    checksum = 0xFFFF - (int.from_bytes(addresses + ports + payload) + length + _UDP) % 0xFFFF
    header = struct.pack("!IHBB", 6 << 28 | traffic_class << 20 | flow, length, _UDP, 255)
    return header + addresses + ports + checksum.to_bytes(2) + payload
