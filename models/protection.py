"""Preparing for failures: a repair for every link, and ratios that leave room for the repairs."""

import numpy as np

from reweave.models.fitting import typical
from reweave.models.hedging import hedged, P
from reweave.models.paths import Floats, PathSet
from reweave.models.plan import Protection
from reweave.models.repair import Load, Repair, solved

_HOPS_PER_STEP = 600_000
"""How many cut tunnels one step of hedging may splice."""
_FEWEST_LINKS = 12


def protect(
    tunnels: PathSet,
    detours: PathSet,
    ratios: Floats,
    matrices: Floats,
    rng: np.random.Generator,
    *,
    spare: PathSet | None = None,
    hedge: bool = True,
) -> tuple[Floats, Protection]:
    """The ratios to use, and the backups for them.

    With `spare` detours, which come first as a reserve, a link's detours are open to change, though not their number.
    With `hedge`, the ratios are.
    """
    topology, demand = tunnels.topology, typical(matrices)
    mlu = np.max(tunnels.loads(ratios, demand) / topology.capacity_bps, initial=0)
    repairs = [_even(link, detours, spare) for link in np.flatnonzero(detours.sizes.reshape(-1, 2).all(axis=1))]
    if mlu > 0 and repairs:
        load = Load.of(tunnels, ratios, demand.ravel()[tunnels.group_of], topology.capacity_bps * mlu)
        longest = 0 if spare is None else int(max(tunnels.lengths.max(), detours.lengths.max()))
        repairs = _all_solved(repairs, load, longest, detours)
        for _ in range(P.get("rounds", 1) if hedge else 0):
            repairs.sort(key=lambda repair: -repair.congestion)
            n = P.get("n", 8)
            load, repairs[:n] = hedged(load, ratios, repairs[:n], matrices, P["steps"], rng)
            repairs = _all_solved(repairs, load, longest, detours)
        ratios = load.ratios
    return ratios, _packed(repairs, detours)


def _even(link: int, detours: PathSet, spare: PathSet | None) -> Repair:
    sources = [detours] if spare is None else [spare, detours]
    sides = tuple(
        tuple(dict.fromkeys(paths.routers(path) for paths in sources for path in paths.members(arc)))
        for arc in (2 * link, 2 * link + 1)
    )
    return Repair(int(link), sides, tuple(np.append(np.full(len(side), 1 / len(side)), 0) for side in sides))


def _all_solved(repairs: list[Repair], load: Load, longest: int, detours: PathSet) -> list[Repair]:
    return [solved(repair, load, longest).keeping(detours.sizes[2 * repair.link]) for repair in repairs]


def _packed(repairs: list[Repair], detours: PathSet) -> Protection:
    paths = [tuple(detours.routers(path) for path in detours.members(arc)) for arc in range(len(detours.sizes))]
    choices = [np.append(np.ones(len(side)) / max(len(side), 1), 0) for side in paths]
    for repair in repairs:
        arcs = slice(2 * repair.link, 2 * repair.link + 2)
        paths[arcs], choices[arcs] = repair.detours, repair.choices
    weights = np.array([weight for choice in choices for weight in choice[:-1]])
    return Protection(PathSet.from_paths(detours.topology, paths), weights, np.array([c[-1] for c in choices]))
