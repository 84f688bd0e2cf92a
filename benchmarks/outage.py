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
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
from tables import header, row

from reweave.emulation import Lab
from reweave.emulation.drill import Trial, false_alarms, mend, run_trial
from reweave.emulation.instruments.crossing import Crossing, crossing
from reweave.emulation.instruments.failure import Failure
from reweave.emulation.instruments.flows import Flow, Pair, all_pairs
from reweave.emulation.instruments.measurement import measure
from reweave.emulation.instruments.meter import PACKETS_PER_S
from reweave.emulation.instruments.probe import hops_left
from reweave.emulation.instruments.replay import Replay
from reweave.emulation.instruments.trace import trace
from reweave.emulation.wording import link_name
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


def hardest(lab: Lab, failure: Failure, pairs: Iterable[Pair] | None = None) -> list[Crossing]:
    """Flows that meet a failure and keep a way: of each way to meet it, the one from the farthest ingress first.

    Where a way round fails too, the farthest ingress is the last to hear of it and splice.
    """
    joined, ways = np.isfinite(hops_left(lab, failure.links)), dict[tuple[int, ...], list[tuple[int, Crossing]]]()
    for seen in trace(lab, [Flow(*pair) for pair in pairs or all_pairs(lab) if joined[pair]]):
        met = [(place, arc) for place, arc in enumerate(itertools.pairwise(seen.path)) if arc in failure.arcs]
        if met and (found := crossing(seen, met[0][1])):
            ways.setdefault(seen.path[met[0][0] :][:3], []).append((met[0][0], found))
    ranked = ([each for _, each in sorted(found, key=lambda item: -item[0])] for found in ways.values())
    in_turn = [each for tier in itertools.zip_longest(*ranked) for each in tier if each]
    return in_turn[: max(MOST_FLOWS, len(ways))]


def hard_trial(lab: Lab, failure: Failure, crossings: Sequence[Crossing] | None = None) -> Trial:
    """Fail and mend, by default under the `hardest` flows."""
    crossings = hardest(lab, failure) if crossings is None else crossings
    return mend(lab, measure(lab, failure, lab.settle, crossings=crossings, patience_s=5), lab.settle)


def passing(lab: Lab, router: int) -> list[Trial]:
    """A router dies once for each neighbour, under one flow that passes it on the way from there to another."""
    failure = Failure.of_router(lab, router)
    found = hardest(lab, failure, itertools.permutations(lab.topology.neighbours[router], 2))
    return [hard_trial(lab, failure, [each]) for each in {each.flow.source: each for each in found}.values()]


def floor_ms(lab: Lab, trial: Trial) -> float:
    failure, paths = trial.failure, (itertools.pairwise(each.trace.path) for each in trial.crossings)
    met = [[lab.delay_ms(*arc) for arc in path if arc in failure.arcs] for path in paths]
    if failure.router is not None:
        return 2 * max(delays_ms[0] for delays_ms in met)
    return DELAYS_NEEDED[failure.fault.mode] * max(map(sum, met))


def described(lab: Lab, trial: Trial) -> str:
    """With what may have made it slow: the patience that the links had learnt, and the meter's longest pause."""
    events = itertools.takewhile(lambda event: "restore" not in event.kind, lab.events(trial.time))
    suspected = (each for each in events if "patience_ms" in each.facts)
    patience = [e.facts["patience_ms"] for e in suspected if (e.router, e.facts["neighbour"]) in trial.failure.arcs]
    links = ", ".join(link_name(lab.topology.routers, link) for link in trial.failure.links)
    figures = f"{trial.outage_ms:.1f} ms, floor {floor_ms(lab, trial):.1f}, patience {max(patience, default=0):.1f}"
    gap = f"meter's longest gap {max(each.resolution_ms for each in trial.readings):.1f}"
    return "; ".join(filter(None, (f"{links}: {figures}, {gap}", trial.overrun, *trial.problems, *trial.retries)))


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

    def add(self, title: str, lab: Lab, trials: Sequence[Trial], *, planned: bool = True) -> None:
        """`planned` says whether the plan prepares for such a failure."""
        whole = not any(each.problems for each in trials)
        measured = [each for each in trials if each.readings]
        if not measured:
            self._met = False
            self._notes.append(f"{title}: no flow met a fault, so nothing was measured")
            return
        outages_ms, delays_ms, floors_ms = np.array([(t.outage_ms, t.delay_ms, floor_ms(lab, t)) for t in measured]).T
        beyond_ms = outages_ms - floors_ms
        figures = (np.percentile(each, (50, 95, 100)) for each in (outages_ms, outages_ms - delays_ms, beyond_ms))
        state = "alive" if lab.controller.running else "dead"
        cells = ("{:.1f} / {:.1f} / {:.1f}".format(*each) for each in figures)
        overruns = sum(bool(each.overrun) for each in measured)
        row(title, state, len(measured), *cells, overruns, "all" if whole else "NOT ALL")
        percentile, target_ms = (95, TARGET_MS) if planned else (100, UNPLANNED_TARGET_MS)
        self._met &= whole and bool(np.percentile(beyond_ms, percentile) <= target_ms)
        for each, excess_ms in zip(measured, beyond_ms, strict=True):
            if self._arguments.each or excess_ms > target_ms or each.problems or each.retries:
                self._notes.append(f"{title}, {described(lab, each)}")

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
                    table.add(fault, lab, [run_trial(lab, link, fault, lab.settle) for link in links[:count] * rounds])
                lab.controller.stop()
            if "two-links" in rows:
                doubles = list(itertools.combinations(links, 2))
                doubles = random.Random(0).sample(doubles, min(count, len(doubles)))
                trials = [hard_trial(lab, Failure.of_links(both)) for both in doubles * rounds]
                table.add("two links, silent", lab, trials, planned=False)
            if "routers" in rows:
                deaths = [Failure.of_router(lab, router) for router in lab.topology.active[:count]]
                table.add("dead router", lab, [hard_trial(lab, death) for death in deaths * rounds])
    if "groups" in rows:
        with table.lab(with_ducts(abilene, count)) as lab:
            lab.controller.stop()
            groups = [Failure.of_group(lab, name) for name in lab.topology.risk_groups]
            table.add("shared-risk group", lab, [hard_trial(lab, group) for group in groups * rounds])
    if "viatel" in rows:
        with table.lab(load_network(arguments.data / VIATEL, core=True), replayed=False) as lab:
            lab.controller.stop()
            routers = random.Random(0).sample(lab.topology.active, VIATEL_ROUTERS)[:count]
            table.add(
                "dead router, Viatel", lab, [each for router in routers * rounds for each in passing(lab, router)]
            )
    return table.finish()


if __name__ == "__main__":
    sys.exit(main())
