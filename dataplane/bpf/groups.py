"""Routes as the programs see them: each bucket of a group names a slot, and each slot holds a ready-made header."""

import struct
import time
from array import array
from collections import deque
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from socket import IPPROTO_IPV6, IPPROTO_ROUTING
from typing import TypeVar

from reweave.dataplane import addressing
from reweave.dataplane.bpf.structs import CHUNK, CHUNK_BYTES, CHUNK_KEY, GROUP, U32
from reweave.dataplane.ebpf.libbpf import Map
from reweave.dataplane.recovery import Path, Route
from reweave.dataplane.router import Router
from reweave.dataplane.tables import MAX_BUCKETS

Owner = TypeVar("Owner", bound=Hashable)

_U16 = struct.Struct("=H")
_SRH_TYPE = 4
_HOP_LIMIT = 255
_DESTINATION_AT = 24
_SEGMENTS_AT = 48
_SLOTS = 1 << 16
_GRACE_S = 1.0
"""How long a header outlives its last bucket, for the sake of packets that had already chosen it."""
_MAX_RETIRED = 8192


def outer_header(path: Path, *, compressed: bool) -> bytes:
    """The reduced encapsulation for an IPv6 packet, but for its traffic class, flow label and length."""
    sids = addressing.packed_sids(path, compressed=compressed)
    left = len(sids) // 16 - 1
    if left >= addressing.MAX_SEGMENTS:
        raise ValueError(f"a path of {len(path) - 1} hops needs more than {addressing.MAX_SEGMENTS} segments")
    header = _header_start(path[0], IPPROTO_ROUTING if left else IPPROTO_IPV6) + sids[:16]
    if not left:
        return header
    srh = struct.pack("!5B3x", IPPROTO_IPV6, 2 * left, _SRH_TYPE, left, left - 1)
    return header + srh + b"".join([sids[start : start + 16] for start in range(16 * left, 0, -16)])


@cache
def _header_start(router: int, next_header: int) -> bytes:
    return struct.pack("!IHBB", 6 << 28, 0, next_header, _HOP_LIMIT) + addressing.router_address(router).packed


