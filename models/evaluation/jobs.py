"""Units of work: each runs in a process of its own, and is stored and resumed as a whole."""

import inspect
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from reweave.models.errors import InputError
from reweave.models.evaluation.metrics import Series, measure, router_state
from reweave.models.evaluation.study import Study, Sweep
from reweave.models.graph.distances import hop_counts
from reweave.models.graph.latency import Latency
from reweave.models.schemes import Forwarding, Installed, Scheme, Situation

Record = dict[str, NDArray[Any]]
"""A result as named arrays, which can be stored without pickling."""


class Begun(NamedTuple):
    """Work on these results is under way, and their budget counts from this reading of the CPU clock."""

    names: tuple[str, ...]
    since_s: float


class Done(NamedTuple):
    """One result."""

    name: str
    record: Record


def failure(reason: str, *, over_budget: bool = False) -> Record:
    """The record of a result that could not be had."""
    return {"failure": np.array(reason), "over_budget": np.array(over_budget)}


def as_forwarding(answer: Any) -> Forwarding:
    """What a scheme's `respond` returned, or `InputError` if that is something else."""
    if not (hasattr(answer, "loads") and hasattr(answer, "delivered")):
        raise InputError(f"respond returned {type(answer).__name__}, not a Routing")
    return cast(Forwarding, answer)


@dataclass(frozen=True)
class SchemeWork:
    """Prepare once, then run the sweeps of each scheme that shares that preparation."""

    entries: tuple[tuple[Scheme, tuple[Sweep, ...]], ...]
    share: float = 1.0

    @property
    def keys(self) -> dict[str, str]:
        return {scheme.name: repr((scheme.name, scheme.source, sweeps)) for scheme, sweeps in self.entries}

    def only(self, names: list[str]) -> "SchemeWork":
        return replace(self, entries=tuple(entry for entry in self.entries if entry[0].name in names))

    def run(self, study: Study) -> Iterator[Begun | Done]:
        first = self.entries[0][0]
        prepare = getattr(first.module(), "prepare", lambda problem: problem)
        yield Begun(tuple(self.keys), started := time.process_time())
        try:
            state = prepare(study.problem)
        except Exception as error:
            yield from (Done(name, failure(first.explain(error))) for name in self.keys)
            return
        precomputation_s = time.process_time() - started
        for scheme, sweeps in self.entries:
            yield Begun((scheme.name,), time.process_time() - precomputation_s)
            try:
                record = _run_sweeps(study, scheme, state, sweeps) | {"precomputation_s": np.array(precomputation_s)}
            except Exception as error:
                record = failure(scheme.explain(error))
            yield Done(scheme.name, record)


def _run_sweeps(study: Study, scheme: Scheme, state: object, sweeps: tuple[Sweep, ...]) -> Record:
    module, topology = scheme.module(), study.problem.topology
    installed = module.installed(state) if hasattr(module, "installed") else Installed(study.problem.tunnels)
    stored = router_state(topology, installed, module.protection(state) if hasattr(module, "protection") else None)
    record = {f"state/{name}": np.array(value) for name, value in stored.items()}
    hops, latency = hop_counts(topology), Latency.of(topology)
    for sweep in sweeps:
        measured = []
        for trial in sweep.trials:
            demand = study.matrix(trial.matrix, sweep.noise)
            upcoming = demand.copy() if getattr(module, "ORACLE", False) else None
            links, circuits = trial.failed_links, trial.failed_circuits
            situation = Situation(study.history(trial.matrix, sweep.noise), links, upcoming, circuits)
            started = time.process_time()
            answer = module.respond(state, situation)
            response_s = time.process_time() - started
            forwarding = as_forwarding(answer)
            measured.append(measure(forwarding, topology, demand, links, hops, response_s, latency, circuits))
        record |= {f"sweep/{sweep.name}/{name}": values for name, values in vars(Series.joined(measured)).items()}
    return record


@dataclass(frozen=True)
class Survey:
    """One result from a function of the study, and of arguments whose `repr` tells them apart."""

    name: str
    function: Callable[..., Record]
    arguments: tuple[object, ...] = ()
    share: float = 1.0

    @property
    def keys(self) -> dict[str, str]:
        return {self.name: repr((inspect.getsource(self.function), self.arguments))}

    def only(self, names: list[str]) -> "Survey":
        return self

    def run(self, study: Study) -> Iterator[Begun | Done]:
        yield Begun((self.name,), time.process_time())
        yield Done(self.name, self.function(study, *self.arguments))


Work = SchemeWork | Survey
"""Something to `run` on a study. It has one or more named results, and can be cut down to `only` some of them.

For each result, `keys` has text that changes whenever it might, the study aside. `share` is the work's part of the time
budget, below 1 if it is one piece of a sweep.
"""
