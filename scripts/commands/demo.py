"""`reweave demo`."""

import signal
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from reweave.emulation.options import LabOptions
from reweave.emulation.requirements import slowdown
from reweave.models.errors import InputError
from reweave.models.options.planning import PlanOptions
from reweave.models.output.writable import check_output
from reweave.scripts.options.drill import Fault, FaultKind, conclude
from reweave.scripts.options.expand import Json
from reweave.scripts.options.lab import running_lab
from reweave.scripts.options.network import Inputs, Source
from reweave.scripts.options.web import MapOptions, live_map
from reweave.scripts.output import remarks, results, say

_NETWORK = "topozoo/Abilene"
_EPOCH_S = 2.0


def command(
    inputs: Inputs,
    planning: PlanOptions,
    options: LabOptions,
    web: MapOptions,
    fault: Fault = FaultKind.SILENT,
    pcap: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the flow's packets on every link, for Wireshark.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run Abilene in Mininet at its real distances: the DNN answers a surge, and then a cut link is repaired."""
    if options.scheme == "frr":
        raise InputError("the demo shows tunnels and their repair, and the scheme frr has none; try `reweave drill`")
    if pcap:
        check_output(pcap, inputs.files)
    options = replace(options, delay=options.delay or "real", epoch_s=options.epoch_s or _EPOCH_S * slowdown())
    source = Source(network=_NETWORK, **vars(inputs))
    with running_lab(source, planning, options, outputs=[pcap], ports=web.ports()) as lab, live_map(lab, web) as page:
        from reweave.emulation import drill
        from reweave.emulation.instruments.pcap import write_pcap
        from reweave.emulation.instruments.replay import Replay
        from reweave.scripts.demo_steps import Tour

        replay, tour = Replay(lab), Tour(lab, remarks if as_json else results)
        series = replay.matrices
        replay.play(series[0])  # One matrix, so that only the surge and the ratios move the loads.
        with replay:
            surge = tour.surge(series[0])
            trial, frames = tour.run(fault.value)
            if pcap:
                write_pcap(pcap, frames)
                say(f"{len(frames):,} frames are in {pcap}")
            report = drill.report(lab, [trial])
            report["surge"] = surge
            if surge and not surge["fell"]:
                report["warnings"].append(surge["text"])
            status = conclude(report, as_json=as_json)
            if page:
                replay.play(series)
                with suppress(KeyboardInterrupt):
                    say(f"The lab goes on at {page}: click a link to cut it. Ctrl-C ends it.")
                    while True:
                        signal.pause()
            else:
                say("Next: `reweave demo --web` for a live map, or `reweave drill topozoo/Abilene` for every link.")
    raise typer.Exit(status)
