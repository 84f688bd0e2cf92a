"""Holds expectations against what packets and counters show."""

import statistics
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reweave.dataplane.recovery import Path
from reweave.emulation.instruments.flows import flows_between
from reweave.emulation.instruments.latency import relay_overrun
from reweave.emulation.instruments.loads import LinkLoads
from reweave.emulation.instruments.measurement import Totals
from reweave.emulation.instruments.meter import Meter
from reweave.emulation.instruments.retry import trace_with_retry
from reweave.emulation.instruments.trace import Hop, Trace, trace
from reweave.emulation.instruments.transfers import Course
from reweave.emulation.lab import Lab
from reweave.emulation.network.cables import cables, number_of
from reweave.emulation.requirements import slowdown
from reweave.emulation.scenario.impacts import between_routers, duration_name, ends_of, still_out
from reweave.emulation.scenario.schema import Bounds, Expectation, links_of
from reweave.emulation.timeline_text import story
from reweave.emulation.wording import counted, path_name
from reweave.models.parsing.quantities import format_share
from reweave.models.parsing.rates import format_rate
from reweave.models.values.paths import Floats

_TRACED_FLOWS = 512
_TIMED_FLOWS = 128
"""Fewer, since the packets of a long burst would wait for each other."""
_LOAD_S = 2.0
_NAMED_PATHS = 3


@dataclass(frozen=True)
class Check:
    """An expectation, and how it fared."""

    name: str
    line: int
    passed: bool
    measured: str
    value: float | None = None
    """Milliseconds for an outage or a latency, bit/s for goodput, a count for events, or else a fraction of 1."""
    fault: str = ""
    """What was broken in the time that it judges."""


class _Finding(NamedTuple):
    expected: str
    passed: bool
    measured: str
    value: float | None


