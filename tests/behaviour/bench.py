"""Six routers in bare namespaces, whose forwarders this process drives with no agent or controller.

Routers 0 to 3 form a chain, with a host at each end. Routers 4 and 5 each reach all four.
"""

import atexit
from dataclasses import replace

from reweave.dataplane import addressing
from reweave.dataplane.bpf.forwarder import BpfForwarder
from reweave.dataplane.findings import Findings
from reweave.dataplane.kernel.forwarder import KernelForwarder
from reweave.dataplane.recovery import Backup, Route
from reweave.dataplane.router import Port, Router
from reweave.dataplane.tables import RouterTables

from .wire import Namespace, Wire

CHAIN = (0, 1, 2, 3)
LINKS = [(0, 1), (1, 2), (2, 3), *((router, hub) for router in CHAIN for hub in (4, 5))]
PATH_MTU = 1500
FORWARDERS = {"kernel": KernelForwarder, "bpf": BpfForwarder}


def neighbours(router):
    return [a + b - router for a, b in LINKS if router in (a, b)]


def describe(number, compressed=True):
    cables = tuple(Port(f"to{other}", other, addressing.mac(other, number)) for other in neighbours(number))
    return Router(number, cables, ("host",) if number in (0, 3) else (), PATH_MTU, compressed)


def tables(number):
    """One tunnel along the chain each way, and for each link of the chain a detour by router 4."""
    backups = {n: Backup((Route((number, 4, n), 64),)) for n in neighbours(number) if {n, number} <= set(CHAIN)}
    if number not in (0, 3):
        return RouterTables(backups=backups)
    far = 3 - number
    tunnel = Route(CHAIN if number == 0 else CHAIN[::-1], 64)
    return RouterTables(dict.fromkeys(addressing.host_prefixes(far), far), {far: (tunnel,)}, backups)


def cabled():
    """Namespaces, links and hosts, and nothing more. Host links take larger packets than the path does."""
    routers, hosts = {number: Namespace() for number in range(6)}, {0: Namespace(), 3: Namespace()}
    for number, namespace in routers.items():
        # Equal indexes at the two ends of a link would delay carrier events by up to a second.
        lines = [
            f"link add to{b} index {100 + 10 * a + b} address {addressing.mac(a, b)} mtu 4000 type veth peer "
            f"name to{a} index {100 + 10 * b + a} address {addressing.mac(b, a)} mtu 4000 netns {routers[b].pid}"
            for a, b in LINKS
            if a == number
        ]
        lines += [f"link set to{other} up" for other in neighbours(number)]
        if number in hosts:
            lines.append(f"link add host mtu 2000 type veth peer name eth0 index 99 mtu 2000 netns {hosts[number].pid}")
            lines += _addressed("host", addressing.gateway_addresses(number))
        namespace.ip(*lines)
    for number, namespace in hosts.items():
        routes = [f"route add default via {a.ip} advmss {PATH_MTU - 60}" for a in addressing.gateway_addresses(number)]
        namespace.ip("link set lo up", *_addressed("eth0", addressing.host_addresses(number)), *routes)
    return Wire(routers, hosts)


def _addressed(interface, addresses):
    six, four = addresses
    return [
        f"address add {six} dev {interface} nodad",
        f"address add {four} dev {interface}",
        f"link set {interface} up",
    ]


class Bench:
    def __init__(self, kind, compressed=True):
        self.kind, self.compressed = kind, compressed
        self.wire = cabled()
        self.forwarders = {}
        self._down, self._skipped = set(), set()
        for number in self.wire.routers:
            self.start(number)
        self.reset()
        for version in (6, 4):  # Hosts and gateways find each other.
            assert any(self.wire.paths(0, 3, version=version) != [None] for _ in range(10))

    def start(self, number, router=None):
        """Give a router a new forwarder."""
        if number in self.forwarders:
            self.forwarders[number].close()
        with self.wire.routers[number].entered():
            self.forwarders[number] = FORWARDERS[self.kind](router or describe(number, self.compressed))

    def call(self, number, method, *arguments, **options):
        with self.wire.routers[number].entered():
            return getattr(self.forwarders[number], method)(*arguments, **options)

    def install(self, number):
        wanted = tables(number)
        for destination, routes in wanted.tunnels.items():
            self.call(number, "set_tunnels", destination, routes)
        for neighbour, backup in wanted.backups.items():
            self.call(number, "set_detours", neighbour, backup.detours)
        if wanted.prefixes:
            self.call(number, "set_prefixes", wanted.prefixes)

    def mend(self, number, **changes):
        """What the forwarder finds wrong with its host."""
        self.call(number, "mend", replace(describe(number, self.compressed), **changes), findings := Findings())
        return findings

    def weave(self, tail, head):
        self._down.add((tail, head))
        self.call(tail, "set_link", head, up=False)

    def bypass(self, tail, head, bypasses):
        if bypasses:
            self._skipped.add((tail, head))
        self.call(tail, "set_bypasses", head, bypasses)

    def reset(self):
        while self._down:
            tail, head = self._down.pop()
            self.call(tail, "set_link", head, up=True)
        while self._skipped:
            self.bypass(*self._skipped.pop(), {})
        for number in self.forwarders:
            self.install(number)

    def close(self):
        for forwarder in self.forwarders.values():
            forwarder.close()
        self.wire.close()


_benches = {}


def borrowed(kind, compressed=True):
    """A bench in its first state. They are slow to build in the guest, so they are kept for the whole run."""
    if (kind, compressed) not in _benches:
        _benches[kind, compressed] = Bench(kind, compressed)
        atexit.register(_benches[kind, compressed].close)
    _benches[kind, compressed].reset()
    return _benches[kind, compressed]
