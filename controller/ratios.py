"""What a change of split ratios does to the measured traffic, and the ratios that are set by hand."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from reweave.dataplane.atomic import write_file
from reweave.dataplane.tables import MAX_BUCKETS
from reweave.models.errors import InputError
from reweave.models.values.paths import Floats, PathSet
from reweave.models.values.routing import Routing

LEAST_GAIN = 0.02
"""The share of the MLU that a change must gain. Moving flows reorders their packets, so noise must move none."""
SUM_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Change:
    """The facts of a `ratios` event. Rates are the backbone's, and both MLUs are computed for the measured matrix."""

    source: str
    """`plan`, `dnn`, `rebalance`, `set_ratios`, or a scheme's name."""
    demand_bps: float
    mlu_before: float
    mlu_after: float
    link: tuple[int, int] | None
    """The busiest one before, from its sender to its receiver; None without traffic."""
    moved: float
    """The share of the demand that changes its path; without traffic, the mean share of a pair."""

    @classmethod
    def between(cls, before: Routing, after: Routing, demand: Floats, source: str) -> Self:
        """Compare two routings on one matrix."""
        topology, total = before.paths.topology, float(demand.sum())
        utilisation = before.loads(demand) / topology.capacity_bps
        link = tuple(topology.arcs[utilisation.argmax()].tolist()) if utilisation.any() else None
        weights = demand if total else before.delivered.astype(np.float64)
        moved = float(_shifts(before, after, weights).sum() / 2 / (weights.sum() or 1))
        return cls(source, total, before.mlu(demand), after.mlu(demand), link, moved)

    def gains(self, usual_mlu: float) -> bool:
        """Whether it is worth making. In a network that is emptier than usual, the same share is worth less."""
        return self.mlu_before - self.mlu_after > LEAST_GAIN * max(self.mlu_before, min(usual_mlu, 1))


def differ(one: Routing, other: Routing) -> bool:
    """Whether any pair is split otherwise, with traffic or without, by more than rounding to buckets would hide."""
    return bool(_shifts(one, other, np.ones(one.delivered.shape)).max(initial=0) > 1 / (4 * MAX_BUCKETS))


def _shifts(before: Routing, after: Routing, demand: Floats) -> Floats:
    """How much each path of either routing gains or loses."""
    # A path is known by its pair and by a sum of random whole numbers, one for each arc, which is exact.
    marks = np.random.default_rng(0).integers(1 << 44, size=len(before.paths.topology.arcs)).astype(np.float64)
    keys = np.concatenate([each.paths.incidence.T @ marks + 1j * each.paths.group_of for each in (before, after)])
    old, new = (each.ratios * demand.ravel()[each.paths.group_of] for each in (before, after))
    return np.abs(np.bincount(np.unique(keys, return_inverse=True)[1], np.concatenate([-old, new])), dtype=np.float64)


def checked_ratios(tunnels: PathSet, ratios: ArrayLike, *, all_pairs: bool = True) -> Floats:
    """One share for each tunnel. Raises `InputError` unless each pair's add up to 1, or to 0 if not `all_pairs`."""
    try:
        given = np.asarray(ratios)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"the ratios must be a flat list or array of numbers: {error}") from None
    if given.dtype.kind not in "biuf" or given.shape != (len(tunnels),):
        found = f"an array of shape {given.shape}" if given.dtype.kind in "biuf" else f"this {type(ratios).__name__}"
        raise InputError(f"the ratios must be {len(tunnels):,} numbers, one for each tunnel, not {found}")
    shares, names = given.astype(np.float64), tunnels.topology.routers
    for tunnel in np.flatnonzero(~(np.isfinite(shares) & (shares >= 0)))[:1].tolist():
        path = " > ".join(names[router] for router in tunnels.routers(tunnel))
        raise InputError(f"the ratio of tunnel {tunnel}, {path}, is {shares[tunnel]:g}, and must be from 0 to 1")
    sums = np.bincount(tunnels.group_of, shares, len(tunnels.sizes))
    for pair in np.flatnonzero((np.abs(sums - 1) > SUM_TOLERANCE) & ((tunnels.sizes if all_pairs else sums) > 0))[:1]:
        source, target = (names[end] for end in divmod(pair, len(names)))
        raise InputError(
            f"the ratios from {source} to {target} add up to {sums[pair]:.4g}, not 1; "
            "tunnels.normalised(weights) makes ratios of weights"
        )
    return shares


def ratios_file(status_socket: Path) -> Path:
    """Where a lab keeps the ratios that are set by hand, so that they outlast its controller."""
    return status_socket.with_suffix(".ratios")


def save_ratios(file: Path, tunnels: PathSet, ratios: ArrayLike | None) -> None:
    """Keep ratios, or with None forget them. Raises as `checked_ratios` does."""
    if ratios is None:
        file.unlink(missing_ok=True)
    else:
        np.save(content := io.BytesIO(), checked_ratios(tunnels, ratios))
        write_file(file, content.getvalue())


def load_ratios(file: Path, tunnels: PathSet) -> Floats | None:
    """What `save_ratios` has kept."""
    return checked_ratios(tunnels, np.load(file, allow_pickle=False)) if file.exists() else None
