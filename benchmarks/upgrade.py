"""An upgrade of Abilene from an earlier commit, daemon by daemon, under traffic. Needs root, and the git history.

All starts as the earlier commit has it, the plan too. Half of the agents are upgraded while no controller runs. Links
are cut, routers die, a link loses packets and a port is narrowed: under the earlier controller, then under today's.
At last an agent goes back to the earlier commit, and all that are left are upgraded.

With `--vm` it is a ring of four with the kernel forwarder, in the guest, and only the releases change.

The exit status is 1 if a change of release loses a packet or any state, a fault is not repaired, a sound link fails, or
a daemon cannot read, refuses or never acknowledges what another has sent.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from outage import hard_trial
from tables import header, row

from reweave.dataplane.recovery import Arc, Recovery, link_of
from reweave.emulation import Lab
from reweave.emulation.drill import Trial, false_alarms, run_trial
from reweave.emulation.guest import inside
from reweave.emulation.guest.command import run_in_guest
from reweave.emulation.instruments.failure import Failure
from reweave.emulation.instruments.flows import Flow
from reweave.emulation.instruments.measurement import Totals
from reweave.emulation.instruments.meter import Meter
from reweave.emulation.instruments.probe import undelivered
from reweave.emulation.network import naming
from reweave.emulation.processes.cleanup import MARK
from reweave.emulation.processes.daemons import Daemon
from reweave.emulation.timeline import Event

_EARLIER = """
import json, sys
from pathlib import Path
import reweave.dataplane.router
assert reweave.dataplane.router.__file__.startswith(str(Path.cwd()))
"""
_EARLIER_PLANNER = """
sys.path.append("reweave/benchmarks")
from plans import direct_plan
from reweave.models.planfile import save_plan
save_plan(direct_plan(sys.argv[1]), Path("plan"))
"""
_EARLIER_AGENT = """
from reweave.dataplane.agent import AgentSettings, run_agent
from reweave.dataplane.agent.liveness import Timers
from reweave.dataplane.router import Port, Router
dataplane, timers, given, *paths = sys.argv[1:]
given = json.loads(given)
ports = tuple(Port(port["interface"], port["neighbour"], port["neighbour_mac"]) for port in given["ports"])
router = Router(given["number"], ports, tuple(given["access"]), given["path_mtu"], given["compressed"])
known = {name: value for name, value in json.loads(timers).items() if name in Timers.__annotations__}
run_agent(AgentSettings(router, dataplane, *map(Path, paths), Timers(**known)))
"""
_EARLIER_CONTROLLER = """
from reweave.controller.__main__ import main
main()
"""
_MISUNDERSTANDINGS = ("refused", "tables_refused", "peer_dropped", "peer_refused", "miscabled", "state_ignored")
_LATER_KEYS = ("scale", "scheme", "seed")
_PATIENCE_S = 90


class MixedLab(Lab):
    """The routers in `earlier`, and the controller if `earlier_controller`, run the code unpacked in `source`."""

    def __init__(self, source: Path, **options: Any) -> None:
        super().__init__(source / "plan", **options)
        self.source, self.earlier, self.earlier_controller = source, set(self.topology.active), True
        self.first_half = self.topology.active[::2]
        self.lossy = max(map(link_of, self.topology.links.tolist()), key=lambda link: {*link} <= {*self.first_half})
        self.problems: list[str] = []

    def _spawn_agent(self, number: int, daemon: Daemon) -> int:
        if number not in self.earlier:
            return super()._spawn_agent(number, daemon)
        router = json.dumps(asdict(naming.lab_router(self.topology, number, path_mtu=self.path_mtu, compressed=True)))
        paths = (self.folder / "openflow", daemon.status_socket.with_suffix(".state"), daemon.status_socket)
        arguments = [self.dataplanes[number], json.dumps(asdict(self.timers)), router, *map(str, paths)]
        with self.inside(self.router(number)):
            return self._run_earlier(daemon, _EARLIER_AGENT, arguments)

    def _spawn_controller(self, daemon: Daemon) -> int:
        if not self.earlier_controller:
            return super()._spawn_controller(daemon)
        known = {key: value for key, value in self._controller_settings().items() if key not in _LATER_KEYS}
        settings = json.dumps(known | {"plan": self.source / "plan"}, default=str)
        return self._run_earlier(daemon, _EARLIER_CONTROLLER, given=f"{settings}\n\n")

    def _run_earlier(self, daemon: Daemon, program: str, arguments: Sequence[str] = (), given: str = "") -> int:
        command, environment = [sys.executable, "-c", _EARLIER + program, *arguments], {MARK: str(self.folder)}
        with daemon.log.open("ab") as log, tempfile.TemporaryFile("w+") as stdin:
            stdin.write(given)
            stdin.seek(0)
            return subprocess.Popen(command, cwd=self.source, env=os.environ | environment, stdin=stdin, stderr=log).pid

    def require(self, met: object, problem: str) -> None:
        if not met:
            self.problems.append(problem)
            print(f"Problem: {problem}", file=sys.stderr, flush=True)

    def said(self, key: str) -> list[Any]:
        """One item of every agent's status."""
        return [self.agent(router).status(brief=True).get(key) for router in self.topology.active]

    def comes_true(self, condition: Callable[[], object]) -> bool:
        deadline = time.monotonic() + _PATIENCE_S
        while not (met := bool(condition())) and time.monotonic() < deadline:
            time.sleep(0.2)
        return met

    def audit(self, router: int) -> None:
        """An agent's counts end with it, so this comes before each is stopped. `settle` waits for acknowledgements."""
        name, status = self.topology.routers[router], self.agent(router).status()
        self.require(not status["malformed"], f"{name} could not read {status['malformed']} messages")
        self.require(not status["trouble"], f"{name} has trouble: {status['trouble']}")
        if self.controller.running:
            wanted = not (self.earlier_controller or router in self.earlier)
            self.require(bool(self.tables(router).midpoints) == wanted, f"{name} has the wrong release's tables")

    def swap_agent(self, router: int) -> None:
        """Start a router's agent again, in the other release."""
        self.audit(router)
        before = self.tables(router)
        self.earlier ^= {router}
        self.agent(router).restart()
        self.settle()
        if not self.controller.running:
            self.require(self.tables(router) == before, f"{self.topology.routers[router]} has lost some of its state")

    @contextlib.contextmanager
    def losing_nothing(self, change: str, figures: list[tuple[str, int, int]]) -> Iterator[None]:
        """Send IPv6 and IPv4 each way on every link during the block, and note the packets sent and lost."""
        with Meter(self, [Flow(a, b, version=v) for a, b in self.topology.arcs.tolist() for v in (6, 4)]) as meter:
            yield
            self.settle()
        totals = Totals(readings=tuple(meter.read()))
        figures.append((change, totals.sent, totals.lost))
        self.require(totals.sent and not totals.lost, f"{change}: {totals.lost} of {totals.sent} packets were lost")


