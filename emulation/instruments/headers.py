"""The SRv6 headers of a captured frame."""

import socket
from dataclasses import dataclass
from ipaddress import IPv6Address

_ETHERNET_BYTES, _IPV6_BYTES = 14, 40
_ETHERTYPE_IPV6 = b"\x86\xdd"


@dataclass(frozen=True)
class Header:
    """An outer IPv6 header, with its segment routing header (SRH) if it has one."""

    source: str
    destination: str
    segments: tuple[str, ...] = ()
    """The SRH's list, in wire order: the last segment first."""
    segments_left: int = 0

    @property
    def sids(self) -> tuple[str, ...]:
        """The segments still to be visited, the active one first."""
        return self.destination, *reversed(self.segments[: self.segments_left])


def outer_headers(frame: bytes) -> tuple[Header, ...]:
    """The headers that routers have wrapped round a host's packet, outermost first: two while it is woven."""
    headers = []
    kind, start = socket.IPPROTO_IPV6 if frame[12:14] == _ETHERTYPE_IPV6 else None, _ETHERNET_BYTES
    while kind == socket.IPPROTO_IPV6 and len(frame) >= start + _IPV6_BYTES + 8:
        kind, source, destination = frame[start + 6], _address(frame, start + 8), _address(frame, start + 24)
        start += _IPV6_BYTES
        segments: tuple[str, ...] = ()
        left = 0
        if kind == socket.IPPROTO_ROUTING:
            kind, length, _, left, last = frame[start : start + 5]
            segments = tuple(_address(frame, start + 8 + 16 * entry) for entry in range(last + 1))
            start += 8 + 8 * length
        if kind in (socket.IPPROTO_IPV6, socket.IPPROTO_IPIP):
            headers.append(Header(source, destination, segments, left))
    return tuple(headers)


def _address(frame: bytes, start: int) -> str:
    return str(IPv6Address(frame[start : start + 16].ljust(16, b"\0")))
