import itertools
import json
import socket
import threading
from contextlib import ExitStack

import pytest

from reweave.emulation.bare import BareLab
from reweave.emulation.network.faults import Fault
from reweave.models.errors import InputError

HEADERS = 14 + 20 + 8
ADDRESS = {"A": "192.0.2.1", "B": "192.0.2.2"}


class Link:
    """Two routers that speak IPv4 to each other over their link."""

    def __init__(self, lab, stack):
        self.lab, self.sockets, self.rounds = lab, {}, itertools.count()
        for one, other in ("AB", "BA"):
            port, mac = f"to-{other.lower()}", lab.router(other).intf(f"to-{one.lower()}").MAC()
            lab.router(one).cmd(
                f"sysctl -w net.ipv6.conf.{port}.disable_ipv6=1; ip addr add {ADDRESS[one]}/24 dev {port}"
            )
            lab.router(one).cmd(f"ip neighbour add {ADDRESS[other]} lladdr {mac} dev {port}")
            with lab.inside(lab.router(one)):
                self.sockets[one] = own = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            own.setsockopt(socket.SOL_SOCKET, 33, 1 << 24)  # SO_RCVBUFFORCE
            own.setsockopt(socket.SOL_IP, 11, 1)  # IP_RECVERR, with which a drop on the way out is an error.
            own.bind((ADDRESS[one], 9))
            own.settimeout(10)

    def passed(self, one, other, count, frame_bytes=100, *, burst=1):
        """How many frames arrive. Short ones follow them until one of those has arrived too."""
        sender, receiver, target = self.sockets[one], self.sockets[other], (ADDRESS[other], 9)
        size = frame_bytes - HEADERS
        segments = [(socket.SOL_UDP, 103, size.to_bytes(2, "little"))] * (burst > 1)  # UDP_SEGMENT
        for _ in range(count):
            sender.sendmsg([bytes(size * burst)], segments, 0, target)
        end = str(next(self.rounds)).encode()
        for _ in range(60):
            sender.sendto(end, target)
        arrived = 0
        while (data := receiver.recv(2000)) != end:
            arrived += len(data) == size
        return arrived

    def counters(self, one, other):
        """The frames that a port has sent, and all that it or its qdiscs admit to having dropped."""
        router, port = self.lab.router(one), f"to-{other.lower()}"
        device = json.loads(router.cmd(f"ip -s -j link show dev {port}"))[0]["stats64"]
        drops = sum(each["drops"] for each in json.loads(router.cmd(f"tc -s -j qdisc show dev {port}")))
        return device["tx"]["packets"], drops + sum(device[way][key] for way in device for key in ("dropped", "errors"))


@pytest.fixture(scope="module")
def shared(plan_of):
    with BareLab(plan_of("A-B").topology) as lab, ExitStack() as stack:
        yield Link(lab, stack)


@pytest.fixture
def link(shared):
    yield shared
    shared.lab.restore("A", "B")


@pytest.mark.root
def test_a_fault_lies_between_the_two_agents_filters_and_leaves_nothing_behind(link):
    lab = link.lab

    def priorities(hook):
        shown = [lab.router(a).cmd(f"tc -j filter show dev to-{b} {hook}") for a, b in ("ab", "ba")]
        return [{each["pref"] for each in json.loads(text)} for text in shown]

    before = lab.router("A").cmd("ip -d link show dev to-b")
    lab.fail("A", "B", "loss", loss=0.5)
    assert (priorities("egress"), priorities("ingress")) == ([set(), set()], [{1}, {1}])
    lab.fail("A", "B", "one-way")
    assert (priorities("egress"), priorities("ingress")) == ([{10}, set()], [set(), set()])
    lab.restore("A", "B")
    assert priorities("egress") == priorities("ingress") == [set(), set()]
    assert lab.router("A").cmd("ip -d link show dev to-b") == before


@pytest.mark.root
def test_loss_shows_in_no_counter_and_may_lie_in_one_direction(link):
    link.lab.fail("A", "B", "loss", loss=0.3, one_way=True)
    sent, _ = link.counters("A", "B")
    assert 1250 < link.passed("A", "B", 2000) < 1550
    assert link.counters("A", "B") == (sent + 2060, 0) and link.counters("B", "A")[1] == 0
    assert link.passed("B", "A", 500) == 500
    assert link.lab.faults.sick == {(0, 1): (0.3, None)} and not link.lab.faults.cut


@pytest.mark.root
def test_larger_than_goes_by_the_frame_and_a_burst_by_its_segments(link):
    link.lab.fail("A", "B", "larger-than", size_bytes=1024)
    for ends in ("AB", "BA"):
        assert [link.passed(*ends, 10, size) for size in (1024, 1025)] == [10, 0]
        assert [link.passed(*ends, 10, size, burst=8) for size in (1024, 1025)] == [80, 0]
        assert link.counters(*ends)[1] == 0


@pytest.mark.root
def test_putting_a_fault_in_and_taking_it_out_loses_nothing_else(link):
    lab, done = link.lab, threading.Event()

    def carrier_changes():
        return json.loads(lab.router("A").cmd("ip -s -s -j link show dev to-b"))[0]["stats64"]["tx"]["carrier_changes"]

    def change():
        for _ in range(20):
            lab.fail("A", "B", "larger-than", size_bytes=1024)
            lab.restore("A", "B")
        done.set()

    before, changer = carrier_changes(), threading.Thread(target=change)
    changer.start()
    while not done.is_set() and changer.is_alive():
        assert link.passed("A", "B", 100, 1000, burst=4) == 400
    assert done.is_set() and carrier_changes() == before


@pytest.mark.root
@pytest.mark.parametrize("delay_ms", [1, 0])
def test_a_links_own_loss_hits_every_frame_and_adds_to_a_fault(link, delay_ms):
    lab = link.lab
    port = lab.router("A").intf("to-b")
    port.config(loss=20, delay=f"{delay_ms}ms", bw=1000)
    try:
        assert 1480 < link.passed("A", "B", 2000) < 1720
        lab.fail("A", "B", "loss", loss=0.5)
        assert 650 < link.passed("A", "B", 2000) < 950
        assert link.counters("A", "B")[1] == 0
    finally:
        port.config(bw=1000)
    lab.restore("A", "B")
    assert link.passed("A", "B", 500) == 500


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (("larger-than",), "needs a size"),
        (("silent", 1.0, 1024), "no other fault takes one"),
        (("larger-than", 1.0, 10), "from 64 to 65535, not 10"),
        (("larger-than", 1.0, 100.0), "whole number"),
        (("carrier", 1.0, None, True), "can be made one-way"),
    ],
)
def test_a_senseless_fault_is_refused(arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        Fault((0, 1), *arguments)
