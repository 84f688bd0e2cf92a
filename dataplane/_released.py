"""Keeps released import paths working after a module or a name has moved. Paths here leave out `reweave.`.

Importing any of the five top-level packages loads this module, which is here because `dataplane` is the lowest.
The project's own code uses only the present paths; a test holds it to that.
"""

import importlib
import importlib.util
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, ModuleType
from typing import Any

MODULES = {
    "controller.control": "controller.decisions",
    "controller.screening": "controller.validation",
    "dataplane.bpf.layout": "dataplane.bpf.structs",
    "dataplane.bpf.libbpf": "dataplane.ebpf.libbpf",
    "dataplane.channel": "dataplane.openflow.transport",
    "dataplane.choice": "dataplane.select_forwarder",
    "dataplane.echo": "dataplane.watcher.bfd",
    "dataplane.events": "dataplane.daemon.log",
    "dataplane.flooding": "dataplane.agent.flooding",
    "dataplane.installer": "dataplane.agent.installer",
    "dataplane.interfaces": "dataplane.agent.link_monitor",
    "dataplane.kernel.batch": "dataplane.kernel.ip_script",
    "dataplane.kernel.entries": "dataplane.linux.entries",
    "dataplane.kernel.layout": "dataplane.kernel.fib",
    "dataplane.kernel.messages": "dataplane.linux.messages",
    "dataplane.kernel.netlink": "dataplane.linux.netlink",
    "dataplane.liveness": "dataplane.agent.liveness",
    "dataplane.notices": "dataplane.agent.notices",
    "dataplane.ports": "dataplane.linux.router_setup",
    "dataplane.priority": "dataplane.linux.scheduling",
    "dataplane.statefile": "dataplane.agent.statefile",
    "dataplane.status": "dataplane.daemon.status",
    "dataplane.switch": "dataplane.openflow.switch",
    "dataplane.table_mods": "dataplane.openflow.table_mods",
    "dataplane.uplink": "dataplane.openflow.client",
    "dataplane.wire": "dataplane.agent.link_sockets",
    "emulation.cabling": "emulation.network.build",
    "emulation.checkup": "emulation.doctor",
    "emulation.console.breaking": "emulation.console.fault_commands",
    "emulation.console.measuring": "emulation.console.traffic_commands",
    "emulation.console.views": "emulation.console.show_commands",
    "emulation.console.words": "emulation.console.arguments",
    "emulation.daemons": "emulation.processes.daemons",
    "emulation.faults": "emulation.network.faults",
    "emulation.guest.delegate": "emulation.guest.pytest_host",
    "emulation.guest.worker": "emulation.guest.pytest_guest",
    "emulation.instruments.courier": "emulation.instruments._udp",
    "emulation.instruments.generator": "emulation.instruments._replay_process",
    "emulation.instruments.pacer": "emulation.instruments._meter_process",
    "emulation.instruments.scaling": "emulation.shaping",
    "emulation.instruments.shaping": "emulation.shaping",
    "emulation.instruments.sieve": "dataplane.linux.classic_bpf",
    "emulation.instruments.spinner": "emulation.instruments._spin_process",
    "emulation.instruments.wakefulness": "emulation.instruments._idle_cores",
    "emulation.instruments.witness": "emulation.instruments.meter",
    "emulation.instruments.worker": "emulation.instruments._subprocess",
    "emulation.kit.blueprint": "emulation.kit.marker",
    "emulation.kit.keeper": "emulation.kit.lab_cache",
    "emulation.kit.tracer": "emulation.kit.follow",
    "emulation.namespaces": "emulation.processes.namespaces",
    "emulation.nodes": "emulation.network.nodes",
    "emulation.nursery": "emulation.processes.fork_server",
    "emulation.quantities": "models.parsing.quantities",
    "emulation.recording": "emulation.instruments.recording",
    "emulation.remains": "emulation.processes.cleanup",
    "emulation.scenario.judge": "emulation.scenario.expectations",
    "emulation.settling": "emulation.convergence",
    "emulation.story": "emulation.timeline_text",
    "emulation.unsteady": "emulation.flapping",
    "emulation.web.cutter": "emulation.web.fault_runner",
    "emulation.web.statuses": "emulation.web.status_cache",
    "emulation.wiring": "emulation.network.naming",
    "models.archive": "models.output.plan_archive",
    "models.balance": "models.numerics.price_balancing",
    "models.balancer": "models.solvers.balancer",
    "models.bound": "models.solvers.bound",
    "models.distances": "models.graph.distances",
    "models.dnn": "models.values.dnn",
    "models.drain": "models.recovery.drain",
    "models.evaluation.figures": "models.evaluation.summaries",
    "models.evaluation.store": "models.evaluation.result_cache",
    "models.evaluation.units": "models.evaluation.jobs",
    "models.export": "models.output.export",
    "models.failures": "models.recovery.failures",
    "models.fitting": "models.planning.ratios",
    "models.formats.cleanup": "models.formats.to_topology",
    "models.formats.counted": "models.formats.repetita",
    "models.formats.listing": "models.formats.records",
    "models.formats.matching": "models.formats.to_traffic",
    "models.formats.settings": "models.parsing.settings",
    "models.formats.spreadsheet": "models.output.spreadsheet",
    "models.formats.text": "models.parsing.text",
    "models.formats.units": "models.parsing.rates",
    "models.formats.vocabulary": "models.formats.column_names",
    "models.formats.xmltree": "models.parsing.xmltree",
    "models.formats.yamltree": "models.parsing.yamltree",
    "models.goals": "models.values.goals",
    "models.gravity": "models.inputs.gravity",
    "models.hedging": "models.planning.headroom",
    "models.jit": "models.numerics.jit",
    "models.latency": "models.graph.latency",
    "models.load": "models.graph.shortest_path_mlu",
    "models.network": "models.inputs.network",
    "models.numbering": "models.inputs.numbering",
    "models.optimum": "models.solvers.optimum",
    "models.outputs": "models.output.writable",
    "models.page": "models.output.html",
    "models.paths": "models.values.paths",
    "models.plan": "models.values.plan",
    "models.planfile": "models.output.planfile",
    "models.planner": "models.planning.planner",
    "models.predictor": "models.values.dnn",
    "models.progress": "models.planning.progress",
    "models.protection": "models.planning.backups",
    "models.racke": "models.graph.racke",
    "models.rebalance": "models.recovery.rebalance",
    "models.repair": "models.planning.detour_weights",
    "models.reproduction.margins": "models.reproduction.worst_case",
    "models.reproduction.surveys": "models.reproduction.path_jobs",
    "models.risk": "models.graph.path_risk",
    "models.routing": "models.values.routing",
    "models.samples": "models.values.dnn",
    "models.search": "models.graph.path_search",
    "models.sizing": "models.planning.memory",
    "models.splices": "models.planning.splice_loads",
    "models.structure": "models.graph.connectivity",
    "models.topology": "models.values.topology",
    "models.traffic": "models.values.traffic",
    "models.training": "models.planning.dnn_training",
    "models.weaving": "models.numerics.weave",
    "scripts.configuration": "controller.configuration",
    "scripts.daemon": "scripts.daemons.startup",
    "scripts.drills": "scripts.options.drill",
    "scripts.groups": "scripts.options.expand",
    "scripts.inputs": "scripts.options.network",
    "scripts.labs": "scripts.options.lab",
    "scripts.livemap": "scripts.options.web",
    "scripts.metrics": "scripts.daemons.prometheus",
    "scripts.planning": "scripts.options.planning",
    "scripts.sweeps": "scripts.options.evaluation",
    "scripts.tour": "scripts.demo_steps",
    "scripts.vm": "scripts.options.vm",
}
"""Where each module that moved is now."""

