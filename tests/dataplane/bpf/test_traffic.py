"""Real sockets on hosts, across several routers."""

import random
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from reweave.dataplane import addressing

pytestmark = pytest.mark.root

FAMILIES = (socket.AF_INET6, socket.AF_INET)
LADDER = [(0, 1), (1, 2), (2, 3), (0, 4), (1, 4), (2, 4), (3, 4), (1, 5), (4, 5)]
PAYLOAD = random.Random(0).randbytes(2_000_000)


def address(router, family):
    return str(addressing.host_addresses(router)[FAMILIES.index(family)].ip)


def transfer(net, source, destination, family):
    listener = net.hosts[destination].socket(family)
    listener.bind(("", 0))
    listener.listen()
    client = net.hosts[source].socket(family)
    client.connect((address(destination, family), listener.getsockname()[1]))
    with listener.accept()[0] as server, server.makefile("rb") as stream, ThreadPoolExecutor(1) as pool:
        server.settimeout(20)
        sending = pool.submit(client.sendall, PAYLOAD)
        assert stream.read(len(PAYLOAD)) == PAYLOAD
        sending.result()


@pytest.mark.parametrize("compressed", [True, False])
@pytest.mark.parametrize("offloads", ["everywhere", "until the core", "until the last link"])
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
    assert not any(count for forwarder in net.forwarders.values() for count in forwarder.drops().values())
