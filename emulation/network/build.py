"""Builds a topology's Mininet network: a namespace for each router and each host, and veth pairs between them."""

import itertools
import resource
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from reweave.dataplane import addressing
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.linux import messages
from reweave.dataplane.linux.ingress import DEFAULT_PREFIX
from reweave.dataplane.linux.netlink import carry_out
from reweave.dataplane.linux.router_setup import interface_index, set_sysctl
from reweave.emulation.network import naming
from reweave.emulation.network.cables import Cable, all_cables, arc_of, cables, place_of
from reweave.emulation.network.host_addresses import AddressBook
from reweave.emulation.network.nodes import CabledIntf, CabledLink, LabNet, LabNode
from reweave.emulation.processes.namespaces import entered
from reweave.models.values.topology import Topology

PURPOSE = "set up the lab's links (`reweave doctor` may say why)"
_QUIET = {"ipv6/conf/default/accept_dad": 0, "ipv6/conf/default/router_solicitations": 0}
_INHERITED = {"ipv4/conf/all/rp_filter": 0, "ipv4/conf/default/rp_filter": 0}  # A namespace copies the host's.
_FIRST_INDEX = 1000
_THREADS = 4


class End(NamedTuple):
    """One end of a cable."""

    node: LabNode
    interface: str
    mac: str


def populate(net: LabNet, topology: Topology, folder: Path, *, host_mtu: int, core_mtu: int) -> None:
    """Add the nodes and links that `net` lacks, with every interface up, and each host pointed at its router."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))  # Every node holds a terminal open.
    handles = topology.handles
    host_names = [naming.host_name(topology, number) for number in range(len(handles))]
    new = [number for number, handle in enumerate(handles) if handle not in net]
    names = [*(handles[number] for number in new), *(host_names[number] for number in new)]
    nodes = in_parallel(partial(start_node, folder=folder), names)
    for name in names:
        (net.addSwitch if name in handles else net.addHost)(name, cls=lambda name, **_: nodes[name])
    routers, hosts = [net[name] for name in handles], [net[name] for name in host_names]
    net.switches, net.hosts = ([each[number] for number in topology.active] for each in (routers, hosts))

    def core_end(each: Cable) -> End:
        return End(routers[each[0]], naming.interface_of(topology, each), addressing.mac(*arc_of(each), place_of(each)))

    access = [_access_ends(number, hosts[number], routers[number]) for number in new]
    core = [(core_end(each), core_end(each[::-1])) for each in all_cables(topology) if each[0] < each[-1]]
    core = [ends for ends in core if ends[0].interface not in ends[0].node.nameToIntf]
    if access or core:
        cable(net, [(*ends, host_mtu) for ends in access] + [(*ends, core_mtu) for ends in core])
    fresh = {(end.node, end.interface) for ends in core for end in ends}
    for number, neighbours in enumerate(topology.neighbours):
        with entered(routers[number].pid):
            for end in (core_end(each) for neighbour in neighbours for each in cables(topology, (number, neighbour))):
                _raise_port(end.interface, core_mtu, fresh=end[:2] in fresh)
        if number in new:
            address(number, hosts[number], routers[number], AddressBook())
    net.built = True


def _raise_port(interface: str, mtu: int, *, fresh: bool) -> None:
    """Linux drops what is sent while it adds the qdisc that holds filters, so a port gets that before it is up."""
    if fresh:
        with suppress(RequirementError):  # If the kernel has none, the first fault or delay that needs it says so.
            carry_out([messages.add_clsact(interface_index(interface))], PURPOSE)
    carry_out([messages.change_link(interface, up=fresh or None, IFLA_MTU=mtu)], PURPOSE)


def in_parallel(start: Callable[[str], LabNode], names: Sequence[str]) -> dict[str, LabNode]:
    """Start nodes, each of which mostly waits for its shell."""
    with ThreadPoolExecutor(_THREADS) as pool:
        return dict(zip(names, pool.map(start, names), strict=True))


def start_node(name: str, folder: Path, **params: Any) -> LabNode:
    """A host or a router, with no link yet."""
    node = LabNode(name, folder=folder, **params)
    with entered(node.pid):
        for setting, value in (_QUIET | _INHERITED).items():
            set_sysctl(setting, value)
    return node


def cable(net: LabNet, pairs: list[tuple[End, End, int]]) -> None:
    """Make veth pairs, each of its MTU."""
    # Linux may put off a carrier event for a second when a veth has the same index as its peer.
    indexes = itertools.count(_FIRST_INDEX + 2 * net.cables)
    net.cables += len(pairs)
    requests = []
    for one, other, mtu in pairs:
        near, far = (
            {"IFLA_IFNAME": name, "IFLA_ADDRESS": mac, "IFLA_MTU": mtu, "IFLA_NET_NS_PID": node.pid}
            for node, name, mac in (one, other)
        )
        requests.append(messages.add_veth(near, far, (next(indexes), next(indexes))))
    with entered(pairs[0][0].node.pid):
        carry_out(requests, PURPOSE)
    for one, other, _ in pairs:
        names = {"intfName1": one.interface, "intfName2": other.interface, "addr1": one.mac, "addr2": other.mac}
        net.addLink(one.node, other.node, cls=CabledLink, intf=CabledIntf, **names)


def address(number: int, host: LabNode, router: LabNode, book: AddressBook) -> None:
    """Address the link between a router and its host, which Linux forgets when it goes down."""
    ends = _access_ends(number, host, router)
    addresses = book.standard(number), book.gateway(number)
    for end, peer, own, theirs in zip(ends, ends[::-1], addresses, addresses[::-1], strict=True):
        with entered(end.node.pid):
            index = raise_access(end.interface)
            requests = [messages.set_address(index, each) for each in own]
            requests += [messages.set_neighbour(index, each.ip, peer.mac) for each in theirs]
            if end.node is host:
                requests += [messages.set_route(DEFAULT_PREFIX[each.version], each.ip) for each in theirs]
            carry_out(requests, PURPOSE)
        interface = end.node.intf(end.interface)
        interface.ip, interface.prefixLen = str(own[1].ip), own[1].network.prefixlen


def raise_access(interface: str) -> int:
    """Set up the loopback and one end of a host's link, in this thread's namespace, and give that end's index."""
    index = interface_index(interface)
    set_sysctl(f"ipv6/conf/{interface}/keep_addr_on_down", 1)  # As Linux does for IPv4.
    carry_out([messages.change_link(name, up=True) for name in ("lo", interface)], PURPOSE)
    return index


def _access_ends(number: int, host: LabNode, router: LabNode) -> tuple[End, End]:
    return (
        End(host, naming.HOST_INTERFACE, addressing.mac(naming.HOST_SIDE, number)),
        End(router, naming.ACCESS_INTERFACE, addressing.mac(number, naming.HOST_SIDE)),
    )
