import json
import struct
from dataclasses import replace
from ipaddress import ip_network

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from os_ken.ofproto import ofproto_parser, ofproto_protocol
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from reweave.controller.messages import installation
from reweave.controller.validation import screen
from reweave.dataplane.errors import MalformedError
from reweave.dataplane.forwarder import Count
from reweave.dataplane.linux.dumps import Interface
from reweave.dataplane.openflow.numbering import takes_bypasses
from reweave.dataplane.openflow.switch import Switch
from reweave.dataplane.recovery import Backup, Route
from reweave.dataplane.router import Port, Router
from reweave.dataplane.tables import (
    NetworkMap,
    RouterTables,
    check_backup,
    check_bypass,
    check_routes,
    tables_from_json,
)

ROUTER = Router(0, (Port("a", 1, "02:00:00:00:00:01"), Port("b", 2, "02:00:00:00:00:02")), ("host",))
TABLES = RouterTables(
    {
        ip_network("2001:db8:4::/64"): 3,
        ip_network("10.0.4.0/24"): 3,
        ip_network("::/0"): 1,
        ip_network("10.9.9.9/32"): 1,
    },
    {3: (Route((0, 1, 3), 64), Route((0, 2, *range(4, 20), 3), 0)), 1: (Route((0, 1), 64),), 5: ()},
    {1: Backup((Route((0, 2, 1), 40), Route((0, 2, 3, 1), 24)), True, 0.25), 2: Backup()},
)
CHANGED = RouterTables({ip_network("2001:db8:4::/64"): 3}, {3: (Route((0, 2, 3), 64),)}, {2: Backup()})
BYPASSES = tuple(((1, n, 2), n / 10_000, (Route((1, 0, 2), 64), Route((1, 3, 4, 2), 0))) for n in range(5, 4000))
MAPPED = replace(
    TABLES,
    own_prefixes=(ip_network("10.0.1.0/24"),),
    midpoints={1: {3: (Route((0, 2, 3), 48), Route((0, 2, 4, 3), 16)), 2: (Route((0, 2), 64),)}, 2: {4: ()}},
    network=NetworkMap(tuple(f"Zürich {n}" for n in range(5000)), ((0, 1, 1), (0, 2, 65537)), 7, 0, BYPASSES),
)
REMAPPED = replace(MAPPED, network=replace(MAPPED.network, bypasses=BYPASSES[5:7]), midpoints={1: {3: ()}})
ERROR, BARRIER_REPLY = 1, 21
OF = ofproto_protocol.ProtocolDesc(4)


def wire(*messages):
    for message in messages:
        message.serialize()
    return b"".join(message.buf for message in messages)


def converse(data, tables=None, **options):
    """The switch's tables after these bytes, and its replies as os-ken reads them."""
    switch = Switch(ROUTER, tables, lambda neighbour: neighbour == 1, lambda: {3: Count(2, 3000)}, **options)
    switch.output.clear()
    switch.feed(data)
    while switch.busy:
        switch.step()
        switch.confirm()
    replies, output = [], bytes(switch.output)
    while output:
        version, kind, length, xid = ofproto_parser.header(output)
        screen(output[:length])
        replies.append(ofproto_parser.msg(OF, version, kind, length, xid, output[:length]))
        output = output[length:]
    return switch.tables, replies


@pytest.mark.parametrize("compressed", [True, False])
@pytest.mark.parametrize(
    ("held", "believed", "new"),
    [
        (None, None, TABLES),
        (CHANGED, None, TABLES),
        (TABLES, None, CHANGED),
        (TABLES, TABLES, CHANGED),
        (CHANGED, CHANGED, TABLES),
        (TABLES, TABLES, MAPPED),
        (MAPPED, MAPPED, TABLES),
        (MAPPED, None, TABLES),
        (MAPPED, MAPPED, REMAPPED),
        (REMAPPED, REMAPPED, MAPPED),
    ],
)
def test_what_the_controller_sends_is_what_the_router_holds(held, believed, new, compressed):
    tables, replies = converse(installation(believed, new, compressed=compressed), held)
    assert tables == new
    assert [reply.msg_type for reply in replies] == [BARRIER_REPLY]


