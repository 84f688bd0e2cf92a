"""Reads a scenario file, and finds before any lab starts the mistakes that would spoil its run."""

from collections.abc import Iterator
from contextlib import contextmanager
from ipaddress import ip_address, ip_network
from itertools import pairwise
from pathlib import Path

from reweave.emulation.scenario.schema import MOST_CONNECTIONS, MOST_FLOWS, Expectation, Scenario, Step, links_of
from reweave.emulation.scenario.shell import node_name
from reweave.models.errors import InputError
from reweave.models.inputs.numbering import keep_numbers, renumbering
from reweave.models.loader import topology_of
from reweave.models.output.planfile import is_plan
from reweave.models.parsing.settings import MAX_SETTINGS_BYTES, read_settings
from reweave.models.parsing.text import read_text
from reweave.models.parsing.yamltree import Location, load_yaml
from reweave.models.values.topology import Topology

_STEPS_WITHOUT_FRR = ("drain", "undrain", "replan", "announce", "withdraw", "controller", "agent")
_STAGES_OF_FRR = ("detection", "revert")
_Part = tuple[int] | tuple[int, int, str]
"""A router, or a circuit as `Topology.circuit_name` gives it."""


class ScenarioFile:
    """A scenario, and the line of each of its parts."""

    def __init__(self, path: Path) -> None:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not a regular file")
        self.path = path
        self.scenario = read_settings(path, Scenario, context=path.parent)
        self.title = self.scenario.title or path.name
        lines = load_yaml(read_text(path, limit=MAX_SETTINGS_BYTES)).lines
        self._lines = {_folded(location): line for location, line in lines.items()}
        self._check_order()

    @property
    def network(self) -> str:
        """A file beside the scenario, or else a TopoHub name."""
        beside = self.path.parent / self.scenario.network
        return str(beside) if beside.exists() or beside.suffix else self.scenario.network

    def expectations(self) -> Iterator[tuple[Location, Expectation]]:
        """Every expectation, with its place."""
        for number, step in enumerate(self.scenario.timeline):
            yield from ((("timeline", number, "expect", n), each) for n, each in enumerate(step.expect))
        yield from ((("expect", n), each) for n, each in enumerate(self.scenario.expect))

    def line(self, location: Location) -> int:
        """The line of a part, or of the nearest thing around it."""
        folded = _folded(location)
        return next(self._lines[folded[:n]] for n in range(len(folded), -1, -1) if folded[:n] in self._lines)

    @contextmanager
    def blaming(self, *location: str | int) -> Iterator[None]:
        """Give any `InputError` of the block this file's name, and a part's line and key."""
        try:
            yield
        except InputError as error:
            key = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in location).removeprefix(".")
            raise InputError(f"{self.path}, line {self.line(location)}: {key}: {error}") from None

    def check_names(self, topology: Topology) -> None:
        """Refuse routers and links that the network lacks, and the mending of what was not broken."""
        for number, flows in enumerate(self.scenario.flows):
            with self.blaming("flows", number):
                if flows.address:
                    topology.index(flows.source)
                else:
                    _check_pair(topology, flows.source, flows.target)
        first, broken, announced = topology, set[_Part](), set[tuple[int, str]]()
        for number, step in enumerate(self.scenario.timeline):
            with self.blaming("timeline", number, "router" if step.agent else "node" if step.shell else step.kind):
                _check_step(topology, step, broken)
                if step.announce or step.withdraw:
                    self._check_exit(topology, step, announced)
                topology = _replanned(topology, step.replan) if step.replan else topology
            for place, expectation in enumerate(step.expect):
                with self.blaming("timeline", number, "expect", place):
                    _check_expectation(topology, first, expectation)
        for place, expectation in enumerate(self.scenario.expect):
            with self.blaming("expect", place):
                _check_expectation(topology, first, expectation)
        self._check_goodput(first)
        self._check_addresses()

    def check_scheme(self, scheme: str) -> None:
        """Refuse what needs agents or a controller, if the scheme has none."""
        if scheme != "frr":
            return
        for number, step in enumerate(self.scenario.timeline):
            if step.kind in _STEPS_WITHOUT_FRR:
                with self.blaming("timeline", number, step.kind):
                    raise InputError("the scheme frr has no agents and no controller, and so cannot take this step")
        for location, expectation in self.expectations():
            if (stage := expectation.event or expectation.no_event) and stage not in _STAGES_OF_FRR:
                with self.blaming(*location, expectation.kind):
                    raise InputError(f"the scheme frr has no stage {stage!r}, only {' and '.join(_STAGES_OF_FRR)}")

    def _check_exit(self, topology: Topology, step: Step, announced: set[tuple[int, str]]) -> None:
        router = topology.index(step.router or "")
        for prefix in step.withdraw or ():
            if (router, prefix) not in announced:
                raise InputError(f"{step.router} has not announced {prefix} at this point")
            announced.remove((router, prefix))
        announced.update((router, prefix) for prefix in step.announce or ())
        for flows in self.scenario.flows:
            if flows.address and topology.index(flows.source) == router and _covers(step, flows.address):
                raise InputError(f"the flows from {flows.source} to {flows.address} would never leave their host")

    def _check_addresses(self) -> None:
        for number, flows in enumerate(self.scenario.flows):
            if flows.address and not any(_covers(step, flows.address) for step in self.scenario.opening):
                with self.blaming("flows", number, "address"):
                    raise InputError(f"no exit has {flows.address} at the start; open the timeline with its `announce`")
        for location, expectation in self.expectations():
            if expectation.address not in (None, *(flows.address for flows in self.scenario.flows)):
                with self.blaming(*location, "address"):
                    raise InputError(f"no flow goes to {expectation.address}; add one to `flows`")

    def _check_goodput(self, topology: Topology) -> None:
        flows = [each for each in self.scenario.flows if each.connections]
        pairs = {(topology.index(each.source), topology.index(each.target)) for each in flows}
        for location, expectation in (each for each in self.expectations() if each[1].goodput):
            with self.blaming(*location, "goodput"):
                if not pairs or (expectation.pair and tuple(map(topology.index, expectation.pair)) not in pairs):
                    whose = " from {} to {}".format(*expectation.pair) if expectation.pair else ""
                    raise InputError(f"there is no TCP flow{whose}; add one to `flows`, with `protocol: tcp`")

    def _check_order(self) -> None:
        scenario = self.scenario
        if not any(self.expectations()) and not scenario.timeline:
            raise InputError(f"{self.path}: it has neither 'timeline' nor 'expect'; the file may be truncated")
        if (count := sum(flows.count for flows in scenario.flows if not flows.connections)) > MOST_FLOWS:
            with self.blaming("flows"):
                raise InputError(f"{count:,} flows are more than the limit of {MOST_FLOWS:,}")
        if (count := sum(flows.connections for flows in scenario.flows)) > MOST_CONNECTIONS:
            with self.blaming("flows"):
                raise InputError(f"{count:,} TCP connections are more than the limit of {MOST_CONNECTIONS}")
        earliest_s, sending, surging = 0.0, False, False
        tcp = count > 0
        for number, step in enumerate(scenario.timeline):
            if step.at is not None and step.at < earliest_s - 1e-9:
                with self.blaming("timeline", number, "at"):
                    raise InputError(f"{step.at:g} s is before the steps above it, which take until {earliest_s:g} s")
            lasts_s = step.times * step.period if step.mode == "flap" else step.wait or 0
            earliest_s = max(earliest_s, step.at or 0) + lasts_s
            sending = step.traffic == "start" if step.traffic else sending
            surging = step.surge != "off" if step.surge else surging
            self._check_load(("timeline", number, "expect"), step.expect, sending or surging or tcp)
        self._check_load(("expect",), scenario.expect, sending or surging or tcp)

    def _check_load(self, location: Location, expectations: list[Expectation], sending: bool) -> None:
        for number, expectation in enumerate(expectations):
            if expectation.mlu and not sending:
                with self.blaming(*location, number, "mlu"):
                    raise InputError("no traffic is running here; put the step `traffic: start` before it")


