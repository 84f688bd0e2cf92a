"""From a name or files to a topology and its traffic."""

import importlib.resources
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import topohub

from reweave.models.errors import InputError
from reweave.models.formats.columns import check_columns, with_columns
from reweave.models.formats.mininet_topo import MininetTopo, Topo, read_topo
from reweave.models.formats.nodelink import read_graph
from reweave.models.formats.options import ReadOptions
from reweave.models.formats.readers import read_topology_file
from reweave.models.formats.records import Demands
from reweave.models.formats.series import own_traffic, read_traffic
from reweave.models.formats.to_topology import clean_up
from reweave.models.graph import connectivity
from reweave.models.inputs.gravity import GRAVITY_MLU, gravity
from reweave.models.parsing.text import Document, suggest, tidy
from reweave.models.values.topology import Topology
from reweave.models.values.traffic import MAX_DEMANDS, Traffic

_DEFAULTS = ReadOptions()
_Named = str | Path | Topo | MininetTopo
_Report = Callable[[str], None] | None


@dataclass(frozen=True, eq=False)
class Network:
    """Everything that planning needs."""

    topology: Topology
    traffic: Traffic
    assumptions: tuple[str, ...]
    """What the files left open and how it was settled, each as one line for the user."""


def load_network(
    network: _Named,
    *,
    traffic: str | Path | None = None,
    core: bool = False,
    seed: int = 0,
    options: ReadOptions = _DEFAULTS,
    report: _Report = None,
) -> Network:
    """Read a topology file, a TopoHub name such as "topozoo/Abilene" or a Mininet `Topo`, with its traffic.

    `traffic` is a file or a folder. Without it, the network's own demands are taken, else gravity matrices drawn with
    `seed`. `core` strips routers with one link, again and again. `options` settle what the files leave open.
    `report` is told how far the reading of a long file has come.
    Raises `InputError`, with the file, the place and the cause, for anything that cannot be read.
    """
    topology, found, assumptions = read_network(
        network, traffic=traffic, core=core, options=options, report=report, needs_traffic=True
    )
    if found is None:
        found, more = load_traffic(None, topology, seed=seed)
        assumptions += more
    return Network(topology, found, assumptions)


def load_topology(
    network: _Named, *, core: bool = False, options: ReadOptions = _DEFAULTS
) -> tuple[Topology, tuple[str, ...]]:
    """Only the topology, and what was assumed about it. Arguments and errors are those of `load_network`."""
    topology, _, document = _read_topology(network, core, options)
    return topology, _once(document.assumptions)


def load_traffic(
    path: str | Path | None,
    topology: Topology,
    *,
    seed: int = 0,
    options: ReadOptions = _DEFAULTS,
    report: _Report = None,
) -> tuple[Traffic, tuple[str, ...]]:
    """Traffic for a topology, such as a plan's, and what was assumed.

    `path` is a file or a folder, read with `options`; None gives gravity matrices drawn with `seed`.
    Raises `InputError` if the traffic cannot be read, or does not fit the topology's routers.
    """
    with _within_memory(path or topology.name):
        if path is not None:
            traffic, assumptions = read_traffic(Path(path), topology, options, report)
            return traffic, _once(assumptions)
        if not len(topology.links):
            return Traffic(np.zeros((1, len(topology.routers), len(topology.routers))), "none"), ()
        traffic = gravity(topology, seed=seed)
    return traffic, (
        f"traffic is {len(traffic.matrices)} gravity matrices (seed {seed}) that fill the busiest link to "
        f"{GRAVITY_MLU:.0%} on shortest paths (--traffic gives your own)",
    )


def read_network(
    network: _Named,
    *,
    traffic: str | Path | None = None,
    core: bool = False,
    options: ReadOptions = _DEFAULTS,
    report: _Report = None,
    needs_traffic: bool = False,
) -> tuple[Topology, Traffic | None, tuple[str, ...]]:
    """As `load_network`, but with no traffic where the files have none.

    With `needs_traffic`, a network too large for even one matrix is refused before it is all read.
    """
    most_routers = math.isqrt(MAX_DEMANDS) if needs_traffic and not core else None
    topology, demands, document = _read_topology(network, core, options, report, most_routers)
    if traffic is not None:
        found, assumptions = load_traffic(traffic, topology, options=options, report=report)
        return topology, found, _once([*document.assumptions, *assumptions])
    with _within_memory(document.name):
        own = own_traffic(demands, topology, options) if demands and demands.matrices.any() else None
    if own is None:
        flags = (flag for flag in options.given_flags if flag != "--traffic-unit" or topology.load_bps is None)
        for flag in (flag for flag in flags if flag.startswith("--traffic-") or flag == "--hosts"):
            document.assume(f"{flag} has no effect, since there is no traffic to read (--traffic names it)")
    return topology, own, _once(document.assumptions)


def _read_file(
    network: str | Path, options: ReadOptions, report: _Report = None, most_routers: int | None = None
) -> tuple[Topology, Demands | None, Document]:
    path = Path(network)
    if path.is_dir():
        raise InputError(f"{network}: this is a folder; name a topology file, and give a folder with --traffic")
    with _within_memory(network):
        if path.exists():
            document, listing = read_topology_file(path, options, report, most_routers)
            name = tidy(Path(path.name.removesuffix(".gz")).stem)
        else:
            name = _topohub_name(str(network))
            document = with_columns(Document(name, ""), options)
            listing = read_graph(document, topohub.get(name))
            check_columns(document, (key for _, key in document.keys))
        return clean_up(name, document, listing, options), listing.demands, document


def _read_topology(
    network: _Named, core: bool, options: ReadOptions, report: _Report = None, most_routers: int | None = None
) -> tuple[Topology, Demands | None, Document]:
    if isinstance(network, Topo | MininetTopo):
        (topology, document), demands = read_topo(network).topology(options), None
    else:
        topology, demands, document = _read_file(network, options, report, most_routers)
    if core:
        whole, topology = topology, connectivity.core(topology)
        if removed := len(whole.routers) - len(topology.routers):
            document.assume(f"--core removes {removed} of {len(whole.routers)} routers")
    elif (parts := len(connectivity.components(topology))) > 1:
        document.assume(f"the network is in {parts} parts, with no tunnel between them (--core keeps the largest)")
    return topology, demands, document


def _topohub_name(wanted: str) -> str:
    data = Path(str(importlib.resources.files(topohub))) / "data"
    if re.fullmatch(r"[\w-]+(/[\w-]+)+", wanted) and (data / f"{wanted}.json").is_file():
        return wanted
    names = [file.relative_to(data).with_suffix("").as_posix() for file in sorted(data.rglob("*.json"))]
    for name in names:
        if name.casefold() == wanted.casefold():
            return name
    if Path(wanted).suffix or Path(wanted).is_absolute():
        raise InputError(f"{wanted}: no such file")
    alike = [name for name in reversed(names) if name.casefold().endswith(f"/{wanted.casefold()}")]
    hint = f"; did you mean {alike[0]!r}?" if alike else suggest(wanted, names) or ", such as topozoo/Abilene"
    raise InputError(f"{wanted}: neither a file nor a TopoHub name{hint}")


@contextmanager
def _within_memory(name: str | Path) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError(f"{name}: too large for the memory that is available") from None


def _once(assumptions: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(assumptions))
