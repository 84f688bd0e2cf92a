"""What each fault of a run did to the measured flows, and whether it hit them at all."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from reweave.emulation.instruments.flows import Flow
from reweave.emulation.instruments.meter import Meter
from reweave.emulation.instruments.transfers import Course, Crossed
from reweave.emulation.requirements import slowdown

_LAST_S, _LAST_PACKETS = 0.2, 5


class Struck(NamedTuple):
    """A step that broke something."""

    line: int
    text: str
    time: float
    crossed: Sequence[Crossed]
    """For each TCP flow, its connections that were on the links just before."""
    lossy: bool
    """Whether the links still pass some packets, so that losing an acknowledgement costs TCP next to nothing."""
    until: float | None = None
    """When the next step broke or mended something, or the flapping ended."""


@dataclass(frozen=True)
class TcpImpact:
    """One fault, and one TCP flow."""

    flow: str
    connections: int
    data_crossed: int
    acknowledgements_crossed: int
    hit: bool
    stall_ms: float | None
    """None if a connection never went on."""
    goodput_bps: float


@dataclass(frozen=True)
class Impact:
    """One fault, from its instant until the next step that broke or mended something."""

    line: int
    fault: str
    since: float
    until: float
    flows_hit: int
    """How many of the UDP flows lost packets."""
    outage_ms: float | None
    """That of the worst of them; None if one never recovered."""
    tcp: Sequence[TcpImpact]

    @property
    def hit(self) -> bool:
        """Whether it hit a TCP flow, or where there is none, a UDP flow."""
        return any(each.hit for each in self.tcp) if self.tcp else self.flows_hit > 0


def still_out(meter: Meter, until: float) -> set[Flow]:
    """The flows that delivered nothing in the last moments before a time. One lost packet may be chance."""
    since = until - max(_LAST_S * slowdown(), _LAST_PACKETS * meter.interval_ms / 1e3)
    return {each.flow for each in meter.read(since, until) if each.lost == each.sent > 0}


def flow_name(names: Sequence[str], course: Course) -> str:
    """A TCP flow as people read it."""
    return f"{names[course.transfer.source]} to {names[course.transfer.target]}"


def ends_of(names: Sequence[str], meter: Meter, flow: Flow) -> tuple[str, str]:
    """A UDP flow's source, and its target or else the address that any exit may take."""
    return names[flow.source], meter.addresses.get(flow, names[flow.target])


def between_routers(meter: Meter) -> list[Flow]:
    """The flows that a trace can follow: not those to an address."""
    return [flow for flow in meter.flows if flow not in meter.addresses]


def impacts(
    names: Sequence[str], struck: Sequence[Struck], meter: Meter, courses: Sequence[Course], ended: float, lead_s: float
) -> Iterator[Impact]:
    """`lead_s` is how long before a fault a packet may have left that died in it."""
    out = still_out(meter, ended)
    faults = {each.time for each in struck}
    for each in struck:
        until = each.until or ended
        last = max(each.time, until - lead_s) if until in faults else until  # Later ones may be the next fault's.
        readings = meter.read(each.time - lead_s, last)
        never = any(reading.flow in out and reading.lost and not reading.recovered for reading in readings)
        tcp = [
            TcpImpact(
                flow_name(names, course),
                course.transfer.connections,
                *crossed,
                hit=bool(crossed.data or (crossed.acknowledgements and not each.lossy)),
                stall_ms=course.stall_ms(each.time, until, struck_again=until in faults),
                goodput_bps=float(course.goodput_bps([each.time, until])[0]),
            )
            for course, crossed in zip(courses, each.crossed, strict=True)
        ]
        outage_ms = None if never else max(reading.outage_ms for reading in readings)
        yield Impact(each.line, each.text, each.time, until, sum(r.lost > 0 for r in readings), outage_ms, tcp)


def duration_name(ms: float | None) -> str:
    """An outage or a stall."""
    return "never recovered" if ms is None else f"{ms:,.1f} ms"
