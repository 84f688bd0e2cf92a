"""New routes, from the DNN, the solver or a scheme, and whether they are worth installing."""

from dataclasses import dataclass

import numpy as np

from reweave.controller.ratios import Change, differ
from reweave.controller.scheme import RunningScheme
from reweave.controller.steering import Steering
from reweave.models.schemes import Situation
from reweave.models.values.paths import Floats
from reweave.models.values.plan import Plan
from reweave.models.values.routing import Routing

PLAN, DNN, REBALANCE, SET_BY_HAND = "plan", "dnn", "rebalance", "set_ratios"
"""Where ratios come from, besides a scheme."""


def planned_mlu(plan: Plan, demand: Floats | None = None) -> float:
    """Under the plan's ratios; by default that of its usual demand."""
    return Routing(plan.tunnels, plan.ratios).mlu(plan.history.mean(axis=0) if demand is None else demand)


@dataclass(eq=False)
class Proposal:
    """The slow part of one decision. `work_out` fills in the last three fields."""

    steering: Steering
    source: str
    plan: Plan
    history: Floats
    expected: Floats
    """The demand to solve for."""
    measured: Floats | None
    avoided: tuple[int, ...]
    """The links that the routes must keep off, besides those that are drained or absent."""
    unused: tuple[int, ...]
    """Those, and any others that the routers keep off by themselves."""
    scheme: RunningScheme | None = None
    due: bool = False
    """Whether it needs no gain, since the cause of the last change has passed."""
    before: "Proposal | None" = None
    """What it is to replace, unless that was made for another network."""
    avoids_outage: bool = False
    """Whether new routes have been found for a network with links out."""
    change: Change | None = None
    """None if nothing moves, or there is nothing to compare with."""
    worthwhile: bool = False

    @property
    def takes_time(self) -> bool:
        """Whether its routes are known only after `work_out`."""
        return self.source == REBALANCE or self.scheme is not None

    def work_out(self) -> None:
        """Find the routes, and compare them with those in force."""
        steering, expected = self.steering, self.expected
        if self.scheme:
            self._ask(self.scheme)
        elif self.source == REBALANCE:
            self.source = PLAN  # Should the solver fail.
            steering.balance(expected, self.avoided)
            self.source, self.avoids_outage = REBALANCE, True
        before, self.before = self.before, None  # Or each would keep all earlier ones alive.
        if before is None:
            return
        old, new = before.steering.carried(self.unused), steering.carried(self.unused)
        if differ(old, new):
            measured = np.zeros_like(expected) if self.measured is None else self.measured
            self.change = Change.between(old, new, measured, self.source)
        if self.avoids_outage and not before.avoids_outage:  # The routers' tables still cross what is out.
            self.worthwhile = True
        elif self.scheme or self.due:  # What a scheme answers is installed, for better or worse.
            self.worthwhile = self.change is not None or self.source != before.source
        elif self.change:
            usual_mlu = planned_mlu(self.plan)
            lasting = self.source != REBALANCE or Change.between(old, new, expected, "").gains(usual_mlu)
            self.worthwhile = lasting and self.change.gains(usual_mlu)

    def _ask(self, scheme: RunningScheme) -> None:
        out, self.source = self.steering.links_out(self.avoided), PLAN
        scheme.ask(Situation(self.history, out, failed_circuits=self.steering.circuits))
        if answer := scheme.answer:
            current = answer.failed_links == out  # If not, it stays as it is, and the routers repair it.
            routing, fresh = answer.routing(self.plan.topology), current and not scheme.fault
            self.steering.follow(routing, self.avoided if current else (), knows_circuits=fresh)
            self.source, self.avoids_outage = scheme.name, current and bool(out or (fresh and self.steering.circuits))
