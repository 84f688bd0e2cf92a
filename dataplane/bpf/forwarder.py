"""The `Forwarder` that runs wherever tc-eBPF does."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import partial

from reweave.dataplane.addressing import Prefix
from reweave.dataplane.bpf import offloads, stack
from reweave.dataplane.bpf.build import compiled
from reweave.dataplane.bpf.bundles import Bundles
from reweave.dataplane.bpf.groups import Groups
from reweave.dataplane.bpf.structs import (
    COUNT,
    DETOUR_GROUP,
    DROP_COUNT,
    PORT,
    SETTINGS,
    U32,
    Drop,
    bypass_groups,
    csid,
)
from reweave.dataplane.ebpf.hooks import Attachment, Filter, keep_attached
from reweave.dataplane.ebpf.libbpf import Programs
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.findings import Findings
from reweave.dataplane.forwarder import Count
from reweave.dataplane.linux.ingress import Ingress
from reweave.dataplane.linux.reconcile import Kernel
from reweave.dataplane.recovery import Route
from reweave.dataplane.router import Router

_MAPS = ("router", "ports", "bundles", "down", "groups", "chunks", "counts", "drops")
_PROGRAMS = ("from_access", "from_stack", "from_core")


class BpfForwarder:
    """Fills the maps of three tc programs. See `Forwarder` for what each method does.

    Links that an earlier forwarder held down stay down until `set_link` says otherwise.
    """

    heeds_watcher = True

    def __init__(self, router: Router) -> None:
        program = compiled()
        self._router = router
        self._kernel = Kernel()
        self._ingress = Ingress(self._kernel, router, stack.NEAR_END)
        # The far end is ours alone, and its program uses nearly every map: the place to find a predecessor.
        far_end = Filter(stack.connect(router))
        first_port = self._kernel.look(port.interface for port in router.ports[:1]).values()
        with closing(Programs(program, [*(Filter(each.ifindex) for each in first_port), far_end])) as programs:
            self._maps = {name: programs.map(name) for name in _MAPS}
            self._programs = {name: programs.program(name) for name in _PROGRAMS}
        self._down = {neighbour for neighbour in router.neighbours if self._maps["down"].get(_key(neighbour))}
        self._maps["down"].mirror({_key(neighbour): b"\1" for neighbour in self._down})
        self._counted = set(self.counters())
        self._groups = Groups(router, self._maps["groups"], self._maps["chunks"])
        self._bundles = Bundles(router, self._maps["bundles"], self._packed_ports())
        self.mend(router, findings := Findings())
        if far_end.program() is None:
            raise RequirementError(findings.trouble[0])

    def set_prefixes(self, prefixes: Mapping[Prefix, int]) -> None:
        if self._ingress.take(prefixes):  # If they could not be installed, that is left to `mend`.
            self._ingress.mend(self._router, stack.entries(self._router), findings := Findings())
            if findings.trouble:
                raise OSError(findings.trouble[0])
            Filter(self._kernel.interfaces[stack.NEAR_END].ifindex, egress=True).detach()  # An earlier release's.

    def set_tunnels(self, destination: int, routes: Sequence[Route]) -> None:
        if destination not in self._counted:
            self._maps["counts"].put(_key(destination), bytes(self._maps["counts"].value_size))
            self._counted.add(destination)
        self._groups.install(csid(destination), routes)
        self._ingress.reach(destination, reached=any(weight for _, weight in routes))

    def set_detours(self, neighbour: int, routes: Sequence[Route]) -> None:
        self._groups.install(DETOUR_GROUP | csid(neighbour), routes)

    def set_bypasses(self, neighbour: int, bypasses: Mapping[int, Sequence[Route]]) -> None:
        numbers = bypass_groups(neighbour)
        wanted = {numbers[after]: routes for after, routes in bypasses.items()}
        for number in wanted.keys() | self._groups.holding(numbers):
            self._groups.install(number, wanted.get(number, ()))

    def set_link(self, neighbour: int, *, up: bool) -> None:
        if up:
            self._down.discard(neighbour)
            self._maps["down"].discard(_key(neighbour))
        else:
            self._down.add(neighbour)
            self._maps["down"].put(_key(neighbour), b"\1")
        self._write_settings()

    def set_circuits(self, neighbour: int, buckets: Mapping[int, int]) -> None:
        self._bundles.spread(neighbour, buckets)

    def mend(self, router: Router, findings: Findings) -> None:
        self._router = router
        self._ingress.mend(router, stack.entries(router), findings)
        ports = self._packed_ports()
        self._leave_ports_other_than({PORT.unpack(port)[0] for port in ports.values()})
        self._maps["ports"].mirror({_key(port.neighbour): ports[port.key] for port in reversed(router.ports)})
        self._bundles.mend(ports)
        self._write_settings()
        places: list[tuple[str, str, Callable[[int], Filter]]] = [
            ("from_stack", stack.FAR_END, Filter),
            ("from_stack", stack.NEAR_END, partial(Filter, egress=True, priority=stack.NEAR_PRIORITY)),
            *(("from_access", name, Filter) for name in router.access),
            *(("from_core", port.interface, Filter) for port in router.ports),
        ]
        attachments = (
            Attachment(self._programs[program], name, hook(self._kernel.interfaces[name].ifindex))
            for program, name, hook in places
            if name in self._kernel.interfaces
        )
        keep_attached(attachments, findings)
        offloads.mend(self._kernel.netlink, router.interfaces, findings)

    def drifted(self) -> bool:
        """Linux sends an event for everything that this forwarder rests on."""
        return False

    def counters(self) -> dict[int, Count]:
        return {
            U32.unpack(key)[0] - 1: Count(*map(sum, zip(*COUNT.iter_unpack(per_cpu), strict=True)))
            for key, per_cpu in self._maps["counts"].items()
        }

    def drops(self) -> dict[str, int]:
        return {
            cause.value: sum(count for (count,) in DROP_COUNT.iter_unpack(per_cpu))
            for cause, (_, per_cpu) in zip(Drop, self._maps["drops"].items(), strict=True)
        }

    def close(self) -> None:
        self._kernel.close()
        for held in (self._maps, self._programs):
            while held:
                held.popitem()[1].close()

    def _write_settings(self) -> None:
        router = self._router
        settings = SETTINGS.pack(csid(router.number), router.path_mtu, bool(self._down), bool(router.bundles))
        self._maps["router"].put(U32.pack(0), settings)

    def _packed_ports(self) -> dict[int, bytes]:
        """By `Port.key`. One that is missing has the index 0. It is down, so what is meant for it goes another way."""
        found, ports = self._kernel.look(self._router.interfaces), {}
        for port in self._router.ports:
            ports[port.key] = bytes(PORT.size)
            if each := found.get(port.interface):
                macs = (bytes.fromhex(mac.replace(":", "")) for mac in (port.neighbour_mac, each.mac))
                ports[port.key] = PORT.pack(each.ifindex, *macs)
        return ports

    def _leave_ports_other_than(self, indexes: set[int]) -> None:
        """An interface that is no longer a port must no longer act on SIDs."""
        held = self._bundles.interfaces().union(PORT.unpack(port)[0] for _, port in self._maps["ports"].items())
        for index in held - indexes - {0}:
            Filter(index).detach()


def _key(router: int) -> bytes:
    return U32.pack(csid(router))
