"""`ecmp` beside pyNTM, for agreement and for speed, and the time of a whole `reweave whatif`.

Each part prints a Markdown table. The exit status is 1 if a target is missed.
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # NumPy reads these as it loads.

import numpy as np
from tables import header, row
from timing import timed, timed_command

from reweave.models.inputs.network import load_network
from reweave.models.schemes import Problem, Situation, ecmp
from reweave.models.values.paths import Floats, PathSet
from reweave.models.values.topology import Topology
from reweave.models.whatif.events import NO_FAILURE, Failure, every_failure

SPEED_UP, AGREEMENT = 1000, 1e-6
"""pyNTM rounds each demand's load on each link to 0.1 bit/s, so the two need not agree to the last digit."""
NETWORK_S, PLAN_S = 60, 300

# pyNTM pins an old NetworkX, so it runs in an interpreter of its own.
PEER = """
import json, sys, time
from importlib.metadata import version
from pyNTM import Model

results, sys.stdout = sys.stdout, sys.stderr
model, states = Model.load_model_file(sys.argv[1]), []
arcs = sorted(model.interface_objects, key=lambda interface: int(interface.name))
for links in json.load(sys.stdin):
    ends = [(arcs[2 * link].name, arcs[2 * link].node_object.name) for link in links]
    started = time.process_time()
    for end in ends:
        model.fail_interface(*end)
    model.update_simulation()
    seconds = time.process_time() - started
    states.append({"loads": [0 if arc.failed else arc.traffic for arc in arcs], "seconds": seconds})
    for end in ends:
        model.unfail_interface(*end)
json.dump({"version": version("pyNTM"), "states": states}, results)
"""


def model_file(topology: Topology, demand: Floats) -> str:
    """The network in pyNTM's format, with numbers for names."""
    if topology.metric is None or (topology.metric != topology.metric.round()).any():
        sys.exit(f"{topology.name}: the comparison needs a whole IGP metric on every link")
    lines = ["INTERFACES_TABLE", "node_object_name remote_node_object_name name cost capacity circuit_id"]
    for arc, (tail, head) in enumerate(topology.arcs.tolist()):
        # Loads do not depend on capacities, and pyNTM wants them equal in both directions.
        lines.append(
            f"r{tail} r{head} {arc} {topology.metric[arc]:.0f} {topology.capacity_bps[arc & ~1]:.0f} {arc // 2}"
        )
    lines += ["", "NODES_TABLE", "name lon lat", *(f"r{router} 0 0" for router in range(len(demand)))]
    lines += ["", "DEMANDS_TABLE", "source dest traffic name"]
    lines += [f"r{source} r{target} {demand[source, target]:.0f} d" for source, target in np.argwhere(demand).tolist()]
    return "\n".join(lines).replace(" ", "\t") + "\n"


def beside_pyntm(python: str, network: str, traffic: str | None, count: int) -> bool:
    """The intact network, and some links and as many routers down, under both."""
    loaded = load_network(network, traffic=traffic)
    topology, demand, chance = loaded.topology, loaded.traffic.matrices[0].round(), random.Random(0)
    failures = [NO_FAILURE]
    for kind in ("link", "router"):
        failures += chance.sample([failure for failure in every_failure(topology) if failure.kind == kind], count)
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "model.csv")).write_text(model_file(topology, demand))
        asked = json.dumps([failure.links for failure in failures])
        done = subprocess.run([python, "-I", "-c", PEER, file], input=asked, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"pyNTM failed:\n{done.stderr[-2000:]}")
    peer, nothing = json.loads(done.stdout), PathSet.from_paths(topology, [])
    problem = Problem(nothing, nothing, demand[None])

    def ours(failure: Failure) -> Floats:
        return ecmp.respond(problem, Situation(demand[None], failure.links)).loads(demand)

    swept, gaps = [timed(ours, failure) for failure in failures], []
    name = f"pyNTM {peer['version']}"
    header(topology.name, "MLU", f"MLU, {name}", "Largest gap on an arc, of its capacity", "CPU ms", f"CPU ms, {name}")
    for failure, (loads, seconds), state in zip(failures, swept, peer["states"], strict=True):
        mine, theirs = loads / topology.capacity_bps, np.array(state["loads"]) / topology.capacity_bps
        gaps.append(np.abs(mine - theirs).max())
        times = f"{1000 * seconds:.2f}", f"{1000 * state['seconds']:,.0f}"
        row(failure, f"{mine.max():.6f}", f"{theirs.max():.6f}", f"{gaps[-1]:.1e}", *times)
    factor = sum(state["seconds"] for state in peer["states"]) / sum(seconds for _, seconds in swept)
    print(f"\nOver these {len(failures)} states, ecmp is {factor:,.0f} times as fast.")
    return bool(factor >= SPEED_UP and max(gaps) <= AGREEMENT)


def whole(arguments: list[str], target_s: float) -> bool:
    """The command as a user runs it, with its page and its table."""
    with tempfile.TemporaryDirectory() as folder:
        outputs = "--html", f"{folder}/page.html", "--csv", f"{folder}/table.csv"
        report, seconds, cpu_s, _ = timed_command("whatif", *arguments, *outputs)
        page_mb = Path(folder, "page.html").stat().st_size / 1e6
    failures = len(report["schemes"]["reweave"]["failures"])
    header("Network", "Failures", "Seconds", "Target", "CPU seconds", "Page, MB")
    row(report["network"], failures, f"{seconds:.0f}", target_s, f"{cpu_s:.0f}", f"{page_mb:.1f}")
    return seconds < target_s and all(scheme["status"] == "done" for scheme in report["schemes"].values())


def main() -> None:
    """Run the parts for which there are arguments."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--network", help="a topology with IGP metrics, such as REPETITA's rf1755_real_hard.graph")
    parser.add_argument("--traffic", help="its demands")
    parser.add_argument("--pyntm", metavar="PYTHON", help="the interpreter of an environment that has pyNTM")
    parser.add_argument("--failures", type=int, default=4, help="links, and as many routers, to fail under pyNTM")
    parser.add_argument("--plan", help="a large plan file, such as that of backbone/africa with --core")
    parser.add_argument("--jobs", help="as for whatif")
    given = parser.parse_args()
    if not (given.network or given.plan) or (given.pyntm and not given.network):
        parser.error("give --network or --plan; --pyntm needs --network")
    jobs, met = ["--jobs", given.jobs] * bool(given.jobs), []
    if given.pyntm:
        met.append(beside_pyntm(given.pyntm, given.network, given.traffic, given.failures))
    if given.network:
        met.append(whole([given.network, *["--traffic", given.traffic] * bool(given.traffic), *jobs], NETWORK_S))
    if given.plan:
        met.append(whole([given.plan, *jobs], PLAN_S))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
