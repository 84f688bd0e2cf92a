"""The rules of recovery, which routers apply and the evaluator predicts with. Plain Python, for any system."""

import heapq
import math
from collections import Counter
from collections.abc import Callable, Collection, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from itertools import pairwise
from types import MappingProxyType
from typing import NamedTuple, Protocol, TypeVar

Path = tuple[int, ...]
"""Router numbers, both ends included."""
Arc = tuple[int, int]
"""One direction of a link."""
Turn = tuple[int, int, int]
"""Two arcs in a row: one way through the router in the middle."""


class Recovery(StrEnum):
    """How many of the three stages run."""

    PAPER = "paper"
    """Weave with equal weights; sources reroute where no detour is left."""
    LOCAL = "local"
    """Weave with planned weights, then splice."""
    FULL = "full"
    """Weave, splice, then rebalance."""


class Route(NamedTuple):
    """A tunnel or a detour, and its weight among the others of its pair or link."""

    path: Path
    weight: float


@dataclass(frozen=True)
class Backup:
    """What to do when one arc fails. The backup of a turn, whose detours avoid the turn's router, is a *bypass*."""

    detours: tuple[Route, ...] = ()
    """Paths from the first router of the arc or the turn to its last. Those of weight 0 are held in reserve."""
    splice: bool = False
    """Whether each ingress rewrites its tunnels, or leaves the repair to the arc's tail."""
    divert: float = 0.0
    """The share of a spliced tunnel's traffic that moves to the pair's intact tunnels."""


NO_BYPASSES: Mapping[Turn, Backup] = MappingProxyType({})

_Gap = tuple[int, int, Backup]
"""The places on a path of the routers before and after a failure, and what leads from one to the other."""


def link_of(arc: Collection[int]) -> Arc:
    """The one name of the link between two routers: the lower comes first."""
    return min(arc), max(arc)


def crosses(path: Path, failed: Container[Arc]) -> bool:
    """Whether a path uses a failed arc."""
    return any(map(failed.__contains__, pairwise(path)))


def normalised(routes: Sequence[Route]) -> tuple[Route, ...]:
    """The same routes with weights that add up to 1; equal weights if all are 0."""
    total = sum([weight for _, weight in routes])
    return tuple([Route(path, weight / total if total > 0 else 1 / len(routes)) for path, weight in routes])


def surviving(routes: Iterable[Route], failed: Container[Arc]) -> tuple[Route, ...]:
    """The routes that avoid every failed arc, sharing all of the traffic."""
    return normalised([route for route in routes if not crosses(route.path, failed)])


def cut_loops(path: Path) -> Path:
    """The path without its loops.

    >>> cut_loops((0, 1, 2, 1, 3))
    (0, 1, 3)
    """
    last = {router: place for place, router in enumerate(path)}
    kept = []
    place = 0
    while place < len(path):
        kept.append(path[place])
        place = last[path[place]] + 1
    return tuple(kept)


def narrowed(backups: Mapping[Arc, Backup]) -> dict[Arc, Backup]:
    """Given the backup of every failed arc, keep in each the detours that avoid all of them: the *repairs*."""
    return {
        arc: Backup(surviving(backup.detours, backups), backup.splice, backup.divert) for arc, backup in backups.items()
    }


def needed_bypasses(bypasses: Mapping[Turn, Backup], repairs: Mapping[Arc, Backup]) -> dict[Turn, Backup]:
    """The bypasses that begin at an arc with no detour left, as all arcs into a dead router are; also `narrowed`."""
    hopeless = {arc for arc, repair in repairs.items() if not repair.detours}
    return {
        turn: Backup(detours, bypass.splice, bypass.divert)
        for turn, bypass in (bypasses.items() if hopeless else ())
        if turn[:2] in hopeless and (detours := surviving(bypass.detours, repairs))
    }


def recover(
    tunnels: Sequence[Route],
    repairs: Mapping[Arc, Backup],
    bypasses: Mapping[Turn, Backup] = NO_BYPASSES,
    max_hops: float = math.inf,
) -> tuple[Route, ...]:
    """What an ingress installs for one destination, given the `narrowed` repairs and the `needed_bypasses`.

    A tunnel that crosses an arc with neither detour nor bypass is given up, and the others share its traffic. One that
    crosses only arcs marked `splice` takes the detours in their place, less its loops, after the largest of their
    diverted shares has moved to the intact tunnels. Any other stays as it is, and is woven on the way.

    Spliced paths of more than `max_hops` leave their traffic to the rest. If none is left, the tunnels that can be
    woven stay as they are. A destination with no route is left to `last_resorts`.
    """
    crossed = [(tunnel, _gaps(tunnel.path, repairs, bypasses)) for tunnel in tunnels]
    crossed = [(tunnel, gaps) for tunnel, gaps in crossed if all(backup.detours for _, _, backup in gaps)]
    alive = list(zip(normalised([tunnel for tunnel, _ in crossed]), [gaps for _, gaps in crossed], strict=True))
    intact = normalised([tunnel for tunnel, gaps in alive if not gaps])
    routes: list[tuple[Path, float]] = []
    for (path, ratio), gaps in alive:
        if not gaps or not all(backup.splice for _, _, backup in gaps):
            routes.append((path, ratio))
            continue
        diverted = ratio * max([backup.divert for _, _, backup in gaps]) if intact else 0.0
        routes += [(other, diverted * share) for other, share in intact]
        if diverted < ratio:
            routes += _walks(path, ratio - diverted, gaps, _shortcut)
    fitting = [route for route in routes if len(route[0]) <= max_hops + 1]
    if len(fitting) == len(routes):
        return merged(routes)
    weavable = [tunnel for tunnel, gaps in crossed if all(end == start + 1 for start, end, _ in gaps)]
    return merged(normalised(merged(fitting) or intact or weavable))


