"""Many paths, kept as flat arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from reweave.models.topology import Topology

if TYPE_CHECKING:
    from scipy.sparse import csc_array


@dataclass(frozen=True, eq=False)
class PathSet:
    """Paths in groups. Tunnels have the group `source * routers + target`; detours have the arc that they protect."""

    topology: Topology
    arcs: NDArray[np.int32]
    """The arcs of every path, end to end."""
    starts: NDArray[np.int64]
    """Path `p` is `arcs[starts[p]:starts[p + 1]]`."""
    groups: NDArray[np.int64]
    """Group `g` holds the paths from `groups[g]` up to `groups[g + 1]`; it may be empty."""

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
    def group_of(self) -> NDArray[np.int64]:
        """Each path's group."""
        return np.repeat(np.arange(len(self.groups) - 1), np.diff(self.groups))

    @cached_property
    def incidence(self) -> "csc_array":
        """The arc-by-path matrix: `incidence @ flow` is the load on each arc."""
        from scipy.sparse import csc_array

        return csc_array((np.ones(len(self.arcs)), self.arcs, self.starts), shape=(len(self.topology.arcs), len(self)))
