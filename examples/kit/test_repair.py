"""With ReWeave's controller and agents: a packet takes its tunnel, and goes round a link that fails."""

import pytest
from scapy.layers.inet import UDP
from scapy.layers.inet6 import IPv6


@pytest.mark.srv6("A-B-C-A", controller=True, recovery="paper", k=2)
def test_a_silent_cut_is_woven(srv6):
    packet = IPv6(dst=srv6.address("B")) / UDP()
    # The plan splits traffic over tunnels, so look for a flow on the direct one.
    for packet.sport in range(1024, 2048):
        if srv6.send("A", packet).path == ["A", "B", "host B"]:
            break

    srv6.lab.fail("A", "B")
    srv6.lab.settle()
    trace = srv6.send("A", packet)

    assert trace.path == ["A", "C", "B", "host B"]
    detour, tunnel, inner = trace.at("C").headers
    assert (detour.dst, tunnel.dst, inner.dst) == ("fcbb:bb00:3:2:e006::", "fcbb:bb00:2:e006::", srv6.address("B"))
