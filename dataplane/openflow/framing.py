"""What both ends of a connection write alike: a message's header, an error, and the answer to a hello."""

import struct

from reweave.dataplane.openflow.numbering import VERSION
from reweave.dataplane.openflow.refusals import INCOMPATIBLE, Code

HEADER = struct.Struct("!BBHI")
"""The version, the type, the length and the transaction id."""
_ERROR, _VERSION_BITMAP = 1, 1


def framed(kind: int, xid: int, body: bytes = b"", version: int = VERSION) -> bytes:
    """A whole message."""
    return HEADER.pack(version, kind, HEADER.size + len(body), xid) + body


def error_message(code: Code, xid: int, detail: bytes, version: int = VERSION) -> bytes:
    """An OFPT_ERROR. The `detail` is the start of the refused message, or a cause in words."""
    return framed(_ERROR, xid, struct.pack("!HH", *code) + detail, version)


def hello_failed(hello: bytes) -> bytes | None:
    """The error that answers this message, unless it offers OpenFlow 1.3 (section 6.3.3 of version 1.3.5)."""
    version, _, _, xid = HEADER.unpack_from(hello)
    if version >= VERSION and _bitmap(hello[8:]) >> VERSION & 1:
        return None
    cause = b"only OpenFlow 1.3 (version 0x04) is spoken here"
    return error_message(INCOMPATIBLE, xid, cause, min(version, VERSION))  # In a version that the peer reads.


def _bitmap(elements: bytes) -> int:
    """A bit for each of the first 32 versions that is offered. A peer that lists none offers all up to its own."""
    place = 0
    while place + 8 <= len(elements):
        kind, length, first_word = struct.unpack_from("!HHI", elements, place)
        if kind == _VERSION_BITMAP and length >= 8:
            return int(first_word)
        place += max(8, length + -length % 8)
    return -1
