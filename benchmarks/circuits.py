"""The silent cut of one of a link's two circuits: its outage, what it moves, and the loads after it. Needs root.

Each link of Abilene is made of two circuits, which are equal or as 3 to 1, and the second is a quarter longer. The
traffic is the mean of Abilene's matrices. Each circuit is cut in turn.

`outage` runs on the real distances, with the controller. `loads` has no delay and no controller, since `whatif` gives
the state in which the ingresses have spliced. It compares each circuit's counters with `whatif --csv`, as a share of
the highest utilisation. It also traces flows of all pairs before and after each cut for which the plan weaves no share,
and counts those that were not on the circuit and have moved. With --kernel, `loads` runs in the guest.
Each packet is a flow of its own, and the hash alone makes a circuit that carries n of them differ by about 1 / sqrt(n).

The exit status is 1 after a false alarm, a flow that stays out, or a missed target.
"""

import argparse
import csv
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from tables import header, judged

from reweave.emulation import Lab
from reweave.emulation.drill import false_alarms, mend
from reweave.emulation.guest.command import run_in_guest
from reweave.emulation.instruments.failure import Failure
from reweave.emulation.instruments.flows import PORTS, all_pairs, flows_between
from reweave.emulation.instruments.loads import LinkLoads
from reweave.emulation.instruments.measurement import measure
from reweave.emulation.instruments.replay import Replay
from reweave.emulation.instruments.retry import trace_with_retry
from reweave.emulation.requirements import slowdown
from reweave.models.output.planfile import load_plan, save_plan
from reweave.models.recovery.circuits import woven_shares
from reweave.models.values.paths import Floats
from reweave.models.values.plan import Plan

SPLITS = {"equal": (1 / 2, 1 / 2), "unequal": (3 / 4, 1 / 4)}
TARGET_MS, TARGET_SHARE = 10, 0.03
PACKETS_PER_S, TRACED_FLOWS = 40_000, 4


def prepare(folder: Path, kind: str) -> None:
    """Write a plan, and what `whatif` says of it."""
    from reweave.models.inputs.network import load_network
    from reweave.models.planning.planner import make_plan
    from reweave.models.values.traffic import Traffic

    abilene = load_network("topozoo/Abilene")
    circuits = [
        replace(each, name=name, capacity_bps=(share * each.capacity_bps[0],) * 2, delay_ms=length * each.delay_ms)
        for each in abilene.topology.circuits
        for name, share, length in zip(("a", "b"), SPLITS[kind], (1, 1.25), strict=True)
    ]
    traffic = Traffic(abilene.traffic.matrices.mean(axis=0)[None], "the mean")
    network = replace(abilene, topology=abilene.topology.with_circuits(circuits), traffic=traffic)
    save_plan(make_plan(network, train=False), folder / kind)
    whatif = ["whatif", folder / kind, "--schemes", "reweave", "--csv", folder / f"{kind}.csv"]
    done = subprocess.run([sys.executable, "-m", "reweave.scripts", *map(str, whatif)], capture_output=True, text=True)
    if done.returncode > 1:
        sys.exit(done.stderr)


def failure_of(plan: Plan, number: int) -> Failure:
    one, other, name = plan.topology.circuit_name(number)
    return Failure.of_links([(one, other)], circuit=name)


def outage(file: Path, numbers: range) -> bool:
    plan = load_plan(file)
    with Lab(plan, delay="real") as lab, Replay(lab):
        trials = [mend(lab, measure(lab, failure_of(plan, n), lab.settle, patience_s=5), lab.settle) for n in numbers]
        alarms = len(false_alarms(lab))
    for problem in (problem for trial in trials for problem in trial.problems):
        print(problem, file=sys.stderr)
    measured = [each for each in trials if each.readings]
    beyond_ms = np.percentile([(each.outage_ms or 0) - each.delay_ms for each in measured], (50, 95, 100))
    met = beyond_ms[1] <= TARGET_MS and not alarms and not any(each.problems for each in trials)
    cells = len(measured), "{:.1f} / {:.1f} / {:.1f}".format(*beyond_ms), sum(bool(t.overrun) for t in measured), alarms
    return judged(met, file.name, lab.dataplane, *cells, f"95th at most {TARGET_MS} ms")


def predicted(file: Path, plan: Plan, number: int) -> Floats:
    """Each circuit's utilisation, both ways, without the one of this number."""
    topology = plan.topology
    names, (one, other, circuit) = topology.routers, topology.circuit_name(number)
    with file.with_suffix(".csv").open(encoding="utf-8-sig") as rows:
        wanted = "", "circuit", f"{names[one]} - {names[other]} ({circuit})"
        row = next(row for row in csv.DictReader(rows) if (row["stage"], row["kind"], row["name"]) == wanted)
    arcs = np.array([float(row[f"utilisation, {names[tail]} > {names[head]}"]) for tail, head in topology.arcs])
    found: Floats = arcs.reshape(-1, 2)[[each.link for each in topology.circuits]]
    found[number] = 0
    return found


