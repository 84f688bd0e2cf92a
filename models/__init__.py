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
    from reweave.models.errors import InputError as InputError
    from reweave.models.formats.options import ReadOptions as ReadOptions
    from reweave.models.inputs.network import Network as Network
    from reweave.models.inputs.network import load_network as load_network
    from reweave.models.inputs.network import load_topology as load_topology
    from reweave.models.inputs.network import load_traffic as load_traffic
    from reweave.models.output.planfile import is_plan as is_plan
    from reweave.models.output.planfile import load_plan as load_plan
    from reweave.models.output.planfile import save_plan as save_plan
    from reweave.models.planning.planner import make_plan as make_plan
    from reweave.models.planning.score import Score as Score
    from reweave.models.planning.score import score_plan as score_plan
    from reweave.models.recovery.failures import recovered as recovered
    from reweave.models.recovery.failures import rerouted as rerouted
    from reweave.models.recovery.rebalance import steady_state as steady_state
    from reweave.models.schemes import Forwarding as Forwarding
    from reweave.models.schemes import Installed as Installed
    from reweave.models.schemes import Problem as Problem
    from reweave.models.schemes import Situation as Situation
    from reweave.models.solvers.bound import routing_bound as routing_bound
    from reweave.models.solvers.optimum import Solution as Solution
    from reweave.models.solvers.optimum import certified_optimum as certified_optimum
    from reweave.models.solvers.optimum import exact_optimum as exact_optimum
    from reweave.models.values.paths import PathSet as PathSet
    from reweave.models.values.plan import Plan as Plan
    from reweave.models.values.routing import Routing as Routing
    from reweave.models.values.topology import Topology as Topology
    from reweave.models.values.traffic import Traffic as Traffic
else:
    _EXPORTS = {
        "errors": "InputError",
        "formats.options": "ReadOptions",
        "inputs.network": "Network load_network load_topology load_traffic",
        "output.planfile": "is_plan load_plan save_plan",
        "planning.planner": "make_plan",
        "planning.score": "Score score_plan",
        "recovery.failures": "recovered rerouted",
        "recovery.rebalance": "steady_state",
        "schemes": "Forwarding Installed Problem Situation",
        "solvers.bound": "routing_bound",
        "solvers.optimum": "Solution certified_optimum exact_optimum",
        "values.paths": "PathSet",
        "values.plan": "Plan",
        "values.routing": "Routing",
        "values.topology": "Topology",
        "values.traffic": "Traffic",
    }
    _HOMES = {name: home for home, names in _EXPORTS.items() for name in names.split()}
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
