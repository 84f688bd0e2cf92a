"""What prefixes cost a repair, and what the loss of an exit costs its prefixes. Needs root.

The lab is a ring of five routers, A to E, with no delay and no controller. A sends to prefixes of C, by way of
B. Half of them are IPv4, and the flows go to the first, the middle and the last of each half.

`repair` cuts B - C and kills B, each just after a new interface has appeared in A, and does so with none but those six
prefixes, and then with all. CPU and memory are those of A's agent, and CPU is for the 1.5 s from the fault on.
`exit` has D announce them too, with a lower preference, and kills C.

The exit status is 1 if a target is missed. With `--vm`, times are by the guest's clock, and have no target.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from ipaddress import IPv4Network, IPv6Network
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from bird import BirdLab
from plans import direct_plan
from tables import header, judged, run_parts

from reweave.dataplane.addressing import Prefix, loopback
from reweave.emulation import Lab
from reweave.emulation.frr.packages import unpacked
from reweave.emulation.guest import inside
from reweave.emulation.guest.command import run_in_guest
from reweave.emulation.instruments.failure import Failure
from reweave.emulation.instruments.flows import PORTS, Flow
from reweave.emulation.instruments.meter import Meter
from reweave.models.output.planfile import save_plan

A, B, C, D, E = range(5)
MARGIN_MS, MARGIN = 10, 1.1
"""What "as with none" allows: of an outage, and of the agent's memory and CPU."""
EXIT_MS, EXIT_PREFIXES = 1000, 5000
KEEPALIVE_BYTES = 19


class Trial(NamedTuple):
    outage_ms: float
    lost_on_return: int
    cpu_ms: float
    disturbed: int
    """The sessions between routers that lived on, which were reset or carried more than a keepalive."""


