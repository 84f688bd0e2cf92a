"""The messages that agents exchange about links, and their form on the wire.

A message is written in the first version that can say it, so that agents of earlier releases read all that they can.
"""

import struct
import zlib
from dataclasses import dataclass, replace
from functools import lru_cache

from reweave.dataplane.cursor import Cursor
from reweave.dataplane.errors import MalformedError
from reweave.dataplane.packed_routes import PackedRoutes, read_routes
from reweave.dataplane.recovery import Arc, Backup
from reweave.dataplane.router import MAX_CIRCUITS
from reweave.dataplane.tables import SHARE_UNIT, check_backup

_MAGIC = b"RW"
_NOTICE, _ACK, _DEGRADED, _MTU, _CIRCUITS, _CIRCUITS_ACK = _KINDS = (1, 1), (1, 2), (2, 3), (2, 4), (3, 5), (3, 6)
"""Each kind of message, after the version that brought it."""
_DOWN, _SPLICE = 1, 2
SEQUENCES = 1 << 63
MTU = 0xFFFF
"""In the place of an arc's head, it makes the subject under which a router's MTU is kept and acknowledged."""
_MTU_UNIT = 4
CIRCUITS = 0x10000
"""Added to an arc's head, it makes the subject of that link's circuits."""
CAUSES = ("loss", "long frames", "blinks", "notice")
"""Why a link may be degraded. The last is that its other end says so."""


@dataclass(frozen=True)
class Notice:
    """The state of an arc, as its tail sees it. Of two about one arc, the `later` holds."""

    arc: Arc
    sequence: int
    down: bool = False
    backup: Backup = Backup()
    degraded: str = ""
    """One of `CAUSES`, if the link is unfit for traffic even when it is up."""
    loss: float = 0.0
    """The share that a degraded link loses, by which it is ranked among others."""


@dataclass(frozen=True)
class MtuNotice:
    """The least MTU of a router's ports, or 0 if that is ample."""

    router: int
    sequence: int
    mtu: int = 0

    @property
    def arc(self) -> Arc:
        """Its subject."""
        return self.router, MTU


@dataclass(frozen=True)
class CircuitsNotice:
    """The state of a link's circuits, as one end sees them. No earlier version can say it."""

    link: Arc
    """From that end."""
    sequence: int
    down: tuple[int, ...] = ()
    degraded: tuple[int, ...] = ()
    """These two by their tags."""
    share: float = 0.0
    """Of the link's flows, those that ingresses are to splice as if it had failed."""
    backup: Backup = Backup()
    """Empty unless there is a share."""

    @property
    def arc(self) -> Arc:
        """Its subject."""
        return self.link[0], self.link[1] + CIRCUITS


@dataclass(frozen=True)
class Ack:
    """A neighbour has received this notice."""

    arc: Arc
    sequence: int


Flooded = Notice | MtuNotice | CircuitsNotice
Message = Flooded | Ack


def later(sequence: int, other: int) -> bool:
    """Whether one sequence number follows another. They wrap round, as in RFC 1982.

    >>> later(2, 1), later(0, SEQUENCES - 1), later(1, 1)
    (True, True, False)
    """
    ahead = (sequence - other) % SEQUENCES
    return 0 < ahead < SEQUENCES // 2 or (ahead == SEQUENCES // 2 and sequence > other)


