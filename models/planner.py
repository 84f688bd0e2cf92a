"""From a network to its plan."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np

from reweave.models.fitting import fit_ratios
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
    rng = np.random.default_rng(seed)
    past = matrices[:count]
    validation = np.arange(count - count // 5, count)
    with progress("tunnels"):
        tunnels = find_tunnels(topology, k) if tunnels is None else tunnels
    with progress("backups"):
        spare = find_detours(topology, k, "edksp") if detours is None else None
        detours = find_detours(topology, k) if detours is None else detours
    with progress("ratios"):
        ratios = fit_ratios(tunnels, past[: count - len(validation)], past[count - len(validation) :][-256:], rng)
    with progress("protection"):
        ratios, protection = protect(tunnels, detours, ratios, past, rng, spare=spare, hedge=train)
    predictor = None
    if train and count > HISTORY + 1 and past.any():
        with progress("training"):
            from reweave.models.training import train_predictor

            predictor = train_predictor(tunnels, ratios, past, validation, rng)
    first = max(0, count - HISTORY)
    kept = matrices[first : count + max(5, _KEPT_BYTES // matrices[0].nbytes - HISTORY)]
    traffic = replace(network.traffic, matrices=np.array(kept))
    return Plan(topology, k, tunnels, detours, protection, ratios, predictor, traffic, count - first)


def remarks(network: Network, plan: Plan, *, train: bool) -> list[str]:
    """What planning had to assume or could not do, each as one line for the user."""
    return []
