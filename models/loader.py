"""From whatever names a network (a plan file, a topology file or a TopoHub name) to its plan.

`Lab`, the commands and scenarios all come here. The readers and the planner are imported late, since a plan file needs
neither.
"""

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from reweave.dataplane.recovery import Recovery
from reweave.models.errors import InputError
from reweave.models.formats.mininet_topo import MininetTopo
from reweave.models.formats.options import ReadOptions
from reweave.models.inputs.numbering import keep_numbers, renumbering
from reweave.models.output.planfile import is_plan, load_plan
from reweave.models.planning.progress import Progress, Report, unreported
from reweave.models.values.dnn import HISTORY
from reweave.models.values.goals import Goals, TunnelChoice
from reweave.models.values.plan import Plan
from reweave.models.values.topology import Topology

DEFAULT_K = 8
_DEFAULTS = ReadOptions()
_TRAFFIC_OPTIONS = (
    "traffic_format",
    "traffic_unit",
    "traffic_columns",
    "traffic_sheet",
    "hosts",
    "encoding",
    "decimal",
)


def load_or_plan(
    network: str | Path | Plan | MininetTopo,
    *,
    traffic: str | Path | None = None,
    core: bool = False,
    seed: int = 0,
    k: int | None = None,
    train: bool = True,
    options: ReadOptions = _DEFAULTS,
    limit_gb: float | None = None,
    progress: Progress = nullcontext,
    report: Report = unreported,
    remark: Report = unreported,
    keep: Topology | None = None,
    tunnels: TunnelChoice | None = None,
    latency_trade: float | None = None,
    max_stretch: float | None = None,
    max_sids: int | None = None,
    compressed: bool = True,
    recovery: str = Recovery.FULL,
) -> Plan:
    """Plan a topology, or take a finished plan. Raises `InputError` for an option that a plan file cannot follow.

    With a finished plan, `traffic` takes the place of its own matrices, and all of it counts as test traffic. Nothing
    is trained, whatever `train` says. `remark` is told, a line at a time, what was assumed or could not be done.
    Routers get the numbers that they have in `keep`; a finished plan must have them already.
    The next five are `Goals`, which a finished plan must share where they are given. The `paper` recovery makes `edksp`
    the default for `tunnels`.
    """
    asked = {"tunnels": tunnels, "latency_trade": latency_trade, "max_stretch": max_stretch, "max_sids": max_sids}
    given: dict[str, Any] = {name: value for name, value in asked.items() if value is not None}
    goals = replace(Goals("edksp" if recovery == Recovery.PAPER else "fitted", compressed=compressed), **given)
    if isinstance(network, Plan):
        _check_numbers(network.topology.name, network, keep)
        _check_goals(network.topology.name, network, given, compressed=compressed)
        return _with_traffic(network, traffic, options, remark)
    if not isinstance(network, MininetTopo) and is_plan(network):
        plan = load_plan(network)
        _check_numbers(network, plan, keep)
        _check_goals(network, plan, given, compressed=compressed)
        planning = {"-k": k not in (None, DEFAULT_K, plan.k), "--max-memory": limit_gb is not None, "--core": core}
        _refuse_options(network, planning, options, has_traffic=traffic is not None)
        if k not in (None, plan.k):
            remark(f"{network} is a finished plan, and keeps its -k of {plan.k}")
        if not train and plan.predictor:
            remark(f"{network} is a finished plan, and keeps its DNN")
        return _with_traffic(plan, traffic, options, remark)

    from reweave.models.inputs.network import Network, load_traffic, read_network
    from reweave.models.planning.memory import MEMORY_LIMIT_GB, check_size
    from reweave.models.planning.planner import make_plan, remarks

    k, limit_gb = DEFAULT_K if k is None else k, MEMORY_LIMIT_GB if limit_gb is None else limit_gb
    topology, found, assumptions = read_network(network, traffic=traffic, core=core, options=options)
    _tell(remark, assumptions)
    if keep:
        if set(keep.routers).isdisjoint(topology.routers):
            raise InputError(f"{network} and the plan to keep, of {keep.name}, have no router in common")
        topology, found = keep_numbers(topology, found, keep)
        gone = [topology.routers[router] for router in topology.retired if router in keep.active]
        _tell(remark, [f"no longer in the network, with their numbers held: {', '.join(gone)}"] if gone else [])
    check_size(topology, len(found.matrices) if found else 200, k, limit_gb)  # Before gravity fills the memory.
    if found is None:
        found, more = load_traffic(None, topology, seed=seed)
        _tell(remark, more)
        assumptions += more
    whole = Network(topology, found, assumptions)
    plan = make_plan(
        whole, k=k, seed=seed, train=train, limit_gb=limit_gb, progress=progress, report=report, **vars(goals)
    )
    _tell(remark, remarks(whole, plan, train=train))
    return plan


def topology_of(network: str | Path, *, core: bool = False, options: ReadOptions = _DEFAULTS) -> Topology:
    """The topology that `load_or_plan` would give, without planning it."""
    if is_plan(network):
        return load_plan(network).topology
    from reweave.models.inputs.network import load_topology

    return load_topology(network, core=core, options=options)[0]


def _check_numbers(name: str | Path, plan: Plan, keep: Topology | None) -> None:
    if keep and (cause := renumbering(keep, plan.topology)):
        raise InputError(f"{name}: {cause}")


def _check_goals(name: str | Path, plan: Plan, given: dict[str, Any], *, compressed: bool) -> None:
    differing = {_flag(goal): value != getattr(plan.goals, goal) for goal, value in given.items()}
    _refuse_options(name, differing, _DEFAULTS, has_traffic=False)
    plan.goals.check_encoding(compressed=compressed)


def _with_traffic(plan: Plan, path: str | Path | None, options: ReadOptions, remark: Report) -> Plan:
    if path is None:
        return plan
    from reweave.models.inputs.network import load_traffic

    traffic, assumptions = load_traffic(path, plan.topology, options=options)
    _tell(remark, assumptions)
    return replace(plan, traffic=traffic, first_test=min(HISTORY, len(traffic.matrices)))


def _refuse_options(file: str | Path, planning: dict[str, bool], options: ReadOptions, *, has_traffic: bool) -> None:
    given = [field.name for field in fields(options) if getattr(options, field.name) != getattr(_DEFAULTS, field.name)]
    refused = [option for option, present in planning.items() if present]
    for option in refused + [_flag(name) for name in given if name not in _TRAFFIC_OPTIONS]:
        raise InputError(
            f"{file} is a finished plan, which {option} cannot change; "
            "leave the option out, or give it with the topology"
        )
    if given and not has_traffic:
        raise InputError(f"{file} is a plan file, so {_flag(given[0])} applies only together with --traffic")


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _tell(remark: Report, lines: Iterable[str]) -> None:
    for line in lines:
        remark(line)
