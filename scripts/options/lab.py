"""The way from a command's options to a running lab."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from reweave.controller.options import AgentOptions, ControllerOptions
from reweave.dataplane.select_forwarder import choose
from reweave.emulation.guest import inside
from reweave.emulation.options import LabOptions, LabSettings
from reweave.emulation.requirements import LAB_TOOLS, require_tools
from reweave.models.errors import InputError
from reweave.models.options.planning import PlanOptions
from reweave.scripts.options.network import Source
from reweave.scripts.options.planning import obtain_plan
from reweave.scripts.options.vm import planned_outside, rerun_in_guest
from reweave.scripts.output import say, say_unused, step

if TYPE_CHECKING:
    from reweave.emulation.lab import Lab
    from reweave.models.values.plan import Plan

_FLAGS_OF_FRR = {"--scheme", "--probe-interval", "--path-mtu"}
_FORWARDERS = {"kernel": "Linux's own SRv6 routes", "bpf": "a tc-eBPF program"}


def plan_for_lab(source: Source, planning: PlanOptions, options: LabOptions) -> "Plan":
    """A plan that suits the lab's options."""
    return obtain_plan(source, planning, **options.planning, cached=True)


def check_machine(options: LabOptions) -> None:
    """Raise now, and not after minutes of planning, if no such lab can run."""
    if options.vm:
        from reweave.emulation.guest.image import check_host

        check_host()
        require_tools(*LAB_TOOLS)  # The guest runs this machine's programs.
        if options.dataplane == "bpf":
            choose("bpf")
    else:
        options.forwarders()
    if options.scheme == "frr" or options.bgp:
        from reweave.emulation.frr.packages import no_spin, unpacked

        unpacked("frr", say)  # Here, since the guest has no network.
        no_spin()


@contextmanager
def running_lab(
    source: "Source | Callable[[], Plan]",
    planning: PlanOptions,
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
    if options.scheme == "frr" and ports:
        raise InputError("the live map shows agents and their tunnels, and the scheme frr has none; leave out --web")
    if not inside():
        check_machine(options)
        if options.scheme == "frr":
            theirs = {*ControllerOptions.of(options).given_flags, *AgentOptions.of(options).given_flags}
            say_unused(dict.fromkeys(sorted(theirs - _FLAGS_OF_FRR), True), "under the scheme frr")
    plan = planned_outside() or (source() if callable(source) else plan_for_lab(source, planning, options))
    vet(plan)
    if options.vm and not inside():
        rerun_in_guest(plan, outputs=outputs, ports=ports)
    from reweave.emulation.lab import Lab

    chosen: dict[str, Any] = {"topo": None if callable(source) else source.mininet_topo}
    chosen |= vars(LabSettings.of(options)) | settings
    lab = Lab(plan, **planning.given, **chosen)  # A later `replan` keeps to the same planning.
    unasked = chosen["dataplane"] == "auto" and lab.dataplane == "bpf"
    reason = "; this kernel lacks SRv6 routes, which --vm provides" if unasked else ""
    say(
        f"Scheme: {lab.isis}"
        if lab.isis
        else f"Forwarder: {lab.dataplane} ({_FORWARDERS.get(lab.dataplane, 'mixed')}{reason})"
    )
    with ExitStack() as stack:
        with step(
            f"Starting {len(plan.topology.active)} routers, their hosts and {'IS-IS' if lab.isis else 'the controller'}"
        ):
            stack.enter_context(lab)
        yield lab
