"""Where one packet went, and how it looked at each hop."""

import socket
from dataclasses import dataclass, replace
from functools import cached_property

from scapy.layers.inet import IP
from scapy.layers.inet6 import IPv6
from scapy.packet import Packet

from reweave.emulation.instruments.capture import Frame

ETHERNET_BYTES = 14
_IPV4, _IPV6, _ROUTING = socket.IPPROTO_IPIP, socket.IPPROTO_IPV6, socket.IPPROTO_ROUTING
_EXTENSIONS = (socket.IPPROTO_HOPOPTS, _ROUTING, socket.IPPROTO_DSTOPTS)
_SRH_TYPE = 4


@dataclass(frozen=True)
class Header:
    """An IP header, with its SRH if it has one."""

    version: int
    src: str
    dst: str
    hop_limit: int
    segments: list[str] | None = None
    """In the order in which they are visited, as `ip route` lists them; the wire and Scapy have them reversed."""
    segments_left: int | None = None

    def __str__(self) -> str:
        text = f"IPv{self.version} {self.src} > {self.dst}, hop limit {self.hop_limit}"
        return text if self.segments is None else f"{text}, SRH [{', '.join(self.segments)}], {self.segments_left} left"


@dataclass(frozen=True)
class Peeled:
    """A packet, parted into the headers that routers change and the rest, by which it is known again."""

    headers: list[Header]
    protocol: int
    payload: bytes


def peel(packet: bytes) -> Peeled:
    """Decode IP headers, outermost first, until something else follows or one is cut short."""
    headers: list[Header] = []
    protocol = _IPV4 if packet[:1] and packet[0] >> 4 == 4 else _IPV6
    while True:
        if protocol == _IPV6 and len(packet) >= 40:
            headers.append(Header(6, _text(packet[8:24]), _text(packet[24:40]), packet[7]))
            protocol, length = packet[6], 40
        elif protocol == _IPV4 and len(packet) >= 20:
            headers.append(Header(4, _text(packet[12:16]), _text(packet[16:20]), packet[8]))
            protocol, length = packet[9], max(20, 4 * (packet[0] & 15))
        elif protocol in _EXTENSIONS and len(packet) >= 8:
            length = 8 + 8 * packet[1]
            if protocol == _ROUTING and packet[2] == _SRH_TYPE:
                listed = min(packet[4] + 1, (len(packet[:length]) - 8) // 16)
                segments = [_text(packet[8 + 16 * place :][:16]) for place in reversed(range(listed))]
                headers[-1] = replace(headers[-1], segments=segments, segments_left=packet[3])
            protocol = packet[0]
        else:
            return Peeled(headers, protocol, packet)
        packet = packet[length:]


def _text(address: bytes) -> str:
    return socket.inet_ntop(socket.AF_INET if len(address) == 4 else socket.AF_INET6, address)


@dataclass(frozen=True, repr=False)
class Hop:
    """The packet as it arrived at a node, before the node acted on it."""

    node: str
    frame: Frame

    @cached_property
    def peeled(self) -> Peeled:
        """Its headers, and what they carry."""
        return peel(self.frame.data[ETHERNET_BYTES:])

    @property
    def headers(self) -> list[Header]:
        """The outermost first."""
        return self.peeled.headers

    @cached_property
    def packet(self) -> Packet:
        """As Scapy decodes it, from the outermost IP header on."""
        packet: Packet = (IP if self.headers[0].version == 4 else IPv6)(self.frame.data[ETHERNET_BYTES:])
        return packet

    @property
    def dst(self) -> str:
        """The outermost destination: the active SID, if there is one."""
        return self.headers[0].dst

    @property
    def segments(self) -> list[str] | None:
        """Those of the outermost header; None if it has no SRH."""
        return self.headers[0].segments

    @property
    def segments_left(self) -> int | None:
        """That of the outermost header; None if it has no SRH."""
        return self.headers[0].segments_left

    def __repr__(self) -> str:
        return f"<at {self.node}>"


@dataclass(frozen=True, repr=False)
class Trace:
    """The hops of one packet. Hosts are named after their routers: "host A"."""

    sender: str
    hops: list[Hop]
    delivered: bool
    """Whether the last hop is a host."""
    error: Hop | None
    """The ICMP error that came back to the sender, if the packet was not delivered."""

    @property
    def path(self) -> list[str]:
        """The nodes that the packet reached. It ends with a host only if the packet was delivered."""
        return [hop.node for hop in self.hops]

    def at(self, node: str, visit: int = 0) -> Hop:
        """The packet as it arrived at a node for the first time, or on a later `visit`."""
        __tracebackhide__ = True
        visits = [hop for hop in self.hops if hop.node == node]
        if not -len(visits) <= visit < len(visits):
            raise AssertionError(f"the packet reached {node} {len(visits)} times; its path was {self.path}")
        return visits[visit]

    def __repr__(self) -> str:
        return f"<{' > '.join([self.sender, *self.path])}>"

    def __str__(self) -> str:
        width = max(map(len, self.path), default=0)
        lines = [f"Sent by {self.sender}"]
        for hop in self.hops:
            for depth, header in enumerate(hop.headers):
                lines.append(f"  {'' if depth else hop.node:{width}}  {'  ' * depth}{header}")
        if not self.delivered:
            lines.append(f"  Not delivered: last seen at {self.path[-1] if self.hops else self.sender}")
        if self.error:
            icmp = self.error.packet.payload
            lines.append(f"  {self.error.headers[0].src} answered: {icmp.name}, type {icmp.type}, code {icmp.code}")
        return "\n".join(lines)
