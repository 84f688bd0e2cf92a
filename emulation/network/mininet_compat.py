"""Makes Mininet's own ways to describe and change a network work in a lab: a `Topo`, `addLink` and `config`."""

import itertools
import logging
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from reweave.dataplane.recovery import Arc
from reweave.emulation.network import build, naming
from reweave.emulation.network.hosts import Hosts
from reweave.emulation.network.nodes import CabledIntf, LabNet, LabNode
from reweave.emulation.network.wires import Wires
from reweave.models.errors import InputError
from reweave.models.formats.host_addresses import read_ip, read_mac
from reweave.models.formats.mininet_topo import End, MininetTopo, interface_name
from reweave.models.formats.tclink import KEYWORDS, LinkParams, read_params
from reweave.models.values.topology import Topology

_log = logging.getLogger(__name__)
_warn = partial(_log.warning, "Warning: %s.")
_OF_ANY_LINK = ("cls", "port1", "port2", "intfName1", "intfName2", "params1", "params2")


class MininetCompat:
    """The `Owner` of a lab's network."""

    def __init__(self, net: LabNet, folder: Path, hosts: Hosts, wires: Wires) -> None:
        self._net, self._folder, self._hosts, self._wires = net, folder, hosts, wires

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
        wires = {
            (numbers[tail], numbers[head]): wire
            for (tail, head), wire in topo.wires().items()
            if tail in numbers and head in numbers
        }
        for (host, switch), each in zip(access, attached, strict=True):
            wires |= {(each.side, each.router): host.wire, (each.router, each.side): switch.wire}
        self._set(wires, delayed=delayed)

    def new_host(self, name: str, **params: Any) -> LabNode:
        """A node that ends with the lab."""
        if name in self._net:
            raise InputError(f"there is a node {name} already")
        return build.start_node(name, self._folder, **params)

    def link(self, one: LabNode, other: LabNode, params: Mapping[str, Any]) -> Any:
        """Attach a host to a router, unless its maker addresses the link, or has given it links of plain Mininet's."""
        handles = self._topology.handles
        sides = "21" if one.name in handles else "12"
        host, router = (other, one) if one.name in handles else (one, other)
        given = [{**(params.get(f"params{side}") or {}), **params} for side in sides]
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

    def _arc_of(self, interface: CabledIntf) -> Arc:
        topology = self._topology
        found = [arc for arc, end in self._hosts.ends.items() if end is interface] or [
            arc
            for arc in topology.arc_index
            if topology.handles[arc[0]] == interface.node.name
            and naming.interface_name(topology, *arc) == interface.name
        ]
        if not found:
            raise InputError(f"the plan no longer uses {interface.name} of {interface.node.name}")
        return found[0]

    def _set(self, wires: Mapping[Arc, LinkParams], *, delayed: bool = True) -> None:
        if any(wire.bps for wire in wires.values()):
            self._hosts.send_segments()
        self._wires.set(wires, self._frame_bytes, delayed=delayed)


def _wire(params: Mapping[str, Any], also_used: tuple[str, ...] = ()) -> LinkParams:
    if unused := [key for key in params if key not in (*KEYWORDS, *also_used)]:
        _log.warning("These options are not used: %s.", ", ".join(unused))
    return read_params(params, _warn)