def most_hops(max_sids: int, *, compressed: bool = True) -> int:
    """The longest path that so many SIDs spell. Compressed, each holds six hops, and the last also a function.

    >>> most_hops(2), most_hops(2, compressed=False)
    (11, 2)
    """
    return 6 * max_sids - 1 if compressed else max_sids


def last_resorts(source: int, links: Iterable[tuple[int, int, int]], failed: Container[Arc]) -> dict[int, Path]:
    """For a destination that `recover` leaves with no route: the cheapest path to each router that is still connected.

    Each link is its two ends and its cost. Ties go to the lower routers, so that all who ask get the same answer.

    >>> last_resorts(0, [(0, 1, 1), (1, 2, 1), (0, 2, 1), (2, 3, 1)], {(0, 2), (2, 3)})
    {1: (0, 1), 2: (0, 1, 2)}
    """
    onward: dict[int, list[tuple[int, int]]] = {}
    for one, other, cost in links:
        for tail, head in ((one, other), (other, one)):
            if (tail, head) not in failed:
                onward.setdefault(tail, []).append((head, cost))
    paths: dict[int, Path] = {}
    reached: list[tuple[int, Path]] = [(0, (source,))]
    while reached:
        spent, path = heapq.heappop(reached)
        if paths.setdefault(path[-1], path) is path:
            for head, cost in onward.get(path[-1], ()):
                if head not in paths:
                    heapq.heappush(reached, (spent + cost, (*path, head)))
    del paths[source]
    return paths


def woven(tunnel: Route, repairs: Mapping[Arc, Backup]) -> list[Route]:
    """The walks that a tunnel's packets take when the tail of each failed arc pushes a detour, loops and all."""
    return [Route(*walk) for walk in _walks(*tunnel, _gaps(tunnel.path, repairs, NO_BYPASSES), _chained)]


def travelled(
    tunnels: Sequence[Route],
    repairs: Mapping[Arc, Backup],
    bypasses: Mapping[Turn, Backup] = NO_BYPASSES,
    max_hops: float = math.inf,
    midpoints: Mapping[Turn, Sequence[Route]] = MappingProxyType({}),
) -> tuple[Route, ...]:
    """Where one pair's traffic goes once every router knows the `narrowed` repairs. The rest is as for `recover`.

    A tunnel that is not spliced goes on as `before_splice`, with the `surviving` routes of the `midpoints`.
    """
    detours = {arc: repair.detours for arc, repair in repairs.items()}
    return merged(
        (walk.path, ratio * walk.weight)
        for path, ratio in recover(tunnels, repairs, bypasses, max_hops)
        for walk in before_splice(path, detours, midpoints)
        if walk.arrives
    )


def _gaps(path: Path, repairs: Mapping[Arc, Backup], bypasses: Mapping[Turn, Backup]) -> list[_Gap]:
    """Each hop that has failed. A bypass stands for the next hop too, whatever has become of that."""
    failed = [(place, place + 1, backup) for place, backup in enumerate(map(repairs.get, pairwise(path))) if backup]
    if not bypasses:
        return failed
    gaps: list[_Gap] = []
    for start, end, backup in failed:
        if not gaps or gaps[-1][1] <= start:
            bypass = bypasses.get((path[start], path[end], path[end + 1])) if end + 1 < len(path) else None
            gaps.append((start, end + 1, bypass) if bypass else (start, end, backup))
    return gaps


def _walks(
    path: Path, weight: float, gaps: Sequence[_Gap], join: Callable[[Path, Path], Path]
) -> list[tuple[Path, float]]:
    """Each way to put a detour in every gap."""
    stops = [*[start for start, _, _ in gaps], len(path) - 1]
    walks = [(path[: stops[0] + 1], weight)]
    for (_, end, backup), stop in zip(gaps, stops[1:], strict=True):
        onward = path[end : stop + 1]
        walks = [
            (join(join(walk, detour), onward), weight * share)
            for detour, share in backup.detours
            if share > 0
            for walk, weight in walks
        ]
    return walks