def death(lab: MixedLab, router: int) -> Trial:
    lab.audit(router)
    return hard_trial(lab, Failure.of_router(lab, router))


def breakages(lab: MixedLab, most: int | None) -> None:
    """Cut links and kill routers, up to `most` of each kind, and print a row for each kind."""
    kinds: dict[str, list[Callable[[], Trial]]] = defaultdict(list)
    for one, other in lab.topology.links.tolist():
        ends = ("neither end", "one end", "both ends")[len(lab.earlier & {one, other})]
        kinds[f"Cut, {ends} earlier"].append(partial(run_trial, lab, (one, other), "silent", lab.settle))
    for router in lab.topology.active:
        count = len(lab.earlier.intersection(neighbours := lab.topology.neighbours[router]))
        beside = "all" if count == len(neighbours) else "some" if count else "no"
        kinds[f"Dead router, {beside} neighbours earlier"].append(partial(death, lab, router))
    for kind, trials in sorted(kinds.items()):
        outcomes = [trial() for trial in trials[:most]]
        for each in outcomes:
            lab.require(each.recovered, f"{each.failure.text(lab.topology.routers)}: {'; '.join(each.problems)}")
        beyond_ms = [each.outage_ms - each.delay_ms for each in outcomes if each.outage_ms is not None]
        figure = f"{np.median(beyond_ms):.1f}" if beyond_ms else "no flow crossed"
        controller = "earlier" if lab.earlier_controller else "today's"
        row(controller, kind, len(outcomes), sum(each.recovered for each in outcomes), figure)


def sickness(lab: MixedLab, link: Arc, bystander: int) -> None:
    """Only today's agents degrade a link, but all traffic must leave it, even as a `bystander` changes release."""
    lab.fail(*link, "loss", loss=0.3)
    with Meter(lab, [Flow(*link), Flow(*link[::-1])]) as meter:
        lab.require(meter.wait_delivering(10, rounds=500), "traffic has not left a lossy link")
    for _ in range(2):
        lab.swap_agent(bystander)
        lab.require(not undelivered(lab), "some pairs still cross a lossy link")
    lab.restore(*link)
    lab.require(lab.comes_true(lambda: not any(lab.said("degraded"))), "a link that is sound again stays degraded")
    lab.settle()


