"""The argument and options that name a network and its traffic."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from reweave.models.errors import InputError
from reweave.models.formats.options import NetworkOptions, ReadOptions
from reweave.scripts.output import reporter, say

if TYPE_CHECKING:
    from reweave.models.formats.mininet_topo import MininetTopo
    from reweave.models.values.topology import Topology
    from reweave.models.values.traffic import Traffic


@dataclass(frozen=True, kw_only=True)
class Inputs(NetworkOptions):
    """How to read a network, for a command that chooses the network itself."""

    @property
    def options(self) -> ReadOptions:
        """The options that readers take."""
        return ReadOptions.of(self)

    @property
    def files(self) -> list[Path | None]:
        """What is read, and so must not be written."""
        return [Path(file) for file in (self.traffic, self.hosts) if file]

    def load_traffic(self, topology: "Topology") -> "Traffic":
        """Read `--traffic` for an existing topology, or else make gravity matrices, and say what was assumed."""
        from reweave.models.inputs.network import load_traffic

        traffic, assumptions = load_traffic(
            self.traffic, topology, seed=self.seed, options=self.options, report=reporter()
        )
        say_assumptions(assumptions)
        return traffic


@dataclass(frozen=True, kw_only=True)
class Source(Inputs):
    """A network, and how to read it."""

    network: Annotated[
        str,
        typer.Argument(
            metavar="NETWORK", help="A topology file, a TopoHub name such as topozoo/Abilene, or a plan file."
        ),
    ]

    @property
    def files(self) -> list[Path | None]:
        """What is read, and so must not be written."""
        return [Path(self.network), *super().files]

    @property
    def mininet_topo(self) -> "MininetTopo | None":
        """The Mininet `Topo` that was asked for."""
        return None

    @property
    def subject(self) -> "str | MininetTopo":
        """What to read or plan."""
        topo = self.mininet_topo
        return topo if topo and not self.network else self.network


@dataclass(frozen=True, kw_only=True)
class TopoSource(Source):
    """A network, or a Mininet `Topo` in its place."""

    network: Annotated[
        str,
        typer.Argument(
            metavar="NETWORK",
            show_default=False,
            help="A topology file, a TopoHub name such as topozoo/Abilene, or a plan file. Or give --topo.",
        ),
    ] = ""
    custom: Annotated[
        list[str] | None, typer.Option(metavar="FILE.py", help="Run this file for its Mininet topologies, as mn does.")
    ] = None
    topo: Annotated[
        str | None,
        typer.Option(metavar="NAME[,ARGS]", help="A Mininet topology: one of --custom, or such as linear,4 or tree,2."),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.network or self.custom or self.topo):
            raise InputError("name a NETWORK, such as topozoo/Abilene, or a Mininet topology with --topo")

    @property
    def files(self) -> list[Path | None]:
        """What is read, and so must not be written."""
        return [*super().files, *self._custom_files]

    @cached_property
    def mininet_topo(self) -> "MininetTopo | None":
        """The Mininet `Topo` that was asked for. A NETWORK beside it must be a plan of it."""
        if not (self.custom or self.topo):
            return None
        from reweave.emulation.network.custom import load_topo
        from reweave.models.output.planfile import is_plan, load_plan

        if self.network and not is_plan(self.network):
            raise InputError(f"{self.network}: --custom and --topo take the place of NETWORK, unless it is a plan")
        topo = load_topo(self._custom_files, self.topo)
        if self.network:
            topo.check_fits(load_plan(self.network).topology)
        return topo

    @property
    def _custom_files(self) -> list[Path]:
        names = ([name] if Path(name).is_file() else name.split(",") for name in self.custom or ())
        return [Path(name) for each in names for name in each]


def say_assumptions(assumptions: Iterable[str]) -> None:
    """Tell the user what the files left open."""
    for assumption in assumptions:
        say(assumption)
