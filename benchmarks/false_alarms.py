"""Sound links under stress: Abilene at its real distances, with jitter, loss, full queues and busy cores. Needs root.

Each link carries a metered flow in one direction, so its sender depends on the neighbour's probes. Every second link is
also offered `--load` times its capacity, and two of the others, which are faster, carry offloaded TCP. Every five
seconds an agent is frozen for up to three, or restarted. Recovery is `local` and the plan has no DNN, so only the
agents can move a packet.

A router that drops a packet for want of a detour counts it. A packet that a detour's loss or queue takes looks like any
other lost one, so run it with `--loss 0 --load 0.3 --tcp 0` too: there, nothing but a suspicion can lose a packet.
The exit status is 1 if a link was failed or degraded, after a drop or such a loss, or if 1% of a link's packets took a
detour.
"""

import argparse
import os
import random
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from plans import direct_plan
from rich.progress import track
from tables import header, row
from tcp import Transfer

from reweave.dataplane.recovery import Arc
from reweave.emulation import Lab
from reweave.emulation.instruments.flows import Flow
from reweave.emulation.instruments.health import link_health
from reweave.emulation.instruments.meter import Meter
from reweave.emulation.instruments.replay import Replay
from reweave.emulation.network.naming import HOST_INTERFACE
from reweave.scripts.output import remarks

CAPACITY_BPS = 5e6
METER_INTERVAL_MS = 2
MOST_DETOURED = 0.01
TCP_LINK_MBPS = 30
ROUND_S, LONGEST_FREEZE_S = 5, 3
BURST_BYTES = 60_000


@contextmanager
def busy_cores() -> Iterator[None]:
    with ExitStack() as stack:
        for _ in os.sched_getaffinity(0):
            burner = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(burner.kill)
        yield


def counts(lab: Lab, links: list[Arc]) -> tuple[list[int], int]:
    """The packets woven off each link, and the packets that forwarders dropped."""
    statuses = [lab.agent(router).status() for router in range(len(lab.topology.routers))]
    return (
        [statuses[sender]["links"][str(receiver)]["detoured"] for sender, receiver in links],
        sum(sum(status["drops"].values()) for status in statuses),
    )


def make_room_for_tcp(lab: Lab, link: Arc) -> None:
    """Speed a link up, and let its first host send bursts again, which shaping forbids."""
    lab.router(link[0]).intf(lab.interface(*link)).config(bw=TCP_LINK_MBPS, delay=f"{lab.delay_ms(*link)}ms")
    burst = f"ip link set dev {HOST_INTERFACE} gso_max_size {BURST_BYTES} gso_max_segs 64"
    with lab.inside(lab.host(link[0])):
        subprocess.run(burst.split(), check=True)


def disturb_an_agent(lab: Lab, dice: random.Random) -> None:
    agent = lab.agent(dice.choice(lab.topology.active))
    if dice.random() < 0.5:
        agent.freeze()
        time.sleep(dice.uniform(0, LONGEST_FREEZE_S))
    else:
        agent.stop()
    agent.start()


def verdicts(lab: Lab, kind: str) -> int:
    """Those that an agent reached by itself."""
    found = [event for event in lab.events() if event.kind == kind and event.facts["cause"] != "notice"]
    print(*found, sep="\n", end="\n" * bool(found), file=sys.stderr)
    return len(found)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--jitter", type=float, default=2, metavar="MS")
    parser.add_argument("--loss", type=float, default=0.001, help="the share of frames that each link loses")
    parser.add_argument("--load", type=float, default=1.2)
    parser.add_argument("--tcp", type=int, default=2, metavar="LINKS")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    plan = direct_plan("topozoo/Abilene")
    links = [(one, other) for one, other in plan.topology.links.tolist()]
    capacity_bps = float(plan.topology.capacity_bps.min())
    matrix = np.zeros_like(plan.traffic.matrices[0])
    matrix[tuple(zip(*links[::2], strict=True))] = arguments.load * capacity_bps
    with Lab(
        plan, dataplane="bpf", recovery="local", delay="real", shape=True, scale=CAPACITY_BPS / capacity_bps
    ) as lab:
        tcp_links = links[1::2][: arguments.tcp]
        for link in tcp_links:
            make_room_for_tcp(lab, link)
        for link in links:
            lab.set_delay(*link, lab.delay_ms(*link), arguments.jitter)
        if arguments.loss:
            lab.fail_together(links, "loss", loss=arguments.loss)
        flows = [Flow(*link) for link in links]
        dice = random.Random(arguments.seed)
        with ExitStack() as stack:
            stack.enter_context(busy_cores())
            replay = stack.enter_context(Replay(lab, matrix))
            meter = stack.enter_context(Meter(lab, flows, METER_INTERVAL_MS))
            transfers = [stack.enter_context(Transfer(lab, *link)) for link in tcp_links]
            started = time.monotonic()
            for number in track(range(round(60 * arguments.minutes / ROUND_S)), "Under stress", console=remarks):
                if time.monotonic() < started + (number + 1) * ROUND_S:  # A starved agent is slow to start.
                    disturb_an_agent(lab, dice)
                time.sleep(max(0.0, started + (number + 1) * ROUND_S - time.monotonic()))
            if not all(each.offloaded for each in transfers):
                raise RuntimeError("TCP was not offloaded")
        readings, tally = meter.read(), replay.tally()
        lab.settle(returns=False)
        if unchecked := sum(each.unchecked for each in link_health(lab)):
            raise RuntimeError(f"the agents do not count the loss of {unchecked} links, so they could not misjudge it")
        detoured, drops = counts(lab, links)
        failed, degraded = verdicts(lab, "weave"), verdicts(lab, "degraded")
        suspicions = sum(event.kind == "suspicion_cleared" for event in lab.events())
        disturbed = sum(event.kind in ("agent_freeze", "agent_stop") for event in lab.events())
        overruns, relay_drops = len(lab.delays.overruns()), lab.delays.counts().dropped
    offered = np.array([reading.sent for reading in readings], float)
    offered[::2] += tally.sent / len(links[::2])
    for link, transfer in zip(tcp_links, transfers, strict=True):
        offered[links.index(link)] += transfer.received_bytes / lab.host_mtu
    shares = np.array(detoured) / offered
    lost = sum(reading.lost for reading in readings) + tally.sent - tally.delivered
    figures = {
        "Minutes": f"{arguments.minutes:g}",
        "Links failed": failed,
        "Links degraded": degraded,
        "Agents frozen or restarted": disturbed,
        "Suspicions": f"{suspicions:,}",
        "Packets": f"{offered.sum():,.0f}",
        "Lost": f"{lost:,}",
        "Dropped by routers": drops,
        "Detoured": f"{sum(detoured):,}",
        "Worst link's share: loaded, other": f"{shares[::2].max():.3%}, {shares[1::2].max():.3%}",
        "Metered packets reordered": f"{sum(r.reordered for r in readings):,} of {sum(r.sent for r in readings):,}",
        "TCP, MB": f"{sum(each.received_bytes for each in transfers) / 1e6:,.0f}",
        "Relay overruns, and its drops": f"{overruns}, {relay_drops}",
    }
    header(*figures)
    row(*figures.values())
    lossless = not arguments.loss and arguments.load < 1 and not arguments.tcp
    return int(bool(failed or degraded or drops or (lossless and lost) or shares.max() >= MOST_DETOURED))


if __name__ == "__main__":
    sys.exit(main())
