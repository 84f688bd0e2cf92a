"""Training the DNN, with PyTorch, on the loss of `ratios`."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

from reweave.models.planning.context import Context, typical
from reweave.models.planning.ratios import Loss, batch_size, logit_gradient, logits_of, relative_mlu
from reweave.models.values.dnn import HISTORY, LAYERS, Predictor, Singles
from reweave.models.values.paths import Floats, Integers
from reweave.models.values.routing import Routing

_WORK = 4e8
"""Hops times matrices that training may visit, unless that makes too few steps."""
_FEWEST_STEPS, _MOST_STEPS = 30, 2500
_STEPS_PER_MATRIX, _MORE_STEPS = 2, 400
_RATE = 2e-3
_SHIFT = 0.3
"""Up to this, the standard deviation of the logarithm of the factor by which a window's demands are shifted."""
_SWAPPED = 0.15
_GAINS = (1, 1 / 2, 1 / 4, 1 / 8)
_ELEPHANTS = 0.6
"""The share of windows that get one, and again that get a second."""
_ELEPHANT_SIZES = (0.03, 0.8)
"""Over all other traffic."""
_FLOOR = 7e-3
"""The ratio that prices start from. With less they cannot bring a tunnel into play, and more is not rounded off."""
_NOISE = 0.3
"""In validation, each demand is also tried with a factor of up to so much more or less."""
_LEAST_GAIN, _MOST_HARM = 0.003, 0.001


def train_predictor(context: Context, safe: Routing) -> Predictor | None:
    """Learn to correct the `safe` ratios; None unless that gains on the matrices that are held out.

    The usual demand gives the safe ratios themselves, so that what they hold in reserve for failures is kept.
    """
    series, split = context.past.reshape(len(context.past), -1), len(context.fitting)
    predictor = untrained(context, safe)
    with _one_thread():
        _descend(context, predictor, series, np.arange(HISTORY, split))
    return _validated(context, predictor, safe, series, np.arange(split, len(series)))


