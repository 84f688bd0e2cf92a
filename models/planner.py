"""From a network to its plan."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np

from reweave.models.balance import balanced
from reweave.models.network import Network
from reweave.models.paths import PathSet
from reweave.models.plan import Plan
from reweave.models.predictor import HISTORY
from reweave.models.protection import protect
from reweave.models.search import find_detours, find_tunnels
from reweave.models.sizing import MEMORY_LIMIT_GB, check_size

Progress = Callable[[str], AbstractContextManager[object]]
"""Given the name of a stage, a context that lasts as long as the stage."""

_KEPT_BYTES = 256 * 2**20


def training_count(matrices: int) -> int:
    """How many of the first matrices are trained on: 75%, and at least one."""
    return max(1, matrices * 3 // 4)


def make_plan(
    network: Network,
    *,
    k: int = 8,
    seed: int = 0,
    train: bool = True,
    tunnels: PathSet | None = None,
    detours: PathSet | None = None,
    training: int | None = None,
    limit_gb: float = MEMORY_LIMIT_GB,
    progress: Progress = nullcontext,
) -> Plan:
    """Plan a network from the first `training` of its matrices."""
    topology, matrices = network.topology, network.traffic.matrices
    count = training or training_count(len(matrices))
    check_size(topology, len(matrices), k, limit_gb)
    with progress("tunnels"):
        tunnels = find_tunnels(topology, k) if tunnels is None else tunnels
    with progress("backups"):
        detours = find_detours(topology, k) if detours is None else detours
    with progress("ratios"):
        demand = matrices[:count].mean(axis=0)
        ratios = balanced(tunnels, demand, 50, 20)
    with progress("protection"):
        protection = protect(tunnels, detours, ratios, demand)
    first = max(0, count - HISTORY)
    kept = matrices[first : count + max(5, _KEPT_BYTES // matrices[0].nbytes - HISTORY)]
    traffic = replace(network.traffic, matrices=np.array(kept))
    return Plan(topology, k, tunnels, detours, protection, ratios, None, traffic, count - first)


def remarks(network: Network, plan: Plan, *, train: bool) -> list[str]:
    """What planning had to assume or could not do, each as one line for the user."""
    return []
