"""Flow entries, and which of them a request means (OpenFlow 1.3.5, section 6.4)."""

import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network
from typing import NamedTuple

from reweave.dataplane.addressing import Prefix
from reweave.dataplane.cursor import Cursor
from reweave.dataplane.openflow import numbering, refusals
from reweave.dataplane.openflow.refusals import RefusalError

OXM_BASIC, ETH_TYPE, DESTINATION_FIELD = 0x8000, 5, {4: 12, 6: 27}
ANY, ALL_TABLES = 0xFFFFFFFF, 0xFF
_OXM = 1


class FlowEntry(NamedTuple):
    """A prefix, and the group of tunnels that it leads to. All are in table 0."""

    prefix: Prefix
    group: int
    cookie: int
    priority: int


def flow_entries(prefixes: Mapping[Prefix, int], labels: Mapping[Prefix, tuple[int, int]]) -> Iterator[FlowEntry]:
    """The entries of a router's tables."""
    for prefix, destination in prefixes.items():
        group = numbering.wire_number(destination)
        yield FlowEntry(prefix, group, *labels.get(prefix, (group, prefix.prefixlen)))


@dataclass(frozen=True)
class Match:
    """The fields of a match, by class and number. A value is followed by its mask, if it has one."""

    fields: Mapping[tuple[int, int], bytes]

    @classmethod
    def read(cls, body: Cursor) -> "Match":
        """The `ofp_match` that comes next."""
        kind, length = body.unpack("HH")
        if kind != _OXM:
            raise RefusalError(refusals.BAD_MATCH_TYPE, "a match must be of type OXM")
        match, fields = Cursor(body.take(length - 4)), {}
        body.take(-length % 8)
        while match:
            oxm_class, field, size = match.unpack("HBB")
            if (oxm_class, field >> 1) in fields:
                raise RefusalError(refusals.REPEATED_FIELD, "a match has a field twice")
            fields[oxm_class, field >> 1] = match.take(size)
        for version, field in DESTINATION_FIELD.items():
            typed = fields.get((OXM_BASIC, ETH_TYPE)) == numbering.ETHERTYPE[version].to_bytes(2)
            if (OXM_BASIC, field) in fields and not typed:
                raise RefusalError(refusals.BAD_PREREQUISITE, "a match on a destination needs its EtherType")
        return cls(fields)

    def prefix(self) -> Prefix | None:
        """The prefix that this matches, if it matches nothing else. Raises `RefusalError` for any other mask."""
        for version, size, network in ((4, 4, IPv4Network), (6, 16, IPv6Network)):
            typed = {(OXM_BASIC, ETH_TYPE): numbering.ETHERTYPE[version].to_bytes(2)}
            key = OXM_BASIC, DESTINATION_FIELD[version]
            value = self.fields.get(key, bytes(2 * size))
            if self.fields in (typed, typed | {key: value}) and len(value) in (size, 2 * size):
                mask = value[size:] or b"\xff" * size
                prefix = network((int.from_bytes(value[:size]), int.from_bytes(mask).bit_count()), strict=False)
                if (prefix.network_address.packed, prefix.netmask.packed) == (value[:size], mask):
                    return prefix
                raise RefusalError(refusals.BAD_MASK, "a destination must be a prefix")
        return None


def encode_match(prefix: Prefix) -> bytes:
    """The `ofp_match` of an entry."""
    masked = prefix.network_address.packed + prefix.netmask.packed
    fields = struct.pack("!HBBH", OXM_BASIC, ETH_TYPE << 1, 2, numbering.ETHERTYPE[prefix.version])
    fields += struct.pack("!HBB", OXM_BASIC, DESTINATION_FIELD[prefix.version] << 1 | 1, len(masked))
    match = struct.pack("!HH", _OXM, 4 + len(fields) + len(masked)) + fields + masked
    return match + bytes(-len(match) % 8)


class Selection(NamedTuple):
    """What a modification, a deletion or a request for statistics applies to."""

    table: int
    match: Match
    cookie: int
    cookie_mask: int
    out_port: int = ANY
    out_group: int = ANY
    priority: int | None = None
    """Given for a strict command, which means the entry with this very match and priority."""

    def among(self, prefixes: Mapping[Prefix, int], labels: Mapping[Prefix, tuple[int, int]]) -> list[FlowEntry]:
        """The entries that it means. None has an output action."""
        wanted = self.match.prefix()
        if self.table not in (0, ALL_TABLES) or self.out_port != ANY or (self.match.fields and wanted is None):
            return []
        if self.priority is not None:
            prefixes = {wanted: prefixes[wanted]} if wanted is not None and wanted in prefixes else {}
        return [
            entry
            for entry in flow_entries(prefixes, labels)
            if wanted is None or (entry.prefix.network_address in wanted and entry.prefix.prefixlen >= wanted.prefixlen)
            if not (entry.cookie ^ self.cookie) & self.cookie_mask
            if self.out_group in (ANY, entry.group) and self.priority in (None, entry.priority)
        ]