def _chained(first: Path, second: Path) -> Path:
    return first + second[1:]


def _shortcut(first: Path, second: Path) -> Path:
    """`cut_loops` of two paths chained, if neither has a loop of its own; and several times as quick."""
    meeting = next(filter(set(second).__contains__, first))
    return first[: first.index(meeting)] + second[second.index(meeting) :]


def merged(routes: Iterable[tuple[Path, float]]) -> tuple[Route, ...]:
    """Each path once, with the sum of its weights, unless that is 0."""
    weights: dict[Path, float] = {}
    for path, weight in routes:
        weights[path] = weights.get(path, 0.0) + weight
    return tuple(Route(path, weight) for path, weight in weights.items() if weight > 0)


class Member(Protocol):
    """A circuit, as far as its bundle goes."""

    @property
    def bundle(self) -> str: ...
    @property
    def min_links(self) -> int: ...


_Member = TypeVar("_Member", bound=Member)
_Link = TypeVar("_Link")


def working(circuits: Iterable[_Member]) -> list[_Member]:
    """Of one link's unbroken circuits, those that carry traffic: a bundle below its `min_links` carries none."""
    circuits = list(circuits)
    members = Counter(circuit.bundle for circuit in circuits)
    return [circuit for circuit in circuits if not circuit.bundle or members[circuit.bundle] >= circuit.min_links]


def woven_share(left_bps: float, needed_bps: float) -> float:
    """The share of its flows that a link sheds when its circuits have so much left, in its narrower direction."""
    return max(0.0, 1 - left_bps / needed_bps) if needed_bps else 0.0


def further_share(share: float, shed: float) -> float:
    """What must go of the flows that are still on a link, if the share `shed` has gone and `share` should have.

    >>> further_share(0.75, 0.5), further_share(0.25, 0.5)
    (0.5, 0.0)
    """
    return (share - shed) / (1 - shed) if share > shed else 0.0


def classes_of(
    shares: Mapping[_Link, float], can_weave: Callable[[tuple[_Link, ...], _Link], bool]
) -> list[tuple[float, tuple[_Link, ...]]]:
    """Divide all flows by the links that are woven for them. Each class is its weight, and those links.

    A flow has one hash, and a link is woven for the flows whose hash is below its share. `can_weave` is asked about
    each link, the largest share first, with the links that are woven already.

    >>> classes_of({"a": 0.25, "b": 0.5}, lambda woven, link: True)
    [(0.5, ()), (0.25, ('b',)), (0.25, ('b', 'a'))]
    """
    links: tuple[_Link, ...] = ()
    rest, classes = 1.0, []
    for link, share in sorted(shares.items(), key=lambda each: -each[1]):
        if can_weave(links, link):
            classes += [(rest - share, links)] * (share < rest)
            links, rest = (*links, link), share
    return [*classes, (rest, links)]


MOST_NESTED = 2
"""Detours and bypasses round one packet. A router drops a packet that would need another."""


class Walk(NamedTuple):
    """Where a share of some traffic goes, loops and all."""

    path: Path
    weight: float
    arrives: bool
    """If not, it is dropped at the path's last router."""


def before_splice(
    path: Path,
    detours: Mapping[Arc, Sequence[Route]],
    midpoints: Mapping[Turn, Sequence[Route]],
    depth: int = MOST_NESTED,
) -> list[Walk]:
    """The walks of a path's packets while only the tails of the failed arcs have acted.

    `detours` has an entry for each failed arc, and both mappings hold what those tails have installed. A tail cannot
    tell a cut link from a dead neighbour, so it skips the neighbour on the turn's midpoint bypass. A packet that ends
    at the neighbour, or whose turn has none, takes the link's detour. Either may meet a failure in its turn.

    >>> before_splice((0, 1, 2), {(0, 1): [Route((0, 3, 1), 1)]}, {(0, 1, 2): [Route((0, 4, 2), 1)]})
    [Walk(path=(0, 4, 2), weight=1.0, arrives=True)]
    """
    start = next((place for place, arc in enumerate(pairwise(path)) if arc in detours), None)
    if start is None:
        return [Walk(path, 1.0, True)]
    tail, head = path[start : start + 2]
    bypass = midpoints.get((tail, head, path[start + 2])) if start + 2 < len(path) else None
    routes = [route for route in bypass or detours[tail, head] if route.weight > 0]
    if not (routes and depth):
        return [Walk(path[: start + 1], 1.0, False)]
    onward = before_splice(path[start + (2 if bypass else 1) :], detours, midpoints, depth)
    walks = []
    for route, share in normalised(routes):
        for around, weight, arrives in before_splice(route, detours, midpoints, depth - 1):
            so_far = path[:start] + around
            for rest in onward if arrives else [Walk(so_far[-1:], 1.0, False)]:
                walks.append(Walk(_chained(so_far, rest.path), share * weight * rest.weight, rest.arrives))
    return walks
