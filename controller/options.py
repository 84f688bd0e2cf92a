"""The options that a daemon's file shares with a lab. In a file, each key is the name of its field."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from reweave.dataplane.recovery import Recovery
from reweave.dataplane.router import DEFAULT_MAX_LOSS
from reweave.dataplane.select_forwarder import DATAPLANES
from reweave.dataplane.tables import DEFAULT_BUCKETS, MAX_BUCKETS
from reweave.models.options.group import Choice, Option, Options, Range, positive
from reweave.models.parsing.text import quote, suggest

MTU = Range(1280, 32768)
BUILT_IN_SCHEMES = ("reweave", "source", "frr")
"""Any other scheme is a module, whose `respond` the controller calls."""
TUNNEL_SCHEMES = ("dote", "figret", "harp", "lp-previous", "ffc", "teavar", "flexile")
"""The evaluator's schemes that routers can follow as they are."""
_ON_PACKETS = {
    "reweave-paper": "reweave with --recovery paper",
    "reweave-rebalanced": "reweave",
    "reweave-woven": "reweave, whose first stage it is",
    "dote-weave": "dote with --recovery paper",
    "ecmp": "frr",
}


def loss_limit(value: object) -> float | None:
    """Read a limit of loss as a user writes it: `1%`, `0.01` or `none`. Raises `ValueError`, with advice."""
    text = str(value).strip().lower()
    if text == "none":
        return None
    with suppress(ValueError):
        if 0 < (share := float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)) < 1:
            return share
    raise ValueError("write a share above 0 and below 1, such as 1% or 0.01, or `none` to have loss only reported")


def _scheme(written: str | Path) -> str:
    if (text := str(written)).endswith(".py"):
        return str(_existing(text))
    if (name := text.lower().replace("_", "-")) in (known := BUILT_IN_SCHEMES + TUNNEL_SCHEMES):
        return name
    if name in _ON_PACKETS:
        raise ValueError(f"{name} is the evaluator's name; on packets, use {_ON_PACKETS[name]}")
    hint = suggest(name, known) or f"; choose from {', '.join(known)}, or name a .py file"
    raise ValueError(f"routers cannot run a scheme {quote(text)}{hint}")


def _existing(file: str | Path) -> str | Path:
    if not Path(file).is_file():
        raise ValueError(f"there is no file {file}")
    return file


@dataclass(frozen=True, kw_only=True)
class SidOptions(Options):
    """How a path is spelled in a packet."""

    compressed: Annotated[
        bool, Option("NEXT-CSID's six hops to a 128-bit SID, or one SID a hop.", key="uncompressed")
    ] = True


@dataclass(frozen=True, kw_only=True)
class TableOptions(Options):
    """What goes into the routers' tables. `export` takes these too."""

    recovery: Annotated[
        str,
        Option("paper: weave. local: weave and splice. full: weave, splice and rebalance.", check=Choice((*Recovery,))),
    ] = Recovery.FULL
    buckets: Annotated[
        int, Option("The hash buckets that a pair's flows are split into.", "M", Range(1, MAX_BUCKETS))
    ] = DEFAULT_BUCKETS


@dataclass(frozen=True, kw_only=True)
class ControllerOptions(SidOptions, TableOptions):
    """What the controller is told."""

    scheme: Annotated[
        str | Path,
        Option(
            "reweave; source, which reroutes at the ingress; frr, which is IS-IS; "
            "a tunnel scheme of `evaluate`, such as dote; or your own .py file.",
            "NAME|FILE",
            _scheme,
            suffix=".py",
        ),
    ] = "reweave"
    epoch_s: Annotated[
        float | None,
        Option(
            "How often the controller reads the demand. Default: 5, more in large labs.", "SECONDS", positive, "epoch"
        ),
    ] = None
    apps: Annotated[
        Sequence[str | Path],
        Option("Run this Ryu application beside ReWeave's. Repeatable.", "FILE", _existing, "app", list[Path]),
    ] = ()


@dataclass(frozen=True, kw_only=True)
class PacketOptions(SidOptions):
    """What core links must hold."""

    path_mtu: Annotated[
        int | None,
        Option("The largest packet that the core carries, before SRv6 headers. Default: the hosts' MTU.", "BYTES", MTU),
    ] = None


@dataclass(frozen=True, kw_only=True)
class AgentOptions(PacketOptions):
    """What an agent is told. `Lab` also takes a list of `dataplane` or `watcher`, with a value for each router."""

    dataplane: Annotated[
        str | Sequence[str],
        Option("The forwarder. auto: kernel where Linux has SRv6, else bpf.", check=Choice(DATAPLANES)),
    ] = "auto"
    interval_ms: Annotated[
        float | None,
        Option(
            "The time between echoes. Default: 10, more in a large lab with --no-watcher.",
            "MS",
            Range(1, 10_000),
            "probe_interval",
        ),
    ] = None
    watcher: Annotated[
        bool | Sequence[bool],
        Option("Watch links with eBPF, or find failures with echoes alone, as on a kernel without it."),
    ] = True
    max_loss: Annotated[
        float | None,
        Option(
            "A link that loses more is degraded, and avoided. none only reports it.",
            "SHARE|none",
            loss_limit,
            written=object,
        ),
    ] = DEFAULT_MAX_LOSS
