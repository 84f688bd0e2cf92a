"""A lab with nothing running in it: routers, hosts, links and the means to break them."""

from collections.abc import Iterable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

from reweave.controller.tables import check_circuits
from reweave.dataplane import interrupts
from reweave.dataplane.recovery import Arc
from reweave.emulation.network import build, naming
from reweave.emulation.network.cables import Cable, cables, name_of
from reweave.emulation.network.delay_values import checked_delay, parse_delay
from reweave.emulation.network.delays import Delays
from reweave.emulation.network.faults import Fault, Faults
from reweave.emulation.network.hosts import Hosts
from reweave.emulation.network.mininet_compat import MininetCompat
from reweave.emulation.network.nodes import LabNet, LabNode
from reweave.emulation.network.wires import Wires
from reweave.emulation.options import BareOptions
from reweave.emulation.processes import cleanup
from reweave.emulation.processes.namespaces import entered
from reweave.emulation.requirements import require_lab
from reweave.emulation.timeline import Event, Timeline
from reweave.models.errors import InputError
from reweave.models.formats.mininet_topo import MininetTopo, Topo, read_topo
from reweave.models.options.group import as_keywords
from reweave.models.values.topology import Topology

Name = str | int
"""A router: its name, its handle, or its number."""


@dataclass(frozen=True, kw_only=True)
class _BareKeywords(BareOptions):
    topo: Topo | MininetTopo | None = None


