"""Which scheme runs how many trials on which network."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from reweave.models.errors import InputError
from reweave.models.evaluation.comparison import Comparison, Results, compare
from reweave.models.evaluation.jobs import Survey
from reweave.models.evaluation.metrics import Series
from reweave.models.evaluation.runner import Runner
from reweave.models.evaluation.study import Study, Sweep, TunnelMethod, draw_sweep, make_study, select_tunnels
from reweave.models.graph.path_search import Method, find_detours
from reweave.models.inputs.network import Network, load_network
from reweave.models.reproduction import path_jobs
from reweave.models.reproduction.paper import NOISES
from reweave.models.schemes import Scheme, find_scheme
from reweave.models.solvers.optimum import optimum

ZOO_FILES = {"Viatel": "VtlWavenet2008", "Cogentco": "Cogentco"}
ZOO_HINT = (
    "VtlWavenet2008.graphml and Cogentco.graphml are in the graphml folder of the Internet Topology Zoo, "
    "https://github.com/mroughan/InternetTopologyZoo"
)

ORDER = (
    *("optimal", "ecmp", "ecmp-tuned", "ti-lfa-tuned", "lp-previous", "flexile", "harp", "dote", "figret"),
    *("dote-weave", "reweave-paper", "reweave", "reweave-rebalanced"),
)
BASELINES = ("ecmp", "ecmp-tuned", "ti-lfa-tuned", "lp-previous", "flexile", "harp", "dote", "figret")
SAMPLED = ("optimal", "lp-previous", "flexile", "harp", "reweave-paper", "reweave-rebalanced")
"""These run a sample of the failures: they take up to seconds for one, or no claim rests on them."""
SUBJECTS = ("dote-weave", "reweave")
"""The paper's method and ours: each claim is judged for both."""
VARIANTS: tuple[tuple[TunnelMethod, Method], ...] = (
    ("edksp", "edksp"),
    ("ksp", "ksp"),
    ("ksp", "edksp"),
    ("racke", "ksp"),
)
VARIED = ("dote", "dote-weave")
"""The schemes that run on each variant. `reweave` is not among them, as it chooses its own detours."""
INTACT, SINGLE, DOUBLE, TRIPLE = (f"{count} links" for count in range(4))
LOAD = 0.7
"""The optimal MLU of the mean matrix. The paper does not state its load; at this one, some failures overload a link."""


@dataclass(frozen=True)
class Sample:
    """How much of the study runs on one network. 0 leaves an experiment out."""

    intact: int
    """Test matrices with no failure."""
    solved: int
    """Single failures for every scheme."""
    single: int
    """Single failures for the schemes that are not `SAMPLED`."""
    bound: int = 0
    multiple: int = 0
    """Double failures, and as many triple ones."""
    multiple_solved: int = 0
    noise: int = 50
    ksp: bool = True
    variants: bool = False


EVERY = 10**6
FULL = {
    "Viatel": Sample(10, EVERY, EVERY, bound=EVERY, variants=True),
    "Cogentco": Sample(5, 60, EVERY),
    "north_america": Sample(3, 40, EVERY, multiple=100, multiple_solved=10),
    "africa": Sample(2, 15, 130, noise=0, ksp=False),
}
QUICK = {
    "Viatel": Sample(3, 20, 20, bound=5, noise=10, variants=True),
    "Cogentco": Sample(2, 6, 20, noise=10),
    "north_america": Sample(1, 3, 20, multiple=6, multiple_solved=2, noise=10, ksp=False),
    "africa": Sample(0, 0, 0, noise=0, ksp=False),
}
OWN_FULL = Sample(50, 100, EVERY, bound=100, multiple=100, multiple_solved=100, variants=True)
OWN_QUICK = Sample(3, 10, 10, bound=10, multiple=5, multiple_solved=5, noise=10, variants=True)
QUICK_EFFORT = 0.25


@dataclass(frozen=True, eq=False)
class Run:
    """One network's part of the study, done."""

    comparison: Comparison
    results: Results
    variants: dict[tuple[str, str], "Run"]

    @property
    def name(self) -> str:
        """The network's name."""
        return self.comparison.label

    def series(self, scheme: str, sweep: str) -> Series | None:
        """One scheme's trials, if it ran them."""
        return self.results.schemes[scheme].sweeps.get(sweep) if scheme in self.results.schemes else None


