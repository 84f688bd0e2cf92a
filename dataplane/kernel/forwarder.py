"""The `Forwarder` that writes Linux's own routes."""

import errno
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from pyroute2.netlink import NETLINK_GENERIC

from reweave.dataplane import addressing
from reweave.dataplane.addressing import Prefix
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.findings import Findings
from reweave.dataplane.forwarder import Count
from reweave.dataplane.kernel import fib, nftables
from reweave.dataplane.kernel.bypasses import Bypasses
from reweave.dataplane.kernel.groups import Groups
from reweave.dataplane.linux import dumps, ingress, router_setup
from reweave.dataplane.linux.entries import Entry, Removal, RouteEntry, Rule, Sysctl
from reweave.dataplane.linux.message_classes import TunnelSourceMessage
from reweave.dataplane.linux.netlink import Netlink, reader, request
from reweave.dataplane.linux.reconcile import Kernel, holds
from reweave.dataplane.recovery import Route
from reweave.dataplane.router import Router

_VERSIONS = (6, 4)
_SET_TUNSRC, _GET_TUNSRC = 3, 4
_DROPS = {"too_big": "Ip6InTooBigErrors", "header_or_hop_limit": "Ip6InHdrErrors", "no_route": "Ip6InNoRoutes"}


class KernelForwarder:
    """seg6 and seg6local routes in this network namespace. `reweave.dataplane.forwarder.Forwarder` has the contract."""

    heeds_watcher = False

    def __init__(self, router: Router) -> None:
        self._router = router
        self._neighbours = [port.neighbour for port in router.ports]
        self._kernel = Kernel()
        self._counters = nftables.Counters()
        self._source = TunnelSource(router)
        self._statistics = Path("/proc/thread-self/net/snmp6").open("rb", buffering=0)  # noqa: SIM115
        self._settings = [Sysctl(*each) for each in (fib.sysctls() | fib.ipv4_sysctls(router)).items()]
        self._settings += [Sysctl(f"ipv6/conf/{name}/disable_ipv6", 0) for name in (fib.GATE, fib.TUNNELS)]
        self._prefixes: dict[Prefix, int] | None = None
        self._weave: dict[tuple[int, bool], bytes] = {}
        self._take_over()
        self._install_nftables()
        self.mend(router, Findings())

    def set_prefixes(self, prefixes: Mapping[Prefix, int]) -> None:
        """Send these prefixes, and no others, to the tunnels of their routers. Its own lead to no tunnel."""
        if prefixes == self._prefixes:  # If they could not be installed, that is left to `mend`.
            return
        self._prefixes = dict(prefixes)
        wanted = [entry for entry in self._routes_and_rules() if isinstance(entry, RouteEntry | Rule)]
        self._kernel.mend(wanted, findings := Findings(), prune=True)
        self._install_nftables()
        if findings.trouble:
            raise OSError(findings.trouble[0])

    def set_tunnels(self, destination: int, routes: Sequence[Route]) -> None:
        """Split flows over `routes`, moving as few as possible. With none, the destination is unreachable."""
        reached = self._groups.forwards(fib.tunnel_group(destination, 6))
        steps: list[Entry | Removal] = []
        for version in _VERSIONS:
            steps += self._groups.change(fib.tunnel_group(destination, version), routes, version)
        if reached != bool(routes):
            changed = [self._ingress(prefix, to) for prefix, to in (self._prefixes or {}).items() if to == destination]
            steps += changed
            for default in (route for route in changed if not route.prefix.prefixlen):
                gate = fib.gate(self._router, default.prefix.version, default)
                steps += [entry for entry in gate if isinstance(entry, RouteEntry)]
        self._kernel.apply(steps)

    def set_detours(self, neighbour: int, routes: Sequence[Route]) -> None:
        """Hold these detours ready for the link to `neighbour`, or change them while they are in use."""
        self._detours[neighbour] = tuple(routes)
        self._kernel.apply(self._detour_changes([neighbour]))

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
                self._kernel.netlink.send([self._weave[neighbour, self._bypasses.skips(neighbour)]])
        finally:
            if up or several:
                self._keep_off_woven_links(self._neighbours)

    def mend(self, router: Router, findings: Findings) -> None:
        """Make the host hold all that it should. The path MTU and the neighbours' addresses in `router` may be new."""
        self._router = router
        self._source.mend(findings)
        wanted = [fib.VETH, *self._settings, *self._groups.entries(), *self._routes_and_rules()]
        # Until the prefixes are known, those of an earlier forwarder are better than none.
        self._kernel.mend(wanted, findings, prune=self._prefixes is not None)
        if fib.TUNNELS in self._kernel.interfaces:  # Encoded now, so that a repair is one system call.
            self._weave = {
                (neighbour, skipping): b"".join(self._kernel.encode(fib.weave(neighbour, skipping=skipping)))
                for neighbour in self._neighbours
                for skipping in (False, True)
            }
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
        kernel.look([fib.TUNNELS])
        hops = list(dumps.nexthops(kernel.netlink, kernel.name_of))
        first_free = 1 + max((hop.number for hop, _ in hops), default=0)
        self._groups = Groups(self._router, [hop for hop, ours in hops if ours], first_free)
        routes = set(dumps.routes(kernel.netlink, kernel.name_of))
        self._bypasses = Bypasses(self._router, self._groups, routes)
        kernel.apply([*self._groups.orphans, *self._bypasses.orphans], harmless={errno.ENOENT})
        self._down = {n for n in self._neighbours if not routes.isdisjoint(fib.weave(n))}
        self._detours = {n: self._groups.routes(fib.detour_group(n)) for n in self._neighbours}
        self._detour_changes(self._neighbours)

    def _routes_and_rules(self) -> list[Entry]:
        """With the addresses and neighbours that they rest on."""
        router, prefixes = self._router, self._prefixes or {}
        routes = {prefix: self._ingress(prefix, destination) for prefix, destination in prefixes.items()}
        remote = (prefix for prefix, destination in prefixes.items() if destination != router.number)
        defaults: dict[int, RouteEntry] = {each.version: routes[each] for each in remote if not each.prefixlen}
        return [
            *router_setup.entries(router),
            *fib.core(router),
            *(route for port in router.ports for route in (*fib.direct(port), fib.standby(port.neighbour))),
            *fib.turned(router),
            *self._bypasses.entries(),
            *(route for n in self._down for route in fib.weave(n, skipping=self._bypasses.skips(n))),
            *(entry for version in _VERSIONS for entry in fib.gate(router, version, defaults.get(version))),
            *ingress.management(self._kernel, router, prefixes),
            *routes.values(),
        ]

    def _ingress(self, prefix: Prefix, destination: int) -> RouteEntry:
        reachable = self._groups.forwards(fib.tunnel_group(destination, prefix.version))
        return fib.ingress(prefix, destination, reachable=reachable)

    def _install_nftables(self) -> None:
        self._ruleset: list[bytes] = []
        own, prefixes = self._router.number, self._prefixes
        nftables.install(self._router, prefixes and {prefix: to for prefix, to in prefixes.items() if to != own})
        self._ruleset = self._counters.ruleset()

    def _keep_off_woven_links(self, neighbours: Sequence[int]) -> None:
        self._kernel.apply([*self._detour_changes(neighbours), *self._bypass_changes(neighbours)])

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
