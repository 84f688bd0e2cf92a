"""The rules of recovery, which routers apply and the evaluator predicts with. Plain Python, for any system."""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple

Path = tuple[int, ...]
"""Router numbers, both ends included."""
Arc = tuple[int, int]
"""One direction of a link."""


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
    """What to do when one arc fails."""

    detours: tuple[Route, ...] = ()
    """Paths from the arc's tail to its head. Those of weight 0 are held in reserve."""
    splice: bool = False
    """Whether each ingress rewrites its tunnels, or leaves the repair to the arc's tail."""
    divert: float = 0.0
    """The share of a spliced tunnel's traffic that moves to the pair's intact tunnels."""


def crosses(path: Path, failed: Container[Arc]) -> bool:
    """Whether a path uses a failed arc."""
    return any(arc in failed for arc in pairwise(path))


def normalised(routes: Sequence[Route]) -> tuple[Route, ...]:
    """The same routes with weights that add up to 1; equal weights if all are 0."""
    total = sum(route.weight for route in routes)
    return tuple(Route(path, weight / total if total > 0 else 1 / len(routes)) for path, weight in routes)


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


def recover(tunnels: Sequence[Route], repairs: Mapping[Arc, Backup]) -> tuple[Route, ...]:
    """What an ingress installs for one destination, given the `narrowed` repairs.

    A tunnel that crosses an arc with no detour is given up, and the others share its traffic. One that crosses only
    arcs marked `splice` takes the detours in their place, less its loops, after the largest of their diverted shares
    has moved to the intact tunnels. Any other stays as it is, and is woven on the way. No route means unreachable.
    """
    alive = normalised([t for t in tunnels if all(repairs[arc].detours for arc in _failed_arcs(t.path, repairs))])
    intact = surviving(alive, repairs)
    routes = []
    for path, ratio in alive:
        backups = [repairs[arc] for arc in _failed_arcs(path, repairs)]
        if not backups or not all(backup.splice for backup in backups):
            routes.append(Route(path, ratio))
            continue
        diverted = ratio * max(backup.divert for backup in backups) if intact else 0.0
        routes += [Route(other, diverted * share) for other, share in intact]
        routes += [Route(cut_loops(walk), share) for walk, share in woven(Route(path, ratio - diverted), repairs)]
    return merged(routes)


def woven(tunnel: Route, repairs: Mapping[Arc, Backup]) -> list[Route]:
    """The walks that a tunnel's packets take when the tail of each failed arc pushes a detour, loops and all."""
    walks = [tunnel]
    for place, arc in reversed(list(enumerate(pairwise(tunnel.path)))):
        if arc in repairs:
            walks = [
                Route(walk[:place] + detour + walk[place + 2 :], weight * share)
                for walk, weight in walks
                for detour, share in repairs[arc].detours
                if share > 0
            ]
    return walks


def travelled(tunnels: Sequence[Route], repairs: Mapping[Arc, Backup]) -> tuple[Route, ...]:
    """Where one pair's traffic goes once every router knows the `narrowed` repairs."""
    return merged(walk for route in recover(tunnels, repairs) for walk in woven(route, repairs))


def _failed_arcs(path: Path, failed: Container[Arc]) -> list[Arc]:
    return [arc for arc in pairwise(path) if arc in failed]


def merged(routes: Iterable[Route]) -> tuple[Route, ...]:
    """Each path once, with the sum of its weights, unless that is 0."""
    weights: dict[Path, float] = {}
    for path, weight in routes:
        weights[path] = weights.get(path, 0.0) + weight
    return tuple(Route(path, weight) for path, weight in weights.items() if weight > 0)
