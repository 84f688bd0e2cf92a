"""Measure a failure: find flows that cross it, meter them, fail, let the routers settle, and read the meter.

The drill, the demo, the console, the map and the benchmarks all call `measure`. A scenario keeps one meter running
through many steps, so it calls the stages itself: `flows_through`, `Failure.make` and `Totals.read`.
"""

import math
import random
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from typing import Self

import numpy as np
from numpy.typing import NDArray

from reweave.emulation.bare import BareLab
from reweave.emulation.instruments.crossing import Crossing, crossing_arcs
from reweave.emulation.instruments.failure import Failure
from reweave.emulation.instruments.flows import Flow
from reweave.emulation.instruments.latency import LatencyChange, largest, latency_changes, relay_overrun, travel_s
from reweave.emulation.instruments.meter import PACKETS_PER_S, Delivery, Meter
from reweave.emulation.instruments.outage import Reading
from reweave.emulation.instruments.probe import hops_left, hops_per_s
from reweave.emulation.instruments.trace import Trace, trace
from reweave.emulation.lab import Lab
from reweave.emulation.requirements import slowdown

Settle = Callable[[], object]
"""Waits for the routers, or raises `TimeoutError`, as `Lab.settle` does."""

_LONGEST_PAUSE_S = 0.08
_WATCH_S = 1.0
_SETTLE_S, _SETTLE_S_PER_ROUTER, _SETTLE_PROBE_INTERVALS = 5.0, 0.05, 10
_FULL_RATE_S, _SLOWING = 4.0, 10
"""The real-time meter and relay can starve the daemons that are waited for, so after a while the meter slows down."""
_ROUTERS_AT_FULL_RATE = 16
"""In a larger lab a frame costs the relay more, and the repair needs more of the cores."""
_COARSEST_INTERVAL_MS = 2
"""Rather than send more seldom than this, the meter takes fewer flows."""
_CURVE_STEPS, _SHORTEST_CURVE_S, _LONGEST_CURVE_LEAD_S = 120, 0.06, 0.25


@dataclass(frozen=True, kw_only=True)
class Totals:
    """What a meter's flows suffered in one window of time."""

    readings: tuple[Reading, ...] = ()
    overrun: str | None = None
    """How the lab's delay relay fell behind in the window. The readings then prove nothing."""

    @classmethod
    def read(cls, lab: BareLab, meter: Meter, since: float, until: float) -> Self:
        """Waits for the window's packets to land."""
        return cls(readings=tuple(meter.read(since, until)), overrun=relay_overrun(lab, since, until))

    @property
    def outage_ms(self) -> float | None:
        """That of the worst flow; None without flows."""
        return max((reading.outage_ms for reading in self.readings), default=None)

    @property
    def sent(self) -> int:
        """Packets, of all flows."""
        return sum(reading.sent for reading in self.readings)

    @property
    def lost(self) -> int:
        """Packets, of all flows."""
        return sum(reading.lost for reading in self.readings)

    @property
    def still_out(self) -> list[Flow]:
        """The flows whose last packet was lost."""
        return [reading.flow for reading in self.readings if not reading.recovered]


@dataclass(frozen=True, kw_only=True)
class Measurement(Totals):
    """One failure, from its instant until the routers were at rest. `readings` has one entry for each crossing."""

    failure: Failure
    time: float = 0.0
    """Of the fault, as the timeline has it; 0 before it is made."""
    finished: bool = False
    crossings: tuple[Crossing, ...] = ()
    """The metered flows; none if no tunnel used what failed."""
    interval_ms: float = 0.0
    """Between a flow's packets."""
    delay_ms: float = 0.0
    """Of the longest failed link, one way: the physical limit of a silent cut's outage."""
    parts: bool = False
    """Whether the failure parts routers that were joined, so that nothing can repair it."""
    lossy: bool = False
    """Whether a link was losing some of its packets. The share lost then says more than the outage."""
    curve: Delivery | None = None
    """Round the fault, and three times as long as the outage."""
    traces: tuple[Trace, ...] = ()
    """The way of each crossing's flow afterwards."""
    latencies: tuple[LatencyChange | None, ...] = ()
    """One for each crossing: None for a flow that stayed out."""
    problems: tuple[str, ...] = ()
    """What did not come about in time. That parted flows stay out is no problem."""
    warnings: tuple[str, ...] = ()
    """What was watched less closely than `interval_ms` says."""
    retries: tuple[str, ...] = ()
    """Each check that a drill made again, and why."""

    @property
    def latency(self) -> LatencyChange | None:
        """That of the flow to which the repair added most."""
        return largest(self.latencies)

    @property
    def recovered(self) -> bool:
        """Whether the network stayed whole, and there was no problem."""
        return not (self.parts or self.problems)


