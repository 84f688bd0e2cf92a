"""Who a router is and how it is cabled."""

from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address

DEFAULT_MAX_LOSS = 0.01
"""The share of its packets that a link may lose before it is degraded."""


@dataclass(frozen=True)
class Port:
    """One end of a core link."""

    interface: str
    neighbour: int
    neighbour_mac: str
    """Empty until it is known."""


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
        """The router at the far end of each port."""
        return tuple(port.neighbour for port in self.ports)

    @property
    def interfaces(self) -> tuple[str, ...]:
        """The names of the ports, and then of the interfaces that face hosts."""
        return (*(port.interface for port in self.ports), *self.access)
