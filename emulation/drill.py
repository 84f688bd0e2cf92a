"""Drills: fail a link under flows that cross it, and measure what the flows lose."""

import random
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reweave.dataplane.recovery import Arc
from reweave.emulation.bare import BareLab
from reweave.emulation.instruments.crossing import Crossing, crossing_flows
from reweave.emulation.instruments.flows import Pair, all_pairs
from reweave.emulation.instruments.health import link_health, unchecked_note
from reweave.emulation.instruments.latency import LatencyChange, largest, latency_changes, relay_overrun, travel_s
from reweave.emulation.instruments.meter import Meter
from reweave.emulation.instruments.outage import Reading
from reweave.emulation.instruments.probe import undelivered
from reweave.emulation.lab import Lab
from reweave.emulation.requirements import slowdown
from reweave.emulation.timeline import Event, FaultHistory
from reweave.emulation.wording import cause_name, counted, link_name
from reweave.models.graph.connectivity import reachable
from reweave.models.values.topology import Topology

_PATIENCE_S = 5.0
_PROBED_FLOWS = 2000
_LONGEST_PAUSE_S = 0.08
_DETECTION_INTERVALS = 2
_VERDICT_MEMORY_S = 60


@dataclass(frozen=True)
class Trial:
    """One fault on one link, from the fault until the routers were at rest again."""

    link: Arc
    fault: str
    crossings: tuple[Crossing, ...]
    """The metered flows; none if no tunnel used the link."""
    readings: tuple[Reading, ...]
    """One for each of `crossings`."""
    bridge: bool
    """Whether the link alone joins its ends, so that nothing can repair it."""
    problems: tuple[str, ...] = ()
    """The checks that failed. Pairs that a bridge parts are no problem."""
    delay_ms: float = 0.0
    """The link's, one way: the physical limit of the outage."""
    latencies: tuple[LatencyChange | None, ...] = ()
    """One for each of `crossings`: None for a flow that stayed out."""
    overrun: str | None = None
    """How the lab's delay relay fell behind during the measurement, which then proves nothing."""

    @property
    def latency(self) -> LatencyChange | None:
        """That of the flow to which the repair added most."""
        return largest(self.latencies)

    @property
    def outage_ms(self) -> float | None:
        """That of the worst flow."""
        return max((reading.outage_ms for reading in self.readings), default=None)

    @property
    def sent(self) -> int:
        """Packets, of all metered flows."""
        return sum(reading.sent for reading in self.readings)

    @property
    def lost(self) -> int:
        """Packets, of all metered flows."""
        return sum(reading.lost for reading in self.readings)

    @property
    def recovered(self) -> bool:
        """Whether every pair delivered while the link was down, and after it was mended."""
        return not (self.bridge or self.problems)


def run_trial(
    lab: BareLab, link: Arc, fault: str, settle: Callable[[], object], pairs: Sequence[Pair] | None = None
) -> Trial:
    """Fail a link and mend it again. `settle` waits for the routers, as `Lab.settle` does.

    `pairs` are those that must deliver after each step: by default all.
    """
    crossings = crossing_flows(lab, *link)
    with metering(lab, crossings) as meter:
        trial = cut(lab, link, fault, settle, crossings, meter, pairs)
    return mend(lab, trial, settle, pairs)


@contextmanager
def metering(lab: BareLab, crossings: Sequence[Crossing]) -> Iterator[Meter | None]:
    """A running meter for these flows, if there are any."""
    if crossings:
        with Meter(lab, [crossing.flow for crossing in crossings]) as meter:
            yield meter
    else:
        yield None


def cut(
    lab: BareLab,
    link: Arc,
    fault: str,
    settle: Callable[[], object],
    crossings: Sequence[Crossing],
    meter: Meter | None,
    pairs: Sequence[Pair] | None = None,
) -> Trial:
    """The first half of a trial, which leaves the link down. `meter` is sending the flows of `crossings`."""
    joined = _joined_without(lab.topology, [link])
    bridge, patience_s = not joined(link), _PATIENCE_S * slowdown() + lab.delays.in_flight_s
    problems, before = [], [crossing.trace for crossing in crossings]
    if meter and not meter.wait_delivering(patience_s):
        problems.append("its flows lost packets before the fault")
    since = random_instant() - travel_s(lab, before)
    lab.fail(*link, fault)
    if meter and not bridge and not meter.wait_delivering(patience_s):
        problems.append(f"its flows still lost packets after {patience_s:.3g} s")
    problems += _unsettled(settle)
    until = time.time()
    readings = meter.read(since, until) if meter else []
    overrun = relay_overrun(lab, since, until)
    latencies = latency_changes(lab, before)
    problems += _undelivered(lab, pairs, joined, "while it was down")
    return Trial(
        link,
        fault,
        tuple(crossings),
        tuple(readings),
        bridge,
        tuple(problems),
        delay_ms=lab.delay_ms(*link),
        latencies=tuple(latencies),
        overrun=overrun,
    )


