"""A host that has its default route from router advertisements keeps it when it becomes a router."""

import socket
import struct
import tempfile
from contextlib import ExitStack, closing, suppress
from ipaddress import IPv6Address
from pathlib import Path

import pytest

from reweave.dataplane.agent.loop import AgentSettings
from reweave.dataplane.agent.self_healing import SelfHealing
from reweave.dataplane.agent.startup import run_agent
from reweave.dataplane.router import Port, Router
from reweave.dataplane.select_forwarder import open_forwarder

from ...behaviour.wire import Namespace

ROUTER = Router(0, (Port("port", 1, "02:00:00:00:00:01"),), ("host", "both"))
LANS = ("mgmt.7", "both", "late", "deaf", "host", "port")


class Machine:
    """Each of its interfaces leads to a gateway that can advertise itself."""

    def __init__(self, own, gateway):
        self.own, self._gateway = own, gateway
        own.ip(*(f"link add {name} up type veth peer name {name} netns {gateway.pid}" for name in LANS))
        gateway.ip(
            *(f"link set {name} up" for name in LANS), *(f"address add fe80::99/64 dev {name} nodad" for name in LANS)
        )
        self.set("deaf/accept_ra", 0)

    def set(self, setting, value):
        self.own.run("sh", "-c", f"echo {value} > /proc/sys/net/ipv6/conf/{setting}")

    def advertise(self, *names):
        for name in names:
            prefix = IPv6Address(f"2001:db8:aa:{LANS.index(name)}::").packed
            message = struct.pack("!BBHBBHII", 134, 0, 0, 64, 0, 1800, 0, 0)
            message += struct.pack("!BBBBIII", 3, 4, 64, 0xC0, 1800, 1800, 0) + prefix
            with self._gateway.entered(), socket.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6) as raw:
                index = socket.if_nametoindex(name)
                raw.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, 255)
                raw.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
                raw.bind(("fe80::99", 0, 0, index))
                with suppress(OSError):  # The link has no carrier yet.
                    raw.sendto(message, ("ff02::1", 0, 0, index))

    def defaults(self):
        words = self.own.run("ip", "-6", "route", "show", "default")
        return {name for name in LANS if f"dev {name} " in words}

    def learn(self, until, *names, ignoring=()):
        until(lambda: self.advertise(*ignoring, *names) or self.defaults() >= {*names})


@pytest.fixture
def machine():
    with closing(Namespace()) as own, closing(Namespace()) as gateway:
        yield Machine(own, gateway)


class Started(Exception):
    pass


def stop():
    raise Started


@pytest.mark.parametrize(
    "kind", [pytest.param("kernel", marks=pytest.mark.guest), pytest.param("bpf", marks=pytest.mark.root)]
)
def test_an_agent_leaves_advertised_routes_and_lets_neither_hosts_nor_neighbours_add_any(kind, machine, until):
    machine.learn(until, "mgmt.7", "both")
    # In the guest, `tmp_path` is the host's, and holds no sockets.
    with tempfile.TemporaryDirectory() as folder, machine.own.entered(), pytest.raises(Started):
        run_agent(AgentSettings(ROUTER, kind, None, Path(folder, "state"), Path(folder, "status"), watcher=False), stop)
    assert machine.own.run("cat", "/proc/sys/net/ipv6/conf/all/forwarding").strip() == "1"
    assert machine.defaults() == {"mgmt.7", "both"}
    assert "2001:db8:aa::/64 dev mgmt.7" in machine.own.run("ip", "-6", "route")
    machine.learn(until, "late", ignoring=("deaf", "host", "port"))
    assert machine.defaults() == {"mgmt.7", "both", "late"}


@pytest.mark.root
def test_they_stay_when_forwarding_is_mended(machine, until):
    with ExitStack() as resources:
        with machine.own.entered():
            forwarder = resources.enter_context(closing(open_forwarder("bpf", ROUTER)))
            healing = SelfHealing(ROUTER, (), forwarder, None, lambda _: None, resources)
        machine.set("all/forwarding", 0)
        machine.learn(until, "mgmt.7")
        with machine.own.entered():
            healing.check(healing.deadline)
    assert (healing.mended, machine.defaults()) == (1, {"mgmt.7"})
