"""Who a router is and how it is cabled."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from ipaddress import IPv4Address, IPv6Address

DEFAULT_MAX_LOSS = 0.01
"""The share of its packets that a link may lose before it is degraded."""
MAX_CIRCUITS = 32
"""To one neighbour."""
_TAG_AT = 16


def port_key(neighbour: int, circuit: str = "") -> int:
    """The number by which a port is known: its neighbour's, with the *tag* of a circuit's name in the upper 16 bits.

    Both ends of a circuit and the controller thus agree on its tag, whatever the order of their files.

    >>> hex(port_key(2)), hex(port_key(2, "east"))
    ('0x2', '0x55d30002')
    """
    tag = 1 + zlib.crc32(circuit.encode(errors="replace")) % 0xFFFE if circuit else 0
    return tag << _TAG_AT | neighbour


def circuits_objection(names: Sequence[str]) -> str | None:
    """Why one link cannot have a port for each circuit of these names, if it cannot."""
    if len(names) > MAX_CIRCUITS:
        return (
            f"it has {len(names)} circuits, and a router takes {MAX_CIRCUITS}; list some of them as one, and bond those"
        )
    seen: dict[int, str] = {}
    for name in names:
        if (other := seen.get(key := port_key(0, name))) is not None:
            alike = f"the circuits {other} and {name} happen to have the same tag on the wire; rename one"
            return f"circuit {name} is named twice" if other == name else alike
        seen[key] = name
    return None


def tag_of(key: int) -> int:
    """The tag in a `port_key`; 0 for the only port of a link."""
    return key >> _TAG_AT


def neighbour_of(key: int) -> int:
    """The neighbour in a `port_key`."""
    return key % (1 << _TAG_AT)


@dataclass(frozen=True)
class Port:
    """One end of a core link, or of one of its circuits."""

    interface: str
    neighbour: int
    neighbour_mac: str
    """Empty until it is known."""
    circuit: str = ""
    """Its name in the plan, on a link that has a port for each circuit."""

    @property
    def key(self) -> int:
        """Unique in its router. For the only port of a link it is the neighbour."""
        return port_key(self.neighbour, self.circuit)


@dataclass(frozen=True)
class Router:
    """The facts that a forwarder is built from."""

    number: int
    ports: tuple[Port, ...]
    access: tuple[str, ...]
    """The interfaces that face hosts. Their addresses and routes are the operator's."""
    path_mtu: int = 1500
    """The largest packet that enters a tunnel; a larger one gets an ICMP error. An agent lowers it where core links
    cannot hold this much, a tunnel's header and two detours' headers."""
    compressed: bool = True
    """NEXT-CSID containers, or one plain SID per hop."""
    management: tuple[IPv4Address | IPv6Address, ...] = ()
    """Addresses that stay on the operator's routes, whatever prefix covers them: the controller's."""

    @property
    def neighbours(self) -> tuple[int, ...]:
        """The router at the far end of each link."""
        return tuple(dict.fromkeys(port.neighbour for port in self.ports))

    @cached_property
    def bundles(self) -> dict[int, tuple[Port, ...]]:
        """By neighbour, the ports of each link that has one for each circuit."""
        named = [port for port in self.ports if port.circuit]
        return {port.neighbour: tuple(each for each in named if each.neighbour == port.neighbour) for port in named}

    def place_of(self, port: Port) -> int:
        """Among the ports of its link, from 0."""
        return self.bundles[port.neighbour].index(port) if port.circuit else 0

    @property
    def interfaces(self) -> tuple[str, ...]:
        """The names of the ports, and then of the interfaces that face hosts."""
        return (*(port.interface for port in self.ports), *self.access)
