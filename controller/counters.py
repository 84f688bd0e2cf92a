"""A router's byte counters, from its statistics.

os-ken would parse all of every entry, which is most of what an idle controller of a large network does.
"""

import struct
from collections import Counter
from dataclasses import dataclass
from typing import Any

from os_ken.controller.event import EventBase
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from reweave.dataplane.addressing import MAX_ROUTERS
from reweave.dataplane.openflow.numbering import router_of

POLL_XID = 0
"""Tells the answers to our own requests from those to another application's."""
FIRST_XID = 1 << 30
"""Of the messages that os-ken numbers, such as other applications'. Our batches stay below it."""
_FLOW = struct.Struct("!H2xII12xQ8xQ")
"""Of `ofp_flow_stats`: the length, the duration in s and ns, the cookie, and the bytes."""
_GROUP = struct.Struct("!H2xI16xQII")
"""Of `ofp_group_stats`: the length, the group, the bytes, and the duration in s and ns."""


@dataclass(frozen=True)
class EventCounters(EventBase):  # type: ignore[misc]
    """One part of a reply."""

    datapath: Any
    sent: Counter[int]
    """Bytes, by destination router."""
    clock_s: float
    """The router's own."""
    more: bool
    """Whether another part follows."""


def counters_request(datapath: Any) -> Any:
    """Each destination has a group, whereas one that only BGP routes to has no flow entry, and another has thousands.

    An agent that has no name has only the statistics of flows.
    """
    return (parser.OFPGroupStatsRequest if datapath.has_name else parser.OFPFlowStatsRequest)(datapath)


def read_counters(datapath: Any, message: bytes) -> EventCounters | None:
    """What a message counts that has passed `validation.screen`, or None if it holds neither of those."""
    subject = int.from_bytes(message[8:10])
    if message[1] != ofp.OFPT_MULTIPART_REPLY or subject not in (ofp.OFPMP_GROUP, ofp.OFPMP_FLOW):
        return None
    sent: Counter[int] = Counter()
    place, seconds, nanoseconds = ofp.OFP_MULTIPART_REPLY_SIZE, 0, 0
    while place < len(message):
        if subject == ofp.OFPMP_GROUP:
            length, group, count, seconds, nanoseconds = _GROUP.unpack_from(message, place)
        else:
            length, seconds, nanoseconds, group, count = _FLOW.unpack_from(message, place)
        if count and group <= MAX_ROUTERS:  # The others are detours and bypasses.
            sent[router_of(group)] += count
        place += length
    more = bool(int.from_bytes(message[10:12]) & ofp.OFPMPF_REPLY_MORE)
    return EventCounters(datapath, sent, seconds + nanoseconds / 1e9, more)
