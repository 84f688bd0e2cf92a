"""The largest packet that may enter a tunnel, given the least MTU of any core link."""

from collections.abc import Iterable, Sequence
from itertools import chain

from reweave.dataplane.addressing import path_header_bytes
from reweave.dataplane.agent.flooding import Flooding
from reweave.dataplane.agent.self_healing import LEAST_MTU, SelfHealing
from reweave.dataplane.daemon.log import log_event
from reweave.dataplane.recovery import Route
from reweave.dataplane.router import Router
from reweave.dataplane.tables import MAX_HOPS, RouterTables


def ample_mtu(router: Router, tables: RouterTables) -> int:
    """A core link of this MTU holds the headers of any tunnel and any two detours, so nobody need know of it."""
    return router.path_mtu + 3 * path_header_bytes(min(len(tables.tunnels), MAX_HOPS), compressed=router.compressed)


def header_room(router: Router, tables: RouterTables, installed: Iterable[Sequence[Route]]) -> int:
    """The headers of a planned tunnel and two detours, or of a tunnel that is spliced already and one more.

    A bypass counts as a detour.
    """

    def header(groups: Iterable[Sequence[Route]], least_hops: int = 0) -> int:
        hops = max((len(route.path) - 1 for route in chain.from_iterable(groups)), default=0)
        return path_header_bytes(max(hops, least_hops), compressed=router.compressed)

    ways_round = [backup.detours for backup in tables.backups.values()]
    ways_round += [routes for bypasses in tables.midpoints.values() for routes in bypasses.values()]
    detour = header(ways_round, tables.network.detour_hops)
    return max(header(tables.tunnels.values()) + 2 * detour, header(installed) + detour)


def fit(
    router: Router, tables: RouterTables, installed: Iterable[Sequence[Route]], flooding: Flooding, healing: SelfHealing
) -> None:
    """Tell the other routers of a port that is too narrow, and have the hosts told what fits the narrowest anywhere.

    `router` has the path MTU that the operator asked for.
    """
    least = healing.least_mtu or 0
    flooding.announce_mtu(least if least < ample_mtu(router, tables) else 0)
    narrow = [(mtu, at) for at, mtu in flooding.mtus().items() if at == router.number or at in tables.tunnels]
    wanted, facts, trouble = router.path_mtu, {}, []
    if narrow:
        (core_mtu, at), room = min(narrow), header_room(router, tables, installed)
        wanted = min(wanted, max(LEAST_MTU, core_mtu - room))
        facts = {"core_mtu": core_mtu, "at": at, "header_bytes": room}
        if core_mtu - room < LEAST_MTU:
            name = tables.network.name(at) or f"router {at}"
            trouble = [f"a port of {name} has an MTU of {core_mtu}, and large packets may need {LEAST_MTU + room}"]
    healing.trouble.report("mtu", trouble)
    if wanted != healing.router.path_mtu:
        log_event("path_mtu", mtu=wanted, **facts)
        healing.set_path_mtu(wanted)
