"""HARP's neural network. Its weights do not depend on the topology or on the number of tunnels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from reweave.models.values.paths import PathSet, failed_arcs
from reweave.models.values.topology import Topology

EMBEDDING = 12
"""Three GCN layers of 3, 4 and 4 features, and the capacity."""
FAILED_CAPACITY = 1e-4


@dataclass(frozen=True, eq=False)
class Batch:
    """Some of the tunnels. A *hop* is one arc of one of them."""

    paths: PathSet

    @cached_property
    def arcs(self) -> Tensor:
        """Each hop's arc."""
        return torch.from_numpy(self.paths.arcs)

    @cached_property
    def steps(self) -> Tensor:
        """Each hop's place within its tunnel."""
        firsts = np.repeat(self.paths.starts[:-1].astype(np.int32), self.paths.lengths)
        return torch.from_numpy(np.arange(len(firsts), dtype=np.int32) - firsts)

    @cached_property
    def pair(self) -> Tensor:
        """Each tunnel's pair, numbered from 0."""
        return torch.from_numpy(np.unique(self.paths.group_of, return_inverse=True)[1])

    def ratios(self, logits: Tensor) -> Tensor:
        """The softmax over each pair's tunnels."""
        top = torch.full_like(logits, -torch.inf).scatter_reduce(0, self.pair, logits.detach(), "amax")
        weights = torch.exp(logits - top[self.pair])
        return weights / torch.zeros_like(weights).index_add(0, self.pair, weights).index_select(0, self.pair)

    def loads(self, flow: Tensor) -> Tensor:
        """The load on each arc."""
        loads: Tensor = _Loads.apply(flow, self.paths)  # type: ignore[no-untyped-call]
        return loads

    def bottlenecks(self, utilisation: Tensor) -> Tensor:
        """Each tunnel's busiest hop."""
        longest = int(self.paths.lengths.max())
        ranks = (utilisation.argsort(stable=True).argsort() * longest).int()
        keys = ranks.index_select(0, self.arcs) + self.steps
        firsts = self.paths.starts[:-1]
        return torch.from_numpy(firsts + np.maximum.reduceat(keys.numpy(), firsts) % longest)


class _Loads(torch.autograd.Function):
    """SciPy's sparse products are several times as quick as PyTorch's."""

    @staticmethod
    def forward(context: Any, flow: Tensor, paths: PathSet) -> Tensor:
        context.paths = paths
        return torch.from_numpy(paths.incidence @ flow.detach().double().numpy()).float()

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        return torch.from_numpy(context.paths.incidence.T @ gradients[0].double().numpy()).float(), None


class Harp(nn.Module):
    """GCN, set transformer, first ratios, and the recurrent adjustment unit."""

    def __init__(self) -> None:
        super().__init__()
        self.convolutions = nn.ModuleList([nn.Linear(2, 3), nn.Linear(3, 4), nn.Linear(4, 4)])
        self.summary = nn.Parameter(torch.randn(1, EMBEDDING) * (2 / EMBEDDING) ** 0.5)
        self.transformer = nn.ModuleList(
            nn.TransformerEncoderLayer(EMBEDDING, 3, EMBEDDING, 0.0, "gelu", batch_first=True) for _ in range(2)
        )
        self.first = _perceptron(EMBEDDING + 1)
        self.adjust = _perceptron(EMBEDDING + 3)

    def embed(self, topology: Topology, failed_links: tuple[int, ...]) -> Tensor:
        """One row for each arc: the sum of its ends' embeddings, and its capacity."""
        relative = topology.capacity_bps / topology.capacity_bps.mean()
        capacity = torch.from_numpy(np.where(failed_arcs(topology, failed_links), FAILED_CAPACITY, relative)).float()
        tails, heads = torch.from_numpy(topology.arcs).long().T
        zeros = torch.zeros(len(topology.routers))
        degree, strength = zeros.index_add(0, heads, torch.ones(len(heads))), zeros.index_add(0, heads, capacity)
        scale = (strength + 1).rsqrt()  # Kipf and Welling's normalisation, with a self-loop of weight 1.
        weight = (scale[tails] * capacity * scale[heads])[:, None]
        features, layers = torch.stack([degree, strength], 1), []
        for convolution in self.convolutions:
            gathered = (features * scale[:, None] ** 2).index_add(0, heads, weight * features[tails])
            features = nn.functional.leaky_relu(convolution(gathered), 0.02)
            layers.append(features)
        routers = torch.cat(layers, 1)
        return torch.cat([routers[tails] + routers[heads], capacity[:, None]], 1)

    def encode(self, embedding: Tensor, batch: Batch) -> tuple[Tensor, Tensor]:
        """One row for each tunnel, and one for each hop as seen within its tunnel."""
        table = torch.cat([embedding, self.summary])
        tunnels, hops = torch.empty(len(batch.paths), EMBEDDING), torch.empty(len(batch.arcs), EMBEDDING)
        order = np.argsort(batch.paths.lengths, kind="stable")  # Tunnels of like length need little padding.
        size = int(np.clip(len(order) // 5, 96, 384))
        for part in np.split(order, range(size, len(order), size)):
            steps = np.arange(batch.paths.lengths[part].max())
            real = torch.from_numpy(steps < batch.paths.lengths[part, None])
            places = torch.from_numpy(batch.paths.starts[part, None] + steps) * real
            rows = nn.functional.pad(batch.arcs[places], (1, 0), value=len(embedding))
            tokens = table.index_select(0, rows.flatten()).view(*rows.shape, EMBEDDING)
            padding = None if real.all() else nn.functional.pad(~real, (1, 0))
            for layer in self.transformer:
                tokens = layer(tokens, src_key_padding_mask=padding)
            tunnels[part], hops[places[real]] = tokens[:, 0], tokens[:, 1:][real]
        return tunnels, hops

    def forward(
        self, batch: Batch, encoded: tuple[Tensor, Tensor], demand: Tensor, capacity: Tensor, rounds: int
    ) -> Tensor:
        """Each tunnel's ratio, given its pair's predicted demand, in units that put typical demand and MLU near 1."""
        tunnels, hops = encoded
        logits = self.first(torch.cat([tunnels, demand[:, None]], 1))[:, 0]
        for _ in range(rounds):
            utilisation = batch.loads(batch.ratios(logits) * demand) / capacity
            busiest = batch.bottlenecks(utilisation)
            local = utilisation.index_select(0, batch.arcs.index_select(0, busiest))
            signals = torch.stack([local, utilisation.max().expand_as(local), demand], 1)
            logits = logits + self.adjust(torch.cat([hops.index_select(0, busiest), signals], 1))[:, 0]
        return batch.ratios(logits)


def _perceptron(width: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))
