"""Whether this machine can run the kernel forwarder, found by trying."""

import ctypes
import functools
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from reweave.dataplane import addressing
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.kernel import fib, nftables
from reweave.dataplane.linux import dumps, messages
from reweave.dataplane.linux.entries import Entry, Group, Marker, Nexthop, RouteEntry, Rule
from reweave.dataplane.linux.netlink import Netlink
from reweave.dataplane.router import Router

_CLONE_NEWNET = 0x40000000


@functools.cache
def missing_feature(*, compressed: bool = True) -> str | None:
    """The first thing that is lacking, worded to follow "this machine lacks"; None if nothing is."""
    # A thread has its own network namespace, which ends with it.
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(_try_in_scratch_namespace, compressed).result()


def _try_in_scratch_namespace(compressed: bool) -> str | None:
    if ctypes.CDLL(None).unshare(_CLONE_NEWNET):
        return "the right to make a network namespace (run as root)"
    locator = addressing.locator(0)
    end = RouteEntry(locator, interface=fib.TUNNELS, behaviour="End with NEXT-CSID" if compressed else "End")
    marker = Marker(fib.TUNNELS, addressing.egress_mac(0), 1)
    trials: dict[str, Entry] = {
        "veth interfaces with IPv6 (CONFIG_VETH, CONFIG_IPV6)": fib.VETH,
        "seg6 and seg6local routes (CONFIG_IPV6_SEG6_LWTUNNEL)": end,
        "reduced SRv6 encapsulation (Linux 6.0)": Nexthop(1, 6, fib.TUNNELS, addressing.sid_list((0, 1))),
        "resilient nexthop groups (Linux 5.13)": Group(2, ((1, 1),)),
        "IPv6 policy routing (CONFIG_IPV6_MULTIPLE_TABLES)": Rule(6, 1, fib.TURN_TABLE),
        "IPv4 policy routing (CONFIG_IP_MULTIPLE_TABLES)": Rule(4, 1, fib.TURN_TABLE),
        "tc's flower and skbedit (CONFIG_NET_CLS_FLOWER, CONFIG_NET_ACT_SKBEDIT)": marker,
    }
    with closing(Netlink()) as netlink:
        for feature, entry in trials.items():
            try:
                netlink.send([messages.encode(entry, socket.if_nametoindex)])
            except OSError:
                return feature
        # A kernel that knows no flavours accepts the route, and ignores them.
        if end not in dumps.routes(netlink, lambda _: fib.TUNNELS):
            return "the NEXT-CSID flavour of End (Linux 6.1)"
    if not nftables.find_nft():
        return "the nft program (apt install nftables)"
    try:
        nftables.install(Router(0, (), ()))
    except RequirementError:
        return "nftables (CONFIG_NF_TABLES_INET)"
    return None
