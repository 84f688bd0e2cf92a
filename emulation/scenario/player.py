"""Plays a scenario's timeline in a lab."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from reweave.dataplane.recovery import Recovery
from reweave.emulation.frr.isis import THROTTLE_S
from reweave.emulation.instruments.health import link_health, lossy_links
from reweave.emulation.instruments.latency import is_delayed, relay_overrun
from reweave.emulation.instruments.meter import Meter
from reweave.emulation.instruments.recording import Recording
from reweave.emulation.instruments.replay import Replay
from reweave.emulation.instruments.transfers import Crossed, Transfers
from reweave.emulation.lab import Lab
from reweave.emulation.network.cables import cables
from reweave.emulation.requirements import slowdown
from reweave.emulation.scenario import shell
from reweave.emulation.scenario.expectations import Check, Judge
from reweave.emulation.scenario.impacts import Struck, between_routers, impacts
from reweave.emulation.scenario.latencies import Sample, sample, summarised
from reweave.emulation.scenario.measured import (
    addressed_flows,
    failure_of,
    links_to_capture,
    measured_flows,
    meter_interval_ms,
    transfers_of,
)
from reweave.emulation.scenario.outcome import Outcome
from reweave.emulation.scenario.reader import ScenarioFile
from reweave.emulation.scenario.schema import Expectation, Step, links_of
from reweave.emulation.timeline_text import story
from reweave.emulation.wording import counted, link_name
from reweave.models.errors import InputError
from reweave.models.parsing.text import quote
from reweave.models.parsing.yamltree import Location

_WATCH_S = 0.25
"""Before the first step, and before each verdict: time for the flows to show how they are doing."""
_WATCHED_ROUNDS = 5
_LOOK_S, _LOOK_AHEAD_S = 0.15, 0.4
"""For how long a fault's links are captured, to see which TCP connections cross them, and how long before its time."""
_LATE_S = 0.25
_NAMED_FAULTS = 3


def play(lab: Lab, file: ScenarioFile, pcaps: Path | None = None, say: Callable[[str], None] = print) -> Outcome:
    """Take every step, whatever expectations fail on the way. `pcaps` is a folder for the links near each fault."""
    scenario = file.scenario
    file.check_scheme(lab.scheme)
    for number, step in enumerate(scenario.opening):
        with file.blaming("timeline", number, "announce"):
            lab.announce(step.router or "", step.announce or (), step.preference)
    addresses = addressed_flows(lab, scenario)
    flows = [*measured_flows(lab, file), *addresses]
    with ExitStack() as stack:
        for arc in links_to_capture(lab, scenario.timeline) if pcaps else ():
            name = "-".join(lab.topology.handles[end] for end in arc)
            recording = Recording(lab, arc, Path(pcaps or "", f"{name}.pcap"))
            stack.callback(lambda recording: say(recording.close()), recording)
        if any(step.surge for step in scenario.timeline):
            lab.surges.prepare()
            stack.callback(lab.surges.end)
        _let_bfd_recover(lab)
        size = lab.full_size if any(step.size_bytes for step in scenario.timeline) else 0  # Or none could be lost.
        interval_ms = meter_interval_ms(file, len(flows))
        meter = stack.enter_context(Meter(lab, flows, interval_ms, packet_bytes=size, addresses=addresses))
        tcp = stack.enter_context(Transfers(lab, wanted)) if (wanted := transfers_of(lab, file)) else None
        _let_bfd_recover(lab)
        player = _Player(lab, file, meter, tcp, stack.enter_context(ExitStack()))
        for number, step in islice(enumerate(scenario.timeline), len(scenario.opening), None):
            player.make_ready(step, ("timeline", number))
            say(f"Step {number + 1} of {len(scenario.timeline)}, line {file.line(('timeline', number))}: {step.kind}")
            player.take(step, ("timeline", number, "expect"))
        timed = not scenario.expect and scenario.timeline[-1].kind == "wait"  # Then all schemes' runs end alike.
        player.judge(scenario.expect, ("expect",), since=player.started, settle=not timed)
    return player.outcome()


