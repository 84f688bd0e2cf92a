"""The options of the commands that run a lab, and the way from them to a running one."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from reweave.dataplane.recovery import Recovery
from reweave.dataplane.select_forwarder import choose
from reweave.dataplane.tables import DEFAULT_BUCKETS, MAX_BUCKETS
from reweave.emulation.guest import inside
from reweave.emulation.requirements import LAB_TOOLS, require_bpf, require_lab, require_tools
from reweave.models.errors import InputError
from reweave.scripts.options.network import Source
from reweave.scripts.options.planning import Planning, obtain_plan
from reweave.scripts.options.vm import planned_outside, rerun_in_guest
from reweave.scripts.output import say, step

if TYPE_CHECKING:
    from reweave.emulation.lab import Lab
    from reweave.models.values.plan import Plan

_FORWARDERS = {"kernel": "Linux's own SRv6 routes", "bpf": "a tc-eBPF program"}


class Dataplane(StrEnum):
    """The values of `--dataplane`."""

    AUTO = "auto"
    KERNEL = "kernel"
    BPF = "bpf"


def _option(*names: str, **settings: Any) -> Any:
    return typer.Option(*names, rich_help_panel="The lab", **settings)


@dataclass(frozen=True, kw_only=True)
class LabOptions:
    """How to run a plan."""

    dataplane: Annotated[Dataplane, _option(help="The forwarder. auto: kernel where Linux has SRv6, else bpf.")] = (
        Dataplane.AUTO
    )
    vm: Annotated[bool, _option("--vm", help="Run in a QEMU guest whose kernel has SRv6. Slow; needs no root.")] = False
    recovery: Annotated[
        Recovery, _option(help="paper: weave. local: weave and splice. full: weave, splice and rebalance.")
    ] = Recovery.FULL
    uncompressed: Annotated[bool, _option("--uncompressed", help="One 128-bit SID a hop, not NEXT-CSID.")] = False
    probe_interval: Annotated[
        float | None,
        _option(metavar="MS", help="The time between echoes. Default: 10, more in a large lab with --no-watcher."),
    ] = None
    no_watcher: Annotated[
        bool, _option("--no-watcher", help="Find failures with echoes alone, as on a kernel without eBPF.")
    ] = False
    max_loss: Annotated[
        str,
        _option(metavar="SHARE|none", help="A link that loses more is degraded, and avoided. none only reports it."),
    ] = "1%"
    epoch: Annotated[
        float | None,
        _option(metavar="SECONDS", help="How often the controller reads the demand. Default: 5, more in large labs."),
    ] = None
    buckets: Annotated[
        int, _option(min=1, max=MAX_BUCKETS, metavar="M", help="The hash buckets that a pair's flows are split into.")
    ] = DEFAULT_BUCKETS
    shape: Annotated[bool, _option("--shape", help="Hold each link to its scaled capacity.")] = False
    scale: Annotated[
        float | None,
        _option(metavar="FACTOR", help="Scales capacities and replayed traffic. Default: to 48 Mbit/s of traffic."),
    ] = None
    delay: Annotated[
        str | None,
        _option(
            metavar="none|real|TIME",
            help="Each link's one-way delay: the topology's own, or a time such as 5ms. "
            "Default: none; real in demo and for --topo.",
        ),
    ] = None
    app: Annotated[
        list[Path] | None, _option(metavar="FILE", help="Run this Ryu application beside ReWeave's. Repeatable.")
    ] = None

    def plan(self, source: Source, planning: Planning) -> "Plan":
        """A plan that suits these options."""
        return obtain_plan(source, planning, compressed=not self.uncompressed, recovery=self.recovery)

    def check(self) -> None:
        """Raise now, and not after minutes of planning, if no such lab can run."""
        if self.probe_interval is not None and not 1 <= self.probe_interval <= 10_000:
            raise InputError(f"--probe-interval must be from 1 to 10000 ms, not {self.probe_interval:g}")
        if self.epoch is not None and not 0 < self.epoch < math.inf:
            raise InputError(f"--epoch must be a number of seconds above 0, not {self.epoch:g}")
        if self.scale is not None and not 0 < self.scale < math.inf:
            raise InputError(f"--scale must be a number above 0, not {self.scale:g}")
        _max_loss(self.max_loss)
        for missing in (file for file in self.app or () if not file.is_file()):
            raise InputError(f"--app: there is no file {missing}")
        if self.delay is not None:
            from reweave.emulation.network.delay_values import parse_delay

            parse_delay(self.delay)
        if self.vm and not inside():
            from reweave.emulation.guest.image import check_host

            check_host()
            require_tools(*LAB_TOOLS)  # The guest runs this machine's programs.
            if self.dataplane is Dataplane.BPF:
                choose("bpf")
        elif not inside():
            require_lab()
            if choose(self.dataplane.value, compressed=not self.uncompressed) == "bpf":
                require_bpf()


def _max_loss(written: str) -> float | None:
    from reweave.controller.configuration import loss_limit

    try:
        return loss_limit(written)
    except ValueError as error:
        raise InputError(f"--max-loss: {error}") from None


@contextmanager
def running_lab(
    source: "Source | Callable[[], Plan]",
    planning: Planning | None,
    options: LabOptions,
    *,
    outputs: Iterable[Path | None] = (),
    ports: Iterable[int] = (),
    vet: "Callable[[Plan], object]" = lambda _: None,
    **settings: Any,
) -> Iterator["Lab"]:
    """Check the machine, plan, and run the lab. With `--vm` the command starts again in the guest, and exits here.

    `vet` may refuse the plan before anything is started. `outputs` and `ports` are what the guest may write and
    serve. `settings` are further keywords of `Lab`, and override the options.
    """
    options.check()
    plan = planned_outside() or (source() if callable(source) else options.plan(source, planning or Planning()))
    vet(plan)
    if options.vm and not inside():
        rerun_in_guest(plan, outputs=outputs, ports=ports)
    from reweave.emulation.lab import Lab

    chosen: dict[str, Any] = {
        "dataplane": options.dataplane.value,
        "recovery": options.recovery.value,
        "compressed": not options.uncompressed,
        "buckets": options.buckets,
        "epoch_s": options.epoch,
        "interval_ms": options.probe_interval,
        "watcher": not options.no_watcher,
        "max_loss": _max_loss(options.max_loss),
        "shape": options.shape,
        "scale": options.scale,
        "delay": options.delay,
        "topo": None if callable(source) else source.mininet_topo,
        "apps": options.app or (),
    }
    chosen |= settings
    lab = Lab(plan, **chosen)
    unasked = chosen["dataplane"] == "auto" and lab.dataplane == "bpf"
    reason = "; this kernel lacks SRv6 routes, which --vm provides" if unasked else ""
    say(f"Forwarder: {lab.dataplane} ({_FORWARDERS.get(lab.dataplane, 'mixed')}{reason})")
    with ExitStack() as stack:
        with step(f"Starting {len(plan.topology.active)} routers, their hosts and the controller"):
            stack.enter_context(lab)
        yield lab
