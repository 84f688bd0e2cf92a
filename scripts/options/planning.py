"""The options of planning, and the way from a command's NETWORK to a plan."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from reweave.models.errors import InputError
from reweave.scripts.options.network import Source
from reweave.scripts.output import say, step

if TYPE_CHECKING:
    from reweave.models.values.plan import Plan
    from reweave.models.values.topology import Topology

_STAGES = {
    "tunnels": "Finding tunnels",
    "backups": "Finding detours",
    "ratios": "Fitting ratios",
    "protection": "Preparing for failures",
    "training": "Training the DNN",
}
_REPORT_EVERY_S = 10


@dataclass(frozen=True, kw_only=True)
class PathLimits:
    """What short paths are worth, and how long a path may be."""

    latency_trade: Annotated[
        str | None,
        typer.Option(metavar="SHARE", help="How much MLU you would give for a tenth less mean latency. Default: 1%."),
    ] = None
    max_stretch: Annotated[
        float | None,
        typer.Option(metavar="FACTOR", help="Send no traffic on a tunnel over so many times as long as its shortest."),
    ] = None
    max_sids: Annotated[
        int | None,
        typer.Option(metavar="N", help="The most 128-bit SIDs in a tunnel, a detour or a spliced list."),
    ] = None

    @property
    def limits(self) -> dict[str, Any]:
        """Those that are given, as keywords of `Goals`."""
        from reweave.models.parsing.quantities import parse_share

        try:
            trade = None if self.latency_trade is None else parse_share(self.latency_trade)
        except InputError as error:
            raise InputError(f"--latency-trade: {error}") from None
        found = {"latency_trade": trade, "max_stretch": self.max_stretch, "max_sids": self.max_sids}
        return {name: value for name, value in found.items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class Planning(PathLimits):
    """How to plan a network."""

    tunnels: Annotated[
        Literal["fitted", "edksp", "ksp"] | None,
        typer.Option(help="edksp is the paper's; fitted adds to it. Default: fitted; edksp with --recovery paper."),
    ] = None
    k: Annotated[
        int | None,
        typer.Option("-k", min=1, max=64, metavar="N", help="The most paths for a pair or a link. Default: 8."),
    ] = None
    train: Annotated[
        bool, typer.Option("--train/--no-train", help="Train the DNN, or keep to ratios fitted to the traffic.")
    ] = True
    max_memory: Annotated[
        float | None,
        typer.Option(min=0, metavar="GB", help="Refuse a network that would need more to plan. Default: 12."),
    ] = None


def obtain_plan(
    source: Source,
    planning: Planning,
    seconds: dict[str, float] | None = None,
    keep: "Topology | None" = None,
    *,
    compressed: bool = True,
    recovery: str = "full",
) -> "Plan":
    """Load the plan file that `source` names, or else plan its network and note each stage's time in `seconds`.

    With a plan file, `--traffic` takes the place of the plan's own matrices, and all of it counts as test traffic.
    """
    from reweave.models.loader import load_or_plan

    spoke = perf_counter()

    @contextmanager
    def progress(stage: str) -> Iterator[None]:
        nonlocal spoke
        spoke = started = perf_counter()
        with step(_STAGES[stage]):
            yield
        if seconds is not None:
            seconds[stage] = perf_counter() - started

    def report(message: str) -> None:
        nonlocal spoke
        if perf_counter() > spoke + _REPORT_EVERY_S:
            say(f"  {message}")
            spoke = perf_counter()

    return load_or_plan(
        source.subject,
        traffic=source.traffic,
        core=source.core,
        seed=source.seed,
        k=planning.k,
        train=planning.train,
        options=source.options,
        limit_gb=planning.max_memory,
        progress=progress,
        report=report,
        remark=say,
        keep=keep,
        tunnels=planning.tunnels,
        compressed=compressed,
        recovery=recovery,
        **planning.limits,
    )
