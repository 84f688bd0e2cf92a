"""IS-IS with BFD in all routers of a lab: the scheme `frr`."""

import json
import math
import re
import subprocess
import time
from contextlib import suppress
from datetime import datetime
from ipaddress import IPv4Address, IPv4Interface
from pathlib import Path
from typing import Any

import numpy as np

from reweave.dataplane import addressing
from reweave.dataplane.linux import messages
from reweave.dataplane.linux.netlink import carry_out
from reweave.dataplane.linux.router_setup import enable_forwarding, interface_index, set_sysctl
from reweave.dataplane.recovery import link_of
from reweave.emulation import waiting
from reweave.emulation.bare import BareLab
from reweave.emulation.frr import isis_settings
from reweave.emulation.frr.daemons import FrrDaemons
from reweave.emulation.frr.isis_settings import Port, Tuning
from reweave.emulation.network import build, naming
from reweave.emulation.network.cables import arc_of, cable_of, name_of, number_of, place_of
from reweave.emulation.requirements import slowdown
from reweave.emulation.timeline import Event, FaultHistory
from reweave.emulation.wording import link_name
from reweave.models.schemes._adjacencies import next_hops

CONVERGENCE_S = 30
THROTTLE_S = 1.1
"""FRRouting makes at most one LSP a second, so a fault should come after this much quiet."""
_LOSSY_PATIENCE_S = 3.0
_ROUTER_ADDRESSES = IPv4Address("100.127.0.0")
_NEWS_S = 0.5
"""How long after a fault has been mended BFD may still rightly report it, besides its own timers."""
_ADDRESSES_PROTOCOL_AND_PORTS = 0x37
"""Named one by one, since Linux's own policy of that name reuses a packet's hash, so that all routers choose alike."""
_ADJACENCY_CHANGE = re.compile(
    r"^(?P<time>\S+ \S+) .*%ADJCHANGE: Adjacency to \S+ \((?P<port>\S+)\)"
    r".* from (?P<old>\w+) to (?P<new>\w+), (?P<cause>.*)",
    re.MULTILINE,
)


