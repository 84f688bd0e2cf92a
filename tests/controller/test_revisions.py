"""Today's controller and agent against those of commit 689eb7e, whose bytes for `TABLES` are in `revision-1`."""

from dataclasses import replace
from ipaddress import ip_network
from pathlib import Path

from os_ken.ofproto import ofproto_parser, ofproto_protocol

from reweave.controller.messages import installation
from reweave.dataplane.agent.statefile import load_state
from reweave.dataplane.openflow.numbering import takes_bypasses
from reweave.dataplane.openflow.switch import Switch
from reweave.dataplane.recovery import Backup, Route
from reweave.dataplane.router import Port, Router
from reweave.dataplane.tables import NetworkMap, RouterTables

RECORDED = Path(__file__).with_name("revision-1")
ROUTER = Router(0, (Port("a", 1, ""), Port("b", 3, "")), ())
ROUND_B = (Route((0, 3, 2), 64),)
TABLES = RouterTables(
    {ip_network("2001:db8:3::/64"): 2, ip_network("10.0.3.0/24"): 2},
    {2: (Route((0, 1, 2), 48), Route((0, 3, 2), 16))},
    {1: Backup((Route((0, 3, 2, 1), 64),), True, 0.25)},
    (ip_network("10.0.1.0/24"),),
    NetworkMap(("A", "B", "C", "D"), ((0, 1, 1), (1, 2, 1), (2, 3, 1), (0, 3, 1)), 3, 2, (((0, 1, 2), 0.5, ROUND_B),)),
)
SKIPPING = replace(TABLES, midpoints={1: {2: ROUND_B}})


def recorded(name):
    return bytes.fromhex((RECORDED / f"{name}.hex").read_text())


def test_an_earlier_agent_is_sent_the_very_bytes_that_its_own_controller_sent():
    reply = recorded("description")
    said = ofproto_parser.msg(ofproto_protocol.ProtocolDesc(4), *ofproto_parser.header(reply), reply).body
    assert installation(None, SKIPPING, takes_bypasses=takes_bypasses(said.sw_desc)) == recorded("installation")


def test_an_earlier_controllers_tables_are_taken_and_leave_no_midpoints_behind():
    switch = Switch(ROUTER, SKIPPING, bool, dict)
    switch.feed(recorded("installation"))
    while switch.busy:
        switch.step()
    assert switch.tables == TABLES


def test_an_earlier_agents_state_opens_whole():
    state = load_state(RECORDED / "agent.state", ROUTER, "A")
    assert state.tables == TABLES
    assert [(notice.arc, notice.down, notice.backup) for notice in state.notices] == [((0, 1), True, TABLES.backups[1])]
