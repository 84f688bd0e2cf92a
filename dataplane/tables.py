"""What the controller installs in one router."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from reweave.dataplane.addressing import Prefix
from reweave.dataplane.recovery import Backup, Route, normalised

DEFAULT_BUCKETS = 64
MAX_BUCKETS = 256
"""The largest weight of a Linux multipath hop."""


@dataclass(frozen=True)
class RouterTables:
    """One router's share of a plan. Weights are whole numbers of hash buckets."""

    prefixes: Mapping[Prefix, int] = field(default_factory=dict)
    """The destination router of each remote prefix."""
    tunnels: Mapping[int, tuple[Route, ...]] = field(default_factory=dict)
    """By destination router."""
    backups: Mapping[int, Backup] = field(default_factory=dict)
    """By neighbour."""


def in_buckets(routes: Sequence[Route], buckets: int) -> tuple[Route, ...]:
    """The same routes with whole weights that add up to `buckets`, by largest remainder.

    >>> [route.weight for route in in_buckets([Route((0, 1), 2), Route((0, 2, 1), 1)], 64)]
    [43, 21]
    """
    exact = [route.weight * buckets for route in normalised(routes)]
    counts = [int(share) for share in exact]
    for place in sorted(range(len(exact)), key=lambda place: counts[place] - exact[place])[: buckets - sum(counts)]:
        counts[place] += 1
    return tuple(Route(route.path, count) for route, count in zip(routes, counts, strict=True))
