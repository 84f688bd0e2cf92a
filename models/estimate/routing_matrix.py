"""What each counter reads of each demand."""

import numpy as np
from scipy import sparse

from reweave.models.schemes._hop_by_hop import intact
from reweave.models.values.topology import Topology


def routing_matrix(topology: Topology) -> sparse.csr_array:
    """Shape (arcs + 2 routers, routers²): the share of each pair's demand that each reading includes, under `ecmp`.

    The rows are the arcs, and then what each router sends and what it receives. So the row `row ^ 1` is always the
    opposite direction. A pair that has no path has an empty column.

    With S the share that a router puts on each arc and N the share that it hands to each neighbour, both for each
    target, the arcs' rows are S (I + N + N² + ...). The sum ends, since the tables hold no loop.
    """
    count, splits = len(topology.routers), intact(topology).splits
    tails, heads = splits.cells
    onward = sparse.csr_array((splits.shares, (tails, heads)), shape=(count**2, count**2))
    crossed = hop = sparse.csr_array((splits.shares, (tails, splits.arcs)), shape=(count**2, len(topology.arcs)))
    while (hop := onward @ hop).nnz:
        crossed = crossed + hop
    pairs = np.unique(tails)
    ends = np.concatenate([2 * (pairs // count), 2 * (pairs % count) + 1])
    totals = sparse.csr_array((np.ones(len(ends)), (ends, np.tile(pairs, 2))), shape=(2 * count, count**2))
    return sparse.vstack([crossed.T, totals], format="csr")
