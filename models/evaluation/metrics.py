"""The measures of one trial, of many, and of the paths that a scheme installs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from reweave.models.errors import InputError
from reweave.models.graph.distances import hop_counts
from reweave.models.graph.latency import Latency
from reweave.models.schemes import Forwarding, Installed
from reweave.models.values.paths import Floats, Integers, PathSet, failed_arcs
from reweave.models.values.plan import Protection
from reweave.models.values.topology import Topology

DELAY_CEILING = 0.99
"""The queueing formula has no value from 100% on, so a fuller arc counts as this full."""
BUCKETS, RULE_BYTES, SID_BYTES = 64, 8, 2


@dataclass(frozen=True, eq=False)
class Series:
    """One scheme's figures, one for each trial."""

    mlu: Floats
    lost_share: Floats
    """Of all demand, what is not carried: it has no route, or the scheme throttles it."""
    avoidable_lost_share: Floats
    """The same without the pairs that the failure has cut apart."""
    delay: Floats
    stretch: Floats
    response_s: Floats
    short_count: Integers
    """How many pairs that are still connected get less than their demand. The next two list them, trial by trial."""
    short_pair: Integers
    short_share: NDArray[np.float32]
    latency_stretch: Floats = field(default_factory=lambda: np.empty(0))
    """The mean latency of what is carried, over that on the intact network's shortest paths."""

    def __len__(self) -> int:
        return len(self.mlu)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The trials of several series, in order."""
        return cls(**{f.name: np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(cls)})

    def first(self, count: int) -> "Series":
        """The first trials only."""
        listed = int(self.short_count[:count].sum())
        ends = {"short_pair": listed, "short_share": listed}
        return Series(**{name: values[: ends.get(name, count)] for name, values in vars(self).items()})

    @property
    def loss(self) -> Floats:
        """The share of demand lost for any reason, if overload scales all that is carried by 1 / MLU."""
        return 1 - (1 - self.lost_share) / np.maximum(1, self.mlu)

    def perc_loss(self, beta: float) -> float:
        """PercLoss: the largest, over pairs, of the `beta` quantile of the pair's loss in these trials."""
        carried = 1 / np.maximum(1, self.mlu)
        pairs, rows = np.unique(self.short_pair, return_inverse=True)
        trials = np.repeat(np.arange(len(self)), self.short_count)
        missing = sparse.csr_array((1 - self.short_share, (rows, trials)), (len(pairs) + 1, len(self)))
        blocks = (1 - (1 - missing[row : row + 4096].toarray()) * carried for row in range(0, len(pairs) + 1, 4096))
        return max(float(np.quantile(block, beta, axis=1, method="inverted_cdf").max()) for block in blocks)


def measure(
    forwarding: Forwarding,
    topology: Topology,
    demand: Floats,
    failed_links: tuple[int, ...],
    hops: Floats,
    response_s: float,
    latency: Latency | None = None,
    failed_circuits: tuple[int, ...] = (),
) -> Series:
    """Judge a scheme's answer on one matrix. `hops` and `latency` are those of the intact network."""
    loads, delivered = np.asarray(forwarding.loads(demand), np.float64), np.asarray(forwarding.delivered, np.float64)
    if loads.shape != topology.capacity_bps.shape or delivered.shape != demand.shape:
        raise InputError("its answer needs one load for each arc and one delivered share for each pair")
    if not (np.isfinite(loads).all() and loads.min() >= 0 and delivered.min() >= 0 and delivered.max() <= 1 + 1e-9):
        raise InputError("its loads must be finite and not negative, and its delivered shares between 0 and 1")
    if loads[failed_arcs(topology, failed_links)].any():
        raise InputError(
            "it sends traffic over a failed link; pass its ratios through reweave.models.recovery.failures.rerouted"
        )
    carried = demand * delivered
    least = float(carried[carried > 0] @ hops[carried > 0])
    if loads.sum() < least * (1 - 1e-4):
        raise InputError("its loads are too small for the demand that it delivers; a pair's ratios must add up to 1")
    short = (delivered < 1 - 1e-9) & (demand > 0)
    lost, total = (demand - carried) * short, float(demand.sum()) or 1.0
    if short.any():
        short &= np.isfinite(hop_counts(topology, failed_links))
    utilisation = loads / usable_bps(forwarding, topology, failed_circuits)
    capped = np.minimum(utilisation, DELAY_CEILING)
    return Series(
        mlu=np.array([utilisation.max()]),
        lost_share=np.array([lost.sum() / total]),
        avoidable_lost_share=np.array([lost[short].sum() / total]),
        delay=np.array([(capped / (1 - capped)).sum()]),
        stretch=np.array([loads.sum() / least if least else 1.0]),
        response_s=np.array([response_s]),
        short_count=np.array([short.sum()]),
        short_pair=np.flatnonzero(short).astype(np.int32),
        short_share=delivered[short].astype(np.float32),
        latency_stretch=np.array([(latency or Latency.of(topology)).stretch(loads, carried)]),
    )


