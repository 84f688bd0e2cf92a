"""Whether someone else has changed something on the host that the router may rest on."""

import socket

from pyroute2.netlink import NETLINK_NETFILTER
from pyroute2.netlink.rtnl import RTM_DELNEIGH, RTM_NEWNEIGH, RTM_NEWQDISC, RTM_NEWTFILTER

from reweave.dataplane.addressing import ipv4_next_hop, link_local
from reweave.dataplane.ebpf.hooks import HANDLE
from reweave.dataplane.linux.dumps import read_neighbour
from reweave.dataplane.linux.held_routes import WITHOUT_FOREIGN_ROUTES
from reweave.dataplane.linux.message_classes import TcMessage
from reweave.dataplane.linux.netlink import Netlink, reader

_ROUTING_GROUPS = (1, 3, 4, 7, 8, 9, 11, 19, 24, 25, 32)
"""Links, neighbours, tc, IPv4's routes and rules, IPv6's addresses, routes and rules, both's settings, and nexthops."""
_NFTABLES_GROUPS = (7,)
_BATCH = 256
_ROUTERS_START = link_local(0).packed[:-2], ipv4_next_hop(0).packed[:-2]
_read_filter = reader(TcMessage, ())


class HostEvents:
    """Call `changed` when one of `sockets` is readable."""

    def __init__(self, *, nftables: bool) -> None:
        groups = {socket.NETLINK_ROUTE: _ROUTING_GROUPS} | ({NETLINK_NETFILTER: _NFTABLES_GROUPS} if nftables else {})
        self.sockets = [Netlink(protocol) for protocol in groups]
        for source, wanted in zip(self.sockets, groups.values(), strict=True):
            # A splice makes thousands of events, and so does a routing daemon.
            source.subscribe(wanted, own_requests=False, only=WITHOUT_FOREIGN_ROUTES)

    def changed(self) -> bool:
        """Read what has happened, and say whether it calls for a look. It does if events were lost."""
        events = [event for source in self.sockets for event in source.receive(_BATCH)]
        return any(_matters(kind, body) for kind, _, body in events)

    def close(self) -> None:
        """Stop listening."""
        for each in self.sockets:
            each.close()


def _matters(kind: int, body: bytes) -> bool:
    """A LAN's neighbours, and others' queues and filters, come and go all the time, and do not."""
    if kind in (RTM_NEWNEIGH, RTM_DELNEIGH):
        return read_neighbour(body).get("NDA_DST", b"")[:-2] in _ROUTERS_START
    if kind == RTM_NEWTFILTER:
        return bool(_read_filter(body)["handle"] == HANDLE)
    return bool(kind != RTM_NEWQDISC)
