"""Where one packet went, and how it looked at each hop."""

from dataclasses import dataclass
from functools import cached_property

from scapy.layers.inet import IP
from scapy.layers.inet6 import IPv6
from scapy.packet import Packet

from reweave.emulation.instruments.capture import Frame
from reweave.emulation.instruments.headers import ETHERNET_BYTES, Header, Peeled, peel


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
