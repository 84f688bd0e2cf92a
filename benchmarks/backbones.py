"""The networks of the results, and the trials that run on them."""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np

from reweave.models.evaluation.budget import Budget
from reweave.models.evaluation.comparison import Comparison, compare
from reweave.models.evaluation.metrics import Series
from reweave.models.evaluation.result_cache import ResultCache
from reweave.models.evaluation.runner import Runner
from reweave.models.evaluation.study import TunnelMethod, draw_sweep, make_study
from reweave.models.formats.options import ReadOptions
from reweave.models.inputs.network import Network, load_network
from reweave.models.schemes import find_scheme
from reweave.models.solvers.bound import routing_bound
from reweave.models.values.paths import Floats

TRIALS = 100
MATRICES, SPREAD = 200, 0.25
"""What is drawn round a file's only matrix, as round the mean of gravity traffic."""
SEEDS, MOST_ROUTERS_FOR_SEEDS = (0, 1, 2), 90
Paths = TunnelMethod | Literal["by capacity"] | None
"""A kind of tunnels; or a scheme's own paths, with IGP metrics that are inverse to capacity, or with the file's."""
VARIANTS = Path(__file__).with_name("variants")


@dataclass(frozen=True)
class Backbone:
    """A network's files in the data folder, or its name in TopoHub."""

    name: str
    topology: str
    traffic: str | None = None
    traffic_unit: str | None = None
    load: float = 0.25
    """The least MLU of the mean matrix. It is light, so that FFC and TEAVAR seldom have to throttle."""

    def read(self, *, core: bool = True, seed: int = 0) -> Network:
        """The network, with its traffic as it is."""
        options = ReadOptions(traffic_unit=self.traffic_unit)
        return load_network(self.topology, traffic=self.traffic, core=core, seed=seed, options=options)


BACKBONES = (
    Backbone("Abilene, week 1", "abilene/Abilene", "abilene/AbileneTM.gz", "100B/5min"),
    Backbone("Abilene, week 2", "abilene/Abilene", "abilene/AbileneTM2.gz", "100B/5min"),
    Backbone("Geant2012", "repetita/Geant2012.graph", "repetita/Geant2012.0000.demands"),
    Backbone("Garr201201", "zoo/Garr201201.graphml"),
    Backbone("rf1755", "repetita/rf1755_real_hard.graph", "repetita/rf1755_real_hard.0000.demands"),
    Backbone("rf3257", "repetita/rf3257_real_hard.graph", "repetita/rf3257_real_hard.0000.demands.gz"),
    Backbone("Viatel", "zoo/VtlWavenet2008.graphml"),
    Backbone("Cogentco", "zoo/Cogentco.graphml"),
    Backbone("north_america", "backbone/north_america"),
    Backbone("africa", "backbone/africa"),
)
_OTHERS = (
    Backbone("UsCarrier", "nodelink/teal-UsCarrier.json"),
    Backbone("Facebook_pod_a", "figret/Facebook_pod_a.json", "figret/6.hist"),
)
_KNOWN = {each.name: each for each in (*BACKBONES, *_OTHERS)}


def find(name: str, data: Path) -> Backbone:
    """One of the manual's networks, with its files in the data folder; or any other, by its file or TopoHub name."""
    known = _KNOWN.get(name, Backbone(name, name))
    if known.topology == name or known.topology.startswith("backbone/"):
        return known
    return replace(known, topology=str(data / known.topology), traffic=known.traffic and str(data / known.traffic))


