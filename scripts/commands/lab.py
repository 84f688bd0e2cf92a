"""`reweave lab`."""

from contextlib import closing
from typing import Annotated

import typer

from reweave.emulation.options import LabOptions
from reweave.models.options.planning import PlanOptions
from reweave.scripts.options.lab import running_lab
from reweave.scripts.options.network import TopoSource
from reweave.scripts.options.web import MapOptions, live_map
from reweave.scripts.output import say


def command(
    source: TopoSource,
    planning: PlanOptions,
    options: LabOptions,
    web: MapOptions,
    strict: Annotated[bool, typer.Option("--strict", help="Exit 1 at the end if any line was refused.")] = False,
) -> None:
    """Run a network in Mininet, with a command line to break it. It also reads commands from a pipe."""
    with running_lab(source, planning, options, ports=web.ports()) as lab:
        from reweave.emulation.console.session import Session
        from reweave.emulation.console.shell import Shell
        from reweave.emulation.console.traffic_commands import start_traffic
        from reweave.emulation.wording import counted

        session = Session(lab)
        with live_map(lab, web, lambda: session.measurement), closing(session):
            links = [" ".join(lab.topology.handles[end] for end in link) for link in lab.topology.links[:1]]
            if web.web and links:
                start_traffic(session)
            say(f"Ready. Try `pingall`{f', `fail {links[0]}`' if links else ''} or `help`; `exit` ends the lab.")
            Shell(session)
    if strict and session.refused:
        say(f"Refused: {counted(session.refused, 'line')}.")
        raise typer.Exit(1)
