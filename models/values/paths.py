"""Many paths, kept as flat arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from reweave.models.values.topology import FailedLinks, Topology

if TYPE_CHECKING:
    from scipy.sparse import csc_array

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]

SMALLEST_SHARE = 1 / 128
"""Half of one of a router's 64 buckets."""
_SLICED_FROM = 5000
"""From so many paths on, SciPy copies them out several times as fast, and keeps the order of their arcs."""


def offsets(counts: Integers | Sequence[int]) -> NDArray[np.int64]:
    """Where each of these runs starts when they are laid end to end, and where the last one ends."""
    starts = np.zeros(len(counts) + 1, dtype=np.int64)
    np.add.accumulate(counts, out=starts[1:], dtype=np.int64)
    return starts


def spans(firsts: Integers, counts: Integers) -> Integers:
    """Runs of consecutive numbers, laid end to end.

    >>> spans(np.array([5, 0]), np.array([2, 3]))
    array([5, 6, 0, 1, 2])
    """
    numbers = np.repeat(firsts - offsets(counts)[:-1], counts)
    numbers += np.arange(len(numbers))
    return numbers


def failed_arcs(topology: Topology, failed_links: FailedLinks) -> NDArray[np.bool_]:
    """For each arc, whether it is a direction of one of these links."""
    failed = np.zeros((len(topology.links), 2), dtype=np.bool_)
    failed[list(topology.link_numbers(failed_links))] = True
    return failed.ravel()


