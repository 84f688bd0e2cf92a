"""What the DNN gains: under surges, beside the LP; and on measured traffic, beside HARP and DOTE.

Each part prints a Markdown table. The exit status is 1 if a target is missed.
"""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
from backbones import SEEDS, Backbone, find
from tables import header, judged, run_parts

from reweave.models.evaluation.study import TunnelMethod, make_study
from reweave.models.inputs.network import load_network
from reweave.models.planning.planner import make_plan
from reweave.models.schemes import Situation, dote, harp, reweave
from reweave.models.solvers.optimum import optimum
from reweave.models.values.dnn import HISTORY, windows
from reweave.models.values.goals import Goals
from reweave.models.values.paths import Floats
from reweave.models.values.plan import Plan
from reweave.models.values.price_descent import STEPS, Descent
from reweave.models.values.price_dnn import PriceDnn
from reweave.models.values.price_network import adjusted
from reweave.models.values.routing import Routing

NETWORKS = ("topozoo/Abilene", "topozoo/Rediris", "topozoo/Geant2012", "sndlib/geant", "sndlib/germany50")
SURGES, LASTING = 20, 6
TRACES = ("Abilene, week 1", "Abilene, week 2", "Facebook_pod_a")
LONG_DESCENT = 64
"""Steps that take about as long as the layers and the usual descent together."""


@dataclass(frozen=True, eq=False)
class Part(PriceDnn):
    """A DNN with a part left out. The forecast and the final check stay."""

    with_layers: bool
    steps: int

    def proposal(self, descent: Descent) -> Floats:
        """The layers' ratios or the safe ones, after so many steps."""
        ratios = descent.safe
        if self.with_layers:
            ratios = [*adjusted(self.layers, descent.task, descent.algebra)][-1].astype(np.float64)
        return descent.refined(ratios, self.steps) if self.steps else ratios


PARTS = {
    "Layers alone": (True, 0),
    "Descent alone": (False, STEPS),
    f"{LONG_DESCENT} steps alone": (False, LONG_DESCENT),
}


def with_parts(plan: Plan) -> list[Plan]:
    """The plan with fixed ratios, as it is, and with each of `PARTS`."""
    own = {field.name: getattr(plan.predictor, field.name) for field in fields(PriceDnn)}
    parts = [Part(**own, with_layers=layers, steps=steps) for layers, steps in PARTS.values()]
    return [replace(plan, predictor=each) for each in (None, plan.predictor, *parts)]


def under_surges(plan: Plan) -> Floats:
    """The mean MLU in each matrix of a surge: a row for each plan of `with_parts`, and last the LP's."""
    rng, matrices, plans = np.random.default_rng(0), plan.traffic.matrices, with_parts(plan)
    mlus = np.empty((SURGES, len(plans) + 1, LASTING))
    for found in mlus:
        first = rng.integers(min(plan.first_test, len(matrices) - 1), max(len(matrices) - LASTING, 0) + 1)
        series = matrices[np.arange(first - HISTORY, first + LASTING).clip(0, len(matrices) - 1)]
        source, target = rng.choice(len(plan.topology.routers), 2, replace=False)
        series[HISTORY:, source, target] += 0.7 * np.median(plan.topology.capacity_bps) + 0.02 * series[-1].sum()
        for age, demand in enumerate(series[HISTORY:]):
            answers = [each.predict(series[: HISTORY + age]) for each in plans]
            found[:-1, age] = [Routing(plan.tunnels, ratios).mlu(demand) for ratios in answers]
            found[-1, age] = optimum(plan.tunnels, demand, gap=0.001, start=answers[1]).lower_bound
    return np.asarray(mlus.mean(axis=0))


def as_planned(plan: Plan) -> tuple[float, float]:
    """On the test matrices, the mean MLU over that of fixed ratios, and the most flows that an epoch moves."""
    matrices, before, costs, moved = plan.traffic.matrices, plan.ratios, [], []
    for time in range(min(plan.first_test, len(matrices) - 1), len(matrices)):
        ratios, demand = plan.predict(matrices[windows(time)]), matrices[time]
        costs.append(Routing(plan.tunnels, ratios).mlu(demand) / Routing(plan.tunnels, plan.ratios).mlu(demand))
        moved.append(np.abs(ratios - before) @ demand.ravel()[plan.tunnels.group_of] / 2 / demand.sum())
        before = ratios
    return float(np.mean(costs)), float(max(moved))


