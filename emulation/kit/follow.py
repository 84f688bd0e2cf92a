"""Sends a packet from a host, and finds it again among everything that the lab's nodes receive."""

import socket
import time

from reweave.dataplane import addressing
from reweave.emulation.bare import BareLab
from reweave.emulation.instruments.capture import Capture
from reweave.emulation.instruments.headers import ETHERNET_BYTES, Peeled, peel
from reweave.emulation.kit.loss_causes import drop_counts, loss_causes
from reweave.emulation.kit.trace import Hop, Trace
from reweave.emulation.network import naming
from reweave.emulation.network.cables import all_cables, arc_of, place_of
from reweave.emulation.requirements import slowdown
from reweave.models.errors import InputError

_ETHER_TYPES = {4: b"\x08\x00", 6: b"\x86\xdd"}
_ICMP_ERRORS = {socket.IPPROTO_ICMP: (3, 11, 12), socket.IPPROTO_ICMPV6: (1, 2, 3, 4)}
_QUOTED_BYTES = 8
"""The least that an ICMP error holds of a packet's payload (RFC 792)."""
_SLOTS = 256
"""A packet that loops reaches no node more often."""
_POLL_S = 0.002


def follow(lab: BareLab, source: int, packet: bytes, patience_s: float) -> Trace:
    """Send a packet, and watch until it reaches a host or has not been seen for `patience_s`.

    The time that it may spend on delayed links, or an ICMP error on its way back, comes on top.
    """
    patience_s += lab.delays.in_flight_s
    sent = peel(packet)
    if not sent.headers or len(packet) > lab.host_mtu:
        raise InputError(f"a host sends from one IP header to {lab.host_mtu} bytes (host_mtu), not {len(packet)}")
    numbers = range(len(lab.topology.routers))
    sender, hosts, names = _host(lab, source), {_host(lab, number) for number in numbers}, _names_by_mac(lab)
    nodes = [node(number) for number in numbers for node in (lab.router, lab.host)]
    snap_bytes = max(lab.host_mtu, lab.path_mtu) + naming.headroom_bytes(lab.topology, compressed=False)
    dropped = {lab.topology.routers[number]: drop_counts(lab, number) for number in numbers}
    with Capture(nodes, outgoing=False, snap_bytes=ETHERNET_BYTES + snap_bytes, slots=_SLOTS) as capture:
        _send(lab, source, _ETHER_TYPES[sent.headers[0].version] + packet)
        count, ended, deadline = 0, False, time.monotonic() + patience_s
        while True:
            # One more round after the end, for the nodes that were read before the packet came by.
            last_round = ended or time.monotonic() > deadline
            arrivals = [
                Hop(names[frame.data[:6]], frame)
                for frame in capture.frames()
                if frame.data[:6] in names and frame.data[12:ETHERNET_BYTES] in _ETHER_TYPES.values()
            ]
            hops = [hop for hop in arrivals if _is_the_same(hop.peeled, sent)]
            error = next((hop for hop in arrivals if hop.node == sender and _complains_of(hop.peeled, sent)), None)
            delivered = any(hop.node in hosts for hop in hops)
            if last_round:
                break
            if len(hops) > count:
                count, deadline = len(hops), time.monotonic() + patience_s
            if not (ended := delivered or error is not None):
                time.sleep(_POLL_S * slowdown())
    if capture.dropped:
        raise RuntimeError(f"the trace may lack hops, since {capture.dropped} frames were missed; stop other traffic")
    causes = loss_causes(lab, hops[-1], dropped[hops[-1].node]) if hops and not delivered else ()
    return Trace(sender, hops, delivered, None if delivered else error, hops[0].frame.time if hops else None, causes)


def _host(lab: BareLab, number: int) -> str:
    return f"host {lab.topology.routers[number]}"


def _names_by_mac(lab: BareLab) -> dict[bytes, str]:
    """The node behind each Ethernet address. A router's inner interfaces are not among them, and make no hops."""
    names = {}
    for number, name in enumerate(lab.topology.routers):
        names[_mac(naming.HOST_SIDE, number)] = _host(lab, number)
        names[_mac(number, naming.HOST_SIDE)] = name
    for cable in all_cables(lab.topology):
        names[_mac(*arc_of(cable), place_of(cable))] = lab.topology.routers[cable[0]]
    return names


def _send(lab: BareLab, source: int, typed_packet: bytes) -> None:
    with lab.inside(lab.host(source)), socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as sender:
        macs = _mac(source, naming.HOST_SIDE) + _mac(naming.HOST_SIDE, source)
        sender.sendto(macs + typed_packet, (naming.HOST_INTERFACE, int.from_bytes(typed_packet[:2])))


def _mac(router: int, neighbour: int, place: int = 0) -> bytes:
    return bytes.fromhex(addressing.mac(router, neighbour, place).replace(":", ""))


def _is_the_same(seen: Peeled, sent: Peeled) -> bool:
    return (seen.protocol, seen.payload) == (sent.protocol, sent.payload)


def _complains_of(seen: Peeled, sent: Peeled) -> bool:
    if not seen.payload or seen.payload[0] not in _ICMP_ERRORS.get(seen.protocol, ()):
        return False
    return peel(seen.payload[8:]).payload[:_QUOTED_BYTES] == sent.payload[:_QUOTED_BYTES]
