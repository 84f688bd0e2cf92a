"""Plans for benchmarks that must know which link a flow takes."""

import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from reweave.models.inputs.network import load_network
from reweave.models.planning.planner import make_plan
from reweave.models.values.plan import Plan


def direct_plan(network: str) -> Plan:
    """A plan without a DNN, with all of a pair's traffic on its shortest tunnel."""
    plan = make_plan(load_network(network), train=False)
    ratios = np.zeros(len(plan.ratios))
    ratios[plan.tunnels.groups[:-1][np.diff(plan.tunnels.groups) > 0]] = 1
    return replace(plan, ratios=ratios)


def direct_plan_of_links(links: Iterable[Sequence[str]]) -> Plan:
    """The same, from the names at both ends of each link."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "links.csv")
        file.write_text("\n".join(["source,target", *map(",".join, links)]))
        return direct_plan(str(file))
