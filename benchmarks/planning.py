"""Planning beside its peers, NetworkX and HiGHS: time and peak memory.

Each part prints a Markdown table. The exit status is 1 if a target is missed.
"""

import argparse
import os
import sys
import tempfile
from itertools import combinations, pairwise
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # NumPy reads these as it loads.

import networkx as nx
from tables import header, judged, row, run_parts
from timing import Run, timed, timed_command

from reweave.models.graph.path_search import find_tunnels
from reweave.models.inputs.network import load_network, load_topology
from reweave.models.output.planfile import load_plan
from reweave.models.planning.memory import estimate_gb
from reweave.models.planning.planner import make_plan, training_count
from reweave.models.reproduction.design import paper_networks
from reweave.models.solvers.optimum import certified_optimum, exact_optimum
from reweave.models.values.plan import Plan
from reweave.models.values.topology import Topology

K = 8
GROWTH = ["topozoo/Abilene", "topozoo/Geant2012", "backbone/emea_nosc"]


def planned(*arguments: str, cache: str | None = None) -> Run:
    """Run `reweave plan`. Nothing is compiled yet, unless `cache` is the folder of an earlier run; it gets the plan."""
    with tempfile.TemporaryDirectory() as folder:
        return timed_command("plan", *arguments, "-o", f"{cache or folder}/plan", NUMBA_CACHE_DIR=cache or folder)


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


def inference(plan: Plan) -> dict[str, float]:
    """The DNN's CPU seconds. With traffic as planned it stops at the forecast, so the surge is what counts."""
    usual = plan.traffic.matrices[: plan.first_test]
    surge = usual.copy()
    surge[-1, 0, 1] += 3 * plan.topology.capacity_bps.max()
    if plan.predict(surge) is plan.ratios:
        sys.exit("the DNN did not answer the surge")
    return {name: timed(plan.predict, each, repeat=5)[1] for name, each in (("as planned", usual), ("a surge", surge))}


def solve() -> bool:
    """The certified optimum and the DNN against HiGHS, on north_america's first test matrix."""
    plan = make_plan(load_network("backbone/north_america", core=True), tunnels="edksp", headroom=False)
    demand = plan.traffic.matrices[plan.first_test]
    exact, highs = timed(exact_optimum, plan.tunnels, demand)
    certified, solving = timed(certified_optimum, plan.tunnels, demand, repeat=2)
    header("north_america", "Seconds", "MLU / optimum", "Times as fast", "Target")
    row("HiGHS", f"{highs:.1f}", 1, 1, "")
    certain = certified.lower_bound <= exact.mlu * (1 + 1e-6) and certified.mlu <= certified.lower_bound * 1.005
    figures = f"{solving:.2f}", f"{certified.mlu / exact.mlu:.4f}", f"{highs / solving:.0f}"
    met = judged(certain and highs >= 10 * solving, "Certified optimum", *figures, "10, within 0.5%")
    usual, surge = inference(plan).values()
    met &= judged(highs >= 1000 * usual, "DNN, as planned", f"{usual:.4f}", "", f"{highs / usual:,.0f}", "1,000")
    row("DNN, a surge", f"{surge:.4f}", "", f"{highs / surge:,.0f}", "")
    return met


def africa() -> bool:
    """The whole of `reweave plan`, on all cores, and its DNN, against one HiGHS solve on the paper's tunnels."""
    with tempfile.TemporaryDirectory() as cache:
        runs = {name: planned("backbone/africa", "--core", cache=cache) for name in ("First, compiling", "Later")}
        answers = inference(load_plan(f"{cache}/plan"))
    network = load_network("backbone/africa", core=True)
    matrices = network.traffic.matrices
    _, highs = timed(exact_optimum, find_tunnels(network.topology), matrices[training_count(len(matrices))])
    header("africa", "Seconds", "CPU seconds", "Of one HiGHS solve", "Peak GB", "MLU / optimum", "Target")
    row("HiGHS", f"{highs:.0f}", f"{highs:.0f}", 1, "", 1, "")
    met = True
    for name, (summary, seconds, cpu_s, peak_gb) in runs.items():
        figures = f"{seconds:.0f}", f"{cpu_s:.0f}", f"{seconds / highs:.2f}", f"{peak_gb:.1f}"
        holds = seconds <= 0.3 * highs and peak_gb < 4 and summary["normalized_mlu"] <= 1.03
        met &= judged(holds, name, *figures, f"{summary['normalized_mlu']:.4f}", "0.3, 4 GB, 1.03")
    for name, cpu_s in answers.items():
        met &= judged(cpu_s < highs / 1000, f"DNN, {name}", "", f"{cpu_s:.3f}", f"{cpu_s / highs:.5f}", "", "", "0.001")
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
