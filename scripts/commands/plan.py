"""`reweave plan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from reweave.controller.options import SidOptions
from reweave.models.errors import InputError
from reweave.models.options.planning import PlanOptions
from reweave.models.output.writable import check_output
from reweave.scripts.options.expand import Json
from reweave.scripts.options.network import TopoSource
from reweave.scripts.options.planning import obtain_plan
from reweave.scripts.output import print_json, results, say_unused, step

if TYPE_CHECKING:
    from reweave.models.values.plan import Plan

_UNITS = {"ms": " ms", "metric": " in IGP metric", "hops": " hops"}


def command(
    source: TopoSource,
    planning: PlanOptions,
    sids: SidOptions,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save the plan here.")] = None,
    as_json: Json = False,
    keep: Annotated[
        Path | None,
        typer.Option(metavar="OLD_PLAN", help="Keep the routers' numbers, locators and SIDs as they are in this plan."),
    ] = None,
) -> None:
    """Find tunnels and detours, and fit the ratios and the DNN. Given a plan file, describe it."""
    from reweave.models.output.planfile import is_plan, load_plan, save_plan

    if output:
        check_output(output, source.files)
    seconds: dict[str, float] = {}
    if keep and not is_plan(keep):
        raise InputError(f"{keep}: {'not a plan file' if keep.exists() else 'no such file'}; --keep takes the old plan")
    plan = obtain_plan(
        source, planning, seconds, load_plan(keep).topology if keep else None, compressed=sids.compressed
    )
    if not len(plan.topology.links):
        raise InputError(f"{plan.topology.name} needs no plan; `reweave lab` runs it as it is")
    say_unused({"--uncompressed": plan.goals.compressed and not sids.compressed}, "on a finished plan")
    if output:
        save_plan(plan, output)
    with step("Comparing with the optimum"):
        summary = _summary(plan, seconds)
    if as_json:
        print_json(summary)
    else:
        _print(plan, summary, output)


def _summary(plan: "Plan", seconds: dict[str, float]) -> dict[str, Any]:
    from reweave.models.graph.latency import length_unit
    from reweave.models.graph.path_risk import backup_paths, backup_risk, full_backup_share
    from reweave.models.planning.coverage import Coverage, bypass_counts, circuit_shares
    from reweave.models.planning.score import peak_of, score_plan

    topology, score, coverage = plan.topology, score_plan(plan), Coverage.of(plan)
    return {
        "routers": len(topology.active),
        "links": len(topology.links),
        "circuits": len(topology.circuits),
        "tunnels": len(plan.tunnels),
        "added_tunnels": plan.added_tunnels,
        "backup_paths": backup_paths(plan.detours),
        "full_backup_share": full_backup_share(plan.detours, plan.k),
        "backup_risk": backup_risk(plan.detours),
        **bypass_counts(plan),
        **vars(coverage),
        "woven_shares": circuit_shares(plan),
        "mlu": score.mlu,
        "peak": vars(plan.peak or peak_of(plan, plan.traffic)),
        "latency_stretch": score.latency_stretch,
        "mean_latency": {"value": score.mean_length, "unit": length_unit(topology)},
        "normalized_mlu": score.normalized_mlu,
        "test_matrices": len(plan.traffic.matrices) - plan.first_test,
        "dnn": plan.predictor is not None,
        "seconds": {
            "tunnels": seconds.get("tunnels", 0.0),
            "backups": seconds.get("backups", 0.0),
            "training": sum(seconds.get(stage, 0.0) for stage in ("ratios", "protection", "training")),
            "inference": score.inference_s,
        },
    }


def _print(plan: "Plan", summary: dict[str, Any], output: Path | None) -> None:
    from reweave.models.planning.coverage import bypasses_in_words, listed

    fragile = {(one, other) for one, other, _ in summary["unprotected_circuits"]}
    unprotected = {
        "": [
            " - ".join(link) + " (survives any one circuit)" * (tuple(link) not in fragile)
            for link in summary["unprotected_links"]
        ],
        "routers ": summary["unprotected_routers"],
        "risk groups ": summary["unprotected_srlgs"],
    }
    added = f", of which {summary['added_tunnels']:,} are added to the paper's" if summary["added_tunnels"] else ""
    latency = f"{summary['mean_latency']['value']:.3g}{_UNITS[summary['mean_latency']['unit']]}"
    scored_on = "test matrices" if summary["test_matrices"] else "the last matrix; there is no test matrix"
    peak, woven = summary["peak"], {(each["source"], each["target"]) for each in summary["woven_shares"]}
    when = f"at time {peak['time']}" if peak["time"] else f"in matrix {peak['matrix']}"
    among = f"{peak['matrices']:,} matrices{'' if plan.peak else ' that the plan holds'}"
    several = sum(len(circuits) > 1 for circuits in plan.topology.link_circuits)
    lines = {
        "Network": f"{plan.topology.name}: {summary['routers']} routers, {summary['links']} links",
        "Tunnels": f"{summary['tunnels']:,} (k = {plan.k}){added}",
        "Backup paths": f"{summary['backup_paths']:,}; {summary['full_backup_share']:.2%} of links have all {plan.k}",
        "Backup risk": f"{summary['backup_risk']:.4f}",
        "Bypasses": bypasses_in_words(summary),
        "Circuits": f"{summary['circuits']:,}; links with several: {several}, and with a woven share: {len(woven)}"
        if several
        else "",
        "Unprotected": "; ".join(kind + listed(names) for kind, names in unprotected.items() if names)
        or "no link or router",
        "Ratios": f"from the DNN, in {summary['seconds']['inference'] * 1e3:.1f} ms" if summary["dnn"] else "fixed",
        "MLU / optimum": f"{summary['normalized_mlu']:.4f} without failures, on {scored_on}",
        "MLU": f"{summary['mlu']:.1%}" + ", as a mean of up to five test matrices" * (summary["test_matrices"] > 1),
        "Peak MLU": f"{peak['mlu']:.1%} {when}, the worst of {among}" if peak["matrices"] > 1 else "",
        "Latency": f"{latency} on average, {summary['latency_stretch']:.3f} times that of shortest paths",
        "Plan file": str(output) if output else "not saved (-o FILE saves it)",
    }
    for label, text in lines.items():
        if text:
            results.print(f"{label:<15}{text}", soft_wrap=True)