def in_version_1(notice: Flooded) -> Notice | CircuitsNotice:
    """What an earlier agent is told: that a degraded link is up, and an MTU as the diverted share of a false arc."""
    if isinstance(notice, CircuitsNotice):
        return notice
    if isinstance(notice, Notice):
        return replace(notice, degraded="", loss=0.0) if notice.degraded else notice
    return Notice(
        notice.arc, notice.sequence, backup=Backup(divert=min(notice.mtu // _MTU_UNIT, SHARE_UNIT) / SHARE_UNIT)
    )


def understood(notice: Flooded) -> Flooded:
    """A notice that may be of version 1, in its proper form."""
    if isinstance(notice, Notice) and notice.arc[1] == MTU:
        return MtuNotice(notice.arc[0], notice.sequence, round(notice.backup.divert * SHARE_UNIT) * _MTU_UNIT)
    if isinstance(notice, Notice) and notice.arc[1] >= CIRCUITS:
        return CircuitsNotice((notice.arc[0], notice.arc[1] - CIRCUITS), notice.sequence)
    return notice


@lru_cache(maxsize=4)  # A notice goes to each neighbour.
def encode(message: Message) -> bytes:
    """The UDP payload."""
    if isinstance(message, Ack):
        tail, head = message.arc
        kind = _CIRCUITS_ACK if head >= CIRCUITS else _ACK
        data = struct.pack("!BBHHQ", *kind, tail, head % CIRCUITS, message.sequence)
    elif isinstance(message, MtuNotice):
        data = struct.pack("!BBHQI", *_MTU, message.router, message.sequence, message.mtu)
    elif isinstance(message, CircuitsNotice):
        words = round(message.share * SHARE_UNIT), len(message.down), len(message.degraded)
        data = struct.pack("!BBHHQ3H", *_CIRCUITS, *message.link, message.sequence, *words)
        data += b"".join(tag.to_bytes(2) for tag in (*message.down, *message.degraded)) + _packed(message.backup)
    else:
        data = struct.pack("!BBHHQ", *(_DEGRADED if message.degraded else _NOTICE), *message.arc, message.sequence)
        if message.degraded:
            data += struct.pack("!HH", CAUSES.index(message.degraded), round(message.loss * SHARE_UNIT))
        data += _packed(message.backup, _DOWN * message.down)
    return _MAGIC + data + zlib.crc32(_MAGIC + data).to_bytes(4)


@lru_cache(maxsize=4)  # And it comes from several.
def decode(data: bytes) -> Message:
    """The inverse of `encode`; raises `MalformedError` for anything that it could not have made."""
    if zlib.crc32(data[:-4]).to_bytes(4) != data[-4:]:
        raise MalformedError("a notice has a wrong checksum")
    cursor = Cursor(data[:-4])
    magic, kind = cursor.unpack("2s")[0], cursor.unpack("BB")
    if magic != _MAGIC or kind not in _KINDS:
        raise MalformedError("not a notice of a known version")
    message: Message
    if kind == _MTU:
        message = MtuNotice(*cursor.unpack("HQI"))
    else:
        tail, head, sequence = cursor.unpack("HHQ")
        if kind in (_ACK, _CIRCUITS_ACK):
            message = Ack((tail, head + CIRCUITS * (kind == _CIRCUITS_ACK)), sequence)
        elif kind == _CIRCUITS:
            message = _circuits_notice(cursor, (tail, head), sequence)
        else:
            message = _notice(cursor, (tail, head), sequence, kind)
    cursor.end()
    if message.sequence >= SEQUENCES:
        raise MalformedError("a notice has an impossible sequence number")
    return message


def _notice(cursor: Cursor, arc: Arc, sequence: int, kind: tuple[int, ...]) -> Notice:
    degraded, loss = "", 0
    if kind == _DEGRADED:
        cause, loss = cursor.unpack("HH")
        if cause >= len(CAUSES) or loss > SHARE_UNIT:
            raise MalformedError("a link is degraded for an unknown cause, or loses an impossible share")
        degraded = CAUSES[cause]
    backup, flags = _backup(cursor, arc, _DOWN | _SPLICE)
    return Notice(arc, sequence, bool(flags & _DOWN), backup, degraded, loss / SHARE_UNIT)


def _circuits_notice(cursor: Cursor, arc: Arc, sequence: int) -> CircuitsNotice:
    share, *counts = cursor.unpack("3H")
    if share > SHARE_UNIT or max(counts) > MAX_CIRCUITS or arc[0] == arc[1]:
        raise MalformedError("a link has impossible ends, too many circuits, or sheds an impossible share")
    down, degraded = (tuple(cursor.unpack(f"{count}H")) for count in counts)
    return CircuitsNotice(arc, sequence, down, degraded, share / SHARE_UNIT, _backup(cursor, arc, _SPLICE)[0])


def _packed(backup: Backup, flags: int = 0) -> bytes:
    words = flags | _SPLICE * backup.splice, round(backup.divert * SHARE_UNIT)
    return struct.pack("!HH", *words) + PackedRoutes(backup.detours).words


def _backup(cursor: Cursor, arc: Arc, known_flags: int) -> tuple[Backup, int]:
    (flags, divert), detours = cursor.unpack("HH"), read_routes(cursor)
    if flags & ~known_flags:
        raise MalformedError("a notice has unknown flags")
    backup = Backup(detours, bool(flags & _SPLICE), divert / SHARE_UNIT)
    check_backup(arc, backup)
    return backup, flags
