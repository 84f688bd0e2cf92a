"""Outages on Abilene under replayed traffic: single faults, double failures and dead routers. Needs root."""

import argparse
import itertools
import random
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from tables import header, row

from reweave.dataplane.recovery import Arc, crosses
from reweave.emulation import Lab
from reweave.emulation.drill import false_alarms, random_instant, run_trial
from reweave.emulation.instruments.flows import Flow, all_pairs
from reweave.emulation.instruments.meter import Meter
from reweave.emulation.instruments.replay import Replay
from reweave.emulation.instruments.trace import trace
from reweave.models.failures import recovered
from reweave.models.network import load_network
from reweave.models.planner import make_plan

P95_TARGETS_MS = {"silent": 50, "one-way": 50, "carrier": 10}
WORST_TARGET_MS = 200

Outcome = tuple[float, bool]
"""The worst flow's outage in ms, and whether all recovered."""


def single(lab: Lab, link: Arc, fault: str) -> Outcome:
    trial = run_trial(lab, link, fault, lab.settle)
    return trial.outage_ms or 0.0, trial.recovered


def several(lab: Lab, links: Sequence[Arc], fail: Callable[[], object]) -> Outcome:
    """Meter each pair's flow that crosses one of the links, if the pair is left a tunnel or a detour."""
    failed = [lab.topology.arc_index[link] // 2 for link in links]
    served = recovered(lab.plan, lab.plan.ratios, failed, lab.recovery).delivered
    arcs = {arc for link in links for arc in (link, link[::-1])}
    traces = trace(lab, [Flow(*pair) for pair in all_pairs(lab) if served[pair]])
    flows = [each.flow for each in traces if crosses(each.path, arcs)]
    if not flows:
        return np.nan, True
    with Meter(lab, flows) as meter:
        meter.wait_delivering(5)
        since = random_instant()
        fail()
        lab.settle()
        delivering = meter.wait_delivering(5)
        readings = meter.read(since, time.time())
    for router in lab.faults.dead_routers:
        lab.restore_router(router)
    for link in lab.faults.links:
        lab.restore(*link)
    lab.settle()
    return max(reading.outage_ms for reading in readings), delivering


def judged(title: str, lab: Lab, outcomes: Sequence[Outcome], percentile: int, target_ms: float) -> bool:
    """Print a line of the table, and say whether it meets its target."""
    found = [outage_ms for outage_ms, _ in outcomes if not np.isnan(outage_ms)]
    whole = all(back for _, back in outcomes)
    figures = [f"{figure:.1f}" for figure in np.percentile(found, (50, 95, 100))]
    target = f"{'worst' if percentile == 100 else '95th'} ≤ {target_ms}"
    state = "alive" if lab.controller.running else "dead"
    row(title, state, len(found), *figures, target, "all" if whole else "NOT ALL")
    return whole and bool(np.percentile(found, percentile) <= target_ms)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=14, help="the most for each line of the table")
    count = parser.parse_args().trials
    plan = make_plan(load_network("topozoo/Abilene"), train=False)
    links = [(one, other) for one, other in plan.topology.links.tolist()]
    doubles = random.Random(0).sample(list(itertools.combinations(links, 2)), count)
    header("Fault", "Controller", "Trials", "Median, ms", "95th, ms", "Worst, ms", "Target", "Recovered")
    met = []
    with Lab(plan) as lab, Replay(lab):
        for _ in ("alive", "dead"):
            for fault, target_ms in P95_TARGETS_MS.items():
                met.append(judged(fault, lab, [single(lab, link, fault) for link in links[:count]], 95, target_ms))
            lab.controller.stop()
        outcomes = [several(lab, both, partial(lab.fail_together, both)) for both in doubles]
        met.append(judged("two links, silent", lab, outcomes, 100, WORST_TARGET_MS))
        outcomes = [
            several(lab, [(router, neighbour) for neighbour in neighbours], partial(lab.fail_router, router))
            for router, neighbours in enumerate(plan.topology.neighbours[:count])
        ]
        met.append(judged("dead router", lab, outcomes, 100, WORST_TARGET_MS))
        alarms = len(false_alarms(lab))
    print(f"\nForwarder: {lab.dataplane}. False alarms: {alarms}")
    return int(alarms > 0 or not all(met))


if __name__ == "__main__":
    sys.exit(main())
