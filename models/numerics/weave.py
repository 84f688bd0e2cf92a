"""Weaving and loop cutting as the recovery rules define them, for whole arrays of tunnels at once."""

from collections.abc import Sequence

import numpy as np

from reweave.dataplane.recovery import Route
from reweave.models.values.paths import Integers, PathSet, offsets, spans
from reweave.models.values.routing import Routing

_TABLE_CELLS = 2_000_000


def fill_gaps(
    routing: Routing,
    hit: Integers,
    starts: Integers,
    ends: Integers,
    detours: Sequence[Sequence[Route]],
    which: Integers,
) -> Routing:
    """Replace each `hit` path by walks that leave out `arcs[start:end]`, one for each detour of `which` set."""
    paths = routing.paths
    used = [[detour for detour in routes if detour.weight > 0] for routes in detours]
    around = PathSet.from_paths(paths.topology, [[path for path, _ in routes] for routes in used])
    weights = np.array([*(weight for routes in used for _, weight in routes), 1.0])
    copies, first_detours = np.ones(len(paths), dtype=np.int64), np.full(len(paths), -1)
    cuts, rests = paths.starts[1:].copy(), paths.starts[1:].copy()
    copies[hit], first_detours[hit], cuts[hit], rests[hit] = around.sizes[which], around.groups[which], starts, ends
    origin, detour = np.repeat(np.arange(len(paths)), copies), spans(first_detours, copies)
    # Each walk is three pieces: up to the gap, the detour, and the rest. The last two are empty if there is no gap.
    firsts = np.column_stack([paths.starts[origin], len(paths.arcs) + around.starts[detour], rests[origin]])
    counts = np.column_stack(
        [cuts[origin] - firsts[:, 0], np.append(around.lengths, 0)[detour], paths.starts[origin + 1] - firsts[:, 2]]
    )
    arcs = np.concatenate([paths.arcs, around.arcs])[spans(firsts.ravel(), counts.ravel())]
    walks = PathSet(paths.topology, arcs, offsets(counts.sum(axis=1)), offsets(copies)[paths.groups])
    return Routing(walks, routing.ratios[origin] * weights[detour])


def without_loops(routing: Routing) -> Routing:
    """Make each walk leave every router by the arc on which it leaves that router last."""
    walks = routing.paths
    tails, heads = walks.topology.arcs.T
    routers = len(walks.topology.routers)
    kept = np.zeros(len(walks.arcs), dtype=np.bool_)
    batch = _TABLE_CELLS // routers + 1
    last = np.empty(min(batch, len(walks)) * routers, dtype=np.int32)
    for first in range(0, len(walks), batch):
        starts = walks.starts[first : first + batch + 1]
        rows = np.arange(len(starts) - 1) * routers
        cells = np.repeat(rows, np.diff(starts)) + tails[walks.arcs[starts[0] : starts[-1]]]
        last[cells] = np.arange(starts[0], starts[-1])  # Of repeated indices, the last one stays.
        at, target = tails[walks.arcs[starts[:-1]]], heads[walks.arcs[starts[1:] - 1]]
        while len(rows):
            places = last[rows + at]
            kept[places] = True
            at = heads[walks.arcs[places]]
            going = at != target
            rows, at, target = rows[going], at[going], target[going]
    starts = offsets(np.add.reduceat(kept, walks.starts[:-1], dtype=np.int64))
    return Routing(PathSet(walks.topology, walks.arcs[kept], starts, walks.groups), routing.ratios)
