"""What the controller installs in one router."""

import json
import math
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from ipaddress import ip_network
from typing import Any, NamedTuple

from reweave.dataplane.addressing import MAX_ROUTERS, Prefix
from reweave.dataplane.errors import MalformedError
from reweave.dataplane.recovery import Arc, Backup, Route, Turn, link_of

DEFAULT_BUCKETS = 64
MAX_BUCKETS = 256
"""The largest weight of a Linux multipath hop."""
MAX_HOPS = 254
"""What a hop limit allows."""
SHARE_UNIT = 10_000
"""On the wire, a diverted share is a whole number of these parts."""

Bypass = tuple[Turn, float, Sequence[Route]]
"""A turn, its diverted share, and its detours. They are always spliced."""


class PlannedCircuit(NamedTuple):
    """What a router is told of one of its circuits."""

    name: str
    capacity_bps: float = 1.0
    reverse_bps: float = 1.0
    bundle: str = ""
    min_links: int = 1
    drained: bool = False


class PlannedLink(NamedTuple):
    """What a router is told of one of its links that has several circuits."""

    neighbour: int
    needed_bps: float
    """For `recovery.woven_share`."""
    circuits: tuple[PlannedCircuit, ...]


@dataclass(frozen=True)
class NetworkMap:
    """What a router is told of the rest of the network."""

    names: tuple[str, ...] = ()
    """By router number."""
    links: tuple[tuple[int, int, int], ...] = ()
    """The two ends and the cost of each link that a path of last resort may take. The paper's recovery has none."""
    detour_hops: int = 0
    """The length of the longest detour anywhere, or of the longest bypass that a router pushes."""
    max_sids: int = 0
    """The most SIDs that a router may push; 0 for no limit."""
    bypasses: tuple[Bypass, ...] = ()
    """Those that this router's tunnels need."""
    last_resorts: bool = True
    """Whether a destination with no route left takes a path over `links`. Under source rerouting it is lost."""
    circuits: tuple[PlannedLink, ...] = ()
    """This router's links of several circuits."""
    shed: tuple[tuple[int, int, float], ...] = ()
    """The two ends of each link for whose lost circuits the tunnels already allow, and the share that they answer."""

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "NetworkMap":
        """The inverse of `to_json`. Raises `ValueError`, `LookupError` or `TypeError` for anything else."""
        links = tuple((int(one), int(other), int(cost)) for one, other, cost in data["links"])
        if not all(min(link) >= 0 and max(link[:2]) < MAX_ROUTERS for link in links):
            raise MalformedError("a link has an impossible end or cost")
        bypasses = tuple(_bypass(*each) for each in data.get("bypasses", ()))
        hops, sids = (min(max(0, int(value)), MAX_HOPS) for value in (data["detour_hops"], data.get("max_sids", 0)))
        circuits = tuple(_planned_link(*each) for each in data.get("circuits", ()))
        shed = tuple((int(one), int(other), float(share)) for one, other, share in data.get("shed", ()))
        if not all(0 <= share <= 1 for *_, share in shed):
            raise MalformedError("a link sheds an impossible share")
        names, last_resorts = tuple(map(str, data["names"])), not data.get("no_last_resorts")
        return cls(names, links, hops, sids, bypasses, last_resorts, circuits, shed)

    def to_json(self) -> dict[str, Any]:
        """The map in a form that `json` can write. All keys but the first three are left out where they are empty."""
        bypasses = [(turn, divert, tuple(routes)) for turn, divert, routes in self.bypasses]
        given: dict[str, Any] = {"max_sids": self.max_sids, "no_last_resorts": not self.last_resorts}
        given |= {"circuits": self.circuits, "shed": self.shed, "bypasses": bypasses}
        optional = {key: value for key, value in given.items() if value}
        return {"names": self.names, "links": self.links, "detour_hops": self.detour_hops, **optional}

    @cached_property
    def deflated_json(self) -> bytes:
        """The text of `to_json`, which outlasts many tables. All at once, `json` would take ten times its size."""
        bypasses = ", ".join(json.dumps(bypass, default=tuple) for bypass in self.bypasses)
        rest = json.dumps(replace(self, bypasses=()).to_json())
        return zlib.compress((f'{rest[:-1]}, "bypasses": [{bypasses}]}}' if bypasses else rest).encode(), 1)

    def name(self, router: int) -> str | None:
        """A router's name, if the map has it."""
        return self.names[router] if 0 <= router < len(self.names) else None

    def shed_of(self, arc: Arc) -> float:
        """A link's share in `shed`, or 0."""
        return next((share for *ends, share in self.shed if link_of(ends) == link_of(arc)), 0.0)


