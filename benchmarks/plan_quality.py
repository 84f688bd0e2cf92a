"""How close plans come to the best possible routing: after a link or a router fails, and in latency.

Each part prints a Markdown table. The exit status is 1 if a target is missed.
"""

import argparse
import os
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # NumPy reads these as it loads.

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from tables import header, judged

from reweave.dataplane.recovery import Recovery
from reweave.models.evaluation.study import Element, draw_sweep, make_study
from reweave.models.graph.connectivity import reachable
from reweave.models.graph.latency import Latency
from reweave.models.inputs.network import Network, load_network
from reweave.models.planning.planner import make_plan
from reweave.models.recovery.rebalance import steady_state
from reweave.models.solvers.bound import routing_bound
from reweave.models.values.paths import Floats
from reweave.models.values.plan import Plan
from reweave.models.values.routing import Routing
from reweave.models.values.topology import Topology

Files = dict[str, tuple[str, ...]]
"""By network, its topology and its traffic in the data folder; neither for one of TopoHub."""

RF1755 = "repetita/rf1755_real_hard.graph", "repetita/rf1755_real_hard.0000.demands"
RF3257 = "repetita/rf3257_real_hard.graph", "repetita/rf3257_real_hard.0000.demands.gz"
LINKS: Files = {
    "rf1755": RF1755,
    "rf3257": RF3257,
    "UsCarrier": ("nodelink/teal-UsCarrier.json",),
    "sndlib/zib54": (),
    "Garr201201": ("zoo/Garr201201.graphml",),
}
ROUTERS: Files = {"rf1755": RF1755, "sndlib/germany50": ()}
LATENCY = ["topozoo/Abilene", "sndlib/geant", "topozoo/Geant2012", "sndlib/germany50"]
LATENCY_MATRICES = 5


@cache
def planned(source: str, traffic: str | None = None, *, core: bool = False) -> tuple[Network, Plan]:
    """A network and its plan, with every default."""
    network = load_network(source, traffic=traffic, core=core)
    return network, make_plan(network)


def over_bound(network: Network, plan: Plan, element: Element, trials: int | None) -> Iterator[tuple[float, ...]]:
    """For each single failure: the MLU over the bound, spliced and rebalanced, and the routable share that is lost."""
    study = make_study(network)
    for trial in draw_sweep(study, 1, None, element).first(trials or sys.maxsize).trials:
        demand, history, failed = study.matrix(trial.matrix), study.history(trial.matrix), trial.failed_links
        bound, routable = routing_bound(plan.topology, demand, failed), reachable(plan.topology.without_links(failed))
        local, full = (
            steady_state(plan, plan.predict(history), history.mean(axis=0), failed, recovery)
            for recovery in (Recovery.LOCAL, Recovery.FULL)
        )
        yield local.mlu(demand) / bound, full.mlu(demand) / bound, local.lost(demand * routable) / demand.sum()


def failures(networks: dict[str, list[str]], element: Element, trials: int | None) -> bool:
    """Links fail in each network's core, and routers in all of it."""
    header("Network", "Failures", "Added tunnels", "No controller", "Rebalanced", "Most lost", "Target")
    limits, met = (1.03, 1.02) if element == "links" else (1.1, 1.1), True
    for name, files in networks.items():
        network, plan = planned(*files, core=element == "links")
        local, full, lost = np.array(list(over_bound(network, plan, element, trials))).T
        added = f"{plan.added_tunnels / (len(plan.tunnels) - plan.added_tunnels):.0%}"
        figures = [f"{each.mean():.3f} / {each.max():.3f}" for each in (local, full)]
        holds = bool(local.mean() <= limits[0] and full.mean() <= limits[1] and not lost.any())
        met &= judged(holds, name, len(local), added, *figures, f"{lost.max():.0%}", " and ".join(map(str, limits)))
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


def latency(names: list[str]) -> bool:
    """With no failure, on the last matrices. The price is the MLU over that of a plan with `--latency-trade 0`."""
    header("Network", "Over shortest paths", "Over the least at its MLU", "Price in MLU", "Target")
    met = True
    for name in names:
        network, plan = planned(name)
        heedless, terms, rows = make_plan(network, latency_trade=0), Latency.of(plan.topology), []
        matrices = network.traffic.matrices
        for time in range(len(matrices))[-LATENCY_MATRICES:]:
            ours, theirs = (Routing(each.tunnels, each.predict(matrices[:time])) for each in (plan, heedless))
            loads, mlu = ours.loads(matrices[time]), ours.mlu(matrices[time])
            least = least_length(plan.topology, terms.lengths, matrices[time], mlu)
            rows.append(
                (
                    terms.stretch(loads, matrices[time]),
                    float(terms.lengths @ loads / least),
                    mlu / theirs.mlu(matrices[time]),
                )
            )
        figures = np.mean(rows, axis=0)
        holds = bool(figures[1] <= 1.1 and figures[2] <= 1.02)
        met &= judged(holds, name, *(f"{each:.3f}" for each in figures), "1.1 and 1.02")
    return met


def main() -> None:
    """Run the parts that are asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="of links, routers and latency; by default all")
    parser.add_argument("--data", type=Path, help="a folder with repetita/, nodelink/ and zoo/, for their networks")
    parser.add_argument("--networks", nargs="+", metavar="NETWORK", help="others, in place of those of the manual")
    parser.add_argument("--trials", type=int, help="a sample of the failures, in place of all")
    options = parser.parse_args()

    def chosen(listed: Files) -> dict[str, list[str]]:
        if options.networks:
            return {name: [name] for name in options.networks}
        present = {name: files for name, files in listed.items() if options.data or not files}
        return {name: [str(options.data / file) for file in files] or [name] for name, files in present.items()}

    parts: dict[str, Callable[[], bool]] = {
        "links": lambda: failures(chosen(LINKS), "links", options.trials),
        "routers": lambda: failures(chosen(ROUTERS), "routers", options.trials),
        "latency": lambda: latency(options.networks or LATENCY),
    }
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"there is no part {unknown.pop()!r}")
    met = [part() for name, part in parts.items() if name in (options.parts or parts)]
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
