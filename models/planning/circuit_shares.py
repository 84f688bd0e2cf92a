"""How much of a link's traffic is woven when it loses circuits: the `needed_bps` of `recovery.circuits`.

Each link of several circuits gets the value that minimises, over the outages that shrink it, the weighted sum of

    (mean + maximum, over training matrices, of the MLU once spliced) * (1 + _SHARE_COST * the link's woven share)

The outages are the loss of each of its circuits, each of its risk groups and, at a small weight, any two circuits.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from functools import lru_cache, partial
from itertools import combinations
from math import comb

import numpy as np

from reweave.models.planning.context import Context
from reweave.models.planning.ratios import batch_size
from reweave.models.recovery.circuits import flow_classes, woven_shares
from reweave.models.recovery.failures import splicing_loses
from reweave.models.recovery.series import Series, mixed
from reweave.models.values.plan import Plan
from reweave.models.values.topology import Outage, Topology

_STEPS = 32
"""The values that are tried, in even steps up to the link's capacity."""
_SHARE_COST = 0.02
"""Woven flows take longer paths, so weaving half of them must lower the MLU by 1%."""
_PAIR_WEIGHT = 0.1
_GROUP_ROUNDS = 2


def fit_circuit_shares(context: Context, plan: Plan) -> Plan:
    """The plan with its `needed_bps`; as it is if no link can lose a circuit and go on."""
    topology, past = context.topology, context.past
    outages = {link: found for link in range(len(topology.links)) if (found := _shrinking(topology, link))}
    if not outages:
        return plan
    even = np.linspace(0, len(past) - 1, batch_size(plan.tunnels)).astype(np.int64)
    times = np.unique([*even, past.sum(axis=(1, 2)).argmax()])
    series = Series(plan, past[times], lambda place: past[: times[place]])
    state_of, loses = lru_cache(64)(series.spliced), lru_cache(64)(partial(splicing_loses, plan))
    needed_bps = np.zeros(len(topology.links))
    # The fit changes this array in place, so that each trial sees the shares of the other links.
    plan = replace(plan, protection=replace(plan.protection, needed_bps=needed_bps))

    def cost(link: int, outage: Outage) -> float:
        loads = mixed(flow_classes(plan, outage, loses), state_of).loads
        mlu = (loads / topology.capacity_left(outage.circuits)).max(axis=1)
        return float(mlu.mean() + mlu.max()) * (1 + _SHARE_COST * woven_shares(plan, outage).get(link, 0))

    shared = [link for link in outages if topology.srlgs and topology.srlgs[link]]
    for link in [*outages, *shared * (_GROUP_ROUNDS - 1)]:
        context.report("shares for the loss of circuits")
        tried, costs = np.linspace(0, topology.capacity_bps[2 * link : 2 * link + 2].min(), _STEPS + 1), []
        for needed_bps[link] in tried:
            costs.append(sum(weight * cost(link, outage) for outage, weight in outages[link].items()))
        needed_bps[link] = tried[np.argmin(costs)]
    return plan


def _shrinking(topology: Topology, link: int) -> dict[Outage, float]:
    """The outages that take some of a link's circuits, with their weights. One stands for all that leave as much."""
    own, alike, weights = topology.link_circuits[link], dict[Hashable, Outage](), defaultdict[Outage, float](float)
    if len(own) == 1:
        return {}
    losses: list[tuple[tuple[int, ...], float]] = [((number,), 1 / len(own)) for number in own]
    losses += [(two, _PAIR_WEIGHT / comb(len(own), 2)) for two in combinations(own, 2)]
    losses += [
        (topology.risk_circuits[name], 1 / len(own)) for name in (topology.srlgs[link] if topology.srlgs else ())
    ]
    for circuits, weight in losses:
        if link not in (outage := topology.outage(circuits)).links:
            weights[alike.setdefault((outage.links, topology.capacity_left(outage.circuits).tobytes()), outage)] += (
                weight
            )
    return weights
