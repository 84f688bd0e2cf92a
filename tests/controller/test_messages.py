"""What the controller packs and reads by itself, held against os-ken's own classes."""

import struct

import pytest
from os_ken.ofproto import ofproto_parser, ofproto_protocol
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from reweave.controller.counters import read_counters
from reweave.controller.messages import installation
from reweave.controller.tables import default_prefixes, router_tables
from reweave.controller.validation import screen
from reweave.dataplane.addressing import sid_list
from reweave.dataplane.forwarder import Count
from reweave.dataplane.openflow.switch import Switch
from reweave.dataplane.recovery import Backup, Route
from reweave.dataplane.router import Port, Router
from reweave.dataplane.tables import RouterTables

from .test_wire import messages_in

PROTOCOL = ofproto_protocol.ProtocolDesc(4)


@pytest.mark.parametrize("compressed", [True, False])
def test_a_group_is_what_os_ken_would_write(compressed):
    def bucket(weight, data):
        return parser.OFPBucket(weight, actions=[parser.OFPActionExperimenterUnknown(0x525756, data)])

    path = (0, *range(2, 20), 1)
    sids = [sid.packed for sid in sid_list(path, compressed=compressed)]
    buckets = [
        bucket(64, struct.pack("!HH4x", 1, len(sids)) + b"".join(sids)),
        bucket(0, struct.pack("!HH4x", 2, 2500)),
    ]
    expected = [parser.OFPGroupMod(PROTOCOL, ofp.OFPGC_ADD, ofp.OFPGT_SELECT, 0x10002, buckets)]
    expected.append(parser.OFPBarrierRequest(PROTOCOL))
    for xid, message in enumerate(expected, 1):
        message.set_xid(xid)
        message.serialize()
    tables = RouterTables(backups={1: Backup((Route(path, 64),), True, 0.25)})
    assert installation(RouterTables(), tables, compressed=compressed) == b"".join(each.buf for each in expected)


@pytest.mark.parametrize("asking", [parser.OFPFlowStatsRequest, parser.OFPGroupStatsRequest])
def test_counters_are_what_os_ken_would_read(asking):
    counts = {router: Count(1, router << 33) for router in range(1, 250, 7)}
    tunnels = {router: [Route((0, router), 1)] * 8 for router in range(1, 450)}
    prefixes = default_prefixes(450) if asking is parser.OFPFlowStatsRequest else {}  # BGP's are not in the tables.
    tables = RouterTables(prefixes, tunnels, {1: Backup((Route((0, 2, 1), 1),))})
    switch = Switch(Router(0, (), ()), tables, lambda _: True, lambda: counts)
    (request := asking(PROTOCOL)).serialize()
    switch.feed(request.buf)
    switch.step()
    hello, *replies = messages_in(switch.output)
    assert read_counters(None, hello) is None
    events = []
    for reply in replies:
        screen(reply)
        events.append(read_counters(None, reply))
        last = ofproto_parser.msg(PROTOCOL, *ofproto_parser.header(reply), reply).body[-1]
        assert events[-1].clock_s == last.duration_sec + last.duration_nsec / 1e9
    assert [event.more for event in events] == [True, False]
    assert events[0].sent + events[1].sent == {router: count.bytes for router, count in counts.items()}


def test_routes_that_do_not_fit_one_message_are_trimmed_from_the_lightest(plan_of):
    long = [Route((0, 2, *range(100 * n + 10, 100 * n + 70), 1), n) for n in range(64)]
    notices = []
    tables = router_tables(
        plan_of("A-B B-C C-A"), 0, lambda _, target: long * (target == 1), compressed=False, trimmed=notices.append
    )
    assert ([path for path, _ in tables.tunnels[1]], notices) == ([path for path, _ in long[1:]], [1])
    switch = Switch(Router(0, (Port("b", 1, ""), Port("c", 2, "")), (), compressed=False), None, lambda _: True, dict)
    (request := parser.OFPGroupDescStatsRequest(PROTOCOL)).serialize()
    switch.feed(installation(None, tables, compressed=False) + request.buf)
    while switch.busy:
        switch.step()
        switch.confirm()
    assert switch.tables == tables
    assert ofp.OFPT_ERROR not in [message[1] for message in messages_in(switch.output)]
