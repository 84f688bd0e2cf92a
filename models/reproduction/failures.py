"""The experiments with failures: one link, two and three, loss, and delay."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from reweave.models.evaluation.metrics import Series, summary
from reweave.models.evaluation.summaries import per_trial
from reweave.models.reproduction import paper
from reweave.models.reproduction.design import DOUBLE, INTACT, SINGLE, SUBJECTS, TRIPLE, Run
from reweave.models.reproduction.findings import Check, Claim, Section, Table
from reweave.models.reproduction.plots import boxes, distributions
from reweave.models.reproduction.worst_case import against_baselines, every_failure
from reweave.models.values.paths import Floats

_MLU_COLUMNS = [
    *(("network", ""), ("scheme", ""), ("trials", ","), ("mean MLU", ".3f")),
    *((f"normalised, {part}", ".3f") for part in ("mean", "p99", "max")),
    *(("over the bound", ".3f"), ("mean lost", ".2%"), ("most lost", ".2%"), ("most lost, routable", ".2%")),
]
_RIVALS = ("dote", "figret", "harp")
_REDUCTIONS: dict[str, Callable[[Floats], float]] = {"mean": np.mean, "worst": np.max}

Found = TypeVar("Found")


def single(runs: Sequence[Run]) -> Section:
    """One failed link."""
    claims = [
        Claim(
            f"After one failure, the {part} normalised MLU is {least:.1%} to {most:.1%} below that of "
            f"{' and '.join(name.upper() for name in rivals)}.",
            {subject: list(_gains(runs, subject, rivals, reduce, least)) for subject in SUBJECTS},
        )
        for rivals, ranges in paper.GAINS.items()
        for (part, reduce), (least, most) in zip(_REDUCTIONS.items(), ranges, strict=True)
    ]
    africa = next((_normalised(run, SINGLE) for run in runs if run.name == "africa"), {})
    beats = {
        s: [Check("africa", f"mean {africa[s].mean():.3f}", africa[s].mean() < 1)] if s in africa else []
        for s in SUBJECTS
    }
    panels = {run.name: _without(_normalised(run, SINGLE), "optimal", "ecmp") for run in runs}
    return Section(
        "One failure",
        "MLU is normalised by the optimum on the surviving tunnels, so a scheme with new paths can fall below 1. "
        "That optimum and the schemes that keep to tunnels drop a pair with no tunnel left, and Flexile throttles; "
        "either lowers the MLU, so read it together with the lost demand. Changes in the verdicts are negative where "
        "the MLU is lower.",
        [*claims, Claim("On africa, the MLU is below the LP's optimum.", beats)],
        [
            against_baselines(runs),
            every_failure(runs),
            _mlu_table("single_failure", "All schemes, on the failures that all ran", runs, SINGLE),
            _mlu_table("no_failure", "All schemes with no failure", runs, INTACT),
        ],
        boxes(panels, "normalised MLU", "One failed link. ECMP, often far to the right, is in the table only."),
    )


def multiple(runs: Sequence[Run]) -> Section:
    """Two and three failed links."""
    below: dict[str, dict[str, list[Check]]] = {sweep: {s: [] for s in SUBJECTS} for sweep in (DOUBLE, TRIPLE)}
    best: dict[str, list[Check]] = {subject: [] for subject in SUBJECTS}
    panels = {}
    for run, sweep in ((run, sweep) for run in runs for sweep in (DOUBLE, TRIPLE)):
        found = panels[f"{run.name}, {sweep}"] = _without(_normalised(run, sweep), "optimal", "ecmp")
        for subject in (subject for subject in SUBJECTS if subject in found):
            ours = found[subject]
            limit, share = (1.3, 1.0) if sweep == DOUBLE else (1.5, 0.99)
            text = f"{(ours < limit).sum()} of {len(ours)} trials, worst {ours.max():.2f}"
            below[sweep][subject].append(Check(run.name, text, float(np.mean(ours < limit)) >= share))
            for rival in (rival for rival in _RIVALS if rival in found):
                change = ours[: len(found[rival])].mean() / found[rival].mean() - 1
                best[subject].append(Check(f"{sweep}, {rival}", f"{change:+.1%}", change < 0))
    return Section(
        "Two and three failures",
        "The links that fail are drawn uniformly. HARP and rebalancing run only the first of the trials.",
        [
            Claim("With two failures, the normalised MLU stays below 1.3.", below[DOUBLE]),
            Claim("With three failures, it is below 1.5 in 99% of the trials.", below[TRIPLE]),
            Claim("With two and three failures, the mean is below DOTE's, FIGRET's and HARP's.", best),
        ],
        [
            _mlu_table("double_failure", "Two failures", runs, DOUBLE),
            _mlu_table("triple_failure", "Three failures", runs, TRIPLE),
        ],
        distributions(panels, "normalised MLU", "Normalised MLU with several links down."),
    )


def loss(runs: Sequence[Run]) -> Section:
    """Loss percentiles after one failure."""
    rows, panels = [], {}
    alike: dict[str, list[Check]] = {subject: [] for subject in SUBJECTS}
    for run in runs:
        found = _common(run, SINGLE)
        at_90 = {name: float(np.quantile(series.loss, 0.9, method="inverted_cdf")) for name, series in found.items()}
        for name, series in found.items():
            spread = float(series.loss.mean()), at_90[name], float(series.loss.max())
            rows.append([run.name, name, len(series), *spread, series.perc_loss(0.9), series.perc_loss(0.99)])
            if name in SUBJECTS and "flexile" in found:
                text = f"{at_90[name]:.1%} against {at_90['flexile']:.1%}"
                alike[name].append(Check(run.name, text, at_90[name] <= at_90["flexile"] + 0.01))
        panels[run.name] = {name: 100 * series.loss for name, series in _without(found, "optimal", "ecmp").items()}
    columns = [("network", ""), ("scheme", ""), ("trials", ","), ("mean loss", ".2%"), ("90th percentile", ".2%")]
    columns += [("most", ".2%"), ("PercLoss at 90%", ".1%"), ("PercLoss at 99%", ".1%")]
    return Section(
        "Loss",
        "Loss is the demand that has no route or is throttled, plus 1 − 1 / MLU of the rest where the MLU is above 1. "
        "PercLoss is the worst pair's loss at that percentile of the trials.",
        [Claim("In 90% of failures, loss is as low as Flexile's (to within one point).", alike)],
        [Table("loss", "Loss after one failure", columns, rows, True)],
        boxes(panels, "loss, % of demand", "Loss after one failure."),
    )


def delay(runs: Sequence[Run]) -> Section:
    """Queueing delay and path stretch after one failure."""
    rows, panels = [], {}
    calm: dict[str, list[Check]] = {subject: [] for subject in SUBJECTS}
    for run in runs:
        found = _common(run, SINGLE)
        rivals = [found[name].delay.max() for name in _RIVALS if name in found]
        for name, series in found.items():
            rows.append([run.name, name, len(series), *summary(series.delay).values(), float(series.stretch.mean())])
            if name in SUBJECTS and rivals:
                worst = series.delay.max()
                calm[name].append(Check(run.name, f"{worst:,.0f} against {min(rivals):,.0f}", worst <= min(rivals)))
        panels[run.name] = {name: series.delay for name, series in _without(found, "optimal", "ecmp").items()}
    columns = [("network", ""), ("scheme", ""), ("trials", ",")]
    columns += [("mean delay", ",.0f"), ("p99", ",.0f"), ("max", ",.0f"), ("path stretch", ".3f")]
    return Section(
        "Delay",
        "Delay is the sum over arcs of load / (capacity − load); an arc that is 99% full or more counts as 99.",
        [Claim("The worst delay after one failure is below DOTE's, FIGRET's and HARP's.", calm)],
        [Table("delay", "Delay and stretch after one failure", columns, rows, True)],
        boxes(panels, "delay", "Delay after one failure."),
    )


def _without(found: dict[str, Found], *names: str) -> dict[str, Found]:
    return {name: value for name, value in found.items() if name not in names}


def _common(run: Run, sweep: str) -> dict[str, Series]:
    """Each scheme's series, cut to the trials that the optimum ran."""
    count = len(run.series("optimal", sweep) or ())
    found = {name: run.series(name, sweep) for name in run.results.schemes}
    return {name: series.first(count or len(series)) for name, series in found.items() if series}


