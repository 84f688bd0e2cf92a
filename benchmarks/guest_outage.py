"""The outage of a cut and of a dead router with each forwarder, in the guest, at normal timers. Needs no root.

The lab is a ring of six routers with links of 5 ms, and its controller is dead. A host sends a packet every millisecond
to another, three links away. An outage is the sending time that this flow loses, by the guest's clock, which counts one
nanosecond for each instruction. With a flow each way two agents repair at once, and one has to wait for the guest's
only processor, as it would not in a router of its own. With `--fault circuit` each link has two circuits, and
the one that the flow takes is cut.

The exit status is 1 if a flow stays out, or if the kernel forwarder's median or worst outage is more than 5 ms above
that of the bpf forwarder.
"""

import argparse
import ctypes
import dataclasses
import gc
import mmap
import os
import random
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tables import header, row

from reweave.emulation import Lab
from reweave.emulation.guest import inside
from reweave.emulation.guest.command import run_in_guest
from reweave.emulation.instruments._udp import Courier
from reweave.emulation.instruments.failure import Failure
from reweave.emulation.instruments.flows import Flow, host_pids
from reweave.emulation.instruments.trace import trace
from reweave.models.output.planfile import save_plan

ROUTERS, HOPS, DELAY_MS = 6, 3, 5
FAULTS, FORWARDERS = ("cut", "dead router"), ("bpf", "kernel")
MARGIN_MS = 5
PERIOD_S = 0.001
PACKETS, LEAD_S = 500, 0.06
"""For each flow and trial, and how long they run before the fault."""
SENDING_S = PACKETS * PERIOD_S
CLEAN_PACKETS = 50
"""So many must arrive at the start of a trial, and at its end."""
REST_S = 11
"""Before each trial, so that no failure counts as a flap and each link's round trip is measured afresh."""


def write_plan(target: Path, circuits: int) -> None:
    """The planner's plan, with each pair on one shortest tunnel: of two, the one that rises from the lower router."""
    from reweave.models.inputs.network import load_network
    from reweave.models.planning.planner import make_plan

    links = target.with_name("ring.csv")
    links.write_text("source,target\n" + "".join(f"r{n},r{(n + 1) % ROUTERS}\n" for n in range(ROUTERS)) * circuits)
    plan = make_plan(load_network(links), train=False)
    ratios = np.zeros_like(plan.ratios)
    for pair in range(ROUTERS**2):
        paths = {tunnel: plan.tunnels.routers(tunnel) for tunnel in plan.tunnels.members(pair)}
        if paths:
            ratios[min(paths, key=lambda each: (len(paths[each]), max(paths[each]) - min(paths[each])))] = 1
    save_plan(dataclasses.replace(plan, ratios=ratios), target)


@contextmanager
def forked(work: Callable[[], object], policy: int, priority: int = 0) -> Iterator[None]:
    """A child that ends with the block at the latest. A thread would have to wait for the interpreter's lock."""
    if not (child := os.fork()):
        try:
            gc.disable()
            os.sched_setscheduler(0, policy, os.sched_param(priority))
            work()
        finally:
            os._exit(0)
    try:
        yield
    finally:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


def never_idle() -> None:
    """While the guest idles, its clock is the host's, and a busy host makes its timers late. So fill the idle time.

    No-operations count as instructions and cost QEMU nothing, so that a wait is over sooner than on the host.
    """
    loop = b"\x90" * 120 + b"\xeb\x86"  # And a jump back, by 122 bytes.
    code = mmap.mmap(-1, mmap.PAGESIZE, prot=mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC)
    code.write(loop)
    ctypes.CFUNCTYPE(None)(ctypes.addressof(ctypes.c_char.from_buffer(code)))()


def outage_ms(lab: Lab, flows: Sequence[Flow], failure: Failure, phase: float) -> float:
    """That of the worse flow, or infinity if one does not come back. The lab's meter is too heavy for the guest."""
    sent_at = memoryview(mmap.mmap(-1, 8 * PACKETS)).cast("d")

    def send() -> None:
        start = time.monotonic()
        for number in range(PACKETS):
            time.sleep(max(0.0, start + number * PERIOD_S - time.monotonic()))
            sent_at[number] = time.monotonic()
            for place, flow in enumerate(flows):
                courier.send(flow, place * PACKETS + number)

    with closing(Courier(host_pids(lab), flows)) as courier:
        with forked(send, os.SCHED_FIFO, 99):
            time.sleep(LEAD_S + phase * PERIOD_S)
            failure.make(lab)
            time.sleep(SENDING_S + ROUTERS * HOPS * DELAY_MS / 1e3)
        lost = ~np.isin(np.arange(len(flows) * PACKETS), courier.arrivals()).reshape(len(flows), PACKETS)
    if not sent_at[-1]:
        raise SystemExit("the guest's processor is too busy to send a packet every millisecond")
    if lost[:, :CLEAN_PACKETS].any() or not lost.any(axis=1).all():
        raise SystemExit("a flow lost packets before the fault, or none to it: the trial measures nothing")
    if lost[:, -CLEAN_PACKETS:].any():
        return np.inf
    return 1e3 * float((lost[:, :-1] @ np.diff(sent_at)).max())


