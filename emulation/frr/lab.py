"""A lab whose routers run FRRouting's IS-IS with BFD."""

import json
import math
import subprocess
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import networkx as nx

from reweave.dataplane.addressing import host_prefixes
from reweave.dataplane.linux.router_setup import set_sysctl
from reweave.emulation.bare import BareLab
from reweave.emulation.frr.daemons import FrrDaemons
from reweave.emulation.network import naming
from reweave.models.values.topology import Topology

DAEMONS = ("zebra", "bfdd", "isisd")
CONVERGENCE_S = 30
ECHO_MARGIN_MS = 5
THROTTLE_S = 1.1
"""FRRouting makes at most one LSP a second, so every fault comes after this much quiet."""


@dataclass(frozen=True)
class Tuning:
    """What sets one FRRouting lab apart from another. The defaults are its own."""

    bfd_ms: int = 300
    bfd_misses: int = 3
    echo_ms: int | None = None
    """The time between BFD's echoes, if it sends any. It is longer on a link whose round trip needs that."""
    lfa: bool = False
    """Whether IS-IS computes loop-free alternates (RFC 5286)."""
    isis: tuple[str, ...] = ()
    zebra: tuple[str, ...] = ()
    launcher: tuple[str, ...] = ()


class FrrLab(BareLab):
    """A lab whose routers run zebra, bfdd and isisd. Measure it with `measure(lab, failure, lab.settle)`."""

    def __init__(self, topology: Topology, root: Path, tuning: Tuning, delay: str | float = "none") -> None:
        """`root` is what `unpacked_frr` gives, and `delay` is as for `BareLab`."""
        super().__init__(topology, delay=delay)
        self._root, self._tuning = root, tuning
        self._daemons: dict[int, FrrDaemons] = {}
        self.stuck = False
        """Whether it has once failed to converge. Its timers then do not work here, and nothing waits for it again."""

    def settle(self) -> None:
        """Wait until every route is a shortest path, and BFD runs at full pace on every link that works."""
        deadline = time.monotonic() + CONVERGENCE_S
        while not self._converged():
            if self.stuck or time.monotonic() > deadline:
                self.stuck = True
                raise TimeoutError(f"FRRouting has not converged after {CONVERGENCE_S} s")
            time.sleep(0.1)
        if not self.faults.cut:
            time.sleep(THROTTLE_S)

    def false_alarms(self) -> int:
        """How often BFD took an adjacency down, beyond once at each end for each fault that kept the carrier."""
        events = self.events()
        faults = sum(event.kind == "fault" and event.facts["mode"] != "carrier" for event in events)
        faults += sum(len(self.topology.neighbours[e.facts["router"]]) for e in events if e.kind == "router_fault")
        return self._alarms() - self._alarms_at_start - 2 * faults

    def show(self, router: int, daemon: str, command: str) -> str:
        """What one of a router's daemons answers to a command of FRRouting's shell."""
        return self._daemons[router].ask(daemon, command)

    def _start(self) -> None:
        super()._start()
        for router in range(len(self.topology.routers)):
            with self.inside(self.router(router)):
                set_sysctl("ipv6/conf/all/forwarding", 1)
                set_sysctl("ipv6/conf/all/ignore_routes_with_linkdown", 1)
            self._launch(router, DAEMONS)
        self.settle()
        self._alarms_at_start = self._alarms()

    def _alarms(self) -> int:
        return sum(each.log("isisd").count("bfd session went down") for each in self._daemons.values())

    def _launch(self, router: int, names: Iterable[str]) -> None:
        daemons = FrrDaemons(self.router(router), self.folder / str(router), self._root, self._tuning.launcher)
        self._daemons[router] = daemons
        self.resources.callback(daemons.stop)
        for name in names:
            daemons.start(name, self._configuration(router, name))

    def _configuration(self, router: int, daemon: str) -> Iterable[str]:
        if daemon == "zebra":
            # Linux deletes a nexthop object with its carrier, and zebra 8.4 then leaves some routes missing for good.
            return ["no zebra nexthop kernel enable", *self._tuning.zebra]
        if daemon == "bfdd":
            return ["bfd", *(line for each in self.topology.neighbours[router] for line in self._profile(router, each))]
        # The LSP and hello intervals only set how soon one trial may follow another; the defaults would wait 30 s.
        lines = ["router isis lab", "lsp-gen-interval 1", *self._tuning.isis, "is-type level-2-only"]
        lines += ["log-adjacency-changes", f"net 49.0001.0000.0000.{router + 1:04x}.00", "exit"]
        lines += [f"interface {naming.ACCESS_INTERFACE}", "ipv6 router isis lab", "isis passive", "exit"]
        for neighbour in self.topology.neighbours[router]:
            lines += [f"interface {self.interface(router, neighbour)}", "ipv6 router isis lab"]
            lines += [
                "isis network point-to-point",
                "isis hello-interval 1",
                "isis bfd",
                f"isis bfd profile to{neighbour}",
                *["isis fast-reroute lfa"] * self._tuning.lfa,
                "exit",
            ]
        return lines

    def _profile(self, router: int, neighbour: int) -> list[str]:
        tuning, ways = self._tuning, ("transmit", "receive")
        lines = [f"profile to{neighbour}", f"detect-multiplier {tuning.bfd_misses}"]
        lines += [f"{way}-interval {tuning.bfd_ms}" for way in ways]
        if tuning.echo_ms:
            # bfdd starts its timer as it sends the first echo, so a session never stays up unless that returns in time.
            least_ms = math.ceil((2 * self.delay_ms(router, neighbour) + ECHO_MARGIN_MS) / tuning.bfd_misses)
            lines += ["echo-mode", *(f"echo {way}-interval {max(tuning.echo_ms, least_ms)}" for way in ways)]
        return [*lines, "exit"]

    def _converged(self) -> bool:
        graph = nx.Graph(self.topology.links.tolist())
        graph.remove_edges_from(self.faults.cut)
        hops = dict(nx.all_pairs_shortest_path_length(graph))
        for router in graph:
            if not self._watched(router) >= {self.interface(router, neighbour) for neighbour in graph[router]}:
                return False
            routes = self._routes(router)
            for target in hops[router].keys() - {router}:
                nearer = {self.interface(router, n) for n in graph[router] if hops[n][target] < hops[router][target]}
                if routes.get(str(host_prefixes(target)[0])) != nearer:
                    return False
        return True

    def _routes(self, router: int) -> dict[str, set[str]]:
        with self.inside(self.router(router)):
            routes = json.loads(subprocess.check_output(["ip", "-json", "-6", "route"]))
        return {route["dst"]: {hop.get("dev") for hop in route.get("nexthops", [route])} for route in routes}

    def _watched(self, router: int) -> set[str]:
        """The interfaces whose BFD session is up at the configured pace."""
        paces = ("transmit-interval", "remote-transmit-interval", "remote-receive-interval")
        return {
            peer["interface"]
            for peer in json.loads(self.show(router, "bfdd", "show bfd peers json"))
            if peer["status"] == "up" and all(peer[pace] == self._tuning.bfd_ms for pace in paces)
        }
