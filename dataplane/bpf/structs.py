"""What the C programs and Python agree on: constants, and the structures of maps.h."""

import struct
from enum import StrEnum, auto

from reweave.dataplane import addressing
from reweave.dataplane.router import MAX_CIRCUITS
from reweave.dataplane.tables import MAX_BUCKETS

CHUNK_BYTES = 176
"""Holds nine segments, and keeps a map element within the kernel's 256-byte size class."""
DETOUR_GROUP = 1 << 16
WOVEN = 0xFF
"""In a bundle's bucket, in the place of a circuit."""

U32 = struct.Struct("=I")
SETTINGS = struct.Struct("=IIII")
PORT = struct.Struct("=I6s6s")
BUNDLE = struct.Struct(f"=II{MAX_CIRCUITS * PORT.size}s{MAX_BUCKETS}s")
GROUP = struct.Struct(f"=H{MAX_BUCKETS}H")
CHUNK_KEY = struct.Struct("=IHH")
CHUNK = struct.Struct(f"=HHH{CHUNK_BYTES}s")
COUNT = struct.Struct("=QQ")
DROP_COUNT = struct.Struct("=Q")


class Drop(StrEnum):
    """Why a packet was dropped. The order gives the places in a map that outlives upgrades: add at the end."""

    MALFORMED = auto()
    BAD_SRH = auto()
    UNKNOWN_SID = auto()
    NO_SEGMENT_LEFT = auto()
    HOP_LIMIT = auto()
    TOO_BIG = auto()
    CORE_ADDRESS = auto()
    NO_TUNNEL = auto()
    NO_DETOUR = auto()
    TOO_MANY_DETOURS = auto()
    NO_ROOM = auto()
    CONGESTION = auto()


MACROS = {
    "DECAP_6": addressing.DECAP_FUNCTION[6],
    "DECAP_4": addressing.DECAP_FUNCTION[4],
    "EGRESS_MAC_START": addressing.EGRESS_MAC_START,
    "LOOPBACK_BLOCK": int(addressing.LOOPBACK_BLOCK.network_address) >> 96,
    "MAX_HEADER_BYTES": addressing.header_bytes(addressing.MAX_SEGMENTS),
    "MAX_BUCKETS": MAX_BUCKETS,
    "MAX_CIRCUITS": MAX_CIRCUITS,
    "WOVEN": WOVEN,
    "CHUNK_BYTES": CHUNK_BYTES,
    "DETOUR_GROUP": DETOUR_GROUP,
    "DROP_CAUSES": len(Drop),
    **{f"DROP_{cause.name}": place for place, cause in enumerate(Drop)},
}


def csid(router: int) -> int:
    """The number by which packets and maps know a router."""
    return router + 1


def bypass_groups(neighbour: int) -> range:
    """The numbers of the groups that skip a neighbour, indexed by the router after it: `BYPASS_GROUP` of maps.h."""
    first = DETOUR_GROUP * (csid(neighbour) + 1)
    return range(first + csid(0), first + DETOUR_GROUP)