@dataclass(frozen=True)
class RouterTables:
    """One router's share of a plan. Weights are whole numbers of hash buckets."""

    prefixes: Mapping[Prefix, int] = field(default_factory=dict)
    """The destination router of each remote prefix."""
    tunnels: Mapping[int, Sequence[Route]] = field(default_factory=dict)
    """By destination router."""
    backups: Mapping[int, Backup] = field(default_factory=dict)
    """By neighbour."""
    own_prefixes: tuple[Prefix, ...] = ()
    network: NetworkMap = NetworkMap()
    labels: Mapping[Prefix, tuple[int, int]] = field(default_factory=dict)
    """The OpenFlow cookie and priority of each prefix that does not have the usual ones."""
    midpoints: Mapping[int, Mapping[int, tuple[Route, ...]]] = field(default_factory=dict)
    """The bypasses on which the router skips a neighbour that may be dead: by that one, then by the router after it."""

    @property
    def json_pieces(self) -> tuple[bytes, ...]:
        """The text of `tables_to_json`."""
        if self.network == NetworkMap():
            return zlib.decompress(self._deflated_start), b"}"
        start, network = map(zlib.decompress, (self._deflated_start, self.network.deflated_json))
        return start, b', "network": ', network, b"}"

    @cached_property
    def _deflated_start(self) -> bytes:
        """All but the map. It is kept, since an agent saves the same tables again with later notices."""
        rest = tables_to_json(replace(self, tunnels={}, network=NetworkMap()))
        del rest["tunnels"]
        tunnels = ", ".join(f'"{target}": {json.dumps([*routes])}' for target, routes in self.tunnels.items())
        return zlib.compress(f'{json.dumps(rest)[:-1]}, "tunnels": {{{tunnels}}}'.encode(), 1)


def in_buckets(routes: Sequence[Route], buckets: int) -> tuple[Route, ...]:
    """The same routes with whole weights that add up to `buckets`, by largest remainder.

    >>> [route.weight for route in in_buckets([Route((0, 1), 2), Route((0, 2, 1), 1)], 64)]
    [43, 21]
    """
    total = sum([weight for _, weight in routes])
    exact = [(weight / total if total > 0 else 1 / len(routes)) * buckets for _, weight in routes]
    counts = list(map(int, exact))
    if left := buckets - sum(counts):
        for place in sorted(range(len(exact)), key=lambda place: counts[place] - exact[place])[:left]:
            counts[place] += 1
    return tuple([Route(path, count) for (path, _), count in zip(routes, counts, strict=True)])


def check_routes(source: int, target: int, routes: Sequence[Route]) -> None:
    """Raise `MalformedError` unless a forwarder can split traffic from `source` to `target` over these routes."""
    for path, weight in routes:
        if not 2 <= len(path) <= MAX_HOPS + 1 or (path[0], path[-1]) != (source, target):
            raise MalformedError(f"a path does not lead from router {source} to {target} within {MAX_HOPS} hops")
        if len(set(path)) < len(path) or min(path) < 0 or max(path) >= MAX_ROUTERS:
            raise MalformedError("a path has a loop or an impossible router")
        if weight < 0 or weight != int(weight):
            raise MalformedError("a weight is not a whole number of buckets")
    if routes and not (0 < sum(route.weight for route in routes) <= MAX_BUCKETS and len(routes) <= MAX_BUCKETS):
        raise MalformedError(f"weights must add up to between 1 and {MAX_BUCKETS}")


def check_backup(arc: Arc, backup: Backup) -> None:
    """Raise `MalformedError` unless this backup can stand in for `arc`."""
    check_routes(*arc, backup.detours)
    if not 0 <= backup.divert <= 1 or any(route.path == arc for route in backup.detours):
        raise MalformedError("a backup diverts an impossible share, or uses the link that it protects")