def paper_networks(zoo: Path | None) -> dict[str, str]:
    """Where to read each of the paper's networks. Without the Zoo's files, only TopoHub's two."""
    found = {}
    for name, stem in ZOO_FILES.items() if zoo else ():
        files = [Path(zoo or "", place, f"{stem}.{kind}") for kind in ("graphml", "gml") for place in ("", kind)]
        if not (present := [file for file in files if file.is_file()]):
            raise InputError(f"{zoo} has no {stem}.graphml or {stem}.gml; {ZOO_HINT}")
        found[name] = str(present[0])
    return found | {name: f"backbone/{name}" for name in ("north_america", "africa")}


def paper_study(source: str, seed: int, quick: bool) -> Study:
    """The core of a network, with gravity traffic scaled to `LOAD`."""
    study = own_study(load_network(source, core=True, seed=seed), seed, quick)
    problem = study.problem
    # Rounded, so that the last digits of one machine's solver cannot make a different study of it.
    factor = float(f"{LOAD / optimum(problem.tunnels, problem.training.mean(axis=0)).mlu:.2g}")
    tunnels = replace(problem.tunnels)  # Without the matrices that solving cached, which workers would be sent.
    return Study(replace(problem, tunnels=tunnels, training=problem.training * factor), study.tests * factor)


def own_study(network: Network, seed: int, quick: bool) -> Study:
    """A network with its traffic as it is."""
    return make_study(network, tunnels="edksp", seed=seed, effort=QUICK_EFFORT if quick else 1.0)


def run_study(
    studies: dict[str, tuple[Study, Sample]], schemes: Sequence[Scheme], runner: Runner, report: Callable[[str], None]
) -> list[Run]:
    """Run every experiment on every network."""
    ranks = {name: place for place, name in enumerate(ORDER)}
    ordered = sorted({find_scheme("optimal"), *schemes}, key=lambda s: (ranks.get(s.name, len(ORDER)), s.name))
    mains = [_main(name, study, sample, ordered) for name, (study, sample) in studies.items()]
    variants = [
        dict(_variants(main, sample, report)) for main, (_, sample) in zip(mains, studies.values(), strict=True)
    ]
    every = [comparison for main, own in zip(mains, variants, strict=True) for comparison in (main, *own.values())]
    results = dict(zip(every, compare(every, runner), strict=True))
    return [
        Run(main, results[main], {key: Run(variant, results[variant], {}) for key, variant in own.items()})
        for main, own in zip(mains, variants, strict=True)
    ]


def noisy(noise: float) -> str:
    """The name of the sweep with this much noise."""
    return f"noise {noise}"


def _main(name: str, study: Study, sample: Sample, schemes: Sequence[Scheme]) -> Comparison:
    work = [Survey("path search", path_jobs.path_search), *([Survey("KSP risk", path_jobs.ksp_risk)] * sample.ksp)]
    if not sample.single:
        return Comparison(name, study, {}, None, work)
    links, single = len(study.problem.topology.links), draw_sweep(study, 1)
    multiple = [draw_sweep(study, count, sample.multiple) for count in (2, 3) if sample.multiple and count <= links]

    def sweeps(scheme: str) -> Iterator[Sweep]:
        yield draw_sweep(study, 0, sample.intact)
        yield single.first(sample.solved if scheme in SAMPLED else sample.single)
        if scheme not in ("lp-previous", "flexile"):
            brief = scheme in SAMPLED and scheme != "optimal"
            yield from (sweep.first(sample.multiple_solved) if brief else sweep for sweep in multiple)
        if scheme in SUBJECTS and sample.noise:
            calm = draw_sweep(study, 0, sample.noise)
            yield from (Sweep(noisy(noise), calm.trials, noise) for noise in (0.0, *NOISES))

    bounded = single.first(sample.bound) if sample.bound else None
    return Comparison(name, study, {scheme: list(sweeps(scheme.name)) for scheme in schemes}, bounded, work)


def _variants(
    main: Comparison, sample: Sample, report: Callable[[str], None]
) -> Iterator[tuple[tuple[str, str], Comparison]]:
    problem = main.study.problem
    sweeps = {scheme: own[:2] for scheme, own in main.sweeps.items() if scheme.name in VARIED}
    for tunnels, backups in VARIANTS if sample.variants and sweeps else ():
        label = f"{main.label}, {tunnels} + {backups}"
        report(f"{label}: finding paths")
        other = replace(
            problem,
            tunnels=select_tunnels(problem.topology, problem.k, tunnels, problem.seed),
            detours=find_detours(problem.topology, problem.k, backups),
        )
        yield (tunnels, backups), Comparison(label, replace(main.study, problem=other), sweeps)