def mend(lab: BareLab, trial: Trial, settle: Callable[[], object], pairs: Sequence[Pair] | None = None) -> Trial:
    """The second half of a trial."""
    lab.restore(*trial.link)
    problems = _unsettled(settle) + _undelivered(lab, pairs, _joined_without(lab.topology, []), "after it was mended")
    return replace(trial, problems=(*trial.problems, *problems))


def random_instant() -> float:
    """Pause, so that a fault falls anywhere between two probes, and return the time."""
    time.sleep(random.uniform(0, _LONGEST_PAUSE_S))
    return time.time()


def false_alarms(lab: Lab) -> list[Event]:
    """Each time that an agent failed a link that was sound or lost only some packets, or degraded a sound one."""
    events = lab.events()
    history = FaultHistory(events, lossy=False)
    return [
        event
        for event in events
        if event.kind in ("weave", "degraded")
        and event.facts["cause"] != "notice"  # That echoes another.
        and not (
            _was_sick(lab, events, event)
            if event.kind == "degraded"
            else _explained(lab, history, event, event.facts.get("suspected_at") or event.time)
        )
    ]


def _was_sick(lab: Lab, events: Sequence[Event], verdict: Event) -> bool:
    """Whether a link had of late been cut more than once, or lost enough to pass for over `max_loss` by chance."""
    assert verdict.router is not None
    link, least = (verdict.router, verdict.facts["neighbour"]), (lab.max_loss or 0) / 2
    window = verdict.time - _VERDICT_MEMORY_S * slowdown(), verdict.time

    def counts(event: Event) -> bool:
        return event.kind != "fault" or "size_bytes" in event.facts or least <= event.facts["loss"] < 1

    of_links = [event for event in events if event.kind in ("fault", "restore")]
    # A fault that does not count still ends the one that it replaces.
    lossy = FaultHistory((each if counts(each) else replace(each, kind="restore") for each in of_links), lossy=True)
    own_loss = max(lab.faults.own_loss.get(arc, 0.0) for arc in (link, link[::-1]))
    return own_loss > least or lossy.broken(link, *window) or FaultHistory(events, lossy=False).count(link, *window) > 1


def suspicions(lab: Lab) -> list[Event]:
    """Each time that an agent suspected a link that had no fault at all, and then heard its neighbour again."""
    events = lab.events()
    history = FaultHistory(events, lossy=True)
    return [
        event
        for event in events
        if event.kind == "suspicion_cleared"
        and not _explained(lab, history, event, event.time - event.facts["lasted_ms"] / 1e3)
    ]


def _explained(lab: Lab, history: FaultHistory, event: Event, doubted_at: float) -> bool:
    """Whether a fault accounts for an agent's doubt.

    A packet that a fault took at its last instant is missed a round trip later, and the probes that follow take their
    time too. So for that long an agent may rightly fail a link that has been mended.
    """
    assert event.router is not None
    link = event.router, event.facts["neighbour"]
    unaware_s = 2 * lab.delays.of(link).longest_ms / 1e3 + _DETECTION_INTERVALS * lab.timers.interval_s
    return history.broken(link, doubted_at - unaware_s, event.time)


def outages(trials: Iterable[Trial]) -> dict[str, float] | None:
    """The `median`, `p95` and `max` outage in ms, over the trials that had flows, a way round and no overrun."""
    found = [trial.outage_ms for trial in trials if trial.outage_ms is not None and not (trial.bridge or trial.overrun)]
    if not found:
        return None
    return dict(zip(("median", "p95", "max"), np.percentile(found, (50, 95, 100)).round(2).tolist(), strict=True))


