"""The way from the options of `reweave whatif` to its study."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

from reweave.models.inputs.network import Network, load_network
from reweave.models.options.planning import PlanOptions
from reweave.models.output.planfile import is_plan
from reweave.models.planning.planner import make_plan, training_count
from reweave.models.schemes import Scheme
from reweave.models.values.dnn import HISTORY
from reweave.models.values.plan import Plan
from reweave.models.values.topology import Topology
from reweave.models.whatif.analysis import ON_IGP, WITHOUT_TUNNELS, check_figures
from reweave.models.whatif.changes import changed, under_maintenance
from reweave.models.whatif.events import Failure, every_failure
from reweave.models.whatif.period import Period, peak_study, whole_study
from reweave.scripts.options.network import Source, say_assumptions
from reweave.scripts.options.planning import obtain_plan
from reweave.scripts.output import reporter, say_unused, step

_OLD_PLAN = "a plan file before version 5 does not say which matrices it left out, so those cannot be judged or counted"


@dataclass(eq=False)
class Question:
    """A network, its changes and the schemes to judge. Making one reads the files."""

    source: Source
    planning: PlanOptions
    schemes: list[Scheme]
    scale: float
    links: tuple[Sequence[str], Sequence[str], Sequence[str]]
    """Those to remove, to add and to upgrade."""
    down: Sequence[str]
    peak: bool
    pairs: bool
    tuning: bool
    notes: list[str] = field(default_factory=list)
    """The lines without which the figures could mislead."""

    def __post_init__(self) -> None:
        source = self.source
        self._old = obtain_plan(source, self.planning) if is_plan(source.network) else None
        if self._old:
            old, self._training = self._old, self._old.first_test
            unsaid = old.peak is None and old.first_test >= HISTORY and not source.traffic
            network = Network(old.topology, old.traffic, (f"{source.network}: warning: {_OLD_PLAN}",) * unsaid)
        else:
            reading: dict[str, Any] = {"traffic": source.traffic, "core": source.core, "options": source.options}
            network = load_network(source.network, seed=source.seed, report=reporter(), **reading)
            self._training = training_count(len(network.traffic.matrices))
        removed, added, upgraded = self.links
        self.unchanged = network.topology
        self._network, self.notes = changed(network, scale=self.scale, removed=removed, added=added, upgraded=upgraded)

    def as_it_is(self) -> tuple[Period, Failure]:
        """The study of the network with its changes, and what is down."""
        network, plan = self._network, self._old
        singles = every_failure(network.topology, under_maintenance(network, self.down)[1])
        check_figures(
            network.topology, len(singles), 1 if self.peak else len(network.traffic.matrices), pairs=self.pairs
        )
        if not _need_a_plan(self.schemes):
            say_unused(dict.fromkeys(self.planning.given_flags, True), "on these schemes, which need no plan")
        if _need_a_plan(self.schemes) and not plan and not any(self.links):
            plan = obtain_plan(self.source, self.planning, peak=False)  # Ratios do not depend on the demand's scale.
        else:
            say_assumptions(network.assumptions)
            if any(self.links):
                self.notes += ["the plan is made afresh for the changed network"] * bool(
                    plan and _need_a_plan(self.schemes)
                )
                plan = self._planned(network, announced=True) if _need_a_plan(self.schemes) else None
        self.notes += self._on_matrices() + self._on_metrics()
        say_assumptions(self.notes)
        self.notes += network.assumptions
        study, down = self._study(network, plan, self.schemes)
        return replace(study, training=0) if self._on_other_traffic else study, down

    def on(self, topology: Topology, draft: bool) -> tuple[Period, Failure]:
        """The same for the first scheme, with other circuits. A `draft` trains no DNN."""
        network, first = replace(self._network, topology=topology), self.schemes[:1]
        return self._study(network, self._planned(network, draft=draft) if _need_a_plan(first) else None, first)

    def _study(self, network: Network, plan: Plan | None, schemes: list[Scheme]) -> tuple[Period, Failure]:
        """What is installed was made for the whole network, so schemes learn from all demand, whatever is down."""
        left, down = under_maintenance(network, self.down)
        study = (peak_study if self.peak else whole_study)(left, self._training, plan, schemes, self.source.seed)
        past = network.traffic.matrices[: max(1, self._training) if self.tuning else len(study.problem.training)]
        return replace(study, problem=replace(study.problem, training=past)), down

    def _planned(self, network: Network, *, announced: bool = False, draft: bool = False) -> Plan:
        keywords: dict[str, Any] = self.planning.keywords | (
            {"k": self._old.k, **vars(self._old.goals)} if self._old else {}
        )
        if draft:
            keywords |= {"train": False, "headroom": self.planning.headroom}
        return make_plan(
            network,
            seed=self.source.seed,
            training=self._training,
            peak=False,
            progress=(lambda stage: step(f"Planning the changed network: {stage}")) if announced else nullcontext,
            **keywords,
        )

    @property
    def _on_other_traffic(self) -> bool:
        return bool(self._old and self.source.traffic and not any(self.links))

    def _on_matrices(self) -> list[str]:
        count, lines = len(self._network.traffic.matrices), []
        if self._on_other_traffic:
            lines.append(
                f"the plan is fitted to its own traffic, and other schemes to the first {self._training} of these"
            )
        elif self._old and count > 1 and not self.source.traffic:
            lines.append(f"a plan file keeps only some matrices, here {count:,}; --traffic gives the whole series")
        slow = [scheme.name for scheme in self.schemes if not hasattr(scheme.module(), "replay")]
        if slow and count > 1 and not self.peak:
            lines.append(f"each of {count:,} matrices is routed anew by {', '.join(slow)}; --matrices peak is quicker")
        return lines

    def _on_metrics(self) -> list[str]:
        topology, routed = self._network.topology, any(scheme.name in ON_IGP for scheme in self.schemes)
        if not routed or topology.metric is not None or topology.capacity_bps.min() == topology.capacity_bps.max():
            return []
        return [
            "no link has a metric, so the IGP counts hops and does not avoid thin links; "
            "with your own metrics, in a column `metric`, it may do far better"
        ]


def _need_a_plan(schemes: Sequence[Scheme]) -> bool:
    return any(scheme.name not in WITHOUT_TUNNELS for scheme in schemes)
