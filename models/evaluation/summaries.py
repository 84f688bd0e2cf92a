"""The results of a sweep as plain numbers: summaries for JSON and tables, and one row for each trial."""

from collections.abc import Iterator, Sequence
from typing import Any

from reweave.models.evaluation.comparison import Results
from reweave.models.evaluation.metrics import ratio, summary
from reweave.models.evaluation.study import Sweep, Trial, link_name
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
TRIAL_HEADER = ("scheme", "trial", "matrix", "failed", *METRICS, "time")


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


def trial_facts(trial: Trial, topology: Topology, times: Sequence[str] | None, skipped: int) -> dict[str, Any]:
    """A trial's `matrix`, counted from 0 in the traffic's file; its `time` if that is known; and what has `failed`."""
    failed = trial.names or [*trial.failed_srlgs, *(topology.routers[router] for router in trial.failed_routers)]
    return {
        "matrix": skipped + trial.matrix,
        "time": times[trial.matrix] if times else None,
        "failed": list(failed) or [link_name(topology, link) for link in trial.failed_links],
    }


def trial_rows(
    results: Results,
    scheme: str,
    sweep: Sweep,
    topology: Topology,
    times: Sequence[str] | None = None,
    skipped: int = 0,
) -> Iterator[list[object]]:
    """The rows under `TRIAL_HEADER`. `times` and `skipped` are the study's."""
    columns = per_trial(results, scheme, sweep.name).values()
    for place, trial in enumerate(sweep.trials):
        facts = trial_facts(trial, topology, times, skipped)
        values = [None if column is None or place >= len(column) else float(column[place]) for column in columns]
        yield [scheme, place, facts["matrix"], "; ".join(facts["failed"]), *values, facts["time"]]
