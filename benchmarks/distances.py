"""The outage beyond a link's one-way delay, by length of link and kind of traffic. Needs root.

A fixed delay is measured on a full mesh of six routers, and `real` on Abilene. Each link is cut once for each kind of
traffic, which runs between the hosts at its two ends and takes the link. There is no controller, and no link is
degraded for being cut so often. Cells are the median / 95th percentile, in ms. The exit status is 1 if one is
above 10 ms.

`--pauses` shows instead what makes the slowest cuts slow. The delay relay is the lab's wire, so when a virtual
machine's host pauses it, the routers hear a silence on every link. Each row stops the relay on purpose, and cuts a link
of Abilene that has a flow each way. Each trial has a lab of its own, so that none inherits patience.
"""

import argparse
import itertools
import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, nullcontext
from functools import partial

import numpy as np
from plans import direct_plan, direct_plan_of_links
from tables import header, row
from tcp import Transfer

from reweave.dataplane.linux.scheduling import set_urgent
from reweave.dataplane.recovery import Arc
from reweave.emulation import Lab
from reweave.emulation.drill import false_alarms
from reweave.emulation.instruments._idle_cores import cores_awake
from reweave.emulation.instruments._udp import Courier
from reweave.emulation.instruments.crossing import crossing_among
from reweave.emulation.instruments.failure import Failure
from reweave.emulation.instruments.flows import Flow, host_pids
from reweave.emulation.instruments.measurement import measure, random_instant
from reweave.emulation.instruments.meter import Meter

TARGET_MS = 10
PAUSES = {"None": (0, 0), "One, before the cut": (1, 0), "Two, before the cut": (2, 0), "One, at the cut": (0, 1)}
"""How many come before the cut, and how many begin with it."""
PAUSED_DELAY_MS, PAUSES_APART_S = 5, 0.3
_IDLE_S = 0.3


def metered_cut(lab: Lab, meter: Meter, link: Arc, fault: str = "silent") -> float:
    crossings = crossing_among(lab, meter.flows, link)
    found = measure(lab, Failure.of_links([link], fault), lab.settle, crossings=crossings, meter=meter, patience_s=10)
    return found.outage_ms if found.recovered and found.outage_ms is not None else np.inf


def udp(lab: Lab, link: Arc, *, both_ways: bool, fault: str = "silent") -> float:
    with Meter(lab, [Flow(*link), Flow(*link[::-1])][: 1 + both_ways]) as meter:
        meter.wait_delivering(10, rounds=200)
        return metered_cut(lab, meter, link, fault)


def tcp(lab: Lab, link: Arc, *, both_ways: bool) -> float:
    with ExitStack() as stack:
        stack.enter_context(cores_awake(lab))
        transfers = [stack.enter_context(Transfer(lab, *way)) for way in (link, link[::-1])[: 1 + both_ways]]
        for transfer in transfers:
            transfer.wait_at_speed()
        since = random_instant() - lab.delay_ms(*link) / 1e3
        lab.fail(*link)
        lab.settle()
        return max(transfer.outage_ms(since) for transfer in transfers)


def new_flow(lab: Lab, link: Arc) -> float:
    """From the first packet of a flow that starts just after a cut, to the first of those that all arrive."""
    flow, round_trip_s, sent = Flow(*link), 2 * lab.delay_ms(*link) / 1e3, []
    with closing(Courier(host_pids(lab), [flow])) as courier, cores_awake(lab):
        time.sleep(_IDLE_S)
        lab.fail(*link)
        set_urgent(True)
        start = time.monotonic()
        for number in range(round(1e3 * round_trip_s) + 100):
            time.sleep(max(0.0, start + number / 1e3 - time.monotonic()))
            sent.append(time.monotonic())
            courier.send(flow, number)
        set_urgent(False)
        time.sleep(0.05 + lab.delays.in_flight_s)
        served = 1 + max(set(range(len(sent))) - set(courier.arrivals()), default=-1)
    return 1e3 * (sent[served] - sent[0]) if served < len(sent) else np.inf