class BareLab:
    """A topology in Mininet, with a host behind each router. Use it in a `with` block.

    Hosts have addresses and a default route; core links are up, and have neither addresses nor routes.
    """

    net: LabNet
    """The Mininet object. Routers are its `switches`."""
    folder: Path
    """Private to this lab, and removed with it."""

    @as_keywords(_BareKeywords)
    def __init__(self, topology: Topology, options: _BareKeywords) -> None:
        """Takes the fields of `BareOptions` as keywords. A `delay` may also be a number of milliseconds.

        `topo` is the Mininet `Topo` that the topology was made of, for its hosts, rates and losses. With it, `delay` is
        `real` by default, and otherwise `none`.
        """
        self.topo = None if options.topo is None else read_topo(options.topo)
        if self.topo:
            self.topo.check_fits(topology)
        delay = ("real" if self.topo else "none") if options.delay is None else options.delay
        self._topo_delays = self.topo is not None and parse_delay(delay) == "real"
        if self._topo_delays and topology.delay_ms is None:  # In a `Topo`, no delay is not an unknown one.
            delay = "none"
        self.topology = topology
        self.host_mtu = options.host_mtu
        self.path_mtu = options.path_mtu or options.host_mtu
        self.compressed = options.compressed
        self.faults = Faults(self._locate, topology)
        self.timeline = Timeline()
        self.delays = Delays(topology, delay, self._locate, self.timeline)
        self.delays.host_arcs = 2 * len(self.topo.access) if self.topo else 0
        self.hosts = Hosts(self.host_mtu, standard_listed=not self.topo)
        self.resources = ExitStack()
        """What is entered here is closed before the lab comes down."""
        self._headroom = 0
        check_circuits(topology)

    def __enter__(self) -> Self:
        require_lab()
        with interrupts.once():
            try:
                with interrupts.deferred():
                    self.folder = self.resources.enter_context(cleanup.lab_folder())
                self._start()
            except BaseException:
                self.__exit__()
                raise
        return self

    def __exit__(self, *_: object) -> None:
        with interrupts.once(), interrupts.deferred():
            self.resources.close()

    def number(self, name: Name) -> int:
        """A router's number. A host that was attached to it also names it."""
        if isinstance(name, str) and name in self.hosts.attached:
            return self.hosts.attached[name].router
        return self.topology.index(name) if isinstance(name, str) else range(len(self.topology.routers))[name]

    def arc(self, first: Name, second: Name) -> Arc:
        """The numbers of two routers that must share a link."""
        return self.topology.link(*(self.topology.routers[self.number(name)] for name in (first, second)))

    def router(self, name: Name) -> LabNode:
        """A router's Mininet node."""
        node: LabNode = self.net[self.topology.handles[self.number(name)]]
        return node

    def host(self, name: Name) -> LabNode:
        """The Mininet node of a host, or of the first host behind a router."""
        node: LabNode = self.net[self._further_host(name) or naming.host_name(self.topology, self.number(name))]
        return node

    def address(self, name: Name, version: int = 6) -> str:
        """The IPv6 or IPv4 address of a host, or of the first host behind a router."""
        if host := self._further_host(name):
            return str(self.hosts.attached[host].addresses[version == 4].ip)
        return str(self.hosts.book.standard(self.number(name))[version == 4].ip)

    def interface(self, name: Name, neighbour: Name, circuit: str | None = None) -> str:
        """The name, inside a router, of the interface that leads to a neighbour: by default, on the first circuit."""
        return naming.interface_of(self.topology, cables(self.topology, self.arc(name, neighbour), circuit)[0])

    def inside(self, node: LabNode) -> AbstractContextManager[None]:
        """A block in which this thread's new sockets and processes belong to a node's network."""
        return entered(node.pid)

    def fail(
        self,
        first: Name,
        second: Name,
        mode: str = "silent",
        *,
        loss: float | None = None,
        size_bytes: int | None = None,
        one_way: bool = False,
        circuit: str | None = None,
    ) -> None:
        """Break a link, or only its `circuit` of that name. No agent is told.

        `silent` loses every packet and keeps the carrier; `one-way` does so from `first` to `second` only; `carrier`
        sets the interface of `first` down, so that `second` loses its carrier. `loss` loses the share `loss` of the
        frames, and `larger-than` those of over `size_bytes`: each way, or with `one_way` from `first` to `second`.
        """
        self.fail_together([(first, second, circuit)], mode, loss=loss, size_bytes=size_bytes, one_way=one_way)

    def fail_together(
        self,
        links: Iterable[tuple[Name, Name] | tuple[Name, Name, str | None]],
        mode: str = "silent",
        *,
        loss: float | None = None,
        size_bytes: int | None = None,
        one_way: bool = False,
    ) -> None:
        """Break several links at one instant. A third item names one circuit of its link."""
        if (mode == "loss") != (loss is not None):
            raise InputError("the fault 'loss' needs a loss rate, and no other fault takes one")
        parts = [self._part(*link) for link in links]
        faults = [Fault(arc, mode, 1.0 if loss is None else loss, size_bytes, one_way, name) for arc, name in parts]
        more: dict[str, Any] = {
            key: value for key, value in (("size_bytes", size_bytes), ("one_way", one_way)) if value
        }

        def stamp() -> None:
            for fault in faults:
                self.timeline.record(
                    "fault", link=fault.arc, mode=mode, loss=fault.loss, **more, **_named(fault.circuit)
                )

        self.faults.set(faults, (), stamp)

    def restore(self, first: Name, second: Name, circuit: str | None = None) -> None:
        """Mend a link and all its circuits, or only the `circuit` of that name, whatever the fault."""
        arc, name = self._part(first, second, circuit)
        self.faults.set((), [(arc, name)], partial(self.timeline.record, "restore", link=arc, **_named(name)))

    def fail_srlg(
        self, name: str, mode: str = "silent", *, loss: float | None = None, size_bytes: int | None = None
    ) -> None:
        """Break all links and circuits of a shared-risk group at one instant, as a cut duct does."""
        self.fail_together(self.risk_group(name), mode, loss=loss, size_bytes=size_bytes)

    def restore_srlg(self, name: str) -> None:
        """Mend all links and circuits of a shared-risk group."""
        for link in self.risk_group(name):
            self.restore(*link)

    def risk_group(self, name: str) -> list[tuple[int, int, str | None]]:
        """The two routers of each member of a shared-risk group, and its circuit's name unless it is a whole link."""
        topology, members = self.topology, list[tuple[int, int, str | None]]()
        links = topology.risk_group(name)
        group = (
            name
            if name in topology.risk_circuits
            else next(n for n in topology.risk_circuits if n.casefold() == name.casefold())
        )
        for link in links:
            own = topology.link_circuits[topology.arc_index[link] // 2]
            named = [topology.circuit_name(number) for number in own if number in topology.risk_circuits[group]]
            members += named if len(named) < len(own) else [(*link, None)]
        return members

    def fail_router(self, name: Name) -> None:
        """Have a router die without a word: all of its links fall silent."""
        router = self.number(name)
        self.faults.set_router(router, partial(self.timeline.record, "router_fault", router=router), dead=True)

    def restore_router(self, name: Name) -> None:
        """Bring a dead router back."""
        router = self.number(name)
        self.faults.set_router(router, partial(self.timeline.record, "router_restore", router=router), dead=False)

    def notice_faults(self) -> None:
        """Catch up with interfaces that were set down or up, or deleted, in the nodes themselves.

        Between routers that is a carrier fault. A host's link that has come up again gets its routes back.
        """

        def stamp(fault: Fault, broken: bool) -> None:
            facts: dict[str, Any] = {"mode": "carrier", "loss": 1.0} if broken else {}
            self.timeline.record("fault" if broken else "restore", link=fault.arc, **facts, **_named(fault.circuit))

        self.faults.notice(stamp)
        self.hosts.mend()

    def set_delay(
        self, first: Name, second: Name, ms: float, jitter_ms: float = 0.0, circuit: str | None = None
    ) -> None:
        """Give a link, or one `circuit` of it, this one-way delay in both directions, give or take `jitter_ms`.

        No agent is told. Frames keep their order.
        """
        self.delays.set(self.arc(first, second), checked_delay(ms, jitter_ms), circuit)

    def delay_ms(self, first: Name, second: Name, circuit: str | None = None) -> float:
        """A link's one-way delay now, without its jitter: that of its longest circuit, or of the one named."""
        return self.delays.of(self.arc(first, second), circuit).ms

    def jitter_ms(self, first: Name, second: Name) -> float:
        """How far a frame's delay on a link may be from `delay_ms`."""
        return self.delays.of(self.arc(first, second)).jitter_ms

    def latency_ms(self, path: Iterable[Name]) -> float:
        """The sum of the delays along a path of routers."""
        return float(sum(self.delay_ms(*hop) for hop in pairwise(path)))

    @property
    def full_size(self) -> int:
        """The largest packet, in bytes with its IP header, that hosts can send to each other."""
        return min(self.host_mtu, self.path_mtu)

    @property
    def longest_delay_ms(self) -> float:
        """No path that visits each router at most once takes longer, jitter included."""
        return self.delays.longest_ms

    def events(self, since: float = 0.0) -> list[Event]:
        """What has happened since a `time.time()`, in order."""
        return self.timeline.events(since)

    def _start(self) -> None:
        self.net = LabNet(controller=None, build=False)
        self.hosts = Hosts(self.host_mtu, standard_listed=not self.topo)
        wires = Wires(self._locate, self.delays, self.faults)
        self.net.owner = self._mininet = MininetCompat(self.net, self.folder, self.hosts, wires, self._recable)
        self.resources.callback(self._stop_nodes)
        self._populate(self.topology)
        self.net.configLinkStatus = self._set_link_status
        self.resources.callback(self.delays.close)
        self.delays.start(self.folder)
        if self.topo:
            self._mininet.build(self.topo, delayed=self._topo_delays)

    def _populate(self, topology: Topology) -> None:
        """Build what the network lacks of a topology. Links only ever grow wider, since traffic may be running."""
        self._headroom = max(self._headroom, naming.headroom_bytes(topology, compressed=self.compressed))
        core_mtu = self.path_mtu + self._headroom
        build.populate(self.net, topology, self.folder, host_mtu=self.host_mtu, core_mtu=core_mtu)
        self.hosts.follow(self.net, topology, self._headroom)
        self._mininet.follow(topology, core_mtu)

    def _extend(self, topology: Topology) -> None:
        """Go over to another topology. Routers and cables that it lacks stay where they are, unused."""
        self._populate(topology)
        self.topology = topology
        self.faults.follow(topology)
        self.delays.follow(topology)

    def _recable(self, topology: Topology) -> None:
        """Go over to a topology that has one more circuit."""
        check_circuits(topology)
        self._extend(topology)

    def _part(self, first: Name, second: Name, circuit: str | None = None) -> tuple[Arc, str | None]:
        """A link, and the proper name of one of its circuits; None for all of them, or for the only one."""
        arc = self.arc(first, second)
        if circuit is None:
            return arc, None
        return arc, name_of(self.topology, cables(self.topology, arc, circuit)[0]) or None

    def _further_host(self, name: Name) -> str | None:
        """In a `Topo`, a router's name stands for the first of its own hosts."""
        if isinstance(name, str) and name in self.hosts.attached:
            return name
        return next(iter(self.hosts.of(self.number(name))), None) if self.topo else None

    def _locate(self, cable: Cable) -> tuple[int, str]:
        if min(cable) < 0:
            end = self.hosts.ends[cable[0], cable[1]]
            return end.node.pid, end.name
        return self.router(cable[0]).pid, naming.interface_of(self.topology, cable)

    def _set_link_status(self, first: str, second: str, status: str) -> None:
        """Mininet's `link a b down`. Between routers it is a carrier fault, so that the lab knows of it."""
        first, second = (self.net[name].name if name in self.net else name for name in (first, second))
        if first not in self.topology.handles or second not in self.topology.handles:
            LabNet.configLinkStatus(self.net, first, second, status)
            ends = self.hosts.ends
            for arc in (arc for arc in ends if arc[0] < 0 and status == "up"):
                if {first, second} == {ends[arc].node.name, ends[arc[::-1]].node.name}:
                    self.hosts.readdress(*arc)
        elif status == "down":
            self.fail(first, second, "carrier")
        else:
            self.notice_faults()
            self.restore(first, second)

    def _stop_nodes(self) -> None:
        cleanup.end_processes(self.folder)
        for node in self.net.nameToNode.values():
            node.cleanup()


def _named(circuit: str | None) -> dict[str, Any]:
    return {} if circuit is None else {"circuit": circuit}
