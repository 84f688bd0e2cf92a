import numpy as np
import pytest

from reweave.scripts.demo_surge import Outcome, Sample, choose_scene

FULL = [Sample(0, 1, 1.1, 1.1), Sample(1, 2, 1.12, 1.12), Sample(2, 3, 0.9, 0.9)]


def test_a_fall_is_from_the_mean_before_the_change_to_the_last_of_all():
    outcome = Outcome.of([*FULL, Sample(3, 4, 0.6, 0.65)], [2.5])
    assert (outcome.doubt, outcome.answered_s) == (None, 2.5)
    assert outcome.text("A > B") == "The measured load of A > B fell from 111% to 60%. The busiest link has 65%."


@pytest.mark.parametrize(
    ("last", "changes", "cause"),
    [
        (Sample(3, 4, 0.6, 0.6), [], "did not change the ratios"),
        (Sample(3, 4, 0.6, 0.6, delivered=0.5), [2.5], "only 50% of the surge arrived"),
        (Sample(3, 4, 1.1, 1.1), [2.5], "did not relieve"),
        (Sample(3, 4, 0.2, 1.3), [2.5], "another link at 130%"),
    ],
)
def test_no_fall_is_claimed_that_the_ratios_did_not_bring(last, changes, cause):
    text = Outcome.of([*FULL, last], changes).text("A > B")
    assert cause in text and "fell" not in text


def test_the_surge_overloads_the_link_that_it_names(plan_of):
    plan = plan_of("A-B B-C C-A C-D D-A D-E")
    demand, topology = plan.traffic.matrices[0].copy(), plan.topology
    assert choose_scene(plan, 10 * demand) is None
    scene = choose_scene(plan, demand)
    demand[scene.pair] += scene.rate_bps
    loads = plan.tunnels.loads(plan.ratios, demand) / topology.capacity_bps
    assert (np.argmax(loads), loads.max()) == (topology.arc_index[scene.arc], pytest.approx(1.1, abs=0.05))
    tree = plan_of("A-B B-C")
    assert choose_scene(tree, tree.traffic.matrices[0]) is None
