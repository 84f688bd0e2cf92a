"""Training the DNN's layers, with PyTorch. The loss is taken on draws of the demand round its forecast:

log(soft MLU) + latency weight * mean stretch + MOVE_COST * share of the traffic that leaves the safe ratios
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from reweave.models.planning.progress import Report
from reweave.models.values.dnn import Singles
from reweave.models.values.paths import Floats
from reweave.models.values.price_descent import MOVE_COST
from reweave.models.values.price_dnn import PriceDnn
from reweave.models.values.price_network import ROUNDS, Algebra, adjusted

BATCH = 12

_SHARPNESS = 300.0
_EARLIER_ROUNDS = 0.1
"""The weight of the loss halfway, which keeps the gradient of the first rounds from fading."""


class Examples(NamedTuple):
    """Forecasts of shape (pairs, matrices), and the demand that came, of shape (pairs, draws, matrices)."""

    dnn: PriceDnn
    demand: Floats
    spread: Floats
    actual: Floats


def descend(
    layers: Mapping[str, Singles], draw: Callable[[], Examples], steps: int, rate: float, report: Report
) -> dict[str, Singles]:
    """The layers after so many steps of Adam, each on the examples that `draw` gives."""
    tensors = {name: torch.tensor(array, requires_grad=True) for name, array in layers.items()}
    optimiser = torch.optim.Adam(tensors.values(), fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, total_steps=steps, pct_start=0.1)
    with _one_thread():
        for step in range(1, steps + 1):
            report(f"step {step} of {steps}")
            optimiser.zero_grad()
            torch.autograd.backward(loss(tensors, draw()))
            torch.nn.utils.clip_grad_norm_(tensors.values(), 0.02)
            optimiser.step()
            schedule.step()
    return {name: tensor.detach().numpy() for name, tensor in tensors.items()}


def loss(layers: Mapping[str, Tensor], examples: Examples) -> Tensor:
    """The mean over the examples, after the last round and, with less weight, halfway."""
    dnn, demand, spread, actual = examples
    chosen, task = dnn.task(demand, spread)
    algebra, draws = _Differentiable(task.tunnels), actual.shape[1]
    actual = (actual / demand.sum(axis=0)).reshape(len(actual), -1)
    every, shares = dnn.safe.paths, dnn.safe.ratios[:, None]
    fixed = algebra.array(every.incidence @ (shares * actual[every.group_of]))
    safe, own = algebra.array(shares[chosen]), algebra.array(actual[task.tunnels.group_of])
    capacity, tolls = algebra.array(task.capacity), algebra.array(np.tile(task.tolls, draws))
    expected = algebra.array(task.demand)

    def after(ratios: Tensor) -> Tensor:
        loads = fixed + algebra.loads((ratios - safe).tile(draws) * own)
        mlu = (loads / capacity).amax(0).detach()
        soft = torch.logsumexp(_SHARPNESS * loads / capacity / mlu, 0) / _SHARPNESS + mlu.log()
        moved = ((ratios - safe).abs() * expected).sum(0) / 2
        return (soft + (tolls * loads).sum(0)).mean() + MOVE_COST * moved.mean()

    rounds = list(adjusted(layers, task, algebra))
    return after(rounds[-1]) + _EARLIER_ROUNDS * after(rounds[ROUNDS // 2])


class _Differentiable(Algebra):
    """SciPy's sparse products, which are several times as quick as PyTorch's, with their gradients."""

    library = torch

    def array(self, values: Floats) -> Tensor:
        return torch.from_numpy(super().array(values))

    def relu(self, values: Tensor) -> Tensor:
        return torch.relu(values)

    def loads(self, flows: Tensor) -> Tensor:
        costs = super().costs
        return _through(flows, super().loads, lambda gradient, _: costs(gradient))

    def costs(self, prices: Tensor) -> Tensor:
        loads = super().loads
        return _through(prices, super().costs, lambda gradient, _: loads(gradient))

    def softmax(self, logits: Tensor) -> Tensor:
        def backward(gradient: Singles, ratios: Singles) -> Singles:
            return ratios * (gradient - self.per_pair(np.add, ratios * gradient))

        return _through(logits, super().softmax, backward)


class _InNumPy(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, values: Tensor, forward: Callable[..., Singles], backward: Any) -> Tensor:
        context.back, context.result = backward, forward(values.detach().numpy())
        return torch.from_numpy(context.result)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return torch.from_numpy(context.back(gradients[0].numpy(), context.result)), None, None


def _through(values: Tensor, forward: Callable[..., Singles], backward: Callable[..., Singles]) -> Tensor:
    """`backward` takes the gradient of the result and the result, and gives the gradient of the values."""
    result: Tensor = _InNumPy.apply(values, forward, backward)  # type: ignore[no-untyped-call]
    return result


@contextmanager
def _one_thread() -> Iterator[None]:
    """The layers are small, and with one thread a seed gives the same plan on any number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