def table(count: int) -> list[Prefix]:
    four = [IPv4Network(((64 << 24) + (number << 8), 24)) for number in range(count // 2)]
    return [*four, *(IPv6Network(((0x3FFF << 112) + (number << 80), 48)) for number in range(count - count // 2))]


def sample(prefixes: Sequence[Prefix]) -> list[Prefix]:
    half = len(prefixes) // 2
    return [prefixes[start + place] for start in (0, half) for place in (0, half // 2, half - 1)]


def shell(lab: Lab, router: int, command: str) -> str:
    with lab.inside(lab.router(router)):
        return subprocess.check_output(command, shell=True, text=True)


def sessions(lab: Lab, dead: int | None) -> dict[str, int]:
    """The bytes that each end has received, by its TCP connection. So this trusts no routing daemon's counters."""
    found = {}
    for router in {*lab.topology.active} - {dead}:
        for line in shell(lab, router, "ss -HOtin state established '( sport = :179 or dport = :179 )'").splitlines():
            if dead is None or f"[{loopback(dead)}]" not in line:
                found[" ".join(line.split()[2:4])] = int(re.findall(r"bytes_received:(\d+)", line)[0])
    return found


def cpu_ms(lab: Lab) -> float:
    return int(Path(f"/proc/{lab.agent(A).pid}/schedstat").read_text().split()[0]) / 1e6


def memory_mb(lab: Lab) -> float:
    return int(re.findall(r"VmRSS:\s+(\d+)", Path(f"/proc/{lab.agent(A).pid}/status").read_text())[0]) / 1e3


def trial(lab: Lab, failure: Failure, prefixes: Sequence[Prefix], hold_s: float) -> Trial:
    """Nothing asks the daemons while the flows are out. CPU is over a fixed time, since an agent also idles."""
    addresses = {Flow(A, C, port, each.version): str(each[1]) for port, each in zip(PORTS, prefixes, strict=False)}
    before = sessions(lab, failure.router)
    with Meter(lab, addresses, addresses=addresses) as meter:
        if not meter.wait_delivering(30):
            sys.exit("the flows do not arrive even before the fault")
        used_ms, start = cpu_ms(lab), time.time()
        shell(lab, A, "ip link add spare type veth")
        failure.make(lab)
        time.sleep(hold_s)
        recovered = meter.wait_delivering(120)
        used_ms = cpu_ms(lab) - used_ms
        lab.settle()
        mended = time.time()
        failure.mend(lab)
        lab.settle()
        end = time.time()
        outage_ms = max(each.outage_ms for each in meter.read(start, mended)) if recovered else np.inf
        lossy = [each for each in meter.read(mended, end) if each.lost]
    for each in lossy:
        print(f"{each.lost} lost to {addresses[each.flow]} on the return", file=sys.stderr)
    shell(lab, A, "ip link delete spare")
    after = sessions(lab, failure.router)
    disturbed = sum(after.get(name, -1) - count not in (0, KEEPALIVE_BYTES) for name, count in before.items())
    return Trial(outage_ms, sum(each.lost for each in lossy), used_ms, disturbed)


def repair(make_lab: Callable[..., Lab], count: int, trials: int, *, bgp: bool) -> bool:
    prefixes, met = table(count), True
    header("Fault", "Prefixes", "Median outage, ms", "Worst, ms", "CPU, ms", "Memory, MB", "Disturbed", "Target")
    with make_lab(bgp=bgp) as lab:
        failures = {"Cut": Failure.of_links([(B, C)]), "Dead transit router": Failure.of_router(lab, B)}
        first: dict[str, tuple[float, float, float]] = {}
        for announced in (sample(prefixes), prefixes):
            lab.controller.start()
            lab.announce(C, announced)
            lab.controller.stop()
            if bgp and len(sessions(lab, None)) != 20:
                sys.exit("the five routers do not have their ten sessions")
            for name, failure in failures.items():
                found = np.array([trial(lab, failure, sample(prefixes), 1.5) for _ in range(trials)])
                outage_ms, _, used_ms, _ = np.median(found, axis=0)
                least = first.setdefault(name, (outage_ms, used_ms, memory := memory_mb(lab)))
                fine = np.isfinite(found).all() and not found[:, 3].any()
                fine &= inside() or outage_ms <= least[0] + MARGIN_MS
                fine &= not bgp or (used_ms <= MARGIN * least[1] and memory <= MARGIN * least[2])
                figures = [f"{each:.1f}" for each in (outage_ms, found[:, 0].max(), used_ms, memory)]
                source = f"{len(announced):,} {'by BGP' if bgp else 'configured'}"
                met &= judged(fine, name, source, *figures, int(found[:, 3].sum()), "as with six")
    return met


def lost_exit(make_lab: Callable[..., Lab], count: int, trials: int) -> bool:
    prefixes = table(count)
    with make_lab(bgp=True) as lab:
        lab.controller.stop()
        lab.announce(C, prefixes, 200)
        lab.announce(D, prefixes, 100)
        found = np.array([trial(lab, Failure.of_router(lab, C), sample(prefixes), 0.5) for _ in range(trials)])
    header("Prefixes", "Trials", "Median outage, ms", "Worst, ms", "Packets lost on return", "Target")
    worst, lost, timed = found[:, 0].max(), int(found[:, 1].sum()), count <= EXIT_PREFIXES and not inside()
    figures = f"{count:,}", trials, f"{np.median(found[:, 0]):.0f}", f"{worst:.0f}", lost
    return judged(not lost and worst < (EXIT_MS if timed else np.inf), *figures, "1 s, " * timed + "none lost")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="repair|exit", default=["repair", "exit"])
    parser.add_argument("--prefixes", type=int, metavar="N", help="by default 100,000 for repair, and 5,000 for exit")
    parser.add_argument("--trials", type=int, default=5, help="for each line of a table")
    parser.add_argument("--configured", action="store_true", help="repair: the controller has the prefixes, not BGP")
    parser.add_argument("--bird", action="store_true", help="BIRD in FRRouting's place")
    parser.add_argument("--vm", action="store_true", help="the kernel forwarder, in the guest")
    parser.add_argument("--plan", type=Path, help=argparse.SUPPRESS)  # Given to the run in the guest.
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="reweave-") as folder:
        if not (plan := arguments.plan):
            (links := Path(folder, "ring.csv")).write_text("source,target\nA,B\nB,C\nC,D\nD,E\nE,A\n")
            save_plan(direct_plan(str(links)), plan := Path(folder, "plan"))
        if arguments.vm and not inside():
            unpacked("bird2" if arguments.bird else "frr")
            return run_in_guest([sys.executable, __file__, *sys.argv[1:], f"--plan={plan}"])
        # With a limit on loss, a link that fails again and again would be avoided.
        options: dict[str, Any] = {"dataplane": "kernel" if arguments.vm else "auto", "max_loss": None}
        make_lab = partial(BirdLab if arguments.bird else Lab, plan, **options)
        count, trials = arguments.prefixes, arguments.trials
        parts = {
            "repair": partial(repair, make_lab, count or 100_000, trials, bgp=not arguments.configured),
            "exit": partial(lost_exit, make_lab, count or EXIT_PREFIXES, trials),
        }
        run_parts(parts, arguments.parts)
    return 0


if __name__ == "__main__":
    sys.exit(main())