def counted(lab: Lab, packets: int) -> Floats:
    """The same from the counters, without outer headers. A generator that is held up thins all pairs alike."""
    with Replay(lab, flows=len(PORTS)) as replay:
        before, gauge = replay.tally(), LinkLoads(lab)
        while replay.tally().sent < before.sent + packets:
            time.sleep(0.05 * slowdown())
        loads, after = gauge.read(), replay.tally()
    inner = (loads.carried_bps / loads.bps.clip(1)).reshape(-1, 2)[[each.link for each in lab.topology.circuits]]
    return np.asarray(loads.circuit_utilisation * inner * (after.due - before.due) / (after.sent - before.sent))


def ways(lab: Lab) -> list[set[tuple[int, int, str]]]:
    """The circuits that each of some flows takes."""
    traces = trace_with_retry(
        lab, [flow for pair in all_pairs(lab) for flow in flows_between(lab, *pair, TRACED_FLOWS)]
    )
    if not all(each.delivered for each in traces):
        sys.exit("a flow stays out")
    return [{(min(hop.tail, hop.head), max(hop.tail, hop.head), hop.circuit) for hop in each.hops} for each in traces]


def loads(file: Path, numbers: range, dataplane: str, packets: int) -> bool:
    plan, errors = load_plan(file), []
    scale = PACKETS_PER_S / slowdown() * 8 * 1500 / float(plan.traffic.matrices.sum())
    sharing = beside = moved = 0
    with Lab(plan, dataplane=dataplane, recovery="local", scale=scale) as lab:
        lab.controller.stop()
        for number in numbers:
            failure, (one, other, name) = failure_of(plan, number), plan.topology.circuit_name(number)
            sheds = bool(woven_shares(plan, plan.topology.outage([number])))
            before = [] if sheds else ways(lab)
            failure.make(lab)
            lab.settle()
            for old, new in zip(before, ways(lab) if before else [], strict=True):
                if (one, other, name) not in old:
                    beside, moved = beside + any(each[:2] == (one, other) for each in old), moved + (old != new)
            wanted = predicted(file, plan, number)
            apart = (counted(lab, packets) - wanted) / wanted.max()
            left = (
                np.array([each.capacity_bps for each in plan.topology.circuits])
                * (np.arange(len(apart)) != number)[:, None]
            )
            of_links = np.average(apart.reshape(-1, 2, 2), axis=1, weights=left.reshape(-1, 2, 2))
            errors.append((np.abs(of_links).max(), np.abs(apart).max()))
            sharing += sheds
            failure.mend(lab)
            lab.settle()
    differences = (f"{np.median(each):.1%} / {max(each):.1%}" for each in zip(*errors, strict=True))
    cells = len(errors), sharing, *differences, beside, moved
    return judged(
        bool(np.max(errors) <= TARGET_SHARE) and not moved,
        file.name,
        lab.dataplane,
        *cells,
        f"{TARGET_SHARE:.0%}, none",
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--part", choices=("outage", "loads"), help="only this one")
    parser.add_argument("--circuits", choices=SPLITS, help="only these")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="cut only every Nth circuit")
    parser.add_argument("--packets", type=int, default=400_000, help="for each measurement of the loads")
    parser.add_argument("--kernel", action="store_true", help="`loads` alone, in the guest")
    parser.add_argument("--folder", type=Path, help=argparse.SUPPRESS)  # Given to the run in the guest.
    arguments = parser.parse_args()
    if min(arguments.every, arguments.packets) < 1:
        parser.error("--every and --packets must be at least 1")
    kinds, met = [arguments.circuits] if arguments.circuits else [*SPLITS], []
    with tempfile.TemporaryDirectory(prefix="reweave-") as scratch:
        folder = arguments.folder or Path(scratch)
        for kind in () if arguments.folder else kinds:
            prepare(folder, kind)
        if arguments.kernel and not arguments.folder:
            return run_in_guest([sys.executable, __file__, *sys.argv[1:], f"--folder={folder}"])
        numbers = range(0, len(load_plan(folder / kinds[0]).topology.circuits), arguments.every)
        if arguments.part != "loads" and not arguments.kernel:
            beyond = "Beyond the delay, ms: median / 95th / worst"
            header("Circuits", "Forwarder", "Trials", beyond, "Relay fell behind", "False alarms", "Target")
            met += [outage(folder / kind, numbers) for kind in kinds]
        if arguments.part != "outage":
            dataplane = "kernel" if arguments.kernel else "auto"
            differ = "Links differ: median / worst", "Circuits differ"
            flows = "Flows on the other circuit", "Other flows that moved"
            header("Circuits", "Forwarder", "Trials", "With a share", *differ, *flows, "Target")
            met += [loads(folder / kind, numbers, dataplane, arguments.packets) for kind in kinds]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
