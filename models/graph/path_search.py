"""The search for tunnels and detours: breadth-first over arrays, by hop count, once for both directions.

No path passes through a router that carries `no_transit`. Ends that have no other get one, through as few as can be.
"""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from reweave.models.graph.cheapest import Search
from reweave.models.numerics.jit import helper, jitted
from reweave.models.values.paths import Integers, PathSet, failed_arcs, offsets, spans
from reweave.models.values.topology import FailedLinks, Topology

Method = Literal["edksp", "ksp"]
"""`edksp` takes a shortest path, removes its links and repeats; `ksp` is Yen's k shortest loopless paths."""

_Graph = tuple[Integers, Integers, Integers, Integers, NDArray[np.bool_]]
"""Where each router's arcs start; those arcs; their heads; every arc's tail; and whether a router carries transit."""


def find_tunnels(
    topology: Topology,
    k: int = 8,
    method: Method = "edksp",
    *,
    pairs: NDArray[np.bool_] | None = None,
    failed_links: FailedLinks = (),
) -> PathSet:
    """Up to `k` paths, shortest first, for every ordered pair of routers, or both ways between the marked `pairs`."""
    count = len(topology.routers)
    wanted = np.ones((count, count), dtype=np.bool_) if pairs is None else pairs | pairs.T
    sources, targets = np.nonzero(np.triu(wanted, 1))
    jobs = np.stack([sources, targets, np.full(len(sources), -1)], axis=1)
    groups = (sources * count + targets, targets * count + sources)
    return _search(topology, failed_links, jobs, groups, count * count, k, method)


def find_detours(topology: Topology, k: int = 8, method: Method = "ksp") -> PathSet:
    """Up to `k - 1` paths, shortest first, around every arc. The link itself counts as the first of the `k`."""
    links = np.arange(len(topology.links))
    jobs = np.column_stack([topology.links, links])
    return _search(topology, (), jobs, (2 * links, 2 * links + 1), 2 * len(links), k - 1, method)


def _search(
    topology: Topology,
    failed_links: FailedLinks,
    jobs: Integers,
    groups: tuple[Integers, Integers],
    group_count: int,
    k: int,
    method: Method,
) -> PathSet:
    """Each job is a source, a target and a link to avoid (or -1); its paths fill one group, and reversed another."""
    tails, heads = topology.arcs.astype(np.int32).T
    leaving = np.lexsort((heads, tails)).astype(np.int32)
    leaving = leaving[~failed_arcs(topology, failed_links)[leaving]]
    first = offsets(np.bincount(tails[leaving], minlength=len(topology.routers)))
    transit = ~np.isin(np.arange(len(topology.routers)), topology.no_transit)
    graph = (first, leaving, heads[leaving], np.ascontiguousarray(tails), transit)
    steps = len(jobs) * len(tails) * (2 if method == "edksp" else 2 * k)
    search = {"edksp": _disjoint_paths, "ksp": _shortest_paths}[method].sized(steps)
    arcs, lengths, counts = search(graph, jobs, k)
    if topology.no_transit and k:
        left, more = np.flatnonzero(counts == 0), _with_transit(topology, failed_links, jobs[counts == 0], steps)
        places = offsets(counts)[left[more.group_of]]
        arcs = np.insert(arcs, np.repeat(offsets(lengths)[places], more.lengths), more.arcs)
        lengths, counts[left] = np.insert(lengths, places, more.lengths), more.sizes

    sizes = np.zeros(group_count, dtype=np.int64)
    sizes[groups[0]] = sizes[groups[1]] = counts
    group_starts = offsets(sizes)
    ahead, back = (spans(group_starts[side], counts) for side in groups)
    all_lengths = np.zeros(2 * len(lengths), dtype=np.int64)
    all_lengths[ahead] = all_lengths[back] = lengths
    starts = offsets(all_lengths)
    return PathSet(topology, _mirrored.sized(steps)(arcs, lengths, starts[ahead], starts[back]), starts, group_starts)