def measure(
    lab: BareLab,
    failure: Failure,
    settle: Settle | None = None,
    *,
    crossings: Sequence[Crossing] | None = None,
    meter: Meter | None = None,
    patience_s: float = 2.0,
    watch: Callable[[Callable[[], Measurement]], object] = lambda _: None,
) -> Measurement:
    """Make a failure under flows that cross it, and leave it standing.

    The flows have `patience_s` to deliver again. Without a `settle` of the caller's, the routers have 5 s, and 50 ms
    more for each of them, to come to rest. Whatever takes longer is named in `problems`, beside the figures so far.
    From 4 s into that wait until its end the meter sends a tenth as often, and `warnings` says so.

    `crossings` takes the place of `flows_through`, and `meter` is one that is sending their flows already. Straight
    after the fault, `watch` is given a function with which any thread can read the figures so far.
    """
    crossings = tuple(flows_through(lab, failure) if crossings is None else crossings)
    before, flows = [each.trace for each in crossings], [each.flow for each in crossings]
    hops = hops_left(lab, failure.links_lost(lab))
    served = [flow for flow in flows if failure.flaps or np.isfinite(hops[flow[:2]])]
    lead_s = travel_s(lab, before)
    longest_ms = max((lab.delay_ms(*part) for part in failure.parts), default=0.0)
    found = Measurement(failure=failure, crossings=crossings, delay_ms=longest_ms, parts=_parts(lab, failure, hops))
    if not crossings:
        found = _made(lab, found)
        watch(lambda: found)
        return replace(found, problems=unsettled(settle or partial(_settle_briefly, lab)), finished=True)

    problems, warnings = list[str](), list[str]()
    watch_s, patience_s = _WATCH_S * slowdown(), patience_s * slowdown()
    size = lab.full_size if failure.fault.size_bytes else 0  # Or none could be lost.
    interval_ms = _interval_ms(lab, crossings, hops) * slowdown()
    with nullcontext(meter) if meter else Meter(lab, flows, interval_ms, packet_bytes=size) as meter:
        time.sleep(lead_s / 2)  # With the wait below, the meter then runs from before `since`.
        if not meter.wait_delivering(watch_s if lab.faults.sick else patience_s) and not lab.faults.sick:
            problems.append("its flows lost packets before the fault")
        since = random_instant() - lead_s
        found = _made(lab, replace(found, interval_ms=meter.interval_ms))
        watch(partial(_so_far, found, meter, since))
        if not found.lossy:  # First, since asking the agents whether they are at rest would slow their repair.
            meter.wait_delivering(patience_s, flows=served)
        with _slowing_soon(lab, meter, found.time, warnings.append) if isinstance(lab, Lab) else nullcontext():
            problems += unsettled(settle or partial(_settle_briefly, lab))
        if found.lossy:
            time.sleep(watch_s)
        elif not meter.wait_delivering(watch_s, flows=served):
            problems.append(f"its flows still lost packets after {time.time() - found.time:.1f} s")
        totals = Totals.read(lab, meter, since, time.time())
    readings = _of_crossings(found, totals.readings)
    if not all(each.lost for each in readings) and _ratios_moved(lab, before, found.time):
        warnings.append("the ratios changed just before the fault, so a flow that lost nothing may not have crossed it")
    after = trace(lab, flows)
    return replace(
        found,
        readings=readings,
        overrun=totals.overrun,
        curve=_curve(meter, readings, since, found.time),
        traces=tuple(after),
        latencies=tuple(latency_changes(lab, before, after)),
        problems=tuple(problems),
        warnings=tuple(warnings),
        finished=True,
    )


def _ratios_moved(lab: BareLab, traces: Sequence[Trace], fault_at: float) -> bool:
    traced_at = min((hop.frame.time for each in traces for hop in each.hops), default=fault_at)
    return any(event.kind == "ratios" and event.time < fault_at for event in lab.events(traced_at))


