"""Drills: fail a link under flows that cross it, and measure what the flows lose."""

import math
import random
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reweave.dataplane.recovery import Arc
from reweave.emulation.bare import BareLab
from reweave.emulation.instruments.crossing import Crossing
from reweave.emulation.instruments.failure import Failure
from reweave.emulation.instruments.flows import Pair
from reweave.emulation.instruments.health import LinkHealth, link_health, unchecked_note
from reweave.emulation.instruments.latency import LatencyChange, relay_overrun
from reweave.emulation.instruments.loads import queue_drops
from reweave.emulation.instruments.measurement import Measurement, Settle, measure, unsettled
from reweave.emulation.instruments.meter import Meter
from reweave.emulation.instruments.probe import hops_left, undelivered
from reweave.emulation.lab import Lab
from reweave.emulation.network.cables import arc_of, name_of
from reweave.emulation.requirements import slowdown
from reweave.emulation.timeline import Event, FaultHistory
from reweave.emulation.wording import cause_name, counted, link_name

MOST_PAIRS = 8000
"""In one check. A lab of more than 89 routers has more, and a sample of them is checked."""
_PATIENCE_S = 5.0
_PROBED_FLOWS = 2000
_REPLAYED_HOPS_PER_S = 12_000
_RETRIES = 2
_DETECTION_INTERVALS = 2
_VERDICT_MEMORY_S = 60
_COUNTING_ECHOES = 4

Trial = Measurement
"""One whose `problems` include those of the checks that every pair delivers."""


def run_trial(lab: BareLab, link: Arc, fault: str, settle: Settle, pairs: Sequence[Pair] | None = None) -> Trial:
    """Fail a link and mend it again. `settle` waits for the routers, as `Lab.settle` does.

    `pairs` are those that must deliver after each step: by default all, or a sample of `MOST_PAIRS`.
    """
    return mend(lab, cut(lab, link, fault, settle, pairs=pairs), settle, pairs)


def cut(
    lab: BareLab,
    link: Arc,
    fault: str,
    settle: Settle,
    crossings: Sequence[Crossing] | None = None,
    meter: Meter | None = None,
    pairs: Sequence[Pair] | None = None,
) -> Trial:
    """The first half of a trial, which leaves the link down. `crossings` and `meter` are as for `measure`."""
    failure = Failure.of_links([link], fault)
    found = measure(lab, failure, settle, crossings=crossings, meter=meter, patience_s=_PATIENCE_S)
    return _checked(lab, found, pairs, "while it was down")


def mend(lab: BareLab, trial: Trial, settle: Settle, pairs: Sequence[Pair] | None = None) -> Trial:
    """The second half of a trial, for any failure that was measured."""
    trial.failure.mend(lab)
    trial = replace(trial, problems=trial.problems + unsettled(settle))
    return _checked(lab, trial, pairs, "after it was mended")


def replayed_share(lab: Lab, matrices: NDArray[np.float64]) -> float:
    """How much of the traffic leaves the cores free to repair. Shaped links get all, since their load is the point."""
    packets_per_s = matrices.mean(axis=0) * lab.scale / (8 * lab.full_size)
    hops_per_s = float((packets_per_s * np.nan_to_num(hops_left(lab), posinf=0)).sum())
    most_per_s = _REPLAYED_HOPS_PER_S / lab.crowding
    return 1.0 if lab.shaped else most_per_s / max(most_per_s, hops_per_s)


