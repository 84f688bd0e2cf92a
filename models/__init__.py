"""The network as mathematics: from files to a plan, and what a failure does to it. It needs no root and no sockets.

A network passes through the folders in this order, and `loader` is the one way through the first three steps:

1. `inputs` loads it, as `values`. `formats` has a reader for each kind of file, on top of `parsing`.
2. `planning` turns it into a plan, with the paths of `graph`, the `solvers`, and the inner loops of `numerics`.
3. `output` stores and exports the plan. `reweave.controller` takes it from there to the routers.
4. `recovery` says what a failure does to it. `whatif` tries every failure, `evaluation` compares the `schemes`, and
   `reproduction` runs the paper's experiments.

The names in `__all__` load on first use, so that a command pays only for what it needs.
"""

import importlib
from typing import TYPE_CHECKING, Any

import reweave.dataplane  # noqa: F401 - Keeps released import paths working.

if TYPE_CHECKING:
    from reweave.models.errors import InputError
    from reweave.models.formats.options import ReadOptions
    from reweave.models.inputs.network import Network, load_network, load_topology, load_traffic
    from reweave.models.output.planfile import is_plan, load_plan, save_plan
    from reweave.models.planning.planner import make_plan
    from reweave.models.planning.score import Score, score_plan
    from reweave.models.recovery.failures import recovered, rerouted
    from reweave.models.recovery.rebalance import steady_state
    from reweave.models.schemes import Forwarding, Installed, Problem, Situation
    from reweave.models.solvers.bound import routing_bound
    from reweave.models.solvers.optimum import Solution, certified_optimum, exact_optimum
    from reweave.models.values.paths import PathSet
    from reweave.models.values.plan import Plan
    from reweave.models.values.routing import Routing
    from reweave.models.values.topology import Topology
    from reweave.models.values.traffic import Traffic

__all__ = [
    "Forwarding",
    "InputError",
    "Installed",
    "Network",
    "PathSet",
    "Plan",
    "Problem",
    "ReadOptions",
    "Routing",
    "Score",
    "Situation",
    "Solution",
    "Topology",
    "Traffic",
    "certified_optimum",
    "exact_optimum",
    "is_plan",
    "load_network",
    "load_plan",
    "load_topology",
    "load_traffic",
    "make_plan",
    "recovered",
    "rerouted",
    "routing_bound",
    "save_plan",
    "score_plan",
    "steady_state",
]
_HOMES = {
    "Forwarding": "schemes",
    "InputError": "errors",
    "Installed": "schemes",
    "Network": "inputs.network",
    "PathSet": "values.paths",
    "Plan": "values.plan",
    "Problem": "schemes",
    "ReadOptions": "formats.options",
    "Routing": "values.routing",
    "Score": "planning.score",
    "Situation": "schemes",
    "Solution": "solvers.optimum",
    "Topology": "values.topology",
    "Traffic": "values.traffic",
    "certified_optimum": "solvers.optimum",
    "exact_optimum": "solvers.optimum",
    "is_plan": "output.planfile",
    "load_network": "inputs.network",
    "load_plan": "output.planfile",
    "load_topology": "inputs.network",
    "load_traffic": "inputs.network",
    "make_plan": "planning.planner",
    "recovered": "recovery.failures",
    "rerouted": "recovery.failures",
    "routing_bound": "solvers.bound",
    "save_plan": "output.planfile",
    "score_plan": "planning.score",
    "steady_state": "recovery.rebalance",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
