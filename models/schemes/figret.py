"""FIGRET (Liu et al., SIGCOMM 2024): DOTE, with a loss that spreads the pairs whose demand varies most."""

import torch
from torch import Tensor

from reweave.models.schemes import Problem
from reweave.models.schemes._direct import Trained, train
from reweave.models.schemes.dote import respond

__all__ = ["prepare", "respond"]

SENSITIVITY_WEIGHT = 0.03


def prepare(problem: Problem) -> Trained:
    """Add to the loss the log of the mean, over pairs, of the demand's standard deviation times the largest ratio."""
    pair = torch.from_numpy(problem.tunnels.group_of)
    deviation = torch.from_numpy(problem.training.std(axis=0).ravel()).float()
    pairs, deviation = len(deviation), deviation[pair, None]

    def sensitivity(ratios: Tensor) -> Tensor:
        with torch.no_grad():  # Differentiating the maximum itself would double the time of a step.
            zeros = torch.zeros(pairs, ratios.shape[1])
            largest = zeros.scatter_reduce(0, pair[:, None].expand_as(ratios), ratios, "amax")
            chosen = (ratios == largest.index_select(0, pair)).float()
            weights = deviation * chosen / zeros.index_add(0, pair, chosen).index_select(0, pair)
        return SENSITIVITY_WEIGHT * torch.log((weights * ratios).sum(0) / pairs + 1e-30)

    return train(problem, sensitivity)
