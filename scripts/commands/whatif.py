"""`reweave whatif`: fail every link, circuit, router, site and shared-risk group in turn, and say what breaks."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from textwrap import wrap
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from rich import box
from rich.table import Column, Table
from rich.text import Text

from reweave.models.errors import InputError
from reweave.models.options.planning import PlanOptions
from reweave.models.output.writable import check_output
from reweave.models.parsing.quantities import parse_share
from reweave.scripts.options.evaluation import Running, read_schemes
from reweave.scripts.options.expand import Json
from reweave.scripts.options.network import Source, say_assumptions
from reweave.scripts.output import print_json, reporter, results, say, step

if TYPE_CHECKING:
    from reweave.models.evaluation.runner import Runner
    from reweave.models.schemes import Scheme
    from reweave.models.whatif.findings import Findings
    from reweave.models.whatif.period import Period
    from reweave.models.whatif.verdict import Sentence

_COLOURS = {"good": "green", "fair": "yellow", "bad": "red"}


def _change(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Changes to try first")


def _output(text: str) -> Any:
    return typer.Option(metavar="FILE", help=text, rich_help_panel="Files to write")


@dataclass(frozen=True, kw_only=True)
class Changes:
    """What to change before anything fails."""

    scale_demand: Annotated[float, _change("FACTOR", "Multiply all demand.")] = 1
    remove_link: Annotated[list[str] | None, _change("A-B", "Take a link out. Each of these may be repeated.")] = None
    add_link: Annotated[
        list[str] | None, _change("A-B=RATE", "Add a link or a circuit, as in denver-chicago=100G,metric=20,delay=8ms.")
    ] = None
    upgrade_link: Annotated[list[str] | None, _change("A-B=RATE", "Set a link's capacity, in both directions.")] = None
    down: Annotated[
        list[str] | None,
        _change("A-B", "Take a link, a router or A-B,circuit=NAME out for maintenance, and keep the installed plan."),
    ] = None


@dataclass(frozen=True, kw_only=True)
class Outputs:
    """The files to write."""

    html: Annotated[Path | None, _output("Write one page with the map.")] = None
    csv: Annotated[Path | None, _output("Write every figure of every failure.")] = None
    demands_csv: Annotated[
        Path | None, _output("Write each demand's worst latency and loss, and its availability.")
    ] = None
    metrics_csv: Annotated[Path | None, _output("Write the tuned IGP metrics.")] = None


@dataclass(frozen=True, kw_only=True)
class Sweeping(Running):
    """Here `--max-memory` belongs to planning."""

    memory_budget: Annotated[
        float, typer.Option(metavar="GB", help="Stop a scheme whose process uses more.", rich_help_panel="Running")
    ] = Running.memory_budget


def command(
    source: Source,
    planning: PlanOptions,
    changes: Changes,
    running: Sweeping,
    outputs: Outputs,
    schemes: Annotated[
        str, typer.Option(metavar="A,B", help="Names as for evaluate, or your own .py files.")
    ] = "reweave,ti-lfa,ti-lfa-tuned",
    max_mlu: Annotated[
        str | None,
        typer.Option(
            metavar="SHARE",
            help="Fail if, under the first scheme, a link passes this (0.8 or 80%) or demand with a path is lost.",
        ),
    ] = None,
    matrices: Annotated[Literal["all", "peak"], typer.Option(help="Judge every matrix, or only the heaviest.")] = "all",
    failures: Annotated[int, typer.Option(metavar="N", min=1, max=2, help="With 2, also try every pair.")] = 1,
    upgrades: Annotated[
        bool, typer.Option("--upgrades", help="List the circuits to add so that the first scheme passes.")
    ] = False,
    bound: Annotated[bool, typer.Option("--bound", help="Solve every failure for the best of any routing.")] = False,
    json: Json = False,
) -> None:
    """Fail everything in turn, in every matrix, and say what overloads or parts the network."""
    limit, chosen, pairs = _limit(max_mlu), read_schemes(schemes), failures == 2
    files = [*source.files, *(Path(scheme.file) for scheme in chosen if scheme.file)]
    for output in filter(None, vars(outputs).values()):
        check_output(output, files)
        files.append(output)

    from reweave.models.whatif.analysis import analyse
    from reweave.models.whatif.records import as_json
    from reweave.scripts.options.whatif import Question

    runner = running.runner(None)
    links = changes.remove_link or (), changes.add_link or (), changes.upgrade_link or ()
    question = Question(
        source,
        planning,
        chosen,
        changes.scale_demand,
        links,
        changes.down or (),
        peak=matrices == "peak",
        pairs=pairs,
        tuning=bool(outputs.metrics_csv),
    )
    study, down = question.as_it_is()
    asked: dict[str, Any] = {"pairs": pairs, "unchanged": question.unchanged}
    findings = analyse(study, chosen, runner, limit, every_bound=bound, down=down, tuning=question.tuning, **asked)
    if upgrades and findings.judged:
        from reweave.models.whatif.findings import Upgrades
        from reweave.models.whatif.upgrades import Search, new_circuits, upgraded

        topology, proof = findings.topology, replace(findings, max_mlu=findings.limit)
        search = Search(topology, chosen[0], question.on, findings.limit, pairs, reporter())
        if order := search.cheapest() if not proof.passed else ():
            say("running again with the upgrades")
            after, still_down = question.on(upgraded(topology, order), False)
            proof = analyse(after, chosen[:1], runner, findings.limit, down=still_down, **asked)
        findings = replace(findings, upgrades=Upgrades(new_circuits(topology, order), proof))
    notes = question.notes + _write(outputs, study, chosen, findings, runner, question.notes)
    if json:
        print_json(as_json(findings) | {"notes": notes}, indented=not pairs)
    else:
        _show(findings)
    if not findings.passed:
        raise typer.Exit(1)


def _write(
    outputs: Outputs, study: "Period", schemes: "list[Scheme]", findings: "Findings", runner: "Runner", notes: list[str]
) -> list[str]:
    """Write the files, and return the further notes that they need."""
    from reweave.models.whatif.demands import write_demands
    from reweave.models.whatif.igp import write_metrics
    from reweave.models.whatif.records import write_table

    more = write_demands(outputs.demands_csv, study, schemes, findings, runner) if outputs.demands_csv else []
    if outputs.metrics_csv and findings.tuned:
        write_metrics(outputs.metrics_csv, findings.topology, findings.tuned)
    elif outputs.metrics_csv:
        more.append(f"{outputs.metrics_csv} is not written, since the search for metrics did not finish")
    say_assumptions(more)
    if outputs.csv:
        write_table(outputs.csv, findings)
    if outputs.html:
        from reweave.emulation.web.whatif import write_page

        with step(f"Writing {outputs.html}"):
            write_page(outputs.html, findings, notes)
    return more


def _limit(text: str | None) -> float | None:
    if text is None:
        return None
    try:
        limit = parse_share(text, math.inf)
    except InputError as error:
        raise InputError(f"--max-mlu: {error}") from None
    if not limit:
        raise InputError("--max-mlu must be more than 0, such as 0.8 or 80%")
    if limit > 10 and "%" not in text:
        say(f"--max-mlu {text} allows {limit:g} times a link's capacity; for a percentage, write {limit:g}%")
    return limit


def _show(findings: "Findings") -> None:
    from reweave.models.whatif.verdict import check, purchases, scope, sentences, summary

    results.print(f"{findings.topology.name}: {scope(findings)}", soft_wrap=True)
    (first, *others), rows = summary(findings)
    if rows:
        numbers = (Column("\n".join(wrap(title, 9)), justify="right", overflow="fold") for title in others)
        names = Column(first, overflow="fold")
        table = Table(names, *numbers, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for outcome, (label, *figures) in zip(findings.outcomes, rows, strict=True):
            table.add_row(f"  {outcome.stage.words}" if outcome.stage else label, *figures)
        results.print()
        results.print(table)
        results.print()
    _say(sentences(findings))
    for line in purchases(findings):
        results.print(f"  {line}", soft_wrap=True)
    _say(check(findings))


def _say(sentences: "list[Sentence]") -> None:
    for sentence in sentences:
        text = Text.assemble((sentence.lead, _COLOURS[sentence.tone]), f" {sentence.detail}".rstrip())
        results.print(text, soft_wrap=not results.is_terminal)