NAMES = {
    "controller.control": {"controller.decisions": "Control=Decider"},
    "dataplane.agent": {"dataplane.agent.loop": "AgentSettings", "dataplane.agent.startup": "run_agent"},
    "dataplane.kernel.messages": {
        "dataplane.linux.dumps": "decode_nexthop decode_route",
        "dataplane.linux.message_classes": "RTM_GETNEXTHOP",
    },
    "dataplane.openflow": {
        "dataplane.openflow.numbering": "VERSION EXPERIMENTER PUSH_SIDS SPLICE "
        "wire_number router_of backup_group group_meaning"
    },
    "dataplane.statefile": {"dataplane.tables": "routes_from_json tables_to_json"},
    "dataplane.table_mods": {
        "dataplane.openflow.numbering": "ETHERTYPE",
        "dataplane.openflow.matching": "OXM_BASIC ETH_TYPE DESTINATION_FIELD",
    },
    "emulation.drill": {"emulation.instruments.measurement": "random_instant"},
    "dataplane.wire": {"dataplane.agent.link_sockets": "Wire=LinkSockets"},
    "emulation.quantities": {"emulation.requirements": "MOST_TRAFFIC"},
    "emulation.story": {"emulation.wording": "path_name"},
    "emulation.web.cutter": {"emulation.web.fault_runner": "Cutter=FaultRunner"},
    "models.evaluation.store": {"models.evaluation.result_cache": "Store=ResultCache"},
    "models.fitting": {"models.planning.context": "typical"},
    "models.formats.cleanup": {
        "models.formats.records": "MAX_ROUTERS",
        "models.formats.capacities": "DEFAULT_CAPACITY_BPS",
    },
    "models.formats.listing": {"models.formats.demands": "Entry gather check_size"},
    "models.jit": {"models.numerics.jit": "kernel=jitted"},
    "models.planner": {"models.planning.dnn_fitting": "FEWEST_TO_TRAIN"},
    "models.schemes.flexile": {"models.schemes._likely_failures": "WEIBULL_SCALE WEIBULL_SHAPE"},
    "scripts.main": {"scripts.app": "build_app"},
    "models.repair": {"models.planning.congestion": "mixture slope congestion"},
}
"""By released module, the names that did not stay with it: their present module, and each as `name` or `old=new`."""