class Isis:
    """The routers forward plain IP on shortest paths by the topology's metrics, and split flows among equal ones."""

    def __init__(self, lab: BareLab, tuning: Tuning, root: Path | None = None) -> None:
        """`root` is as for `FrrDaemons`."""
        self._lab, self.tuning, self._root = lab, tuning, root
        self.daemons: dict[int, FrrDaemons] = {}
        """By router."""
        self._ports: dict[int, list[Port]] = {}
        self._events: list[Event] = []
        self._changes_at_rest = 0
        self._version, self._started = "", math.inf

    def __str__(self) -> str:
        tuning, metrics = self.tuning, "hop counts" if self._lab.topology.metric is None else "the topology's metrics"
        timers = f"BFD at {tuning.bfd_misses} x {tuning.bfd_ms} ms" + ", no SPF delay" * bool(tuning.isis)
        bundled = any(circuit.bundle for circuit in self._lab.topology.circuits)
        lacks = "no fast reroute" + ", each member of a bundle a next hop of its own" * bundled
        return f"IS-IS of FRRouting{self._version}, ECMP by {metrics}, {timers}, {lacks}"

    def start(self) -> None:
        """Set up every router of a lab whose network is built, and wait for the routes."""
        lab = self._lab
        lab.resources.callback(self._stop)
        self._ports = _ports(lab)
        for router in lab.topology.active:
            with lab.inside(lab.router(router)):
                _prepare(router, self._ports[router])
            folder = lab.folder / f"frr-{router}"
            self.daemons[router] = FrrDaemons(lab.router(router), folder, self._root, self.tuning.launcher)
            self.start_router(router)
        self._version = f" {self.daemons[lab.topology.active[0]].ask('zebra', 'show version').split()[1]}"
        self.settle()
        self._started = time.time()

    def start_router(self, router: int) -> None:
        """Start a router's daemons, unless they run. Its old routes serve until it has new ones, as ReWeave's do."""
        daemons, ports, tuning = self.daemons[router], self._ports[router], self.tuning
        if not daemons.running:
            transit = router not in self._lab.topology.no_transit
            daemons.start("zebra", isis_settings.zebra(tuning), "--graceful_restart", str(CONVERGENCE_S))
            daemons.start("bfdd", isis_settings.bfdd(tuning, ports))
            daemons.start("isisd", isis_settings.isisd(tuning, ports, router, transit=transit))

    def settle(self, timeout_s: float | None = None, *, rest: bool = True) -> None:
        """Wait until every route is a shortest path, and BFD runs at full pace on every sound link.

        Raises `TimeoutError` otherwise. Where a link loses some packets, its adjacency may come and go for ever, so the
        routes are waited for only briefly. With `rest` it returns once the next LSP would not be held back.
        """
        lab, started = self._lab, time.monotonic()

        def outstanding() -> str | None:
            lab.notice_faults()
            return self._lag(routes=not lab.faults.sick or time.monotonic() - started < _LOSSY_PATIENCE_S * slowdown())

        waiting.wait(lab, (), outstanding, timeout_s or (CONVERGENCE_S + len(self.daemons)) * slowdown())
        if rest and (changes := len(self.events())) != self._changes_at_rest:
            self._changes_at_rest = changes
            time.sleep(THROTTLE_S)

    def events(self) -> list[Event]:
        """Each time that an adjacency came up or went down, as isisd logged it."""
        if not self.daemons:  # The logs have gone with the lab.
            return self._events
        events = []
        for router, daemons in self.daemons.items():
            ports = {port.interface: port for port in self._ports[router]}
            for found in _ADJACENCY_CHANGE.finditer(daemons.log("isisd")):
                if "Up" in (found["old"], found["new"]):
                    moment = datetime.strptime(found["time"], "%Y/%m/%d %H:%M:%S.%f").timestamp()
                    kind = "adjacency_up" if found["new"] == "Up" else "adjacency_down"
                    port = ports[found["port"]]
                    facts = {"neighbour": port.neighbour, "cause": found["cause"]}
                    facts |= {"circuit": port.circuit} if port.circuit else {}
                    events.append(Event(moment, "isis", kind, router, facts))
        return events

    def false_alarms(self, since: float = 0.0, until: float = math.inf) -> list[Event]:
        """Each time after the start that an adjacency went down on a link that had no fault, not even a partial one."""
        history = FaultHistory(self._lab.timeline.events(), lossy=True)
        unaware_s = _NEWS_S + self.tuning.bfd_misses * self.tuning.bfd_ms / 1e3 + self._lab.delays.in_flight_s
        return [
            event
            for event in self.events()
            if event.kind == "adjacency_down"
            and max(since, self._started) <= event.time <= until
            and not history.broken((event.router or 0, event.facts["neighbour"]), event.time - unaware_s, event.time)
        ]

    def statuses(self) -> dict[int, dict[str, Any]]:
        """Whether BFD holds each link of each running router to be up, in the form of an agent's brief status."""
        statuses = {}
        for router, up in self._watched().items():
            links: dict[str, Any] = {}
            for port in self._ports[router]:
                link = links.setdefault(str(port.neighbour), {"up": False, "suspect": False, "suspicions": 0})
                link["up"] |= port.interface in up
                if port.circuit:
                    link.setdefault("circuits", {})[port.circuit] = {"up": port.interface in up}
            statuses[router] = {"links": links}
        return statuses

    def _stop(self) -> None:
        self._events, stopping, self.daemons = self.events(), self.daemons, {}
        for daemons in stopping.values():
            daemons.stop()

    def _lag(self, *, routes: bool) -> str | None:
        lab, names = self._lab, self._lab.topology.routers
        watched, lossy = self._watched(), {link_of(arc) for arc in lab.faults.sick}
        cut = lab.faults.cut_circuits
        ports = {cable_of((n, port.neighbour), port.place): port for n, own in self._ports.items() for port in own}
        up = {cable for cable, port in ports.items() if port.interface in watched.get(cable[0], ())}
        usable = []
        for cable, port in ports.items():
            link = link_of(arc_of(cable))
            if lab.topology.circuit_name(number_of(lab.topology, cable)) in cut:
                continue
            if {cable, cable[::-1]} <= up:
                usable.append((cable[0], port))
            elif link not in lossy:
                return f"BFD is not up at full pace on {link_name(names, link, port.circuit)}"
        if not routes:
            return None
        held = {router: self._routes(router) for router in watched}
        for target in watched:
            if naming.host_name(lab.topology, target) in lab.hosts.cut_off:
                continue
            for router, hops in self._next_hops(target, usable).items():
                if any(held[router].get(str(prefix)) != hops for prefix in addressing.host_prefixes(target)):
                    return f"IS-IS has not given {names[router]} the shortest paths to {names[target]}"
        return None

    def _next_hops(self, target: int, usable: list[tuple[int, Port]]) -> dict[int, set[str]]:
        """For each other router that has a way to the target, the interfaces on which shortest paths start."""
        import networkx as nx  # Here, so that a lab without IS-IS does not wait for it.

        closed = set(self._lab.topology.no_transit) - {target}
        usable = [(router, port) for router, port in usable if port.neighbour not in closed]
        backwards = nx.MultiDiGraph({target: []})
        backwards.add_weighted_edges_from((port.neighbour, router, port.metric) for router, port in usable)
        distances = nx.single_source_dijkstra_path_length(backwards, target)
        hops: dict[int, set[str]] = {}
        for router, port in usable:
            if router in distances and distances[router] == port.metric + distances.get(port.neighbour, math.inf):
                hops.setdefault(router, set()).add(port.interface)
        return hops

    def _routes(self, router: int) -> dict[str, set[str]]:
        with self._lab.inside(self._lab.router(router)):
            routes = json.loads(subprocess.check_output(["ip", "-json", "route", "show", "table", "all"]))
        return {route["dst"]: {hop.get("dev") for hop in route.get("nexthops", [route])} for route in routes}

    def _watched(self) -> dict[int, set[str]]:
        """For each running router, the interfaces whose BFD session is up at the configured pace."""
        paces = ("transmit-interval", "remote-transmit-interval", "remote-receive-interval")
        watched = {}
        for router, daemons in self.daemons.items():
            daemons.check()
            if daemons.running:
                watched[router] = {
                    peer["interface"]
                    for peer in json.loads(daemons.ask("bfdd", "show bfd peers json"))
                    if peer["status"] == "up" and all(peer[pace] == self.tuning.bfd_ms for pace in paces)
                }
        return watched


