"""What a router cannot do gets OpenFlow's own error, by os-ken's names for them, and changes nothing."""

import socket
import struct
from contextlib import closing

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from reweave.dataplane.addressing import packed_sids
from reweave.dataplane.openflow.monitors import Monitors
from reweave.dataplane.openflow.switch import Switch

from .test_switch import BARRIER_REPLY, EXACT, OF, ROUTER, TABLES, TEN, converse, flow_mod, wire

BARRIER = wire(parser.OFPBarrierRequest(OF))
MASTER, SLAVE, EQUAL, KEEP = ofp.OFPCR_ROLE_MASTER, ofp.OFPCR_ROLE_SLAVE, ofp.OFPCR_ROLE_EQUAL, ofp.OFPCR_ROLE_NOCHANGE


def add(**fields):
    return flow_mod(ofp.OFPFC_ADD, 2, **{"match": TEN} | fields)


def bucket(weight, content, **fields):
    return parser.OFPBucket(weight, actions=[parser.OFPActionExperimenterUnknown(0x525756, content)], **fields)


def push(**fields):
    return bucket(64, struct.pack("!HH4x", 1, 1) + packed_sids((0, 2, 1)), **fields)


def splice(weight=0):
    return bucket(weight, struct.pack("!HH4x", 2, 0))


def group_mod(group, *buckets, command=ofp.OFPGC_MODIFY, kind=ofp.OFPGT_SELECT):
    return wire(parser.OFPGroupMod(OF, command, kind, group, list(buckets))) + BARRIER


def role(wanted, generation=0):
    return wire(parser.OFPRoleRequest(OF, wanted, generation))


REFUSED = [
    (add(idle_timeout=10), "OFPFMFC_BAD_TIMEOUT"),
    (add(hard_timeout=10), "OFPFMFC_BAD_TIMEOUT"),
    (flow_mod(ofp.OFPFC_MODIFY, 2, match=TEN, hard_timeout=10), "OFPFMFC_BAD_TIMEOUT"),
    (add(flags=ofp.OFPFF_SEND_FLOW_REM), "OFPFMFC_BAD_FLAGS"),
    (flow_mod(ofp.OFPFC_MODIFY, 2, match=TEN, flags=ofp.OFPFF_RESET_COUNTS), "OFPFMFC_BAD_FLAGS"),
    (add(flags=ofp.OFPFF_CHECK_OVERLAP, priority=24), "OFPFMFC_OVERLAP"),
    (add(buffer_id=3), "OFPBRC_BUFFER_UNKNOWN"),
    (flow_mod(9, 2, match=TEN), "OFPFMFC_BAD_COMMAND"),
    (flow_mod(ofp.OFPFC_DELETE, match=parser.OFPMatch(ipv4_dst="10.9.9.9")), "OFPBMC_BAD_PREREQ"),
    (
        flow_mod(ofp.OFPFC_DELETE, match=parser.OFPMatch(eth_type=0x800, ipv4_dst=("10.0.4.0", "255.0.255.0"))),
        "OFPBMC_BAD_MASK",
    ),
    (add(match=EXACT).replace(bytes.fromhex("80001908"), bytes.fromhex("80000b08")), "OFPBMC_DUP_FIELD"),
    (group_mod(2, push(), splice()), "OFPGMFC_BAD_BUCKET"),
    (group_mod(0x10002, push(), splice(1)), "OFPGMFC_BAD_BUCKET"),
    (group_mod(0x10002, push(), splice(), splice()), "OFPGMFC_BAD_BUCKET"),
    (group_mod(2, push(watch_port=2)), "OFPGMFC_WATCH_UNSUPPORTED"),
    (group_mod(2, push(watch_group=4)), "OFPGMFC_WATCH_UNSUPPORTED"),
    (group_mod(2, push(), kind=ofp.OFPGT_FF), "OFPGMFC_BAD_TYPE"),
    (group_mod(2, push(), command=7), "OFPGMFC_BAD_COMMAND"),
    (wire(parser.OFPExperimenter(OF, 0x525756, 99, b"")) + BARRIER, "OFPBRC_BAD_EXP_TYPE"),
    (wire(parser.OFPExperimenter(OF, 0x525756, 2, b"{")) + add(), "OFPBRC_BAD_LEN"),
    (wire(parser.OFPDescStatsRequest(OF, ofp.OFPMPF_REQ_MORE)) + BARRIER, "OFPBRC_MULTIPART_BUFFER_OVERFLOW"),
    (wire(parser.OFPQueueGetConfigRequest(OF, 9)) + BARRIER, "OFPQOFC_BAD_PORT"),
    (wire(parser.OFPQueueStatsRequest(OF, 0, 9)) + BARRIER, "OFPQOFC_BAD_PORT"),
    (role(SLAVE) + add(), "OFPBRC_IS_SLAVE"),
    (role(MASTER, 5) + role(SLAVE, 4) + BARRIER, "OFPRRFC_STALE"),
    (role(4) + BARRIER, "OFPRRFC_BAD_ROLE"),
]


