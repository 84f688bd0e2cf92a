"""The matrices that a what-if judges, and what the schemes may learn beforehand."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reweave.models.errors import InputError
from reweave.models.evaluation.study import Study
from reweave.models.inputs.network import Network
from reweave.models.parsing.text import is_warning
from reweave.models.schemes import Problem, Scheme, reweave
from reweave.models.values.dnn import HISTORY, windows
from reweave.models.values.paths import Floats, PathSet
from reweave.models.values.plan import Plan
from reweave.models.values.traffic import Traffic


@dataclass(frozen=True, eq=False, kw_only=True)
class Period(Study):
    """A study whose `tests` are all the matrices of `traffic`, whether or not a scheme has learnt from them."""

    traffic: Traffic
    earlier: Floats
    """The matrices just before those, if any."""
    training: int
    """How many of the first matrices of the traffic's origin the schemes are fitted to."""
    warnings: tuple[str, ...] = ()
    """Those that the files gave."""

    def before(self, time: int) -> Floats:
        """The history that a scheme is shown for one of the `tests`. The first matrix of all stands in for its own."""
        known = np.concatenate([self.earlier, self.tests[max(0, time - HISTORY) : time + 1]])
        return np.asarray(known[windows(len(known) - 1)])


def whole_study(network: Network, training: int, plan: Plan | None, schemes: Sequence[Scheme], seed: int = 0) -> Period:
    """Every matrix. Schemes may learn from the first `training`."""
    topology, traffic = network.topology, network.traffic
    if not traffic.matrices.any():
        raise InputError(f"{traffic.origin}: there is no demand to route; give some with --traffic")
    # Every unit is sent the whole study, so it holds no matrix that none of them will read.
    past = traffic.matrices[: max(1, training) if any(map(learns, schemes)) else 1]
    if plan is None:
        nothing = PathSet.from_paths(topology, [])
        problem = Problem(nothing, nothing, past, seed=seed)
    else:
        # Rebalancing reads the plan's training matrices, to learn how steady the traffic is.
        plan = replace(plan, traffic=plan.traffic.between(0, plan.first_test))
        problem = Problem(plan.tunnels, plan.detours, past, plan.k, seed, plan=plan)
    warnings = tuple(filter(is_warning, network.assumptions))
    earlier, training = traffic.matrices[:0], traffic.skipped[0] + training
    return Period(problem, traffic.matrices, traffic=traffic, earlier=earlier, training=training, warnings=warnings)


def peak_study(network: Network, training: int, plan: Plan | None, schemes: Sequence[Scheme], seed: int = 0) -> Period:
    """Only the matrix with the most demand, which need not be the one that fills a link most."""
    study, traffic = whole_study(network, training, plan, schemes, seed), network.traffic
    peak = int(traffic.matrices.sum(axis=(1, 2)).argmax())
    one = traffic.between(peak, peak + 1)
    return replace(study, tests=one.matrices, traffic=one, earlier=traffic.matrices[max(0, peak - HISTORY) : peak])


def learns(scheme: Scheme) -> bool:
    """Whether it has a preparation of its own, which a finished plan does not spare it."""
    return scheme.file is not None or getattr(scheme.module(), "prepare", None) not in (None, reweave.prepare)
