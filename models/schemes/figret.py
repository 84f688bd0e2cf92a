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
    deviation = torch.from_numpy(problem.training.std(axis=0).ravel()).float()
    pair = torch.from_numpy(problem.tunnels.group_of)

    def sensitivity(ratios: Tensor) -> Tensor:
        places = pair[:, None].expand_as(ratios)
        largest = torch.zeros(len(deviation), ratios.shape[1]).scatter_reduce(0, places, ratios, "amax")
        return SENSITIVITY_WEIGHT * torch.log(deviation @ largest / len(deviation) + 1e-30)

    return train(problem, sensitivity)
