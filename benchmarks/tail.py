"""What makes the slowest cuts slow: pauses of the delay relay, such as a virtual machine's host causes. Needs root.

The relay is the lab's wire, so to the routers a pause is a silence on every link. Each row stops it on purpose, and
cuts a link of Abilene that has a flow each way. Each trial has a lab of its own, so that none inherits patience.
"""

import argparse
import os
import signal
import time

import numpy as np
from plans import direct_plan
from tables import header, row

from reweave.emulation import Lab
from reweave.emulation.instruments.flows import Flow
from reweave.emulation.instruments.measurement import random_instant
from reweave.emulation.instruments.meter import Meter
from reweave.models.values.plan import Plan

CASES = {
    "None": (0, False),
    "One, before the cut": (1, False),
    "Two, before the cut": (2, False),
    "One, at the cut": (0, True),
}
"""The pauses before the cut, and whether one begins with it."""
DELAY_MS, APART_S = 5, 0.3


def pause(lab: Lab, seconds: float) -> None:
    assert lab.delays.relay
    os.kill(lab.delays.relay.pid, signal.SIGSTOP)
    try:
        time.sleep(seconds)
    finally:
        os.kill(lab.delays.relay.pid, signal.SIGCONT)


def trial(plan: Plan, pause_s: float, before: int, *, during: bool) -> tuple[float, float]:
    """The outage beyond the delay, and the patience with which the link was suspected."""
    lab, link = Lab(plan, recovery="local", delay=DELAY_MS), tuple(plan.topology.links[0].tolist())
    lab.delays.method = "relay"
    with lab, Meter(lab, [Flow(*link), Flow(*link[::-1])]) as meter:
        meter.wait_delivering(5, 1000)
        for _ in range(before):
            pause(lab, pause_s)
            time.sleep(APART_S)
        since = random_instant()
        lab.fail(*link)
        if during:
            pause(lab, pause_s)
        lab.settle()
        outage_ms = max(reading.outage_ms for reading in meter.read(since - APART_S / 2, time.time()))
        patience_ms = max(event.facts["patience_ms"] for event in lab.events(since) if event.kind == "suspect")
    return outage_ms - DELAY_MS, patience_ms


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--pause", type=float, default=20, metavar="MS")
    parser.add_argument("--trials", type=int, default=5)
    arguments = parser.parse_args()
    plan = direct_plan("topozoo/Abilene")
    header("Pauses", "Beyond the delay, ms: median / worst", "Patience, ms: median")
    for name, (before, during) in CASES.items():
        trials = [trial(plan, arguments.pause / 1e3, before, during=during) for _ in range(arguments.trials)]
        beyond_ms, patience_ms = np.array(trials).T
        row(name, f"{np.median(beyond_ms):.1f} / {beyond_ms.max():.1f}", f"{np.median(patience_ms):.1f}")


if __name__ == "__main__":
    main()
