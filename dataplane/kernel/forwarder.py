"""The `Forwarder` that writes Linux's own routes."""

import errno
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from pyroute2.netlink import NETLINK_GENERIC

from reweave.dataplane import addressing
from reweave.dataplane.addressing import Prefix
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.findings import Findings
from reweave.dataplane.forwarder import Count
from reweave.dataplane.kernel import fib, nftables
from reweave.dataplane.kernel.bypasses import Bypasses
from reweave.dataplane.kernel.circuits import Circuits
from reweave.dataplane.kernel.groups import Groups
from reweave.dataplane.linux import dumps, router_setup
from reweave.dataplane.linux.entries import Entry, Removal, RouteEntry, Rule, Sysctl
from reweave.dataplane.linux.ingress import Ingress
from reweave.dataplane.linux.message_classes import TunnelSourceMessage
from reweave.dataplane.linux.netlink import Netlink, reader, request
from reweave.dataplane.linux.reconcile import Kernel, holds
from reweave.dataplane.recovery import Route
from reweave.dataplane.router import Router

_VERSIONS = (6, 4)
_INTERFACES = (fib.GATE, fib.TUNNELS, fib.TURN_OUT, fib.TURN_IN)
_SET_TUNSRC, _GET_TUNSRC = 3, 4
_DROPS = {"too_big": "Ip6InTooBigErrors", "header_or_hop_limit": "Ip6InHdrErrors", "no_route": "Ip6InNoRoutes"}


