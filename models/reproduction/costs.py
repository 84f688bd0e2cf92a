"""The experiments on overhead and on noisy demand."""

from collections.abc import Sequence

import numpy as np

from reweave.models.reproduction import paper
from reweave.models.reproduction.design import INTACT, SINGLE, SUBJECTS, Run, noisy
from reweave.models.reproduction.findings import Check, Claim, Section, Table


def overhead(runs: Sequence[Run]) -> Section:
    """Time and router state."""
    rows: list[list[object]] = []
    trains: dict[str, list[Check]] = {subject: [] for subject in SUBJECTS}
    answers: dict[str, list[Check]] = {subject: [] for subject in SUBJECTS}
    stuck = []
    for run in runs:
        schemes = run.results.schemes
        inference_s = {name: float(np.median(result.sweeps[INTACT].response_s)) for name, result in schemes.items()}
        if search := run.results.surveys.get("path search"):
            rows.append([run.name, "(path search)", float(search["search_s"]), *[None] * 7])
        for name, result in schemes.items():
            rows.append(
                [
                    *(run.name, name, result.precomputation_s, paper.PRECOMPUTATION_S.get(run.name, {}).get(name)),
                    *(inference_s[name], paper.RESPONSE_S.get(run.name, {}).get(name)),
                    float(np.median(result.sweeps[SINGLE].response_s)),
                    *(result.router_state["paths"], result.router_state["bytes"], result.peak_bytes / 1e9),
                ]
            )
        for subject in (subject for subject in SUBJECTS if subject in schemes):
            if rivals := [schemes[name].precomputation_s for name in ("figret", "harp") if name in schemes]:
                own = schemes[subject].precomputation_s
                trains[subject].append(Check(run.name, f"{own:.0f} s against {min(rivals):.0f} s", own < min(rivals)))
            if rivals := [inference_s[name] for name in ("lp-previous", "harp") if name in schemes]:
                text = f"{inference_s[subject] * 1e3:,.1f} ms against {min(rivals) * 1e3:,.0f} ms"
                answers[subject].append(Check(run.name, text, 10 * inference_s[subject] < min(rivals)))
        for name in ("harp", "flexile") if run.name == "africa" else ():
            if name in schemes:
                stuck.append(Check(name, f"ready in {schemes[name].precomputation_s:.0f} s", False))
            elif (failure := run.results.failures.get(name)) and failure["over_budget"]:
                stuck.append(Check(name, str(failure["failure"]), True))
    columns = [("network", ""), ("scheme", ""), ("precomputation s", ",.1f"), ("precomputation s, paper", ",")]
    columns += [("next ratios s", ".4f"), ("next ratios s, paper", ".2f"), ("after a failure s", ".3f")]
    columns += [("paths in a router", ","), ("bytes in a router", ","), ("peak GB", ".1f")]
    return Section(
        "Overhead",
        "Times are CPU seconds on one core; those of a response are medians. The time after a failure is that of "
        "working out the whole network's routes in one place: in ReWeave, weaving and splicing are spread over the "
        "routers. The paper's claims on time are not judged, as these times measure this tool's shortcuts: large LPs "
        "go to a solver that certifies 0.5%, HARP trains for 300 steps on samples of the pairs, and DOTE and FIGRET "
        "have a reduced first layer and stop early. Router state is that of the fullest router, "
        "with the bypasses of `reweave`.",
        [
            Claim("Training takes less time than FIGRET's and HARP's.", trains, judged=False),
            Claim("New ratios come far sooner than from the LP or HARP (at least 10 times).", answers, judged=False),
            Claim("HARP and Flexile cannot finish their precomputation on africa.", {"": stuck}, judged=False),
        ],
        [Table("overhead", "Time, state and memory", columns, rows, True)],
    )


def noise(runs: Sequence[Run]) -> Section:
    """Test matrices that are noisier than the training set."""
    rows: list[list[object]] = []
    small: dict[str, list[Check]] = {subject: [] for subject in SUBJECTS}
    limit = max(change for changes in paper.NOISE_CHANGE.values() for change in changes[:3])
    for run in runs:
        for subject in SUBJECTS:
            if not (calm := run.series(subject, noisy(0.0))) or not calm.mlu.any():
                continue
            shaken = [run.results.schemes[subject].sweeps[noisy(level)].mlu for level in paper.NOISES]
            means = [float(mlu.mean() / calm.mlu.mean() - 1) for mlu in shaken]
            tail = float(np.quantile(shaken[-1], 0.99) / np.quantile(calm.mlu, 0.99) - 1)
            rows.append([run.name, subject, len(calm), *means, tail])
            small[subject].append(Check(run.name, f"{max(means, key=abs):+.2%}", max(means) <= limit))
        if run.name in paper.NOISE_CHANGE:
            rows.append([run.name, "paper", None, *paper.NOISE_CHANGE[run.name]])
    columns = [("network", ""), ("scheme", ""), ("matrices", ",")]
    columns += [*((f"mean at {level}", "+.2%") for level in paper.NOISES), (f"p99 at {paper.NOISES[-1]}", "+.2%")]
    return Section(
        "Noisy demand",
        "Each demand of each test matrix is multiplied by a uniform draw from [1 − α, 1 + α]. No link fails.",
        [Claim(f"Noise of up to 30% raises the mean MLU by at most {limit:.2%}.", small)],
        [Table("noise", "Change of the MLU, by α", columns, rows)],
    )
