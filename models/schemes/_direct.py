"""The network and the training loop that DOTE and FIGRET share: past matrices in, ratios out, MLU in the loss."""

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from reweave.models.schemes import Problem
from reweave.models.values.dnn import HISTORY, targets, windows
from reweave.models.values.paths import PathSet

WIDTH = 128
BATCH = 16
LEARNING_RATE = 1e-3
MOST_STEPS = 4000
CHECK_EVERY = 20
PATIENCE = 5
"""How many checks in a row may bring no gain on the validation slice."""

Penalty = Callable[[Tensor], Tensor]
"""From ratios of shape (tunnels, samples) to one term of the loss for each sample."""


class _Layers(nn.Module):
    def __init__(self, inputs: int, tunnels: PathSet) -> None:
        super().__init__()
        sizes = (inputs, WIDTH, WIDTH, WIDTH)
        self.hidden = nn.Sequential(*(part for size in sizes for part in (nn.Linear(size, WIDTH), nn.ReLU())))
        self.output = nn.Linear(WIDTH, len(tunnels))
        self.pair = torch.from_numpy(tunnels.group_of)
        self.pairs = len(tunnels.groups) - 1

    def forward(self, inputs: Tensor) -> Tensor:
        """Ratios of shape (tunnels, samples), the order in which sparse products are quick."""
        logits = torch.addmm(self.output.bias[:, None], self.output.weight, self.hidden(inputs).T)
        weights = torch.sigmoid(logits.clamp(min=-30))
        totals = torch.zeros(self.pairs, len(inputs)).index_add(0, self.pair, weights)
        return weights / totals.index_select(0, self.pair)


@dataclass(frozen=True, eq=False)
class Trained:
    """A trained network, and the tunnels that its outputs stand for."""

    problem: Problem
    basis: Tensor
    layers: _Layers

    def predict(self, history: NDArray[np.float64]) -> NDArray[np.float64]:
        """The ratios for the matrix that follows `history`."""
        inputs = torch.from_numpy(history.reshape(HISTORY, -1)).float() @ self.basis
        with torch.no_grad():
            return self.problem.tunnels.normalised(self.layers(inputs.reshape(1, -1))[:, 0].double().numpy())


def train(problem: Problem, penalty: Penalty | None = None) -> Trained:
    """Minimise the log of the MLU with Adam, and keep the weights that did best on the last tenth of the samples."""
    torch.manual_seed(problem.seed)
    random = np.random.default_rng(problem.seed)
    tunnels, capacity = problem.tunnels, problem.topology.capacity_bps
    matrices = torch.tensor(problem.training, dtype=torch.float32).flatten(1)
    basis = _basis(matrices)
    coordinates = matrices @ basis
    layers = _Layers(HISTORY * basis.shape[1], tunnels)
    usage = tunnels.incidence.multiply(1 / capacity[:, None]).astype(np.float32).tocsc()
    rows = usage.tocsr()

    def loss(samples: NDArray[np.int64]) -> Tensor:
        ratios = layers(coordinates[windows(samples)].flatten(1))
        flow = ratios * matrices[samples].T.contiguous().index_select(0, layers.pair)
        # Only the busiest arc has a gradient, so the full product need not be differentiated.
        busiest = (usage @ flow.detach().numpy()).argmax(axis=0)
        mlu = (flow * torch.from_numpy(rows[busiest].T.toarray(order="C"))).sum(0)
        return (torch.log(mlu + 1e-30) + (penalty(ratios) if penalty else 0)).mean()

    samples = targets(len(matrices))
    held = len(samples) // 10
    fitting, validation = (samples[:-held], samples[-held:]) if held else (samples, samples)
    optimiser = torch.optim.Adam(layers.parameters(), lr=LEARNING_RATE, fused=True)
    best, lowest, stale = copy.deepcopy(layers), np.inf, 0
    # A check comes no more often than once an epoch, so that patience means the same on a long series.
    steps_per_check = max(CHECK_EVERY, len(fitting) // BATCH)
    for _ in range(max(1, round(problem.effort * MOST_STEPS / steps_per_check))):
        for _ in range(steps_per_check):
            optimiser.zero_grad()
            torch.autograd.backward(loss(random.choice(fitting, min(BATCH, len(fitting)), replace=False)))
            optimiser.step()
        with torch.no_grad():
            score = float(loss(validation))
        stale = 0 if score < lowest - 2e-4 else stale + 1
        if score < lowest:
            lowest = score
            best.load_state_dict(layers.state_dict())
        if stale >= PATIENCE * max(1, problem.effort):
            break
    return Trained(problem, basis, best)


def _basis(matrices: Tensor) -> Tensor:
    """Orthogonal columns that span the training matrices, scaled so that a matrix has a length near 1.

    Training cannot tell first layers apart that agree on this span, so a layer that reads coordinates in it can fit
    all that the full one can. On a large network it has a thousandth of the weights.
    """
    length = float(matrices.double().square().sum(1).mean().sqrt()) or 1.0
    if len(matrices) >= matrices.shape[1]:
        return torch.eye(matrices.shape[1]) / length
    scaled = matrices.double() / length
    energy, directions = torch.linalg.eigh(scaled @ scaled.T)
    kept = energy > 1e-10 * energy[-1]
    basis: Tensor = scaled.T @ (directions[:, kept] / energy[kept].sqrt() / length)
    return basis.float()
