"""The options that `evaluate` and `reproduce` share: which schemes run, where, and within what budget."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from reweave.models.errors import InputError
from reweave.scripts.options.network import Inputs, say_assumptions
from reweave.scripts.output import reporter, say, say_unused

if TYPE_CHECKING:
    from reweave.models.evaluation.runner import Runner
    from reweave.models.inputs.network import Network
    from reweave.models.schemes import Scheme


def _running(metavar: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel="Running", **more)


@dataclass(frozen=True, kw_only=True)
class Running:
    """Where the work runs, and what each scheme may use."""

    jobs: Annotated[int | None, _running("N", "Local processes at a time. Default: one for each core.", min=1)] = None
    scheduler: Annotated[str | None, _running("ADDRESS", "Run on this Dask cluster.")] = None
    time_budget: Annotated[float, _running("SECONDS", "CPU time for each scheme on each network.")] = 3600
    memory_budget: Annotated[
        float,
        _running(
            "GB",
            "Stop a scheme whose process uses more memory. Above 12, also accept larger networks. "
            "Here --max-memory is another name for this, and not the limit on an estimate that it is in `plan`.",
            "--memory-budget",
            "--max-memory",
        ),
    ] = 8

    def runner(self, folder: Path | None) -> "Runner":
        """A runner that keeps finished results in this folder, if one is given."""
        from reweave.models.evaluation.budget import Budget
        from reweave.models.evaluation.result_cache import ResultCache
        from reweave.models.evaluation.runner import Runner

        for option, value in (("--time-budget", self.time_budget), ("--memory-budget", self.memory_budget)):
            if math.isnan(value) or value <= 0:
                raise InputError(f"{option} must be more than 0, but is {value:g}")
        say_unused({"--jobs": self.jobs and self.scheduler}, "with --scheduler")
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
        budget = Budget(self.time_budget, self.memory_budget)
        return Runner(budget, self.jobs, self.scheduler, ResultCache(folder) if folder else None, say)

    def load_network(self, inputs: Inputs, name: str, k: int = 8) -> "Network":
        """Read a network, or refuse it if it is past both the planner's limit and the memory budget."""
        from reweave.models.inputs.network import Network, read_network
        from reweave.models.planning.memory import MEMORY_LIMIT_GB, check_size

        topology, traffic, assumed = read_network(
            name,
            traffic=inputs.traffic,
            core=inputs.core,
            options=inputs.options,
            report=reporter(),
            needs_traffic=True,
        )
        say_assumptions(assumed)
        check_size(topology, len(traffic.matrices) if traffic else 200, k, max(MEMORY_LIMIT_GB, self.memory_budget))
        return Network(topology, traffic or inputs.load_traffic(topology), assumed)


def read_schemes(listed: str) -> list["Scheme"]:
    """The schemes in a comma-separated list of names, `.py` files and the words `all` and `paper`, each once."""
    from reweave.models.reproduction.design import ORDER
    from reweave.models.schemes import find_scheme, scheme_names

    words = [word.strip() for word in listed.split(",") if word.strip()]
    if not words:
        raise InputError(f"--schemes is empty; choose from {', '.join(scheme_names())}, or name a .py file")
    sets = {"all": scheme_names(), "paper": ORDER}
    names = [name for word in words for name in sets.get(word, [word])]
    schemes: dict[str, Scheme] = {}
    for scheme in map(find_scheme, names):
        if schemes.setdefault(scheme.name, scheme) != scheme or (scheme.file and scheme.name in scheme_names()):
            raise InputError(f"two schemes are called {scheme.name!r}; rename {scheme.file}")
        if scheme.file:
            scheme.module()  # A mistake in it should show before any work is done.
    return list(schemes.values())