def _folded(location: Location) -> Location:
    return tuple(step.lower() if isinstance(step, str) else step for step in location)


def _covers(step: Step, address: str) -> bool:
    return any(ip_address(address) in ip_network(prefix) for prefix in step.announce or ())


def _check_pair(topology: Topology, source: str, target: str) -> None:
    if topology.index(source) == topology.index(target):
        raise InputError(f"packets need two routers, not {source} twice")


def _parts(topology: Topology, target: str | list[str] | list[list[str]], circuit: str | None) -> list[set[_Part]]:
    """A router, or for each link all its circuits or the one that is named."""
    if isinstance(target, str):
        try:
            return [{(topology.index(target),)}]
        except InputError as error:
            raise InputError(f"{error} (write a link as [A, B])") from None
    links = [topology.arc_index[topology.link(*link)] // 2 for link in links_of(target)]
    numbers = ([topology.circuit(link, circuit)] if circuit else topology.link_circuits[link] for link in links)
    return [set(map(topology.circuit_name, each)) for each in numbers]


def _check_step(topology: Topology, step: Step, broken: set[_Part]) -> None:
    if step.router:
        topology.index(step.router)
    if step.node:
        node_name(topology, step.node)
    if isinstance(step.surge, list):
        _check_pair(topology, *step.surge)
    if name := step.fail_srlg or step.restore_srlg:
        topology.risk_group(name)
        groups = (own for group, own in topology.risk_circuits.items() if group.casefold() == name.casefold())
        members = (topology.circuit_name(number) for own in groups for number in own)
        (broken.update if step.fail_srlg else broken.difference_update)(members)
    for parts in _parts(topology, step.target, step.circuit) if step.target else ():
        if step.restore and not parts & broken:
            ends = " - ".join(topology.routers[end] for end in min(parts)[:2])
            raise InputError(f"{ends}{f' circuit {step.circuit}' if step.circuit else ''} is not broken at this point")
        if step.restore or step.mode == "flap":
            broken -= parts
        elif step.fail:
            broken |= parts


def _replanned(topology: Topology, file: Path) -> Topology:
    new = topology_of(file)
    if not is_plan(file):
        return keep_numbers(new, None, topology)[0]
    if cause := renumbering(topology, new):
        raise InputError(f"{file}: {cause}")
    return new


def _check_expectation(topology: Topology, first: Topology, expectation: Expectation) -> None:
    """Outage and loss are measured from the start, and so between routers of the `first` topology."""
    if expectation.pair and (expectation.outage or expectation.loss):
        _check_pair(first, *expectation.pair)
    for link in pairwise(expectation.path or ()):
        topology.link(*link)
    if expectation.avoid:
        _parts(topology, expectation.avoid, expectation.circuit)
    if expectation.pair:
        _check_pair(topology, *expectation.pair)
