"""Makes the layers that every plan's DNN has: `python -m reweave.models.planning.dnn_pretraining`.

They see only random networks, under lasting departures from the demand that each was planned for.
"""

from dataclasses import replace

import numpy as np

from reweave.dataplane.atomic import replacing
from reweave.models.inputs.gravity import gravity
from reweave.models.inputs.network import Network
from reweave.models.planning.context import Context
from reweave.models.planning.dnn_fitting import LAYERS_FILE, fit_dnn
from reweave.models.planning.dnn_training import BATCH, Examples, descend
from reweave.models.planning.planner import make_plan
from reweave.models.planning.progress import Report, unreported
from reweave.models.values.dnn import Singles
from reweave.models.values.price_dnn import PriceDnn
from reweave.models.values.price_network import SHAPES
from reweave.models.values.routing import Routing
from reweave.models.values.topology import Topology

NETWORKS, STEPS = 80, 4000

_RATE = 4e-3
_DRAWS = 6


def pretrain(networks: int = NETWORKS, steps: int = STEPS, report: Report = unreported) -> dict[str, Singles]:
    """Layers trained from random weights."""
    rng = np.random.default_rng(0)
    layers = random_layers(rng)
    dnns = [_random_dnn(rng, layers) for _ in range(networks)]
    return descend(layers, lambda: departures(dnns[rng.integers(networks)], rng), steps, _RATE, report)


def random_layers(rng: np.random.Generator) -> dict[str, Singles]:
    """He's initialisation, with a last layer by which an arc's price simply rises with its heat."""
    layers = {name: rng.normal(0, np.sqrt(2 / shape[0]), shape).astype(np.float32) for name, shape in SHAPES.items()}
    for name in ("biases1", "biases2", "weights3", "biases3"):
        layers[name] *= 0.05
    layers["biases3"][[0, 1, 5]] = 0.4
    return layers


def _random_topology(rng: np.random.Generator) -> Topology:
    """Routers in a square, each joined to one or two near ones, with from a few more links to a full mesh."""
    count = round(np.exp(rng.uniform(np.log(4), np.log(36))))
    places = rng.random((count, 2))
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    felt = apart * rng.lognormal(0, 0.4, apart.shape)
    links = {(int(np.argmin(felt[router, :router])), router) for router in range(1, count)}
    degree = count if count <= 9 and rng.random() < 0.3 else rng.uniform(2.1, 3.6)
    for router, others in enumerate(np.argsort(felt, axis=1)[:, 1:].tolist()):
        links |= {(min(router, other), max(router, other)) for other in others[: int(degree - rng.random())]}
    ends = np.array(sorted(links), dtype=np.int32)
    speeds = [[10.0], [10.0, 10.0, 10.0, 2.5], [1.0, 2.5, 10.0], [0.155, 0.622, 2.5, 10.0, 10.0]][rng.integers(4)]
    capacity = np.repeat(rng.choice(speeds, len(ends)), 2) * 1e9
    delays = 20 * apart[ends[:, 0], ends[:, 1]] if rng.random() < 0.7 else None
    return Topology("random", tuple(map(str, range(count))), ends, capacity, delay_ms=delays)


def _random_dnn(rng: np.random.Generator, layers: dict[str, Singles]) -> PriceDnn:
    topology = _random_topology(rng)
    traffic, count = gravity(topology, count=rng.choice([1, 20, 20])), len(topology.routers)
    uneven = rng.lognormal(0, rng.choice([0, 0.5, 1]), (count, count))
    network = Network(topology, replace(traffic, matrices=traffic.matrices * uneven), ())
    trade, tunnels = rng.choice([0, 0, 0.01, 0.01, 0.01, 0.05]), rng.choice(["fitted", "fitted", "edksp", "ksp"])
    plan = make_plan(network, train=False, headroom=count < 16, latency_trade=trade, tunnels=tunnels)
    context = Context(topology, network.traffic.matrices, plan.k, plan.goals)
    return fit_dnn(context, Routing(plan.tunnels, plan.ratios), layers)


def departures(dnn: PriceDnn, rng: np.random.Generator) -> Examples:
    """Pairs and routers that are busier or quieter than usual, and up to three surges, some in an idle network."""
    topology, usual = dnn.safe.paths.topology, dnn.forecaster.usual
    count, shape = len(topology.routers), (len(usual), BATCH)
    ends = (rng.normal(size=(count, 1, BATCH)) + rng.normal(size=(1, count, BATCH))).reshape(shape)
    drift = rng.uniform(0, 0.7, BATCH) * (rng.random(BATCH) < 0.6)
    demand = usual[:, None] * np.exp(drift * (rng.normal(size=shape) + ends / 2))
    idle = rng.random(BATCH) < 0.12
    demand[:, idle] = 0
    unsteady = rng.uniform(0, 0.9, BATCH) * (drift > 0)
    spread = demand * np.minimum(rng.uniform(0.02, 0.3, BATCH) * rng.lognormal(0, unsteady, shape), 2)
    unit = dnn.safe.mlu(usual) * np.median(topology.capacity_bps)
    for share in (0.6, 0.2, 0.1):
        columns = np.flatnonzero(idle | (rng.random(BATCH) < share))
        pairs = rng.choice(np.flatnonzero(usual), len(columns))
        sizes = unit * np.exp(rng.uniform(np.log(0.2), np.log(4), len(columns)))
        demand[pairs, columns] += sizes
        spread[pairs, columns] += 0.05 * sizes
        idle &= rng.random(BATCH) < 0.3
    width = np.sqrt(np.log1p((spread / np.where(demand > 0, demand, 1)) ** 2))[:, None]
    factors = np.exp(width * rng.normal(size=(len(usual), _DRAWS, BATCH)) - width**2 / 2)
    return Examples(dnn, demand, spread, demand[:, None] * factors)


if __name__ == "__main__":
    trained = pretrain(report=lambda text: print(text, end="\r", flush=True))
    with replacing(LAYERS_FILE) as file:
        np.savez(file, allow_pickle=False, **trained)
