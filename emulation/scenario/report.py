"""A run as one HTML page."""

import textwrap
from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from reweave.emulation.instruments.measurement import Totals
from reweave.emulation.instruments.outage import Reading
from reweave.emulation.lab import Lab
from reweave.emulation.scenario.player import Outcome
from reweave.emulation.timeline_text import Line
from reweave.emulation.wording import counted, link_name, loss_name
from reweave.models.output.html import Html, drawing, element, page, plot, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 1000
_CLOSE_UPS, _LABELLED_ACTIONS = 3, 16
_CLOSE_UP_INTERVALS = 5
"""A close-up spans at least so many probe intervals."""
_COLOURS = {"fault": "#b3261e", "restore": "#17692f", "weave": "#8a5a00", "splice": "#6a3fb5"}
_DELIVERY, _OTHER = "#1f5fa8", "#56606b"


def report(lab: Lab, outcome: Outcome) -> str:
    """The verdict, each expectation, delivery over time, latency, the timeline and the flows."""
    topology, meter = lab.topology, outcome.meter
    setting = (
        f"{topology.name}: {len(topology.routers)} routers, {counted(len(topology.links), 'link')}. "
        f"Forwarder {lab.dataplane}, recovery {lab.recovery}, probe interval {1e3 * lab.timers.interval_s:.3g} ms. "
        f"{counted(len(meter.flows), 'measured flow')}, each with a {'full-size ' * bool(meter.packet_bytes)}packet "
        f"every {meter.interval_ms:.3g} ms."
    )
    checks = (
        (_mark(check.passed, "pass" if check.passed else "FAIL"), check.line, check.name, check.measured)
        for check in outcome.checks
    )
    lines = ((f"{line.time - outcome.started:.3f} s", line.delay, line.stage, line.text) for line in outcome.lines)
    links = (
        (link_name(topology.routers, each.link), *map(loss_name, each.losses), each.state) for each in outcome.links
    )
    return page(
        outcome.title,
        element("p", _mark(outcome.passed and not outcome.lossy, outcome.verdict)),
        element("p", setting, class_="note"),
        *(element("p", _mark(False, f"Warning: {warning}.")) for warning in outcome.warnings),
        element("h2", "Expectations"),
        table(("Result", "Line", "Expected", "Measured"), checks),
        element("h2", "Delivery"),
        _overview(outcome),
        *_close_ups(lab, outcome),
        table(("From", "To", "Flows", "Sent", "Lost", "Outage of the worst flow"), _pairs(lab, outcome)),
        *_latency(outcome),
        element("h2", "Links"),
        element("p", "At the end, as the agents count them. Out is from the first router.", class_="note"),
        table(("Link", "Loss, out", "Loss, back", "State"), links),
        element("h2", "Timeline"),
        table(("Time", "After", "Stage", "Event"), lines),
    )


def _latency(outcome: Outcome) -> Iterator[Html]:
    if outcome.latencies:
        note = "One way: the links' delays along the captured path of each pair's slowest flow, at every verdict."
        rows = ((each.source, each.target, *each.figures, f"{each.added_ms:,.1f} ms") for each in outcome.latencies)
        yield element("h2", "Latency")
        yield element("p", note, class_="note")
        yield table(("From", "To", "At the start", "Highest", "At the end", "Added"), rows)


def _mark(good: bool, text: str) -> Html:
    return element("span", text, class_="good" if good else "bad")


def _short(line: Line) -> str:
    return textwrap.shorten(line.text, 52, placeholder="...")


def _actions(outcome: Outcome) -> list[Line]:
    return [line for line in outcome.lines if line.after_ms == 0]