def untrained(context: Context, safe: Routing) -> Predictor:
    """A DNN that gives the `safe` ratios whatever the history, with inputs scaled to the training matrices."""
    tunnels, matrices, capacity = safe.paths, context.past, context.topology.capacity_bps
    usual = typical(matrices).ravel()
    usual /= usual.sum()
    sample = matrices[:: len(matrices) // 32 + 1].reshape(-1, len(usual))
    busiest = np.max(safe.loads(usual) * np.median(capacity) / capacity)
    arrays = {name: np.zeros(shape, dtype=np.float32) for name, shape in Predictor.shapes(tunnels).items()}
    arrays["logits"][:], arrays["usual"][:], arrays["scale"][:] = logits_of(context, safe, _FLOOR), usual, 4 / busiest
    arrays["importance"][:] = usual + sample.std(axis=0) / (sample.sum(axis=1).mean() or 1)
    for layer in range(1, LAYERS):  # He's initialisation; the last layer starts at 0.
        weights = arrays[f"weights{layer}"]
        weights[:] = context.rng.normal(0, np.sqrt(2 / len(weights)), weights.shape)
    return Predictor(tunnels, arrays)


def _descend(context: Context, predictor: Predictor, series: Floats, times: Integers) -> None:
    """Change the predictor's layers in place: the tensors share their memory."""
    tunnels, size, rng = predictor.tunnels, batch_size(predictor.tunnels), context.rng
    wanted = min(_STEPS_PER_MATRIX * len(times) + _MORE_STEPS, _WORK / (size * len(tunnels.arcs)))
    steps = int(np.clip(wanted, _FEWEST_STEPS, _MOST_STEPS))
    weights, biases = (
        [torch.from_numpy(predictor.arrays[f"{kind}{layer}"]).requires_grad_() for layer in range(1, LAYERS + 1)]
        for kind in ("weights", "biases")
    )
    # A tunnel adds up its arcs' prices, so longer tunnels need smaller steps.
    last_rate = _RATE * min(1, 4 / tunnels.lengths.mean()) ** 2
    groups = [{"params": [*weights[:-1], *biases[:-1]]}, {"params": weights[-1:]}]
    optimiser = torch.optim.AdamW(groups, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, [_RATE, last_rate], total_steps=steps, pct_start=0.1)
    sample = times[:: len(times) // (4 * size) + 1]
    usual = np.mean([predictor.inputs(_windows(series, time[None])[:, :-1]) for time in sample], axis=0)
    for step in range(1, steps + 1):
        context.report(f"step {step} of {steps}")
        windows = _shifted(_windows(series, rng.choice(times, size)), rng)
        values = torch.from_numpy(np.vstack([usual, predictor.inputs(windows[:, :-1])]))
        for weight, bias in zip(weights[:-1], biases[:-1], strict=True):
            values = torch.relu(values @ weight + bias)
        prices = (values[1:] - values[0]) @ weights[-1]
        # The rest of the way, through ratios to the soft MLU and back, is sparse algebra that SciPy does faster.
        ratios = predictor.ratios(prices.detach().numpy())
        costs = Loss.of(context, tunnels, ratios, windows[:, -1].astype(np.float64)).gradient(tunnels)
        gradient = -(tunnels.incidence @ logit_gradient(tunnels, ratios, costs)).T / size
        optimiser.zero_grad()
        torch.autograd.backward(prices, torch.from_numpy(gradient.astype(np.float32)))
        optimiser.step()
        schedule.step()
    predictor.arrays[f"biases{LAYERS}"][:] = -predictor.prices(usual)[0]


def _windows(series: Floats, times: Integers) -> Singles:
    """For each time, the matrices before it and its own, scaled to add up to 1."""
    windows: Floats = series[times[:, None] + np.arange(-HISTORY, 1)]
    totals = windows.sum(axis=(1, 2), keepdims=True)
    windows /= np.where(totals > 0, totals, 1)
    return windows.astype(np.float32)


def _shifted(windows: Singles, rng: np.random.Generator) -> Singles:
    """Make up traffic that has not been seen: some pairs from another time, and pairs and routers busier or quieter."""
    size, _, pairs = windows.shape
    routers = round(pairs**0.5)
    windows = np.where(rng.random((size, 1, pairs)) < _SWAPPED, np.roll(windows, 1, axis=0), windows)
    ends = rng.normal(size=(size, 1, routers, 1)) + rng.normal(size=(size, 1, 1, routers))
    shifts = rng.normal(size=(size, 1, pairs)) + 0.5 * ends.reshape(size, 1, pairs)
    windows *= np.exp(rng.uniform(0, _SHIFT, (size, 1, 1)) * shifts).astype(np.float32)
    return _with_elephants(_with_elephants(windows, rng), rng)


def _with_elephants(windows: Singles, rng: np.random.Generator) -> Singles:
    """In some windows, let any one pair start a transfer that is a good part of all traffic, and keep it up.

    Real backbones see these, but a week of training data holds too few to learn from.
    """
    size, times, pairs = windows.shape
    routers = round(pairs**0.5)
    rows = np.flatnonzero(rng.random(size) < _ELEPHANTS)
    sources = rng.integers(routers, size=len(rows))
    targets = (sources + rng.integers(1, routers, size=len(rows))) % routers
    least, most = np.log(_ELEPHANT_SIZES).tolist()
    shares = np.exp(rng.uniform(least, most, (len(rows), 1))) * rng.lognormal(0, 0.1, (len(rows), times))
    began = rng.integers(-times, times - 1, (len(rows), 1))
    windows[rows, :, sources * routers + targets] += shares * (np.arange(times) >= began) * windows[rows].sum(axis=2)
    return windows


def _validated(
    context: Context, predictor: Predictor, safe: Routing, series: Floats, validation: Integers
) -> Predictor | None:
    """The predictor with its corrections scaled to do best; None unless it gains, and does no harm.

    It is tried on the matrices as they are, with noise, and with elephants. Only the first two can be harmed.
    """
    tunnels, size, rng = predictor.tunnels, batch_size(predictor.tunnels), context.rng
    times = validation[:: len(validation) // (4 * size) + 1]
    scores = np.zeros((3, len(_GAINS)))
    for chunk in np.array_split(times, len(times) // size + 1):
        plain = _windows(series, chunk)
        noisy = plain * rng.uniform(1 - _NOISE, 1 + _NOISE, plain.shape).astype(np.float32)
        for row, windows in zip(scores, (plain, noisy, _with_elephants(plain.copy(), rng)), strict=True):
            prices, upcoming = predictor.prices(predictor.inputs(windows[:, :-1])), windows[:, -1].astype(np.float64)
            for place, gain in enumerate(_GAINS):
                predicted = tunnels.rounded(predictor.ratios(gain * prices))
                row[place] += relative_mlu(context, predicted, safe, upcoming) * len(chunk) / len(times)
    earning = np.flatnonzero((scores.mean(axis=0) < 1 - _LEAST_GAIN) & (scores[:2] <= 1 + _MOST_HARM).all(axis=0))
    if not len(earning):
        return None
    gain = _GAINS[earning[scores.mean(axis=0)[earning].argmin()]]
    last = {name: gain * predictor.arrays[name] for name in (f"weights{LAYERS}", f"biases{LAYERS}")}
    return Predictor(tunnels, {**predictor.arrays, **last})


@contextmanager
def _one_thread() -> Iterator[None]:
    """The layers are small, and with one thread a seed gives the same plan on any number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
