"""The way that real packets take through a lab."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass

from reweave.emulation import wiring
from reweave.emulation.bare import BareLab
from reweave.emulation.instruments.capture import Capture, Frame
from reweave.emulation.instruments.courier import Courier, number_of
from reweave.emulation.instruments.flows import Flow, host_pids
from reweave.emulation.instruments.headers import Header, outer_headers
from reweave.emulation.instruments.probe import BATCH, send_each

_PACKET_BYTES = 128  # The courier's smallest, with room to spare.


@dataclass(frozen=True)
class Hop:
    """A packet on one arc."""

    tail: int
    head: int
    frame: Frame
    """As `head` received it."""

    @property
    def headers(self) -> tuple[Header, ...]:
        """Outermost first: the tunnel's alone, or a detour's and the tunnel's."""
        return outer_headers(self.frame.data)


@dataclass(frozen=True)
class Trace:
    """One packet's journey."""

    flow: Flow
    hops: tuple[Hop, ...]
    delivered: bool

    @property
    def path(self) -> tuple[int, ...]:
        """The routers that it reached, in order."""
        return self.flow.source, *(hop.head for hop in self.hops)


def trace(lab: BareLab, flows: Iterable[Flow]) -> list[Trace]:
    """Send one packet of each flow, and capture it on every link that it crosses."""
    flows, topology = list(flows), lab.topology
    arcs = {
        (topology.handles[head], wiring.interface_name(topology, head, tail)): (tail, head)
        for tail, head in topology.arc_index
    }
    routers = [lab.router(number) for number in range(len(topology.routers))]
    snap_bytes = _PACKET_BYTES + wiring.headroom_bytes(topology, compressed=lab.compressed)
    slots = 8 * min(BATCH, len(flows) + 16)  # A router may see a packet more than once, and on its inner veths.
    with (
        closing(Courier(host_pids(lab), flows)) as courier,
        Capture(routers, outgoing=False, snap_bytes=snap_bytes, slots=slots, ending=courier.token) as capture,
    ):
        arrived = send_each(courier, flows, capture.count)
    hops: list[list[Hop]] = [[] for _ in flows]
    for frame in capture.frames():
        if (arc := arcs.get((frame.node, frame.interface))) and len(frame.data) == frame.length:
            hops[number_of(frame.data)].append(Hop(*arc, frame))
    return [Trace(flow, tuple(hops[number]), number in arrived) for number, flow in enumerate(flows)]
