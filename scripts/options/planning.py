"""The way from a command's NETWORK to a plan."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import TYPE_CHECKING

from reweave.models.formats.options import NetworkOptions
from reweave.models.options.planning import PlanOptions
from reweave.scripts.options.network import Source
from reweave.scripts.output import reporter, say, step

if TYPE_CHECKING:
    from reweave.models.values.plan import Plan
    from reweave.models.values.topology import Topology

_STAGES = {
    "tunnels": "Finding tunnels",
    "backups": "Finding detours",
    "ratios": "Fitting ratios",
    "protection": "Preparing for failures",
    "training": "Fitting the DNN",
}


def obtain_plan(
    source: Source,
    planning: PlanOptions,
    seconds: dict[str, float] | None = None,
    keep: "Topology | None" = None,
    *,
    compressed: bool = True,
    recovery: str = "full",
    for_scheme: bool = False,
    cached: bool = False,
    peak: bool = True,
) -> "Plan":
    """Load the plan file that `source` names, or else plan its network and note each stage's time in `seconds`.

    With a plan file, `--traffic` takes the place of the plan's own matrices, and all of it counts as test traffic.
    """
    from reweave.models.loader import load_or_plan

    @contextmanager
    def progress(stage: str) -> Iterator[None]:
        started = perf_counter()
        with step(_STAGES[stage]):
            yield
        if seconds is not None:
            seconds[stage] = perf_counter() - started

    return load_or_plan(
        source.subject,
        keep=keep,
        compressed=compressed,
        recovery=recovery,
        for_scheme=for_scheme,
        cached=cached,
        peak=peak,
        progress=progress,
        report=reporter(),
        remark=say,
        **vars(NetworkOptions.of(source)),
        **vars(planning),
    )