def _present(path: str) -> ModuleType:
    return importlib.import_module(f"reweave.{path}")


def _offer_names(module: ModuleType, path: str) -> None:
    """Have a module find, when asked, what it held when it was released as `path`."""
    spellings = ((home, *each.partition("=")) for home, names in NAMES[path].items() for each in names.split())
    moved = {old: (home, new or old) for home, old, _, new in spellings}
    earlier = vars(module).get("__getattr__")

    def find(name: str) -> Any:
        if name in moved:
            return getattr(_present(moved[name][0]), moved[name][1])
        if name == "__all__":  # For `import *`, which would see only what the module holds now.
            return [each for each in {**vars(module), **moved} if not each.startswith("_")]
        if earlier:
            return earlier(name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = find


class _Staying(SourceFileLoader):
    """Loads a module that is where it was, but has lost names."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _offer_names(module, self.name.removeprefix("reweave."))


class _Moved:
    """Gives the very same module under its old path, so that a program which patches it still has an effect."""

    def __init__(self, path: str) -> None:
        self._path = path

    def create_module(self, _: ModuleSpec) -> ModuleType:
        module = _present(MODULES[self._path])
        self._own_spec = module.__spec__
        return module

    def exec_module(self, module: ModuleType) -> None:
        module.__spec__ = self._own_spec  # Python has just put the old path's there.
        if self._path in NAMES:
            _offer_names(module, self._path)

    def get_code(self, _: str) -> CodeType:
        """For `python -m`."""
        spec: Any = importlib.util.find_spec(f"reweave.{MODULES[self._path]}")
        code: CodeType = spec.loader.get_code(spec.name)
        return code


class _Finder:
    """Answers for the released paths."""

    def find_spec(self, name: str, search: Sequence[str] | None, _: ModuleType | None = None) -> ModuleSpec | None:
        path = name.removeprefix("reweave.") if name.startswith("reweave.") else ""
        if path in MODULES:
            return ModuleSpec(name, _Moved(path))  # type: ignore[arg-type]
        spec = PathFinder.find_spec(name, search) if path in NAMES else None
        if spec and spec.origin:
            spec.loader = _Staying(name, spec.origin)
        return spec


sys.meta_path.insert(0, _Finder())
