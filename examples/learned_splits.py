"""A scheme with its own PyTorch model: a small network learns to split each pair's traffic, by descent on the MLU.

reweave evaluate topozoo/Abilene --schemes examples/learned_splits.py,ecmp,reweave
reweave lab topozoo/Abilene --scheme examples/learned_splits.py
"""

import torch

from reweave.models import Problem, Routing, Situation, rerouted


def shares(matrices: torch.Tensor) -> torch.Tensor:
    """The model's input: each pair's demand over the mean pair's."""
    return torch.log1p(matrices / matrices.mean(-1, keepdim=True).clamp(min=1))


def prepare(problem: Problem) -> tuple[Problem, torch.nn.Module]:
    """Learn from each training matrix the ratios for the next."""
    torch.manual_seed(problem.seed)
    tunnels, demands = problem.tunnels, torch.tensor(problem.training).flatten(1).float()
    pair = torch.tensor(tunnels.group_of)
    usage = torch.tensor(tunnels.incidence.toarray().T / problem.topology.capacity_bps).float()
    model = torch.nn.Sequential(torch.nn.Linear(demands.shape[1], 32), torch.nn.Tanh(), torch.nn.Linear(32, len(pair)))
    optimiser = torch.optim.Adam(model.parameters(), lr=0.02)
    for _ in range(100):
        weights = model(shares(demands)).sigmoid()
        ratios = weights / torch.zeros_like(demands).index_add(1, pair, weights)[:, pair]
        optimiser.zero_grad()
        ((ratios * demands.roll(-1, 0)[:, pair]) @ usage).amax(1).mean().backward()
        optimiser.step()
    return problem, model


def respond(state: tuple[Problem, torch.nn.Module], situation: Situation) -> Routing:
    """Runs for each trial, or each epoch. Sources spread what a failure cuts over their other tunnels."""
    problem, model = state
    weights = model(shares(torch.tensor(situation.history[-1]).flatten().float())).sigmoid()
    return rerouted(problem.tunnels, weights.detach().double().numpy(), situation.failed_links)