def _with_transit(topology: Topology, failed_links: FailedLinks, jobs: Integers, steps: int) -> PathSet:
    """A group for each job, with its one path if it has any."""
    search, failed, found = Search(topology, steps), failed_arcs(topology, failed_links), []
    for source, target, avoided in jobs.tolist():
        costs = np.where(failed | (np.arange(len(failed)) // 2 == avoided), np.inf, 1)
        found.append([path] if (path := search.cheapest(costs, source, target)) else [])
    return PathSet.from_paths(topology, found)


@jitted
def _mirrored(arcs: Integers, lengths: Integers, ahead: Integers, back: Integers) -> NDArray[np.int32]:
    both = np.empty(2 * len(arcs), dtype=np.int32)
    read = 0
    for path in range(len(lengths)):
        for hop in range(lengths[path]):
            both[ahead[path] + hop] = arcs[read]
            both[back[path] + lengths[path] - 1 - hop] = arcs[read] ^ 1
            read += 1
    return both


@helper
def _explore(
    graph: _Graph, source: int, target: int, closed: NDArray[np.bool_], reached_by: Integers, queue: Integers
) -> None:
    """Note the arc by which each router is first reached. Only routers marked -1 are entered."""
    first, leaving, heads, _, transit = graph
    reached_by[source] = -2
    queue[0] = source
    done, size = 0, 1
    while done < size:
        router = queue[done]
        done += 1
        for place in range(first[router], first[router + 1]):
            head = heads[place]
            if reached_by[head] == -1 and not closed[leaving[place] >> 1]:
                reached_by[head] = leaving[place]
                if head == target:
                    return
                if transit[head]:
                    queue[size] = head
                    size += 1


@helper
def _trace(tails: Integers, reached_by: Integers, target: int, path: Integers, start: int) -> int:
    """Write the arcs that led to the target from `path[start]` on, and return where they end."""
    end = start
    arc = reached_by[target]
    while arc >= 0:
        path[end] = arc
        end += 1
        arc = reached_by[tails[arc]]
    for hop in range((end - start) // 2):
        path[start + hop], path[end - 1 - hop] = path[end - 1 - hop], path[start + hop]
    return end


@helper
def _with_room(array: Integers, size: int) -> Integers:
    return array if size <= len(array) else np.concatenate((array, np.empty(size, dtype=np.int32)))


@jitted
def _disjoint_paths(graph: _Graph, jobs: Integers, k: int) -> tuple[Integers, Integers, Integers]:
    first, _, _, tails, _ = graph
    routers = len(first) - 1
    tree, reached_by, queue = np.empty(routers, np.int32), np.empty(routers, np.int32), np.empty(routers, np.int32)
    closed = np.zeros(len(tails) // 2, dtype=np.bool_)
    arcs: Integers = np.empty(0, dtype=np.int32)
    lengths: Integers = np.empty(0, dtype=np.int32)
    counts = np.zeros(len(jobs), dtype=np.int64)
    used = paths = 0
    for job in range(len(jobs)):
        source, target, avoided = jobs[job, 0], jobs[job, 1], jobs[job, 2]
        closed[:] = False
        if avoided >= 0:
            closed[avoided] = True
        if job == 0 or source != jobs[job - 1, 0] or avoided != jobs[job - 1, 2]:  # First paths share one tree.
            tree[:] = -1
            _explore(graph, source, -1, closed, tree, queue)
        most = min(k, first[source + 1] - first[source], first[target + 1] - first[target])
        arcs, lengths = _with_room(arcs, used + len(closed)), _with_room(lengths, paths + most)
        for rank in range(most):
            if rank:
                reached_by[:] = -1
                _explore(graph, source, target, closed, reached_by, queue)
            end = _trace(tails, reached_by if rank else tree, target, arcs, used)
            if end == used:
                break
            for place in range(used, end):
                closed[arcs[place] >> 1] = True
            lengths[paths] = end - used
            used = end
            paths += 1
            counts[job] += 1
    return arcs[:used], lengths[:paths], counts


@jitted
def _shortest_paths(graph: _Graph, jobs: Integers, k: int) -> tuple[Integers, Integers, Integers]:
    """Yen's algorithm. A path is branched only from where it left its parent (Lawler), so none is found twice."""
    first, _, _, tails, _ = graph
    routers = len(first) - 1
    reached_by, queue = np.empty(routers, np.int32), np.empty(routers, np.int32)
    closed = np.zeros(len(tails) // 2, dtype=np.bool_)
    # The k best paths so far, shortest first, through `order`; one more row to search into.
    rows, order = np.empty((k + 1, routers), dtype=np.int32), np.arange(k + 1)
    hops, branched_at = np.zeros(k + 1, dtype=np.int64), np.zeros(k + 1, dtype=np.int64)
    arcs: Integers = np.empty(0, dtype=np.int32)
    lengths: Integers = np.empty(0, dtype=np.int32)
    counts = np.zeros(len(jobs), dtype=np.int64)
    used = paths = 0
    for job in range(len(jobs)):
        source, target, avoided = jobs[job, 0], jobs[job, 1], jobs[job, 2]
        known, rank = 0, -1
        while rank < min(known, k - 1):
            parent = order[max(rank, 0)]
            for spur in range(branched_at[parent], hops[parent]) if rank >= 0 else range(1):
                closed[:] = False
                if avoided >= 0:
                    closed[avoided] = True
                for earlier in order[: rank + 1]:
                    shared = 0
                    while shared < spur and rows[earlier, shared] == rows[parent, shared]:
                        shared += 1
                    if shared == spur:
                        closed[rows[earlier, spur] >> 1] = True
                row = order[known]
                reached_by[:] = -1
                for hop in range(spur):
                    rows[row, hop] = rows[parent, hop]
                    reached_by[tails[rows[row, hop]]] = -2
                _explore(graph, tails[rows[parent, spur]] if spur else source, target, closed, reached_by, queue)
                hops[row], branched_at[row] = _trace(tails, reached_by, target, rows[row], spur), spur
                if hops[row] > spur:
                    place = known
                    while place > rank + 1 and hops[order[place - 1]] > hops[row]:
                        order[place], order[place - 1] = order[place - 1], row
                        place -= 1
                    known = min(known + 1, k)
            rank += 1
        arcs, lengths = _with_room(arcs, used + known * routers), _with_room(lengths, paths + known)
        for row in order[:known]:
            for hop in range(hops[row]):
                arcs[used + hop] = rows[row, hop]
            lengths[paths] = hops[row]
            used += hops[row]
            paths += 1
        counts[job] = known
    return arcs[:used], lengths[:paths], counts
