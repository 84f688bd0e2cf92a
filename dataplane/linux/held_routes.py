"""Which of our routes the kernel holds, known from its events.

To dump them costs the kernel a walk through every route, a BGP table included, and us the reading of each prefix.
"""

from collections.abc import Callable, Iterable, Sequence

from pyroute2.netlink import NLM_F_REPLACE, NLMSG_OVERRUN
from pyroute2.netlink.rtnl import RTM_DELLINK, RTM_DELROUTE, RTM_NEWLINK, RTM_NEWROUTE
from pyroute2.netlink.rtnl.ifinfmsg import IFF_UP, ifinfmsg

from reweave.dataplane.linux import classic_bpf as bpf
from reweave.dataplane.linux import dumps
from reweave.dataplane.linux.entries import METRICS, PROTOCOL, Entry, Removal, RouteEntry
from reweave.dataplane.linux.netlink import Netlink, reader

_GROUPS = (1, 7, 11)
"""Links, and the routes of IPv4 and of IPv6."""
_KIND_AT, _FLAGS_AT, _LENGTH_AT, _PROTOCOL_AT, _ATTRIBUTES_AT = 4, 6, 17, 21, 28
_RTA_PRIORITY = 6
_read_link = reader(ifinfmsg, ())

WITHOUT_FOREIGN_ROUTES: bpf.Program = [
    (bpf.LOAD_HALF, 0, 0, _KIND_AT),
    (bpf.IF_EQUAL, 2, 0, bpf.as_loaded(RTM_NEWROUTE, 2)),
    (bpf.IF_EQUAL, 1, 0, bpf.as_loaded(RTM_DELROUTE, 2)),
    bpf.KEEP,
    *[(bpf.LOAD_BYTE, 0, 0, _PROTOCOL_AT), (bpf.IF_EQUAL, 0, 1, PROTOCOL), bpf.KEEP],
    *[(bpf.LOAD_BYTE, 0, 0, _LENGTH_AT), (bpf.IF_EQUAL, 0, 1, 0), bpf.KEEP],
    *[(bpf.LOAD_HALF, 0, 0, _FLAGS_AT), (bpf.IF_ANY_BIT, 1, 0, bpf.as_loaded(NLM_F_REPLACE, 2)), bpf.DROP],
    *bpf.load_attribute(_RTA_PRIORITY, _ATTRIBUTES_AT),
    *(step for metric in METRICS for step in [(bpf.IF_EQUAL, 0, 1, bpf.as_loaded(metric, 4)), bpf.KEEP]),
    bpf.DROP,
]
"""A socket filter. Of the events of routes it keeps ours, those that may have replaced ours, and default routes."""


class HeldRoutes:
    """A record of the routes that were dumped or installed. Those that are `set_aside` cost nothing to keep."""

    def __init__(self, index_of: Callable[[str | None], int]) -> None:
        """`index_of` gives 0 for no interface, or one that is missing."""
        self.doubted = True
        """Whether the record must be filled again from a dump."""
        self._index_of = index_of
        self._routes: dict[object, tuple[RouteEntry, int]] = {}
        """By key, with the index that the interface had."""
        self._aside: dict[int, str] = {}
        """The interfaces of the routes that are set aside."""
        self._events = Netlink()
        self._events.subscribe(_GROUPS, own_requests=False, only=WITHOUT_FOREIGN_ROUTES)

    def listen(self) -> None:
        """Take in what others have done."""
        for kind, _, body in self._events.receive():
            if kind in (RTM_NEWLINK, RTM_DELLINK):
                link = _read_link(body)
                self._follow_link(link["index"], up=kind == RTM_NEWLINK and bool(link["flags"] & IFF_UP))
            elif not self.doubted:
                self.doubted = kind == NLMSG_OVERRUN or not self._follow_route(kind, body)

    def routes(self) -> list[RouteEntry]:
        """All but those that are set aside."""
        return [route for route, index in self._routes.values() if index == self._index_of(route.interface)]

    def fill(self, dumped: Iterable[RouteEntry]) -> None:
        """Begin again."""
        self._routes = {}
        self.note(dumped)
        self.doubted = False

    def note(self, steps: Iterable[Entry | Removal]) -> None:
        """These steps have been taken."""
        for step in steps:
            if isinstance(step, RouteEntry):
                self._routes[step.key] = step, self._index_of(step.interface)
            elif isinstance(step, Removal) and isinstance(step.of, RouteEntry):
                self._routes.pop(step.of.key, None)

    def set_aside(self, routes: Sequence[RouteEntry]) -> None:
        """Take these out of the record, and doubt it if one of them is missing, now or later."""
        for route in routes:
            held, index = self._routes.pop(route.key, (None, 0))
            self.doubted |= held != route
            if route.interface:
                self._aside[index] = route.interface

    def close(self) -> None:
        """Stop listening."""
        self._events.close()

    def _follow_link(self, index: int, *, up: bool) -> None:
        """IPv4 routes go with their interface, and no event tells of it. With an operator's, theirs come back too."""
        if index in self._aside and (not up or self._aside[index].startswith("@")):
            self.doubted = True
        elif not up:
            self._routes = {key: held for key, held in self._routes.items() if held[1] != index}

    def _follow_route(self, kind: int, body: bytes) -> bool:
        """Say whether the record is still whole."""
        found = dumps.read_route(body)
        route = dumps.decode_route(found)
        if kind == RTM_NEWROUTE or found["proto"] != PROTOCOL:
            return False
        # An interface that is set down is heard of first, so its routes may have left the record already.
        return bool(self._routes.pop(route.key, None)) or (0 < found.get("OIF", 0) not in self._aside)
