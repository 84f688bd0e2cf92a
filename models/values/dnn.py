"""The history that a DNN reads, and the DNN of plan files up to version 5. Newer plans have a `price_dnn`.

The older one has the paper's five fully connected layers, with 128 neurons in each hidden one. The first and the last
are factored through the network itself, or they would hold billions of weights: the input is what the recent demand
does to each arc, and the output is a price for each arc, which a tunnel pays along its path.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from reweave.models.values.paths import Floats, PathSet

if TYPE_CHECKING:
    from scipy.sparse import csc_array

HISTORY = 12
"""The number of past matrices that the DNN reads."""
LAYERS = 5

_WIDTH = 128
_SUMMARIES = 4
_WATCHED_PAIRS = 256
_LEAST_CORRELATION = 0.1

Singles = NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class Predictor:
    """A trained DNN for one set of tunnels."""

    tunnels: PathSet
    arrays: Mapping[str, Singles]
    """`logits`: of the safe ratios. `usual`: each pair's usual share of all demand. `importance`: the order in which
    pairs get an input of their own. `scale`: turns a share into an input. Then each layer's weights and biases."""

    @staticmethod
    def shapes(tunnels: PathSet) -> dict[str, tuple[int, ...]]:
        """The name and the shape of each array."""
        arcs, pairs = len(tunnels.topology.arcs), len(tunnels.sizes)
        shapes = {"logits": (len(tunnels),), "usual": (pairs,), "importance": (pairs,), "scale": (1,)}
        widths = [_SUMMARIES * (arcs + min(pairs, _WATCHED_PAIRS)), *[_WIDTH] * (LAYERS - 1), arcs]
        layers: dict[str, tuple[int, ...]] = {}
        for layer, (inputs, outputs) in enumerate(pairwise(widths), 1):
            layers |= {f"weights{layer}": (inputs, outputs), f"biases{layer}": (outputs,)}
        return {**shapes, **layers}

    def predict(self, history: Floats) -> Floats | None:
        """The ratios for the next matrix; None with too little history or traffic, or a result that is not finite."""
        if len(history) < HISTORY:
            return None
        with np.errstate(all="ignore"):
            recent = history[-HISTORY:].reshape(1, HISTORY, -1)
            if not 0 < (total := recent.sum()) < np.inf:
                return None
            ratios = self.ratios(self.prices(self.inputs(np.multiply(recent, 1 / total, dtype=np.float32))))[:, 0]
        return ratios if np.isfinite(ratios).all() else None

    def inputs(self, histories: Singles) -> Singles:
        """One row for each history, of shape (times, pairs). Multiplying a history by a number changes nothing."""
        mean = histories.mean(axis=1)
        summaries = np.stack([histories[:, -1], histories[:, -3:].mean(axis=1), mean, histories.max(axis=1)], axis=1)
        summaries /= np.maximum(mean.sum(axis=1), 1e-30)[:, None, None]
        unusual = (summaries - self.arrays["usual"]).reshape(-1, mean.shape[1])
        arcs, pairs = (self._usage @ unusual.T).T, 2 * unusual[:, self._watched]
        inputs: Singles = np.arcsinh(self.arrays["scale"] * np.hstack([arcs, pairs]))
        return inputs.reshape(len(histories), -1)

    def prices(self, inputs: Singles) -> Singles:
        """The five layers."""
        for layer in range(1, LAYERS + 1):
            inputs = inputs @ self.arrays[f"weights{layer}"] + self.arrays[f"biases{layer}"]
            inputs = np.maximum(inputs, 0) if layer < LAYERS else inputs
        return inputs

    def ratios(self, prices: Singles) -> Floats:
        """One column of ratios for each row of arc prices."""
        logits = self.arrays["logits"][:, None] - self.tunnels.incidence.T @ prices.T.astype(np.float64)
        return self.tunnels.softmax(logits)

    @cached_property
    def _usage(self) -> "csc_array":
        """The arc-by-pair matrix of the safe ratios, weighted by how narrow each arc is."""
        from scipy.sparse import csc_array

        capacity = self.tunnels.topology.capacity_bps
        ratios = self.tunnels.softmax(self.arrays["logits"])
        used = np.flatnonzero(ratios > 0.01)
        paths = self.tunnels.take(used)
        values = (
            np.repeat(ratios[used], paths.lengths) * (np.median(capacity) / capacity).astype(np.float32)[paths.arcs]
        )
        starts = paths.starts[paths.groups].astype(np.int32)
        return csc_array((values, paths.arcs, starts), shape=(len(capacity), len(paths.sizes)))

    @cached_property
    def _watched(self) -> NDArray[np.intp]:
        return np.argsort(-self.arrays["importance"], kind="stable")[:_WATCHED_PAIRS]


def has_memory(matrices: Floats) -> bool:
    """Whether the pairs' shares of all demand are correlated over any time that a history spans.

    Independent draws, such as gravity matrices, are not. This looks at the largest pairs.
    """
    series = matrices.reshape(len(matrices), -1)
    series = series[:, np.argsort(-series.max(axis=0), kind="stable")[:_WATCHED_PAIRS]]
    series = series[series.any(axis=1)]
    if len(series) <= HISTORY:
        return False
    shares = series / series.sum(axis=1, keepdims=True)
    unusual = shares - shares.mean(axis=0)
    variance = np.vdot(unusual, unusual)
    strongest = max(abs(np.vdot(unusual[lag:], unusual[:-lag])) for lag in range(1, HISTORY + 1))
    return bool(variance > 1e-12 and strongest > _LEAST_CORRELATION * variance)


def targets(matrices: int) -> NDArray[np.int64]:
    """The matrices that have a full history; all of them in a series too short to be choosy."""
    return np.arange(HISTORY if matrices >= 2 * HISTORY else 0, matrices)


def windows(samples: NDArray[np.int64] | int) -> NDArray[np.int64]:
    """The history of each sample, oldest first. The first matrix stands in for those before it."""
    times: NDArray[np.int64] = np.asarray(samples)[..., None] + np.arange(-HISTORY, 0)
    return times.clip(0)