def _overview(outcome: Outcome) -> Html:
    seconds, actions = outcome.ended - outcome.started, _actions(outcome)
    with drawing(11, 3.4) as figure:
        axes = figure.subplots()
        step_s = _draw_delivery(axes, outcome, outcome.started, outcome.started, outcome.ended, seconds / _POINTS, 1)
        crowds: list[tuple[float, list[int]]] = []  # Numbers that would overlap are written as one range.
        for number, line in enumerate(actions, 1):
            moment = line.time - outcome.started
            mark = axes.axvline(moment, linestyle=":", color=_COLOURS.get(line.stage, _OTHER))
            if number <= _LABELLED_ACTIONS:
                mark.set_label(f"{number}: {_short(line)}")
                if not crowds or moment - crowds[-1][0] > seconds / 40:
                    crowds.append((moment, []))
                crowds[-1][1].append(number)
        for moment, (first, *more) in crowds:
            axes.text(moment, 106, f"{first}-{more[-1]}" if more else str(first), ha="center")
        if actions:
            figure.legend(loc="outside lower left", ncols=3)
        axes.set(xlabel="Seconds since the start", ylabel="Packets delivered (%)")
        return plot(
            figure, f"The share of the measured flows' packets that arrived, in steps of {1e3 * step_s:.0f} ms."
        )


def _close_ups(lab: Lab, outcome: Outcome) -> Iterator[Html]:
    faults: list[Line] = []
    for line in _actions(outcome):
        if line.stage == "fault" and not (faults and line.time - faults[-1].time < lab.timers.interval_s):
            faults.append(line)
    if not (faults := faults[:_CLOSE_UPS]):
        return
    with drawing(11, 2.9) as figure:
        panels = figure.subplots(1, len(faults), sharey=True, squeeze=False)[0]
        marks = {}
        for axes, fault in zip(panels, faults, strict=True):
            later = [line for line in outcome.lines if line.time > fault.time]
            woven_s = next((line.time - fault.time for line in later if line.stage == "weave"), 0)
            span_s = max(_CLOSE_UP_INTERVALS * lab.timers.interval_s, 2.5 * min(woven_s, 1))
            # Packets are drawn where they were sent, which for a distant source is well before the fault.
            lead_s = span_s / 4 + max((each.highest_ms or 0 for each in outcome.latencies), default=0) / 1e3
            _draw_delivery(axes, outcome, fault.time, fault.time - lead_s, fault.time + span_s, 0, 1e3)
            for stage in ("fault", "weave", "splice"):
                shown = [line for line in (fault, *later) if line.stage == stage and line.time - fault.time < span_s]
                for line in shown:
                    marks[stage] = axes.axvline(1e3 * (line.time - fault.time), color=_COLOURS[stage], linestyle=":")
            axes.set(title=_short(fault), xlabel="Milliseconds since the fault")
        figure.legend(marks.values(), marks.keys(), loc="outside lower left", ncols=len(marks))
        panels[0].set_ylabel("Packets delivered (%)")
        yield plot(
            figure, "The first faults, by time of sending. A flow that does not cross a fault loses nothing to it."
        )


def _draw_delivery(
    axes: "Axes", outcome: Outcome, origin: float, since: float, until: float, step_s: float, per_s: float
) -> float:
    """Draw a window, in units of 1 / `per_s` seconds from `origin`, and give the step that was used."""
    step_s = max(step_s, outcome.meter.interval_ms / 1e3)
    times, sent, delivered = outcome.meter.delivery(since, until, step_s)
    starts, shares = times[sent > 0], 100 * delivered[sent > 0] / sent[sent > 0]
    x, y = per_s * (np.append(starts, starts[-1:] + 2 * step_s) - origin), np.append(shares, shares[-1:])
    axes.fill_between(x, y, step="post", color=_DELIVERY, alpha=0.12, linewidth=0)
    axes.step(x, y, where="post", color=_DELIVERY)
    axes.set(xlim=(per_s * (since - origin), per_s * (until - origin)), ylim=(0, 104))
    return step_s


def _pairs(lab: Lab, outcome: Outcome) -> Iterator[tuple[object, ...]]:
    pairs: dict[tuple[int, int], list[Reading]] = defaultdict(list)
    for reading in outcome.meter.read(outcome.started, outcome.ended):
        pairs[reading.flow.source, reading.flow.target].append(reading)
    for pair, readings in pairs.items():
        totals = Totals(readings=tuple(readings))
        figures = f"{totals.sent:,}", f"{totals.lost:,}", f"{totals.outage_ms:,.1f} ms"
        yield *(lab.topology.routers[end] for end in pair), len(readings), *figures