def parse(parser: argparse.ArgumentParser) -> tuple[argparse.Namespace, list[Backbone], Runner]:
    """Read the command line, with the options that the studies share."""
    parser.add_argument("--data", type=Path, default=Path(), help="a folder with abilene/, repetita/ and zoo/")
    parser.add_argument(
        "--networks", nargs="+", default=[each.name for each in BACKBONES], help="by default the manual's"
    )
    parser.add_argument("--load", type=float, default=Backbone.load, help="the least MLU of the mean matrix")
    parser.add_argument("--units", type=Path, help="a folder that keeps finished work, to resume from")
    parser.add_argument("--time-budget", type=float, default=1200, help="CPU seconds for one scheme on one network")
    parser.add_argument("--jobs", type=int, help="processes at a time")
    options = parser.parse_args()
    cache = options.units and ResultCache(options.units)
    runner = Runner(Budget(options.time_budget), options.jobs, None, cache, lambda line: print(line, file=sys.stderr))
    return options, [replace(find(name, options.data), load=options.load) for name in options.networks], runner


@lru_cache(1)
def network(backbone: Backbone, seed: int) -> Network:
    """The core, with a series of matrices at its load."""
    read = backbone.read(seed=seed)
    if len(matrices := read.traffic.matrices) == 1:
        matrices = matrices * np.random.default_rng(seed).normal(1, SPREAD, (MATRICES, *matrices.shape[1:])).clip(0)
    factor = float(f"{backbone.load / routing_bound(read.topology, matrices.mean(axis=0)):.2g}")
    return replace(read, traffic=replace(read.traffic, matrices=matrices * factor))


def routers(backbone: Backbone) -> int:
    """The size of the core."""
    return len(network(backbone, 0).topology.routers)


def seeds(backbone: Backbone) -> tuple[int, ...]:
    """A seed draws the traffic, unless it was measured, the order of the failures, and the schemes' own choices."""
    return SEEDS if routers(backbone) <= MOST_ROUTERS_FOR_SEEDS else SEEDS[:1]


@dataclass
class Outcome:
    """One scheme on one set of tunnels: its trials for each seed, or why it did not finish."""

    trials: list[Series] = field(default_factory=list)
    failure: str | None = None

    @property
    def means(self) -> Floats:
        """Each seed's mean MLU."""
        return np.array([series.mlu.mean() for series in self.trials])

    @property
    def worsts(self) -> Floats:
        """Each seed's highest MLU."""
        return np.array([series.mlu.max() for series in self.trials])

    @property
    def lost(self) -> float:
        """The mean share of demand that is lost although it has a path."""
        return float(np.mean([series.avoidable_lost_share.mean() for series in self.trials]))


def single_failures(
    backbone: Backbone, seeds: Sequence[int], tunnels: Paths, schemes: Sequence[str], runner: Runner
) -> dict[str, Outcome]:
    """Every link fails equally often, or a sample of them once. The trials do not depend on the tunnels.

    A scheme is one of the package's, or a file in `VARIANTS`.
    """
    found = [find_scheme(str(file) if (file := VARIANTS / f"{name}.py").exists() else name) for name in schemes]
    comparisons = []
    for seed in seeds if schemes else ():
        given = network(backbone, seed)
        if tunnels == "by capacity":
            metric = np.round(given.topology.capacity_bps.max() / given.topology.capacity_bps)
            study = make_study(replace(given, topology=replace(given.topology, metric=metric)), seed=seed)
        else:
            study = make_study(given, tunnels=tunnels, seed=seed)
        links = len(study.problem.topology.links)
        sweep = draw_sweep(study, 1, TRIALS // links * links or TRIALS)
        label = f"{backbone.name}, seed {seed}{f', {tunnels}' if tunnels else ''}"
        comparisons.append(Comparison(label, study, {scheme: [sweep] for scheme in found}))
    outcomes = {name: Outcome() for name in schemes}
    for results in compare(comparisons, runner):
        for name, outcome in outcomes.items():
            if failure := results.failures.get(name):
                outcome.failure = str(failure["failure"])
            else:
                outcome.trials += results.schemes[name].sweeps.values()
    return outcomes


def change(values: Floats, reference: Floats) -> str:
    """How much higher one figure is than another, as the mean over the seeds, with their range."""
    found = 100 * (values / reference - 1)
    return f"{found.mean():+.1f}%" + (f" ({found.min():.1f} to {found.max():.1f})" if len(found) > 1 else "")