def check_bypass(turn: Turn, divert: float, routes: Sequence[Route]) -> None:
    """Raise `MalformedError` unless these routes lead round the router in the middle of `turn`."""
    before, router, after = turn
    check_routes(before, after, routes)
    if not 0 <= divert <= 1 or any(router in path for path, _ in routes):
        raise MalformedError("a bypass diverts an impossible share, or passes the router that it protects")
    if len(set(turn)) < 3 or min(turn) < 0 or max(turn) >= MAX_ROUTERS:
        raise MalformedError("a bypass does not name three routers")


def routes_from_json(groups: Mapping[str, Any]) -> dict[int, tuple[Route, ...]]:
    """Routes by router, as `json` wrote them."""
    return {int(router): _routes(routes) for router, routes in groups.items()}


def tables_to_json(tables: RouterTables) -> dict[str, Any]:
    """Tables in a form that `json` can write. The last four keys are left out where they are empty."""
    optional = {
        "own_prefixes": [*map(_spelled, tables.own_prefixes)],
        "network": tables.network.to_json() if tables.network != NetworkMap() else None,
        "labels": {_spelled(prefix): label for prefix, label in tables.labels.items()},
        "midpoints": tables.midpoints,
    }
    return {
        "prefixes": {_spelled(prefix): destination for prefix, destination in tables.prefixes.items()},
        "tunnels": {destination: tuple(routes) for destination, routes in tables.tunnels.items()},
        "backups": {neighbour: vars(backup) for neighbour, backup in tables.backups.items()},
    } | {key: value for key, value in optional.items() if value}


def tables_from_json(data: Mapping[str, Any]) -> RouterTables:
    """The inverse of `tables_to_json`."""
    backups = {
        int(neighbour): Backup(_routes(backup["detours"]), bool(backup["splice"]), float(backup["divert"]))
        for neighbour, backup in data["backups"].items()
    }
    prefixes = {ip_network(prefix): int(destination) for prefix, destination in data["prefixes"].items()}
    tunnels = routes_from_json(data["tunnels"])
    midpoints = {int(neighbour): routes_from_json(groups) for neighbour, groups in data.get("midpoints", {}).items()}
    _check_midpoints(midpoints, tunnels)
    return RouterTables(
        prefixes,
        tunnels,
        backups,
        tuple(map(ip_network, data.get("own_prefixes", ()))),
        NetworkMap.from_json(data["network"]) if "network" in data else NetworkMap(),
        {ip_network(prefix): (int(label[0]), int(label[1])) for prefix, label in data.get("labels", {}).items()},
        midpoints,
    )


def _check_midpoints(
    midpoints: Mapping[int, Mapping[int, Sequence[Route]]], tunnels: Mapping[int, Sequence[Route]]
) -> None:
    """Tables do not say whose they are, but all their routes begin at that router."""
    groups = (routes for by_router in (tunnels, *midpoints.values()) for routes in by_router.values())
    source = next((path[0] for routes in groups for path, _ in routes if path), MAX_ROUTERS - 1)
    for neighbour, by_router in midpoints.items():
        for after, routes in by_router.items():
            check_bypass((source, neighbour, after), 0, routes)


@lru_cache(maxsize=1 << 14)
def _spelled(prefix: Prefix) -> str:
    """Prefixes outlast many tables, and spelling them is slower than all the rest."""
    return str(prefix)


def _bypass(turn: Sequence[int], divert: float, detours: Any) -> Bypass:
    (before, router, after), routes = map(int, turn), _routes(detours)
    check_bypass((before, router, after), divert, routes)
    return (before, router, after), float(divert), routes


def _planned_link(neighbour: int, needed_bps: float, circuits: Iterable[Sequence[Any]]) -> PlannedLink:
    listed = tuple(
        PlannedCircuit(str(name), float(out), float(back), str(bundle), int(least), bool(drained))
        for name, out, back, bundle, least, drained in circuits
    )
    rates = [rate for each in listed for rate in (each.capacity_bps, each.reverse_bps)]
    if not (0 <= needed_bps < math.inf and all(0 < rate < math.inf for rate in rates)):
        raise MalformedError("a circuit has an impossible capacity")
    return PlannedLink(int(neighbour), float(needed_bps), listed)


def _routes(routes: Iterable[tuple[Sequence[int], int]]) -> tuple[Route, ...]:
    return tuple(Route(tuple(map(int, path)), weight) for path, weight in routes)
