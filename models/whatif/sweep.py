"""One scheme under many outages and every matrix, as a unit of work for the evaluator's runner."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reweave.models.errors import InputError
from reweave.models.evaluation.jobs import Record, as_forwarding, failure
from reweave.models.evaluation.metrics import measure, usable_bps
from reweave.models.graph.distances import hop_counts
from reweave.models.graph.latency import Latency
from reweave.models.schemes import Carried, Forwarding, Replay, Scheme, Situation, ecmp, reweave_woven
from reweave.models.values.paths import Floats
from reweave.models.values.topology import Outage, Topology
from reweave.models.whatif.events import connected
from reweave.models.whatif.period import Period


class Stage(NamedTuple):
    """A state that the network passes through, besides the one that the scheme's name stands for."""

    key: str
    words: str
    module: ModuleType
    opposite: str = ""
    """The words for the scheme's own state, where the two must be told apart."""


_CONVERGED = Stage("converged", "once converged", ecmp, "before convergence")
OTHER_STAGE = {
    "reweave": Stage("woven", "before the splice", reweave_woven, "once spliced"),
    "ti-lfa": _CONVERGED,
    "ti-lfa-tuned": _CONVERGED,
}
COLUMNS = ("utilisation", "lost_share", "avoidable_lost_share", "added_latency", "timeline", "peak_at")


class Entrant(NamedTuple):
    """A scheme, and the circumstances of its run."""

    scheme: Scheme
    down: Outage = Outage()
    """What is out before anything fails."""
    igp: Topology | None = None
    """As `Problem.igp`."""

    def prepared(self, study: Period) -> "Prepared":
        """The scheme in its own state."""
        module, problem = self.scheme.module(), replace(study.problem, igp=self.igp)
        return Prepared(study, module, module.prepare(problem) if hasattr(module, "prepare") else problem, self.down)


@dataclass(frozen=True, eq=False)
class Prepared:
    """One state of a scheme, ready to answer."""

    study: Period
    module: ModuleType
    state: Any
    down: Outage

    def answer(self, outage: Outage, time: int) -> Forwarding:
        """For one of the study's matrices."""
        upcoming = self.study.tests[time].copy() if getattr(self.module, "ORACLE", False) else None
        situation = Situation(self.study.before(time), outage.links, upcoming, outage.circuits)
        return as_forwarding(self.module.respond(self.state, situation))

    def carried(self, outage: Outage) -> Carried:
        """For all of them."""
        carried = self._replay(outage)
        if not np.isfinite(carried.loads.sum() + carried.delivered.sum()):
            raise InputError("its loads and its delivered shares must be finite")
        return carried

    def added_latency(self, outage: Outage, carried: Carried, time: int, joined: NDArray[np.bool_]) -> float:
        """It is compared over the same traffic, or losing the longest paths would look like a gain."""
        if time not in self._usual:
            usual = self.answer(self.down, time)
            served = self.study.tests[time] * _whole(usual.delivered) * connected(self._topology, self.down)
            self._usual[time] = usual, served, usual.loads(served)
        (usual, served, before), after = self._usual[time], carried.loads[time]
        kept = served * joined * _whole(carried.delivered[time] if carried.delivered.ndim > 2 else carried.delivered)
        if not np.array_equal(kept, served):
            before = usual.loads(kept)
        if not np.array_equal(kept, self.study.tests[time] * joined):
            after = carried.loads_of(time, kept) if carried.loads_of else self.answer(outage, time).loads(kept)
        return float((after - before) @ self.latency.lengths / (kept.sum() or 1))

    @cached_property
    def latency(self) -> Latency:
        """Of the intact network."""
        return Latency.of(self._topology)

    @cached_property
    def _usual(self) -> dict[int, tuple[Forwarding, Floats, Floats]]:
        return {}

    @property
    def _topology(self) -> Topology:
        return self.study.problem.topology

    @cached_property
    def _replay(self) -> Replay:
        if hasattr(self.module, "replay"):
            replay: Replay = self.module.replay(self.state, self.study.tests, self.study.before)
            return replay
        return self._one_by_one

    def _one_by_one(self, outage: Outage) -> Carried:
        topology, joined, found = self._topology, connected(self._topology, outage), []
        hops = hop_counts(topology)
        for time, demand in enumerate(self.study.tests):
            forwarding = self.answer(outage, time)
            found.append(
                _Answer(np.asarray(forwarding.delivered), np.asarray(forwarding.loads(demand * joined), float))
            )
            measure(found[-1], topology, demand * joined, outage.links, hops, 0, self.latency)  # Refuses nonsense.
        delivered, loads = map(np.array, zip(*found, strict=True))
        return Carried(loads, delivered, usable_bps(forwarding, topology, outage.circuits))


class _Answer(NamedTuple):
    """A forwarding whose loads are known already."""

    delivered: NDArray[Any]
    known: Floats

    def loads(self, demand: Floats) -> Floats:
        return self.known


def swept(study: Period, entrant: Entrant, outages: tuple[Outage, ...]) -> Record:
    """The `COLUMNS` of an `Outcome` for a scheme, and for its other stage if it has one."""
    try:
        stages = {"": (own := entrant.prepared(study))}
        if stage := OTHER_STAGE.get(entrant.scheme.name):
            stages[stage.key] = replace(own, module=stage.module)
        return _columns(study, stages, outages)
    except Exception as error:
        return failure(entrant.scheme.explain(error))


def _columns(study: Period, stages: dict[str, Prepared], outages: tuple[Outage, ...]) -> Record:
    topology, demands = study.problem.topology, study.tests.reshape(len(study.tests), -1)
    totals, wanted = np.maximum(demands.sum(axis=1), np.finfo(float).tiny), study.tests.any(axis=0)
    columns, links = defaultdict(list), None
    for outage in outages:
        if outage.links != links:
            links, joined = outage.links, connected(topology, outage)
            parted = np.zeros(len(totals)) if joined.all() else demands @ ~joined.ravel() / totals
        for key, prepared in stages.items():
            carried = prepared.carried(outage)
            utilisation, avoidable = carried.loads / carried.capacity_bps, np.zeros(len(totals))
            delivered = carried.delivered.reshape(-1, demands.shape[1])
            if len(short := np.flatnonzero(~_whole(delivered.min(axis=0)) & (joined & wanted).ravel())):
                avoidable = (demands[:, short] * (1.0 - delivered[:, short])).sum(axis=1) / totals
            timeline = utilisation.max(axis=1)
            values = (
                utilisation.max(axis=0),
                (parted + avoidable).max(),
                avoidable.max(),
                prepared.added_latency(outage, carried, int(timeline.argmax()), joined),
                timeline,
                utilisation.argmax(axis=0).astype(np.int32),
            )
            for name, value in zip(COLUMNS, values, strict=True):
                columns[f"{key}/{name}"].append(value)
    return {name: np.array(values) for name, values in columns.items()}


def _whole(delivered: NDArray[Any]) -> NDArray[np.bool_]:
    return np.asarray(delivered) >= 1 - 1e-9
