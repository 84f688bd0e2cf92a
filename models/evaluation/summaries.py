"""The results of a sweep as plain numbers: summaries for JSON and tables, and one row for each trial."""

from collections.abc import Iterator
from typing import Any

from reweave.models.evaluation.comparison import Results
from reweave.models.evaluation.metrics import ratio, summary
from reweave.models.evaluation.study import Sweep
from reweave.models.values.paths import Floats
from reweave.models.values.topology import Topology

REFERENCE = "optimal"
METRICS = (
    "mlu",
    "normalized_mlu",
    "over_bound",
    "lost_share",
    "avoidable_lost_share",
    "delay",
    "stretch",
    "response_s",
    "latency_stretch",
)
TRIAL_HEADER = ("scheme", "trial", "matrix", "failed", *METRICS)


def per_trial(results: Results, scheme: str, sweep: str) -> dict[str, Floats | None]:
    """Each metric's values. A ratio is None without its reference, and as short as the reference is."""
    series, reference = results.schemes[scheme].sweeps[sweep], results.schemes.get(REFERENCE)
    optimum = reference.sweeps.get(sweep) if reference else None
    bound = results.bounds.get(sweep)
    ratios = {
        "normalized_mlu": None if optimum is None else ratio(series.mlu, optimum.mlu),
        "over_bound": None if bound is None else ratio(series.mlu, bound),
    }
    return {name: ratios[name] if name in ratios else getattr(series, name) for name in METRICS}


def scheme_figures(results: Results, scheme: str, sweep: str, beta: float) -> dict[str, Any]:
    """All that is known of one scheme. One that did not finish has the same keys, a status and a reason."""
    if failure := results.failures.get(scheme):
        status = "over_budget" if failure["over_budget"] else "failed"
        absent = dict.fromkeys((*METRICS, "perc_loss", "router_state", "precomputation_s", "peak_bytes"))
        return {"status": status, "reason": str(failure["failure"]), **absent}
    result = results.schemes[scheme]
    return {
        "status": "done",
        "reason": None,
        **{
            name: None if found is None else summary(found) for name, found in per_trial(results, scheme, sweep).items()
        },
        "perc_loss": result.sweeps[sweep].perc_loss(beta),
        "router_state": result.router_state,
        "precomputation_s": result.precomputation_s,
        "peak_bytes": result.peak_bytes,
    }


def trial_rows(results: Results, scheme: str, sweep: Sweep, topology: Topology) -> Iterator[list[object]]:
    """The rows under `TRIAL_HEADER`."""
    columns = per_trial(results, scheme, sweep.name).values()
    for place, trial in enumerate(sweep.trials):
        failed = [*trial.failed_srlgs, *(topology.routers[router] for router in trial.failed_routers)] or [
            " - ".join(topology.routers[end] for end in topology.links[link]) for link in trial.failed_links
        ]
        values = [None if column is None or place >= len(column) else float(column[place]) for column in columns]
        yield [scheme, place, trial.matrix, "; ".join(failed), *values]
