"""How good plans are: beside the best routing after a failure, in latency, and before the splice.

Each part prints a Markdown table. The exit status is 1 if a target is missed.
"""

import argparse
import math
import os
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # NumPy reads these as it loads.

import numpy as np
from backbones import Backbone, find
from scipy import sparse
from scipy.optimize import linprog
from tables import header, judged, row, run_parts
from week import write_backbone

from reweave.dataplane.recovery import Recovery
from reweave.models.evaluation.budget import Budget
from reweave.models.evaluation.comparison import Comparison, compare
from reweave.models.evaluation.runner import Runner
from reweave.models.evaluation.study import Element, draw_sweep, make_study
from reweave.models.graph.latency import Latency
from reweave.models.inputs.network import load_network
from reweave.models.planning.planner import make_plan
from reweave.models.recovery.circuits import woven_shares
from reweave.models.recovery.failures import recovered
from reweave.models.schemes import Forwarding, Situation, find_scheme, reweave, reweave_woven
from reweave.models.solvers.bound import routing_bound
from reweave.models.values.paths import Floats
from reweave.models.values.plan import Plan
from reweave.models.values.routing import Routing
from reweave.models.values.topology import Topology
from reweave.models.whatif.events import every_failure

LINKS = ["rf1755", "rf3257", "UsCarrier", "sndlib/zib54", "Garr201201"]
ROUTERS = ["rf1755", "sndlib/germany50"]
LATENCY = ["topozoo/Abilene", "sndlib/geant", "topozoo/Geant2012", "sndlib/germany50"]
LATENCY_MATRICES = 5
WEAVING = {"topozoo/Abilene": 1.037, "sndlib/germany50": 1.02, "Geant2012": 1.064, "rf1755": 1.051, "Viatel": 1.103}
"""Targets without headroom: 0.01 above one LP for each link, which is free to weigh the link's detours anew as well."""


def failures(backbones: list[Backbone], element: Element, trials: int | None) -> bool:
    """The MLU over the bound, as links fail in each network's core, or routers in all of it."""
    header("Network", "Failures", "Added tunnels", "Spliced, mean", "Worst", "Rebalanced, mean", "Worst", "Target")
    limits, met = (1.03, 1.02) if element == "links" else (1.1, 1.1), True
    for backbone in backbones:
        network = backbone.read(core=element == "links")
        study = make_study(network, plan=(plan := make_plan(network)))
        sweep = draw_sweep(study, 1, None, element).first(trials or sys.maxsize)
        sweeps = {find_scheme(name): [sweep] for name in ("reweave", "reweave-rebalanced")}
        [results] = compare([Comparison(backbone.name, study, sweeps, sweep)], Runner(Budget(math.inf)))
        for name, record in results.failures.items():
            sys.exit(f"{backbone.name}, {name}: {record['failure']}")
        series = [result.sweeps[sweep.name] for result in results.schemes.values()]
        local, full = (each.mlu / results.bounds[sweep.name] for each in series)
        lost = any(each.avoidable_lost_share.any() for each in series)
        added = f"{plan.added_tunnels / (len(plan.tunnels) - plan.added_tunnels):.0%}"
        figures = [f"{figure:.3f}" for each in (local, full) for figure in (each.mean(), each.max())]
        holds = bool(local.mean() <= limits[0] and full.mean() <= limits[1] and not lost)
        met &= judged(holds, backbone.name, len(local), added, *figures, f"{limits[0]}, {limits[1]} and no loss")
    return met


def least_length(topology: Topology, lengths: Floats, demand: Floats, mlu: float) -> float:
    """The least sum of load times length that any routing has at this MLU: an LP with a flow for each source."""
    routers, arcs, unit = len(topology.routers), len(topology.arcs), mlu * topology.capacity_bps.max()
    places = topology.arcs.T.ravel(), np.tile(np.arange(arcs), 2)
    leaving = sparse.csr_array((np.repeat([1.0, -1.0], arcs), places), shape=(routers, arcs))
    result = linprog(
        np.tile(lengths, routers),
        A_ub=sparse.hstack([sparse.eye_array(arcs)] * routers),
        b_ub=topology.capacity_bps * mlu / unit * (1 + 1e-7),
        A_eq=sparse.block_diag([leaving] * routers),
        b_eq=(np.diag(demand.sum(axis=1)) - demand).ravel() / unit,
    )
    return float(result.fun * unit)


