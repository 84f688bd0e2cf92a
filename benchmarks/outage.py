"""Outages under replayed traffic: single faults, double failures, shared-risk groups and dead routers. Needs root.

All rows but `viatel` are of Abilene, and those of several links have no controller. Abilene has no shared-risk groups,
so each of `groups` is a duct that two links share as they leave one city. `viatel` kills ten of that network's routers,
once for each neighbour, under one flow from there: its ways round are so long that the delay relay can carry no more.

"Beyond the delay" leaves out the one-way delay of the failed link, or of the longest one that failed. "Beyond the
floor" leaves out what no repair can save. That is the delay of each cut that a flow crosses, since the far end is heard
for so long. It is twice the delay for a one-way fault, whose news must come back, and for a dead router, which also
loses the packets that were on their way to it. Targets are held against the floor.
The exit status is 1 after a false alarm, a flow that stays out, or a missed target.
"""

import argparse
import itertools
import random
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tables import header, row

from reweave.dataplane.recovery import Arc
from reweave.emulation import Lab
from reweave.emulation.drill import false_alarms, run_trial
from reweave.emulation.instruments.flows import Flow, Pair, all_pairs
from reweave.emulation.instruments.latency import relay_overrun, travel_s
from reweave.emulation.instruments.measurement import random_instant
from reweave.emulation.instruments.meter import PACKETS_PER_S, Meter
from reweave.emulation.instruments.outage import Reading
from reweave.emulation.instruments.replay import Replay
from reweave.emulation.instruments.trace import Trace, trace
from reweave.models.graph.connectivity import reachable
from reweave.models.inputs.network import Network, load_network
from reweave.models.planning.planner import make_plan

DELAYS_NEEDED = {"silent": 1, "one-way": 2, "carrier": 1}
"""How many one-way delays each fault costs at the least. News of a one-way fault has to come back."""
ROWS = (*DELAYS_NEEDED, "two-links", "routers", "groups", "viatel")
TARGET_MS, UNPLANNED_TARGET_MS = 10, 200
"""Beyond the floor: at the 95th percentile for what a plan prepares for, and at worst for any two links."""
VIATEL, VIATEL_ROUTERS = Path("zoo/VtlWavenet2008.graphml"), 10
MOST_FLOWS = PACKETS_PER_S // 1000
"""So that each is sent every millisecond."""


class Outcome(NamedTuple):
    what: str
    outage_ms: float
    """That of the worst flow."""
    delay_ms: float
    floor_ms: float
    recovered: bool
    overrun: bool = False
    """Whether the lab's delay relay fell behind meanwhile."""
    doubts: str = ""
    """What may have made it slow."""


def doubts(lab: Lab, links: Sequence[Arc], since: float, readings: Sequence[Reading]) -> str:
    """The patience that the links had learnt, and the longest that the meter was kept from sending."""
    suspected = (each for each in lab.events(since) if "patience_ms" in each.facts)  # An older agent does not say.
    ends = [set(link) for link in links]
    patience = [each.facts["patience_ms"] for each in suspected if {each.router, each.facts["neighbour"]} in ends]
    gap_ms = max((each.resolution_ms for each in readings), default=np.nan)
    return f"patience {max(patience, default=0):.1f}, meter's longest gap {gap_ms:.1f}"


def named(lab: Lab, links: Sequence[Arc]) -> str:
    return ", ".join("-".join(lab.topology.routers[end] for end in link) for link in links)


def single(lab: Lab, link: Arc, fault: str) -> Outcome:
    since, trial = time.time(), run_trial(lab, link, fault, lab.settle)
    outage_ms = np.nan if trial.outage_ms is None else trial.outage_ms
    floor_ms = DELAYS_NEEDED[fault] * trial.delay_ms
    why = doubts(lab, [link], since, trial.readings)
    return Outcome(named(lab, [link]), outage_ms, trial.delay_ms, floor_ms, trial.recovered, bool(trial.overrun), why)


def sample(traces: Sequence[Trace], failed: Set[Arc]) -> list[Trace]:
    """Flows that meet a failure: of each way to do so, the one from the farthest ingress, and then the next ones."""
    ways: dict[tuple[int, ...], list[tuple[int, Trace]]] = {}
    for each in traces:
        place = next((place for place, arc in enumerate(itertools.pairwise(each.path)) if arc in failed), None)
        if place is not None:
            ways.setdefault(each.path[place : place + 3], []).append((place, each))
    ranked = ([each for _, each in sorted(found, key=lambda item: -item[0])] for found in ways.values())
    in_turn = [each for tier in itertools.zip_longest(*ranked) for each in tier if each]
    return in_turn[: max(MOST_FLOWS, len(ways))]


