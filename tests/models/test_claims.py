"""The README's figures for one failed link, on a backbone that comes with the project."""

import numpy as np

from reweave.models.inputs.network import load_network
from reweave.models.planning.planner import make_plan
from reweave.models.schemes import Problem, Situation, reweave, ti_lfa
from reweave.models.solvers.bound import routing_bound


def test_with_no_controller_a_cut_leaves_the_busiest_link_near_the_bound_and_emptier_than_ti_lfa_does():
    plan = make_plan(load_network("sndlib/janos-us", core=True))
    demand, problem = plan.history[-1], Problem(plan.tunnels, plan.detours, plan.history)
    ours, igp = [], []
    for link in range(0, len(plan.topology.links), 4):
        situation, bound = Situation(plan.history, (link,)), routing_bound(plan.topology, demand, [link])
        spliced = reweave.respond(plan, situation)
        assert spliced.lost(demand) == 0
        ours.append(spliced.mlu(demand) / bound)
        igp.append((ti_lfa.respond(problem, situation).loads(demand) / plan.topology.capacity_bps).max() / bound)
    assert np.mean(ours) < 1.02
    assert np.mean(igp) > 1.22 * np.mean(ours)
