"""The OpenFlow channel of a real lab, as Scapy and tshark read it."""

import contextlib
import random
import select
import socket
import struct
import subprocess
import threading
from ipaddress import IPv6Address

import psutil
import pytest
from scapy.contrib import openflow3
from scapy.layers.inet import IP, TCP
from scapy.utils import wrpcap

from reweave.dataplane.daemon.status import openflow_socket
from reweave.emulation import Lab

pytestmark = [pytest.mark.root, pytest.mark.light]


def hello(version, elements=""):
    body = bytes.fromhex(elements)
    return struct.pack("!BBHI", version, 0, 8 + len(body), 77) + body


HELLOS = [
    (hello(1), False),
    (hello(1, "00"), False),
    (hello(3, "0001 0008 0000000a"), False),
    (hello(6, "0001 0008 00000062"), False),
    (hello(6, "0009 0005 01000000 0001 0008 00000040"), False),
    (hello(4), True),
    (hello(9), True),
    (hello(6, "0001 0008 00000052"), True),
    (hello(33, "0009 0000 00000000 0001 000c 00000010 00000002 00000000"), True),
]


def unix_socket(path):
    connection = socket.socket(socket.AF_UNIX)
    connection.connect(str(path))
    return connection


def messages_in(stream):
    while len(stream) >= 8 and len(stream) >= (length := int.from_bytes(stream[2:4])):
        yield bytes(stream[:length])
        stream = stream[length:]


@pytest.fixture(scope="module")
def lab(plan_of):
    with Lab(plan_of("A-B B-C C-A"), epoch_s=0.5, recovery="local") as lab:
        yield lab


@pytest.fixture(scope="module")
def conversation(lab, until):
    """The messages from the controller to A's agent and back, recorded by a relay in between."""
    path, aside = lab.folder / "openflow", lab.folder / "aside"
    lab.agent("A").stop()
    path.rename(aside)
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(path))
        listener.listen()
        lab.agent("A").start()
        agent, controller = listener.accept()[0], unix_socket(aside)
    aside.rename(path)
    said = {controller: bytearray(), agent: bytearray()}

    def relay():
        with agent, controller:
            while data := (source := select.select(said, [], [])[0][0]).recv(1 << 16):
                said[source] += data
                (agent if source is controller else controller).sendall(data)

    thread = threading.Thread(target=relay)
    thread.start()
    lab.settle()
    lab.fail("A", "B")
    lab.settle()
    lab.restore("A", "B")
    until(lambda: any(message[1] == 19 and message[9] == 6 for message in messages_in(said[agent])))
    lab.agent("A").stop()
    thread.join()
    lab.agent("A").start()
    lab.settle()
    return [list(messages_in(stream)) for stream in said.values()]


def test_tshark_reads_every_message(conversation, tmp_path):
    packets = []
    for ports, messages in zip([(6653, 40000), (40000, 6653)], conversation, strict=True):
        place = 1
        for message in messages:
            packets.append(IP() / TCP(sport=ports[0], dport=ports[1], seq=place, flags="P") / message)
            place += len(message)
    wrpcap(str(tmp_path / "channel.pcap"), packets)

    def field(name, where="openflow_v4"):
        command = ["tshark", "-n", "-r", tmp_path / "channel.pcap", "-Y", where, "-T", "fields", "-e", name]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()

    assert len(field("openflow_v4.type")) == len(packets)
    assert set(field("openflow_v4.type")) == {"0", "4", "5", "6", "12", "14", "15", "18", "19", "20", "21"}
    assert field("frame.number", "_ws.malformed") == []
    assert field("openflow_v4.switch_features.datapath_id") == ["0x0000000000000001"]
    assert field("openflow_v4.groupmod.group_id", "openflow_v4.groupmod.type == 1 && openflow_v4.bucket.weight") == [
        "2",
        "3",
        "65538",
        "65539",
        str(0x10020003),
        str(0x10030002),
    ]
    assert field("openflow_v4.oxm.value_ipv6addr", "openflow_v4.type == 14") == ["2001:db8:2::", "2001:db8:3::"]
    assert field("openflow_v4.port.state.link_down", "openflow_v4.type == 12")[0] in ("1", "True")


def test_scapy_finds_the_buckets_and_their_sid_lists(conversation):
    groups = {group.group_id: group for group in (openflow3.OFPTGroupMod(m) for m in conversation[0] if m[1] == 15)}

    def sid_lists(group):
        actions = [bytes(bucket)[16:] for bucket in groups[group].buckets]
        assert all(openflow3.OFPATExperimenter(action).experimenter == 0x00525756 for action in actions)
        return [str(IPv6Address(action[16:])) for action in actions if action[16:]]

    assert sid_lists(2) == ["fcbb:bb00:2:e006::", "fcbb:bb00:3:2:e006::"]
    assert sid_lists(0x10002) == ["fcbb:bb00:3:2:e006::"]
    assert [sum(bucket.weight for bucket in groups[group].buckets) for group in (2, 3, 0x10002)] == [64, 64, 64]


@pytest.mark.parametrize("listener", ["controller", "agent"])
@pytest.mark.parametrize(
    ("hello", "welcome"), HELLOS, ids=lambda value: value.hex() if isinstance(value, bytes) else ""
)
def test_a_hello_without_openflow_1_3_gets_hello_failed(lab, listener, hello, welcome):
    path = lab.folder / "openflow" if listener == "controller" else openflow_socket(lab.agent("A").status_socket)
    with unix_socket(path) as peer, peer.makefile("rb") as stream:
        peer.settimeout(60)
        peer.sendall(hello + struct.pack("!BBHI", 4, 2, 8, 0) * welcome)
        if welcome:  # The controller asks for features, and the agent answers the echo request.
            assert stream.read(16)[8:10] == (b"\4\5" if listener == "controller" else b"\4\3")
        else:
            _, error = messages_in(stream.read())
            assert (error[0], error[1], error[4:8], error[8:12]) == (min(hello[0], 4), 1, hello[4:8], bytes(4))


def test_malformed_messages_neither_stop_the_controller_nor_change_any_tables(lab, conversation, until):
    before, dice = [lab.tables(name) for name in "ABC"], random.Random(0)
    threads = psutil.Process(lab.controller.pid).num_threads()
    stranger = [struct.pack("!8sQ", m[:8], 99) + m[16:] if m[1] == 6 else m for m in conversation[1][:8]]
    stranger += [next(m for m in conversation[1] if m[1] == 19 and m[9] == 6)]
    for _ in range(150):
        data = bytearray(b"".join(stranger))
        for _ in range(dice.randint(1, 6)):
            place = dice.choice([*range(16), *range(24, len(data))])  # It never claims to be a real router.
            data[place] = dice.choice([0, 0, 255, dice.randrange(256)])
        with unix_socket(lab.folder / "openflow") as peer, contextlib.suppress(OSError):
            peer.sendall(data)
            peer.shutdown(socket.SHUT_WR)
            peer.settimeout(60)
            while peer.recv(1 << 16):
                pass
    until(lambda: psutil.Process(lab.controller.pid).num_threads() <= threads)
    lab.settle()
    assert lab.controller.running
    assert [lab.tables(name) for name in "ABC"] == before
