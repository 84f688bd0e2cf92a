"""Whether routers can do what a scheme has answered."""

from typing import Any, NamedTuple

import numpy as np

from reweave.controller.ratios import checked_ratios
from reweave.dataplane.tables import MAX_BUCKETS
from reweave.models.errors import InputError
from reweave.models.values.paths import Floats, Integers, PathSet
from reweave.models.values.plan import Plan
from reweave.models.values.routing import Routing
from reweave.models.values.topology import Topology


class Answer(NamedTuple):
    """A sound answer, in plain arrays, so that none of the scheme's classes has to reach the controller."""

    arcs: Integers
    starts: Integers
    groups: Integers
    ratios: Floats
    failed_links: tuple[int, ...]
    """Those that the scheme was told of."""
    throttled: int
    """How many pairs the scheme would hold to less than their demand, which routers do not."""

    def routing(self, topology: Topology) -> Routing:
        """The routes."""
        paths = PathSet(
            topology, self.arcs.astype(np.int32), self.starts.astype(np.int64), self.groups.astype(np.int64)
        )
        return Routing(paths, self.ratios)


def checked_answer(given: Any, plan: Plan, failed_links: tuple[int, ...], demand: Floats) -> Answer:
    """What `respond` has returned to a `Situation` whose last matrix is `demand`, or `InputError`."""
    routing, topology = getattr(given, "routing", given), plan.topology
    if not isinstance(routing, Routing) or not isinstance(routing.paths, PathSet):
        raise InputError(f"respond returned {type(given).__name__}, and routers need a Routing(tunnels, ratios)")
    if not np.array_equal(routing.paths.topology.links, topology.links):
        raise InputError("its paths are of another topology")
    arrays = np.asarray(routing.paths.arcs), np.asarray(routing.paths.starts), np.asarray(routing.paths.groups)
    if not _well_formed(topology, *arrays):
        raise InputError("its paths must be a PathSet with one group for each source * routers + target")
    paths = Answer(*arrays, np.zeros(0), (), 0).routing(topology).paths
    ratios = checked_ratios(paths, routing.ratios, all_pairs=False)
    _check_paths(paths, ratios > 0, plan, failed_links)
    sound = Routing(paths, ratios).where(~_looping(paths) & (paths.lengths <= plan.goals.max_hops))
    possible = Routing(plan.tunnels, np.where(plan.tunnels.crossing(failed_links), 0.0, 1.0)).delivered
    for source, target in np.argwhere(possible & (demand > 0) & ~sound.delivered)[:1]:
        pair = f"{topology.routers[source]} to {topology.routers[target]}"
        raise InputError(f"the ratios from {pair} are all 0, though the pair has traffic and a tunnel that works")
    throttled = 0 if given is routing else int((sound.delivered & (np.asarray(given.delivered) < 1 - 1e-6)).sum())
    return Answer(sound.paths.arcs, sound.paths.starts, sound.paths.groups, sound.ratios, failed_links, throttled)


def _well_formed(topology: Topology, arcs: Integers, starts: Integers, groups: Integers) -> bool:
    if not all(each.ndim == 1 and each.dtype.kind == "i" for each in (arcs, starts, groups)) or not len(starts):
        return False
    return bool(
        len(groups) == len(topology.routers) ** 2 + 1
        and (starts[0], starts[-1], groups[0], groups[-1]) == (0, len(arcs), 0, len(starts) - 1)
        and (np.diff(starts) > 0).all()
        and (np.diff(groups) >= 0).all()
        and ((arcs >= 0) & (arcs < len(topology.arcs))).all()
    )


def _check_paths(paths: PathSet, used: Any, plan: Plan, failed_links: tuple[int, ...]) -> None:
    names, (tails, heads) = plan.topology.routers, plan.topology.arcs[paths.arcs].T
    sources, targets = np.divmod(paths.group_of, len(names))
    due = np.roll(heads, 1)
    due[paths.starts[:-1]] = sources
    astray = heads[paths.starts[1:] - 1] != targets
    astray[_path_of_each_hop(paths)[tails != due]] = True
    faults = {
        "does not lead from the one to the other": astray,
        "has a loop, which routers refuse; they weave round failures by themselves": used & _looping(paths),
        f"has more than the {plan.goals.max_hops} hops that the plan allows": used
        & (paths.lengths > plan.goals.max_hops),
        "crosses a link that is out; pass the ratios through reweave.models.rerouted": used
        & paths.crossing(failed_links),
        f"is one of more than {MAX_BUCKETS}": paths.sizes[paths.group_of] > MAX_BUCKETS,
    }
    for fault, marked in faults.items():
        for path in np.flatnonzero(marked)[:1].tolist():
            way = " > ".join(names[router] for router in paths.routers(path)[:20])
            raise InputError(f"the path {way}, from {names[sources[path]]} to {names[targets[path]]}, {fault}")


def _path_of_each_hop(paths: PathSet) -> Integers:
    return np.repeat(np.arange(len(paths)), paths.lengths)


def _looping(paths: PathSet) -> Any:
    """Mark the paths that come to a router twice."""
    count, ends = len(paths.topology.routers), paths.topology.arcs[paths.arcs]
    firsts = count * np.arange(len(paths)) + ends[paths.starts[:-1], 0]
    visits = np.sort(np.concatenate([firsts, count * _path_of_each_hop(paths) + ends[:, 1]]))
    return np.isin(np.arange(len(paths)), visits[1:][np.diff(visits) == 0] // count)
