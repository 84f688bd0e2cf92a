"""A run, or a comparison of several, as one HTML page."""

import textwrap
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np

from reweave.emulation.instruments.measurement import Totals
from reweave.emulation.instruments.outage import Reading
from reweave.emulation.lab import Lab
from reweave.emulation.scenario.figure import figure_for_page
from reweave.emulation.scenario.impacts import TcpImpact, duration_name, ends_of, flow_name, still_out
from reweave.emulation.scenario.outcome import Outcome
from reweave.emulation.scenario.shell import printable
from reweave.emulation.timeline_text import Line
from reweave.emulation.wording import counted, link_name, loss_name
from reweave.models.output.html import Html, drawing, element, page, plot, table
from reweave.models.parsing.rates import format_rate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 1000
_CLOSE_UPS, _LABELLED_ACTIONS = 3, 16
_CLOSE_UP_INTERVALS = 5
"""A close-up spans at least so many probe intervals."""
_COLOURS = {"fault": "#b3261e", "restore": "#17692f", "weave": "#8a5a00", "splice": "#6a3fb5"}
_DELIVERY, _OTHER = "#1f5fa8", "#56606b"


def report(lab: Lab, outcome: Outcome) -> str:
    """The verdict, each expectation and fault, delivery over time, latency, the timeline and the flows."""
    overview = [figure_for_page([outcome])] if outcome.courses else []
    body = *_summary(lab, outcome), *_faults([outcome]), *overview, *_details(lab, outcome, "h2")
    return page(outcome.title, _origin(outcome), *body)


def comparison(runs: Sequence[tuple[Lab, Outcome]]) -> str:
    """The verdicts, the runs in one figure, each fault under each scheme, and then each run as in `report`."""
    outcomes = [outcome for _, outcome in runs]
    body = [
        _origin(outcomes[0]),
        table(("Scheme", "Verdict", "Routers"), ((each.scheme, _verdict(each), each.setting) for each in outcomes)),
        *(_warning(f"{each.scheme}: {warning}") for each in outcomes for warning in each.warnings),
        figure_for_page(outcomes),
        *_faults(outcomes),
    ]
    for lab, outcome in runs:
        body += [element("h2", outcome.scheme), *_summary(lab, outcome, "h3"), *_details(lab, outcome, "h3")]
    return page(outcomes[0].title, *body)


def fault_tables(outcomes: Sequence[Outcome]) -> Iterator[tuple[str, list[str], list[list[str]]]]:
    """For each fault and TCP flow: a title, a header, and a row for each scheme."""
    header = ["Scheme", "UDP flows hit", "Worst outage"]
    for alike in zip(*(outcome.impacts for outcome in outcomes), strict=True):
        title = f"Line {alike[0].line}: {alike[0].fault}"
        udp = [
            [outcome.scheme, f"{each.flows_hit} of {len(outcome.meter.flows)}", duration_name(each.outage_ms)]
            for outcome, each in zip(outcomes, alike, strict=True)
        ]
        if not alike[0].tcp:
            yield title, header, udp
        for flows in zip(*(each.tcp for each in alike), strict=True):
            rows = [first + _tcp_cells(each) for first, each in zip(udp, flows, strict=True)]
            tcp = ["Data, ACKs crossed", "Longest stall", "Goodput"]
            yield f"{title}; TCP from {flows[0].flow}", header + tcp, rows


def _tcp_cells(impact: TcpImpact) -> list[str]:
    crossed = f"{impact.data_crossed}, {impact.acknowledgements_crossed} of {impact.connections}"
    return [crossed, duration_name(impact.stall_ms), format_rate(impact.goodput_bps)]


def _origin(outcome: Outcome) -> Html:
    started = datetime.fromtimestamp(outcome.started).astimezone()
    moment = element("time", f"{started:%Y-%m-%d %H:%M:%S %Z}", datetime=started.isoformat(timespec="seconds"))
    return element("p", "Run at ", moment, f", from {outcome.file}." if outcome.file else ".", class_="note")


def _verdict(outcome: Outcome) -> Html:
    if not (outcome.checks or outcome.reservations):
        return element("span", outcome.verdict)
    return _mark(outcome.passed and not outcome.reservations, outcome.verdict)


def _warning(text: str) -> Html:
    return element("p", _mark(False, "Warning:"), f" {text}.")