@pytest.mark.parametrize(("held", "new"), [(MAPPED, REMAPPED), (REMAPPED, MAPPED), (MAPPED, TABLES)])
def test_bypasses_may_come_inside_the_map_and_then_there_are_no_midpoints(held, new):
    bare = replace(held, midpoints={})
    for tables, believed in ((held, None), (bare, held)):
        batch = installation(believed, new, takes_bypasses=False)
        assert (b'"bypasses"' in batch) == bool(new.network.bypasses)
        assert converse(batch, tables)[0] == replace(new, midpoints={})
    assert b'"bypasses"' not in installation(None, new)


@pytest.mark.parametrize(
    "midpoints",
    [
        {1: {3: (Route((0, 1, 3), 64),)}},
        {1: {3: (Route((0, 2, 1, 3), 64),)}},
        {1: {3: (Route((0, 2, 4), 64),)}},
        {1: {3: (Route((0, 2, 3), 0),)}},
        {1: {1: ()}},
        {1: {0: ()}},
    ],
)
def test_an_impossible_midpoint_is_neither_taken_nor_read_from_a_file(midpoints):
    bad = replace(CHANGED, midpoints=midpoints)
    tables, replies = converse(installation(None, bad), TABLES)
    assert (tables, replies[0].type) == (TABLES, ofp.OFPET_GROUP_MOD_FAILED)
    with pytest.raises(MalformedError):
        tables_from_json(json.loads(b"".join(bad.json_pieces)))


@pytest.mark.parametrize("midpoints", [{7: {3: (Route((0, 2, 3), 64),)}}, {1: {3: (Route((0, 7, 3), 64),)}}])
def test_a_midpoint_needs_its_ports(midpoints):
    assert converse(installation(None, replace(CHANGED, midpoints=midpoints)), TABLES)[0] == TABLES


@pytest.mark.parametrize(
    "bypass", [((1, 3, 2), 0, (Route((1, 3, 2), 64),)), ((1, 3, 2), 1.5, ()), ((1, 3, 4), *BYPASSES[0][1:])]
)
def test_an_impossible_bypass_spoils_its_batch(bypass):
    bad = replace(CHANGED, network=NetworkMap(bypasses=(*BYPASSES[:300], bypass)))
    tables, replies = converse(installation(None, bad), TABLES)
    assert (tables, replies[0].msg_type) == (TABLES, ERROR)


def test_tables_are_stored_whole():
    assert tables_from_json(json.loads(b"".join(MAPPED.json_pieces))) == MAPPED
    assert "midpoints" not in json.loads(b"".join(CHANGED.json_pieces))


def test_only_changes_are_sent():
    moved = replace(TABLES, tunnels={**TABLES.tunnels, 3: CHANGED.tunnels[3]})
    assert len(installation(TABLES, TABLES)) == 8
    assert len(installation(TABLES, moved)) == 8 + 16 + 48


def test_nothing_changes_before_the_barrier():
    assert converse(installation(None, CHANGED)[:-8], TABLES) == (TABLES, [])


@pytest.mark.parametrize(
    "routes",
    [
        (Route((0, 7, 3), 64),),
        (Route((0, 1, 4), 64),),
        (Route((0, 1, 2, 1, 3), 64),),
        (Route((0, 1, 3), 0),),
        (Route((0, 1, 3), 257),),
    ],
)
def test_one_bad_group_spoils_its_batch_but_not_the_next(routes):
    bad = installation(None, replace(CHANGED, tunnels={3: routes}))
    tables, replies = converse(bad, TABLES)
    assert tables == TABLES
    assert {reply.msg_type for reply in replies[:-1]} == {ERROR}
    assert replies[-1].msg_type == BARRIER_REPLY
    assert converse(bad + installation(None, CHANGED), TABLES)[0] == CHANGED


def test_counters_and_ports_are_reported():
    _, (flows, ports) = converse(wire(parser.OFPFlowStatsRequest(OF), parser.OFPPortDescStatsRequest(OF)), TABLES)
    assert [(flow.cookie, flow.byte_count) for flow in flows.body] == [(4, 3000), (4, 0), (2, 0), (2, 0)]
    assert flows.body[1].match["ipv4_dst"] == ("10.0.4.0", "255.255.255.0")
    assert [(port.port_no, port.name, port.state) for port in ports.body] == [(2, b"a", 4), (3, b"b", 1)]


