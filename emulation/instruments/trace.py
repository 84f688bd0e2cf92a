"""The way that real packets take through a lab."""

import logging
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass

from reweave.dataplane.errors import RequirementError
from reweave.emulation.bare import BareLab
from reweave.emulation.instruments._udp import Courier, number_of
from reweave.emulation.instruments.capture import Capture, Frame
from reweave.emulation.instruments.flows import Flow, host_pids
from reweave.emulation.instruments.headers import Header, outer_headers
from reweave.emulation.instruments.journey import Arrival, Journey
from reweave.emulation.instruments.probe import BATCH, packet_gap_s, send_each
from reweave.emulation.network import naming
from reweave.emulation.network.cables import all_cables, arc_of, name_of

_log = logging.getLogger(__name__)
_ATTEMPTS = 4
_PACKET_BYTES = 128  # The courier's smallest, with room to spare.
_QUEUED_S = 0.1


@dataclass(frozen=True)
class Hop(Arrival):
    """A packet on one arc."""

    tail: int
    head: int
    frame: Frame
    """As `head` received it."""
    circuit: str = ""
    """On a link that has several."""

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
    """During a `with` block, captures one instrument's packets on every link that they cross.

    A packet that was on its way while the capture dropped frames is left out whole, since a missing hop would read as
    a loss or as another path.
    """

    def __init__(self, lab: BareLab, token: bytes, slots: int = 8 * BATCH) -> None:
        topology, self._delays = lab.topology, lab.delays
        self._arcs = {
            (topology.handles[cable[0]], naming.interface_of(topology, cable)): (
                *arc_of(cable[::-1]),
                name_of(topology, cable),
            )
            for cable in all_cables(topology)
        }
        routers = [lab.router(number) for number in range(len(topology.routers))]
        snap_bytes = _PACKET_BYTES + naming.headroom_bytes(topology, compressed=lab.compressed)
        super().__init__(routers, outgoing=False, snap_bytes=snap_bytes, slots=slots, ending=token)

    def journeys(self) -> dict[int, tuple[Hop, ...]]:
        """The hops of each packet that crossed any link, by its number."""
        hops: dict[int, tuple[Hop, ...]] = {}
        for number, frame in self._followed():
            if arc := self._arcs.get((frame.node, frame.interface)):
                hops[number] = *hops.get(number, ()), Hop(arc[0], arc[1], frame, arc[2])
        return hops

    def entries(self) -> dict[int, float]:
        """When each packet's first router had it from the host, by its number."""
        return {number: frame.time for number, frame in self._followed() if frame.interface == naming.ACCESS_INTERFACE}

    def traces(self, flow: Flow, numbers: Iterable[int]) -> list[Trace | None]:
        """These packets of a flow, with None for each that is left out. Reaching its last router delivers a packet."""
        journeys, entries = self.journeys(), self.entries()

        def traced(number: int) -> Trace:
            hops = journeys.get(number, ())
            return Trace(flow, hops, bool(hops) and hops[-1].head == flow.target, entries.get(number))

        return [traced(number) if number in entries or not self.dropped else None for number in numbers]

    def _followed(self) -> list[tuple[int, Frame]]:
        numbered = [(number_of(frame.data), frame) for frame in self.frames() if len(frame.data) == frame.length]
        hop_s = self._delays.in_flight_s + _QUEUED_S
        near = [(since - hop_s, until + hop_s) for since, until in self.gaps]
        doubtful = {number for since, until in near for number, frame in numbered if since <= frame.time <= until}
        return [(number, frame) for number, frame in numbered if number not in doubtful]


def trace(lab: BareLab, flows: Iterable[Flow]) -> list[Trace]:
    """Send one packet of each flow, and capture it on every link that it crosses.

    If the capture should drop a frame, the packets are sent again into a larger one, and that is logged.
    """
    flows = list(flows)
    gap_s = packet_gap_s(lab, flows)
    slots = 8 * min(BATCH, len(flows) + 16)  # A router may see a packet more than once, and on its inner veths.
    for attempt in range(1, 1 + _ATTEMPTS):
        with closing(Courier(host_pids(lab), flows)) as courier, Tracer(lab, courier.token, slots) as tracer:
            arrived = send_each(courier, flows, tracer.count, in_flight_s=lab.delays.in_flight_s, gap_s=gap_s)
        if not tracer.dropped:
            break
        if attempt == _ATTEMPTS:
            raise RequirementError("the capture keeps dropping frames; trace fewer flows, or on a quieter machine")
        _log.warning("retry %d of a trace, since its capture dropped frames", attempt)
        slots *= 4
    journeys, entries = tracer.journeys(), tracer.entries()
    sick = lab.faults.sick
    for number, hops in journeys.items():
        if number not in arrived and (hops[-1].tail, hops[-1].head) in sick:  # A capture comes before the wire's loss.
            journeys[number] = hops[:-1]
    return [Trace(flow, journeys.get(n, ()), n in arrived, entries.get(n)) for n, flow in enumerate(flows)]
