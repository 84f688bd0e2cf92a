"""Write the findings as CSV files and one HTML page."""

from collections.abc import Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from reweave.dataplane.atomic import write_file
from reweave.models.evaluation.summaries import TRIAL_HEADER, trial_rows
from reweave.models.output.html import Html, element, page, table
from reweave.models.output.spreadsheet import write_csv
from reweave.models.reproduction import costs, failures, paper, paths
from reweave.models.reproduction.design import Run
from reweave.models.reproduction.findings import Section, Table, evidence

EXPERIMENTS = (
    *(paths.counts, paths.risk, failures.single, failures.multiple, failures.loss, failures.delay),
    *(paths.variants, costs.noise, costs.overhead),
)
_STYLES = {"holds": "good", "holds in part": "fair", "does not hold": "bad", "not run": "note", "not judged": "note"}
_LEGEND = (
    "dote-weave is the paper's method to the letter: DOTE's DNN, and detours of equal weight. reweave is this tool "
    "with no controller: weighted detours, spliced into the tunnels. reweave-paper applies the paper's repair to this "
    "tool's ratios, and reweave-rebalanced adds the controller. As in the paper, all schemes have the "
    "same edge-disjoint tunnels, on which neither the baselines nor this tool do best. A claim holds if it does in "
    "every case checked."
)


class Verdict(NamedTuple):
    """One row of `claims.csv`."""

    claim: str
    scheme: str
    verdict: str
    evidence: str


def every_run(runs: Sequence[Run]) -> list[Run]:
    """The runs and their variants."""
    return [part for run in runs for part in (run, *run.variants.values())]


def write_report(folder: Path, runs: Sequence[Run], notes: Sequence[str]) -> list[Verdict]:
    """Write `report.html`, and a CSV file for each table, for the verdicts, and for all trials."""
    sections = [experiment(runs) for experiment in EXPERIMENTS]
    verdicts = [row for section in sections for row in _verdicts(section)]
    for found in (found for section in sections for found in section.tables):
        write_csv(folder / f"{found.file}.csv", [heading for heading, _ in found.columns], found.rows)
    write_csv(folder / "claims.csv", Verdict._fields, verdicts)
    write_csv(folder / "trials.csv", ("network", "sweep", *TRIAL_HEADER), _trials(runs))
    unfinished = [
        f"{name} did not finish on {run.name}: {record['failure']}."
        for run in every_run(runs)
        for name, record in run.results.failures.items()
    ]
    cpu_minutes = sum(run.results.cpu_s for run in every_run(runs)) / 60
    body = [
        element("p", f"The experiments of {paper.CITATION}, as ReWeave {version('reweave')} measures them."),
        element("p", _LEGEND),
        element("ul", *(element("li", note) for note in (*notes, f"CPU time: {cpu_minutes:.0f} min.", *unfinished))),
        element("nav", *(element("a", s.title, href=f"#part{place}") for place, s in enumerate(sections))),
        element("h2", "Verdicts"),
        _overview(verdicts),
        *(part for place, section in enumerate(sections) for part in _section(place, section)),
    ]
    write_file(folder / "report.html", page("ReWeave: the paper, reproduced", *body))
    return verdicts


def _verdicts(section: Section) -> Iterator[Verdict]:
    for claim in section.claims:
        for scheme, checks in claim.checks.items():
            yield Verdict(claim.statement, scheme, claim.verdict(scheme), evidence(checks))


def _trials(runs: Sequence[Run]) -> Iterator[list[object]]:
    for run in every_run(runs):
        study = run.comparison.study
        for scheme, sweeps in run.comparison.sweeps.items():
            for sweep in sweeps if scheme.name in run.results.schemes else ():
                rows = trial_rows(run.results, scheme.name, sweep, study.problem.topology, study.times, study.skipped)
                yield from ([run.name, sweep.name, *row] for row in rows)


def _marked(word: str) -> Html:
    return element("span", word, class_=_STYLES[word])


def _overview(verdicts: Sequence[Verdict]) -> Html:
    rows: dict[str, list[object]] = {}
    for row in verdicts:
        rows.setdefault(row.claim, [row.claim, "", ""])[2 if row.scheme == "reweave" else 1] = _marked(row.verdict)
    return table(("The paper's claim", "With its method", "With reweave"), rows.values())


def _section(place: int, section: Section) -> Iterator[Html]:
    yield element("h2", section.title, id=f"part{place}")
    yield element("p", section.method, class_="note")
    yield from section.plots
    for claim in (claim for claim in section.claims if any(claim.checks.values())):
        items = (
            element("li", f"{scheme}: " if scheme else "", _marked(claim.verdict(scheme)), ". ", evidence(checks))
            for scheme, checks in claim.checks.items()
        )
        yield element("div", element("b", claim.statement), element("ul", *items))
    yield from (_table(found) for found in section.tables if found.rows)


def _table(found: Table) -> Html:
    header, forms = zip(*found.columns, strict=True)
    rows = [
        ["–" if value is None else format(value, form) for value, form in zip(row, forms, strict=True)]
        for row in found.rows
    ]
    for place in range(len(rows) - 1, 0, -1):  # A network is named once.
        rows[place][0] *= rows[place][0] != rows[place - 1][0]
    caption = f"{found.caption} ({found.file}.csv)"
    if found.folded:
        return element("details", element("summary", caption), table(header, rows), class_="unbroken")
    return element("div", table(header, rows, caption), class_="unbroken")
