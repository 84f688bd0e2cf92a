"""`reweave whatif`: fail every link, router and shared-risk group in turn, and say what breaks."""

import math
from dataclasses import dataclass
from pathlib import Path
from textwrap import wrap
from typing import TYPE_CHECKING, Annotated, Any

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
from reweave.scripts.options.planning import obtain_plan
from reweave.scripts.output import print_json, reporter, results, say, say_unused, step

if TYPE_CHECKING:
    from reweave.models.evaluation.study import Study
    from reweave.models.inputs.network import Network
    from reweave.models.schemes import Scheme
    from reweave.models.values.plan import Plan
    from reweave.models.whatif.findings import Findings

_COLOURS = {"good": "green", "fair": "yellow", "bad": "red"}


def _change(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Changes to try first")


@dataclass(frozen=True, kw_only=True)
class Changes:
    """What to change before anything fails."""

    scale_demand: Annotated[float, _change("FACTOR", "Multiply all demand.")] = 1
    remove_link: Annotated[list[str] | None, _change("A-B", "Take a link out. Each of these may be repeated.")] = None
    add_link: Annotated[
        list[str] | None, _change("A-B=RATE", "Add a link, as in denver-chicago=100G,metric=20,delay=8ms.")
    ] = None
    upgrade_link: Annotated[list[str] | None, _change("A-B=RATE", "Set a link's capacity, in both directions.")] = None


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
    schemes: Annotated[
        str, typer.Option(metavar="A,B", help="Names as for evaluate, or your own .py files.")
    ] = "reweave,ti-lfa",
    max_mlu: Annotated[
        str | None,
        typer.Option(
            metavar="SHARE",
            help="Fail if, under the first scheme, a link passes this (0.8 or 80%) or demand with a path is lost.",
        ),
    ] = None,
    bound: Annotated[bool, typer.Option("--bound", help="Solve every failure for the best of any routing.")] = False,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write one page with the map.")] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every figure of every failure.")] = None,
    json: Json = False,
) -> None:
    """Fail every link, router and shared-risk group in turn, and say what overloads or parts the network."""
    limit, chosen = _limit(max_mlu), read_schemes(schemes)
    read = [*source.files, *(Path(scheme.file) for scheme in chosen if scheme.file)]
    for output, other in ((html, csv), (csv, html)):
        if output:
            check_output(output, [*read, other])

    from reweave.models.whatif.analysis import analyse
    from reweave.models.whatif.records import as_json, write_table

    runner = running.runner(None)
    study, notes = _study(source, planning, changes, chosen)
    findings = analyse(study, chosen, runner, limit, every_bound=bound)
    if csv:
        write_table(csv, findings)
    if html:
        from reweave.emulation.web.whatif import write_page

        with step(f"Writing {html}"):
            write_page(html, findings, notes)
    if json:
        print_json(as_json(findings) | {"notes": notes})
    else:
        _show(findings)
    if not findings.passed:
        raise typer.Exit(1)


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


def _study(
    source: Source, planning: PlanOptions, changes: Changes, schemes: "list[Scheme]"
) -> "tuple[Study, list[str]]":
    """The study, and the lines without which its figures could mislead."""
    from reweave.models.inputs.network import Network, load_network
    from reweave.models.output.planfile import is_plan
    from reweave.models.planning.planner import training_count
    from reweave.models.whatif.analysis import WITHOUT_TUNNELS, peak_study
    from reweave.models.whatif.changes import changed

    if plan := obtain_plan(source, planning) if is_plan(source.network) else None:
        network, training = Network(plan.topology, plan.traffic, ()), plan.first_test
    else:
        options, seed = source.options, source.seed
        network = load_network(
            source.network, traffic=source.traffic, core=source.core, seed=seed, options=options, report=reporter()
        )
        training = training_count(len(network.traffic.matrices))
    links = changes.remove_link or (), changes.add_link or (), changes.upgrade_link or ()
    after, notes = changed(network, scale=changes.scale_demand, removed=links[0], added=links[1], upgraded=links[2])
    needs_plan = any(scheme.name not in WITHOUT_TUNNELS for scheme in schemes)
    if not needs_plan:
        say_unused(dict.fromkeys(planning.given_flags, True), "on these schemes, which need no plan")
    if needs_plan and not plan and not any(links):
        plan = obtain_plan(source, planning)  # Ratios do not depend on the scale of the demand.
    else:
        say_assumptions(network.assumptions)
        if any(links):
            notes += ["the plan is made afresh for the changed network"] * bool(needs_plan and plan)
            plan = _planned(after, planning, training, source.seed, plan) if needs_plan else None
    study = peak_study(after, training, plan, schemes, source.seed)
    notes += _on_demand(after, training, float(study.tests[-1].sum()), fitted=needs_plan)
    notes += _on_metrics(after, schemes)
    say_assumptions(notes)
    return study, [*notes, *network.assumptions]


def _planned(network: "Network", planning: PlanOptions, training: int, seed: int, old: "Plan | None") -> "Plan":
    from reweave.models.planning.planner import make_plan

    kept: dict[str, Any] = {"k": old.k, **vars(old.goals)} if old else {}
    return make_plan(
        network,
        seed=seed,
        training=training,
        progress=lambda stage: step(f"Planning the changed network: {stage}"),
        **planning.keywords | kept,
    )


def _on_demand(network: "Network", training: int, total_bps: float, *, fitted: bool) -> list[str]:
    totals = network.traffic.matrices.sum(axis=(1, 2))
    if training >= len(totals):
        which = "the only matrix" if len(totals) == 1 else f"the heaviest of {len(totals)} matrices"
        return [f"the demand is {which}" + "; with none to hold out, a plan may be fitted to this very one" * fitted]
    line = f"the demand is the heaviest of the {len(totals) - training:,} test matrices"
    if (factor := totals.max() / total_bps) > 1.05:
        line += f"; a training matrix is heavier, which --scale-demand {factor:.2f} would match"
    return [line]


def _on_metrics(network: "Network", schemes: "list[Scheme]") -> list[str]:
    from reweave.models.whatif.analysis import ON_IGP

    topology, routed = network.topology, any(scheme.name in ON_IGP for scheme in schemes)
    if not routed or topology.metric is not None or topology.capacity_bps.min() == topology.capacity_bps.max():
        return []
    return [
        "no link has a metric, so the IGP counts hops and does not avoid thin links; "
        "with your own metrics, in a column `metric`, it may do far better"
    ]


def _show(findings: "Findings") -> None:
    from reweave.models.whatif.verdict import check, scope, sentences, summary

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
    for sentence in sentences(findings) + check(findings):
        text = Text.assemble((sentence.lead, _COLOURS[sentence.tone]), f" {sentence.detail}".rstrip())
        results.print(text, soft_wrap=not results.is_terminal)
