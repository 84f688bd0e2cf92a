"""Who a router is and how it is cabled."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Port:
    """One end of a core link."""

    interface: str
    neighbour: int
    neighbour_mac: str


@dataclass(frozen=True)
class Router:
    """The facts that a forwarder is built from."""

    number: int
    ports: tuple[Port, ...]
    access: tuple[str, ...]
    """The interfaces that face hosts. Their addresses and routes are the operator's."""
    path_mtu: int = 1500
    """The largest packet that enters a tunnel; a larger one gets an ICMP error. Core links must hold this much, the
    longest tunnel header, and two detour headers."""
    compressed: bool = True
    """NEXT-CSID containers, or one plain SID per hop."""
