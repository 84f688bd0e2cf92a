"""What schemes are compared on: a network, its test matrices, and failures."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, cycle, islice
from typing import Any, Literal, NamedTuple

import numpy as np

from reweave.models.errors import InputError
from reweave.models.graph.path_search import Method, find_detours, find_tunnels
from reweave.models.inputs.network import Network
from reweave.models.output.digests import digest
from reweave.models.planning.context import Context
from reweave.models.planning.planner import training_count
from reweave.models.planning.tunnel_fitting import first_tunnels, fit_tunnels
from reweave.models.schemes import Problem
from reweave.models.values.dnn import windows
from reweave.models.values.goals import Goals
from reweave.models.values.paths import Floats, PathSet
from reweave.models.values.topology import Topology

TunnelMethod = Literal["fitted", "edksp", "ksp", "racke"]
Element = Literal["links", "circuits", "routers", "sites", "srlgs"]

RANDOM_TRIALS = 100
"""How many sets of two or more failures are drawn unless a number is given."""
_COLUMNS = {
    "srlgs": "shared-risk groups; a link list names them in a column `srlg`",
    "sites": "sites; a link list names them in the columns `from site` and `to site`",
}


class Trial(NamedTuple):
    """One matrix, by its number in the whole series, and what is down meanwhile."""

    matrix: int
    failed_links: tuple[int, ...] = ()
    failed_routers: tuple[int, ...] = ()
    failed_srlgs: tuple[str, ...] = ()
    failed_circuits: tuple[int, ...] = ()
    """Those that are down on links which still work."""
    names: tuple[str, ...] = ()
    """Of the circuits or sites that were drawn."""


@dataclass(frozen=True)
class Sweep:
    """Trials that are summarised together."""

    name: str
    trials: tuple[Trial, ...]
    noise: float = 0.0
    """Each demand of a test matrix is multiplied by a draw from [1 - noise, 1 + noise]."""

    def first(self, count: int) -> "Sweep":
        """The sweep cut short. Failures come in random order, so this is a fair sample."""
        return replace(self, trials=self.trials[:count])


@dataclass(frozen=True, eq=False)
class Study:
    """A problem, and the matrices that follow its training set."""

    problem: Problem
    tests: Floats
    times: tuple[str, ...] | None = None
    """When each matrix was measured, training ones included, if the file says."""
    skipped: int = 0
    """How many of the file's matrices come before the first: a plan keeps only the last."""

    @property
    def test_range(self) -> range:
        """The numbers of the test matrices; of the training matrices, if there are too few to hold any out."""
        first = len(self.problem.training)
        return range(first, first + len(self.tests)) if len(self.tests) else range(first)

    def matrix(self, number: int, noise: float = 0.0) -> Floats:
        """One matrix of the whole series."""
        if number < (first := len(self.problem.training)):
            return np.asarray(self.problem.training[number])
        matrix: Floats = self.tests[number - first]
        if not noise:
            return matrix
        return matrix * np.random.default_rng([self.problem.seed, number]).uniform(1 - noise, 1 + noise, matrix.shape)

    def history(self, number: int, noise: float = 0.0) -> Floats:
        """The matrices before one."""
        return np.stack([self.matrix(earlier, noise) for earlier in windows(number)])

    @cached_property
    def digest(self) -> str:
        """Differs between two studies if anything does that a result could depend on."""
        problem = self.problem
        # A scheme sees the whole topology, and may route by any of it. Only where it was read from cannot matter.
        topology = replace(problem.topology, name="", roster=None)
        settings = problem.k, problem.seed, problem.effort, problem.beta, problem.goals
        paths = [each for own in (problem.tunnels, problem.detours) for each in (own.arcs, own.starts, own.groups)]
        igp = problem.igp and problem.igp.circuits
        return digest(*settings, topology, problem.training, self.tests, *paths, igp, problem.plan)


def select_tunnels(topology: Topology, k: int, method: TunnelMethod, seed: int = 0) -> PathSet:
    """Tunnels by any method, as far as the topology alone decides them: `fitted` ones start as EDKSP's."""
    if method == "racke":
        from reweave.models.graph.racke import racke_tunnels

        return racke_tunnels(topology, k, seed)
    return find_tunnels(topology, k, "ksp" if method == "ksp" else "edksp")