def latency(backbones: list[Backbone]) -> bool:
    """With no failure, on the last matrices. The price is the MLU over that of a plan with `--latency-trade 0`."""
    header("Network", "Over shortest paths", "Over the least at its MLU", "Price in MLU", "Target")
    met = True
    for backbone in backbones:
        network = backbone.read(core=False)
        plans, terms = (make_plan(network), make_plan(network, latency_trade=0)), Latency.of(network.topology)
        matrices, rows = network.traffic.matrices, []
        for time in range(len(matrices))[-LATENCY_MATRICES:]:
            demand = matrices[time]
            ours, heedless = (Routing(plan.tunnels, plan.predict(matrices[:time])) for plan in plans)
            loads, mlu = ours.loads(demand), ours.mlu(demand)
            least = least_length(network.topology, terms.lengths, demand, mlu)
            rows.append(
                (terms.stretch(loads, demand), float(terms.lengths @ loads / least), mlu / heedless.mlu(demand))
            )
        figures = np.mean(rows, axis=0)
        holds = bool(figures[1] <= 1.1 and figures[2] <= 1.02)
        met &= judged(holds, backbone.name, *(f"{each:.3f}" for each in figures), "1.1 and 1.02")
    return met


def mean_mlu(respond: Callable[[Plan, Situation], Forwarding], plan: Plan, kind: str) -> float:
    """Over all failures of one kind, under the mean of the last 12 matrices."""
    topology, demand = plan.topology, plan.history.mean(axis=0)
    loads = [
        respond(plan, Situation(demand[None], failure.links)).loads(demand)
        for failure in every_failure(topology)
        if failure.kind == kind
    ]
    return float((loads / topology.capacity_bps).max(axis=1).mean())


def weaving(backbones: list[Backbone], *, headroom: bool) -> bool:
    """The mean MLU before the splice, over that once spliced, as each link or each router of a core fails."""
    header("Network", "Link, detours only", "Link", "Router", "Most groups", "Target")
    met = True
    for backbone in backbones:
        plan = make_plan(backbone.read(), headroom=headroom)
        bare = replace(plan, protection=replace(plan.protection, bypasses=None, midpoints=None))
        figures = [
            round(mean_mlu(reweave_woven.respond, each, kind) / mean_mlu(reweave.respond, plan, kind), 3)
            for each, kind in ((bare, "link"), (plan, "link"), (plan, "router"))
        ]
        target = min(figures[0], math.inf if headroom else WEAVING.get(backbone.name, math.inf))
        groups = plan.protection.midpoints.most_groups if plan.protection.midpoints else 0
        met &= judged(
            figures[1] <= target, backbone.name, *(f"{each:.3f}" for each in figures), groups, f"{target:.3f}"
        )
    return met


def circuits(seeds: range) -> bool:
    """The MLU over the bound once spliced, as each link of the week's backbone loses a circuit, on a test matrix."""
    header("Seed", "Links", "With a share", "Intact", "No share, mean", "No share, worst", "Mean", "Worst")
    gains = []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            links, _, demands = write_backbone(Path(folder), seed)
            plan = make_plan(load_network(links, traffic=demands), train=False, headroom=True)
        topology, tests = plan.topology, plan.traffic.matrices[plan.first_test :]
        demand, bare = tests[tests.sum(axis=(1, 2)).argmax()], replace(plan.protection, needed_bps=None)
        losses = [own[:1] for own in topology.link_circuits if len(own) > 1]
        bounds = [routing_bound(replace(topology, capacity_bps=topology.capacity_left(n)), demand) for n in losses]
        without, planned = (
            np.array([recovered(each, plan.ratios, (), Recovery.LOCAL, n).mlu(demand) for n in losses]) / bounds
            for each in (replace(plan, protection=bare), plan)
        )
        shared = sum(bool(woven_shares(plan, topology.outage(lost))) for lost in losses)
        intact = Routing(plan.tunnels, plan.ratios).mlu(demand) / routing_bound(topology, demand)
        figures = intact, without.mean(), without.max(), planned.mean(), planned.max()
        row(seed, len(losses), shared, *(f"{figure:.3f}" for figure in figures))
        gains.append(planned.mean() <= without.mean())
    return all(gains)


def main() -> None:
    """Run the parts that are asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="of links, routers, latency, weaving and circuits; by default all")
    parser.add_argument("--data", type=Path, help="a folder with repetita/, nodelink/ and zoo/, for their networks")
    parser.add_argument("--networks", nargs="+", metavar="NETWORK", help="others, in place of those of the manual")
    parser.add_argument("--trials", type=int, help="for links and routers: a sample of the failures, in place of all")
    parser.add_argument("--no-headroom", action="store_true", help="for weaving: plan without it")
    options = parser.parse_args()

    def chosen(usual: list[str]) -> list[Backbone]:
        names = options.networks or [name for name in usual if options.data or "/" in name]
        return [find(name, options.data or Path()) for name in names]

    parts = {
        "links": partial(failures, chosen(LINKS), "links", options.trials),
        "routers": partial(failures, chosen(ROUTERS), "routers", options.trials),
        "latency": partial(latency, chosen(LATENCY)),
        "weaving": partial(weaving, chosen(list(WEAVING)), headroom=not options.no_headroom),
        "circuits": partial(circuits, range(3)),
    }
    run_parts(parts, options.parts or parts)


if __name__ == "__main__":
    main()
