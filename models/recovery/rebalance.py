"""The third stage of recovery: the controller solves for new ratios."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import TypeVar

import numpy as np

from reweave.dataplane.recovery import Backup, Recovery, Route
from reweave.models.graph.path_search import find_tunnels
from reweave.models.numerics.weave import without_loops
from reweave.models.recovery.circuits import woven_shares
from reweave.models.recovery.failures import divided, find_bypasses, find_repairs, mended, recovered, spliced_classes
from reweave.models.solvers.balancer import Balancer
from reweave.models.values.paths import Floats
from reweave.models.values.plan import MOST_PATHS, Plan
from reweave.models.values.routing import Routing
from reweave.models.values.topology import FailedLinks, Outage

_MOST_SPLICED = 16
_RESERVE_WEIGHT = 1e-9
"""Makes a detour that is held in reserve a candidate, without giving it traffic."""
_SMALLEST_RATIO = 1e-6
_BLUNTEST, _FIRST_SHARPNESS, _SHARPEST = 20.0, 40.0, 200.0
_SHARPNESS_TIMES_SWING = 2.0

_Key = TypeVar("_Key")


def steady_state(
    plan: Plan,
    ratios: Floats,
    demand: Floats,
    failed_links: FailedLinks,
    recovery: Recovery,
    failed_circuits: Collection[int] = (),
) -> Routing:
    """Where traffic goes once every stage of a recovery mode has run.

    `demand` is the controller's estimate, a matrix in bit/s. The other arguments are those of `recovered`.
    """
    if recovery is Recovery.FULL:
        return rebalance(plan, ratios, demand, failed_links, failed_circuits)
    return recovered(plan, ratios, failed_links, recovery, failed_circuits)


def rebalance(
    plan: Plan, ratios: Floats, demand: Floats, failed_links: FailedLinks, failed_circuits: Collection[int] = ()
) -> Routing:
    """A split of `demand` for little congestion on short paths, within the plan's goals.

    It uses the surviving and the spliced tunnels, and new ones for a connected pair that has none. If the plan's
    tunnels are fitted, it adds paths as fitting does. The search starts from what the routers have installed by
    themselves, so a pair with no demand keeps that. Unless the outage `calls_for_rebalance`, the ratios stay as they
    are. `demand` is taken to be as uncertain as the plan's training traffic is unsteady.
    """
    goals, outage = plan.goals, plan.topology.outage(failed_circuits, failed_links)
    if not calls_for_rebalance(plan, ratios, demand, outage):
        return Routing(plan.tunnels, ratios).without_circuits(outage.circuits)
    classes = spliced_classes(plan, outage)
    start = Routing.mixed((weight, _candidates(plan, ratios, links)) for weight, links in classes)
    start = start.without_circuits(outage.circuits)
    balancer = Balancer(start, demand, goals, outage.links, woven_links=classes[-1].failed_links)
    growing = goals.tunnels == "fitted"
    if growing and goals.max_stretch:
        balancer.add_shortest()
    for sharpness in _sharpnesses(plan):
        balancer.settle(sharpness, goals.latency_weight(failed=True), growing=growing)
    solved = balancer.routing
    kept = (solved.ratios >= _SMALLEST_RATIO) & solved.paths.foremost(solved.ratios, MOST_PATHS)
    return Routing(solved.paths, solved.paths.normalised(solved.ratios * kept))


def calls_for_rebalance(plan: Plan, ratios: Floats, demand: Floats, outage: Outage) -> bool:
    """Whether a link is down, or sheds a share, or the loss of circuits raises the MLU above the plan's usual one.

    Otherwise the circuits that are left have taken up the loss, and no flow need move for it.
    """
    if outage.links or not outage.circuits or woven_shares(plan, outage):
        return any(outage)
    routing, usual_mlu = (
        Routing(plan.tunnels, ratios),
        Routing(plan.tunnels, plan.ratios).mlu(plan.history.mean(axis=0)),
    )
    return routing.without_circuits(outage.circuits).mlu(demand) > max(routing.mlu(demand), usual_mlu)


@lru_cache(maxsize=1)
def warm_up(plan: Plan) -> None:
    """Rebalance once for nothing, so that a real failure waits for neither an import nor the compiler."""
    rebalance(plan, plan.ratios, plan.history[-1], plan.topology.links_at(0))


@lru_cache(maxsize=1)
def _sharpnesses(plan: Plan) -> tuple[float, ...]:
    """The stages of the soft maximum: it levels the links no more finely than their loads swing between matrices.

    A sharper one fills many links to the estimate's MLU, and the next matrix then takes one of them well past it.
    """
    past = plan.traffic.matrices[: plan.first_test]
    utilisations = np.array([plan.tunnels.loads(plan.ratios, matrix) for matrix in past]) / plan.topology.capacity_bps
    swing = utilisations.std(axis=0).max() / (utilisations.mean(axis=0).max() or 1)
    last = float(np.clip(_SHARPNESS_TIMES_SWING / swing, _BLUNTEST, _SHARPEST)) if swing else _SHARPEST
    return (_FIRST_SHARPNESS, last) if last > _FIRST_SHARPNESS else (last,)


def _candidates(plan: Plan, ratios: Floats, failed_links: Collection[int]) -> Routing:
    repairs = find_repairs(plan, failed_links, Recovery.LOCAL)
    bypasses = find_bypasses(plan, repairs)
    intact, walks = divided(plan.tunnels, ratios, repairs, bypasses)
    walks = mended(walks, _with_reserves(repairs), _with_reserves(bypasses), _MOST_SPLICED)
    candidates = intact.where(~plan.tunnels.crossing(failed_links)).joined(without_loops(walks))
    if plan.goals.max_sids:
        candidates = candidates.where(candidates.paths.lengths <= plan.goals.max_hops)
    count = len(plan.topology.routers)
    stranded = (candidates.paths.sizes == 0) & (plan.tunnels.sizes > 0)
    if stranded.any():
        new = find_tunnels(plan.topology, plan.k, pairs=stranded.reshape(count, count), failed_links=failed_links)
        shortest = Routing.by_hops(new)
        candidates = candidates.joined(shortest.where(stranded[new.group_of] & (new.lengths <= plan.goals.max_hops)))
    return candidates


def _with_reserves(backups: Mapping[_Key, Backup]) -> dict[_Key, Backup]:
    return {
        key: replace(backup, detours=tuple(Route(path, weight + _RESERVE_WEIGHT) for path, weight in backup.detours))
        for key, backup in backups.items()
    }
