"""`reweave run`."""

import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, fields, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer
from rich.table import Column, Table

from reweave.controller.options import BUILT_IN_SCHEMES
from reweave.dataplane.atomic import write_file
from reweave.dataplane.recovery import Recovery
from reweave.emulation.guest import inside
from reweave.emulation.options import LabOptions
from reweave.emulation.wording import counted
from reweave.models.errors import InputError
from reweave.models.options.planning import PlanOptions
from reweave.models.output.writable import check_output
from reweave.scripts.options.expand import Json
from reweave.scripts.options.lab import check_machine, plan_for_lab, running_lab
from reweave.scripts.options.network import Inputs, Source
from reweave.scripts.output import print_json, results, say, say_unused, step

if TYPE_CHECKING:
    from reweave.emulation.lab import Lab
    from reweave.emulation.scenario.outcome import Outcome
    from reweave.emulation.scenario.reader import ScenarioFile
    from reweave.models.values.plan import Plan
    from reweave.models.values.topology import Topology

Group = TypeVar("Group", Inputs, PlanOptions, LabOptions)
_FIGURE_SUFFIXES = (".pdf", ".svg", ".png")
_REPORT = re.compile(rb"<!doctype html>|<\?xml[^>]*>\s*<testsuites")


def command(
    context: typer.Context,
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO", help="A YAML file, like those in examples/.")],
    inputs: Inputs,
    planning: PlanOptions,
    options: LabOptions,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the checks as JUnit XML.")] = None,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a report with a plot of delivery.")] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every flow's samples over time.")] = None,
    figure: Annotated[Path | None, typer.Option(metavar="FILE", help="Plot them, as .pdf, .svg or .png.")] = None,
    compare: Annotated[
        str | None, typer.Option(metavar="SCHEME,...", help="Play the timeline under each, such as reweave,source,frr.")
    ] = None,
    pcap: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Capture the links around each fault.")] = None,
    check: Annotated[bool, typer.Option("--check", help="Only check the file. Needs no root.")] = False,
    as_json: Json = False,
) -> None:
    """Play a timeline of traffic and faults, and exit 1 if an expectation fails. Options override the file's."""
    from reweave.emulation.scenario.reader import ScenarioFile

    reports = {"--junit": junit, "--html": html, "--csv": csv, "--figure": figure}
    if not check:
        _remove_earlier([junit, html])
    if figure and figure.suffix.lower() not in _FIGURE_SUFFIXES:
        raise InputError(f"{figure}: a figure's name must end in one of {', '.join(_FIGURE_SUFFIXES)}")
    file = ScenarioFile(scenario)
    typed = {
        name for name in context.params if getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE"
    }
    settings = {name: value for name, value in file.scenario.options.items() if name not in typed}
    source = Source(network=file.network, **vars(_with(inputs, settings)))
    planning, options = _with(planning, settings), _with(options, settings)
    if compare is not None and "scheme" in typed:
        raise InputError("give --scheme or --compare, not both")
    contenders = [options] if compare is None else _contenders(compare, options)
    for each in contenders:
        file.check_scheme(str(each.scheme))
    if check:
        say_unused(reports | {"--pcap": pcap}, "with --check")
        _print_reading(file, _checked_topology(file, source), as_json)
        return
    _check_outputs([*reports.values()], pcap, [scenario, *source.files, *(Path(each.scheme) for each in contenders)])
    for each in () if inside() else contenders[1:]:
        check_machine(each)
    neediest = max(contenders, key=lambda each: each.scheme not in BUILT_IN_SCHEMES)  # It needs the training matrices.

    @cache
    def plan() -> "Plan":
        _checked_topology(file, source)
        with file.blaming("network"):
            return plan_for_lab(source, planning, replace(options, scheme=neediest.scheme))

    runs = []
    for number, each in enumerate(contenders, 1):
        with running_lab(plan, planning, each, outputs=[*reports.values(), pcap]) as lab:
            from reweave.emulation.scenario.player import play, scheme_name

            if compare:
                say(f"Run {number} of {len(contenders)}: {scheme_name(lab)}")
            if folder := pcap and pcap / (f"{number}-{scheme_name(lab)}" if compare else ""):
                folder.mkdir(parents=True, exist_ok=True)
            runs.append((lab, play(lab, file, folder, say)))
    outcomes = [outcome for _, outcome in runs]
    if not as_json:
        _print(outcomes)
    elif compare:
        passed = all(each.passed for each in outcomes)
        print_json({"title": file.title, "passed": passed, "runs": [_described(each) for each in outcomes]})
    else:
        print_json(_described(outcomes[0]))
    _write(runs, scenario, junit, html, csv, figure)
    if not all(each.passed for each in outcomes):
        raise typer.Exit(1)


def _contenders(listed: str, options: LabOptions) -> list[LabOptions]:
    """`reweave-paper` and `reweave-local` are the scheme `reweave` with that recovery, on the same plan."""
    names = [name.strip() for name in listed.split(",")]
    if not all(names):
        raise InputError(f"--compare takes schemes between commas, such as reweave,source,frr, not {listed!r}")
    recoveries = {f"reweave-{each}": each.value for each in Recovery if each != Recovery.FULL}
    contenders = [
        replace(options, scheme="reweave", recovery=recoveries[name])
        if name in recoveries
        else replace(options, scheme=name)
        for name in names
    ]
    for place, each in enumerate(contenders):
        if each in contenders[:place]:
            raise InputError(f"--compare would run {names[place]} twice")
        if (name := Path(names[place]).name) in (Path(earlier).name for earlier in names[:place]):
            raise InputError(f"--compare has two schemes called {name}, which its figure could not tell apart")
    return contenders