def make_study(
    network: Network, k: int = 8, tunnels: TunnelMethod | None = None, backups: Method = "ksp", **settings: Any
) -> Study:
    """Find the paths, and hold out the last quarter of the matrices. `settings` are the other fields of `Problem`.

    All schemes get the same `tunnels`. By default ours plan fitted ones, and the others get the paper's.
    """
    topology, matrices = network.topology, network.traffic.matrices
    first = training_count(len(matrices))
    goals = replace(settings.pop("goals", Goals()), tunnels="fitted" if tunnels in (None, "fitted") else "edksp")
    paths = select_tunnels(topology, k, tunnels or "edksp", settings.get("seed", 0))
    if tunnels == "fitted":
        context = Context(topology, matrices[:first], k, goals)
        paths = fit_tunnels(context, first_tunnels(context, paths))[0].paths
    problem = Problem(paths, find_detours(topology, k, backups), matrices[:first], k, goals=goals, **settings)
    return Study(problem, matrices[first:], network.traffic.times, network.traffic.skipped[0])


def draw_sweep(study: Study, failures: int, trials: int | None = None, element: Element = "links") -> Sweep:
    """Trials with this many of one kind of element down. No set of them comes twice before all have come once.

    By default: every test matrix without a failure, every single failure, or 100 larger sets. Failures take the test
    matrices in turn; fewer trials than matrices are spread evenly over them.
    """
    topology, matrices = study.problem.topology, study.test_range
    population = len(each := _single_failures(topology, element))
    if failures and not each and element in _COLUMNS:
        raise InputError(f"{topology.name} has no {_COLUMNS[element]}")
    if failures > population:
        raise InputError(f"{topology.name} has only {population} {element}, so {failures} cannot fail")
    if failures == 0:
        trials = min(trials or len(matrices), len(matrices))
    elif trials is None:
        trials = population if failures == 1 else min(RANDOM_TRIALS, math.comb(population, failures))
    random = np.random.default_rng([study.problem.seed, failures])
    spread = np.linspace(0, len(matrices), min(trials, len(matrices)), endpoint=False).astype(int).tolist()
    drawn = []
    for place, failed in zip(cycle(spread), islice(_sets(population, failures, random), trials)):
        parts = [each[number] for number in failed]
        links, circuits = topology.outage(
            (circuit for part in parts for circuit in part.failed_circuits),
            (link for part in parts for link in part.failed_links),
        )
        routers = tuple(router for part in parts for router in part.failed_routers)
        srlgs = tuple(name for part in parts for name in part.failed_srlgs)
        names = tuple(name for part in parts for name in part.names)
        drawn.append(Trial(matrices[place], links, routers, srlgs, circuits, names))
    return Sweep(f"{failures} {element}", tuple(drawn))


def _single_failures(topology: Topology, element: Element) -> list[Trial]:
    """Each element's failure alone, with the circuits that break rather than those that go down."""
    if element == "links":
        return [Trial(0, (link,)) for link in range(len(topology.links))]
    if element == "routers":
        return [Trial(0, topology.links_at(router), (router,)) for router in range(len(topology.routers))]
    if element == "srlgs":
        return [Trial(0, (), (), (name,), circuits) for name, circuits in topology.risk_circuits.items()]
    if element == "circuits":
        names = (link_name(topology, c.link) + f" ({c.name})" * bool(c.name) for c in topology.circuits)
        return [Trial(0, failed_circuits=(number,), names=(name,)) for number, name in enumerate(names)]
    return [Trial(0, topology.links_at(*own), own, names=(site,)) for site, own in topology.site_routers.items()]


def link_name(topology: Topology, link: int) -> str:
    """A link as people read it."""
    return " - ".join(topology.routers[end] for end in topology.links[link])


def _sets(population: int, size: int, random: np.random.Generator) -> Iterator[tuple[int, ...]]:
    if math.comb(population, size) <= 10_000:
        every = list(combinations(range(population), size))
        while True:
            yield from (every[place] for place in random.permutation(len(every)))
    seen: set[tuple[int, ...]] = set()
    while True:
        if (failed := tuple(sorted(random.choice(population, size, replace=False).tolist()))) not in seen:
            seen.add(failed)
            if len(seen) == math.comb(population, size):
                seen.clear()
            yield failed
