"""Large labs: the time to start, memory, idle CPU, false alarms under traffic, and silent cuts. Needs root.

"Up" runs from a finished plan to the last router's confirmation. Memory is the proportional set size of all the lab's
processes, this one included, and what the kernel's own memory has grown by, which other work on the machine disturbs.
Idle CPU is that of the same processes, over whole epochs of the controller. An outage is that of a cut's worst flow,
by the hosts' packets. "Spliced" and "rebalanced" run from the cut to the last agent's splice, and to the last agent's
installing of the controller's new tables. "Status" is the controller's slowest answer while it rebalances round a
drained link.
"""

import argparse
import contextlib
import math
import random
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import psutil
from rich.progress import track
from tables import header, row

from reweave.controller import orders
from reweave.emulation import Lab
from reweave.emulation.drill import MOST_PAIRS, Trial, false_alarms, run_trial
from reweave.emulation.instruments.flows import all_pairs
from reweave.emulation.instruments.replay import Replay
from reweave.models.graph.connectivity import bridges
from reweave.models.loader import load_or_plan
from reweave.models.output.planfile import is_plan
from reweave.scripts.output import remarks, say, step

TARGETS: dict[int, dict[str, float]] = {
    100: {"up, s": 10, "idle, cores": 0.1, "outage, ms": 15, "spliced, ms": 250, "status, ms": 100},
    400: {"up, s": 120, "memory, MB": 8000, "outage, ms": 25, "spliced, ms": 1500, "status, ms": 100},
}
"""For labs of up to so many routers. Those of cuts hold at the 95th percentile."""
COLUMNS = (
    *("Network", "Routers", "Up in, s", "Processes, MB", "Kernel, MB", "Idle, cores", "Under traffic, s"),
    *("Packets lost", "False alarms", "Suspicions", "Cuts recovered", "Status, ms"),
    *(f"{stage}, ms: median / 95th" for stage in ("Outage", "Spliced", "Rebalanced")),
)


def processes() -> list[psutil.Process]:
    """The lab's, and this one, which holds its Mininet."""
    return [psutil.Process(), *psutil.Process().children(recursive=True)]


def kernel_mb() -> float:
    """What the kernel holds and cannot give back: namespaces, interfaces, routes, bpf maps, stacks and page tables."""
    sizes_kb = dict(line.replace(":", "").split()[:2] for line in Path("/proc/meminfo").read_text().splitlines())
    kinds = ("SUnreclaim", "VmallocUsed", "Percpu", "PageTables")  # Stacks are a part of the second.
    return sum(int(sizes_kb[kind]) for kind in kinds) * 1024 / 1e6


def cpu_s(running: Sequence[psutil.Process]) -> float:
    """From each process's CPU clock (clock_getcpuclockid), since `cpu_times` rounds a quiet agent down to nothing."""
    return sum(time.clock_gettime(~process.pid << 3 | 2) for process in running)


def wait(title: str, seconds: float) -> None:
    for _ in track(range(math.ceil(seconds)), title, console=remarks):
        time.sleep(1)


def idle_cores(lab: Lab, least_s: float) -> float:
    seconds = math.ceil(least_s / lab.epoch_s) * lab.epoch_s
    running = processes()
    with step(f"Idle for {seconds:.0f} s"):
        before_s = cpu_s(running)
        time.sleep(seconds)
        return (cpu_s(running) - before_s) / seconds


def stages_ms(lab: Lab, trial: Trial, since: float) -> tuple[float, float, float]:
    """A trial's outage, and the times to its last splice and its last new tables. NaN where there was none."""
    events = lab.events(since)
    cut, mended = (next(event.time for event in events if event.kind == kind) for kind in ("fault", "restore"))
    spliced, rebalanced = (
        max((1e3 * (e.time - cut) for e in events if e.kind == kind and cut < e.time < mended), default=math.nan)
        for kind in ("splice", "installed")
    )
    return math.nan if trial.outage_ms is None else trial.outage_ms, spliced, rebalanced


def slowest_status_ms(lab: Lab, link: tuple[int, int]) -> float:
    orders.give(lab.controller.status_socket, 60, "drain", *(lab.topology.routers[end] for end in link))
    waits_s, deciding = [], True
    while deciding:
        time.sleep(0.01)
        asked = time.monotonic()
        deciding = lab.controller.status()["deciding"]
        waits_s.append(time.monotonic() - asked)
    return 1e3 * max(waits_s)


