"""One scheme under many failures, as a unit of work for the evaluator's runner."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reweave.models.evaluation.jobs import Record, as_forwarding, failure
from reweave.models.evaluation.metrics import measure
from reweave.models.evaluation.study import Study
from reweave.models.graph.distances import hop_counts
from reweave.models.graph.latency import arc_lengths
from reweave.models.schemes import Forwarding, Scheme, Situation, ecmp, reweave_woven
from reweave.models.values.paths import Floats
from reweave.models.whatif.events import Failure, connected

Respond = Callable[[Any, Situation], Forwarding]


class Stage(NamedTuple):
    """A state that the network passes through, besides the one that the scheme's name stands for."""

    key: str
    words: str
    respond: Respond
    opposite: str = ""
    """The words for the scheme's own state, where the two must be told apart."""


OTHER_STAGE = {
    "reweave": Stage("woven", "before the splice", reweave_woven.respond, "once spliced"),
    "ti-lfa": Stage("converged", "once converged", ecmp.respond, "before convergence"),
}
COLUMNS = ("utilisation", "lost_share", "avoidable_lost_share", "added_latency")


def swept(study: Study, scheme: Scheme, failures: tuple[Failure, ...]) -> Record:
    """A scheme, and its other stage if it has one, on the study's last matrix."""
    try:
        return _columns(study, scheme, failures)
    except Exception as error:
        return failure(scheme.explain(error))


class _Answer(NamedTuple):
    """A forwarding whose loads are known already."""

    delivered: NDArray[Any]
    known: Floats

    def loads(self, demand: Floats) -> Floats:
        return self.known


def _columns(study: Study, scheme: Scheme, failures: tuple[Failure, ...]) -> Record:
    module = scheme.module()
    state = module.prepare(study.problem) if hasattr(module, "prepare") else study.problem
    stages = {"": module.respond} | ({stage.key: stage.respond} if (stage := OTHER_STAGE.get(scheme.name)) else {})
    topology, number = study.problem.topology, study.test_range[-1]
    demand, history = study.matrix(number), study.history(number)
    hops, lengths, total = hop_counts(topology), arc_lengths(topology), demand.sum()

    def answer(key: str, links: tuple[int, ...]) -> Forwarding:
        upcoming = demand.copy() if getattr(module, "ORACLE", False) else None
        return as_forwarding(stages[key](state, Situation(history, links, upcoming)))

    intact = answer("", ())
    served = demand * _whole(intact)
    usual, columns = intact.loads(served), defaultdict(list)
    for each in failures:
        routable = demand * connected(topology, each)
        for key in stages:
            forwarding = answer(key, each.links)
            loads = np.asarray(forwarding.loads(routable), np.float64)
            measured = measure(_Answer(forwarding.delivered, loads), topology, routable, each.links, hops, 0)
            avoidable = measured.lost_share[0] * routable.sum() / total
            # Latency is compared over the same traffic, or losing the longest paths would look like a gain.
            kept = np.minimum(served, routable) * _whole(forwarding)
            before = usual if np.array_equal(kept, served) else intact.loads(kept)
            after = loads if np.array_equal(kept, routable) else forwarding.loads(kept)
            lost, added = (demand - routable).sum() / total + avoidable, (after - before) @ lengths / (kept.sum() or 1)
            for name, value in zip(COLUMNS, (loads / topology.capacity_bps, lost, avoidable, added), strict=True):
                columns[f"{key}/{name}"].append(value)
    return {name: np.array(values) for name, values in columns.items()}


def _whole(forwarding: Forwarding) -> NDArray[np.bool_]:
    return np.asarray(forwarding.delivered) >= 1 - 1e-9
