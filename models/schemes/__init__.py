"""The schemes that `reweave evaluate` compares, and the interface between them and the evaluator.

A scheme is one module: a public one of this package, or any Python file. It defines

- `respond(state, situation)`, which returns a `Forwarding`, usually a `reweave.models.values.routing.Routing`;
- optionally `prepare(problem)`, which runs once and returns `state`; without it, `state` is the `Problem`;
- optionally `installed(state)`, the tunnels and detours that routers store, if not just the problem's tunnels;
- optionally `protection(state)`, a plan's `Protection`, if routers store its bypasses too;
- optionally `replay(state, matrices, history)`, which returns a `Replay`: a faster way to the same loads;
- optionally `ORACLE = True`, to be shown the matrix on which it is judged.

Schemes that share one `prepare` function share its result, so `respond` must leave `state` as it finds it.
"""

import hashlib
import importlib
import pkgutil
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from importlib.resources import files
from numbers import Integral
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from reweave.models.errors import InputError
from reweave.models.parsing.text import suggest
from reweave.models.values.goals import Goals
from reweave.models.values.paths import PathSet
from reweave.models.values.plan import Plan
from reweave.models.values.topology import Ends, Outage, Topology


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a scheme may know ahead of time."""

    tunnels: PathSet
    detours: PathSet
    training: NDArray[np.float64]
    """Shape (times, routers, routers), oldest first. No test matrix is among them."""
    k: int = 8
    seed: int = 0
    effort: float = 1.0
    """Scales the baselines' training, and the search for IGP metrics."""
    beta: float = 0.99
    """The availability at which loss is judged."""
    plan: Plan | None = None
    """A finished plan, for our schemes to use in place of a new one."""
    goals: Goals = Goals("edksp")
    """For our schemes. With `fitted` tunnels, they plan their own; otherwise they keep to `tunnels`."""
    igp: Topology | None = None
    """The same topology with other metrics on its circuits, by which the IGP schemes route if it is given."""

    @property
    def topology(self) -> Topology:
        """The routers and links."""
        return self.tunnels.topology


@dataclass(frozen=True, eq=False)
class Situation:
    """What a scheme knows when it must route the next matrix."""

    history: NDArray[np.float64]
    """The 12 matrices before it, oldest first."""
    failed_links: tuple[int, ...] = ()
    upcoming: NDArray[np.float64] | None = None
    """The matrix itself, for an oracle only."""
    failed_circuits: tuple[int, ...] = ()
    """Those that are down on links which still work. A scheme that ignores them just has less capacity there."""

    def __post_init__(self) -> None:
        if isinstance(self.failed_links, Ends) or not all(isinstance(link, Integral) for link in self.failed_links):
            raise InputError(f"{self.failed_links} are not the numbers of links; Topology.link_numbers gives those")

    @property
    def outage(self) -> Outage:
        """All that is down."""
        return Outage(tuple(self.failed_links), tuple(self.failed_circuits))


class Forwarding(Protocol):
    """A scheme's answer to a situation.

    A link's load is taken to be spread over its working circuits by capacity. An answer that does otherwise has
    `capacity_bps`: for each arc, the load at which its fullest circuit is full. For each demand's latency it needs
    `longest(lengths)`: shape (routers, routers), the greatest sum of the arcs' `lengths` on a path that a pair uses.
    """

    @property
    def delivered(self) -> NDArray[Any]:
        """Shape (routers, routers): the share of each pair's demand that is carried."""

    def loads(self, demand: NDArray[np.float64]) -> NDArray[np.float64]:
        """The bit/s on each arc."""


class Carried(NamedTuple):
    """What `respond` would answer to one outage, for each matrix of a series. A pair that is cut apart loads none."""

    loads: NDArray[np.float64]
    """Shape (matrices, arcs)."""
    delivered: NDArray[Any]
    """Shape (routers, routers), or (matrices, routers, routers) if it differs between them."""
    capacity_bps: NDArray[np.float64]
    loads_of: Callable[[int, NDArray[np.float64]], NDArray[np.float64]] | None = None
    """The loads of another demand under one matrix's answer, if that is quicker than `respond`."""


Replay = Callable[[Outage], Carried]
"""Of `matrices`, shape (times, routers, routers); `history(time)` is the `Situation.history` of each."""


class Installed(NamedTuple):
    """The paths that routers store."""

    tunnels: PathSet | None
    detours: PathSet | None = None


@dataclass(frozen=True)
class Scheme:
    """A scheme's name and source. It travels to a worker whole, which need not see the user's file."""

    name: str
    source: bytes
    file: str | None = None
    """None for one of this package."""

    def module(self) -> ModuleType:
        """Import the scheme."""
        if self.file is None:
            return importlib.import_module(f"{__name__}.{self.name.replace('-', '_')}")
        name = f"reweave_scheme_{hashlib.sha256(self.source).hexdigest()[:16]}"
        if name not in sys.modules:
            module = sys.modules[name] = ModuleType(name)
            module.__file__ = self.file
            try:
                exec(compile(self.source, self.file, "exec"), vars(module))
            except Exception as error:
                del sys.modules[name]
                raise InputError(self.explain(error)) from error
        if not callable(getattr(sys.modules[name], "respond", None)):
            raise InputError(f"{self.file} is no scheme: it must define respond(state, situation)")
        return sys.modules[name]

    def explain(self, error: BaseException) -> str:
        """One line on an error that the scheme raised, with the place if it lies in the user's file."""
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == self.file]
        place = f"{self.file}, line {lines[-1]}: " if lines else f"{self.file}: " if self.file else ""
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        return " ".join(f"{place}{kind}{error}".split())


def scheme_names() -> list[str]:
    """The schemes of this package."""
    return [module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__) if module.name[0] != "_"]


def find_scheme(name: str) -> Scheme:
    """A scheme of this package by its name, or a user's by the path of its `.py` file."""
    if name.endswith(".py"):
        return Scheme(Path(name).stem, Path(name).read_bytes(), name)
    if name not in (known := scheme_names()):
        hint = suggest(name, known) or f"; choose from {', '.join(known)}, or name a .py file"
        raise InputError(f"there is no scheme {name!r}{hint}")
    return Scheme(name, files(__name__).joinpath(f"{name.replace('-', '_')}.py").read_bytes())
