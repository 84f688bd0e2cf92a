"""The argument and options that name a network and its traffic."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from reweave.models.errors import InputError
from reweave.models.formats.options import DELAY_SOURCES, REPEATED_LINKS, TOPOLOGY_FORMATS, TRAFFIC_FORMATS, ReadOptions
from reweave.scripts.output import say

if TYPE_CHECKING:
    from reweave.models.formats.mininet_topo import MininetTopo
    from reweave.models.inputs.network import Network
    from reweave.models.values.topology import Topology
    from reweave.models.values.traffic import Traffic


def _reading(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Reading files", show_default=False)


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """How to read a network, for a command that chooses the network itself."""

    traffic: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A traffic file or folder. Default: the network's own demands, else gravity matrices."
        ),
    ] = None
    core: Annotated[bool, typer.Option("--core", help="Strip routers with one link, again and again.")] = False
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, metavar="N", help="Seeds every random choice.")] = 0
    format: Annotated[str | None, _reading("NAME", f"The topology's format: {', '.join(TOPOLOGY_FORMATS)}.")] = None
    traffic_format: Annotated[str | None, _reading("NAME", f"The traffic's format: {', '.join(TRAFFIC_FORMATS)}.")] = (
        None
    )
    capacity_unit: Annotated[str | None, _reading("UNIT", "The unit of bare capacities, such as Gbit/s.")] = None
    traffic_unit: Annotated[str | None, _reading("UNIT", "The unit of bare demands, such as Mbit/s or 100B/5min.")] = (
        None
    )
    default_capacity: Annotated[str | None, _reading("RATE", "For links without a capacity, such as 100G.")] = None
    delay_unit: Annotated[str | None, _reading("UNIT", "The unit of bare delays: s, ms, us or ns.")] = None
    delay_from: Annotated[
        str | None,
        _reading(
            "SOURCE", f"The one source of delays: {', '.join(DELAY_SOURCES)}. Default: the first that a link has."
        ),
    ] = None
    columns: Annotated[
        str | None, _reading("MEANING=NAME,...", "Names the columns or keys of links, as in capacity=Speed,delay=Lat.")
    ] = None
    traffic_columns: Annotated[
        str | None, _reading("MEANING=NAME,...", "Names the columns of demands, as in rate=Out,time=Polled.")
    ] = None
    repeated_links: Annotated[
        str | None, _reading("HOW", f"What entries between the same routers are: {', '.join(REPEATED_LINKS)}.")
    ] = None
    sheet: Annotated[str | None, _reading("NAME", "The sheet of a workbook that holds the links.")] = None
    traffic_sheet: Annotated[str | None, _reading("NAME", "The sheet of a workbook that holds the demands.")] = None
    hosts: Annotated[Path | None, _reading("FILE", "Names the router or host of each matrix row, one a line.")] = None
    encoding: Annotated[str | None, _reading("NAME", "The encoding of files that are not Unicode.")] = None
    decimal: Annotated[str | None, _reading("MARK", "The decimal mark, '.' or ',', where 1,234 could be either.")] = (
        None
    )

    @property
    def options(self) -> ReadOptions:
        """The options that readers take."""
        return ReadOptions(**{field.name: getattr(self, field.name) for field in fields(ReadOptions)})

    def load_network(self, network: str | Path) -> "Network":
        """Read a network and its traffic, and say what was assumed."""
        from reweave.models.inputs.network import load_network

        loaded = load_network(network, traffic=self.traffic, core=self.core, seed=self.seed, options=self.options)
        say_assumptions(loaded.assumptions)
        return loaded

    def load_traffic(self, topology: "Topology") -> "Traffic":
        """Read `--traffic` for an existing topology, or else make gravity matrices, and say what was assumed."""
        from reweave.models.inputs.network import load_traffic

        traffic, assumptions = load_traffic(self.traffic, topology, seed=self.seed, options=self.options)
        say_assumptions(assumptions)
        return traffic


@dataclass(frozen=True)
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
        return [Path(self.network), self.traffic, self.hosts]

    @property
    def mininet_topo(self) -> "MininetTopo | None":
        """The Mininet `Topo` that was asked for."""
        return None

    @property
    def subject(self) -> "str | MininetTopo":
        """What to read or plan."""
        return self.network


@dataclass(frozen=True)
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
    def subject(self) -> "str | MininetTopo":
        """What to read or plan."""
        topo = self.mininet_topo
        return topo if topo and not self.network else self.network

    @property
    def _custom_files(self) -> list[Path]:
        names = ([name] if Path(name).is_file() else name.split(",") for name in self.custom or ())
        return [Path(name) for each in names for name in each]


def say_assumptions(assumptions: Iterable[str]) -> None:
    """Tell the user what the files left open."""
    for assumption in assumptions:
        say(assumption)
