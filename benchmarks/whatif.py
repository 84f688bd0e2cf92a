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
from dataclasses import replace
from itertools import product
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # NumPy reads these as it loads.

import numpy as np
from tables import header, row
from timing import timed, timed_command

from reweave.models.inputs.network import load_network
from reweave.models.schemes import Problem, Situation, ecmp
from reweave.models.values.paths import Floats, PathSet
from reweave.models.values.topology import Outage, Topology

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
for circuits in json.load(sys.stdin):
    ends = [(arcs[2 * circuit].name, arcs[2 * circuit].node_object.name) for circuit in circuits]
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
    if topology.no_transit or any(
        each.bundle or each.metric[0] % 1 or each.metric[1] % 1 for each in topology.circuits
    ):
        sys.exit(
            f"{topology.name}: the comparison needs a whole IGP metric on every link, no bundle and no overload bit"
        )
    lines = ["INTERFACES_TABLE", "node_object_name remote_node_object_name name cost capacity circuit_id"]
    for (number, circuit), way in product(enumerate(topology.circuits), (0, 1)):
        tail, head = topology.arcs[2 * circuit.link + way]
        # Loads do not depend on capacities, and pyNTM wants them equal in both directions.
        lines.append(
            f"r{tail} r{head} {2 * number + way} {circuit.metric[way]:.0f} {circuit.capacity_bps[0]:.0f} {number}"
        )
    lines += ["", "NODES_TABLE", "name lon lat", *(f"r{router} 0 0" for router in range(len(demand)))]
    lines += ["", "DEMANDS_TABLE", "source dest traffic name"]
    lines += [f"r{source} r{target} {demand[source, target]:.0f} d" for source, target in np.argwhere(demand).tolist()]
    return "\n".join(lines).replace(" ", "\t") + "\n"


def with_parallel_circuits(topology: Topology, chance: random.Random) -> Topology:
    """Every third link gets one or two more circuits, of the same or half its capacity. One in three is a standby."""
    added = []
    for circuit in topology.circuits[::3]:
        for _ in range(chance.randint(1, 2)):
            share, more = chance.choice((0.5, 1)), chance.choice((0, 0, 1))
            capacity_bps = share * circuit.capacity_bps[0], share * circuit.capacity_bps[1]
            metric = circuit.metric[0] + more, circuit.metric[1] + more
            added.append(replace(circuit, name="", capacity_bps=capacity_bps, metric=metric))
    return topology.with_circuits([*topology.circuits, *added])


def beside_pyntm(python: str, network: str, traffic: str | None, count: int, *, parallel: bool) -> bool:
    """The intact network, and some links and as many routers and parallel circuits down, under both."""
    loaded = load_network(network, traffic=traffic)
    demand, chance = loaded.traffic.matrices[0].round(), random.Random(0)
    topology = with_parallel_circuits(loaded.topology, chance) if parallel else loaded.topology
    own, failures = topology.link_circuits, {"no failure": Outage()}
    for kind in (
        {f"link {link}": Outage((link,)) for link in range(len(own))},
        {f"router {name}": Outage(topology.links_at(router)) for router, name in enumerate(topology.routers)},
        {f"circuit {number}": topology.outage([number]) for each in own if len(each) > 1 for number in each},
    ):
        failures |= chance.sample(list(kind.items()), min(count, len(kind)))
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "model.csv")).write_text(model_file(topology, demand))
        asked = json.dumps([[*o.circuits, *(n for link in o.links for n in own[link])] for o in failures.values()])
        done = subprocess.run([python, "-I", "-c", PEER, file], input=asked, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"pyNTM failed:\n{done.stderr[-2000:]}")
    peer, nothing = json.loads(done.stdout), PathSet.from_paths(topology, [])
    problem = Problem(nothing, nothing, demand[None])

    def ours(outage: Outage) -> Floats:
        """Each arc's load over its capacity, and its fullest circuit's."""
        answer = ecmp.respond(problem, Situation(demand[None], outage.links, None, outage.circuits))
        return answer.loads(demand) / np.array([topology.capacity_bps, answer.capacity_bps])

    def by_arc(loads: Floats) -> Floats:
        """The same from the loads of shape (circuits, 2)."""
        first, fill = [each.start for each in own], loads / [circuit.capacity_bps for circuit in topology.circuits]
        whole = np.add.reduceat(loads, first).ravel() / topology.capacity_bps
        return np.array([whole, np.maximum.reduceat(fill, first).ravel()])

    swept, gaps = [timed(ours, outage) for outage in failures.values()], []
    name = f"pyNTM {peer['version']}"
    header(topology.name, "MLU", f"MLU, {name}", "Largest gap on an arc, of its capacity", "CPU ms", f"CPU ms, {name}")
    for failure, (mine, seconds), state in zip(failures, swept, peer["states"], strict=True):
        theirs = by_arc(np.reshape(state["loads"], (-1, 2)))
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
    parser.add_argument("--failures", type=int, default=4, help="how many of each kind fail under pyNTM")
    parser.add_argument(
        "--parallel", action="store_true", help="add parallel circuits first, and only compare with pyNTM"
    )
    parser.add_argument("--plan", help="a large plan file, such as that of backbone/africa with --core")
    parser.add_argument("--jobs", help="as for whatif")
    given = parser.parse_args()
    if not (given.network or given.plan) or (given.pyntm and not given.network):
        parser.error("give --network or --plan; --pyntm needs --network")
    if given.parallel and not given.pyntm:
        parser.error("--parallel needs --pyntm")
    jobs, met = ["--jobs", given.jobs] * bool(given.jobs), []
    if given.pyntm:
        met.append(beside_pyntm(given.pyntm, given.network, given.traffic, given.failures, parallel=given.parallel))
    if given.network and not given.parallel:
        met.append(whole([given.network, *["--traffic", given.traffic] * bool(given.traffic), *jobs], NETWORK_S))
    if given.plan:
        met.append(whole([given.plan, *jobs], PLAN_S))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
