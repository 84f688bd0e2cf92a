"""`--web`: the live map of a running lab."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated

import typer

from reweave.emulation.guest import inside
from reweave.models.errors import InputError
from reweave.scripts.output import say

if TYPE_CHECKING:
    from reweave.emulation.instruments.measurement import Measurement
    from reweave.emulation.lab import Lab

_PANEL = "The live map"
_PORT_VARIABLE = "REWEAVE_GUEST_PORT"


@dataclass(frozen=True, kw_only=True)
class MapOptions:
    """Whether to serve the live map, and where."""

    web: Annotated[
        bool, typer.Option("--web", help="Serve a live map of the lab on 127.0.0.1.", rich_help_panel=_PANEL)
    ] = False
    port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, metavar="N", help="Its port. Default: any free one.", rich_help_panel=_PANEL),
    ] = None

    def ports(self) -> tuple[int, ...]:
        """For `running_lab`. Raises now, and not after minutes of planning, if the port is taken."""
        if self.port and not self.web:
            raise InputError("--port is the live map's; add --web")
        return (self.chosen_port,) if self.web else ()

    @cached_property
    def chosen_port(self) -> int:
        """One that was free. With `--vm` it is chosen outside, and the guest inherits the choice."""
        if inside() and _PORT_VARIABLE in os.environ:
            return int(os.environ[_PORT_VARIABLE])
        from reweave.emulation.web.server import listen

        with listen(self.port or 0) as listener:
            port: int = listener.getsockname()[1]
        os.environ[_PORT_VARIABLE] = str(port)
        return port


@contextmanager
def live_map(
    lab: "Lab", options: MapOptions, measured: "Callable[[], Measurement | None]" = lambda: None
) -> Iterator[str | None]:
    """Serve the map during the block, and print and give its address. Without `--web` it does nothing."""
    if not options.web:
        yield None
        return
    from reweave.emulation.web.server import serving
    from reweave.emulation.web.view import View

    with closing(View(lab, measured)) as view, serving(view, options.chosen_port) as address:
        say(f"Live map: {address}")
        yield address