def several(lab: Lab, traces: Sequence[Trace], links: Sequence[Arc], fail: Callable[[], object]) -> Outcome:
    """Meter a `sample` of the flows whose pairs are still connected."""
    joined = reachable(lab.topology.without_links([lab.topology.arc_index[link] // 2 for link in links]))
    arcs = {arc for link in links for arc in (link, link[::-1])}
    crossing = sample([each for each in traces if joined[each.flow.source, each.flow.target]], arcs)
    if not crossing:
        return Outcome(named(lab, links), np.nan, np.nan, np.nan, True)
    with Meter(lab, [each.flow for each in crossing]) as meter:
        delivering = meter.wait_delivering(5)
        since = random_instant() - travel_s(lab, crossing)
        fail()
        delivering &= meter.wait_delivering(5)
        lab.settle()
        delivering &= meter.wait_delivering(5)
        until = time.time()
        readings = meter.read(since, until)
    outage_ms, why = max(reading.outage_ms for reading in readings), doubts(lab, links, since, readings)
    overrun = bool(relay_overrun(lab, since, until))
    met = ([lab.delay_ms(*arc) for arc in itertools.pairwise(each.path) if arc in arcs] for each in crossing)
    floor_ms = max(2 * delays_ms[0] if lab.faults.dead_routers else sum(delays_ms) for delays_ms in met)
    for router in lab.faults.dead_routers:
        lab.restore_router(router)
    for link in lab.faults.links:
        lab.restore(*link)
    lab.settle()
    longest_ms = max(lab.delay_ms(*link) for link in links)
    return Outcome(named(lab, links), outage_ms, longest_ms, floor_ms, delivering, overrun, why)


def traced(lab: Lab, pairs: Iterable[Pair] | None = None) -> list[Trace]:
    """One flow of each pair. With no controller, its path is the same again after each trial."""
    lab.controller.stop()
    return trace(lab, [Flow(*pair) for pair in pairs or all_pairs(lab)])


def cuts(lab: Lab, groups: Sequence[Sequence[Arc]]) -> list[Outcome]:
    traces = traced(lab)
    return [several(lab, traces, links, partial(lab.fail_together, links)) for links in groups]


def death(lab: Lab, traces: Sequence[Trace], router: int) -> Outcome:
    links = [(router, neighbour) for neighbour in lab.topology.neighbours[router]]
    return several(lab, traces, links, partial(lab.fail_router, router))


def deaths(lab: Lab, routers: Sequence[int]) -> list[Outcome]:
    traces = traced(lab)
    return [death(lab, traces, router) for router in routers]


def passing(lab: Lab, router: int) -> list[Trace]:
    """From each of a router's neighbours, one flow that passes it on the way to another."""
    traces = traced(lab, itertools.permutations(lab.topology.neighbours[router], 2))
    return list({each.flow.source: each for each in traces if router in each.path}.values())


def with_ducts(network: Network, count: int) -> Network:
    """Up to so many groups of two links that share a router, and whose loss parts nothing. No link is in two."""
    topology, ends = network.topology, network.topology.links.tolist()
    pairs = [both for both in itertools.combinations(range(len(ends)), 2) if {*ends[both[0]]} & {*ends[both[1]]}]
    possible = [both for both in pairs if reachable(topology.without_links(both)).all()]
    ducts: list[tuple[int, int]] = []
    for both in random.Random(0).sample(possible, len(possible)):
        if len(ducts) < count and {*both}.isdisjoint(itertools.chain(*ducts)):
            ducts.append(both)
    srlgs = tuple(tuple(f"duct {n}" for n, duct in enumerate(ducts) if link in duct) for link in range(len(ends)))
    return replace(network, topology=replace(topology, srlgs=srlgs))


class Table:
    """Prints each row as it is measured, and keeps the verdict."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._arguments = arguments
        self._met = True
        self._notes: list[str] = []
        self._alarms = 0
        self._dataplane = ""
        outages = "Outage, ms: median / 95th / worst", "Beyond the delay", "Beyond the floor"
        header("Fault", "Controller", "Trials", *outages, "Relay fell behind", "Recovered")

    @contextmanager
    def lab(self, network: Network, *, replayed: bool = True) -> Iterator[Lab]:
        # A link that is cut again and again would be held out of service, and have no traffic to lose.
        with (
            Lab(make_plan(network, train=False), delay=self._arguments.delay, max_loss=None) as lab,
            Replay(lab) if replayed else nullcontext(),
        ):
            yield lab
            self._alarms += len(false_alarms(lab))
            self._dataplane = lab.dataplane

    def add(self, title: str, lab: Lab, outcomes: Sequence[Outcome], *, planned: bool = True) -> None:
        """`planned` says whether the plan prepares for such a failure."""
        whole = all(each.recovered for each in outcomes)
        measured = [each for each in outcomes if not np.isnan(each.outage_ms)]
        if not measured:
            self._met = False
            self._notes.append(f"{title}: no flow met a fault, so nothing was measured")
            return
        outages_ms, delays_ms, floors_ms = np.array([each[1:4] for each in measured]).T
        beyond_ms = outages_ms - floors_ms
        figures = (np.percentile(each, (50, 95, 100)) for each in (outages_ms, outages_ms - delays_ms, beyond_ms))
        state = "alive" if lab.controller.running else "dead"
        cells = ("{:.1f} / {:.1f} / {:.1f}".format(*each) for each in figures)
        row(title, state, len(measured), *cells, sum(each.overrun for each in measured), "all" if whole else "NOT ALL")
        percentile, target_ms = (95, TARGET_MS) if planned else (100, UNPLANNED_TARGET_MS)
        self._met &= whole and bool(np.percentile(beyond_ms, percentile) <= target_ms)
        for each, excess_ms in zip(measured, beyond_ms, strict=True):
            if self._arguments.each or excess_ms > target_ms:
                found = f"{each.outage_ms:.1f} ms, floor {each.floor_ms:.1f}, {each.doubts}"
                self._notes.append(f"{title}, {each.what}: {found}{'; the relay fell behind' * each.overrun}")

    def finish(self) -> int:
        print(f"\nForwarder: {self._dataplane}. False alarms: {self._alarms}", *self._notes, sep="\n")
        return int(self._alarms > 0 or not self._met)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", nargs="+", choices=ROWS, help="by default all; `viatel` only with --data")
    parser.add_argument("--trials", type=int, default=14, help="the most links, groups or routers for each row")
    parser.add_argument("--rounds", type=int, default=1, help="how often each of them fails")
    parser.add_argument("--delay", default="real", metavar="none|real|TIME")
    parser.add_argument("--data", type=Path, help=f"a folder with {VIATEL}, from the Topology Zoo")
    parser.add_argument("--each", action="store_true", help="list every trial, not only those above the target")
    arguments = parser.parse_args()
    rows, count, rounds = arguments.rows or ROWS[: None if arguments.data else -1], arguments.trials, arguments.rounds
    if min(count, rounds) < 1:
        parser.error("--trials and --rounds must be at least 1")
    if "viatel" in rows and not (arguments.data and (arguments.data / VIATEL).is_file()):
        parser.error(f"the row viatel needs --data with a folder that holds {VIATEL}")
    abilene, table = load_network("topozoo/Abilene"), Table(arguments)
    links = [(one, other) for one, other in abilene.topology.links.tolist()]
    if {*rows} - {"groups", "viatel"}:
        with table.lab(abilene) as lab:
            for _ in ("alive", "dead"):
                for fault in (fault for fault in DELAYS_NEEDED if fault in rows):
                    outcomes = [single(lab, link, fault) for link in links[:count] * rounds]
                    table.add(fault, lab, outcomes)
                lab.controller.stop()
            if "two-links" in rows:
                doubles = list(itertools.combinations(links, 2))
                doubles = random.Random(0).sample(doubles, min(count, len(doubles)))
                table.add("two links, silent", lab, cuts(lab, doubles * rounds), planned=False)
            if "routers" in rows:
                table.add("dead router", lab, deaths(lab, lab.topology.active[:count] * rounds))
    if "groups" in rows:
        with table.lab(with_ducts(abilene, count)) as lab:
            groups = [lab.topology.risk_group(name) for name in lab.topology.risk_groups]
            table.add("shared-risk group", lab, cuts(lab, groups * rounds))
    if "viatel" in rows:
        with table.lab(load_network(arguments.data / VIATEL, core=True), replayed=False) as lab:
            routers = random.Random(0).sample(lab.topology.active, VIATEL_ROUTERS)[:count]
            outcomes = [death(lab, [each], router) for router in routers * rounds for each in passing(lab, router)]
            table.add("dead router, Viatel", lab, outcomes)
    return table.finish()


if __name__ == "__main__":
    sys.exit(main())
