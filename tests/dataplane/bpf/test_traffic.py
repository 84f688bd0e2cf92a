"""Real sockets on hosts, across several routers."""

import random
import socket
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from reweave.dataplane import addressing

pytestmark = pytest.mark.root

FAMILIES = (socket.AF_INET6, socket.AF_INET)
LADDER = [(0, 1), (1, 2), (2, 3), (0, 4), (1, 4), (2, 4), (3, 4), (1, 5), (4, 5)]
PAYLOAD = random.Random(0).randbytes(2_000_000)


def address(router, family):
    return str(addressing.host_addresses(router)[FAMILIES.index(family)].ip)


def drops(net):
    return sum((Counter(forwarder.drops()) for forwarder in net.forwarders.values()), Counter())


def transfer(net, source, destination, family, target=None):
    listener = net.hosts[destination].socket(family)
    listener.bind(("", 0))
    listener.listen()
    client = net.hosts[source].socket(family)
    client.connect((target or address(destination, family), listener.getsockname()[1]))
    with listener.accept()[0] as server, server.makefile("rb") as stream, ThreadPoolExecutor(1) as pool:
        server.settimeout(20)
        sending = pool.submit(client.sendall, PAYLOAD)
        assert stream.read(len(PAYLOAD)) == PAYLOAD
        sending.result()


@pytest.mark.parametrize(
    ("compressed", "offloads"),
    [(True, "everywhere"), (True, "until the core"), (True, "until the last link"), (False, "until the last link")],
)
def test_full_size_tcp_crosses_every_repair(network, compressed, offloads):
    net = network(LADDER, hosts=[0, 3], compressed=compressed)
    net.connect((0, 1, 2, 3))
    # Without offloads Linux cuts up and checksums the packet inside all of its headers, and the host checks the result.
    plain = {"until the core": [(4, "to1"), (4, "to2"), (5, "to1"), (1, "to2")], "until the last link": [(3, "access")]}
    for router, interface in plain.get(offloads, []):
        net.routers[router].run("ethtool", "-K", interface, "tx", "off")
    first, last, middle, nested = (0, 4, 1), (2, 4, 3), (1, 4, 2), (4, 5, 1)
    for detour in (None, first, last, middle, nested):
        if detour:
            net.weave(*detour)
        for family in FAMILIES:
            transfer(net, 0, 3, family)
    assert drops(net) == {}


def test_the_largest_merged_packets_fit_the_longest_header(network):
    """With 2 KB of header, a 64 KB packet outgrows the length field."""
    net = network([(0, 1), (1, 2), (2, 3), (2, 4), (3, 4)], hosts=[0, 3], compressed=False)
    net.connect((0, *[1, 2] * 63, 3))
    net.weave(2, 4, 3)
    for family in FAMILIES:
        transfer(net, 0, 3, family)
    assert drops(net) == {}


@pytest.mark.parametrize("family", FAMILIES)
def test_hosts_may_run_tunnels_of_their_own(network, family):
    net = network([(0, 1), (1, 2)], hosts=[0, 2])
    net.connect((0, 1, 2))
    for host, other in ((0, 2), (2, 0)):
        net.hosts[host].ip(
            f"link add vxlan0 type vxlan id 1 dstport 4789 remote {address(other, family)} dev eth0",
            f"address add 192.0.2.{host + 1}/24 dev vxlan0",
            "link set vxlan0 up",
        )
    transfer(net, 0, 2, socket.AF_INET, "192.0.2.3")
    assert drops(net) == {}


def test_forwarding_outlasts_the_forwarder_and_a_flap(network):
    net = network([(0, 1), (1, 2)], hosts=[0, 2])
    net.connect((0, 1, 2))
    for forwarder in net.forwarders.values():
        forwarder.close()
    net.routers[1].ip("link set to0 down", "link set to2 down", "link set to0 up", "link set to2 up")
    for family in FAMILIES:
        transfer(net, 0, 2, family)
