"""Sends a packet from a host, and finds it again among everything that the lab's nodes receive."""

import selectors
import socket
import time
from contextlib import ExitStack, closing

from reweave.dataplane import addressing
from reweave.emulation import wiring
from reweave.emulation.bare import BareLab
from reweave.emulation.kit.tap import Tap
from reweave.emulation.kit.trace import ETHERNET_BYTES, Hop, Peeled, Trace, peel
from reweave.models.errors import InputError

_ETHER_TYPES = {4: b"\x08\x00", 6: b"\x86\xdd"}
_ICMP_ERRORS = {socket.IPPROTO_ICMP: (3, 11, 12), socket.IPPROTO_ICMPV6: (1, 2, 3, 4)}
_QUOTED_BYTES = 8
"""The least that an ICMP error holds of a packet's payload (RFC 792)."""


class Tracer:
    """A tap on every node of a running lab."""

    def __init__(self, lab: BareLab, resources: ExitStack) -> None:
        self._lab = lab
        self._taps: list[Tap] = []
        self._selector = resources.enter_context(selectors.DefaultSelector())
        # The node behind each Ethernet address. A router's inner interfaces are not among them, and make no hops.
        self._nodes: dict[bytes, str] = {}
        self._hosts: set[str] = set()
        mtu = max(lab.host_mtu, lab.path_mtu) + wiring.headroom_bytes(lab.topology, compressed=False)
        for number, name in enumerate(lab.topology.routers):
            for side in (wiring.HOST_SIDE, *lab.topology.neighbours[number]):
                self._nodes[_mac(number, side)] = name
            self._nodes[_mac(wiring.HOST_SIDE, number)] = self._host(number)
            self._hosts.add(self._host(number))
            for node in (lab.router(number), lab.host(number)):
                with lab.inside(node):
                    self._taps.append(resources.enter_context(closing(Tap(mtu))))
                self._selector.register(self._taps[-1], selectors.EVENT_READ)

    def trace(self, source: int, packet: bytes, patience_s: float) -> Trace:
        """Follow a packet until it reaches a host, or has not been seen for `patience_s`."""
        sent = peel(packet)
        if not sent.headers or len(packet) > self._lab.host_mtu:
            raise InputError(
                f"a host sends from one IP header to {self._lab.host_mtu} bytes (host_mtu), not {len(packet)}"
            )
        for tap in self._taps:
            for _ in tap.read():
                pass
            tap.missed()
        self._send(source, _ETHER_TYPES[sent.headers[0].version] + packet)
        hops: list[Hop] = []
        error, delivered, deadline = None, False, time.monotonic() + patience_s
        while True:
            # One more round after the end, for the taps that were read before the packet came by.
            last_round = delivered or error is not None or time.monotonic() > deadline
            for hop, seen in self._arrivals():
                if seen.payload == sent.payload and seen.protocol == sent.protocol:
                    hops.append(hop)
                    delivered |= hop.node in self._hosts
                    deadline = time.monotonic() + patience_s
                elif hop.node == self._host(source) and _complains_of(seen, sent):
                    error = hop
            if last_round:
                break
            if not (delivered or error):
                self._selector.select(deadline - time.monotonic())
        if missed := sum(tap.missed() for tap in self._taps):
            raise RuntimeError(f"the trace may lack hops, since {missed} frames were missed; stop the other traffic")
        return Trace(
            self._host(source), sorted(hops, key=lambda hop: hop.time_ns), delivered, None if delivered else error
        )

    def _host(self, number: int) -> str:
        return f"host {self._lab.topology.routers[number]}"

    def _send(self, source: int, typed_packet: bytes) -> None:
        with self._lab.inside(self._lab.host(source)), socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as sender:
            macs = _mac(source, wiring.HOST_SIDE) + _mac(wiring.HOST_SIDE, source)
            sender.sendto(macs + typed_packet, (wiring.HOST_INTERFACE, int.from_bytes(typed_packet[:2])))

    def _arrivals(self) -> list[tuple[Hop, Peeled]]:
        return [
            (Hop(time_ns, self._nodes[frame[:6]], frame), peel(frame[ETHERNET_BYTES:]))
            for tap in self._taps
            for time_ns, frame in tap.read()
            if frame[:6] in self._nodes and frame[12:ETHERNET_BYTES] in _ETHER_TYPES.values()
        ]


def _mac(router: int, neighbour: int) -> bytes:
    return bytes.fromhex(addressing.mac(router, neighbour).replace(":", ""))


def _complains_of(seen: Peeled, sent: Peeled) -> bool:
    if not seen.payload or seen.payload[0] not in _ICMP_ERRORS.get(seen.protocol, ()):
        return False
    return peel(seen.payload[8:]).payload[:_QUOTED_BYTES] == sent.payload[:_QUOTED_BYTES]
