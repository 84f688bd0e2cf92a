"""Whether a peer speaks OpenFlow 1.3, by its hello (OpenFlow 1.3.5, section 6.3.3). Both sides judge alike."""

import struct

from reweave.dataplane.openflow.numbering import VERSION
from reweave.dataplane.openflow.refusals import INCOMPATIBLE

_ERROR, _VERSION_BITMAP = 1, 1


def hello_failed(hello: bytes) -> bytes | None:
    """The error that answers this message, unless it offers OpenFlow 1.3. It is in a version that the peer reads."""
    version, _, _, xid = struct.unpack_from("!BBHI", hello)
    if version >= VERSION and _bitmap(hello[8:]) >> VERSION & 1:
        return None
    cause = b"only OpenFlow 1.3 (version 0x04) is spoken here"
    return struct.pack("!BBHIHH", min(version, VERSION), _ERROR, 12 + len(cause), xid, *INCOMPATIBLE) + cause


def _bitmap(elements: bytes) -> int:
    """A bit for each of the first 32 versions that is offered. A peer that lists none offers all up to its own."""
    place = 0
    while place + 8 <= len(elements):
        kind, length, first_word = struct.unpack_from("!HHI", elements, place)
        if kind == _VERSION_BITMAP and length >= 8:
            return int(first_word)
        place += max(8, length + -length % 8)
    return -1