def _normalised(run: Run, sweep: str) -> dict[str, Floats]:
    found = {name: per_trial(run.results, name, sweep)["normalized_mlu"] for name in _common(run, sweep)}
    return {name: values for name, values in found.items() if values is not None}


def _mlu_table(file: str, caption: str, runs: Sequence[Run], sweep: str) -> Table:
    rows: list[list[object]] = []
    for run in runs:
        for name, series in _common(run, sweep).items():
            values = per_trial(run.results, name, sweep)
            normalised, over_bound = values["normalized_mlu"], values["over_bound"]
            rows.append(
                [
                    *(run.name, name, len(series), float(series.mlu.mean())),
                    *([None] * 3 if normalised is None else summary(normalised).values()),
                    None if over_bound is None else float(over_bound.mean()),
                    *(float(series.lost_share.mean()), float(series.lost_share.max())),
                    float(series.avoidable_lost_share.max()),
                ]
            )
    return Table(file, caption, _MLU_COLUMNS, rows, True)


def _gains(
    runs: Sequence[Run], subject: str, rivals: Sequence[str], reduce: Callable[[Floats], float], least: float
) -> Iterator[Check]:
    for run in runs:
        found = _normalised(run, SINGLE)
        if subject in found and (theirs := [reduce(found[rival]) for rival in rivals if rival in found]):
            change = reduce(found[subject]) / min(theirs) - 1
            yield Check(run.name, f"{change:+.1%}", change <= -least)
