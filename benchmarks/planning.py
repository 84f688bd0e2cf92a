"""Planning beside its peers, NetworkX and HiGHS: time and peak memory.

Each part prints a Markdown table. The exit status is 1 if a target is missed.
"""

import argparse
import os
import tempfile
from dataclasses import replace
from itertools import combinations, pairwise
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # NumPy reads these as it loads.

import networkx as nx
from tables import header, judged, row, run_parts
from timing import Run, timed, timed_command

from reweave.models.graph.path_search import find_tunnels
from reweave.models.inputs.network import load_network, load_topology
from reweave.models.planning.context import Context
from reweave.models.planning.dnn_training import untrained
from reweave.models.planning.memory import estimate_gb
from reweave.models.planning.planner import make_plan, training_count
from reweave.models.reproduction.design import paper_networks
from reweave.models.solvers.optimum import certified_optimum, exact_optimum
from reweave.models.values.routing import Routing
from reweave.models.values.topology import Topology

K = 8
GROWTH = ["topozoo/Abilene", "topozoo/Geant2012", "backbone/emea_nosc"]


def planned(*arguments: str, cache: str | None = None) -> Run:
    """Run `reweave plan`. Nothing is compiled yet, unless `cache` is the folder of an earlier run."""
    with tempfile.TemporaryDirectory() as folder:
        return timed_command("plan", *arguments, "-o", f"{folder}/plan", NUMBA_CACHE_DIR=cache or folder)


def networkx_tunnels(topology: Topology) -> int:
    """EDKSP with the savings that ours has: one search for both directions, and none once an end has no link left."""
    graph = nx.Graph(topology.links.tolist())
    count = 0
    for source, target in combinations(graph, 2):
        removed: list[tuple[int, int]] = []
        for _ in range(min(K, graph.degree[source], graph.degree[target])):
            try:
                links = list(pairwise(nx.bidirectional_shortest_path(graph, source, target)))
            except nx.NetworkXNoPath:
                break
            graph.remove_edges_from(links)
            removed += links
            count += 2
        graph.add_edges_from(removed)
    return count


def search(zoo: Path | None) -> bool:
    """Tunnel search against NetworkX. Ties between equally short paths move the counts a little."""
    header("Network", "Tunnels", "NetworkX's tunnels", "Seconds", "NetworkX's seconds", "Times as fast", "Target")
    met = True
    for name, network in paper_networks(zoo).items():
        topology = load_topology(network, core=True)[0]
        tunnels, ours = timed(find_tunnels, topology, K, repeat=3)
        count, theirs = timed(networkx_tunnels, topology)
        figures = f"{len(tunnels):,}", f"{count:,}", f"{ours:.3f}", f"{theirs:.2f}", f"{theirs / ours:.0f}"
        met &= judged(theirs >= 25 * ours and abs(len(tunnels) / count - 1) < 0.02, name, *figures, 25)
    return met


def solve() -> bool:
    """The certified optimum and the DNN against HiGHS, on north_america's first test matrix."""
    network = load_network("backbone/north_america", core=True)
    plan = make_plan(network, tunnels="edksp", train=False)
    # Gravity traffic earns no DNN. One that is untrained gives the safe ratios, and takes as long as any other.
    context = Context(plan.topology, plan.history, plan.k, plan.goals)
    plan = replace(plan, predictor=untrained(context, Routing(plan.tunnels, plan.ratios)))
    history, demand = plan.traffic.matrices[: plan.first_test], plan.traffic.matrices[plan.first_test]
    exact, highs = timed(exact_optimum, plan.tunnels, demand)
    certified, solving = timed(certified_optimum, plan.tunnels, demand, repeat=2)
    _, inference = timed(plan.predict, history, repeat=10)
    header("north_america", "Seconds", "MLU / optimum", "Times as fast", "Target")
    row("HiGHS", f"{highs:.1f}", 1, 1, "")
    certain = certified.lower_bound <= exact.mlu * (1 + 1e-6) and certified.mlu <= certified.lower_bound * 1.005
    figures = f"{solving:.2f}", f"{certified.mlu / exact.mlu:.4f}", f"{highs / solving:.0f}"
    met = judged(certain and highs >= 10 * solving, "Certified optimum", *figures, "10, within 0.5%")
    figures = f"{inference:.4f}", "", f"{highs / inference:,.0f}"
    return judged(highs >= 1000 * inference, "DNN", *figures, "1,000") and met


def africa() -> bool:
    """The whole of `reweave plan`, on all cores, against one HiGHS solve on the paper's tunnels."""
    with tempfile.TemporaryDirectory() as cache:
        runs = {name: planned("backbone/africa", "--core", cache=cache) for name in ("First, compiling", "Later")}
    network = load_network("backbone/africa", core=True)
    matrices = network.traffic.matrices
    _, highs = timed(exact_optimum, find_tunnels(network.topology), matrices[training_count(len(matrices))])
    header("africa", "Seconds", "CPU seconds", "Of one HiGHS solve", "Peak GB", "MLU / optimum", "Target")
    row("HiGHS", f"{highs:.0f}", f"{highs:.0f}", 1, "", 1, "")
    met = True
    for name, (summary, seconds, cpu_s, peak_gb) in runs.items():
        figures = f"{seconds:.0f}", f"{cpu_s:.0f}", f"{seconds / highs:.2f}", f"{peak_gb:.1f}"
        holds = seconds <= highs / 5 and peak_gb < 4 and summary["normalized_mlu"] <= 1.03
        met &= judged(holds, name, *figures, f"{summary['normalized_mlu']:.4f}", "0.2, 4 GB, 1.03")
    return met


def growth() -> bool:
    """Time and memory from small networks to a large one, beside the estimate by which a network is refused."""
    header("Network", "Routers", "Tunnels", "MLU / optimum", "Seconds", "Peak GB", "Estimated GB", "Target")
    met = True
    for network in GROWTH:
        summary, _, seconds, peak_gb = planned(network)
        estimate = estimate_gb(load_topology(network)[0], 200, K)
        figures = f"{summary['tunnels']:,}", f"{summary['normalized_mlu']:.3f}", f"{seconds:.0f}", f"{peak_gb:.1f}"
        met &= judged(
            peak_gb <= estimate <= 12, network, summary["routers"], *figures, f"{estimate:.1f}", "peak ≤ estimate ≤ 12"
        )
    return met


def main() -> None:
    """Run the parts that are asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="of search, africa, solve and growth; by default all but growth")
    parser.add_argument("--zoo", type=Path, help="as for reproduce; adds Viatel and Cogentco to search")
    options = parser.parse_args()
    # A child's peak memory starts from its parent's, so the parts that measure one come before any HiGHS solve.
    parts = {"growth": growth, "search": lambda: search(options.zoo), "africa": africa, "solve": solve}
    run_parts(parts, options.parts or ["search", "africa", "solve"])


if __name__ == "__main__":
    main()
