"""`reweave run`."""

from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from reweave.dataplane.atomic import write_file
from reweave.emulation.options import LabOptions
from reweave.emulation.wording import counted
from reweave.models.errors import InputError
from reweave.models.options.planning import PlanOptions
from reweave.models.output.writable import check_output
from reweave.scripts.options.expand import Json
from reweave.scripts.options.lab import plan_for_lab, running_lab
from reweave.scripts.options.network import Inputs, Source
from reweave.scripts.output import print_json, results, say, say_unused, step

if TYPE_CHECKING:
    from reweave.emulation.scenario.player import Outcome
    from reweave.emulation.scenario.reader import ScenarioFile
    from reweave.models.values.plan import Plan
    from reweave.models.values.topology import Topology

Group = TypeVar("Group", Inputs, PlanOptions, LabOptions)


def command(
    context: typer.Context,
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO", help="A YAML file, like those in examples/.")],
    inputs: Inputs,
    planning: PlanOptions,
    options: LabOptions,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the checks as JUnit XML.")] = None,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a report with a plot of delivery.")] = None,
    pcap: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Capture the links around each fault.")] = None,
    check: Annotated[bool, typer.Option("--check", help="Only check the file. Needs no root.")] = False,
    as_json: Json = False,
) -> None:
    """Play a timeline of traffic and faults, and exit 1 if an expectation fails. Options override the file's."""
    from reweave.emulation.scenario.reader import ScenarioFile

    file = ScenarioFile(scenario)
    typed = {
        name for name in context.params if getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE"
    }
    settings = {name: value for name, value in file.scenario.options.items() if name not in typed}
    source = Source(network=file.network, **vars(_with(inputs, settings)))
    planning, options = _with(planning, settings), _with(options, settings)
    if check:
        say_unused({"--junit": junit, "--html": html, "--pcap": pcap}, "with --check")
        _print_reading(file, _checked_topology(file, source), as_json)
        return
    _check_outputs([junit, html], pcap, [scenario, *source.files])

    def plan() -> "Plan":
        _checked_topology(file, source)
        with file.blaming("network"):
            return plan_for_lab(source, planning, options)

    with running_lab(plan, planning, options, outputs=[junit, html, pcap]) as lab:
        from reweave.emulation.scenario.player import play

        if pcap:
            pcap.mkdir(parents=True, exist_ok=True)
        outcome = play(lab, file, pcap, say)
    if as_json:
        _print_json(outcome, lab.topology.routers)
    else:
        _print(outcome)
    if junit:
        from reweave.emulation.scenario.junit import junit as as_junit

        write_file(junit, as_junit(outcome, scenario))
    if html:
        from reweave.emulation.scenario.report import report

        with step(f"Writing {html}"):
            write_file(html, report(lab, outcome))
    if not outcome.passed:
        raise typer.Exit(1)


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


def _print_json(outcome: "Outcome", names: tuple[str, ...]) -> None:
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
    print_json(summary | {"checks": checks, "events": events, "latency": latency, "links": links})


def _print(outcome: "Outcome") -> None:
    results.print(outcome.title, style="bold", soft_wrap=True)
    for line in outcome.lines:
        results.print(line.row(outcome.started), soft_wrap=True)
    for check in outcome.checks:
        results.print("pass" if check.passed else "FAIL", style="green" if check.passed else "bold red", end="  ")
        results.print(f"line {check.line}: {check.name}\n      measured: {check.measured}", soft_wrap=True)
    if outcome.latencies:
        worst = max(outcome.latencies, key=lambda each: each.added_ms)
        results.print(f"Latency from {worst.source} to {worst.target}: {worst.course}", soft_wrap=True)
    for warning in outcome.warnings:
        results.print(f"Warning: {warning}", soft_wrap=True)
    results.print(outcome.verdict, style="bold")
