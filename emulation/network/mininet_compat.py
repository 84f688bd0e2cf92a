"""Makes Mininet's own ways to describe and change a network work in a lab: a `Topo`, `addLink` and `config`."""

import itertools
import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from reweave.dataplane.recovery import Arc
from reweave.emulation.network import build, naming
from reweave.emulation.network.cables import Cable, all_cables, cables, circuit_of
from reweave.emulation.network.hosts import Hosts
from reweave.emulation.network.nodes import CabledIntf, LabNet, LabNode
from reweave.emulation.network.wires import Wires
from reweave.models.errors import InputError
from reweave.models.formats.host_addresses import read_ip, read_mac
from reweave.models.formats.mininet_topo import End, MininetTopo, interface_name
from reweave.models.formats.tclink import KEYWORDS, LinkParams, read_params, side_by_side
from reweave.models.values.circuits import Circuit
from reweave.models.values.topology import Topology

_log = logging.getLogger(__name__)
_warn = partial(_log.warning, "Warning: %s.")
_OF_ANY_LINK = ("cls", "port1", "port2", "intfName1", "intfName2", "params1", "params2")


class MininetCompat:
    """The `Owner` of a lab's network."""

    def __init__(
        self, net: LabNet, folder: Path, hosts: Hosts, wires: Wires, recable: Callable[[Topology], None]
    ) -> None:
        """`recable` takes the lab over to a topology that has one more circuit."""
        self._net, self._folder, self._hosts, self._wires, self._recable = net, folder, hosts, wires, recable

    def follow(self, topology: Topology, frame_bytes: int) -> None:
        """The network has been built, or extended."""
        self._topology, self._frame_bytes = topology, frame_bytes

    def build(self, topo: MininetTopo, *, delayed: bool) -> None:
        """Add a `Topo`'s hosts, and give all links its rates and losses, and if `delayed` its delays."""
        net, topology = self._net, self._topology
        numbers = {topology.routers[number]: number for number in topology.active}
        access = [(host, switch) for host, switch in topo.access if switch.node in numbers]
        nodes = build.in_parallel(self.new_host, [*dict.fromkeys(host.node for host, _ in access)])
        for name in nodes:
            net.addHost(name, cls=lambda name, **_: nodes[name])
        for name, number in numbers.items():
            net.nameToNode.setdefault(name, net[topology.handles[number]])  # `net["S1"]`, beside the handle `s1`.
        attached = self._hosts.attach([(host, numbers[to.node], to.interface) for host, to in access])
        wires: dict[Cable, LinkParams] = {}
        for (tail, head), parallel in topo.circuits().items():
            if tail in numbers and head in numbers:
                own = cables(topology, (numbers[tail], numbers[head]))
                wires |= zip(own, parallel if len(own) > 1 else [side_by_side(parallel)], strict=True)
        for (host, switch), each in zip(access, attached, strict=True):
            wires |= {(each.side, each.router): host.wire, (each.router, each.side): switch.wire}
        self._set(wires, delayed=delayed)

    def new_host(self, name: str, **params: Any) -> LabNode:
        """A node that ends with the lab."""
        if name in self._net:
            raise InputError(f"there is a node {name} already")
        return build.start_node(name, self._folder, **params)

    def link(self, one: LabNode, other: LabNode, params: Mapping[str, Any]) -> Any:
        """Add a circuit between two neighbours, or attach a host to a router. None leaves the link to Mininet.

        That is so if its maker addresses the link, or has given the host links of plain Mininet's.
        """
        handles = self._topology.handles
        sides = "21" if one.name in handles else "12"
        host, router = (other, one) if one.name in handles else (one, other)
        given = [{**(params.get(f"params{side}") or {}), **params} for side in sides]
        if one.name in handles and other.name in handles and not any("ip" in each for each in given):
            arc = handles.index(one.name), handles.index(other.name)
            return self._add_circuit(arc, given[::-1]) if arc in self._topology.arc_index else None
        plain = bool(host.intfs) and host.name not in self._hosts.attached
        if router.name not in handles or host.name in handles or plain or any("ip" in each for each in given):
            return None
        wires = [_wire(each, _OF_ANY_LINK) for each in given]
        ports = (interface_name(router.name, port) for port in itertools.count(1))
        port = params.get(f"intfName{sides[1]}") or next(name for name in ports if name not in router.nameToIntf)
        interface = params.get(f"intfName{sides[0]}") or interface_name(host.name, host.newPort())
        first = {} if host.intfs else host.params
        end = End(host.name, interface, wires[0], read_ip(first.get("ip"), _warn), read_mac(first.get("mac"), _warn))
        [each] = self._hosts.attach([(end, handles.index(router.name), port)])
        self._set(dict(zip([(each.side, each.router), (each.router, each.side)], wires, strict=True)))
        link = host.intf(interface).link
        if host is other:
            link.intf1, link.intf2 = link.intf2, link.intf1
        return link

    def configure(self, interface: CabledIntf, params: Mapping[str, Any]) -> None:
        """As `TCIntf.config`: the values replace all earlier ones, for what this interface sends."""
        wire = _wire(params)
        if wire.bps or wire.queued or wire.loss or params.get("delay"):
            self._set({self._arc_of(interface): wire})

    def set_address(self, interface: CabledIntf, address: str) -> bool:
        """Whether the lab has seen to it."""
        wanted = read_ip(address, lambda _: None)
        return wanted is not None and self._hosts.move(interface, wanted)

    def _add_circuit(self, arc: Arc, given: list[dict[str, Any]]) -> Any:
        """Without `bw`, it counts for as much as the largest that the link has."""
        old, wires = self._topology, [_wire(each, ("cls", "params1", "params2")) for each in given]
        own = [circuit_of(old, cable) for cable in cables(old, arc)]
        forth, back = (wires[way].bps or max(each.capacity_bps[way] for each in own) for way in (0, 1))
        taken = {each.name or "1" for each in own}
        name = next(name for name in map(str, itertools.count(len(own) + 1)) if name not in taken)
        delay_ms = math.nan if old.delay_ms is None else (wires[0].delay_ms + wires[1].delay_ms) / 2
        new = Circuit(own[0].link, (forth, back), name, own[0].metric, delay_ms)
        kept = (replace(each, name=each.name or "1") if each.link == new.link else each for each in old.circuits)
        self._recable(old.with_circuits([*kept, new if arc[0] < arc[1] else new.turned()]))
        cable = cables(self._topology, arc)[-1]
        self._set(dict(zip((cable, cable[::-1]), wires, strict=True)), delayed=any("delay" in each for each in given))
        link = self._net[old.handles[arc[0]]].intf(naming.interface_of(self._topology, cable)).link
        if arc[0] > arc[1]:
            link.intf1, link.intf2 = link.intf2, link.intf1
        return link

    def _arc_of(self, interface: CabledIntf) -> Cable:
        topology = self._topology
        found: list[Cable] = [arc for arc, end in self._hosts.ends.items() if end is interface]
        found = found or [
            cable
            for cable in all_cables(topology)
            if topology.handles[cable[0]] == interface.node.name
            and naming.interface_of(topology, cable) == interface.name
        ]
        if not found:
            raise InputError(f"the plan no longer uses {interface.name} of {interface.node.name}")
        return found[0]

    def _set(self, wires: Mapping[Cable, LinkParams], *, delayed: bool = True) -> None:
        if any(wire.bps for wire in wires.values()):
            self._hosts.send_segments()
        self._wires.set(wires, self._frame_bytes, delayed=delayed)


def _wire(params: Mapping[str, Any], also_used: tuple[str, ...] = ()) -> LinkParams:
    if unused := [key for key in params if key not in (*KEYWORDS, *also_used)]:
        _log.warning("These options are not used: %s.", ", ".join(unused))
    return read_params(params, _warn)
