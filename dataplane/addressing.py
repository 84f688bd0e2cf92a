"""Every address and SID, derived from router numbers. Router `i` appears in them as `i + 1`."""

import struct
from collections.abc import Sequence
from functools import cache
from ipaddress import IPv4Address, IPv4Interface, IPv4Network, IPv6Address, IPv6Interface, IPv6Network

from reweave.dataplane.errors import MalformedError
from reweave.dataplane.recovery import Path

Prefix = IPv4Network | IPv6Network

SID_BLOCK = IPv6Network("fcbb:bb00::/32")
ROUTER_BLOCK = IPv6Network("fcbb:bb01::/32")
CORE_BLOCK = IPv6Network("fcbb:bb00::/31")
"""Both of these: the SRv6 domain."""
LOOPBACK_BLOCK = IPv6Network("fcbb:bb02::/32")
IPV4_NEXT_HOPS = IPv4Network("0.82.0.0/16")
"""No network uses 0.0.0.0/8, so these clash with nothing."""
EGRESS_MAC_START = 0x02525745
"""The first four bytes of every `egress_mac`."""
DECAP_FUNCTION = {6: 0xE006, 4: 0xE004}
"""The 16 bits that follow a router's locator in the SID that decapsulates each IP version."""
MAX_ROUTERS = 0xDFFF
MAX_SEGMENTS = 127
"""The most that the length field of an SRH can describe (RFC 8754, section 2)."""
ECHO_PORT = 3785
NOTICE_PORT = 3790
_CSIDS_PER_CONTAINER = 6
_BLOCK = SID_BLOCK.network_address.packed[:4]
_BLOCK_WORDS = struct.unpack("!HH", _BLOCK)


def locator(router: int) -> IPv6Network:
    """The prefix of a router's SIDs. Its first address is the End SID."""
    return IPv6Network((_container([router + 1]), 48))


def decap_sid(router: int, version: int = 6) -> IPv6Address:
    """The SID that ends a tunnel or a detour: End.DT6, or End.DX4 for IP version 4."""
    return _container([router + 1, DECAP_FUNCTION[version]])


def router_address(router: int) -> IPv6Address:
    """The source of a router's outer headers, and both ends of its echoes."""
    return ROUTER_BLOCK.network_address + ((router + 1) << 80) + 1


def loopback(router: int) -> IPv6Address:
    """The address at which a router is reached over the tunnels: its end of iBGP sessions, and its BGP next hop."""
    return LOOPBACK_BLOCK.network_address + ((router + 1) << 80) + 1


def ipv4_next_hop(router: int) -> IPv4Address:
    """Stands for a router's loopback where a routing daemon needs IPv4. No packet has this address."""
    return IPV4_NEXT_HOPS[router + 1]


def egress_mac(router: int) -> str:
    """The Ethernet address by which Linux tells a forwarder that a packet is for the tunnels to this router."""
    return struct.pack("!IH", EGRESS_MAC_START, router + 1).hex(":")


@cache
def link_local(router: int) -> IPv6Address:
    """A router's address on each of its core links."""
    return IPv6Address(f"fe80::{router + 1:x}")


def mac(router: int, neighbour: int, place: int = 0) -> str:
    """In a lab, the Ethernet address of `router` on its link to `neighbour`, or on the circuit at a `place` of that."""
    return struct.pack("!HHH", 0x0200 + place, router + 1, neighbour + 1).hex(":")


def host_prefixes(router: int) -> tuple[IPv6Network, IPv4Network]:
    """The subnets behind a router, unless the controller is told otherwise."""
    return IPv6Network(f"2001:db8:{router + 1:x}::/64"), IPv4Network(((10 << 24) + ((router + 1) << 8), 24))


def gateway_addresses(router: int) -> tuple[IPv6Interface, IPv4Interface]:
    """In a lab, the router's addresses on the link to its host."""
    return host_addresses(router, 1)


def host_addresses(router: int, place: int = 2) -> tuple[IPv6Interface, IPv4Interface]:
    """In a lab, the addresses of a router's host, which end in `place`."""
    six, four = host_prefixes(router)
    return IPv6Interface((six[place], six.prefixlen)), IPv4Interface((four[place], four.prefixlen))


def sid_list(path: Path, *, version: int = 6, compressed: bool = True) -> tuple[IPv6Address, ...]:
    """The segments that the first router of `path` pushes, in the order in which they are visited.

    Compressed, six hops share an address (RFC 9800, NEXT-CSID). The last locator and its function are never parted,
    so that one route matches both.

    >>> [str(sid) for sid in sid_list((0, 1, 2))]
    ['fcbb:bb00:2:3:e006::']
    """
    packed = packed_sids(path, version=version, compressed=compressed)
    return tuple(IPv6Address(packed[start : start + 16]) for start in range(0, len(packed), 16))


def packed_sids(path: Path, *, version: int = 6, compressed: bool = True) -> bytes:
    """`sid_list` as bytes, 16 for each segment, without the cost of address objects."""
    layout, constants = _sid_layout(len(path) - 1, version, compressed)
    return (int.from_bytes(layout.pack(*path[1:])) + constants).to_bytes(layout.size)


def path_of(head: int, sids: Sequence[IPv6Address]) -> Path:
    """The inverse of `sid_list`, for a list that router `head` pushes."""
    return unpacked_path(head, b"".join(sid.packed for sid in sids))


def unpacked_path(head: int, sids: bytes) -> Path:
    """The inverse of `packed_sids`."""
    words = list(struct.unpack(f"!{len(sids) // 2}H", sids))
    if {*zip(words[::8], words[1::8], strict=True)} != {_BLOCK_WORDS}:
        raise MalformedError(f"a SID list must lie in {SID_BLOCK}")
    del words[::8], words[::7]
    routers = [csid - 1 for csid in words if csid]
    if len(routers) < 2 or routers.pop() + 1 not in DECAP_FUNCTION.values() or max(routers) >= MAX_ROUTERS:
        raise MalformedError("a SID list must name routers and end in a decapsulating SID")
    return (head, *routers)


def header_bytes(segments: int) -> int:
    """The size of a reduced encapsulation (RFC 8986, section 5.2), which needs no SRH for a single segment."""
    return 40 if segments == 1 else 48 + 16 * (segments - 1)


def path_header_bytes(hops: int, *, compressed: bool = True) -> int:
    """The size of the header of a tunnel or a detour with so many hops.

    >>> [path_header_bytes(hops) for hops in (5, 6, 12)]
    [40, 64, 80]
    """
    return header_bytes(min(_sid_layout(max(1, hops), 6, compressed)[0].size // 16, MAX_SEGMENTS))


@cache
def _sid_layout(hops: int, version: int, compressed: bool) -> tuple[struct.Struct, int]:
    """Where the router numbers of a path go, and what to add to the whole: the block, 1 to each, and the function."""
    room = _CSIDS_PER_CONTAINER if compressed else 1
    full, rest = divmod(hops - 1, room)
    counts = [room] * full + ([rest, 1] if rest and rest + 2 > room else [rest + 1])
    layouts = [f"4x{count}H{12 - 2 * count}x" for count in counts]
    containers = [[1] * count for count in counts]
    containers[-1].append(DECAP_FUNCTION[version])
    return struct.Struct("!" + "".join(layouts)), int.from_bytes(b"".join(map(_packed_container, containers)))


def _packed_container(csids: Sequence[int]) -> bytes:
    return _BLOCK + struct.pack(f"!{len(csids)}H", *csids).ljust(12, b"\0")


def _container(csids: Sequence[int]) -> IPv6Address:
    return IPv6Address(_packed_container(csids))
