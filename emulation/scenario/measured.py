"""What a scenario asks a lab to measure and to break: its flows, their pace, and each step's failure."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from ipaddress import ip_address
from itertools import islice
from typing import Any

from reweave.dataplane.recovery import Arc
from reweave.emulation.instruments.failure import Failure
from reweave.emulation.instruments.flows import PORTS, Flow, all_pairs, flows_between
from reweave.emulation.instruments.measurement import flows_through
from reweave.emulation.instruments.meter import PACKETS_PER_S
from reweave.emulation.instruments.transfers import Transfer
from reweave.emulation.lab import Lab
from reweave.emulation.network.cables import cables, name_of
from reweave.emulation.requirements import slowdown
from reweave.emulation.scenario.reader import ScenarioFile
from reweave.emulation.scenario.schema import DEFAULT_FLOWS, Scenario, Step, links_of
from reweave.models.errors import InputError

_SAMPLED_PAIRS = 64
_PACKETS_PER_S_BESIDE_TRAFFIC = 2000
_PACKETS_PER_LIMIT = 10
_UNSHAPED_TCP_BPS = 20e6
"""Where no link limits it, TCP would take all of the machine."""


def transfers_of(lab: Lab, file: ScenarioFile) -> list[Transfer]:
    """The TCP flows."""
    usual_bps = None if lab.shaped else _UNSHAPED_TCP_BPS / slowdown()
    return [
        Transfer(
            lab.number(each.source),
            lab.number(each.target),
            each.connections,
            each.ip,
            each.rate or usual_bps,
            each.congestion,
        )
        for each in file.scenario.flows
        if each.connections
    ]


def meter_interval_ms(file: ScenarioFile, flows: int) -> float:
    """Light on the links, yet fine enough for the tightest limit on an outage."""
    scenario = file.scenario
    if scenario.interval:
        return 1e3 * scenario.interval * slowdown()
    loaded = any(step.traffic or step.surge for step in scenario.timeline) or any(f.connections for f in scenario.flows)
    packets_per_s = _PACKETS_PER_S_BESIDE_TRAFFIC if loaded else PACKETS_PER_S
    limits_s = [each.outage.max for _, each in file.expectations() if each.outage and each.outage.max]
    interval_s = min([flows / packets_per_s, *(limit_s / _PACKETS_PER_LIMIT for limit_s in limits_s)])
    return max(1.0, 1e3 * interval_s) * slowdown()


def failure_of(lab: Lab, step: Step) -> Failure:
    """What a step breaks, or drains."""
    target = step.fail or step.drain
    if isinstance(target, str):
        return Failure.of_router(lab, lab.number(target))
    if not target:
        return Failure.of_group(lab, step.fail_srlg or "")
    links = [lab.arc(*link) for link in links_of(target)]
    circuit = step.circuit and (name_of(lab.topology, cables(lab.topology, links[0], step.circuit)[0]) or None)
    if step.mode == "flap":
        return Failure.of_links(links, circuit=circuit).flapping(step.times, step.period)
    extent: dict[str, Any] = {"loss": step.loss, "size_bytes": step.size_bytes, "one_way": step.one_way}
    return Failure.of_links(links, step.mode, circuit=circuit, **extent)


def _failures(lab: Lab, timeline: Iterable[Step]) -> list[Failure]:
    """What the steps break or drain, of all that the lab has from its start."""
    failures = []
    for step in (step for step in timeline if step.fail or step.fail_srlg or step.drain):
        with suppress(InputError):  # It comes with a later plan.
            failure = failure_of(lab, step)
            failures.append(replace(failure, router=None) if step.drain else failure)  # Its host is still served.
    return list(dict.fromkeys(failures))


def links_to_capture(lab: Lab, timeline: Iterable[Step]) -> list[Arc]:
    """Every detour starts on a link at one end of its fault."""
    ends = {end for failure in _failures(lab, timeline) for link in failure.links for end in link}
    return [(one, other) for one, other in lab.topology.links.tolist() if not ends or ends & {one, other}]


def addressed_flows(lab: Lab, scenario: Scenario) -> dict[Flow, str]:
    """Each has its first exit for a target, and a port that no flow between routers has."""
    flows, ports, owners = {}, reversed(PORTS), lab.exits.owners()
    for each in (each for each in scenario.flows if each.address):
        address = ip_address(each.address or "")
        longest = max((prefix for prefix in owners if address in prefix), key=lambda prefix: prefix.prefixlen)
        for port in islice(ports, each.count):
            flows[Flow(lab.number(each.source), owners[longest], port, address.version)] = str(address)
    return flows


def measured_flows(lab: Lab, file: ScenarioFile) -> list[Flow]:
    """The UDP flows between routers: those that are listed, or else some that cross each fault."""
    scenario = file.scenario
    listed = [each for each in scenario.flows if not (each.connections or each.address)]
    flows = [f for each in listed for f in flows_between(lab, each.source, each.target, each.count, each.ip)]
    if not flows and not any(each.address for each in scenario.flows):
        failures = _failures(lab, scenario.timeline)
        dying = {failure.router for failure in failures}
        crossing = (found.flow for failure in failures for found in flows_through(lab, failure))
        pairs = all_pairs(lab)
        sample = (Flow(*pair) for pair in pairs[:: -(-len(pairs) // _SAMPLED_PAIRS)])
        flows = [flow for flow in crossing if not dying & {flow.source, flow.target}] or list(sample)
    declared = {(flow.source, flow.target) for flow in flows} if listed else set()
    for _, expectation in file.expectations():
        if expectation.pair and (expectation.outage or expectation.loss):
            wanted = flows_between(lab, *expectation.pair, DEFAULT_FLOWS)
            flows += [flow for flow in wanted if (flow.source, flow.target) not in declared]
    return list(dict.fromkeys(flows))
