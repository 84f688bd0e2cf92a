"""The options of planning. Each is a keyword of `make_plan`, whose own default holds where one is None."""

from dataclasses import dataclass
from typing import Annotated, get_args

from reweave.models.options.group import Choice, Option, Options, Range
from reweave.models.parsing.quantities import parse_share
from reweave.models.values.goals import Goals, TunnelChoice


@dataclass(frozen=True, kw_only=True)
class PathOptions(Options):
    """How many paths there may be, what short ones are worth, and how long one may be. `evaluate` takes these too."""

    k: Annotated[int | None, Option("The most paths for a pair or a link. Default: 8.", "N", Range(1, 64))] = None
    latency_trade: Annotated[
        float | None,
        Option(
            "How much MLU you would give for a tenth less mean latency. Default: 1%.",
            "SHARE",
            parse_share,
            written=object,
        ),
    ] = None
    max_stretch: Annotated[
        float | None,
        Option(
            "Send no traffic on a tunnel over so many times as long as its shortest.",
            "FACTOR",
            lambda factor: Goals(max_stretch=factor).max_stretch,
        ),
    ] = None
    max_sids: Annotated[
        int | None,
        Option(
            "The most 128-bit SIDs in a tunnel, a detour or a spliced list.",
            "N",
            lambda count: Goals(max_sids=count).max_sids,
        ),
    ] = None


@dataclass(frozen=True, kw_only=True)
class PlanOptions(PathOptions):
    """How to plan a network."""

    HEADING = "Planning"

    tunnels: Annotated[
        TunnelChoice | None,
        Option(
            "edksp is the paper's; fitted adds to it. Default: fitted; edksp with --recovery paper.",
            check=Choice(get_args(TunnelChoice)),
        ),
    ] = None
    train: Annotated[bool, Option("Fit a DNN that moves the ratios as demand changes, or keep them fixed.")] = True
    headroom: Annotated[bool, Option("Have the ratios leave room for repairs, or fit them to the intact network.")] = (
        True
    )
    limit_gb: Annotated[
        float | None,
        Option("Refuse a network that would need more to plan. Default: 12.", "GB", Range(0), "max_memory"),
    ] = None
