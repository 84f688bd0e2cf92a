"""From counters to demands: which readings to believe, and the matrix that gives those."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from reweave.models.errors import InputError
from reweave.models.estimate.fitting import gravity_prior, least_notable, nearest_demands
from reweave.models.estimate.routing_matrix import routing_matrix
from reweave.models.formats.to_traffic import roster_of
from reweave.models.output.spreadsheet import write_csv
from reweave.models.values.paths import Floats
from reweave.models.values.topology import Topology

Mask = NDArray[np.bool_]

MOST_ROUTERS = 1000
"""Memory grows with the pairs times the links that each crosses."""
NOISE = 0.1
"""A reading that is further than this share from what the others allow is wrong, and not just noisy."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """Demands, and how they fit. A *reading* is a row of `routing_matrix`: an arc's counter, or a router's total."""

    topology: Topology
    demand_bps: Floats
    """Shape (routers, routers), in whole bit/s."""
    read_bps: Floats
    """Each reading as it was given, NaN if it was not."""
    fitted_bps: Floats
    """What the demands would make it."""
    routed: Mask
    """The readings that any demand could add to."""
    capped: Mask
    """Counters above capacity that nothing could confirm, and whose links were taken to be full."""
    used: Mask
    """The readings that were fitted. The others are missing, or were set aside."""
    totals_refused: bool
    """The totals as a whole contradict the counters."""

    @property
    def is_counter(self) -> Mask:
        """The readings of arcs."""
        return np.arange(len(self.read_bps)) < len(self.topology.arcs)

    @property
    def residuals(self) -> Floats:
        """How far each reading is from what the demands give, as in `misfit`; NaN if it is missing."""
        return misfit(self.read_bps, self.fitted_bps)


def estimate_demands(
    topology: Topology, totals_bps: Floats | None = None, report: Callable[[str], None] = lambda _: None
) -> Estimate:
    """Demands that give `topology.load_bps` under `ecmp`, and the totals, of shape (routers, 2): sent and received.

    Readings that the others contradict are set aside, and the rest fitted again. Raises `InputError` if there is
    nothing to estimate from.
    """
    count, arcs = len(topology.routers), len(topology.arcs)
    if count > MOST_ROUTERS:
        raise InputError(f"{topology.name}: {count:,} routers pass the limit of {MOST_ROUTERS:,} for an estimate")
    loads_bps = np.full(arcs, np.nan) if topology.load_bps is None else topology.load_bps
    read_bps = np.concatenate([loads_bps, np.full(2 * count, np.nan) if totals_bps is None else totals_bps.ravel()])
    if np.isnan(read_bps).all():
        raise InputError(
            f"{topology.name}: no link has a counter; give them in the columns `load` and `reverse load`, "
            "or name those, as in --columns load=Out,reverse-load=In"
        )
    shares = routing_matrix(topology)
    routed = shares.sum(axis=1) > 0
    used, is_total = routed & ~np.isnan(read_bps), np.arange(len(read_bps)) >= arcs
    totals_refused = False
    while True:
        if not (read_bps[used] > 0).any():
            raise InputError(f"{topology.name}: no counter on a link that the IGP uses reads more than 0")
        believed_bps = _believed(topology, read_bps, used)
        report(f"fitting {used.sum():,} readings")
        demands = _fit(shares, believed_bps, used)
        fitted_bps = shares @ demands
        wrong = used & (misfit(believed_bps, fitted_bps) > NOISE)
        if wrong.sum() > max(3, (used & is_total).sum() / 2) and (used & is_total).any() and (used & ~is_total).any():
            used, totals_refused = used & ~is_total, True
        elif (worse := _worse_direction(wrong, abs(believed_bps - fitted_bps))).any():
            used = used & ~worse
        else:
            demands, capped = demands.round(), used & (believed_bps < read_bps)
            matrix = demands.reshape(count, count)
            return Estimate(topology, matrix, read_bps, shares @ demands, routed, capped, used, totals_refused)


def misfit(read_bps: Floats, fitted_bps: Floats) -> Floats:
    """|fitted - read| / read, except that a reading counts as no less than `least_notable`."""
    return np.asarray(abs(fitted_bps - read_bps) / np.maximum(read_bps, least_notable(read_bps)))


def write_demands(path: Path, estimate: Estimate) -> None:
    """Replace `path` with a demand list."""
    names, demand_bps = estimate.topology.routers, estimate.demand_bps
    # A row that starts with # would be read as a comment.
    order = slice(None, None, -1 if any(name.startswith("#") for name in names) else 1)
    rows = ([names[one], names[other], int(demand_bps[one, other])][order] for one, other in np.argwhere(demand_bps))
    write_csv(path, ["source", "target", "rate (bit/s)"][order], rows)


def _fit(shares: sparse.csr_array, readings: Floats, used: Mask) -> Floats:
    rows, routed = shares[np.flatnonzero(used)], (shares.sum(axis=0) > 0).astype(np.float64)
    return nearest_demands(rows, readings[used], gravity_prior(rows, readings[used], routed))


def _believed(topology: Topology, read_bps: Floats, used: Mask) -> Floats:
    """The readings, with a counter above a stated capacity cut down to that, unless the balance of a router checks it.

    Left out, such a counter would hide a link that is probably full. Left as it is, it would swell each demand on it.
    """
    roster, arcs = roster_of(topology), len(topology.arcs)
    if not roster.has_capacities or roster.assumed_capacities:
        return read_bps
    balanced = used[arcs::2] & used[arcs + 1 :: 2]
    balanced[topology.arcs[~used[:arcs]]] = False
    limit_bps = np.where(balanced[topology.arcs].any(axis=1), np.inf, topology.capacity_bps)
    return np.concatenate([np.minimum(read_bps[:arcs], limit_bps), read_bps[arcs:]])


def _worse_direction(wrong: Mask, misfit_bps: Floats) -> Mask:
    """Of two opposite readings that are both `wrong`, only the worse: too much one way is too little the other."""
    by_way = np.where(wrong, misfit_bps, 0).reshape(-1, 2)
    return np.asarray(wrong & (by_way.argmax(axis=1)[:, None] == (0, 1)).ravel())