def flows_through(lab: BareLab, failure: Failure) -> list[Crossing]:
    """Flows that cross a failure and do not end in it: one for each direction of each link, and each role.

    If the lab cannot carry so many at a fine enough pace, fewer roles are taken, but every direction keeps a flow.
    """
    found = crossing_arcs(lab, failure.arcs, without=failure.router, circuits=failure.circuits)
    by_arc = ([each for each in found if each.arc == arc] for arc in failure.arcs)
    turns = zip_longest(*(sorted(some, key=lambda each: each.role != "middle") for some in by_arc))
    hops, chosen = hops_left(lab, failure.links_lost(lab)), dict[Flow, Crossing]()
    for turn in turns:
        more = {each.flow: each for each in turn if each} | chosen
        if chosen and _interval_ms(lab, more.values(), hops) > _COARSEST_INTERVAL_MS:
            break
        chosen = more
    return [each for each in found if chosen.get(each.flow) is each]


def unsettled(settle: Settle) -> tuple[str, ...]:
    """Wait, and say what was still to happen if the wait ran out."""
    try:
        settle()
    except TimeoutError as error:
        return (str(error),)
    return ()


def random_instant() -> float:
    """Pause, so that a fault falls anywhere between two probes, and return the time."""
    time.sleep(random.uniform(0, _LONGEST_PAUSE_S))
    return time.time()


def _interval_ms(lab: BareLab, crossings: Collection[Crossing], hops_after: NDArray[np.float64]) -> float:
    """1 ms, or as much longer as the meter needs, or the lab to carry each packet over its old way or its new."""
    after = np.nan_to_num([hops_after[each.flow[:2]] for each in crossings], posinf=0)
    hops = float(np.maximum([len(each.trace.hops) for each in crossings], after).sum())
    crowding = max(1, len(lab.topology.routers) / _ROUTERS_AT_FULL_RATE) if lab.delays.relay else 1
    return 1e3 * max(1e-3, len(crossings) / PACKETS_PER_S, hops * math.sqrt(crowding) / hops_per_s(lab))


def _parts(lab: BareLab, failure: Failure, hops_after: NDArray[np.float64]) -> bool:
    others = [router for router in lab.topology.active if router != failure.router]
    return bool((np.isinf(hops_after) & np.isfinite(hops_left(lab)))[np.ix_(others, others)].any())


def _made(lab: BareLab, found: Measurement) -> Measurement:
    now = time.time()
    found.failure.make(lab)
    made = next(event.time for event in lab.events(now) if event.kind in ("fault", "router_fault"))
    return replace(found, time=made, lossy=bool(lab.faults.sick))


def _settle_briefly(lab: BareLab) -> None:
    if isinstance(lab, Lab):
        work_s = (_SETTLE_S + _SETTLE_S_PER_ROUTER * len(lab.topology.routers)) * slowdown()
        lab.settle(round(work_s + _news_s(lab)), returns=False)


def _news_s(lab: Lab) -> float:
    """How long the routers may take to learn of a failure, however fast the machine."""
    return _SETTLE_PROBE_INTERVALS * lab.timers.interval_s + 4 * lab.delays.in_flight_s


@contextmanager
def _slowing_soon(lab: Lab, meter: Meter, made: float, warn: Callable[[str], None]) -> Iterator[None]:
    def slow() -> None:
        meter.slow(_SLOWING)
        pace = f"the meter sent only every {_SLOWING * meter.interval_ms:.0f} ms"
        warn(f"from {time.time() - made:.1f} s after the fault {pace}, to spare the lab")

    # A thread, since a starved agent can take seconds over one answer.
    timer = threading.Timer(_FULL_RATE_S * slowdown() + _news_s(lab), slow)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        meter.slow(1)


def _of_crossings(found: Measurement, readings: Iterable[Reading]) -> tuple[Reading, ...]:
    """A meter of the caller's may have more flows, or have them in another order."""
    by_flow = {reading.flow: reading for reading in readings}
    return tuple(by_flow[each.flow] for each in found.crossings)


def _so_far(found: Measurement, meter: Meter, since: float) -> Measurement:
    readings = _of_crossings(found, meter.read(since))
    if not readings[0].sent:  # All may still be in flight.
        return found
    return replace(found, readings=readings, curve=_curve(meter, readings, since, found.time))


def _curve(meter: Meter, readings: Sequence[Reading], since: float, made: float) -> Delivery:
    span_s = max(_SHORTEST_CURVE_S, 3e-3 * max(reading.outage_ms for reading in readings))
    step_s = max(span_s / _CURVE_STEPS, meter.interval_ms / 1e3)
    start = (since + made) / 2 - min(span_s / 4, _LONGEST_CURVE_LEAD_S)
    times, sent, delivered = meter.delivery(start, step_s=step_s)
    shown = (sent > 0) & (times < made + span_s)
    return Delivery(times[shown], sent[shown], delivered[shown])