def narrowing(lab: MixedLab, router: int) -> None:
    """Every ingress must hear of a narrow port, and of its end."""
    port, name = naming.lab_router(lab.topology, router).ports[0].interface, lab.topology.routers[router]
    with lab.inside(lab.router(router)):
        wide = json.loads(subprocess.check_output(["ip", "-json", "link", "show", port]))[0]["mtu"]
    for mtu, heard in (
        (1500, lambda: max(lab.said("path_mtu")) < 1500),
        (wide, lambda: min(lab.said("path_mtu")) >= 1500),
    ):
        with lab.inside(lab.router(router)):
            subprocess.run(["ip", "link", "set", port, "mtu", str(mtu)], check=True)
        lab.require(lab.comes_true(heard), f"not all have heard that a port of {name} has an MTU of {mtu}")
    lab.settle()


def is_wrong(lab: MixedLab, event: Event) -> bool:
    if event.kind == "degraded":
        return {event.router, event.facts["neighbour"]} != {*lab.lossy}
    return event.kind in _MISUNDERSTANDINGS


def faults(lab: MixedLab, most: int | None) -> None:
    if inside():
        return
    upgraded, link = set(lab.topology.active) - lab.earlier, lab.lossy
    breakages(lab, most)
    sickness(lab, link, min(upgraded - {*link}))
    for router in (min(upgraded), min(lab.earlier)):
        narrowing(lab, router)


def unpack(commit: str, source: str, *, small: bool) -> None:
    """A commit's code, and its plan."""
    archive = ["git", "-C", str(Path(__file__).parents[1]), "archive", "--prefix=reweave/", commit]
    subprocess.run(["tar", "-xC", source], input=subprocess.check_output(archive), check=True)
    Path(source, "ring.csv").write_text("source,target\nA,B\nB,C\nC,D\nD,A\n")
    network = "ring.csv" if small else "topozoo/Abilene"
    subprocess.run([sys.executable, "-c", _EARLIER + _EARLIER_PLANNER, network], cwd=source, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", "reweave"], cwd=source, check=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commit", nargs="?", default="689eb7e", help="689eb7e or a later one")
    parser.add_argument("--delay", default="none", metavar="none|real|TIME")
    parser.add_argument("--recovery", default="full", choices=[Recovery.LOCAL, Recovery.FULL])
    parser.add_argument("--most", type=int, metavar="N", help="faults of each kind; by default all")
    parser.add_argument("--vm", action="store_true", help="the kernel forwarder, in the guest")
    parser.add_argument("--source", help=argparse.SUPPRESS)  # Given to the run in the guest.
    arguments = parser.parse_args()
    changes: list[tuple[str, int, int]] = []
    with tempfile.TemporaryDirectory() as scratch:
        if not (source := arguments.source):
            unpack(arguments.commit, source := scratch, small=arguments.vm)
        if arguments.vm and not inside():
            return run_in_guest([sys.executable, __file__, *sys.argv[1:], f"--source={source}"])
        dataplane = "kernel" if arguments.vm else "bpf"
        with MixedLab(Path(source), dataplane=dataplane, recovery=arguments.recovery, delay=arguments.delay) as lab:
            lab.controller.stop()
            with lab.losing_nothing("Half of the agents upgraded, with no controller", changes):
                for router in lab.first_half:
                    lab.swap_agent(router)
            with lab.losing_nothing("The earlier controller started again", changes):
                lab.controller.start()
            header("Controller", "Fault", "Trials", "Repaired and mended", "Median outage beyond the delay, ms")
            faults(lab, arguments.most)
            with lab.losing_nothing("The controller upgraded", changes):
                lab.earlier_controller = False
                lab.controller.restart()
            faults(lab, arguments.most)
            with lab.losing_nothing("An agent downgraded", changes):
                lab.swap_agent(lab.topology.active[0])
            with lab.losing_nothing("The other agents upgraded", changes):
                for router in sorted(lab.earlier):
                    lab.swap_agent(router)
            for router in lab.topology.active:
                lab.audit(router)
            for event in (*false_alarms(lab), *filter(partial(is_wrong, lab), lab.events())):
                lab.require(False, f"{event.source} {event.router} logged {event.kind}: {dict(event.facts)}")
    header("Change", "Packets sent", "Lost")
    for change in changes:
        row(*change)
    print(f"\nProblems: {len(lab.problems)}", *lab.problems, sep="\n")
    return int(bool(lab.problems))


if __name__ == "__main__":
    sys.exit(main())
