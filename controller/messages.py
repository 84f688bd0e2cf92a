"""From one router's tables to the OpenFlow messages that install them.

A large network needs hundreds of thousands. So os-ken writes each flow entry once for all routers, and the groups, of
which no two are alike, are packed here from its formats.
"""

import json
import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

from os_ken.ofproto import ofproto_protocol, ofproto_v1_3, ofproto_v1_3_parser

from reweave.dataplane import addressing
from reweave.dataplane.openflow import numbering
from reweave.dataplane.openflow.bypasses import pack_bypasses
from reweave.dataplane.openflow.framing import framed
from reweave.dataplane.openflow.numbering import ETHERTYPE
from reweave.dataplane.recovery import Backup, Route
from reweave.dataplane.tables import SHARE_UNIT, RouterTables

_ofp, _parser = ofproto_v1_3, ofproto_v1_3_parser
_PROTOCOL = ofproto_protocol.ProtocolDesc(_ofp.OFP_VERSION)
_ANYWHERE = {"out_port": _ofp.OFPP_ANY, "out_group": _ofp.OFPG_ANY}
_GROUP = struct.Struct(_ofp.OFP_GROUP_MOD_PACK_STR)
_BUCKET = struct.Struct(_ofp.OFP_BUCKET_PACK_STR + "HHIHH4x")
"""A bucket, and the start of its one action."""

_PIECE_BYTES = 60_000

_Message = tuple[int, bytes]
"""Its type, and what follows its header."""


def installation(
    old: RouterTables | None, new: RouterTables, *, compressed: bool = True, takes_bypasses: bool = True
) -> bytes:
    """The changes from `old` to `new`, and a barrier. With `old` unknown, everything is replaced.

    Transaction ids count from 1, so that the barrier's is the number of messages.
    Unless the agent `takes_bypasses`, it is sent no midpoints, and the splice's bypasses go inside its network map.
    """
    if not takes_bypasses:
        old, new = old and replace(old, midpoints={}), replace(new, midpoints={})
    messages = [*_modifications(old, new, compressed, takes_bypasses), (_ofp.OFPT_BARRIER_REQUEST, b"")]
    return b"".join(framed(kind, xid, body) for xid, (kind, body) in enumerate(messages, start=1))


def _modifications(
    old: RouterTables | None, new: RouterTables, compressed: bool, takes_bypasses: bool
) -> Iterator[_Message]:
    if old is None:
        old = RouterTables()
        yield _serialised(_parser.OFPFlowMod(_PROTOCOL, command=_ofp.OFPFC_DELETE, **_ANYWHERE))
        yield _group_deletion(_ofp.OFPG_ALL)
    before, after = numbering.groups(old), numbering.groups(new)
    for group, content in after.items():
        if content != before.get(group):
            command = _ofp.OFPGC_MODIFY if group in before else _ofp.OFPGC_ADD
            yield _ofp.OFPT_GROUP_MOD, _GROUP.pack(command, _ofp.OFPGT_SELECT, group) + _buckets(content, compressed)
    if new.prefixes != old.prefixes:
        for prefix, destination in new.prefixes.items():
            if destination != old.prefixes.get(prefix):
                yield _flow_entry(prefix, destination)
        for prefix in old.prefixes.keys() - new.prefixes.keys():
            yield _flow_mod(prefix, command=_ofp.OFPFC_DELETE_STRICT, **_ANYWHERE)
    yield from map(_group_deletion, before.keys() - after.keys())
    if (new.network, new.own_prefixes) != (old.network, old.own_prefixes):
        yield from _network_map(new, takes_bypasses)


def _network_map(tables: RouterTables, takes_bypasses: bool) -> Iterator[_Message]:
    network = replace(tables.network, bypasses=()) if takes_bypasses else tables.network
    text = json.dumps(network.to_json() | {"own_prefixes": [*map(str, tables.own_prefixes)]}, separators=(",", ":"))
    for start in range(0, len(text), _PIECE_BYTES):
        kind = numbering.NETWORK_MAP_GOES_ON if start + _PIECE_BYTES < len(text) else numbering.NETWORK_MAP
        yield _experimental(kind, text[start : start + _PIECE_BYTES].encode())
    if takes_bypasses:
        yield from (_experimental(numbering.BYPASSES, content) for content in pack_bypasses(tables.network.bypasses))


def _experimental(kind: int, content: bytes) -> _Message:
    return _ofp.OFPT_EXPERIMENTER, struct.pack("!II", numbering.EXPERIMENTER, kind) + content


def _group_deletion(group: int) -> _Message:
    return _serialised(_parser.OFPGroupMod(_PROTOCOL, _ofp.OFPGC_DELETE, group_id=group))


def _buckets(content: Backup | Sequence[Route], compressed: bool) -> bytes:
    backup, buckets = content if isinstance(content, Backup) else Backup(tuple(content)), []
    for path, weight in backup.detours:
        sids = addressing.packed_sids(path, compressed=compressed)
        buckets.append(_bucket(int(weight), numbering.PUSH_SIDS, len(sids) // 16, sids))
    if backup.splice:
        buckets.append(_bucket(0, numbering.SPLICE, round(backup.divert * SHARE_UNIT)))
    return b"".join(buckets)


def _bucket(weight: int, subtype: int, value: int, rest: bytes = b"") -> bytes:
    length = _BUCKET.size + len(rest)
    action = _ofp.OFPAT_EXPERIMENTER, length - _ofp.OFP_BUCKET_SIZE, numbering.EXPERIMENTER, subtype, value
    return _BUCKET.pack(length, weight, _ofp.OFPP_ANY, _ofp.OFPG_ANY, *action) + rest


@lru_cache(maxsize=1 << 16)
def _flow_entry(prefix: addressing.Prefix, destination: int) -> _Message:
    group = numbering.wire_number(destination)
    instruction = _parser.OFPInstructionActions(_ofp.OFPIT_APPLY_ACTIONS, [_parser.OFPActionGroup(group)])
    return _flow_mod(prefix, cookie=group, instructions=[instruction])


def _flow_mod(prefix: addressing.Prefix, **fields: Any) -> _Message:
    destination = {f"ipv{prefix.version}_dst": (str(prefix.network_address), str(prefix.netmask))}
    match = _parser.OFPMatch(eth_type=ETHERTYPE[prefix.version], **destination)
    return _serialised(_parser.OFPFlowMod(_PROTOCOL, priority=prefix.prefixlen, match=match, **fields))


def _serialised(message: Any) -> _Message:
    message.serialize()
    return message.msg_type, bytes(message.buf[_ofp.OFP_HEADER_SIZE :])