def surges(networks: Sequence[str]) -> bool:
    """Default plans. No scheme that goes by measurements can answer a surge's first matrix, so that is shown apart."""
    share = "Share of the LP's gain", "With the first matrix"
    header("Network", "Fixed ratios", "DNN", "LP", *share, *PARTS, "As planned, over fixed", "Flows moved", "Target")
    met = True
    for name in networks:
        plan = make_plan(load_network(name))
        mlus, (cost, moved) = under_surges(plan), as_planned(plan)
        answered = mlus[:, 1:].mean(axis=1)
        seen, whole = ((each[0] - each[1:-1]) / (each[0] - each[-1]) for each in (answered, mlus.mean(axis=1)))
        figures = [f"{mlu:.3f}" for mlu in answered[[0, 1, -1]]] + [f"{x:.1%}" for x in (seen[0], whole[0], *seen[1:])]
        holds = seen[0] >= 0.8 and cost <= 1.003 and moved < 0.01
        met &= judged(holds, name, *figures, f"{cost:.4f}", f"{moved:.2%}", "80%, 1.003, 1%")
    return met


def on_a_trace(backbone: Backbone, tunnels: TunnelMethod) -> Floats:
    """The mean MLU over the optimum, for each seed: a row for each plan of `with_parts`, then HARP's and DOTE's."""
    study = make_study(backbone.read(core=False), tunnels=tunnels, goals=Goals(latency_trade=0))
    tests = [(Situation(study.history(time)), study.matrix(time)) for time in study.test_range]
    least = np.array([optimum(study.problem.tunnels, demand).lower_bound for _, demand in tests])
    found = []
    for seed in SEEDS:
        # Given as `edksp`, fitted tunnels too are a set that the planner keeps to.
        problem = replace(study.problem, seed=seed, goals=replace(study.problem.goals, tunnels="edksp"))
        schemes = [(reweave, plan) for plan in with_parts(reweave.prepare(problem))]
        for scheme, state in [*schemes, *((each, each.prepare(problem)) for each in (harp, dote))]:
            found.append(np.mean([scheme.respond(state, seen).mlu(demand) for seen, demand in tests] / least))
    return np.reshape(found, (len(SEEDS), -1)).T


def traces(names: Sequence[str], data: Path, tunnels: Sequence[TunnelMethod]) -> bool:
    """Every test matrix, with no failure and a latency trade of 0. All schemes have the same tunnels."""
    header("Trace", "Tunnels", "Fixed ratios", "DNN", *PARTS, "HARP", "DOTE", "Over the better", "Target")
    met = True
    for name in names:
        for method in tunnels:
            found = on_a_trace(find(name, data), method)
            over = found[1].mean() / found[-2:].mean(axis=1).min() - 1
            figures = (f"{each.mean():.4f} ({each.min():.3f}–{each.max():.3f})" for each in found)
            met &= judged(over <= 0.005, name, method, *figures, f"{over:+.2%}", "+0.5%")
    return met


def main() -> None:
    """Run the parts that are asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="of surges and traces; by default both")
    parser.add_argument("--networks", nargs="+", default=NETWORKS, help="for surges")
    parser.add_argument("--traces", nargs="+", default=TRACES, choices=TRACES)
    parser.add_argument(
        "--tunnels", nargs="+", default=["edksp", "fitted"], choices=["edksp", "fitted", "ksp", "racke"]
    )
    parser.add_argument("--data", type=Path, default=Path(), help="a folder with abilene/ and figret/")
    options = parser.parse_args()
    parts = {
        "surges": lambda: surges(options.networks),
        "traces": lambda: traces(options.traces, options.data, options.tunnels),
    }
    run_parts(parts, options.parts or parts)


if __name__ == "__main__":
    main()
