"""Single failures beyond the paper's tables: all of them, and the worst case against each baseline on equal terms."""

from collections.abc import Iterator, Sequence

import numpy as np

from reweave.models.evaluation.summaries import per_trial
from reweave.models.reproduction.design import BASELINES, SAMPLED, SINGLE, Run
from reweave.models.reproduction.findings import Table
from reweave.models.values.paths import Integers


def against_baselines(runs: Sequence[Run]) -> Table:
    """A baseline that drops demand has less to carry, so its worst case counts only where it drops none."""
    columns = [("network", ""), ("baseline", ""), ("trials", ","), ("reweave's mean MLU", "+.1%")]
    columns += [("trials it delivers", ","), ("its worst MLU", ".3f"), ("reweave's worst MLU", ".3f")]
    columns += [("rebalanced worst MLU", ".3f"), ("its worst normalised", ".3f"), ("reweave's worst normalised", ".3f")]
    caption = "Against each baseline. Worst cases are over the failures in which it delivers all routable demand"
    return Table("against_baselines", caption, columns, [row for run in runs for row in _head_to_head(run)])


def every_failure(runs: Sequence[Run]) -> Table:
    """The schemes that ran more than a sample."""
    rows = [
        [
            *(run.name, name, len(series), float(series.mlu.mean()), float(series.mlu.max())),
            *(int((series.mlu > 1).sum()), int((series.avoidable_lost_share > 0).sum())),
            float(series.avoidable_lost_share.max()),
        ]
        for run in runs
        for name in run.results.schemes
        if name not in SAMPLED and (series := run.series(name, SINGLE))
    ]
    columns = [("network", ""), ("scheme", ""), ("trials", ","), ("mean MLU", ".3f"), ("worst MLU", ".3f")]
    columns += [
        ("trials with overload", ","),
        ("trials that lose routable demand", ","),
        ("most lost, routable", ".2%"),
    ]
    return Table("every_failure", "The quick schemes, on all of their failures", columns, rows, True)


def _head_to_head(run: Run) -> Iterator[list[object]]:
    ours = run.series("reweave", SINGLE)
    for name in BASELINES:
        if ours and (theirs := run.series(name, SINGLE)):
            count, whole = len(theirs), np.flatnonzero(theirs.avoidable_lost_share == 0)
            change = float(ours.mlu[:count].mean() / theirs.mlu.mean() - 1) if theirs.mlu.any() else None
            worst = [_worst(run, scheme, "mlu", whole) for scheme in (name, "reweave", "reweave-rebalanced")]
            solved = whole[whole < len(run.series("optimal", SINGLE) or ())]
            worst += [_worst(run, scheme, "normalized_mlu", solved) for scheme in (name, "reweave")]
            yield [run.name, name, count, change, len(whole), *worst]


def _worst(run: Run, scheme: str, metric: str, trials: Integers) -> float | None:
    """None unless the scheme ran all of these trials."""
    values = per_trial(run.results, scheme, SINGLE)[metric] if run.series(scheme, SINGLE) else None
    return float(values[trials].max()) if values is not None and len(trials) and trials[-1] < len(values) else None