def checked_pairs(routers: Sequence[int]) -> list[Pair]:
    """All pairs, or a new sample of at most `MOST_PAIRS` in which every router sends and receives equally often."""
    size, shuffled = len(routers), random.sample(routers, len(routers))
    steps = range(1, min(size, 1 + max(1, MOST_PAIRS // size)))
    return [(source, shuffled[(place + step) % size]) for step in steps for place, source in enumerate(shuffled)]


def _checked(lab: BareLab, trial: Trial, wanted: Sequence[Pair] | None, when: str) -> Trial:
    """Add a problem unless every pair with a way left delivers."""
    topology, joined = lab.topology, np.isfinite(hops_left(lab))
    pairs = [pair for pair in (checked_pairs(topology.active) if wanted is None else wanted) if joined[pair]]
    count = max(1, min(16, int(_PROBED_FLOWS / slowdown()) // max(1, len(pairs))))
    for left in reversed(range(1 + _RETRIES)):
        since, dropped = time.time(), queue_drops(lab)
        if not (pairs := pairs and undelivered(lab, pairs, count=count)):
            return trial
        if not (left and (excuse := _excuse(lab, since, queue_drops(lab) - dropped))):
            break
        retry = f"{counted(len(pairs), 'pair')} probed again {when}, since {excuse}"
        trial = replace(trial, retries=(*trial.retries, retry))
    source, target = (topology.routers[end] for end in min(pairs))
    problem = f"{counted(len(pairs), 'pair')} did not deliver {when}, such as {source} to {target}"
    return replace(trial, problems=(*trial.problems, problem))


def _excuse(lab: BareLab, since: float, dropped: int) -> str | None:
    """What the lab itself did that may have taken a packet. A broken tunnel takes the same one every time."""
    if overrun := relay_overrun(lab, since):
        return overrun
    if any(event.kind in ("suspect", "suspicion_cleared") for event in lab.events(since)):
        return "a stall had a link suspected"
    return f"full queues dropped {counted(dropped, 'packet')}" if dropped > 0 else None


def false_alarms(lab: Lab) -> list[Event]:
    """Each time that an agent failed a link or a circuit that lost few packets or none, or degraded a sound one."""
    if lab.isis:
        return lab.isis.false_alarms()
    events = lab.events()
    history = FaultHistory(events, lossy=False)
    return [
        event
        for event in events
        if event.kind in ("weave", "circuit_down", "degraded", "circuit_degraded")
        and event.facts["cause"] != "notice"  # That echoes another.
        and not (
            _was_sick(lab, events, event)
            if event.kind.endswith("degraded")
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
    circuit, own = verdict.facts.get("circuit"), lab.faults.own_loss.items()
    shares = (loss for c, loss in own if {*arc_of(c)} == {*link} and circuit in (None, name_of(lab.topology, c)))
    cuts = FaultHistory(events, lossy=False).count(link, *window, circuit)
    return max(shares, default=0.0) > least or lossy.broken(link, *window, circuit) or cuts > 1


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
    return history.broken(link, doubted_at - unaware_s, event.time, event.facts.get("circuit"))


def outages(trials: Iterable[Trial]) -> dict[str, float] | None:
    """The `median`, `p95` and `max` outage in ms, over the trials that had flows, a way round and no overrun."""
    found = [trial.outage_ms for trial in trials if trial.outage_ms is not None and not (trial.parts or trial.overrun)]
    if not found:
        return None
    return dict(zip(("median", "p95", "max"), np.percentile(found, (50, 95, 100)).round(2).tolist(), strict=True))


def report(lab: Lab, trials: Sequence[Trial], max_outage_ms: float | None = None) -> dict[str, Any]:
    """What `--json` prints. `problems` names every check that failed."""
    names, alarms, outage = lab.topology.routers, false_alarms(lab), outages(trials)
    named = [(link_name(names, trial.failure.links[0]), trial) for trial in trials]
    problems = [f"{name}: {problem}" for name, trial in named for problem in trial.problems]
    problems += [_alarm_text(lab, alarm) for alarm in alarms]
    health = _counted_health(lab)
    problems += [each.text(names) for link in health for each in link.circuits or [link] if each.sick]
    warnings = [f"{name}: {trial.overrun}" for name, trial in named if trial.overrun]
    if max_outage_ms is not None and warnings:
        problems.append(f"the relay fell behind in {counted(len(warnings), 'trial')}, so the limit cannot be checked")
    elif max_outage_ms is not None and outage is None:
        problems.append("no outage was measured, so none can be held against the limit")
    elif max_outage_ms is not None and outage and outage["p95"] > max_outage_ms:
        problems.append(f"the 95th-percentile outage is {outage['p95']:g} ms, above {max_outage_ms:g} ms")
    warnings += [f"{name}: {warning}" for name, trial in named for warning in trial.warnings]
    retries = [f"{name}: {retry}" for name, trial in named for retry in trial.retries]
    checked, every = len(checked_pairs(lab.topology.active)), math.perm(len(lab.topology.active), 2)
    return {
        "network": lab.topology.name,
        "dataplane": lab.dataplane,
        "scheme": lab.scheme,
        "recovery": str(lab.isis or lab.recovery.value),
        "controller": not lab.isis and lab.controller.running,
        "passed": not problems,
        "problems": problems,
        "warnings": warnings + retries,
        "retries": len(retries),
        "pairs": {"checked": checked, "all": every},
        "false_alarms": len(alarms),
        "suspicions": len(suspicions(lab)),
        "loss_unchecked": unchecked_note(health),
        "outage_ms": outage,
        "trials": [_described(names, trial) for trial in trials],
    }


def _counted_health(lab: Lab) -> list[LinkHealth]:
    """A link that has just returned has no count of its loss until a few echoes have crossed it."""
    deadline = time.monotonic() + _COUNTING_ECHOES * lab.timers.slow_s
    while True:
        health = link_health(lab)
        if len({each.unchecked for each in health}) < 2 or time.monotonic() > deadline:
            return health
        time.sleep(lab.timers.slow_s / 4)


def _alarm_text(lab: Lab, alarm: Event) -> str:
    link = alarm.router or 0, alarm.facts["neighbour"]
    text = f"{link_name(lab.topology.routers, link, alarm.facts.get('circuit'))}: false alarm"
    if not alarm.kind.endswith("degraded"):
        return text
    dropped = sum(each.dropped for each in lab.delays.overruns(alarm.time - _VERDICT_MEMORY_S, alarm.time))
    excuse = f", after the lab's delay relay had dropped {counted(dropped, 'packet')}" if dropped else ""
    return f"{text}, degraded for {cause_name(alarm.facts['cause'])}{excuse}"


def _described(names: Sequence[str], trial: Trial) -> dict[str, Any]:
    return {
        "link": [names[end] for end in trial.failure.links[0]],
        "fault": trial.failure.fault.mode,
        "delay_ms": round(trial.delay_ms, 3),
        "outage_ms": None if trial.outage_ms is None else round(trial.outage_ms, 2),
        "relay_overrun": bool(trial.overrun),
        "latency_ms": _latency(trial.latency),
        "sent": trial.sent,
        "lost": trial.lost,
        "recovered": trial.recovered,
        "bridge": trial.parts,
        "interval_ms": round(trial.interval_ms, 2),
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
            for crossing, reading, latency in zip(trial.crossings, trial.readings, trial.latencies, strict=True)
        ],
    }


def _latency(change: LatencyChange | None) -> dict[str, float] | None:
    return {"before": round(change.before_ms, 3), "after": round(change.after_ms, 3)} if change else None