def _remove_earlier(reports: Iterable[Path | None]) -> None:
    """If this run fails to start, an earlier one's verdict must not stand in its place.

    The scenario's inputs are not known yet, so only what begins like a report of ours is removed.
    """
    for path in (path for path in reports if path and path.is_file()):
        with path.open("rb") as file:
            ours = _REPORT.match(file.read(1000))
        if ours:
            path.resolve().unlink()


def _write(runs: "Sequence[tuple[Lab, Outcome]]", scenario: Path, *paths: Path | None) -> None:
    from reweave.emulation.scenario import figure, junit, report, samples

    outcomes = [outcome for _, outcome in runs]
    writers: list[Callable[[Path], None]] = [
        lambda path: write_file(path, junit.junit(outcomes, scenario)),
        lambda path: write_file(path, report.comparison(runs) if runs[1:] else report.report(*runs[0])),
        lambda path: samples.write_samples(path, outcomes),
        lambda path: figure.write_figure(path, outcomes),
    ]
    for path, write in zip(paths, writers, strict=True):
        if path:
            with step(f"Writing {path}"):
                write(path)


def _with(group: Group, settings: dict[str, Any]) -> Group:
    return replace(group, **{field.name: settings[field.name] for field in fields(group) if field.name in settings})


def _checked_topology(file: "ScenarioFile", source: Source) -> "Topology":
    """Find a wrong name now, and not after minutes of planning."""
    from reweave.models.loader import topology_of

    with file.blaming("network"):
        topology = topology_of(source.network, core=source.core, options=source.options)
    file.check_names(topology)
    return topology


def _check_outputs(files: list[Path | None], folder: Path | None, inputs: list[Path | None]) -> None:
    for place, output in enumerate(files):
        if output:
            check_output(output, [*inputs, *files[:place], folder])
    if folder:
        nearest = next(path for path in (folder, *folder.resolve().parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest}: this is a file, and --pcap takes a folder")
        check_output(nearest / "link.pcap")


def _print_reading(file: "ScenarioFile", topology: "Topology", as_json: bool) -> None:
    if as_json:
        print_json(file.scenario.model_dump(mode="json", by_alias=True, exclude_defaults=True))
        return
    steps, expectations = len(file.scenario.timeline), len(list(file.expectations()))
    contents = f"{counted(steps, 'step')} and {counted(expectations, 'expectation')}"
    results.print(f"{file.path} is sound: {contents} on {topology.name}", soft_wrap=True)


def _described(outcome: "Outcome") -> dict[str, Any]:
    names = outcome.names
    events = [
        {"seconds": line.time - outcome.started, "after_ms": line.after_ms, "stage": line.stage, "text": line.text}
        for line in outcome.lines
    ]
    checks = [asdict(check) for check in outcome.checks]
    latency = [
        {"from": each.source, "to": each.target}
        | {"start_ms": each.start_ms, "highest_ms": each.highest_ms, "end_ms": each.end_ms}
        for each in outcome.latencies
    ]
    links = [
        {"link": [names[end] for end in each.link], "loss": each.losses, "up": not each.down, "degraded": each.degraded}
        for each in outcome.links
    ]
    summary = {"title": outcome.title, "passed": outcome.passed, "warnings": outcome.warnings}
    faults = [
        {"line": each.line, "fault": each.fault, "seconds": each.since - outcome.started, "hit": each.hit}
        | {"flows_hit": each.flows_hit, "outage_ms": each.outage_ms, "tcp": [asdict(tcp) for tcp in each.tcp]}
        for each in outcome.impacts
    ]
    summary |= {"verdict": outcome.verdict, "scheme": outcome.scheme, "setting": outcome.setting}
    found = {"checks": checks, "events": events, "latency": latency, "links": links, "faults": faults}
    return summary | found | {"commands": [asdict(each) for each in outcome.commands]}


def _print(outcomes: "Sequence[Outcome]") -> None:
    from reweave.emulation.scenario.report import fault_tables

    several = len(outcomes) > 1
    for outcome in outcomes:
        results.print(outcome.title + f", under {outcome.scheme}" * several, style="bold", soft_wrap=True)
        _print_run(outcome)
    for title, header, rows in fault_tables(outcomes) if several or outcomes[0].courses else ():
        results.print(title, style="bold", soft_wrap=True)
        table = Table(Column(header[0], no_wrap=True), *header[1:], box=None, pad_edge=False)
        for row in rows:
            table.add_row(*row)
        results.print(table)
    for outcome in outcomes:
        results.print(f"{outcome.scheme}: " * several + outcome.verdict, style="bold", soft_wrap=True)


def _print_run(outcome: "Outcome") -> None:
    results.print(outcome.setting, soft_wrap=True)
    for line in outcome.lines:
        results.print(line.row(outcome.started), soft_wrap=True)
    for ran in (ran for ran in outcome.commands if ran.output.strip()):
        output = textwrap.indent(ran.output.rstrip(), "      ")
        results.print(f"Output of line {ran.line}, in {ran.node}:\n{output}", soft_wrap=True)
    for check in outcome.checks:
        fault = f"\n      fault: {check.fault}" * bool(check.fault)
        results.print("pass" if check.passed else "FAIL", style="green" if check.passed else "bold red", end="  ")
        results.print(f"line {check.line}: {check.name}{fault}\n      measured: {check.measured}", soft_wrap=True)
    if outcome.latencies:
        worst = max(outcome.latencies, key=lambda each: each.added_ms)
        results.print(f"Latency from {worst.source} to {worst.target}: {worst.course}", soft_wrap=True)
    for warning in outcome.warnings:
        results.print(f"Warning: {warning}", soft_wrap=True)
