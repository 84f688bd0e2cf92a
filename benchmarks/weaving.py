"""The mean MLU before the splice, over that once spliced, when each link or each router of a core fails in turn.

The exit status is 1 if a target is missed.
"""

import argparse
import os
import sys
from dataclasses import replace
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # NumPy reads these as it loads.

import numpy as np
from tables import header, judged

from reweave.models.inputs.network import load_network
from reweave.models.planning.planner import make_plan
from reweave.models.schemes import Situation, reweave, reweave_woven
from reweave.models.values.paths import Floats
from reweave.models.values.plan import Plan
from reweave.models.whatif.events import connected, every_failure
from reweave.models.whatif.sweep import Respond

FILES = {
    "Geant2012": ("repetita/Geant2012.graph", "repetita/Geant2012.0000.demands"),
    "rf1755": ("repetita/rf1755_real_hard.graph", "repetita/rf1755_real_hard.0000.demands"),
    "Viatel": ("zoo/VtlWavenet2008.graphml",),
}
TARGETS = {"topozoo/Abilene": 1.037, "sndlib/germany50": 1.02, "Geant2012": 1.064, "rf1755": 1.051, "Viatel": 1.103}
"""With `--no-train`: 0.01 above one LP for each link, which is free to weigh the link's detours anew as well."""


def mean_mlu(respond: Respond, plan: Plan, demand: Floats, kind: str) -> float:
    """Over all failures of one kind, under the demand that still has a path."""
    topology = plan.topology
    loads = [
        respond(plan, Situation(demand[None], failure.links)).loads(demand * connected(topology, failure))
        for failure in every_failure(topology)
        if failure.kind == kind
    ]
    return float((loads / topology.capacity_bps).max(axis=1).mean())


def measure(name: str, source: str, traffic: str | None = None, *, train: bool) -> bool:
    """On the mean of the last 12 test matrices, or on the only matrix."""
    plan = make_plan(load_network(source, traffic=traffic, core=True), train=train)
    demand = plan.history.mean(axis=0)
    bare = replace(plan, protection=replace(plan.protection, bypasses=None, midpoints=None))
    spliced = {kind: mean_mlu(reweave.respond, plan, demand, kind) for kind in ("link", "router")}
    figures = [
        round(mean_mlu(reweave_woven.respond, each, demand, kind) / spliced[kind], 3)
        for each, kind in ((bare, "link"), (plan, "link"), (plan, "router"))
    ]
    midpoints, target = plan.protection.midpoints, min(figures[0], np.inf if train else TARGETS.get(name, np.inf))
    groups = midpoints.most_groups if midpoints else 0
    return judged(figures[1] <= target, name, *(f"{each:.3f}" for each in figures), groups, f"{target:.3f}")


def main() -> None:
    """Print a row for each network."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path(), help="a folder with repetita/ and zoo/")
    parser.add_argument("--networks", nargs="+", default=list(TARGETS), help="some of the manual's, or others")
    parser.add_argument("--no-train", action="store_true", help="plan without headroom")
    options = parser.parse_args()
    header("Network", "Link, detours only", "Link", "Router", "Most groups", "Target")
    files = {name: [str(options.data / file) for file in FILES.get(name, ())] or [name] for name in options.networks}
    met = [measure(name, *files[name], train=not options.no_train) for name in files]
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