def _ports(lab: BareLab) -> dict[int, list[Port]]:
    """By router. Each circuit is an adjacency, and the members of a bundle have the bundle's metric."""
    topology = lab.topology
    members, by_arc = next_hops(topology)
    stated = {
        cable_of(arc, number - topology.link_circuits[index // 2].start): metric
        for arc, index in topology.arc_index.items()
        for hop, metric in zip(members[index // 2], by_arc[index], strict=True)
        for number in hop
    }
    ports: dict[int, list[Port]] = {router: [] for router in topology.active}
    for cable, metric in zip(stated, isis_settings.whole_metrics(np.array([*stated.values()])), strict=True):
        (router, neighbour), name = arc_of(cable), name_of(topology, cable)
        interface, delay_ms = naming.interface_of(topology, cable), lab.delay_ms(router, neighbour, name or None)
        ports[router].append(Port(interface, neighbour, metric, delay_ms, place_of(cable), name))
    return ports


def _prepare(router: int, ports: list[Port]) -> None:
    """In the router's namespace. Its ports are unnumbered: all have the same IPv4 address."""
    enable_forwarding()
    for family in ("ipv4", "ipv6"):
        set_sysctl(f"{family}/conf/all/ignore_routes_with_linkdown", 1)
        set_sysctl(f"{family}/fib_multipath_hash_fields", _ADDRESSES_PROTOCOL_AND_PORTS)
        set_sysctl(f"{family}/fib_multipath_hash_policy", 3)
    with suppress(FileNotFoundError):  # Before Linux 6.11, all namespaces share one.
        set_sysctl("ipv4/fib_multipath_hash_seed", router + 1)
    for port in ports:
        index = interface_index(port.interface)
        own, theirs = (_ROUTER_ADDRESSES + end + 1 for end in (router, port.neighbour))
        # BFD keeps the IPv6 neighbour known. Without this entry, IPv4 would wait for ARP just after a fault.
        neighbour = messages.set_neighbour(index, theirs, addressing.mac(port.neighbour, router, port.place))
        carry_out([messages.set_address(index, IPv4Interface(own)), neighbour], build.PURPOSE)
