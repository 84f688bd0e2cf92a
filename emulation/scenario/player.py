"""Plays a scenario's timeline in a lab."""

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from reweave.dataplane.recovery import Arc
from reweave.emulation.instruments.failure import Failure
from reweave.emulation.instruments.flows import Flow, all_pairs, flows_between
from reweave.emulation.instruments.health import LinkHealth, link_health, lossy_links
from reweave.emulation.instruments.latency import is_delayed, relay_overrun
from reweave.emulation.instruments.measurement import flows_through
from reweave.emulation.instruments.meter import PACKETS_PER_S, Meter
from reweave.emulation.instruments.recording import Recording
from reweave.emulation.instruments.replay import Replay
from reweave.emulation.lab import Lab
from reweave.emulation.requirements import slowdown
from reweave.emulation.scenario.expectations import Check, Judge
from reweave.emulation.scenario.latencies import PairLatency, Sample, sample, summarised
from reweave.emulation.scenario.reader import ScenarioFile
from reweave.emulation.scenario.schema import DEFAULT_FLOWS, Expectation, Step, links_of
from reweave.emulation.timeline_text import Line, story
from reweave.emulation.wording import link_name
from reweave.models.errors import InputError
from reweave.models.parsing.yamltree import Location

_WATCH_S = 0.25
"""Before the first step, and before each verdict: time for the flows to show how they are doing."""
_WATCHED_ROUNDS = 5
_SAMPLED_PAIRS = 64
_PACKETS_PER_S_BESIDE_TRAFFIC = 2000
_PACKETS_PER_LIMIT = 10


@dataclass(frozen=True)
class Outcome:
    """What a run has shown."""

    title: str
    checks: Sequence[Check]
    lines: Sequence[Line]
    meter: Meter
    started: float
    ended: float
    latencies: Sequence[PairLatency] = ()
    """Empty if no link ever had a delay."""
    warnings: Sequence[str] = ()
    links: Sequence[LinkHealth] = ()
    """As they were at the end."""
    lossy: Sequence[str] = ()
    """The names of those that were then degraded or losing packets."""

    @property
    def passed(self) -> bool:
        """Whether every expectation was met."""
        return all(check.passed for check in self.checks)

    @property
    def verdict(self) -> str:
        """One line for people."""
        met = sum(check.passed for check in self.checks)
        if self.passed and self.lossy:
            return f"{met} of {len(self.checks)} expectations met, but at the end not sound: {', '.join(self.lossy)}"
        return f"{'Passed' if self.passed else 'Failed'}: {met} of {len(self.checks)} expectations met"


def play(lab: Lab, file: ScenarioFile, pcaps: Path | None = None, say: Callable[[str], None] = print) -> Outcome:
    """Take every step, whatever expectations fail on the way. `pcaps` is a folder for the links near each fault."""
    scenario = file.scenario
    flows = _measured_flows(lab, file)
    with ExitStack() as stack:
        for arc in _links_to_capture(lab, scenario.timeline) if pcaps else ():
            name = "-".join(lab.topology.handles[end] for end in arc)
            recording = Recording(lab, arc, Path(pcaps or "", f"{name}.pcap"))
            stack.callback(lambda recording: say(recording.close()), recording)
        size = lab.full_size if any(step.size_bytes for step in scenario.timeline) else 0  # Or none could be lost.
        meter = stack.enter_context(Meter(lab, flows, _interval_ms(file, len(flows)), packet_bytes=size))
        player = _Player(lab, file, meter, stack.enter_context(ExitStack()))
        for number, step in enumerate(scenario.timeline):
            player.wait_until(step.at or 0)
            say(f"Step {number + 1} of {len(scenario.timeline)}, line {file.line(('timeline', number))}: {step.kind}")
            player.take(step, ("timeline", number, "expect"))
        player.judge(scenario.expect, ("expect",), since=player.started)
    lines = [line for line in story(lab.topology, lab.events(player.started)) if line.time <= player.judged]
    latencies = summarised(lab.topology.routers, flows, player.samples)
    overrun = relay_overrun(lab, player.started, player.judged)
    warnings = [f"{overrun}, so some loss and latency may be the lab's own"] if overrun else []
    names, links = lab.topology.routers, link_health(lab)
    warnings += [each.text(names) for each in links if each.sick] + player.retries
    lossy = [link_name(names, link) for link in lossy_links(lab, links)]
    window = player.started, player.judged
    return Outcome(file.title, player.checks, lines, meter, *window, latencies, warnings, links, lossy)


