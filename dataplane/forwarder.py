"""What an agent asks of the part that moves packets."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from reweave.dataplane.addressing import Prefix
from reweave.dataplane.findings import Findings
from reweave.dataplane.recovery import Route
from reweave.dataplane.router import Router


class Count(NamedTuple):
    """Traffic that entered the tunnels, in IP packets as the hosts sent them."""

    packets: int
    bytes: int


class Forwarder(Protocol):
    """A router's forwarding state, in the network namespace of the process.

    It is built from a `Router`. Building one takes over whatever an earlier forwarder left, without losing a packet;
    nor does any call lose one. Routes start at this router and have positive, whole weights that add up to at most
    `MAX_BUCKETS`. A call raises `OSError` if the host has been damaged; `mend` and the same call again then succeed.
    """

    heeds_watcher: bool
    """Whether it tells the watcher what it sends and hears, and weaves round a suspect link by itself."""

    def set_prefixes(self, prefixes: Mapping[Prefix, int]) -> None:
        """Route these prefixes, and no others, to the tunnels of their routers. Its own lead to no tunnel.

        Call it again after the first `set_tunnels` for a destination, which then gets its next hop.
        """

    def set_tunnels(self, destination: int, routes: Sequence[Route]) -> None:
        """Split flows over `routes`, moving as few as possible. With none, the destination is unreachable.

        Its loopback then has no route, so that a routing daemon chooses another exit.
        """

    def set_detours(self, neighbour: int, routes: Sequence[Route]) -> None:
        """Hold these detours ready for the link to `neighbour`, or change them while they are in use."""

    def set_bypasses(self, neighbour: int, bypasses: Mapping[int, Sequence[Route]]) -> None:
        """Hold these bypasses of `neighbour` ready, and no others. Each key is a router after it, where its routes end.

        While the link is woven, a packet that would go on to such a router skips the neighbour: that one's End is
        performed here, and a bypass is pushed in place of a detour.
        """

    def set_link(self, neighbour: int, *, up: bool) -> None:
        """Weave whatever would cross this link, the router's own tunnels included, or revert."""

    def set_circuits(self, neighbour: int, buckets: Mapping[int, int]) -> None:
        """Spread the flows of a link among `Router.bundles` over these circuits, by `Port.key`, moving the fewest.

        What the buckets lack of `MAX_BUCKETS` is woven. With none, the link must be down. Until the first call, and
        unless an earlier forwarder has spread them, all flows take the link's first port.
        """

    def mend(self, router: Router, findings: Findings) -> None:
        """Make the host hold all that it should. The path MTU and the neighbours' addresses in `router` may be new."""

    def drifted(self) -> bool:
        """Whether something has changed of which Linux sends no event. This is quick."""

    def counters(self) -> dict[int, Count]:
        """Traffic so far, by destination router."""

    def drops(self) -> dict[str, int]:
        """Packets dropped so far, by cause."""

    def close(self) -> None:
        """Let go of the forwarding state, which goes on working."""
