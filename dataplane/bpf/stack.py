"""The way from Linux's own stack into the tunnels: a veth pair whose far end runs the access program.

With a route over it for each remote prefix, Linux sends the ICMP errors, makes the IPv4 fragments, and reaches remote
hosts itself.
"""

import socket
from collections.abc import Collection
from ipaddress import ip_network

from pyroute2 import IPRoute
from pyroute2.netlink.rtnl.ndmsg import NUD_PERMANENT

from reweave.dataplane.addressing import Prefix
from reweave.dataplane.ports import interface_index, set_sysctl
from reweave.dataplane.router import Router

NEAR_END = "rw-stack"
FAR_END = "rw-tunnels"
_FAR_MAC = "02:00:00:00:00:00"
_GATEWAY = "fe80::ffff"
_PROTOCOL = 87
"""Marks our routes among the operator's."""
_NO_ADDRESS = 1


def connect(netlink: IPRoute, router: Router) -> int:
    """Make the pair unless it is there, and return the index of its far end."""
    if NEAR_END not in (name for _, name in socket.if_nameindex()):
        netlink.link("add", ifname=NEAR_END, kind="veth", peer={"ifname": FAR_END, "address": _FAR_MAC})
    near, far = interface_index(NEAR_END), interface_index(FAR_END)
    for name, index in ((FAR_END, far), (NEAR_END, near)):
        set_sysctl(f"ipv6/conf/{name}/addr_gen_mode", _NO_ADDRESS)
        # One segment at most: a merged packet comes this way because the program could not take it whole.
        netlink.link("set", index=index, mtu=router.path_mtu, gso_max_segs=1, state="up")
    netlink.neigh("replace", ifindex=near, dst=_GATEWAY, lladdr=_FAR_MAC, state=NUD_PERMANENT)
    # IPv4 leaves a tunnel on a port, while the way back to its source is the pair.
    for name in ("all", *(port.interface for port in router.ports)):
        set_sysctl(f"ipv4/conf/{name}/rp_filter", 0)
    return far


def local_prefixes(netlink: IPRoute) -> set[Prefix]:
    """The subnets that the router has an address in, which a shorter remote prefix must not capture."""
    return {ip_network((found.get("address"), found["prefixlen"]), strict=False) for found in netlink.get_addr()}


def routed_prefixes(netlink: IPRoute) -> set[Prefix]:
    """The prefixes that an earlier forwarder routed over the pair."""
    anywhere = {socket.AF_INET: "0.0.0.0", socket.AF_INET6: "::"}
    return {
        ip_network((route.get("dst") or anywhere[route["family"]], route["dst_len"]))
        for family in anywhere
        for route in netlink.route("dump", family=family, proto=_PROTOCOL, oif=interface_index(NEAR_END))
    }


def change_routes(netlink: IPRoute, *, add: Collection[Prefix], remove: Collection[Prefix]) -> None:
    """Route some prefixes over the pair, and others no longer."""
    near = interface_index(NEAR_END)
    for command, prefixes in (("replace", add), ("del", remove)):
        for prefix in prefixes:
            hop = (
                {"gateway": _GATEWAY} if prefix.version == 6 else {"via": {"family": socket.AF_INET6, "addr": _GATEWAY}}
            )
            family = socket.AF_INET6 if prefix.version == 6 else socket.AF_INET
            netlink.route(command, family=family, dst=str(prefix), oif=near, proto=_PROTOCOL, priority=512, **hop)
