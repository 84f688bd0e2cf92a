"""`Uplink`, against a controller's end of a real Unix socket."""

import socket
import struct
from contextlib import closing

import pytest

from reweave.controller.messages import installation
from reweave.dataplane.openflow.client import Uplink
from reweave.dataplane.openflow.switch import Switch
from reweave.dataplane.recovery import Route
from reweave.dataplane.router import Port, Router
from reweave.dataplane.tables import RouterTables

ROUTER = Router(0, (Port("a", 1, "02:00:00:00:00:01"),), ())
TABLES = RouterTables(tunnels={1: (Route((0, 1), 64),)})
HELLO = struct.pack("!BBHI", 4, 0, 8, 0)
BARRIER_REPLY = 21


@pytest.fixture
def uplink(tmp_path):
    with closing(Uplink(tmp_path / "of", lambda: Switch(ROUTER, None, lambda _: True, dict))) as uplink:
        yield uplink


@pytest.fixture
def listener(tmp_path):
    with socket.socket(socket.AF_UNIX) as listener:
        listener.settimeout(30)
        listener.bind(str(tmp_path / "of"))
        listener.listen()
        yield listener


def turn(uplink, now):
    uplink.exchange(now, readable=True)
    while uplink.busy:
        uplink.step()


def answer(listener, uplink, now=0):
    turn(uplink, now)
    controller = listener.accept()[0]
    controller.settimeout(30)
    assert (controller.recv(8), uplink.connected) == (HELLO, False)
    controller.sendall(HELLO)
    turn(uplink, now)
    assert uplink.connected
    return controller


def test_an_absent_controller_is_logged_once_and_dialled_until_it_is_there(uplink, capsys, request):
    for now in range(5):
        turn(uplink, now)
    assert (uplink.channel, capsys.readouterr().err.count("no_controller")) == (None, 1)
    listener = request.getfixturevalue("listener")
    turn(uplink, 4.1)
    assert uplink.channel is None
    answer(listener, uplink, 10).close()


def test_tables_arrive_in_pieces_and_the_barrier_waits_for_the_forwarder(uplink, listener):
    with answer(listener, uplink) as controller:
        for byte in installation(None, TABLES):
            assert uplink.switch.tables is None
            controller.sendall(bytes([byte]))
            turn(uplink, 0)
        turn(uplink, 0)
        assert uplink.switch.tables == TABLES
        controller.setblocking(False)
        with pytest.raises(BlockingIOError):
            controller.recv(8)
        uplink.switch.confirm()
        turn(uplink, 0)
        assert controller.recv(8)[1] == BARRIER_REPLY


def test_half_a_batch_goes_with_its_connection(uplink, listener):
    batch = installation(None, TABLES)
    with answer(listener, uplink) as controller:
        controller.sendall(batch[:-8])
        turn(uplink, 0)
    turn(uplink, 0)
    assert not uplink.connected
    with answer(listener, uplink, 10) as controller:
        controller.sendall(batch[-8:])
        turn(uplink, 10)
        assert uplink.switch.tables is None


def test_a_peer_that_speaks_something_else_is_dropped(uplink, listener, capsys):
    with answer(listener, uplink) as controller:
        controller.sendall(struct.pack("!BBHI", 1, 2, 8, 0))
        turn(uplink, 0)
        assert controller.recv(99)[8:12] == struct.pack("!HH", 1, 0)  # OFPBRC_BAD_VERSION
        assert (controller.recv(8), uplink.channel) == (b"", None)
    assert "does not speak OpenFlow 1.3" in capsys.readouterr().err


def test_a_controller_of_openflow_1_0_is_told_why_it_is_dropped(uplink, listener):
    turn(uplink, 0)
    with listener.accept()[0] as controller:
        controller.sendall(struct.pack("!BBHI", 1, 0, 8, 0))
        turn(uplink, 0)
        said = controller.makefile("rb").read()
    assert (said[:8], said[8:10], said[16:20]) == (HELLO, b"\1\1", bytes(4))
    assert uplink.trouble == "the controller does not speak OpenFlow 1.3"


def test_a_generation_outlasts_its_connection(uplink, listener):
    for now, generation, reply in ((0, 7, 25), (10, 6, 1), (20, 7, 25)):
        with answer(listener, uplink, now) as controller:
            controller.sendall(struct.pack("!BBHII4xQ", 4, 24, 24, 0, 2, generation))
            turn(uplink, now)
            turn(uplink, now)
            assert controller.recv(99)[1] == reply
        turn(uplink, now)


def test_a_peer_that_never_greets_is_given_up(uplink, listener, capsys):
    for now, waiting in ((0, True), (29, True), (31, False)):
        turn(uplink, now)
        assert (uplink.channel is not None) == waiting
    assert "does not answer" in capsys.readouterr().err
