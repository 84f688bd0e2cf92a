"""`reweave reproduce`: all of the paper's experiments, as CSV and an HTML report."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from reweave.models.errors import InputError
from reweave.scripts.options.evaluation import Running, read_schemes
from reweave.scripts.options.expand import Json
from reweave.scripts.options.network import Inputs
from reweave.scripts.output import print_json, results, say

if TYPE_CHECKING:
    from reweave.models.evaluation.study import Study
    from reweave.models.reproduction.design import Sample

    Studies = dict[str, tuple[Study, Sample]]

_QUICK_BUDGET_S = 120
"""Flexile's offline phase alone can take the whole of the usual budget."""


def command(
    inputs: Inputs,
    running: Running,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="For the report. Run again to resume.")
    ] = Path("reproduction"),
    zoo: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER",
            help="Holds VtlWavenet2008.graphml and Cogentco.graphml, from github.com/mroughan/InternetTopologyZoo.",
        ),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Few trials and short training: minutes.")] = False,
    only: Annotated[str | None, typer.Option(metavar="A,B", help="Only these of the paper's networks.")] = None,
    network: Annotated[
        str | None, typer.Option(metavar="NAME", help="Run the study on this file or TopoHub name instead.")
    ] = None,
    schemes: Annotated[
        str, typer.Option(metavar="A,B", help="Names, 'paper', 'all', or your own .py files.")
    ] = "paper",
    json: Json = False,
) -> None:
    """Run the paper's experiments, and write CSV files and a report with a verdict on each claim."""
    from reweave.models.reproduction.design import run_study
    from reweave.models.reproduction.report import every_run, write_report

    if network is not None and (zoo or only):
        raise InputError("--network takes the place of the paper's networks, so leave out --zoo and --only")
    chosen = read_schemes(schemes)
    sources = _paper_sources(inputs, zoo, only) if network is None else {}
    if quick and running.time_budget == Running.time_budget:
        running = replace(running, time_budget=_QUICK_BUDGET_S)
    runner = running.runner(output / "units")
    studies, notes = _paper(sources, inputs.seed, quick) if network is None else _own(inputs, running, network, quick)
    if quick:
        notes.insert(0, "A quick run: few trials and short training, so the verdicts are only a first look.")
    runs = run_study(studies, chosen, runner, say)
    verdicts = write_report(output, runs, [*notes, f"Seed: {inputs.seed}."])
    failures = [(run.name, name, record) for run in every_run(runs) for name, record in run.results.failures.items()]
    if json:
        unfinished = [{"network": where, "name": name, "reason": str(r["failure"])} for where, name, r in failures]
        claims = [verdict._asdict() for verdict in verdicts]
        print_json({"report": str(output / "report.html"), "claims": claims, "unfinished": unfinished})
    else:
        for claim in dict.fromkeys(verdict.claim for verdict in verdicts):
            words = (f"{v.scheme}: {v.verdict}".removeprefix(": ") for v in verdicts if v.claim == claim)
            results.print(f"{claim}\n    {'; '.join(words)}", soft_wrap=True)
        for where, name, record in failures:
            results.print(f"{name} did not finish on {where}: {record['failure']}", soft_wrap=True)
        results.print(f"The report is {output / 'report.html'}", soft_wrap=True)
    if any(not record["over_budget"] for *_, record in failures):
        raise typer.Exit(1)


def _paper_sources(inputs: Inputs, zoo: Path | None, only: str | None) -> dict[str, str]:
    from reweave.models.reproduction.design import FULL, ZOO_HINT, paper_networks

    for flag in replace(inputs, seed=0, core=False).given_flags:
        raise InputError(f"{flag} applies only to your own network; add --network")
    sources = paper_networks(zoo)
    if only is None:
        if zoo is None:
            say(f"leaving out Viatel and Cogentco; name a folder with --zoo: {ZOO_HINT}")
        return sources
    wanted = {name.strip().casefold() for name in only.split(",")}
    if unknown := wanted - {name.casefold() for name in FULL}:
        raise InputError(f"--only: the paper has no network {min(unknown)!r}; choose from {', '.join(FULL)}")
    if wanted - {name.casefold() for name in sources}:
        raise InputError(f"Viatel and Cogentco need --zoo FOLDER: {ZOO_HINT}")
    return {name: source for name, source in sources.items() if name.casefold() in wanted}


def _paper(sources: dict[str, str], seed: int, quick: bool) -> tuple["Studies", list[str]]:
    from reweave.models.reproduction.design import FULL, LOAD, QUICK, paper_study

    studies = {}
    for name, source in sources.items():
        say(f"{name}: finding paths")
        studies[name] = paper_study(source, seed, quick), (QUICK if quick else FULL)[name]
    notes = [
        "Each network is stripped of routers with one link, and has equal capacities and 200 gravity matrices, scaled "
        f"to an optimal MLU of about {LOAD}. The first 150 train, and the last 50 test."
    ]
    if absent := [name for name in FULL if name not in sources]:
        notes.append(f"Not run: {', '.join(absent)}.")
    return studies, notes


def _own(inputs: Inputs, running: Running, name: str, quick: bool) -> tuple["Studies", list[str]]:
    from reweave.models.output.planfile import is_plan
    from reweave.models.reproduction.design import FULL, OWN_FULL, OWN_QUICK, own_study

    if is_plan(name):
        raise InputError(f"{name} is a finished plan, and the study makes its own; give --network the topology")
    network = running.load_network(inputs, name)
    label = network.topology.name
    label += " (yours)" if label in FULL else ""  # The paper's figures are not about this one.
    study = own_study(network, inputs.seed, quick)
    notes = [f"The study ran on {label}, not on the paper's networks.", *network.assumptions]
    return {label: (study, OWN_QUICK if quick else OWN_FULL)}, notes
