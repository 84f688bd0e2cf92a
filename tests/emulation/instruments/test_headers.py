from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6, IPv6ExtHdrHopByHop, IPv6ExtHdrSegmentRouting

from reweave.emulation.instruments.headers import Header, peel

NESTED = bytes(
    IPv6(src="fc00::1", dst="fc00::2", hlim=9)
    / IPv6ExtHdrHopByHop()
    / IPv6ExtHdrSegmentRouting(addresses=["fc00::3", "fc00::2"])
    / IP(src="10.0.0.1", dst="10.0.0.2", ttl=5)
    / UDP()
)


def test_headers_come_outermost_first_and_segments_in_the_order_of_travel():
    peeled = peel(NESTED)
    assert peeled.headers == [
        Header(6, "fc00::1", "fc00::2", 9, ["fc00::2", "fc00::3"], 1),
        Header(4, "10.0.0.1", "10.0.0.2", 5),
    ]
    assert (peeled.protocol, peeled.payload) == (17, NESTED[-8:])
    assert str(peeled.headers[0]) == "IPv6 fc00::1 > fc00::2, hop limit 9, SRH [fc00::2, fc00::3], 1 left"
    assert [header.sids for header in peeled.headers] == [("fc00::2", "fc00::3"), ("10.0.0.2",)]


@given(length=st.integers(0, len(NESTED)), place=st.integers(0, len(NESTED) - 1), value=st.integers(0, 255))
def test_damaged_packets_are_decoded_as_far_as_they_go(length, place, value):
    packet = (NESTED[:place] + bytes([value]) + NESTED[place + 1 :])[:length]
    peeled = peel(packet)
    assert packet.endswith(peeled.payload)
    assert peeled.headers or length < 40