def test_a_degraded_link_is_blocked_unless_it_is_down():
    _, (ports,) = converse(wire(parser.OFPPortDescStatsRequest(OF)), TABLES, degraded=lambda _: True)
    assert [port.state for port in ports.body] == [ofp.OFPPS_BLOCKED, ofp.OFPPS_LINK_DOWN]


SIX, ALL, FOUR, ONE = (ip_network(text) for text in ("2001:db8:4::/64", "::/0", "10.0.4.0/24", "10.9.9.9/32"))
TEN = parser.OFPMatch(eth_type=0x800, ipv4_dst=("10.0.0.0", "255.0.0.0"))
EXACT = parser.OFPMatch(eth_type=0x800, ipv4_dst=("10.0.4.0", "255.255.255.0"))
SELECTIONS = [
    ({}, {SIX, ALL, FOUR, ONE}),
    ({"table_id": 7, "cookie": 99, "cookie_mask": 2**64 - 1}, set()),
    ({"table_id": 7}, set()),
    ({"cookie": 99, "cookie_mask": 2**64 - 1}, set()),
    ({"cookie": 0xF4, "cookie_mask": 0xF}, {SIX, FOUR}),
    ({"out_group": 2}, {ALL, ONE}),
    ({"out_port": 2}, set()),
    ({"match": TEN}, {FOUR, ONE}),
    ({"match": EXACT}, {FOUR}),
    ({"match": parser.OFPMatch(eth_type=0x86DD)}, {SIX, ALL}),
    ({"match": parser.OFPMatch(in_port=2)}, set()),
]


def flow_mod(command, group=None, **fields):
    actions = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [parser.OFPActionGroup(group)])] if group else []
    fields = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY} | fields
    return wire(parser.OFPFlowMod(OF, command=command, instructions=actions, **fields), parser.OFPBarrierRequest(OF))