def _summary(lab: Lab, outcome: Outcome, heading: str = "h2") -> Iterator[Html]:
    topology, meter = lab.topology, outcome.meter
    setting = (
        f"{topology.name}: {len(topology.routers)} routers, {counted(len(topology.links), 'link')}. "
        f"Scheme {outcome.scheme}. {outcome.setting} "
        f"{counted(len(meter.flows), 'measured flow')}, each with a {'full-size ' * bool(meter.packet_bytes)}packet "
        f"every {meter.interval_ms:.3g} ms."
    )
    for course in outcome.courses:
        transfer = course.transfer
        limit = f", held to {format_rate(transfer.rate_bps)}" if transfer.rate_bps else ""
        setting += f" TCP {transfer.congestion} from {flow_name(outcome.names, course)}: "
        setting += f"{counted(transfer.connections, 'connection')}{limit}."
    checks = (
        (
            _mark(each.passed, "pass" if each.passed else "FAIL"),
            each.line,
            each.fault or "none",
            each.name,
            each.measured,
        )
        for each in outcome.checks
    )
    yield element("p", _verdict(outcome))
    yield element("p", setting, class_="note")
    yield from map(_warning, outcome.warnings)
    if outcome.checks:
        yield element(heading, "Expectations")
        yield table(("Result", "Line", "Fault", "Expected", "Measured"), checks)
    for ran in outcome.commands:
        yield element("p", f"Line {ran.line}, in {ran.node}: ", _mark(ran.status == 0, ran.result))
        yield element("pre", f"$ {printable(ran.command).strip()}\n{ran.output}", class_="wide")


def _faults(outcomes: Sequence[Outcome]) -> Iterator[Html]:
    if outcomes[0].impacts:
        note = "Each from its instant until the next step that breaks or mends something."
        note += " A connection crossed a fault if it was captured there just before." * bool(outcomes[0].courses)
        yield element("h2", "Faults")
        yield element("p", note, class_="note")
        for title, header, rows in fault_tables(outcomes):
            yield element("h3", title)
            yield table(header, rows)


def _details(lab: Lab, outcome: Outcome, heading: str) -> Iterator[Html]:
    lines = ((f"{line.time - outcome.started:.3f} s", line.delay, line.stage, line.text) for line in outcome.lines)
    links = ((link_name(outcome.names, each.link), *map(loss_name, each.losses), each.state) for each in outcome.links)
    counter = "BFD sees them; it counts no loss" if lab.isis else "the agents count them"
    yield element(heading, "Delivery")
    yield _overview(outcome)
    yield from _close_ups(lab, outcome)
    yield table(("From", "To", "Flows", "Sent", "Lost", "Outage of the worst flow"), _pairs(lab, outcome))
    yield from _latency(outcome, heading)
    yield element(heading, "Links")
    yield element("p", f"At the end, as {counter}. Out is from the first router.", class_="note")
    yield table(("Link", "Loss, out", "Loss, back", "State"), links)
    yield element(heading, "Timeline")
    yield table(("Time", "After", "Stage", "Event"), lines)


def _latency(outcome: Outcome, heading: str) -> Iterator[Html]:
    if outcome.latencies:
        note = "One way: the links' delays along the captured path of each pair's slowest flow, at every verdict."
        rows = ((each.source, each.target, *each.figures, f"{each.added_ms:,.1f} ms") for each in outcome.latencies)
        yield element(heading, "Latency")
        yield element("p", note, class_="note")
        yield table(("From", "To", "At the start", "Highest", "At the end", "Added"), rows)


def _mark(good: bool, text: str) -> Html:
    return element("span", text, class_="good" if good else "bad")


def _short(line: Line) -> str:
    return textwrap.shorten(line.text, 52, placeholder="...")


def _overview(outcome: Outcome) -> Html:
    seconds, actions = outcome.ended - outcome.started, outcome.actions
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
    for line in outcome.actions:
        if line.stage == "fault" and not (faults and line.time - faults[-1].time < lab.timers.interval_s):
            faults.append(line)
    if not (faults := faults[:_CLOSE_UPS]):
        return
    with drawing(11, 2.9) as figure:
        panels = figure.subplots(1, len(faults), sharey=True, squeeze=False)[0]
        marks = {}
        for axes, fault in zip(panels, faults, strict=True):
            later = [line for line in outcome.lines if line.time > fault.time]
            woven_s = next((line.time - fault.time for line in later if line.stage in ("weave", "detection")), 0)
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
    pairs: dict[tuple[str, str], list[Reading]] = defaultdict(list)
    for reading in outcome.meter.read(outcome.started, outcome.ended):
        pairs[ends_of(lab.topology.routers, outcome.meter, reading.flow)].append(reading)
    out = still_out(outcome.meter, outcome.ended)
    for pair, readings in pairs.items():
        totals = Totals(readings=tuple(readings))
        never = any(reading.flow in out for reading in readings)
        figures = f"{totals.sent:,}", f"{totals.lost:,}", duration_name(None if never else totals.outage_ms)
        yield *pair, len(readings), *figures