KINDS: dict[str, tuple[Callable[[Lab, Arc], float], int]] = {
    "UDP, one way": (partial(udp, both_ways=False), 1),
    "UDP, both ways": (partial(udp, both_ways=True), 1),
    "TCP, one way": (partial(tcp, both_ways=False), 1),
    "TCP, both ways": (partial(tcp, both_ways=True), 1),
    "One-way fault": (partial(udp, both_ways=True, fault="one-way"), 2),
    "New flow": (new_flow, 2),
}
"""Each trial, and how many one-way delays must pass before anyone can act: news has to come back, or a flow to go."""


def distance(delay: str, kinds: list[str], most: int) -> bool:
    """Print a row, and say whether it is within the target."""
    mesh = itertools.combinations("ABCDEF", 2)
    plan = direct_plan("topozoo/Abilene") if delay == "real" else direct_plan_of_links(mesh)
    links = [(one, other) for one, other in plan.topology.links.tolist()][:most]
    cells: list[str] = []
    worst_ms = 0.0
    with Lab(plan, recovery="local", max_loss=None, delay=delay if delay == "real" else float(delay)) as lab:
        lab.controller.stop()
        for trial, delays in (KINDS[kind] for kind in kinds):
            beyond_ms = []
            for link in links:
                beyond_ms.append(trial(lab, link) - delays * lab.delay_ms(*link))
                lab.settle()
                lab.restore(*link)
                lab.settle()
            print(f"{delay}, {kinds[len(cells)]}:", *(f"{each:.1f}" for each in beyond_ms), file=sys.stderr)
            median_ms, p95_ms = np.percentile(beyond_ms, (50, 95))
            cells.append(f"{median_ms:.1f} / {p95_ms:.1f}")
            worst_ms = max(worst_ms, p95_ms) if np.isfinite(p95_ms) else np.inf
        alarms = len(false_alarms(lab))
        row(delay, len(links), *cells, alarms, len(lab.delays.overruns()))
    return worst_ms <= TARGET_MS and not alarms


def pause_relay(lab: Lab, pause_ms: float) -> None:
    assert lab.delays.relay
    os.kill(lab.delays.relay.pid, signal.SIGSTOP)
    try:
        time.sleep(pause_ms / 1e3)
    finally:
        os.kill(lab.delays.relay.pid, signal.SIGCONT)


def paused_cut(lab: Lab, pause_ms: float, before: int, during: int) -> tuple[float, float]:
    """The outage beyond the delay, and the patience with which the link was suspected."""
    link, pause = tuple(lab.topology.links[0].tolist()), partial(pause_relay, lab, pause_ms)
    lab.delays.method = "relay"
    with lab, Meter(lab, [Flow(*link), Flow(*link[::-1])]) as meter:
        meter.wait_delivering(5, 1000)
        for _ in range(before):
            pause()
            time.sleep(PAUSES_APART_S)
        since = time.time()
        with lab.faults.followed_by(pause) if during else nullcontext():
            outage_ms = metered_cut(lab, meter, link)
        patience_ms = max(event.facts["patience_ms"] for event in lab.events(since) if event.kind == "suspect")
    return outage_ms - PAUSED_DELAY_MS, patience_ms


def pauses(pause_ms: float, trials: int) -> None:
    new_lab = partial(Lab, direct_plan("topozoo/Abilene"), recovery="local", delay=PAUSED_DELAY_MS)
    header("Pauses", "Beyond the delay, ms: median", "Worst", "Patience, ms: median")
    for name, case in PAUSES.items():
        beyond_ms, patience_ms = np.array([paused_cut(new_lab(), pause_ms, *case) for _ in range(trials)]).T
        row(name, *(f"{ms:.1f}" for ms in (np.median(beyond_ms), beyond_ms.max(), np.median(patience_ms))))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--delays", nargs="+", default=["0", "5", "11", "35", "100", "real"], metavar="MS")
    parser.add_argument("--kinds", nargs="+", default=list(KINDS), choices=list(KINDS))
    parser.add_argument("--trials", type=int, default=15, help="the most for each cell of the table")
    parser.add_argument("--pauses", type=float, metavar="MS", help="stop the delay relay for so long at a time")
    arguments = parser.parse_args()
    if arguments.pauses:
        pauses(arguments.pauses, arguments.trials)
        return 0
    header("Delay, ms", "Trials", *arguments.kinds, "False alarms", "Relay overruns")
    met = [distance(delay, arguments.kinds, arguments.trials) for delay in arguments.delays]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