class Judge:
    """Judges one window of time. Paths and loads are measured when they are asked for, just after it."""

    def __init__(self, lab: Lab, meter: Meter, since: float, until: float, courses: Sequence[Course] = ()) -> None:
        self._courses = courses
        self._lab, self._meter, self._since, self._until = lab, meter, since, until
        self._names = lab.topology.routers
        # Now, so that the packets land. One that died in the next step's fault would count for neither window.
        self._totals = Totals.read(lab, meter, since, until)
        self._out = still_out(meter, until)
        self.retries: list[str] = []
        """Each trace that was taken again, and why."""
        self._traces: dict[tuple[str, str], list[Trace]] = {}

    def check(self, expectation: Expectation, line: int) -> Check:
        """Measure, and compare."""
        if expectation.outage:
            found = self._outage(expectation, expectation.outage)
        elif expectation.loss:
            found = self._loss(expectation, expectation.loss)
        elif expectation.latency:
            found = self._latency(expectation, expectation.latency)
        elif expectation.mlu:
            found = self._mlu(expectation.mlu)
        elif expectation.goodput:
            found = self._goodput(expectation, expectation.goodput)
        elif expectation.path:
            found = self._path(expectation, tuple(map(self._lab.number, expectation.path)))
        elif expectation.avoid:
            found = self._avoid(expectation, expectation.avoid)
        else:
            found = self._event(expectation.event or expectation.no_event, wanted=bool(expectation.event))
        if (expectation.outage or expectation.loss or expectation.goodput) and (overrun := self._totals.overrun):
            found = _Finding(found.expected, False, f"nothing sound, since {overrun}", None)
        name = f"{expectation.name} ({found.expected})" if expectation.name else found.expected
        return Check(name, line, found.passed, found.measured, found.value)

    def _outage(self, expectation: Expectation, bounds: Bounds) -> _Finding:
        totals = self._totals_of(expectation)
        readings = totals.readings
        worst = max(readings, key=lambda each: each.outage_ms)
        hit, stuck = sum(each.lost > 0 for each in readings), len(totals.still_out)
        flows = counted(len(readings), "flow")
        gap_ms = 1e3 * (self._until - self._since) / worst.sent
        blind = not hit and 0 < 1e3 * (bounds.max or 0) * slowdown() < gap_ms
        if hit:
            never = [each for each in readings if each.flow in self._out]
            named = max(never or readings, key=lambda each: each.outage_ms)
            pair = "from {} to {}".format(*ends_of(self._names, self._meter, named.flow))
            measured = f"{duration_name(None if never else worst.outage_ms)} {pair}; {hit} of {flows} lost packets"
        else:
            pace = f"at most {worst.resolution_ms:.1f} ms apart and on average every {gap_ms:.3g} ms"
            measured = f"0 ms; no packet lost on {flows}, sent {pace}"
        measured += ", which is too seldom to show so short an outage" if blind else ""
        measured += f", and {stuck} had not recovered" if stuck else ""
        expected = f"outage{self._scope(expectation)} {_within(bounds, _in_ms)}"
        if slowdown() != 1:
            expected += f", times {slowdown():g} in the guest"
        passed = bounds.hold(worst.outage_ms / 1e3 / slowdown()) and not (blind or (stuck and bounds.max is not None))
        return _Finding(expected, passed, measured, worst.outage_ms)

    def _loss(self, expectation: Expectation, bounds: Bounds) -> _Finding:
        totals = self._totals_of(expectation)
        sent, lost = totals.sent, totals.lost
        expected = f"loss{self._scope(expectation)} {_within(bounds, format_share)}"
        measured = f"{format_share(lost / sent)}: {lost:,} of {sent:,} packets in {self._until - self._since:.1f} s"
        return _Finding(expected, bounds.hold(lost / sent), measured, lost / sent)

    def _latency(self, expectation: Expectation, bounds: Bounds) -> _Finding:
        """That of the slowest way, by the median of the packets that took it."""
        assert expectation.pair
        expected, since = f"latency{self._scope(expectation)} {_within(bounds, _in_ms)}", time.time()
        traces = trace(self._lab, flows_between(self._lab, *expectation.pair, _TIMED_FLOWS))
        if overrun := relay_overrun(self._lab, since):
            return _Finding(expected, False, f"nothing sound, since {overrun}", None)
        ways: dict[tuple[Path, tuple[str, ...]], list[float]] = defaultdict(list)
        for each in traces:
            if each.latency_ms is not None:
                ways[each.path, tuple(hop.circuit for hop in each.hops)].append(each.latency_ms)
        if not ways:
            return _Finding(expected, False, f"no packet arrived; {self._ways(traces)}", None)
        latency_ms, (path, circuits) = max((statistics.median(times), way) for way, times in ways.items())
        packets = f"{len(ways[path, circuits])} of {len(traces)} packets"
        measured = f"{latency_ms:.1f} ms for the {packets} that took {path_name(self._names, path)}"
        measured += "".join(f", circuit {name}" for name in circuits if name)
        return _Finding(expected, bounds.hold(latency_ms / 1e3), measured, latency_ms)

    def _goodput(self, expectation: Expectation, bounds: Bounds) -> _Finding:
        """Each TCP flow's mean over the window must pass. One that does not is named, or else the slowest."""
        pair = expectation.pair and tuple(map(self._lab.number, expectation.pair))
        rates = [
            (float(each.goodput_bps([self._since, self._until])[0]), each.transfer[:2])
            for each in self._courses
            if pair in (None, each.transfer[:2])
        ]
        bps, ends = min(rates, key=lambda each: (bounds.hold(each[0]), each[0]))
        measured = f"{format_rate(bps)} {self._pair_name(*ends)}, over {self._until - self._since:.1f} s"
        expected = f"goodput{self._scope(expectation)} {_within(bounds, format_rate)}"
        return _Finding(expected, bounds.hold(bps), measured, bps)

    def _mlu(self, bounds: Bounds) -> _Finding:
        """Of the fullest circuit, since a link that has lost one is full long before its nominal capacity."""
        topology, mlu = self._lab.topology, float(self._utilisation.max())
        number, against = divmod(int(self._utilisation.argmax()), 2)
        link = topology.circuits[number].link
        measured = f"{format_share(mlu)} on {path_name(self._names, topology.arcs[2 * link + against])}"
        measured += f", circuit {topology.circuits[number].name}" * (len(topology.link_circuits[link]) > 1)
        return _Finding(f"MLU {_within(bounds, format_share)}", bounds.hold(mlu), measured, mlu)

    def _path(self, expectation: Expectation, stretch: Path) -> _Finding:
        traces = self._traces_of(expectation)
        share = sum(each.delivered and _contains(each.path, stretch) for each in traces) / len(traces)
        amount = "all" if expectation.share.min == 1 else f"{_within(expectation.share, format_share)} of"
        expected = f"{amount} packets{self._scope(expectation)} take {path_name(self._names, stretch)}"
        passed = expectation.share.hold(share)
        measured = f"{format_share(share)} of {len(traces)} packets" + ("" if passed else f"; {self._ways(traces)}")
        return _Finding(expected, passed, measured, share)

    def _avoid(self, expectation: Expectation, target: str | list[str] | list[list[str]]) -> _Finding:
        lab, traces = self._lab, self._traces_of(expectation)
        arcs: list[Path] = [lab.arc(*link) for link in links_of(target)]
        shunned = arcs or [(lab.number(str(target)),)]
        circuit = lab.topology.circuit((arcs[0][0], arcs[0][1]), expectation.circuit) if expectation.circuit else None

        def avoids(each: Trace) -> bool:
            if circuit is not None:
                return circuit not in map(self._circuit_of, each.hops)
            return not any(_contains(each.path, way) for part in shunned for way in (part, part[::-1]))

        share = sum(each.delivered and avoids(each) for each in traces) / len(traces)
        places = " or ".join(" - ".join(self._names[router] for router in part) for part in shunned)
        places += f" circuit {expectation.circuit}" * bool(expectation.circuit)
        measured = f"{format_share(share)} of {len(traces)} packets" + ("" if share == 1 else f"; {self._ways(traces)}")
        return _Finding(f"all packets{self._scope(expectation)} arrive without {places}", share == 1, measured, share)

    def _event(self, stage: str | None, *, wanted: bool) -> _Finding:
        told = [line for line in story(self._lab.topology, self._lab.events(self._since)) if line.time <= self._until]
        lines = [line for line in told if line.stage == stage]
        others = ", ".join(dict.fromkeys(line.stage for line in told)) or "nothing"
        measured = f"{lines[0].delay} {lines[0].text}".strip() if lines else f"none; the timeline has {others}"
        return _Finding(f"{'' if wanted else 'no '}{stage} happens", bool(lines) == wanted, measured, len(lines))

    @cached_property
    def _utilisation(self) -> Floats:
        """By circuit and direction, without the meter's own packets, which are no part of the demands."""
        lab, topology = self._lab, self._lab.topology
        gauge, since = LinkLoads(lab), time.time()
        time.sleep(_LOAD_S * slowdown())
        loads, until = gauge.read(), time.time()
        packets_per_s = self._meter.read(since, until)[0].sent / (until - since)
        bps = loads.circuit_bps.copy()
        for hop in (hop for each in trace(lab, between_routers(self._meter)) for hop in each.hops):
            bps[self._circuit_of(hop), int(hop.tail > hop.head)] -= 8 * hop.frame.length * packets_per_s
        capacity_bps: Floats = np.array([each.capacity_bps for each in topology.circuits]) * lab.scale
        return np.maximum(bps, 0) / capacity_bps

    def _circuit_of(self, hop: Hop) -> int:
        topology = self._lab.topology
        return number_of(topology, cables(topology, (hop.tail, hop.head), hop.circuit or None)[0])

    def _totals_of(self, expectation: Expectation) -> Totals:
        pair = expectation.pair and tuple(map(self._lab.number, expectation.pair))
        chosen, addresses = pair or expectation.address, self._meter.addresses
        readings = (each for each in self._totals.readings if chosen in (None, addresses.get(each.flow, each.flow[:2])))
        return Totals(readings=tuple(readings))

    def _traces_of(self, expectation: Expectation) -> list[Trace]:
        assert expectation.pair
        if expectation.pair not in self._traces:
            flows = flows_between(self._lab, *expectation.pair, _TRACED_FLOWS)
            self._traces[expectation.pair] = trace_with_retry(self._lab, flows, self.retries.append)
        return self._traces[expectation.pair]

    def _ways(self, traces: Sequence[Trace]) -> str:
        ways = Counter((each.path, each.delivered) for each in traces).most_common()
        told = [
            f"{count} {'took' if delivered else 'were lost after'} {path_name(self._names, path)}"
            for (path, delivered), count in ways[:_NAMED_PATHS]
        ]
        rest = sum(count for _, count in ways[_NAMED_PATHS:])
        return ", ".join(told + [f"{rest} went other ways"] * bool(rest))

    def _scope(self, expectation: Expectation) -> str:
        if expectation.address:
            return f" to {expectation.address}"
        return f" {self._pair_name(*map(self._lab.number, expectation.pair))}" if expectation.pair else ""

    def _pair_name(self, source: int, target: int) -> str:
        return f"from {self._names[source]} to {self._names[target]}"


def _contains(path: Path, stretch: Path) -> bool:
    return any(path[start : start + len(stretch)] == stretch for start in range(len(path)))


def _in_ms(seconds: float) -> str:
    return f"{1e3 * seconds:,.8g} ms"


def _within(bounds: Bounds, shown: Callable[[float], str]) -> str:
    if bounds.min is not None and bounds.max is not None:
        return f"{shown(bounds.min)} to {shown(bounds.max)}"
    return f"at most {shown(bounds.max)}" if bounds.max is not None else f"at least {shown(bounds.min or 0)}"
