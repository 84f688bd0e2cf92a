"""Whether a peer is the router that it claims to be, by its name, its cabling and its certificate."""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from reweave.dataplane.openflow.numbering import wire_name
from reweave.dataplane.router import tag_of
from reweave.models.values.topology import Topology

ROUTER_UNIT = "router"
"""A certificate with this organisational unit names a router, even one that the plan does not have."""


class Certificate(NamedTuple):
    """Whom a peer's certificate is for."""

    names: tuple[str, ...]
    units: tuple[str, ...] = ()

    @classmethod
    def read(cls, given: Mapping[str, Any]) -> "Certificate":
        """From what `ssl.SSLSocket.getpeercert` gives."""
        facts = [*(fact for part in given.get("subject", ()) for fact in part), *given.get("subjectAltName", ())]
        names = tuple(value for key, value in facts if key in ("commonName", "DNS"))
        return cls(names, tuple(value for key, value in facts if key == "organizationalUnitName"))

    def routers(self, topology: Topology) -> set[int] | None:
        """Those that it speaks for, by name, by handle or as `router-NUMBER`. None if it is not for any one router."""
        named = {int(name[7:]) for name in self.names if re.fullmatch(r"router-[0-9]{1,5}", name)}
        for known in (topology.handles, topology.routers):
            if found := {known.index(name) for name in self.names if name in known}:
                return found
        return named if named or ROUTER_UNIT in self.units else None


class Introduction(NamedTuple):
    """What is known of a peer besides its number and its ports."""

    takes_map: bool = False
    name: bytes = b""
    """As `wire_name` spells it; empty if the router has none yet."""
    certificate: Certificate | None = None
    takes_bypasses: bool = False
    """Whether it knows midpoint groups, and the message of the splice's bypasses."""


def objection(topology: Topology, router: int, neighbours: Collection[int] | None, peer: Introduction) -> str | None:
    """Why this is not the plan's router of that number, if it is not. One with no name is known by its `neighbours`."""
    neighbours = neighbours and [key for key in neighbours if not tag_of(key)]  # The others are ports of circuits.
    claimed = peer.name.decode(errors="replace")
    if router not in topology.active:
        return f"the plan has no router {router}" + (f", which {claimed} claims to be" if claimed else "")
    name = topology.routers[router]
    if peer.certificate and (holders := peer.certificate.routers(topology)) is not None and router not in holders:
        return f"the certificate is for {', '.join(peer.certificate.names)}, and not for {name}"
    if peer.name and peer.name != wire_name(name):
        return f"router {router} is {name} in the plan, and not {claimed}; plan with --keep, or export the files again"
    if not peer.name and neighbours is not None and sorted(neighbours) != list(topology.neighbours[router]):
        return f"router {router} has the neighbours {sorted(neighbours)}, and not {list(topology.neighbours[router])}"
    return None
