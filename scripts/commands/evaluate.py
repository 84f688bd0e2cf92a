"""`reweave evaluate`: compare schemes on the same matrices and failures."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from rich import box
from rich.table import Table

from reweave.models.errors import InputError
from reweave.models.options.planning import PathOptions, PlanOptions
from reweave.models.output.writable import check_output
from reweave.scripts.options.evaluation import Running, read_schemes
from reweave.scripts.options.expand import Json
from reweave.scripts.options.network import Source
from reweave.scripts.options.planning import obtain_plan
from reweave.scripts.output import print_json, results, say, say_unused, step

if TYPE_CHECKING:
    from reweave.models.evaluation.study import Study

DEFAULT_SCHEMES = "optimal,ecmp,lp-previous,dote,reweave-paper,reweave,reweave-rebalanced"


@dataclass(frozen=True, kw_only=True)
class Setup(PathOptions):
    """What all schemes are given."""

    tunnels: Annotated[
        Literal["fitted", "edksp", "ksp", "racke"] | None,
        typer.Option(
            help="The tunnels of all schemes. Default: fitted for reweave and reweave-rebalanced, else edksp."
        ),
    ] = None
    backups: Annotated[Literal["ksp", "edksp"] | None, typer.Option(help="How detours are chosen. Default: ksp.")] = (
        None
    )
    beta: Annotated[float, typer.Option(metavar="SHARE", help="The availability for PercLoss and Flexile.")] = 0.99
    effort: Annotated[float, typer.Option(metavar="FACTOR", help="Scales the baselines' training and tuning.")] = 1

    def study(self, source: Source, running: Running) -> "Study":
        """Read the network or plan, and find its paths."""
        from reweave.models.evaluation.study import Study, make_study
        from reweave.models.output.planfile import is_plan
        from reweave.models.planning.planner import training_count
        from reweave.models.schemes import Problem
        from reweave.models.values.goals import Goals

        if not 0 < self.beta < 1:
            raise InputError(f"--beta must lie between 0 and 1, such as 0.99, but is {self.beta:g}")
        if not 0 < self.effort < math.inf:
            raise InputError(f"--effort must be more than 0, but is {self.effort:g}")
        settings: dict[str, Any] = {"seed": source.seed, "effort": self.effort, "beta": self.beta}
        limits = PathOptions.of(self).given
        if not is_plan(source.network):
            k = limits.pop("k", 8)
            goals, network = Goals(**limits), running.load_network(source, source.network, k)
            with step("Finding tunnels and detours"):
                return make_study(network, k, self.tunnels, self.backups or "ksp", goals=goals, **settings)
        if self.tunnels or self.backups:
            raise InputError(f"{source.network} is a finished plan, which --tunnels and --backups cannot change")
        plan = obtain_plan(source, PlanOptions(**limits))
        matrices, first = plan.traffic.matrices, plan.first_test
        if source.traffic:
            first = training_count(len(matrices))
        else:
            say(f"the plan holds only {first} training matrices; give --traffic for the baselines to learn from more")
        problem = Problem(plan.tunnels, plan.detours, matrices[:first], plan.k, plan=plan, **settings)
        return Study(problem, matrices[first:], plan.traffic.times, plan.traffic.skipped[0])


def command(
    source: Source,
    setup: Setup,
    running: Running,
    schemes: Annotated[
        str, typer.Option(metavar="A,B", help="Names, your own .py files, or 'all', which adds the slow ones.")
    ] = DEFAULT_SCHEMES,
    failures: Annotated[int, typer.Option(min=0, metavar="N", help="How many fail at once; 0 for none.")] = 1,
    fail: Annotated[
        Literal["links", "circuits", "routers", "sites", "srlgs"], typer.Option(help="What fails.")
    ] = "links",
    trials: Annotated[
        int | None,
        typer.Option(
            min=1, max=10**6, metavar="T", help="Default: every test matrix, every single failure, or 100 random sets."
        ),
    ] = None,
    bound: Annotated[bool, typer.Option("--bound", help="Also compare with the best of any routing.")] = False,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every trial's figures here.")] = None,
    resume: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Keep and reuse finished work here.")] = None,
    json: Json = False,
) -> None:
    """Compare traffic-engineering schemes on the same test matrices and failures."""
    from reweave.models.evaluation.comparison import BOUND, Comparison, compare
    from reweave.models.evaluation.metrics import bottleneck_risk, summary
    from reweave.models.evaluation.study import draw_sweep
    from reweave.models.evaluation.summaries import REFERENCE, TRIAL_HEADER, scheme_figures, trial_facts, trial_rows
    from reweave.models.graph.path_risk import backup_risk
    from reweave.models.output.spreadsheet import write_csv
    from reweave.models.schemes import find_scheme

    if csv:
        check_output(csv, source.files)
    say_unused({"--fail": fail != "links" and not failures}, "with --failures 0")
    chosen, runner = read_schemes(schemes), running.runner(resume)
    study = setup.study(source, running)
    problem, sweep = study.problem, draw_sweep(study, failures, trials, fail)
    if not len(study.tests):
        say("there are too few matrices to hold any out, so the schemes are judged on what they were trained on")
    sweeps = {scheme: [sweep] for scheme in (*chosen, find_scheme(REFERENCE))}
    [found] = compare([Comparison(problem.topology.name, study, sweeps, sweep if bound else None)], runner)
    figures = {scheme.name: scheme_figures(found, scheme.name, sweep.name, setup.beta) for scheme in chosen}
    labels = problem.topology, study.times, study.skipped
    report: dict[str, Any] = {
        "trials": len(sweep.trials),
        "tried": [trial_facts(trial, *labels) for trial in sweep.trials],
        "schemes": figures,
        "optimum": scheme_figures(found, REFERENCE, sweep.name, setup.beta)["mlu"]
        or dict.fromkeys(("mean", "p99", "max")),
        "bound": summary(found.bounds[sweep.name]) if found.bounds else None,
        "tunnels": len(problem.tunnels),
        "tunnel_risk": float(bottleneck_risk(problem.tunnels)[problem.tunnels.sizes > 0].mean()),
        "backup_risk": backup_risk(problem.detours),
    }
    if json:
        print_json(report)
    else:
        down = f"{failures} {fail.removesuffix('s') if failures == 1 else fail} down" if failures else "no failure"
        _show(f"{problem.topology.name}: {len(sweep.trials)} trials with {down}", report)
        numbers = [trial["matrix"] for trial in report["tried"]]
        used = f"{min(numbers)} to {max(numbers)}"
        if len(set(numbers)) > 1 and failures:
            results.print(
                f"Each trial has one of the matrices {used}; `whatif` tries each failure on all matrices.",
                soft_wrap=True,
            )
    for name, missing in ((REFERENCE, "normalised MLU"), (BOUND, "MLU over the bound")):
        if name in found.failures:
            say(f"there is no {missing}: {name}: {found.failures[name]['failure']}")
    if csv:
        done = [name for name in figures if name in found.schemes]
        write_csv(csv, TRIAL_HEADER, (row for name in done for row in trial_rows(found, name, sweep, *labels)))
    if any(not record["over_budget"] for record in found.failures.values()):
        raise typer.Exit(1)


def _show(title: str, report: dict[str, Any]) -> None:
    done = {name: figures for name, figures in report["schemes"].items() if figures["status"] == "done"}
    load = [("MLU\nmean", "mlu", "mean", ".3f"), ("\nmax", "mlu", "max", ".3f")]
    load += [("/ optimum\nmean", "normalized_mlu", "mean", ".3f"), ("\nmax", "normalized_mlu", "max", ".3f")]
    load += [("/ bound\nmean", "over_bound", "mean", ".3f")] if report["bound"] else []
    load += [("lost\nmean", "lost_share", "mean", ".2%"), ("\nmax", "lost_share", "max", ".2%")]
    cost = [("PercLoss", "perc_loss", "", ".1%"), ("delay", "delay", "mean", ".1f")]
    cost += [("hop\nstretch", "stretch", "mean", ".2f"), ("latency\nstretch", "latency_stretch", "mean", ".2f")]
    cost += [("state\nbytes", "router_state", "bytes", ",")]
    cost += [("prepare\nCPU s", "precomputation_s", "", ".1f"), ("respond\nCPU s", "response_s", "mean", ".4f")]
    results.print(title, soft_wrap=True)
    for columns in (load, cost) if done else ():
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        table.add_column("scheme", overflow="fold")
        for header, *_ in columns:
            table.add_column(header, justify="right", overflow="fold")
        for name, figures in done.items():
            table.add_row(name, *(_cell(figures[metric], part, form) for _, metric, part, form in columns))
        results.print(table)
        results.print()
    results.print("{tunnels:,} tunnels; tunnel risk {tunnel_risk:.3f}, backup risk {backup_risk:.3f}".format(**report))
    for name, figures in report["schemes"].items():
        if name not in done:
            results.print(f"{name} did not finish: {figures['reason']}", soft_wrap=True)


def _cell(value: Any, part: str, form: str) -> str:
    return "-" if value is None else format(value[part] if part else value, form)
