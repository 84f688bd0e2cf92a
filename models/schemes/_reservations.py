"""What FFC and TEAVAR share: bandwidth is reserved on tunnels, and a source rescales over those that survive.

A reservation is measured as a share of its pair's demand. A failure that cuts all of a pair's tunnels asks nothing of
that pair; otherwise one bridge would leave it, or in TEAVAR every pair, with no bandwidth at all.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from reweave.models.recovery.failures import rerouted
from reweave.models.schemes import Situation
from reweave.models.schemes._forecast import Forecast
from reweave.models.schemes._likely_failures import Failure
from reweave.models.schemes._linear import minimised
from reweave.models.schemes.flexile import Throttled
from reweave.models.values.paths import Floats, Integers, PathSet, offsets, spans

_IDLE_COST = 1e-4
"""Of the mean utilisation beside the greatest, so that nothing is reserved without need."""


@dataclass(frozen=True, eq=False)
class Allocation:
    """A weight for each tunnel, and the share of each pair's demand that is admitted."""

    tunnels: PathSet
    weights: Floats
    admitted: Floats


@dataclass(frozen=True, eq=False)
class Cases:
    """Each set of tunnels that some failure leaves to a pair with demand. The first are the pairs' whole sets."""

    tunnels: PathSet
    chosen: Integers
    """The tunnels of the pairs with demand, which are the columns below."""
    pairs: Integers
    usage: sparse.csr_array
    """A row for each arc: the utilisation that a reservation takes."""
    left: sparse.csr_array
    """A row for each case: 1 for the tunnels that are left."""
    pair_of: Integers
    """Each case's place in `pairs`."""
    events: Integers
    """Two rows: a case, and a failure that brings it about."""

    @classmethod
    def of(cls, tunnels: PathSet, demand: Floats, failures: Sequence[Failure]) -> "Cases":
        """List the cases. Failures that leave a pair the same tunnels share one, which keeps the LPs small."""
        chosen = np.flatnonzero(demand.ravel()[tunnels.group_of] > 0)
        paths, topology = tunnels.take(chosen), tunnels.topology
        pairs, firsts, own, sizes = np.unique(
            paths.group_of, return_index=True, return_inverse=True, return_counts=True
        )
        bits = np.uint64(1) << (np.arange(len(paths)) - firsts[own]).astype(np.uint64)
        to_mask = sparse.csr_array((bits, (own, np.arange(len(paths)))), (len(pairs), len(paths)))
        arcs = [2 * link + side for failure in failures for link in failure for side in (0, 1)]
        starts = offsets([2 * len(failure) for failure in failures])
        down = sparse.csc_array((np.ones(len(arcs)), np.array(arcs, int), starts), (len(topology.arcs), len(failures)))
        cut = (to_mask @ (paths.incidence.T @ down > 0).astype(np.uint64)).tocoo()
        some_left = cut.data != to_mask.sum(axis=1)[cut.row]
        masks, mask_of = np.unique(cut.data[some_left], return_inverse=True)
        found, case_of = np.unique(mask_of * len(pairs) + cut.row[some_left], return_inverse=True)
        pair_of = np.append(np.arange(len(pairs)), found % len(pairs))
        dead = np.append(np.zeros(len(pairs), np.uint64), masks[found // len(pairs)])
        rows, columns = np.repeat(np.arange(len(pair_of)), sizes[pair_of]), spans(firsts[pair_of], sizes[pair_of])
        alive = (dead[rows] & bits[columns]) == 0
        left = sparse.csr_array((np.ones(alive.sum()), (rows[alive], columns[alive])), (len(pair_of), len(paths)))
        wanted = sparse.diags_array(demand.ravel()[paths.group_of])
        usage = (sparse.diags_array(1 / topology.capacity_bps) @ paths.incidence @ wanted).tocsr()
        return cls(tunnels, chosen, pairs, usage, left, pair_of, np.stack([len(pairs) + case_of, cut.col[some_left]]))

    def lossless(self) -> Allocation | None:
        """Of the reservations that carry all demand in every case, those that fill links least; None if none fit."""
        if not len(self.pairs):
            return self.allocation(np.zeros(0), 1.0)
        arcs, scale = self.usage.shape[0], self.usage.sum(axis=1).max()
        rows = sparse.block_array([[self.usage / scale, -np.ones((arcs, 1))], [-self.left, None]])
        costs = arcs * np.append(_IDLE_COST * self.usage.mean(axis=0) / scale, 1) / _IDLE_COST
        solved = minimised(costs, A_ub=rows, b_ub=np.append(np.zeros(arcs), -np.ones(len(self.pair_of))))
        return self.allocation(solved[:-1], 1.0) if solved[-1] * scale <= 1 + 1e-9 else None

    def allocation(self, reserved: Floats, admitted: Floats | float) -> Allocation:
        """The same for all tunnels. A pair that had no demand splits evenly, and is not throttled."""
        count = len(self.tunnels.topology.routers)
        weights, shares = np.ones(len(self.tunnels)), np.ones(count * count)
        weights[self.chosen], shares[self.pairs] = reserved, np.where(np.asarray(admitted) > 1 - 1e-7, 1, admitted)
        return Allocation(self.tunnels, weights, shares.reshape(count, count))


def respond(forecast: Forecast[Allocation], situation: Situation) -> Throttled:
    """Each source splits what it may send over its surviving tunnels, in proportion to their reservations."""
    allocation = forecast.after(situation.history)
    routing = rerouted(allocation.tunnels, allocation.weights, situation.failed_links)
    return Throttled(routing, allocation.admitted * routing.delivered)