def percentile(values: Sequence[float], rank: int) -> float:
    known = [value for value in values if not math.isnan(value)]
    return float(np.percentile(known, rank)) if known else math.nan


def measure(network: str, arguments: argparse.Namespace) -> bool:
    """Print a network's line of the table, and say whether it meets the targets."""
    with step(f"Loading {network}"):
        plan = load_or_plan(network, core=not is_plan(network), train=False, headroom=False)
    topology, unprotected = plan.topology, bridges(plan.topology)
    links = [(one, other) for link, (one, other) in enumerate(topology.links.tolist()) if link not in unprotected]
    kernel_before_mb, started = kernel_mb(), time.monotonic()
    with Lab(plan, interval_ms=arguments.probe_interval, delay=arguments.delay, recovery=arguments.recovery) as lab:
        up_s = time.monotonic() - started
        say(f"Up in {up_s:.1f} s")
        cores = idle_cores(lab, arguments.idle) if arguments.idle else math.nan
        with Replay(lab) as replay:
            wait("Under traffic", arguments.seconds)
        tally = replay.tally()
        trials, stages, pairs = [], [], all_pairs(lab)
        pairs = random.Random(0).sample(pairs, min(len(pairs), MOST_PAIRS))
        with contextlib.nullcontext() if arguments.quiet_cuts else Replay(lab):
            for link in random.Random(0).sample(links, min(arguments.cuts, len(links))):
                since = time.time()
                trials.append(run_trial(lab, link, "silent", lab.settle, pairs))
                stages.append(stages_ms(lab, trials[-1], since))
                times = "outage {:.1f} ms, spliced {:.0f} ms, rebalanced {:.0f} ms".format(*stages[-1])
                say("; ".join([f"Cut {len(trials)}: {times}", *trials[-1].problems]))
        processes_mb = sum(process.memory_full_info().pss for process in processes()) / 1e6
        in_kernel_mb = kernel_mb() - kernel_before_mb
        alarms = len(false_alarms(lab))
        suspicions = sum(event.kind == "suspicion_cleared" for event in lab.events())
        status_ms = slowest_status_ms(lab, links[0])
    recovered = sum(trial.recovered for trial in trials)
    by_stage = [[each[place] for each in stages] for place in range(3)]
    row(
        *(topology.name, len(topology.routers), f"{up_s:.1f}", f"{processes_mb:,.0f}", f"{in_kernel_mb:,.0f}"),
        *(f"{cores:.3f}", arguments.seconds, f"{tally.sent - tally.delivered:,} of {tally.sent:,}", alarms),
        *(suspicions, f"{recovered} of {len(trials)}", f"{status_ms:.0f}"),
        *(f"{percentile(stage, 50):,.1f} / {percentile(stage, 95):,.1f}" for stage in by_stage),
    )
    figures = {"up, s": up_s, "idle, cores": cores, "memory, MB": processes_mb + in_kernel_mb, "status, ms": status_ms}
    figures |= {"outage, ms": percentile(by_stage[0], 95), "spliced, ms": percentile(by_stage[1], 95)}
    targets = next((each for routers, each in TARGETS.items() if len(topology.routers) <= routers), {})
    missed = [name for name, limit in targets.items() if figures[name] > limit]
    for name in missed:
        say(f"Missed: {name}: {figures[name]:.4g}, above {targets[name]:g}")
    return not (missed or alarms) and recovered == len(trials)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "networks",
        nargs="+",
        metavar="NETWORK",
        help="a plan file; or a topology file or TopoHub name, whose core runs",
    )
    parser.add_argument("--idle", type=float, default=30, metavar="SECONDS", help="rounded up to whole epochs; 0 skips")
    parser.add_argument("--seconds", type=int, default=600, help="under traffic, before the first cut")
    parser.add_argument("--cuts", type=int, default=20)
    parser.add_argument("--quiet-cuts", action="store_true", help="cut with only the metered flows running")
    parser.add_argument("--probe-interval", type=float, metavar="MS", help="default: the lab's")
    parser.add_argument("--delay", default="none", metavar="none|real|TIME")
    parser.add_argument("--recovery", default="full", choices=("local", "full"), help="local spares the rebalancing")
    arguments = parser.parse_args()
    header(*COLUMNS)
    met = [measure(network, arguments) for network in arguments.networks]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
