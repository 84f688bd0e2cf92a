"""From whatever names a network (a plan file, a topology file or a TopoHub name) to its plan.

`Lab`, the commands and scenarios all come here. The readers and the planner are imported late, since a plan file needs
neither.
"""

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from reweave.dataplane.recovery import Recovery
from reweave.models.errors import InputError
from reweave.models.formats.mininet_topo import MininetTopo
from reweave.models.formats.options import NetworkOptions, ReadOptions
from reweave.models.inputs.numbering import keep_numbers, renumbering
from reweave.models.options.group import options_of
from reweave.models.options.planning import PlanOptions
from reweave.models.output.plan_cache import cached_plan
from reweave.models.output.planfile import is_plan, load_plan
from reweave.models.planning.progress import Progress, Report, unreported
from reweave.models.values.dnn import HISTORY
from reweave.models.values.plan import Plan
from reweave.models.values.topology import Topology
from reweave.models.values.traffic import Traffic

DEFAULT_K = 8
_DEFAULTS = ReadOptions()
_ALSO_FOR_TRAFFIC = ("hosts", "encoding", "decimal")
"""Besides the options that are named `traffic_...`."""


@dataclass(frozen=True, kw_only=True)
class LoadOptions(NetworkOptions, PlanOptions):
    """How to read a network, and how to plan it."""


def load_or_plan(
    network: str | Path | Plan | MininetTopo,
    *,
    keep: Topology | None = None,
    compressed: bool = True,
    recovery: str = Recovery.FULL,
    for_scheme: bool = False,
    cached: bool = False,
    peak: bool = True,
    progress: Progress = nullcontext,
    report: Report = unreported,
    remark: Report = unreported,
    **keywords: Any,
) -> Plan:
    """Plan a topology, or take a finished plan. `keywords` are the fields of `LoadOptions`.

    A finished plan must share the goals that are given, and an option that it cannot follow raises `InputError`.
    `traffic` takes the place of its own matrices, and all of it counts as test traffic. Nothing is trained.
    `remark` is told, a line at a time, what was assumed or could not be done.
    Routers get the numbers that they have in `keep`; a finished plan must have them already.
    The `paper` recovery makes `edksp` the default for `tunnels`. So does `for_scheme`, with which the plan also keeps
    all training matrices: a scheme is then given what `evaluate` would give it.
    `peak` is as in `make_plan`.
    If `cached`, a plan that was made before of the same network, traffic and options is taken from the user's cache.
    """
    options = LoadOptions(**keywords)
    if is_finished(network):
        plan = _follow(network, options, keep, compressed=compressed, remark=remark, report=report)
        return _with_training(plan, plan.traffic) if for_scheme and options.traffic else plan

    from reweave.models.inputs.network import Network, load_traffic, read_network
    from reweave.models.planning.memory import MEMORY_LIMIT_GB, check_size

    assert not isinstance(network, Plan)
    topology, found, assumptions = read_network(
        network, traffic=options.traffic, core=options.core, options=options, report=report, needs_traffic=True
    )
    _tell(remark, assumptions)
    if keep:
        if set(keep.routers).isdisjoint(topology.routers):
            raise InputError(f"{network} and the plan to keep, of {keep.name}, have no router in common")
        topology, found = keep_numbers(topology, found, keep)
        if gone := [topology.routers[router] for router in topology.retired if router in keep.active]:
            remark(f"no longer in the network, with their numbers held: {', '.join(gone)}")
    planning: dict[str, Any] = {"k": DEFAULT_K, "limit_gb": MEMORY_LIMIT_GB} | PlanOptions.of(options).keywords
    planning.setdefault("tunnels", "edksp" if recovery == Recovery.PAPER or for_scheme else "fitted")
    # Before gravity fills the memory.
    check_size(topology, len(found.matrices) if found else 200, planning["k"], planning["limit_gb"])
    if found is None:
        found, more = load_traffic(None, topology, seed=options.seed)
        _tell(remark, more)
        assumptions += more
    from reweave.models.planning.planner import make_plan, remarks  # Slow to import, so only once nothing is refused.

    whole = Network(topology, found, assumptions)
    planning |= {"seed": options.seed, "compressed": compressed, "peak": peak}
    make = partial(make_plan, whole, progress=progress, report=report, **planning)
    plan = cached_plan(make, (topology, found, planning), remark) if cached else make()
    _tell(remark, remarks(whole, plan, train=options.train))
    return _with_training(plan, found) if for_scheme else plan


