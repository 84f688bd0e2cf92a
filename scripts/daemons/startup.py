"""The arguments of the commands for real routers, and the start of a daemon."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from reweave.dataplane.daemon.log import relay_library_logs

ConfigurationFile = Annotated[Path, typer.Argument(metavar="FILE", help="A YAML configuration file.")]
CheckOnly = Annotated[bool, typer.Option("--check", help="Check the file, and exit.")]
RouterName = Annotated[str, typer.Argument(metavar="ROUTER", help="A router, or one end of a link.")]
Neighbour = Annotated[str | None, typer.Argument(metavar="[NEIGHBOUR]", help="The link's other end.")]
CircuitName = Annotated[str | None, typer.Option("--circuit", metavar="NAME", help="Only this circuit of the link.")]


def become_daemon() -> None:
    """Log in JSON, and take SIGTERM as the ordinary way to end."""
    relay_library_logs()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
