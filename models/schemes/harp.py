"""HARP (AlQiam et al., SIGCOMM 2024): a controller feeds the changed topology to a model that refines its ratios.

It predicts the next matrix as the mean of the last twelve. A failed link has a capacity near 0 in the GCN, and its
tunnels leave the softmax, so that HARP is not judged by the trickle that a softmax would leave on them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from reweave.models.schemes import Problem, Situation
from reweave.models.schemes._capacity_left import on_capacity_left
from reweave.models.schemes._harp_model import Batch, Harp
from reweave.models.values.dnn import targets, windows
from reweave.models.values.paths import PathSet
from reweave.models.values.routing import Routing

STEPS = 150
"""In each of the two phases."""
ENCODER_PAIRS, REFINER_PAIRS = 200, 3000
"""The model serves any set of tunnels, so a step on a large network sees a sample of its pairs."""
ROUNDS = 14
LEARNING_RATE = 0.007

Mask = NDArray[np.bool_]
Encoded = tuple[Tensor, Tensor]


@dataclass(frozen=True, eq=False)
class Trained:
    """The model, and what it makes of the intact network."""

    problem: Problem
    model: Harp
    embedding: Tensor
    encoded: Encoded


def prepare(problem: Problem) -> Trained:
    """Train the whole model on small samples; then, with the costly encoder fixed, the rest on large ones."""
    torch.manual_seed(problem.seed)
    random, tunnels, model = np.random.default_rng(problem.seed), problem.tunnels, Harp()

    def encode(batch: Batch, _: Mask, failed: tuple[int, ...]) -> Encoded:
        return model.encode(model.embed(problem.topology, failed), batch)

    _fit(problem, model, encode, ENCODER_PAIRS, random)
    with torch.no_grad():
        embedding = model.embed(problem.topology, ())
        encoded = model.encode(embedding, Batch(tunnels))
    _fit(problem, model, lambda _, chosen, __: _select(encoded, tunnels, chosen), REFINER_PAIRS, random)
    return Trained(problem, model, embedding, encoded)


def _fit(
    problem: Problem,
    model: Harp,
    encode: Callable[[Batch, Mask, tuple[int, ...]], Encoded],
    pairs_per_step: int,
    random: np.random.Generator,
) -> None:
    """Minimise the log of the MLU; every other step has a random link down."""
    tunnels, samples = problem.tunnels, targets(len(problem.training))
    pairs, matrices = np.flatnonzero(tunnels.sizes), problem.training.reshape(len(problem.training), -1)
    steps = max(1, round(STEPS * problem.effort))
    optimiser = torch.optim.Adam(model.parameters(), lr=LEARNING_RATE)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for step in range(steps):
        failed = (int(random.integers(len(problem.topology.links))),) if step % 2 else ()
        chosen = np.isin(tunnels.group_of, random.choice(pairs, min(pairs_per_step, len(pairs)), replace=False))
        chosen[chosen] = ~tunnels.take(np.flatnonzero(chosen)).crossing(failed)
        if not chosen.any():
            continue
        batch, sample = Batch(tunnels.take(np.flatnonzero(chosen))), int(random.choice(samples))
        predicted = matrices[windows(sample)[:, None], batch.paths.group_of].mean(axis=0)
        demand, capacity = _scaled(batch, predicted)
        ratios = model(batch, encode(batch, chosen, failed), demand, capacity, ROUNDS)
        actual = torch.from_numpy(matrices[sample, batch.paths.group_of] / (predicted.mean() or 1)).float()
        optimiser.zero_grad()
        torch.autograd.backward(torch.log((batch.loads(ratios * actual) / capacity).max() + 1e-30))
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimiser.step()
        schedule.step()


@torch.no_grad()
def respond(trained: Trained, situation: Situation) -> Routing:
    """Run the model on all surviving tunnels."""
    tunnels, model = on_capacity_left(trained.problem.tunnels, situation), trained.model
    alive = ~tunnels.crossing(situation.failed_links)
    ratios = np.zeros(len(tunnels))
    if alive.any():
        paths = tunnels.take(np.flatnonzero(alive))
        batch, encoded = Batch(paths), _select(trained.encoded, tunnels, alive)
        # A failure changes only the arcs near it, and a pair with one tunnel left has nothing to decide.
        embedding = model.embed(tunnels.topology, situation.failed_links)
        changed = (embedding != trained.embedding).any(1).numpy()
        stale = (paths.incidence.T @ changed > 0) & (paths.sizes[paths.group_of] > 1)
        if stale.any():
            fresh = model.encode(embedding, Batch(paths.take(np.flatnonzero(stale))))
            encoded[0].numpy()[stale], encoded[1].numpy()[np.repeat(stale, paths.lengths)] = fresh
        predicted = situation.history.mean(axis=0).ravel()[paths.group_of]
        ratios[alive] = paths.normalised(model(batch, encoded, *_scaled(batch, predicted), ROUNDS).double().numpy())
    return Routing(tunnels, ratios)


def _select(encoded: Encoded, tunnels: PathSet, chosen: Mask) -> Encoded:
    """A copy of the rows of some tunnels, and of their hops."""
    rows, hops = (torch.from_numpy(np.flatnonzero(mask)) for mask in (chosen, np.repeat(chosen, tunnels.lengths)))
    return encoded[0].index_select(0, rows), encoded[1].index_select(0, hops)


def _scaled(batch: Batch, predicted: NDArray[np.float64]) -> tuple[Tensor, Tensor]:
    """Demand with a mean of 1, and capacities at which an even split has an MLU of 4, whatever the sample's size."""
    demand = torch.from_numpy(predicted / (predicted.mean() or 1)).float()
    capacity = torch.from_numpy(batch.paths.topology.capacity_bps).float()
    mlu = (batch.loads(batch.ratios(torch.zeros(len(demand))) * demand) / capacity).max()
    return demand, capacity * (mlu / 4 if mlu > 0 else 1 / capacity.mean())
