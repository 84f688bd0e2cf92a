"""From a network to its plan."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from reweave.models.graph.connectivity import reachable
from reweave.models.graph.path_search import find_detours
from reweave.models.inputs.network import Network
from reweave.models.planning.backups import fit_backups, protection
from reweave.models.planning.candidates import first_draft
from reweave.models.planning.circuit_shares import fit_circuit_shares
from reweave.models.planning.context import Context
from reweave.models.planning.coverage import shortfalls
from reweave.models.planning.dnn_fitting import fit_dnn
from reweave.models.planning.headroom import backups_with_headroom
from reweave.models.planning.memory import MEMORY_LIMIT_GB, check_size
from reweave.models.planning.midpoints import fit_midpoints
from reweave.models.planning.progress import Progress, Report, unreported
from reweave.models.planning.ratios import fit_ratios
from reweave.models.planning.score import peak_of
from reweave.models.planning.tunnel_fitting import first_tunnels, fit_tunnels
from reweave.models.values.dnn import HISTORY
from reweave.models.values.goals import LATENCY_TRADE, Goals, TunnelChoice
from reweave.models.values.paths import PathSet
from reweave.models.values.plan import Plan, Protection
from reweave.models.values.routing import Routing

_KEPT_BYTES = 256 * 2**20
"""Of test matrices, in a plan."""


def training_count(matrices: int) -> int:
    """How many of the first matrices are trained on: 75%, and at least one."""
    return max(1, matrices * 3 // 4)


def make_plan(
    network: Network,
    *,
    k: int = 8,
    seed: int = 0,
    train: bool = True,
    headroom: bool | None = None,
    tunnels: PathSet | TunnelChoice | None = None,
    detours: PathSet | None = None,
    training: int | None = None,
    limit_gb: float = MEMORY_LIMIT_GB,
    progress: Progress = nullcontext,
    report: Report = unreported,
    latency_trade: float = LATENCY_TRADE,
    max_stretch: float | None = None,
    max_sids: int | None = None,
    compressed: bool = True,
    peak: bool = True,
) -> Plan:
    """Plan a network, with up to `k` paths for each pair and each link. The same `seed` gives the same plan.

    The first `training` of its matrices are fitted to, by default 75%; the plan keeps the others for testing.
    Without `train` there is no DNN. Without `headroom` the ratios are fitted to the intact network alone, and leave no
    room for repairs. That is the slowest stage; unless it is given, `headroom` is as `train`.
    `tunnels` is `fitted` (the default), `edksp`, `ksp`, or a set to keep to. `detours` take the place of the paper's.
    `latency_trade`, `max_stretch`, `max_sids` and `compressed` are as in `Goals`.
    Without `peak` the plan does not know its fullest matrix, which takes an answer of the DNN to each.
    `progress` is entered with the name of each step, and `report` is told how far a long one has come.
    Raises `InputError`, before any work, for a bad goal or if planning would need more than `limit_gb` of memory.
    """
    topology, matrices = network.topology, network.traffic.matrices
    count = training or training_count(len(matrices))
    choice = "edksp" if isinstance(tunnels, PathSet) else tunnels or "fitted"
    goals = Goals(choice, latency_trade, max_stretch, max_sids, compressed)
    check_size(topology, len(matrices), k, limit_gb)
    if not len(topology.links):  # Mininet's single switch.
        tunnels = PathSet.from_paths(topology, [[]] * len(topology.routers) ** 2)
        none, empty = PathSet.from_paths(topology, []), np.empty(0)
        return Plan(topology, k, tunnels, none, Protection(none, empty, empty), empty, None, network.traffic, 1, goals)
    context = Context(topology, matrices[:count], k, goals, count // 5, np.random.default_rng(seed), report)

    with progress("tunnels"):
        papers = first_tunnels(context, tunnels if isinstance(tunnels, PathSet) else None)
    with progress("backups"):
        detours = (find_detours(topology, k) if detours is None else detours).within(goals.max_hops)
    with progress("ratios"):
        routing, added = fit_tunnels(context, papers)
        routing = fit_ratios(context, routing)
    with progress("protection"):
        draft = first_draft(context, routing, added, detours)
        roomy = train if headroom is None else headroom
        draft = backups_with_headroom(context, draft) if roomy else fit_backups(context, draft)
        routing, backups = draft.load.routing, protection(draft, fit_midpoints(context, draft))

    first, new = max(0, count - HISTORY), int(routing.paths.absent_from(papers).sum())
    traffic = network.traffic.between(first, count + max(5, _KEPT_BYTES // matrices[0].nbytes - HISTORY))
    plan = Plan(topology, k, routing.paths, detours, backups, routing.ratios, None, traffic, count - first, goals, new)
    plan = fit_circuit_shares(context, plan)
    if train:  # Last, so that nothing else depends on it.
        with progress("training"):
            plan = replace(plan, predictor=fit_dnn(context, routing))
    return replace(plan, peak=peak_of(plan, network.traffic)) if peak else plan


def remarks(network: Network, plan: Plan, *, train: bool) -> list[str]:
    """What planning had to assume or could not do, each as one line for the user."""
    topology, matrices = plan.topology, network.traffic.matrices
    if not len(topology.links):
        return ["no link joins two routers, so there is nothing to plan"]
    count, lines = training_count(len(matrices)), []
    mean = matrices[:count].mean(axis=0)
    routing = Routing(plan.tunnels, plan.ratios)
    if not mean.any():
        lines.append(
            "the training matrices hold no demand, so the ratios favour short tunnels (--traffic gives demand)"
        )
    if train and plan.k == 1:
        lines.append("each pair has one tunnel, so the DNN has no ratio to move (-k allows more)")
    if lost := mean[~reachable(topology)].sum():
        lines.append(f"{lost / mean.sum():.1%} of the demand is between routers with no path, and is left out")
    lines += shortfalls(plan)
    if (mlu := routing.mlu(mean)) > 1:
        busiest = topology.arcs[np.argmax(routing.loads(mean) / topology.capacity_bps)]
        ends = " -> ".join(topology.routers[router] for router in busiest)
        lines.append(f"the mean demand overloads the network even with no failure: {ends} is at {mlu:.0%}")
    if (kept := len(plan.traffic.matrices) - plan.first_test) < len(matrices) - count:
        lines.append(f"the plan keeps the first {kept} of {len(matrices) - count} test matrices")
    return lines
