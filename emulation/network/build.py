"""Builds a topology's Mininet network: a namespace for each router and each host, and veth pairs between them."""

import itertools
import resource
import socket
import subprocess
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from reweave.dataplane import addressing
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.linux.netlink import Netlink
from reweave.dataplane.linux.router_setup import set_sysctl
from reweave.emulation.network import naming, tc
from reweave.emulation.network.nodes import CabledIntf, CabledLink, LabNet, LabNode
from reweave.emulation.processes.namespaces import entered
from reweave.models.values.topology import Topology

_QUIET = {"ipv6/conf/default/accept_dad": 0, "ipv6/conf/default/router_solicitations": 0}
_INHERITED = {"ipv4/conf/all/rp_filter": 0, "ipv4/conf/default/rp_filter": 0}  # A namespace copies the host's.
_FIRST_INDEX = 1000
_THREADS = 4
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class End(NamedTuple):
    """One end of a cable."""

    node: LabNode
    interface: str
    mac: str


def populate(net: LabNet, topology: Topology, folder: Path, *, host_mtu: int, core_mtu: int, headroom: int) -> None:
    """Add the nodes and links that `net` lacks, with every interface up, and each host pointed at its router."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))  # Every node holds a terminal open.
    handles = topology.handles
    host_names = [naming.host_name(topology, number) for number in range(len(handles))]
    new = [number for number, handle in enumerate(handles) if handle not in net]
    names = [*(handles[number] for number in new), *(host_names[number] for number in new)]
    nodes = dict(zip(names, in_parallel(partial(start_node, folder=folder), names), strict=True))
    for name in names:
        (net.addSwitch if name in handles else net.addHost)(name, cls=lambda name, **_: nodes[name])
    routers, hosts = [net[name] for name in handles], [net[name] for name in host_names]
    net.switches, net.hosts = ([each[number] for number in topology.active] for each in (routers, hosts))

    def core_end(router: int, neighbour: int) -> End:
        return End(
            routers[router], naming.interface_name(topology, router, neighbour), addressing.mac(router, neighbour)
        )

    access = [_access_ends(number, hosts[number], routers[number]) for number in new]
    core = [(core_end(one, other), core_end(other, one)) for one, other in topology.links.tolist()]
    core = [ends for ends in core if ends[0].interface not in ends[0].node.nameToIntf]
    if access or core:
        cable(net, [(*ends, host_mtu) for ends in access] + [(*ends, core_mtu) for ends in core])
    fresh = {(end.node, end.interface) for ends in core for end in ends}

    def raise_links(number: int) -> None:
        # An offloaded burst must still fit a 16-bit length once the routers have wrapped it.
        bursts = f"link set dev {naming.HOST_INTERFACE} gso_max_size {65535 - headroom}"
        ports = [core_end(number, neighbour) for neighbour in topology.neighbours[number]]
        _prepare_for_filters(routers[number], [end.interface for end in ports if end[:2] in fresh])
        raised = [f"link set dev {end.interface} mtu {core_mtu}{' up' * (end[:2] in fresh)}" for end in ports]
        if number in new:
            address(number, hosts[number], routers[number], first_in_host=[bursts], first_in_router=raised)
            return
        for node, commands in ((hosts[number], [bursts]), (routers[number], raised)):
            with entered(node.pid):
                run_ip(commands)

    in_parallel(raise_links, range(len(handles)))
    net.built = True


def _prepare_for_filters(node: LabNode, interfaces: Iterable[str]) -> None:
    """Before a port carries anything, since Linux drops what is sent while it adds the qdisc that holds filters.

    A kernel that has no such qdisc is reported by the first fault or delay that needs it.
    """
    with entered(node.pid), closing(Netlink()) as netlink, suppress(OSError):
        netlink.send([tc.add_clsact(socket.if_nametoindex(name)) for name in interfaces])


def in_parallel(job: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """Each job mostly waits for a program of its own."""
    with ThreadPoolExecutor(_THREADS) as pool:
        return list(pool.map(job, items))


def start_node(name: str, folder: Path, **params: Any) -> LabNode:
    """A host or a router, with no link yet."""
    node = LabNode(name, folder=folder, **params)
    with entered(node.pid):
        for setting, value in (_QUIET | _INHERITED).items():
            set_sysctl(setting, value)
    return node


def run_ip(commands: Iterable[str]) -> None:
    """Run `ip` commands in this thread's namespace, and raise if one fails."""
    done = subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), text=True, capture_output=True, check=False)
    if done.returncode:
        raise RequirementError(f"cannot set up the lab's links: {done.stderr.strip()}; run `reweave doctor`")


def cable(net: LabNet, cables: list[tuple[End, End, int]]) -> None:
    """Make veth pairs, each of its MTU."""
    # Linux may put off a carrier event for a second when a veth has the same index as its peer.
    indexes = itertools.count(_FIRST_INDEX + 2 * net.cables)
    net.cables += len(cables)

    def described(end: End, mtu: int) -> str:
        return f"name {end.interface} index {next(indexes)} address {end.mac} mtu {mtu} netns {end.node.pid}"

    with entered(cables[0][0].node.pid):
        run_ip([f"link add {described(one, mtu)} type veth peer {described(other, mtu)}" for one, other, mtu in cables])
    for one, other, _ in cables:
        names = {"intfName1": one.interface, "intfName2": other.interface, "addr1": one.mac, "addr2": other.mac}
        net.addLink(one.node, other.node, cls=CabledLink, intf=CabledIntf, **names)


def address(
    number: int,
    host: LabNode,
    router: LabNode,
    *,
    first_in_host: Iterable[str] = (),
    first_in_router: Iterable[str] = (),
) -> None:
    """Address the link between a router and its host, which Linux forgets when it goes down.

    Further `ip` commands can come along, to save starting the program again.
    """
    ends = _access_ends(number, host, router)
    addresses = addressing.host_addresses(number), addressing.gateway_addresses(number)
    for end, peer, own, theirs in zip(ends, ends[::-1], addresses, addresses[::-1], strict=True):
        commands = [*(first_in_host if end.node is host else first_in_router)]
        commands += [f"link set dev {name} up" for name in ("lo", end.interface)]
        commands += [f"address replace {each} dev {end.interface}" for each in own]
        commands += [f"neighbour replace {each.ip} lladdr {peer.mac} dev {end.interface}" for each in theirs]
        if end.node is host:
            commands += [f"route replace default via {each.ip}" for each in theirs]
        with entered(end.node.pid):
            keep_addresses(end.interface)
            run_ip(commands)
        interface = end.node.intf(end.interface)
        interface.ip, interface.prefixLen = str(own[1].ip), own[1].network.prefixlen


def keep_addresses(interface: str) -> None:
    """Have an interface of this thread's namespace keep its IPv6 addresses while it is down, as it does for IPv4."""
    set_sysctl(f"ipv6/conf/{interface}/keep_addr_on_down", 1)


def _access_ends(number: int, host: LabNode, router: LabNode) -> tuple[End, End]:
    return (
        End(host, naming.HOST_INTERFACE, addressing.mac(naming.HOST_SIDE, number)),
        End(router, naming.ACCESS_INTERFACE, addressing.mac(number, naming.HOST_SIDE)),
    )