def trial(lab: Lab, fault: str, number: int, phase: float, *, both_ways: bool) -> float:
    """Trials take the pairs in turn, and the places along their path."""
    path = range(number % HOPS, number % HOPS + HOPS + 1)
    place = number + number // HOPS
    if fault == "cut":
        failure = Failure.of_links([(path[place % HOPS], path[place % HOPS + 1])])
    elif fault == "circuit":
        hop = trace(lab, [Flow(path[0], path[-1])])[0].hops[place % HOPS]
        failure = Failure.of_links([(hop.tail, hop.head)], circuit=hop.circuit)
    else:
        failure = Failure.of_router(lab, path[1 + number % (HOPS - 1)])
    time.sleep(REST_S)
    since = time.time()
    flows = [Flow(path[0], path[-1]), Flow(path[-1], path[0])][: 2 if both_ways else 1]
    outage = outage_ms(lab, flows, failure, phase)
    ingresses = {each.router for each in lab.events(since) if each.kind == "splice" and each.time < since + SENDING_S}
    spliced = fault == "circuit" or ingresses >= {flow.source for flow in flows}
    whole = "" if spliced else " (the trial ended before the splice)"
    print(f"{lab.dataplane}, {fault}: {outage:.1f} ms{whole}", file=sys.stderr, flush=True)
    failure.mend(lab)
    lab.settle()
    return outage


def measure(
    plan: Path, forwarder: str, faults: Sequence[str], trials: int, *, both_ways: bool
) -> dict[str, list[float]]:
    phases = random.Random(0)
    # With a limit on loss, a link that fails again and again would be avoided.
    options: dict[str, Any] = {"recovery": "local", "interval_ms": 10, "epoch_s": 3600, "max_loss": None}
    with Lab(plan, dataplane=forwarder, delay=DELAY_MS, **options) as lab:
        lab.controller.stop()
        with forked(never_idle, os.SCHED_IDLE):
            outages = {
                fault: [trial(lab, fault, n, phases.random(), both_ways=both_ways) for n in range(trials)]
                for fault in faults
            }
        if not all(lab.agent(router).status(brief=True)["watcher"] for router in range(ROUTERS)):
            raise SystemExit("an agent has no watcher; run `reweave doctor`")
    return outages


def report(outages: dict[str, dict[str, list[float]]], faults: Sequence[str]) -> bool:
    """Print the table, and say whether nothing missed its target."""
    header("Fault", "Forwarder", "Trials", "Least, ms", "Median, ms", "Worst, ms")
    met = True
    for fault in faults:
        figures = {name: [sum_up(each[fault]) for sum_up in (min, np.median, max)] for name, each in outages.items()}
        for name, three in figures.items():
            row(fault, name, len(outages[name][fault]), *(f"{figure:.1f}" for figure in three))
            met &= bool(np.isfinite(three).all())
        if len(figures) == len(FORWARDERS):
            met &= bool(np.subtract(figures["kernel"], figures["bpf"])[1:].max() <= MARGIN_MS)
    verdict = "met" if met else "MISSED"
    target = f", and the kernel forwarder at most {MARGIN_MS} ms above bpf" if len(outages) > 1 else ""
    print(f"\nLinux {os.uname().release}. The target, all flows back{target}: {verdict}")
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, default=6, help="for each line of the table")
    parser.add_argument("--fault", choices=(*FAULTS, "circuit"), help="only this one")
    parser.add_argument("--forwarder", choices=FORWARDERS, help="only this one, and so no comparison")
    parser.add_argument("--both-ways", action="store_true", help="a flow each way, of which the worse counts")
    parser.add_argument("--plan", type=Path, help=argparse.SUPPRESS)  # Given to the run in the guest.
    arguments = parser.parse_args()
    if arguments.trials < 1:
        parser.error("--trials must be at least 1")
    if arguments.both_ways and arguments.fault == "circuit":
        parser.error("the flow back may take the other circuit, so --both-ways is for the other faults")
    if not arguments.plan:
        os.environ.pop("REWEAVE_KVM", None)  # Only under emulation does the clock count instructions.
        with tempfile.TemporaryDirectory(prefix="reweave-") as folder:
            write_plan(plan := Path(folder, "plan"), 2 if arguments.fault == "circuit" else 1)
            command = [sys.executable, __file__, *sys.argv[1:], f"--plan={plan}"]
            return run_in_guest(command)
    if not inside():
        parser.error("--plan is for the run in the guest")
    # Otherwise the idle priority would yield only to this session's processes, and not to the agents.
    Path("/proc/sys/kernel/sched_autogroup_enabled").write_text("0")
    faults = [arguments.fault] if arguments.fault else FAULTS
    forwarders = [arguments.forwarder] if arguments.forwarder else FORWARDERS
    measured = partial(measure, arguments.plan, faults=faults, trials=arguments.trials, both_ways=arguments.both_ways)
    return int(not report({name: measured(name) for name in forwarders}, faults))


if __name__ == "__main__":
    sys.exit(main())