def report(lab: Lab, trials: Sequence[Trial], max_outage_ms: float | None = None) -> dict[str, Any]:
    """What `--json` prints. `problems` names every check that failed."""
    names, alarms, outage = lab.topology.routers, false_alarms(lab), outages(trials)
    problems = [f"{link_name(names, trial.link)}: {problem}" for trial in trials for problem in trial.problems]
    problems += [_alarm_text(lab, alarm) for alarm in alarms]
    health = link_health(lab)
    problems += [each.text(names) for each in health if each.sick]
    warnings = [f"{link_name(names, trial.link)}: {trial.overrun}" for trial in trials if trial.overrun]
    if max_outage_ms is not None and warnings:
        problems.append(f"the relay fell behind in {counted(len(warnings), 'trial')}, so the limit cannot be checked")
    elif max_outage_ms is not None and outage is None:
        problems.append("no outage was measured, so none can be held against the limit")
    elif max_outage_ms is not None and outage and outage["p95"] > max_outage_ms:
        problems.append(f"the 95th-percentile outage is {outage['p95']:g} ms, above {max_outage_ms:g} ms")
    return {
        "network": lab.topology.name,
        "dataplane": lab.dataplane,
        "recovery": lab.recovery.value,
        "controller": lab.controller.running,
        "passed": not problems,
        "problems": problems,
        "warnings": warnings,
        "false_alarms": len(alarms),
        "suspicions": len(suspicions(lab)),
        "loss_unchecked": unchecked_note(health),
        "outage_ms": outage,
        "trials": [_described(names, trial) for trial in trials],
    }


def _alarm_text(lab: Lab, alarm: Event) -> str:
    text = f"{link_name(lab.topology.routers, (alarm.router or 0, alarm.facts['neighbour']))}: false alarm"
    if alarm.kind != "degraded":
        return text
    dropped = sum(each.dropped for each in lab.delays.overruns(alarm.time - _VERDICT_MEMORY_S, alarm.time))
    excuse = f", after the lab's delay relay had dropped {counted(dropped, 'packet')}" if dropped else ""
    return f"{text}, degraded for {cause_name(alarm.facts['cause'])}{excuse}"


def _described(names: Sequence[str], trial: Trial) -> dict[str, Any]:
    latencies = trial.latencies or (None,) * len(trial.crossings)
    return {
        "link": [names[end] for end in trial.link],
        "fault": trial.fault,
        "delay_ms": round(trial.delay_ms, 3),
        "outage_ms": None if trial.outage_ms is None else round(trial.outage_ms, 2),
        "relay_overrun": bool(trial.overrun),
        "latency_ms": _latency(trial.latency),
        "sent": trial.sent,
        "lost": trial.lost,
        "recovered": trial.recovered,
        "bridge": trial.bridge,
        "flows": [
            {
                "path": [names[router] for router in crossing.trace.path],
                "hop": crossing.role,
                "outage_ms": round(reading.outage_ms, 2),
                "resolution_ms": round(reading.resolution_ms, 2),
                "latency_ms": _latency(latency),
                "sent": reading.sent,
                "lost": reading.lost,
            }
            for crossing, reading, latency in zip(trial.crossings, trial.readings, latencies, strict=True)
        ],
    }


def _latency(change: LatencyChange | None) -> dict[str, float] | None:
    return {"before": round(change.before_ms, 3), "after": round(change.after_ms, 3)} if change else None


def _joined_without(topology: Topology, links: Sequence[Arc]) -> Callable[[Pair], bool]:
    gone = [topology.arc_index[link] // 2 for link in links]
    joined = reachable(topology.without_links(gone))
    return lambda pair: bool(joined[pair])


def _unsettled(settle: Callable[[], object]) -> list[str]:
    try:
        settle()
    except TimeoutError as error:
        return [str(error)]
    return []


def _undelivered(lab: BareLab, wanted: Sequence[Pair] | None, joined: Callable[[Pair], bool], when: str) -> list[str]:
    pairs = list(filter(joined, all_pairs(lab) if wanted is None else wanted))
    count = max(1, min(16, int(_PROBED_FLOWS / slowdown()) // max(1, len(pairs))))
    for _ in range(3):  # A full queue may take a packet; a broken tunnel takes the same one every time.
        pairs = pairs and undelivered(lab, pairs, count=count)
    if not pairs:
        return []
    source, target = (lab.topology.routers[end] for end in pairs[0])
    return [f"{counted(len(pairs), 'pair')} did not deliver {when}, such as {source} to {target}"]
