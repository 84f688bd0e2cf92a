"""Linux's seg6local behaviours, one to a test, on its real kernel.

A --- B --- C       Plain routing goes from A to C through B.
 \\    |    /        Routers are numbered as they first appear, so the locators of A, B, C and D are
  `-- D --'         fcbb:bb00:1::/48 to fcbb:bb00:4::/48, and C's host is 2001:db8:3::2 and 10.0.3.2.
"""

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6, IPv6ExtHdrSegmentRouting

pytestmark = pytest.mark.srv6("A-B-C", "A-D-C", "B-D", vm=True)

TO_C = IPv6(dst="2001:db8:3::2") / UDP()
TO_C_BY_IPV4 = IP(dst="10.0.3.2") / UDP()


def tunnel_to_c(srv6, *sids, ending="End.DT6 table main", version=6):
    """Have A send packets for C's host through `sids`, and C take them out of the tunnel."""
    last = srv6.sid("C", 0xD)
    srv6.route("C", f"{last} encap seg6local action {ending}")
    srv6.route("A", f"{srv6.address('C', version)} encap seg6 mode encap segs {','.join([*sids, last])}")


def test_end(srv6):
    end, decap = srv6.sid("D", 1), srv6.sid("C", 6)
    srv6.route("A", f"{srv6.address('C')} encap seg6 mode encap segs {end},{decap}")
    srv6.route("D", f"{end} encap seg6local action End")
    srv6.route("C", f"{decap} encap seg6local action End.DT6 table main")

    trace = srv6.send("A", IPv6(dst=srv6.address("C")) / UDP())

    assert trace.path == ["A", "D", "C", "host C"]
    assert trace.at("D").segments == [end, decap]
    assert (trace.at("D").dst, trace.at("D").segments_left) == (end, 1)
    assert (trace.at("C").dst, trace.at("C").segments_left) == (decap, 0)


def test_end_x_takes_its_link_whatever_the_routes_say(srv6):
    srv6.route("B", f"{srv6.sid('B', 2)} encap seg6local action End.X nh6 {srv6.router_address('D')}")
    tunnel_to_c(srv6, srv6.sid("B", 2))

    trace = srv6.send("A", TO_C)

    assert trace.path == ["A", "B", "D", "C", "host C"]
    assert trace.at("D").dst == srv6.sid("C", 0xD)


def test_end_t_looks_in_its_own_table(srv6):
    srv6.route("B", f"fcbb:bb00:3::/48 via fe80::4 dev {srv6.interface('B', 'D')} table 100")
    srv6.route("B", f"{srv6.sid('B', 3)} encap seg6local action End.T table 100")
    tunnel_to_c(srv6, srv6.sid("B", 3))

    assert srv6.send("A", TO_C).path == ["A", "B", "D", "C", "host C"]


def test_end_dx6_sends_the_inner_packet_to_its_next_hop(srv6):
    tunnel_to_c(srv6, ending=f"End.DX6 nh6 {srv6.address('C')}")
    srv6.route("A", f"2001:db8:99::/64 encap seg6 mode encap segs {srv6.sid('C', 0xD)}")

    trace = srv6.send("A", IPv6(dst="2001:db8:99::1") / UDP())  # C has no route there.

    assert trace.path == ["A", "B", "C", "host C"]
    assert [header.dst for header in trace.at("C").headers] == [srv6.sid("C", 0xD), "2001:db8:99::1"]
    assert [header.dst for header in trace.at("host C").headers] == ["2001:db8:99::1"]


def test_end_dx4(srv6):
    tunnel_to_c(srv6, ending=f"End.DX4 nh4 {srv6.address('C', version=4)}", version=4)

    trace = srv6.send("A", TO_C_BY_IPV4)

    assert trace.path == ["A", "B", "C", "host C"]
    assert [header.version for header in trace.at("C").headers] == [6, 4]
    assert [header.version for header in trace.at("host C").headers] == [4]


def test_end_dt6_looks_the_inner_packet_up_in_its_table(srv6):
    srv6.route("C", f"{srv6.address('C')} dev host table 100")
    srv6.route("C", f"blackhole {srv6.address('C')}")
    tunnel_to_c(srv6, ending="End.DT6 table 100")

    assert srv6.send("A", TO_C).path == ["A", "B", "C", "host C"]
    assert srv6.send("B", TO_C, patience_s=0.2).path == ["B", "C"]  # Outside the tunnel, the main table rules.