def usable_bps(forwarding: Forwarding, topology: Topology, failed_circuits: tuple[int, ...]) -> Floats:
    """For each arc, the load at which its fullest circuit is full."""
    own: Floats | None = getattr(forwarding, "capacity_bps", None)
    return topology.capacity_left(failed_circuits) if own is None else own


def ratio(values: Floats, reference: Floats) -> Floats:
    """One MLU over another, in the trials that both have. It is 1 where the reference carries nothing."""
    count = min(len(values), len(reference))
    return np.divide(values[:count], reference[:count], out=np.ones(count), where=reference[:count] > 0)


def summary(values: Floats) -> dict[str, float]:
    """The mean, the 99th percentile and the maximum."""
    return {"mean": float(values.mean()), "p99": float(np.quantile(values, 0.99)), "max": float(values.max())}


def bottleneck_risk(paths: PathSet) -> Floats:
    """For each group, the largest share of its paths that one link carries; NaN for an empty group."""
    groups = np.repeat(paths.group_of.astype(np.int32), paths.lengths)
    shape = len(paths.sizes), len(paths.topology.links)
    most = sparse.csr_array((np.ones(len(groups), np.int32), (groups, paths.arcs // 2)), shape).max(axis=1)
    risk = np.full(shape[0], np.nan)
    np.divide(most.toarray().ravel(), paths.sizes, out=risk, where=paths.sizes > 0)
    return risk


def router_state(topology: Topology, installed: Installed, protection: Protection | None = None) -> dict[str, int]:
    """The most paths and the most bytes that any router stores: a rule for each bucket, a compressed SID for each hop.

    Without tunnels, a router has one rule for each destination. Of `protection`, a router holds the midpoint bypasses
    that start at it as groups, and the bypasses of the turns that its tunnels take as one rule each.
    """
    routers = len(topology.routers)
    paths, size = np.zeros(routers), np.zeros(routers) + (RULE_BYTES * (routers - 1) * (installed.tunnels is None))
    for stored in (*installed, protection.midpoints.detours if protection and protection.midpoints else None):
        if stored is not None:
            owner = topology.arcs[stored.arcs[stored.starts[:-1]], 0]
            paths += np.bincount(owner, minlength=routers)
            rules = BUCKETS * RULE_BYTES / stored.sizes[stored.group_of]
            size += np.bincount(owner, SID_BYTES * stored.lengths + rules, routers)
    if protection and (bypasses := protection.bypasses) and (tunnels := installed.tunnels) is not None:
        for router, own in enumerate(pairwise(tunnels.groups[::routers].tolist())):
            held = np.isin(bypasses.detours.group_of, bypasses.taken_by(tunnels, range(*own)))
            paths[router] += held.sum()
            size[router] += (SID_BYTES * bypasses.detours.lengths[held] + RULE_BYTES).sum()
    return {"paths": int(paths.max()), "bytes": round(size.max())}
