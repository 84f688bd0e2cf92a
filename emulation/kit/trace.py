"""A `journey` as the kit spells it: nodes by name, hosts among them, and every header."""

from dataclasses import dataclass

from reweave.emulation.instruments.capture import Frame
from reweave.emulation.instruments.headers import Header
from reweave.emulation.instruments.journey import Arrival, Journey


@dataclass(frozen=True, repr=False)
class Hop(Arrival):
    """The packet as it arrived at a node, before the node acted on it."""

    node: str
    frame: Frame

    @property
    def headers(self) -> list[Header]:
        """The outermost first."""
        return self.peeled.headers

    def __repr__(self) -> str:
        return f"<at {self.node}>"


@dataclass(frozen=True, repr=False)
class Trace(Journey[Hop]):
    """The hops of one packet. Hosts are named after their routers: "host A"."""

    sender: str
    hops: list[Hop]
    delivered: bool
    """Whether the last hop is a host."""
    error: Hop | None
    """The ICMP error that came back to the sender, if the packet was not delivered."""
    entered: float | None = None
    causes: tuple[str, ...] = ()
    """If it was not delivered, what its last router says of why."""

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
        lines += [f"  {cause}" for cause in self.causes]
        if self.error:
            icmp = self.error.packet.payload
            lines.append(f"  {self.error.headers[0].src} answered: {icmp.name}, type {icmp.type}, code {icmp.code}")
        return "\n".join(lines)