def reassigned(old: Sequence[Owner], shares: Mapping[Owner, int]) -> list[Owner]:
    """The owner of each bucket, such that each has its share and as few buckets as possible change hands.

    Buckets divide the range of the hash evenly, so if their number changes, each inherits from the one at its middle.

    >>> "".join(reassigned("aabb", {"a": 1, "b": 2, "c": 1}))
    'acbb'
    """
    total = sum(shares.values())
    if len(old) != total:
        old = [old[(2 * bucket + 1) * len(old) // (2 * total)] for bucket in range(total if old else 0)]
    if len(shares) == 1 or not old or shares.keys().isdisjoint(old):  # There is nothing to choose.
        return _repeated(shares)
    owed, buckets, vacant = dict(shares), list(old), []
    for bucket, owner in enumerate(old):
        if owed.get(owner):
            owed[owner] -= 1
        else:
            vacant.append(bucket)
    for bucket, owner in zip(vacant, _repeated(owed), strict=True):
        buckets[bucket] = owner
    return buckets


def _repeated(counts: Mapping[Owner, int]) -> list[Owner]:
    owners: list[Owner] = []
    for owner, count in counts.items():
        owners += [owner] * count
    return owners


@dataclass(slots=True)
class _Group:
    buckets: "array[int]" = field(default_factory=lambda: array("H"))
    slots: dict[bytes, int] = field(default_factory=dict)
    """By header."""
    last_slot: int = 0


class Groups:
    """The maps of groups and of header chunks, changed so that every packet finds a header."""

    def __init__(self, router: Router, groups: Map, chunks: Map) -> None:
        """Take up whatever the maps already hold."""
        self._router = router
        self._group_map = groups
        self._chunk_map = chunks
        self._groups: dict[int, _Group] = {}
        self._retired: deque[tuple[float, bytes]] = deque()
        self._adopt()

    def install(self, number: int, routes: Sequence[Route]) -> None:
        """Make `routes` the content of a group, in one step."""
        shares = self._shares(routes)
        self._sweep()
        group = self._groups.get(number) or self._groups.setdefault(number, _Group())
        slots = {header: group.slots.get(header) or self._new_slot(group) for header in shares}
        buckets = array("H", reassigned(group.buckets, dict(zip(slots.values(), shares.values(), strict=True))))
        if buckets == group.buckets:
            return
        chunks = {
            CHUNK_KEY.pack(number, slot, start // CHUNK_BYTES): _chunk(header, start)
            for header, slot in slots.items()
            if header not in group.slots
            for start in range(0, len(header), CHUNK_BYTES)
        }
        try:
            self._chunk_map.put_all(chunks)
            if buckets:
                self._group_map.put(U32.pack(number), (_U16.pack(len(buckets)) + buckets).ljust(GROUP.size, b"\0"))
            else:
                self._group_map.discard(U32.pack(number))
        except OSError:
            self._retire(number, slots, keep=group.slots)
            raise
        self._retire(number, group.slots, keep=slots)
        group.buckets, group.slots = buckets, slots

    def holding(self, numbers: range) -> set[int]:
        """Those of these groups that hold routes."""
        return {number for number, group in self._groups.items() if number in numbers and group.buckets}

    def _shares(self, routes: Sequence[Route]) -> dict[bytes, int]:
        shares: dict[bytes, int] = {}
        for path, weight in routes:
            if len(path) < 2 or path[0] != self._router.number or weight < 0 or weight != int(weight):
                raise ValueError(f"router {self._router.number} cannot send {weight} buckets along {path}")
            if weight:
                header = outer_header(path, compressed=self._router.compressed)
                shares[header] = shares.get(header, 0) + int(weight)
        if (total := sum(shares.values())) > MAX_BUCKETS:
            raise ValueError(f"weights add up to {total}, which is more than {MAX_BUCKETS}")
        return shares

    def _new_slot(self, group: _Group) -> int:
        """Slots are taken in rotation, so that a retired one is long gone when its turn comes again."""
        while True:
            group.last_slot = group.last_slot % (_SLOTS - 1) + 1
            if group.last_slot not in group.slots.values():
                return group.last_slot

    def _retire(self, number: int, slots: Mapping[bytes, int], *, keep: Mapping[bytes, int]) -> None:
        due = time.monotonic() + _GRACE_S
        for header, slot in slots.items():
            for place in range(0 if header in keep else -(-len(header) // CHUNK_BYTES)):
                self._retired.append((due, CHUNK_KEY.pack(number, slot, place)))

    def _sweep(self) -> None:
        now, keys = time.monotonic(), []
        while self._retired and (self._retired[0][0] <= now or len(self._retired) > _MAX_RETIRED):
            keys.append(self._retired.popleft()[1])
        self._chunk_map.discard_all(keys)

    def _adopt(self) -> None:
        chunks = dict(self._chunk_map.items())
        for key, value in self._group_map.items():
            (number,), (count, *buckets) = U32.unpack(key), GROUP.unpack(value)
            group = self._groups[number] = _Group(array("H", buckets[:count]), last_slot=max(buckets))
            for slot in set(group.buckets):
                header = b""
                while chunk := chunks.pop(CHUNK_KEY.pack(number, slot, len(header) // CHUNK_BYTES), None):
                    length, _, _, piece = CHUNK.unpack(chunk)
                    header = (header + piece)[:length]
                group.slots[header] = slot
        self._chunk_map.discard_all([*chunks])  # Retired by the last forwarder, which did not live to remove them.


def _chunk(header: bytes, start: int) -> bytes:
    first_hop = int.from_bytes(header[_DESTINATION_AT + 4 : _DESTINATION_AT + 6])
    # The function is the last thing in the last SID, which an SRH lists first.
    last_sid_at = _SEGMENTS_AT if len(header) > _SEGMENTS_AT else _DESTINATION_AT
    function_at = last_sid_at + len(header[last_sid_at : last_sid_at + 16].rstrip(b"\0")) - 2
    return CHUNK.pack(len(header), first_hop, function_at, header[start : start + CHUNK_BYTES])