def _with_training(plan: Plan, traffic: Traffic) -> Plan:
    """The same plan with all training matrices of its traffic, and no more test matrices than it has."""
    from reweave.models.planning.planner import training_count

    first = training_count(len(traffic.matrices))
    return replace(
        plan, traffic=traffic.between(0, first + len(plan.traffic.matrices) - plan.first_test), first_test=first
    )


def is_finished(network: str | Path | Plan | MininetTopo) -> bool:
    """Whether it is a plan or a plan file."""
    return isinstance(network, Plan) or (not isinstance(network, MininetTopo) and is_plan(network))


def topology_of(network: str | Path, *, core: bool = False, options: ReadOptions = _DEFAULTS) -> Topology:
    """The topology that `load_or_plan` would give, without planning it."""
    if is_plan(network):
        return load_plan(network).topology
    from reweave.models.inputs.network import load_topology

    return load_topology(network, core=core, options=options)[0]


def refuse_reading_options(plan_file: str | Path, options: NetworkOptions) -> None:
    """Raise `InputError` for those that a finished plan, or the traffic beside it, cannot follow."""
    for name in ReadOptions.of(options).given:
        if not (name.startswith("traffic_") or name in _ALSO_FOR_TRAFFIC):
            _refuse(plan_file, name)
        if options.traffic is None:
            raise InputError(f"{plan_file} is a plan file, so {_flag(name)} applies only together with --traffic")


def _follow(
    finished: Any, options: LoadOptions, keep: Topology | None, *, compressed: bool, remark: Report, report: Report
) -> Plan:
    """A finished plan, with the options' traffic, if it can follow the rest of them."""
    plan = finished if isinstance(finished, Plan) else load_plan(finished)
    name = plan.topology.name if plan is finished else finished
    if keep and (cause := renumbering(keep, plan.topology)):
        raise InputError(f"{name}: {cause}")
    given = options.given
    refused = [goal for goal, value in vars(plan.goals).items() if given.get(goal, value) != value]
    if plan is not finished:
        refused += ["k"] * (options.k not in (None, DEFAULT_K, plan.k)) + sorted(given.keys() & {"core", "limit_gb"})
    for option in refused:
        _refuse(name, option)
    refuse_reading_options(name, options)
    plan.goals.check_encoding(compressed=compressed)
    kept = {
        f"-k of {plan.k}": options.k not in (None, plan.k),
        "DNN": not options.train and plan.predictor,
        "ratios, whatever --no-headroom says": not options.headroom,
    }
    _tell(remark, (f"{name} is a finished plan, and keeps its {what}" for what, asked in kept.items() if asked))
    if options.traffic is None:
        return plan
    from reweave.models.inputs.network import load_traffic

    traffic, assumptions = load_traffic(options.traffic, plan.topology, options=options, report=report)
    _tell(remark, assumptions)
    return replace(plan, traffic=traffic, first_test=min(HISTORY, len(traffic.matrices)), peak=None)


def _refuse(plan: str | Path, option: str) -> NoReturn:
    raise InputError(
        f"{plan} is a finished plan, which {_flag(option)} cannot change; "
        "leave the option out, or give it with the topology"
    )


def _flag(name: str) -> str:
    return options_of(LoadOptions)[name].flags[0]


def _tell(remark: Report, lines: Iterable[str]) -> None:
    for line in lines:
        remark(line)
