"""Giving a plan its DNN: the forecast is fitted to the training matrices, and the layers start out trained."""

from pathlib import Path

import numpy as np

from reweave.models.planning.context import Context, typical
from reweave.models.values.dnn import HISTORY, Singles, has_memory
from reweave.models.values.forecast import Forecaster, deviation
from reweave.models.values.paths import Floats
from reweave.models.values.price_dnn import PriceDnn
from reweave.models.values.routing import Routing

LAYERS_FILE = Path(__file__).with_name("layers.npz")
"""Trained by `dnn_pretraining`, on random networks alone."""
FEWEST_TO_TRAIN = 16
"""Training matrices from which to learn how one follows another."""

_FLOOR = 3e-3
_LEAST_SPREAD = 0.04
"""Of a pair's usual demand: the error of a measurement, of which a single matrix says nothing."""
_NORMAL_BURST = 4.0
"""In standard deviations: about the most that normal noise reaches."""
_FITTED_PAIRS = 256
_MOST_MATRICES_BYTES = 128 * 2**20


def fit_dnn(context: Context, safe: Routing, layers: dict[str, Singles] | None = None) -> PriceDnn:
    """A DNN for these ratios and this traffic. Its `layers` are by default those that come with ReWeave."""
    if layers is None:
        with np.load(LAYERS_FILE, allow_pickle=False) as stored:
            layers = dict(stored)
    latency = context.latency
    floors = np.where(latency.barred(safe.paths, context.goals.max_stretch) & (safe.ratios == 0), 0.0, _FLOOR)
    tolls = context.goals.latency_weight() * latency.lengths
    return PriceDnn(safe, fit_forecaster(context.past), layers, floors, tolls, latency.shortest)


def fit_forecaster(matrices: Floats) -> Forecaster:
    """The usual demand, the weights that best predict a departure from those before it, and the error that is left."""
    usual, memory = typical(matrices).ravel(), np.zeros(HISTORY)
    latest = matrices[-max(_MOST_MATRICES_BYTES // matrices[0].nbytes, 2 * FEWEST_TO_TRAIN) :]
    errors, levels = Forecaster(usual, usual, memory).departures(latest.reshape(len(latest), -1))
    errors, levels = errors[levels > 0], levels[levels > 0]
    if len(errors) >= FEWEST_TO_TRAIN and has_memory(matrices):
        memory = _memory(errors)
        errors = errors[HISTORY:] - sum(weight * errors[lag : lag - HISTORY] for lag, weight in enumerate(memory))
        spread = deviation(errors) / levels.mean()
    else:
        spread = _spread_with_bursts(errors, levels, usual)
    return Forecaster(usual, np.maximum(spread, _LEAST_SPREAD * usual), memory)


def _spread_with_bursts(errors: Floats, levels: Floats, usual: Floats) -> Floats:
    """Each pair's standard deviation, widened so that a burst does not pass for a surge: without memory, none lasted.

    It covers the pair's own largest burst. Where most traffic has large ones, larger will come, so all widen further.
    """
    spread = np.sqrt(np.einsum("tp,tp->p", errors, errors) / (levels @ levels or 1))
    bursts = (np.abs(errors) / levels[:, None]).max(axis=0, initial=0) / _NORMAL_BURST
    excess = np.divide(bursts, spread, out=np.zeros_like(spread), where=spread > 0) @ usual / (usual.sum() or 1)
    return np.asarray(np.maximum(spread, bursts) * max(excess, 1) ** 2)


def _memory(departures: Floats) -> Floats:
    """Weights of at least 0 with the least absolute error, which bursts cannot sway, by reweighted least squares."""
    from scipy.optimize import nnls  # Slow to import, and most plans have no memory.

    largest = departures[:, np.argsort(-departures.std(axis=0), kind="stable")[:_FITTED_PAIRS]]
    runs = np.lib.stride_tricks.sliding_window_view(largest, HISTORY + 1, axis=0).reshape(-1, HISTORY + 1)
    scale, weights = np.abs(runs).mean(), np.ones(len(runs))
    for _ in range(5):
        products = (runs.T * weights) @ runs
        root = np.linalg.cholesky(products + 1e-9 * products.trace() * np.eye(HISTORY + 1)).T
        memory: Floats = nnls(root[:, :-1], root[:, -1])[0]
        weights = 1 / (np.abs(runs[:, :-1] @ memory - runs[:, -1]) + scale)
    return memory