class _Player:
    def __init__(self, lab: Lab, file: ScenarioFile, meter: Meter, traffic: ExitStack) -> None:
        self._lab, self._file, self._meter, self._traffic = lab, file, meter, traffic
        self.checks: list[Check] = []
        self.retries: list[str] = []
        self.samples: list[Sample] = []
        self._delayed = is_delayed(lab) or any(step.delay for step in file.scenario.timeline)
        self._sample()
        self.started = self.judged = time.time()
        self._watch()

    def wait_until(self, at_s: float) -> None:
        time.sleep(max(0.0, self.started + at_s * slowdown() - time.time()))

    def take(self, step: Step, location: Location) -> None:
        lab = self._lab
        if step.fail or step.fail_srlg:
            _failure(lab, step).make(lab)
        elif isinstance(step.restore, str):
            lab.restore_router(step.restore)
        elif step.restore:
            for link in links_of(step.restore):
                lab.restore(*link)
        elif step.restore_srlg:
            lab.restore_srlg(step.restore_srlg)
        elif step.delay:
            for link in links_of(step.delay):
                lab.set_delay(*link, 1e3 * (step.time or 0), jitter_ms=1e3 * step.jitter)
        elif step.drain or step.undrain or step.replan:
            self._change(step, location[:-1])
        elif step.traffic:
            self._traffic.close()
            if step.traffic == "start":
                self._traffic.enter_context(Replay(lab, step.share * Replay(lab).matrices))
            lab.timeline.record(f"traffic_{step.traffic}")
        elif action := step.controller or step.agent:
            daemon = lab.agent(step.router) if step.router else lab.controller
            {"start": daemon.start, "stop": daemon.stop, "freeze": daemon.freeze}[action]()
        elif step.expect:
            self.judge(step.expect, location, since=self.judged)
        else:
            time.sleep((step.wait or 0) * slowdown())

    def judge(self, expectations: Sequence[Expectation], location: Location, since: float) -> None:
        try:
            self._lab.settle()
        except TimeoutError as error:
            self.checks.append(Check("the lab settles", self._file.line(location), False, str(error)))
        self._watch()
        self.judged = time.time()
        judge = Judge(self._lab, self._meter, since, self.judged)
        self._sample()
        self.checks += [judge.check(each, self._file.line((*location, n))) for n, each in enumerate(expectations)]
        self.retries += [f"line {self._file.line(location)}: {retry}" for retry in judge.retries]

    def _change(self, step: Step, location: Location) -> None:
        """A change that is refused fails the scenario, which goes on."""
        lab, target = self._lab, step.drain or step.undrain
        try:
            if step.replan:
                lab.replan(step.replan)
            for ends in [(target,)] if isinstance(target, str) else links_of(target) if target else ():
                (lab.drain if step.drain else lab.undrain)(*ends)
        except (InputError, TimeoutError) as error:
            self.checks.append(Check(f"the {step.kind} is carried out", self._file.line(location), False, str(error)))

    def _sample(self) -> None:
        if self._delayed:
            self.samples.append(sample(self._lab, self._meter.flows))

    def _watch(self) -> None:
        """Wait for packets too, so that no window is empty on a machine that stalls."""
        since = time.time()
        time.sleep(_WATCH_S * slowdown())
        while self._meter.read(since, time.time())[0].sent < _WATCHED_ROUNDS:
            time.sleep(self._meter.interval_ms / 1e3)


def _interval_ms(file: ScenarioFile, flows: int) -> float:
    """Light on the links, yet fine enough for the tightest limit on an outage."""
    scenario = file.scenario
    if scenario.interval:
        return 1e3 * scenario.interval * slowdown()
    packets_per_s = _PACKETS_PER_S_BESIDE_TRAFFIC if any(step.traffic for step in scenario.timeline) else PACKETS_PER_S
    limits_s = [each.outage.max for _, each in file.expectations() if each.outage and each.outage.max]
    interval_s = min([flows / packets_per_s, *(limit_s / _PACKETS_PER_LIMIT for limit_s in limits_s)])
    return max(1.0, 1e3 * interval_s) * slowdown()


def _failure(lab: Lab, step: Step) -> Failure:
    """What a step breaks, or drains."""
    target = step.fail or step.drain
    if isinstance(target, str):
        return Failure.of_router(lab, lab.number(target))
    links = [lab.arc(*link) for link in links_of(target)] if target else lab.topology.risk_group(step.fail_srlg or "")
    if step.mode == "flap":
        return Failure.of_links(links).flapping(step.times, step.period)
    return Failure.of_links(links, step.mode, loss=step.loss, size_bytes=step.size_bytes, one_way=step.one_way)


def _failures(lab: Lab, timeline: Iterable[Step]) -> list[Failure]:
    """What the steps break or drain, of all that the lab has from its start."""
    failures = []
    for step in (step for step in timeline if step.fail or step.fail_srlg or step.drain):
        with suppress(InputError):  # It comes with a later plan.
            failure = _failure(lab, step)
            failures.append(replace(failure, router=None) if step.drain else failure)  # Its host is still served.
    return list(dict.fromkeys(failures))


def _links_to_capture(lab: Lab, timeline: Iterable[Step]) -> list[Arc]:
    """Every detour starts on a link at one end of its fault."""
    ends = {end for failure in _failures(lab, timeline) for link in failure.links for end in link}
    return [(one, other) for one, other in lab.topology.links.tolist() if not ends or ends & {one, other}]


def _measured_flows(lab: Lab, file: ScenarioFile) -> list[Flow]:
    scenario = file.scenario
    flows = [f for each in scenario.flows for f in flows_between(lab, each.source, each.target, each.count, each.ip)]
    if not flows:
        failures = _failures(lab, scenario.timeline)
        dying = {failure.router for failure in failures}
        crossing = (found.flow for failure in failures for found in flows_through(lab, failure))
        pairs = all_pairs(lab)
        sample = (Flow(*pair) for pair in pairs[:: -(-len(pairs) // _SAMPLED_PAIRS)])
        flows = [flow for flow in crossing if not dying & {flow.source, flow.target}] or list(sample)
    declared = {(flow.source, flow.target) for flow in flows} if scenario.flows else set()
    for _, expectation in file.expectations():
        if expectation.pair and (expectation.outage or expectation.loss):
            wanted = flows_between(lab, *expectation.pair, DEFAULT_FLOWS)
            flows += [flow for flow in wanted if (flow.source, flow.target) not in declared]
    return list(dict.fromkeys(flows))