class KernelForwarder:
    """seg6 and seg6local routes in this network namespace. `reweave.dataplane.forwarder.Forwarder` has the contract."""

    heeds_watcher = False

    def __init__(self, router: Router) -> None:
        self._router = router
        self._neighbours = router.neighbours
        self._kernel = Kernel()
        self._counters = nftables.Counters()
        self._source = TunnelSource(router)
        self._statistics = Path("/proc/thread-self/net/snmp6").open("rb", buffering=0)  # noqa: SIM115
        self._settings = [Sysctl(*each) for each in (fib.sysctls() | fib.ipv4_sysctls(router)).items()]
        self._settings += [Sysctl(f"ipv6/conf/{name}/disable_ipv6", 0) for name in _INTERFACES]
        self._ingress = Ingress(self._kernel, router, fib.GATE, fib.INTERFACE_GROUP)
        self._weave: dict[tuple[int, bool], tuple[list[RouteEntry], bytes]] = {}
        self._take_over()
        self._install_nftables()
        if self._down:  # The rules before the routes, which an earlier release has led through the gate.
            self._kernel.mend([*fib.turned(router), *(e for e in fib.core(router) if isinstance(e, Rule))], Findings())
        if router.bundles:  # Likewise, all that `fib.to_spreading` leads to.
            self._circuit_changes()
            rules = (entry for entry in fib.core(router) if isinstance(entry, Rule))
            first = [*router_setup.entries(router), *self._groups.entries(), *self._circuits.entries(), *rules]
            self._kernel.mend(first, Findings())
        self.mend(router, Findings())

    def set_prefixes(self, prefixes: Mapping[Prefix, int]) -> None:
        """Route these prefixes, and no others, to the tunnels of their routers. Its own lead to no tunnel."""
        if not self._ingress.take(prefixes):  # If they could not be installed, that is left to `mend`.
            return
        self._install_nftables()
        self._ingress.mend(self._router, self._entries(), findings := Findings())
        self._encode_weaves()
        if findings.trouble:
            raise OSError(findings.trouble[0])

    def set_tunnels(self, destination: int, routes: Sequence[Route]) -> None:
        """Split flows over `routes`, moving as few as possible. With none, the destination is unreachable."""
        steps: list[Entry | Removal] = []
        for version in _VERSIONS:
            steps += self._groups.change(fib.tunnel_group(destination, version), routes, version)
        reached = self._groups.forwards(fib.tunnel_group(destination, 6))
        if self._ingress.egresses.get(destination, reached) != reached:
            steps += fib.tunnels(destination, reached=reached)
        self._kernel.apply(steps)
        self._ingress.reach(destination, reached=reached)

    def set_detours(self, neighbour: int, routes: Sequence[Route]) -> None:
        """Hold these detours ready for the link to `neighbour`, or change them while they are in use."""
        self._detours[neighbour] = tuple(routes)
        self._kernel.apply(self._detour_changes([neighbour]))
        self._follow_shedding()

    def set_bypasses(self, neighbour: int, bypasses: Mapping[int, Sequence[Route]]) -> None:
        """Hold these bypasses of `neighbour` ready, and no others, or change them while they are in use."""
        if neighbour in self._neighbours:  # Tables may still name a link whose port has left the settings.
            self._bypasses.wanted[neighbour] = dict(bypasses)
            self._kernel.apply(self._bypass_changes([neighbour]))

    def set_link(self, neighbour: int, *, up: bool) -> None:
        """Weave whatever would cross this link, the router's own tunnels included, or revert.

        Ways round can lead into each other only where two links are woven, so the first costs one system call.
        """
        if up:
            self._down.discard(neighbour)
        else:
            self._down.add(neighbour)
        several = len(self._down) > 1
        try:
            if up:
                self._kernel.apply(map(Removal, reversed(fib.weave(neighbour))), harmless={errno.ESRCH})
            else:
                if several:
                    self._keep_off_woven_links([neighbour])
                routes, encoded = self._weave[neighbour, self._bypasses.skips(neighbour)]
                self._kernel.apply(routes, encoded=encoded)
        finally:
            if up or several:
                self._keep_off_woven_links(self._neighbours)
            self._follow_shedding()

    def set_circuits(self, neighbour: int, buckets: Mapping[int, int]) -> None:
        """Spread a link's flows over these circuits, moving the fewest. What the buckets lack takes its detours."""
        shedding = self._circuits.shedding
        self._circuits.want(neighbour, buckets)
        others = sorted({*shedding, *self._circuits.shedding} - {neighbour})
        self._kernel.apply(self._circuit_changes([*others, neighbour]), harmless={errno.ENOENT})

    def mend(self, router: Router, findings: Findings) -> None:
        """Make the host hold all that it should. The path MTU and the neighbours' addresses in `router` may be new."""
        self._router = router
        self._source.mend(findings)
        self._circuit_changes()  # A carrier may have come or gone.
        self._ingress.mend(router, self._entries(), findings)
        self._encode_weaves()
        try:
            if not self._ruleset or self._ruleset != self._counters.ruleset():
                self._install_nftables()
                findings.mended.append("nftables table inet reweave")
        except RequirementError as error:
            findings.trouble.append(str(error))

    def drifted(self) -> bool:
        """Whether something has changed of which Linux sends no event. This is quick."""
        return not (self._source.holds() and all(map(holds, self._settings)))

    def counters(self) -> dict[int, Count]:
        """Traffic so far, by destination router."""
        return self._counters.by_destination()

    def drops(self) -> dict[str, int]:
        """Packets dropped so far, by cause, as far as Linux counts them."""
        self._statistics.seek(0)
        counts = dict(line.split() for line in self._statistics.read().decode().splitlines())
        steered = self._counters.by_name().get(nftables.STEERING, Count(0, 0)).packets
        return {"steering": steered} | {cause: int(counts[name]) for cause, name in _DROPS.items()}

    def close(self) -> None:
        """Let go of the forwarding state, which goes on working."""
        for each in (self._kernel, self._counters, self._source, self._statistics):
            each.close()

    def _take_over(self) -> None:
        """Learn what an earlier forwarder left."""
        kernel = self._kernel
        kernel.look([*_INTERFACES, *(port.interface for ports in self._router.bundles.values() for port in ports)])
        hops = list(dumps.nexthops(kernel.netlink, kernel.name_of))
        first_free = 1 + max((hop.number for hop, _ in hops), default=0)
        self._groups = Groups(self._router, [hop for hop, ours in hops if ours], first_free)
        routes = set(dumps.routes(kernel.netlink, kernel.name_of))
        self._bypasses = Bypasses(self._router, self._groups, routes)
        self._circuits = Circuits(self._router, self._groups)
        kernel.apply([*self._groups.orphans, *self._bypasses.orphans], harmless={errno.ENOENT})
        self._down = {n for n in self._neighbours if not routes.isdisjoint(fib.weave(n))}
        self._detours = {n: self._groups.routes(fib.detour_group(n)) for n in self._neighbours}
        self._detour_changes(self._neighbours)

    def _entries(self) -> list[Entry]:
        """All that the kernel should hold, but for the next hops on the gate and the routes to them."""
        router, gate = self._router, self._kernel.interfaces.get(fib.GATE)
        # An earlier release's routes may still need a wide gate.
        mtu = gate.mtu if gate and self._ingress.prefixes is None else router.path_mtu
        return [
            replace(fib.VETH, mtu=mtu),
            *self._settings,
            *self._groups.entries(),
            *router_setup.entries(router),
            *fib.core(router),
            *(route for port in router.ports if not port.circuit for route in fib.direct(port)),
            *self._circuits.entries(),
            *map(fib.to_spreading, router.bundles),
            *map(fib.standby, self._neighbours),
            *fib.turned(router),
            *self._bypasses.entries(),
            *(route for n in self._down for route in fib.weave(n, skipping=self._bypasses.skips(n))),
            *fib.egresses(self._ingress.egresses),
        ]

    def _encode_weaves(self) -> None:
        """So that a repair is one system call."""
        if fib.TURN_OUT in self._kernel.interfaces:
            ways = {
                (n, skipping): fib.weave(n, skipping=skipping) for n in self._neighbours for skipping in (False, True)
            }
            self._weave = {key: (routes, b"".join(self._kernel.encode(routes))) for key, routes in ways.items()}

    def _install_nftables(self) -> None:
        self._ruleset: list[bytes] = []
        nftables.install(self._router, None if self._ingress.prefixes is None else self._ingress.egresses)
        self._ruleset = self._counters.ruleset()

    def _keep_off_woven_links(self, neighbours: Sequence[int]) -> None:
        self._kernel.apply([*self._detour_changes(neighbours), *self._bypass_changes(neighbours)])

    def _follow_shedding(self) -> None:
        if shedding := self._circuits.shedding:
            self._kernel.apply(self._circuit_changes(shedding), harmless={errno.ENOENT})

    def _circuit_changes(self, neighbours: Iterable[int] | None = None) -> list[Entry | Removal]:
        """For these links, or all. A share is not woven onto a link that is down or sheds one itself."""
        changes: list[Entry | Removal] = []
        shunned = self._down.union(self._circuits.shedding)
        for neighbour in self._router.bundles if neighbours is None else neighbours:
            found = self._kernel.look(port.interface for port in self._router.bundles[neighbour])
            usable = [route for route in self._detours[neighbour] if route.path[1] not in shunned]
            changes += self._circuits.changes(neighbour, {name for name in found if found[name].carrier}, usable)
        return changes

    def _detour_changes(self, neighbours: Iterable[int]) -> list[Entry | Removal]:
        """A detour that starts on a link that is down is left out, so that detours never lead into each other."""
        changes: list[Entry | Removal] = []
        for neighbour in neighbours:
            usable = [route for route in self._detours[neighbour] if route.path[1] not in {neighbour, *self._down}]
            changes += self._groups.change(fib.detour_group(neighbour), usable)
        return changes

    def _bypass_changes(self, neighbours: Iterable[int]) -> list[Entry | Removal]:
        """Likewise for bypasses. A woven link's routes change when it gains its first, or loses its last."""
        changes: list[Entry | Removal] = []
        for neighbour in neighbours:
            skipped = self._bypasses.skips(neighbour)
            changes += self._bypasses.changes(neighbour, self._down)
            if neighbour in self._down and self._bypasses.skips(neighbour) != skipped:
                changes += fib.weave(neighbour, skipping=not skipped)
        return changes


class TunnelSource:
    """What `ip sr tunsrc` shows and sets."""

    def __init__(self, router: Router) -> None:
        self._netlink = Netlink(NETLINK_GENERIC)
        self._address = addressing.router_address(router.number).packed
        family = self._netlink.family("SEG6")
        self._get = request(TunnelSourceMessage, family, 0, {}, cmd=_GET_TUNSRC, version=1)
        self._set = request(TunnelSourceMessage, family, 0, {"SOURCE": self._address}, cmd=_SET_TUNSRC, version=1)

    def mend(self, findings: Findings) -> None:
        """Make it the router's address."""
        if not self.holds():
            self._netlink.send([self._set])
            findings.mended.append("the source address of tunnels")

    def holds(self) -> bool:
        """Whether it is the router's address."""
        return bool(reader(TunnelSourceMessage)(self._netlink.answers(self._get)[0])["SOURCE"] == self._address)

    def close(self) -> None:
        """Leave it as it is."""
        self._netlink.close()
