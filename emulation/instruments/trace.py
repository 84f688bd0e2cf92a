"""The way that real packets take through a lab."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass

from reweave.emulation.bare import BareLab
from reweave.emulation.instruments._udp import Courier, number_of
from reweave.emulation.instruments.capture import Capture, Frame
from reweave.emulation.instruments.flows import Flow, host_pids
from reweave.emulation.instruments.headers import Header, outer_headers
from reweave.emulation.instruments.journey import Arrival, Journey
from reweave.emulation.instruments.probe import BATCH, packet_gap_s, send_each
from reweave.emulation.network import naming

_PACKET_BYTES = 128  # The courier's smallest, with room to spare.


@dataclass(frozen=True)
class Hop(Arrival):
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
class Trace(Journey[Hop]):
    """The journey of one packet of a flow, with routers by number."""

    flow: Flow
    hops: tuple[Hop, ...]
    delivered: bool
    entered: float | None = None

    @property
    def path(self) -> tuple[int, ...]:
        """The routers that it reached, in order."""
        return self.flow.source, *(hop.head for hop in self.hops)


class Tracer(Capture):
    """During a `with` block, captures one instrument's packets on every link that they cross."""

    def __init__(self, lab: BareLab, token: bytes, slots: int = 8 * BATCH) -> None:
        topology = lab.topology
        self._arcs = {
            (topology.handles[head], naming.interface_name(topology, head, tail)): (tail, head)
            for tail, head in topology.arc_index
        }
        routers = [lab.router(number) for number in range(len(topology.routers))]
        snap_bytes = _PACKET_BYTES + naming.headroom_bytes(topology, compressed=lab.compressed)
        super().__init__(routers, outgoing=False, snap_bytes=snap_bytes, slots=slots, ending=token)

    def journeys(self) -> dict[int, tuple[Hop, ...]]:
        """The hops of each packet that crossed any link, by its number."""
        hops: dict[int, tuple[Hop, ...]] = {}
        for frame in self.frames():
            if (arc := self._arcs.get((frame.node, frame.interface))) and len(frame.data) == frame.length:
                number = number_of(frame.data)
                hops[number] = *hops.get(number, ()), Hop(*arc, frame)
        return hops

    def entries(self) -> dict[int, float]:
        """When each packet's first router had it from the host, by its number."""
        from_hosts = (frame for frame in self.frames() if frame.interface == naming.ACCESS_INTERFACE)
        return {number_of(frame.data): frame.time for frame in from_hosts if len(frame.data) == frame.length}


def trace(lab: BareLab, flows: Iterable[Flow]) -> list[Trace]:
    """Send one packet of each flow, and capture it on every link that it crosses."""
    flows = list(flows)
    slots = 8 * min(BATCH, len(flows) + 16)  # A router may see a packet more than once, and on its inner veths.
    with closing(Courier(host_pids(lab), flows)) as courier, Tracer(lab, courier.token, slots) as tracer:
        arrived = send_each(courier, flows, tracer.count, in_flight_s=lab.delays.in_flight_s, gap_s=packet_gap_s(lab))
    journeys, entries = tracer.journeys(), tracer.entries()
    sick = lab.faults.sick
    for number, hops in journeys.items():
        if number not in arrived and (hops[-1].tail, hops[-1].head) in sick:  # A capture comes before the wire's loss.
            journeys[number] = hops[:-1]
    return [Trace(flow, journeys.get(n, ()), n in arrived, entries.get(n)) for n, flow in enumerate(flows)]
