"""`reweave drill`."""

import random
from collections.abc import Mapping
from contextlib import nullcontext
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.table import Column, Table

from reweave.emulation.options import LabOptions
from reweave.models.errors import InputError
from reweave.models.options.planning import PlanOptions
from reweave.scripts.options.drill import Fault, FaultKind, conclude
from reweave.scripts.options.expand import Json
from reweave.scripts.options.lab import running_lab
from reweave.scripts.options.network import TopoSource
from reweave.scripts.output import results, say

if TYPE_CHECKING:
    from reweave.dataplane.recovery import Arc
    from reweave.emulation.drill import Trial
    from reweave.models.values.topology import Topology

_WORDS = ("Link", "As hop", "Recovered")


def command(
    source: TopoSource,
    planning: PlanOptions,
    options: LabOptions,
    fault: Fault = FaultKind.SILENT,
    links: Annotated[
        str, typer.Option(metavar="all|N|A-B,C-D", help="Every link, so many chosen by --seed, or links by name.")
    ] = "all",
    kill_controller: Annotated[bool, typer.Option("--kill-controller", help="Kill the controller first.")] = False,
    replay: Annotated[bool, typer.Option(help="Replay the traffic matrices beside the metered flows.")] = True,
    max_outage: Annotated[
        float | None, typer.Option(metavar="MS", help="Fail if the 95th-percentile outage is longer.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Fail links one by one under traffic, and measure each outage from the hosts' packets."""
    if max_outage is not None and not max_outage >= 0:
        raise InputError(f"--max-outage must be 0 ms or more, not {max_outage:g}")
    if kill_controller and options.scheme == "frr":
        raise InputError("the scheme frr has no controller; leave out --kill-controller")
    topo = source.mininet_topo and source.mininet_topo.with_delays_only()
    if topo != source.mininet_topo:
        say("The links' bw and loss are left out, since what they drop would pass for an outage; --shape limits rates.")
    with running_lab(
        source, planning, options, vet=lambda plan: _chosen(plan.topology, links, source.seed), topo=topo
    ) as lab:
        from reweave.emulation import drill
        from reweave.emulation.instruments.replay import Replay
        from reweave.emulation.wording import link_name

        if kill_controller:
            lab.controller.stop()
            say("The controller is killed.")
        chosen, trials = _chosen(lab.topology, links, source.seed), []
        traffic = Replay(lab) if replay else None
        if traffic and (share := drill.replayed_share(lab, traffic.matrices)) < 1:
            say(f"The paths are long, so {share:.0%} of the scaled traffic is replayed.")
            traffic.play(share * traffic.matrices)
        with traffic or nullcontext():
            for place, link in enumerate(chosen, 1):
                trials.append(drill.run_trial(lab, link, fault.value, lab.settle))
                say(f"[{place}/{len(chosen)}] {link_name(lab.topology.routers, link)}: {_progress(trials[-1])}")
        report = drill.report(lab, trials, max_outage)
    if not as_json:
        _print(report)
    raise typer.Exit(conclude(report, as_json=as_json))


def _chosen(topology: "Topology", wanted: str, seed: int) -> "list[Arc]":
    from reweave.models.graph.connectivity import bridges

    links = [(one, other) for one, other in topology.links.tolist()]
    if not links:
        raise InputError(f"{topology.name} has no link between two routers, so there is none to fail")
    if wanted == "all":
        return links
    if wanted.isdecimal() and 1 <= int(wanted) <= len(links):
        unprotected = set(bridges(topology))
        shuffled = random.Random(seed).sample(range(len(links)), len(links))
        return [links[link] for link in sorted(sorted(shuffled, key=unprotected.__contains__)[: int(wanted)])]
    named = [[end.strip() for end in link.split("-")] for link in wanted.split(",")]
    if not all(len(ends) == 2 and all(ends) for ends in named):
        example = "-".join(topology.handles[end] for end in links[0])
        raise InputError(
            f"--links must be all, a number from 1 to {len(links)}, or links such as {example}, not {wanted!r}"
        )
    return [topology.link(*ends) for ends in named]


def _progress(trial: "Trial") -> str:
    if trial.problems:
        return "; ".join(trial.problems)
    if trial.parts:
        return "a bridge, so the network is parted"
    if trial.outage_ms is None:
        return "no tunnel uses it"
    if trial.overrun:
        return "not measured, since the delay relay fell behind"
    return f"out for {trial.outage_ms:.1f} ms" + (f", at a delay of {trial.delay_ms:.1f} ms" if trial.delay_ms else "")


def _print(report: Mapping[str, Any]) -> None:
    trials = report["trials"]
    rows = [_row(trial) for trial in trials]
    delayed = any(trial["delay_ms"] or any((trial["latency_ms"] or {}).values()) for trial in trials)
    titles = [title for title in rows[0] if delayed or title not in ("Delay, ms", "Latency, ms")]
    columns = (Column(title, justify="left" if title in _WORDS else "right") for title in titles)
    table = Table(*columns, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*(row[title] for title in titles))
    results.print(table)
    if outage := report["outage_ms"]:
        figures = "median {median:.1f} ms, 95th percentile {p95:.1f} ms, worst {max:.1f} ms".format(**outage)
        results.print(f"\nOutage: {figures}")
    if delayed:
        results.print("A link's delay is the physical limit of its outage.")
        results.print("Latency is before and after the repair, for the flow to which it added most.")


def _row(trial: Mapping[str, Any]) -> dict[str, str]:
    hops = sorted({flow["hop"] for flow in trial["flows"]}, key=("first", "middle", "last").index)
    outage = "-" if trial["bridge"] or trial["outage_ms"] is None else f"{trial['outage_ms']:.1f}"
    return {
        "Link": " - ".join(trial["link"]),
        "As hop": " ".join(hops) or "unused",
        "Delay, ms": f"{trial['delay_ms']:.1f}",
        "Outage, ms": "overrun" if trial["relay_overrun"] else outage,
        "Latency, ms": "{before:.1f} > {after:.1f}".format(**trial["latency_ms"]) if trial["latency_ms"] else "-",
        "Sent": f"{trial['sent']:,}",
        "Lost": f"{trial['lost']:,}",
        "Recovered": "bridge" if trial["bridge"] else "yes" if trial["recovered"] else "NO",
    }
