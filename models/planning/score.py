"""How close a finished plan comes to the optimum while nothing has failed, and how full its network then gets."""

from statistics import fmean, median
from time import perf_counter
from typing import NamedTuple

import numpy as np

from reweave.models.graph.latency import Latency
from reweave.models.planning.threads import in_parallel
from reweave.models.solvers.optimum import optimum
from reweave.models.values.plan import Peak, Plan
from reweave.models.values.routing import Routing
from reweave.models.values.traffic import Traffic

_SCORED_MATRICES = 5


class Score(NamedTuple):
    """A plan's result on matrices that it was not fitted to."""

    normalized_mlu: float
    """The mean of the plan's MLU over a lower bound on the optimum that is within 0.1% of it."""
    inference_s: float
    """The median time to predict the ratios for one matrix."""
    mlu: float = 0.0
    latency_stretch: float = 1.0
    """The traffic's mean latency over that on shortest paths."""
    mean_length: float = 0.0
    """That latency itself, in the unit of `arc_lengths`."""


def score_plan(plan: Plan) -> Score:
    """Score a plan on up to five of its test matrices, evenly spread; on its last matrix if it has no test matrix."""
    matrices = plan.traffic.matrices
    tested = np.arange(min(plan.first_test, len(matrices) - 1), len(matrices))
    predicted, inference = {}, []
    for time in tested[np.linspace(0, len(tested) - 1, min(len(tested), _SCORED_MATRICES)).astype(int)]:
        started = perf_counter()
        predicted[time] = plan.predict(matrices[:time])
        inference.append(perf_counter() - started)
    latency = Latency.of(plan.topology)

    def score(time: int) -> tuple[float, float, float, float]:
        routing, demand = Routing(plan.tunnels, predicted[time]), matrices[time]
        least = optimum(plan.tunnels, demand, gap=0.001, start=routing.ratios).lower_bound
        mlu, loads, carried = routing.mlu(demand), routing.loads(demand), demand * routing.delivered
        length = float(latency.lengths @ loads / (carried.sum() or 1))
        return mlu / least if least > 0 else 1.0, mlu, latency.stretch(loads, carried), length

    normalized, *others = map(fmean, zip(*in_parallel(score, predicted, plan.tunnels), strict=True))
    return Score(normalized, median(inference), *others)


def peak_of(plan: Plan, traffic: Traffic) -> Peak:
    """The matrix under which the intact network is fullest; of equals, the first."""
    matrices, fixed = traffic.matrices, Routing(plan.tunnels, plan.ratios).where(plan.ratios > 0)
    mlus = []
    for time, matrix in enumerate(matrices):
        ratios = plan.predict(matrices[:time])
        mlus.append((fixed if ratios is plan.ratios else Routing(plan.tunnels, ratios)).mlu(matrix))
    time = int(np.argmax(mlus))
    return Peak(mlus[time], traffic.skipped[0] + time, traffic.times[time] if traffic.times else None, len(matrices))
