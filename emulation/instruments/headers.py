"""The IP and segment routing headers of a captured packet."""

import socket
from dataclasses import dataclass, replace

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

    @property
    def sids(self) -> tuple[str, ...]:
        """The segments still to be visited, the active one first."""
        return self.dst, *((self.segments or [])[-self.segments_left :] if self.segments_left else ())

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


def outer_headers(frame: bytes) -> tuple[Header, ...]:
    """The headers that routers have wrapped round a host's packet, outermost first: two while it is woven."""
    return tuple(peel(frame[ETHERNET_BYTES:]).headers[:-1])


def _text(address: bytes) -> str:
    return socket.inet_ntop(socket.AF_INET if len(address) == 4 else socket.AF_INET6, address)
