"""Whether someone else has changed something on the host that the router may rest on."""

import socket

from pyroute2.netlink import NETLINK_NETFILTER, NLM_F_REPLACE
from pyroute2.netlink.rtnl import RTM_DELNEIGH, RTM_DELROUTE, RTM_NEWNEIGH, RTM_NEWQDISC, RTM_NEWROUTE, RTM_NEWTFILTER

from reweave.dataplane.ebpf.hooks import HANDLE
from reweave.dataplane.linux.dumps import read_neighbour
from reweave.dataplane.linux.entries import PROTOCOL
from reweave.dataplane.linux.message_classes import RouteMessage, TcMessage
from reweave.dataplane.linux.netlink import Netlink, reader

_ROUTING_GROUPS = (1, 3, 4, 7, 8, 9, 11, 19, 24, 25, 32)
"""Links, neighbours, tc, IPv4's routes and rules, IPv6's addresses, routes and rules, both's settings, and nexthops."""
_NFTABLES_GROUPS = (7,)
_BATCH = 256
_ROUTER_LINK_LOCAL = bytes.fromhex("fe80").ljust(14, b"\0")
_read_route, _read_filter = reader(RouteMessage, ()), reader(TcMessage, ())


class HostEvents:
    """Call `changed` when one of `sockets` is readable."""

    def __init__(self, *, nftables: bool) -> None:
        groups = {socket.NETLINK_ROUTE: _ROUTING_GROUPS} | ({NETLINK_NETFILTER: _NFTABLES_GROUPS} if nftables else {})
        self.sockets = [Netlink(protocol) for protocol in groups]
        for source, wanted in zip(self.sockets, groups.values(), strict=True):
            source.subscribe(wanted, own_requests=False)  # A splice makes thousands.

    def changed(self) -> bool:
        """Read what has happened, and say whether it calls for a look. It does if events were lost."""
        events = [event for source in self.sockets for event in source.receive(_BATCH)]
        return any(_matters(*event) for event in events)

    def close(self) -> None:
        """Stop listening."""
        for each in self.sockets:
            each.close()


def _matters(kind: int, flags: int, body: bytes) -> bool:
    """A LAN's neighbours, and others' routes, queues and filters, come and go all the time, and do not."""
    if kind in (RTM_NEWROUTE, RTM_DELROUTE):
        route = _read_route(body)
        return bool(route["proto"] == PROTOCOL or not route["dst_len"] or flags & NLM_F_REPLACE)
    if kind in (RTM_NEWNEIGH, RTM_DELNEIGH):
        return bool(read_neighbour(body).get("NDA_DST", b"").startswith(_ROUTER_LINK_LOCAL))
    if kind == RTM_NEWTFILTER:
        return bool(_read_filter(body)["handle"] == HANDLE)
    return bool(kind != RTM_NEWQDISC)
