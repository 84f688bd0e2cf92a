"""What an agent learns of a port from Linux, and what the watchers count, whatever the port and the forwarder."""

import socket
from contextlib import ExitStack, closing, suppress

import pytest

from reweave.dataplane.agent.link_monitor import Interfaces
from reweave.dataplane.agent.queues import Queues
from reweave.dataplane.linux.router_setup import set_sysctl
from reweave.dataplane.recovery import Route
from reweave.dataplane.router import Port, Router
from reweave.dataplane.watcher.bfd import ECHO_FRAME_BYTES
from reweave.dataplane.watcher.watcher import Watcher, switch_off

from .bench import describe
from .wire import Namespace

pytestmark = pytest.mark.light

PORTS = {
    "plain": ["link set card name port"],
    "vlan": ["link set card up", "link add link card name port type vlan id 7"],
    "bond": ["link add port type bond mode active-backup", "link set card master port"],
}
SLOW = "tbf rate 8kbit burst 2k limit 10k"


@pytest.fixture
def cable():
    """Two namespaces, each with an interface `port` of the given kind on a veth."""
    with closing(Namespace()) as near, closing(Namespace()) as far:

        def make(kind):
            for end in (near, far):
                with end.entered():
                    set_sysctl("ipv6/conf/default/disable_ipv6", 1)
            near.ip(f"link add card type veth peer name card index 77 netns {far.pid}")
            for end in (near, far):
                end.ip(*PORTS[kind], "link set port up")
            return near, far

        yield make


def send(namespace, size, count=1):
    with closing(namespace.socket(socket.AF_PACKET, socket.SOCK_RAW)) as sender:
        for _ in range(count):
            sender.sendto((b"\xff" * 6 + b"\2" * 6 + b"\x86\xdd").ljust(size, b"\0"), socket.MSG_DONTWAIT, ("port", 0))


def flood(namespace):
    for _ in range(20):
        with suppress(OSError):  # A full queue may say so.
            send(namespace, 1000)


def tc(namespace, *commands):
    namespace.run("tc", "-batch", "-", given="\n".join(commands))


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=pytest.mark.root if kind == "plain" else pytest.mark.guest) for kind in PORTS]
)
def test_echoes_are_no_traffic_and_a_full_queue_is_seen_on_any_kind_of_port(cable, until, kind):
    near, far = cable(kind)
    with near.entered(), closing(Interfaces(Router(0, (Port("port", 1, ""),), ()))) as interfaces:
        until(lambda: all(state.carrier for state in interfaces.states()))
        list(interfaces.heard())
        with closing(socket.socket(socket.AF_PACKET, socket.SOCK_RAW)) as tap:
            tap.bind(("port", 0x86DD))
            tap.settimeout(20)
            for size, heard in ((ECHO_FRAME_BYTES, []), (200, [1])):
                send(far, size, 3)
                assert [len(tap.recv(999)) for _ in range(3)] == [size] * 3
                assert list(interfaces.heard()) == heard
        tc(near, f"qdisc add dev {'port' if kind == 'plain' else 'card'} root {SLOW}")
        with closing(Queues()) as queues:
            port = socket.if_nametoindex("port")
            assert not queues.backlogged(port, 0, paused=False)
            flood(near)
            queue = queues.read(port)
            assert queue.waiting >= 3 and queue.drops >= 3 and queues.backlogged(port, 0, paused=False)


@pytest.mark.guest
def test_what_netem_at_the_root_loses_is_the_wires_loss_and_a_queue_below_it_is_the_routers(cable):
    near, _ = cable("plain")
    with near.entered(), closing(Queues()) as queues:
        tc(near, "qdisc add dev port root handle 10: netem loss 100%")
        flood(near)
        assert queues.read(socket.if_nametoindex("port")).drops == 0
        tc(near, "qdisc change dev port root handle 10: netem loss 0%", f"qdisc add dev port parent 10:1 {SLOW}")
        flood(near)
        assert queues.read(socket.if_nametoindex("port")).drops >= 3


def test_both_ends_count_the_same_packets_whether_they_are_merged_or_cut_up_under_two_detours(bench, until):
    routers = bench.wire.routers
    bench.call(4, "set_detours", 2, [Route((4, 3, 2), 64)])
    bench.weave(1, 2)
    bench.weave(4, 2)
    with ExitStack() as undo:
        links = {}
        for number in (1, 3, 4):
            with routers[number].entered():
                watcher = Watcher(describe(number), heeded=bench.forwarders[number].heeds_watcher)
            undo.callback(unwatch, routers[number], number, watcher)
            links[number] = watcher.links
        routers[4].ip("link set to3 gso_max_size 1280")
        undo.callback(routers[4].ip, "link set to3 gso_max_size 65536")
        for version in (6, 4):
            with bench.wire.tcp(0, 3, version) as transfer:
                segment = transfer(1 << 18)
        for tail, head in ((1, 4), (4, 3)):
            sent, received = links[tail][head], links[head][tail]
            until(lambda: sent.sent == received.received, 10)  # noqa: B023
            assert sent.sent >= 2 * (1 << 18) // segment
            assert (sent.most_segments > 1) == (bench.kind == "bpf")  # The kernel forwarder's gate cuts them all up.
            assert 1500 < sent.longest < 1700


def unwatch(namespace, number, watcher):
    watcher.close()
    with namespace.entered():
        switch_off(describe(number))
    hooks = [f"dev {port.interface} {side}" for port in describe(number).ports for side in ("ingress", "egress")]
    hooks = hooks if "rw_sent" in watcher._programs else []
    tc(namespace, *(f"filter del {hook} prio 2" for hook in ["dev lo ingress", *hooks]))