def test_end_b6_encaps_pushes_a_policy(srv6):
    binding, policy_end = srv6.sid("B", 0xB6), srv6.sid("D", 6)
    srv6.route("B", f"{binding} encap seg6local action End.B6.Encaps srh segs {policy_end}")
    srv6.route("D", f"{policy_end} encap seg6local action End.DT6 table main")
    tunnel_to_c(srv6, binding)

    trace = srv6.send("A", TO_C)

    assert trace.path == ["A", "B", "D", "C", "host C"]
    policy, tunnel, _ = trace.at("D").headers
    assert policy.segments == [policy_end]
    assert (tunnel.dst, tunnel.segments_left) == (srv6.sid("C", 0xD), 0)


def test_psp_removes_the_srh_one_segment_early(srv6):
    end = srv6.sid("D", 1)
    srv6.route("D", f"{end} encap seg6local action End flavors psp")

    trace = srv6.send("A", IPv6(dst=end) / IPv6ExtHdrSegmentRouting(addresses=[srv6.address("C"), end]) / UDP())

    assert trace.path == ["A", "D", "C", "host C"]
    assert trace.at("D").segments == [end, srv6.address("C")]
    assert IPv6ExtHdrSegmentRouting not in trace.at("C").packet


def test_next_csid_shifts_the_address(srv6):
    for router in "BD":
        srv6.route(router, f"{srv6.sid(router)}/48 encap seg6local action End flavors next-csid lblen 32 nflen 16")
    srv6.route("C", "fcbb:bb00:3:d:: encap seg6local action End.DT6 table main")
    srv6.route("A", f"{srv6.address('C')} encap seg6 mode encap.red segs fcbb:bb00:4:2:3:d::")

    trace = srv6.send("A", TO_C)

    assert trace.path == ["A", "D", "B", "C", "host C"]
    assert [trace.at(router).dst for router in "DBC"] == ["fcbb:bb00:4:2:3:d::", "fcbb:bb00:2:3:d::", "fcbb:bb00:3:d::"]
    assert trace.at("D").segments is None


def test_a_wrong_route_is_caught(srv6):
    """The segments are in the order of the wire, last first, where `ip` wants them in the order of travel."""
    end, decap = srv6.sid("D", 1), srv6.sid("C", 6)
    srv6.route("A", f"{srv6.address('C')} encap seg6 mode encap segs {decap},{end}")
    srv6.route("D", f"{end} encap seg6local action End")
    srv6.route("C", f"{decap} encap seg6local action End.DT6 table main")

    trace = srv6.send("A", TO_C)

    with pytest.raises(AssertionError):  # Take this line away to see the report.
        assert trace.path == ["A", "D", "C", "host C"]
    assert (trace.path, trace.at("C").segments_left) == (["A", "B", "C"], 1)
    assert "End.DT6 must be the last segment" in str(trace)


def test_end_x_with_a_link_local_next_hop_is_explained(srv6):
    srv6.route("B", f"{srv6.sid('B', 2)} encap seg6local action End.X nh6 fe80::4 dev to-d")
    tunnel_to_c(srv6, srv6.sid("B", 2))

    trace = srv6.send("A", TO_C, patience_s=0.3)

    assert trace.path == ["A", "B"]
    assert "looks for the link-local fe80::4 on the interface by which the packet came, to-a" in str(trace)


def test_end_dt4_looks_the_inner_packet_up_in_its_vrf(srv6):
    srv6.run("C", "ip link add customer up type vrf table 100")
    srv6.run("C", "sysctl net.vrf.strict_mode=1")
    srv6.run("C", "ip link set host master customer")
    tunnel_to_c(srv6, ending=f"End.DT4 vrftable 100 dev {srv6.interface('C', 'B')}", version=4)

    trace = srv6.send("A", TO_C_BY_IPV4)

    assert trace.path == ["A", "B", "C", "host C"]
    assert [header.dst for header in trace.at("host C").headers] == ["10.0.3.2"]