@dataclass(frozen=True, eq=False)
class PathSet:
    """Paths in groups. Tunnels have the group `source * routers + target`; detours have the arc that they protect."""

    topology: Topology
    arcs: NDArray[np.int32]
    """The arcs of every path, end to end."""
    starts: NDArray[np.int64]
    """Path `p` is `arcs[starts[p]:starts[p + 1]]`, and has at least one arc."""
    groups: NDArray[np.int64]
    """Group `g` holds the paths from `groups[g]` up to `groups[g + 1]`; it may be empty."""

    @classmethod
    def from_paths(cls, topology: Topology, groups: Iterable[Iterable[Sequence[int]]]) -> Self:
        """Pack groups of paths, each given as its routers."""
        listed = [list(group) for group in groups]
        paths = [path for group in listed for path in group]
        index = topology.arc_index
        arcs = np.array([index[arc] for path in paths for arc in pairwise(path)], dtype=np.int32)
        return cls(topology, arcs, offsets([len(path) - 1 for path in paths]), offsets([len(g) for g in listed]))

    def __len__(self) -> int:
        return len(self.starts) - 1

    def members(self, group: int) -> range:
        """The paths of one group."""
        return range(self.groups[group], self.groups[group + 1])

    def routers(self, path: int) -> tuple[int, ...]:
        """The routers along one path, both ends included."""
        ends = self.topology.arcs[self.arcs[self.starts[path] : self.starts[path + 1]]]
        return (int(ends[0, 0]), *ends[:, 1].tolist())

    @cached_property
    def lengths(self) -> NDArray[np.int64]:
        """Each path's number of hops."""
        return np.diff(self.starts)

    @cached_property
    def sizes(self) -> NDArray[np.int64]:
        """Each group's number of paths."""
        return np.diff(self.groups)

    @cached_property
    def group_of(self) -> NDArray[np.int64]:
        """Each path's group."""
        return np.repeat(np.arange(len(self.groups) - 1), self.sizes)

    @cached_property
    def incidence(self) -> "csc_array":
        """The arc-by-path matrix: `incidence @ flow` is the load on each arc."""
        from scipy.sparse import csc_array

        starts = self.starts.astype(np.int32)  # With a wider type, SciPy would copy the arcs to match it.
        return csc_array((np.ones(len(self.arcs)), self.arcs, starts), shape=(len(self.topology.arcs), len(self)))

    def per_group(self, reduction: np.ufunc, values: NDArray[Any]) -> NDArray[Any]:
        """For each path, the sum (`np.add`), least or greatest of the values of its group, along the first axis."""
        filled = self.sizes > 0
        return np.repeat(reduction.reduceat(values, self.groups[:-1][filled]), self.sizes[filled], axis=0)

    def normalised(self, weights: Floats) -> Floats:
        """Ratios that add up to 1 in each group, in proportion to the weights; equal where those are all 0."""
        totals = self.per_group(np.add, weights)
        ratios: Floats = np.divide(weights, totals, out=1 / self.sizes[self.group_of], where=totals > 0)
        return ratios

    def rounded(self, ratios: Floats) -> Floats:
        """Ratios, or columns of them, without the shares that are too small for a router to apply."""
        kept = ratios * (ratios >= SMALLEST_SHARE)
        rounded: Floats = kept / self.per_group(np.add, kept)
        return rounded

    def softmax(self, logits: NDArray[Any]) -> NDArray[Any]:
        """Ratios that add up to 1 in each group, in proportion to the exponentials of the logits."""
        weights = np.exp(logits - self.per_group(np.maximum, logits))
        ratios: NDArray[Any] = weights / self.per_group(np.add, weights)
        return ratios

    def surviving(self, weights: Floats, alive: NDArray[np.bool_]) -> Floats:
        """Like `normalised`, over the paths that are alive; all others get 0."""
        weights = weights * alive
        weights = np.where(self.per_group(np.add, weights) > 0, weights, alive)
        return self.normalised(weights) * alive

    def foremost(self, ranks: NDArray[Any], count: int) -> NDArray[np.bool_]:
        """Mark the paths of the highest rank, `count` of each group; of equals, the first."""
        marked = np.ones(len(self), dtype=np.bool_)
        crowded = np.flatnonzero(self.sizes[self.group_of] > count)
        order = crowded[np.lexsort((-ranks[crowded], self.group_of[crowded]))]
        marked[order] = crowded - self.groups[self.group_of[crowded]] < count
        return marked

    def least(self, values: Floats) -> Floats:
        """For each group, the least of its paths' values; infinite for an empty one."""
        least, filled = np.full(len(self.sizes), np.inf), self.sizes > 0
        least[filled] = np.minimum.reduceat(values, self.groups[:-1][filled])
        return least

    def greatest_by_pair(self, values: Floats) -> Floats:
        """Shape (routers, routers): the greatest of the values of each pair's tunnels, and at least 0."""
        return np.maximum(-self.least(-values), 0).reshape(len(self.topology.routers), -1)

    def absent_from(self, other: "PathSet") -> NDArray[np.bool_]:
        """Mark the paths that the other set lacks."""
        # A path without loops is known by its arcs, and those by a sum of random whole numbers, which is exact.
        marks = np.random.default_rng(0).integers(1 << 44, size=len(self.topology.arcs)).astype(np.float64)
        ours, theirs = (paths.incidence.T @ marks + 1j * paths.group_of for paths in (self, other))
        return np.zeros(len(self), dtype=np.bool_) if self is other else ~np.isin(ours, theirs)

    def find(self, arc: int) -> tuple[Integers, Integers]:
        """The paths that use an arc, and its place in `arcs` for each of them."""
        places = np.flatnonzero(self.arcs == arc)
        return np.searchsorted(self.starts, places, side="right") - 1, places

    def through(self, arc: int) -> Integers:
        """The paths that use an arc, from an index that pays off when many arcs are asked for."""
        starts, paths = self._by_arc
        return paths[starts[arc] : starts[arc + 1]]

    @cached_property
    def _by_arc(self) -> tuple[Integers, Integers]:
        rows = self.incidence.tocsr()
        return rows.indptr, rows.indices

    def crossing(self, failed_links: FailedLinks) -> NDArray[np.bool_]:
        """For each path, whether it uses one of these links."""
        crossing = np.zeros(len(self), dtype=np.bool_)
        for arc in np.flatnonzero(failed_arcs(self.topology, failed_links)).tolist():
            crossing[self.find(arc)[0]] = True
        return crossing

    def loads(self, ratios: Floats, demand: Floats) -> Floats:
        """The load on each arc when each pair's demand is split over its paths by these ratios."""
        loads: Floats = self.incidence @ (ratios * demand.ravel()[self.group_of])
        return loads

    def take(self, paths: Integers, group_of: Integers | None = None) -> "PathSet":
        """Some of the paths, in ascending order of their groups, which are the present ones unless given."""
        lengths = self.lengths[paths]
        sizes = np.bincount(self.group_of[paths] if group_of is None else group_of, minlength=len(self.sizes))
        if len(paths) < _SLICED_FROM:
            arcs = self.arcs[spans(self.starts[paths], lengths)]
        else:
            from scipy.sparse import csr_array

            rows = np.ones(len(self.arcs), dtype=np.bool_), self.arcs, self.starts.astype(np.int32)
            arcs = csr_array(rows, shape=(len(self), len(self.topology.arcs)))[paths].indices.astype(
                np.int32, copy=False
            )
        return PathSet(self.topology, arcs, offsets(lengths), offsets(sizes))

    def within(self, max_hops: float) -> "PathSet":
        """The paths of at most so many hops."""
        return self.take(np.flatnonzero(self.lengths <= max_hops)) if (self.lengths > max_hops).any() else self

    def joined(self, other: "PathSet", chosen: Integers | None = None) -> tuple["PathSet", Integers]:
        """The paths of both sets, or the `chosen` ones, and the order that sorts their concatenated values alike."""
        group_of = np.concatenate([self.group_of, other.group_of])
        chosen = np.arange(len(group_of)) if chosen is None else chosen
        order = chosen[np.argsort(group_of[chosen], kind="stable")]
        starts = np.concatenate([self.starts, other.starts[1:] + len(self.arcs)])
        both = PathSet(self.topology, np.concatenate([self.arcs, other.arcs]), starts, self.groups)
        return both.take(order, group_of[order]), order