class _Player:
    def __init__(self, lab: Lab, file: ScenarioFile, meter: Meter, tcp: Transfers | None, traffic: ExitStack) -> None:
        self._lab, self._file, self._meter, self._tcp, self._traffic = lab, file, meter, tcp, traffic
        self.checks: list[Check] = []
        self._warnings: list[str] = []
        self._commands: list[shell.Ran] = []
        self._struck: list[Struck] = []
        self._crossed: list[Crossed] = []
        self.samples: list[Sample] = []
        self._delayed = is_delayed(lab) or any(step.delay for step in file.scenario.timeline)
        self._sample()
        self.started = self.judged = time.time()
        self._watch()

    def make_ready(self, step: Step, location: Location) -> None:
        """Wait for a step's time. Just before a fault, see which TCP connections it will hit."""
        due = self.started + (step.at or 0) * slowdown()
        if self._tcp and (step.fail or step.fail_srlg):
            time.sleep(max(0.0, due - _LOOK_AHEAD_S * slowdown() - time.time()))
            failure = failure_of(self._lab, step)
            one_way = step.one_way or step.mode == "one-way"
            hit = [cable for part in failure.parts for cable in cables(self._lab.topology, part[:2], part[2])]
            hit += [] if one_way else [cable[::-1] for cable in hit]
            self._crossed = self._tcp.crossing(hit, _LOOK_S * slowdown())
        time.sleep(max(0.0, due - time.time()))
        if step.at and (late_s := time.time() - due) > _LATE_S * slowdown():
            self._warn(location, f"the step came {late_s:.1f} s after its time, since those before it took longer")

    def take(self, step: Step, location: Location) -> None:
        lab, since = self._lab, time.time()
        self._act(step, location)
        if step.fail or step.fail_srlg or step.restore or step.restore_srlg:
            kinds = ("fault", "router_fault", "restore", "router_restore")
            moment = next((event.time for event in lab.events(since) if event.kind in kinds), since)
            if self._struck and not self._struck[-1].until:
                self._struck[-1] = self._struck[-1]._replace(until=moment)
        if step.fail or step.fail_srlg:
            failure, line = failure_of(lab, step), self._file.line(location[:-1])
            text = f"{step.fail_srlg} falls silent" if step.fail_srlg else failure.text(lab.topology.routers)
            until = time.time() if failure.flaps else None
            self._struck.append(Struck(line, text, moment, self._crossed, failure.fault.partial, until))

    def outcome(self) -> Outcome:
        lab, file, meter, names = self._lab, self._file, self._meter, self._lab.topology.routers
        overrun = relay_overrun(lab, self.started, self.judged)
        warnings = [f"{overrun}, so some loss and latency may be the lab's own"] if overrun else []
        links, courses = link_health(lab), self._tcp.courses() if self._tcp else []
        found = list(impacts(names, self._struck, meter, courses, self.judged, lab.delays.in_flight_s))
        warnings += [each.text(names) for each in links if each.sick] + self._warnings
        warnings += [
            f"line {impact.line}: {impact.fault}, but the TCP flow from {each.flow} was not sending there"
            for impact in found
            for each in impact.tcp
            if not each.hit
        ]
        if failures := [event for event in lab.events() if event.kind == "scheme_failed"]:
            measured = f"it failed {counted(len(failures), 'time')}, first so: {failures[0].facts['cause']}"
            self.checks.append(Check("the scheme gives routes", file.line(("scheme",)), False, measured, len(failures)))
        if alarms := len(lab.isis.false_alarms(self.started - THROTTLE_S, self.judged)) if lab.isis else 0:
            cure = "use a quieter machine, or a longer probe interval"
            warnings.append(f"IS-IS took an adjacency down on a sound link {counted(alarms, 'time')}; {cure}")
        return Outcome(
            file.title,
            self.checks,
            [line for line in story(lab.topology, lab.events(self.started)) if line.time <= self.judged],
            meter,
            self.started,
            self.judged,
            summarised(names, between_routers(meter), self.samples),
            warnings,
            links,
            [link_name(names, link) for link in lossy_links(lab, links)],
            scheme=scheme_name(lab),
            setting=_setting(lab),
            file=file.path.absolute(),
            names=names,
            step_s=file.scenario.sample * slowdown(),
            courses=courses,
            impacts=found,
            commands=self._commands,
            artefacts=[counted(alarms, "false alarm")] * bool(alarms) + ["the delay relay fell behind"] * bool(overrun),
        )

    def _act(self, step: Step, location: Location) -> None:
        lab = self._lab
        if step.fail or step.fail_srlg:
            failure_of(lab, step).make(lab)
        elif isinstance(step.restore, str):
            lab.restore_router(step.restore)
        elif step.restore:
            for link in links_of(step.restore):
                lab.restore(*link, circuit=step.circuit)
        elif step.restore_srlg:
            lab.restore_srlg(step.restore_srlg)
        elif step.delay:
            for link in links_of(step.delay):
                lab.set_delay(*link, 1e3 * (step.time or 0), jitter_ms=1e3 * step.jitter, circuit=step.circuit)
        elif step.drain or step.undrain or step.replan or step.announce or step.withdraw:
            self._change(step, location[:-1])
        elif step.traffic:
            self._traffic.close()
            if step.traffic == "start":
                self._traffic.enter_context(Replay(lab, step.share * Replay(lab).matrices))
            lab.timeline.record(f"traffic_{step.traffic}")
        elif step.surge:
            self._check_surges(location[:-1])
            if isinstance(step.surge, list):
                lab.surge(step.surge[0], step.surge[1], step.rate or 0)
            else:
                lab.surges.end()
        elif step.shell:
            self._run(step, self._file.line(location[:-1]))
        elif action := step.controller or step.agent:
            daemon = lab.agent(step.router) if step.router else lab.controller
            {"start": daemon.start, "stop": daemon.stop, "freeze": daemon.freeze}[action]()
        elif step.expect:
            self.judge(step.expect, location, since=self.judged)
        else:
            time.sleep((step.wait or 0) * slowdown())

    def judge(self, expectations: Sequence[Expectation], location: Location, since: float, settle: bool = True) -> None:
        if settle:
            try:
                self._lab.settle()
            except TimeoutError as error:
                self.checks.append(Check("the lab settles", self._file.line(location), False, str(error)))
            self._watch()
        self.judged = time.time()
        courses = self._tcp.courses(self.judged) if self._tcp else ()
        judge, fault = Judge(self._lab, self._meter, since, self.judged, courses), self._faults_since(since)
        self._sample()
        for number, each in enumerate(expectations):
            self.checks.append(replace(judge.check(each, self._file.line((*location, number))), fault=fault))
        for retry in judge.retries:
            self._warn(location, retry)
        self._check_surges(location)

    def _faults_since(self, since: float) -> str:
        """Those that were made since then, or else those that still stand."""
        names, faults = self._lab.topology.routers, self._lab.faults
        standing = [each.text(names) for each in faults.standing]
        standing += [f"{names[router]} is dead" for router in sorted(faults.dead_routers)]
        texts = list(dict.fromkeys(each.text for each in self._struck if each.time >= since)) or standing
        more = len(texts) - _NAMED_FAULTS
        return "; ".join(texts[:_NAMED_FAULTS] + [f"and {more} more"] * (more > 0))

    def _run(self, step: Step, line: int) -> None:
        """A command that fails or hangs fails the scenario, which goes on."""
        assert step.node and step.shell
        place: dict[str, Any] = {"line": line, "folder": self._file.path.parent}
        ran = shell.run(self._lab, step.node, step.shell, timeout_s=step.timeout * slowdown(), **place)
        self._lab.notice_faults()
        self._commands.append(ran)
        name = f"the command {quote(step.shell.strip())} succeeds in {ran.node}"
        self.checks.append(Check(name, line, ran.status == 0, ran.result, ran.status, self._faults_since(time.time())))

    def _check_surges(self, location: Location) -> None:
        if any(step.surge for step in self._file.scenario.timeline) and (warning := self._lab.surges.warning()):
            self._warn(location, warning)

    def _warn(self, location: Location, text: str) -> None:
        self._warnings.append(f"line {self._file.line(location)}: {text}")

    def _change(self, step: Step, location: Location) -> None:
        """A change that is refused fails the scenario, which goes on."""
        lab, target = self._lab, step.drain or step.undrain
        try:
            if step.replan:
                lab.replan(step.replan)
            if step.announce:
                lab.announce(step.router or "", step.announce, step.preference)
            if step.withdraw:
                lab.withdraw(step.router or "", step.withdraw)
            move = lab.drain if step.drain else lab.undrain
            if isinstance(target, str):
                move(target)
            for link in links_of(target) if target else ():
                move(*link, circuit=step.circuit)
        except (InputError, TimeoutError) as error:
            self.checks.append(Check(f"the {step.kind} is carried out", self._file.line(location), False, str(error)))

    def _sample(self) -> None:
        if self._delayed and (flows := between_routers(self._meter)):
            self.samples.append(sample(self._lab, flows))

    def _watch(self) -> None:
        """Wait for packets too, so that no window is empty on a machine that stalls."""
        since = time.time()
        time.sleep(_WATCH_S * slowdown())
        while self._meter.read(since, time.time())[0].sent < _WATCHED_ROUNDS:
            time.sleep(self._meter.interval_ms / 1e3)


def _let_bfd_recover(lab: Lab) -> None:
    """Starting a capture or a sender can hold bfdd up for longer than its timers allow. That is not the scheme's."""
    if lab.isis:
        lab.settle()


def scheme_name(lab: Lab) -> str:
    """The scheme, with its recovery unless that is the usual one: `reweave-paper`."""
    name = Path(lab.scheme).name
    return name if name in ("frr", "source") or lab.recovery == Recovery.FULL else f"{name}-{lab.recovery}"


def _setting(lab: Lab) -> str:
    if lab.isis:
        return f"{lab.isis}."
    bgp = ", BGP" * bool(lab.bgp)
    recovery = "at the ingress alone" if lab.scheme == "source" else lab.recovery
    return f"Forwarder {lab.dataplane}, recovery {recovery}, probe interval {1e3 * lab.timers.interval_s:.3g} ms{bgp}."