@pytest.mark.parametrize(("fields", "meant"), SELECTIONS)
def test_a_deletion_and_a_request_mean_only_the_entries_that_match(fields, meant):
    assert converse(flow_mod(ofp.OFPFC_DELETE, **fields), TABLES)[0].prefixes.keys() == TABLES.prefixes.keys() - meant
    fields = {"table_id": 0, "out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY, "match": parser.OFPMatch()} | fields
    kinds = parser.OFPFlowStatsRequest, parser.OFPAggregateStatsRequest
    requests = (kind(OF, 0, **{"cookie": 0, "cookie_mask": 0} | fields) for kind in kinds)
    _, (flows, total) = converse(wire(*requests), TABLES)
    assert (len(flows.body), total.body.flow_count, total.body.byte_count) == (
        len(meant),
        len(meant),
        3000 * (SIX in meant),
    )


@pytest.mark.parametrize(("match", "priority", "meant"), [(EXACT, 24, {FOUR}), (EXACT, 25, set()), (TEN, 24, set())])
def test_a_strict_command_needs_the_very_match_and_priority(match, priority, meant):
    deleted = converse(flow_mod(ofp.OFPFC_DELETE_STRICT, match=match, priority=priority), TABLES)[0]
    moved = converse(flow_mod(ofp.OFPFC_MODIFY_STRICT, 2, match=match, priority=priority), TABLES)[0]
    assert deleted.prefixes.keys() == TABLES.prefixes.keys() - meant
    assert moved.prefixes == TABLES.prefixes | dict.fromkeys(meant, 1)


def test_an_entry_keeps_the_cookie_that_it_was_given():
    tables = converse(flow_mod(ofp.OFPFC_ADD, 2, match=TEN, cookie=77, priority=5), TABLES)[0]
    (flows,) = converse(wire(parser.OFPFlowStatsRequest(OF, cookie=77, cookie_mask=255)), tables)[1]
    assert [(flow.cookie, flow.priority) for flow in flows.body] == [(77, 5)]
    assert converse(flow_mod(ofp.OFPFC_DELETE, cookie=77, cookie_mask=255), tables)[0] == TABLES


@pytest.mark.parametrize(
    ("message", "options", "error"),
    [
        (flow_mod(ofp.OFPFC_ADD, 2, match=TEN, table_id=7), {}, (ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_BAD_TABLE_ID)),
        (flow_mod(ofp.OFPFC_ADD, 2), {}, (ofp.OFPET_BAD_MATCH, ofp.OFPBMC_BAD_FIELD)),
        (flow_mod(ofp.OFPFC_DELETE), {"read_only": True}, (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_EPERM)),
        (installation(RouterTables(), CHANGED), {}, (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_GROUP_EXISTS)),
    ],
)
def test_a_refusal_has_openflows_own_code_and_its_barrier_a_reply(message, options, error):
    tables, replies = converse(message, TABLES, **options)
    assert (tables, (replies[0].type, replies[0].code), replies[-1].msg_type) == (TABLES, error, BARRIER_REPLY)


def test_a_stock_monitors_requests_are_all_answered():
    kinds = [
        "Desc",
        "Table",
        "Port",
        "Queue",
        "Group",
        "GroupDesc",
        "GroupFeatures",
        "Meter",
        "MeterConfig",
        "MeterFeatures",
        "TableFeatures",
    ]
    requests = [getattr(parser, f"OFP{kind}StatsRequest")(OF) for kind in kinds]
    requests += [parser.OFPSetConfig(OF, 0, 99), parser.OFPGetConfigRequest(OF), parser.OFPGetAsyncRequest(OF)]
    requests += [parser.OFPRoleRequest(OF, ofp.OFPCR_ROLE_MASTER, 1), parser.OFPQueueGetConfigRequest(OF, 2)]
    port = Interface(9, True, 1500, "02:00:00:00:00:07", 0, (1, 2, 3, 4, 5, 6, 7, 8))
    *reports, configuration, _, role, _ = converse(wire(*requests), MAPPED, interface=lambda _: port)[1]
    said = {kind: report.body for kind, report in zip(kinds, reports, strict=True)}
    assert (said["Desc"].dp_desc.decode(), said["Table"][0].active_count) == ("Zürich 0", 4)
    assert [(each.port_no, each.tx_bytes, each.rx_dropped, each.tx_errors) for each in said["Port"]] == [
        (2, 4, 7, 6),
        (3, 4, 7, 6),
    ]
    assert [(each.group_id, each.ref_count, each.byte_count) for each in said["Group"][:2]] == [(4, 2, 3000), (2, 2, 0)]
    bucket = said["GroupDesc"][0].buckets[0]
    assert (bucket.weight, bucket.actions[0].value, bucket.actions[1].port) == (64, "fcbb:bb00:2:4:e006::", 2)
    skipping = {group.group_id: group.buckets for group in said["GroupDesc"]}[0x10020004]
    assert [(each.weight, each.actions[0].value, each.actions[1].port) for each in skipping] == [
        (48, "fcbb:bb00:3:4:e006::", 3),
        (16, "fcbb:bb00:3:5:4:e006::", 3),
    ]
    assert [each.group_id for each in said["Group"]] == [each.group_id for each in said["GroupDesc"]]
    assert takes_bypasses(said["Desc"].sw_desc) and not takes_bypasses(b"ReWeave agent")
    assert (configuration.miss_send_len, role.role) == (99, ofp.OFPCR_ROLE_MASTER)


VALID = installation(None, replace(MAPPED, network=NetworkMap(("a", "b"), ((0, 1, 1),), 3, 0, BYPASSES[:3])))


@settings(max_examples=1500)
@given(st.lists(st.tuples(st.integers(0, len(VALID)), st.binary(min_size=1, max_size=2)), min_size=1, max_size=3))
def test_a_damaged_batch_changes_nothing_unless_it_is_still_valid(edits):
    data = bytearray(VALID)
    for place, replacement in edits:
        data[place : place + len(replacement)] = replacement
    try:
        tables, replies = converse(bytes(data), CHANGED)
    except MalformedError:  # The agent hangs up, and the draft is gone.
        return
    if BARRIER_REPLY not in [reply.msg_type for reply in replies]:
        assert tables == CHANGED
    for destination, routes in tables.tunnels.items():
        check_routes(0, destination, routes)
    for neighbour, backup in tables.backups.items():
        check_backup((0, neighbour), backup)
    for neighbour, by_router in tables.midpoints.items():
        for after, routes in by_router.items():
            check_bypass((0, neighbour, after), 0, routes)
    for bypass in tables.network.bypasses:
        check_bypass(*bypass)


@given(st.integers(0, 40), st.binary(max_size=120))
def test_any_single_message_is_survived(kind, body):
    assert converse(struct.pack("!BBHI", 4, kind, 8 + len(body), 1) + body, TABLES)[0] == TABLES