@pytest.mark.parametrize(("messages", "name"), REFUSED, ids=[name for _, name in REFUSED])
def test_nothing_is_accepted_and_then_ignored(messages, name):
    tables, replies = converse(messages, TABLES)
    error = next(reply for reply in replies if reply.msg_type == ofp.OFPT_ERROR)
    assert ofp.ofp_error_code_to_str(error.type, error.code).partition("(")[0] == name
    assert (tables, replies[-1].msg_type) == (TABLES, BARRIER_REPLY)


@pytest.mark.parametrize(
    "messages",
    [
        add(flags=ofp.OFPFF_CHECK_OVERLAP | ofp.OFPFF_NO_PKT_COUNTS, priority=8),
        flow_mod(ofp.OFPFC_DELETE, match=TEN, idle_timeout=5, buffer_id=0, flags=ofp.OFPFF_SEND_FLOW_REM),
        group_mod(2, push(watch_port=3)),
        group_mod(2, push(watch_port=0, watch_group=0)),
    ],
)
def test_what_asks_for_no_more_than_a_router_does_is_taken(messages):
    tables, replies = converse(messages, TABLES)
    assert tables != TABLES and [reply.msg_type for reply in replies] == [BARRIER_REPLY]


def test_generations_wrap_round_and_only_masters_and_slaves_have_them():
    last = 2**64 - 1
    steps = [
        ((KEEP, 3), (EQUAL, last)),
        ((MASTER, last - 1), (MASTER, last - 1)),
        ((SLAVE, 2), (SLAVE, 2)),
        ((MASTER, last), None),
        ((KEEP, 0), (SLAVE, 2)),
        ((MASTER, 2), (MASTER, 2)),
        ((EQUAL, 0), (EQUAL, 2)),
    ]
    replies = converse(b"".join(role(*asked) for asked, _ in steps))[1]
    given = [None if reply.msg_type == ofp.OFPT_ERROR else (reply.role, reply.generation_id) for reply in replies]
    assert given == [expected for _, expected in steps]


def test_monitors_share_their_generations_and_have_one_master(tmp_path):
    def ask(peer, *asked):
        peer.sendall(role(*asked))
        monitors.exchange(monitors.switches)
        monitors.step(None)
        monitors.exchange(())
        reply = peer.recv(99)
        return None if reply[1] == ofp.OFPT_ERROR else reply[11]

    with (
        socket.socket(socket.AF_UNIX) as listener,
        socket.socket(socket.AF_UNIX) as first,
        socket.socket(socket.AF_UNIX) as second,
        closing(Monitors(listener, lambda: Switch(ROUTER, None, bool, dict, read_only=True))) as monitors,
    ):
        listener.bind(str(tmp_path / "of"))
        listener.listen()
        for peer in (first, second):
            peer.connect(str(tmp_path / "of"))
            monitors.exchange([listener])
            peer.recv(8)
        assert [ask(first, MASTER, 5), ask(second, MASTER, 4), ask(first, KEEP)] == [MASTER, None, MASTER]
        assert [ask(second, MASTER, 6), ask(first, KEEP)] == [MASTER, SLAVE]
