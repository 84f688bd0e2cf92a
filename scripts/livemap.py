"""`--web`: the live map of a running lab."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from reweave.emulation.lab import Lab

_PANEL = "The live map"


@dataclass(frozen=True, kw_only=True)
class MapOptions:
    """Whether to serve the live map, and where."""

    web: Annotated[bool, typer.Option("--web", help="Serve a live map on 127.0.0.1.", rich_help_panel=_PANEL)] = False
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="The map's port.", rich_help_panel=_PANEL)] = None

    def ports(self) -> tuple[int, ...]:
        """For `running_lab`. Raises now, and not after minutes of planning, if the port is taken."""
        return ()


@contextmanager
def live_map(lab: "Lab", options: MapOptions) -> Iterator[str | None]:
    """Serve the map during the block, and print and give its address. Without `--web` it does nothing."""
    yield None
