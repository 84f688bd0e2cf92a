from dataclasses import replace

import numpy as np
import pytest

from reweave.models.errors import InputError
from reweave.models.inputs.network import load_network
from reweave.models.loader import load_or_plan, topology_of
from reweave.models.output.planfile import save_plan
from reweave.models.planning.planner import make_plan


@pytest.fixture
def file(plan_of, tmp_path):
    save_plan(replace(plan_of("A-B B-C C-A"), k=4), tmp_path / "net.plan")
    return tmp_path / "net.plan"


@pytest.fixture
def demands(tmp_path):
    (tmp_path / "demands.csv").write_text("source,target,demand\nA,C,3\n")
    return tmp_path / "demands.csv"


def test_traffic_takes_the_place_of_a_plans_own(file, demands):
    own = load_or_plan(file)
    for network in (file, own):
        plan = load_or_plan(network, traffic=demands, traffic_unit="Gbit/s")
        assert plan.traffic.matrices.tolist() == [[[0, 0, 3e9], [0, 0, 0], [0, 0, 0]]]
        assert np.array_equal(plan.ratios, own.ratios)


@pytest.mark.parametrize("keywords", [{"train": False}, {"seed": 3}, {"k": 8}, {"k": 4}])
def test_a_plan_file_is_taken_as_it_is(file, keywords):
    said = []
    plan = load_or_plan(file, remark=said.append, **keywords)
    assert (plan.k, plan.ratios.tolist()) == (4, load_or_plan(file).ratios.tolist())
    assert said == [f"{file} is a finished plan, and keeps its -k of 4"] * (keywords == {"k": 8})


@pytest.mark.parametrize(
    ("keywords", "complaint"),
    [
        ({"k": 2}, "which -k cannot change"),
        ({"max_sids": 3}, "which --max-sids cannot change"),
        ({"core": True}, "which --core cannot change"),
        ({"limit_gb": 1}, "which --max-memory cannot change"),
        ({"capacity_unit": "Gbit/s"}, "which --capacity-unit cannot change"),
        ({"traffic_unit": "Gbit/s"}, "--traffic-unit applies only together with --traffic"),
    ],
)
def test_what_a_plan_file_cannot_follow_is_refused(file, keywords, complaint):
    with pytest.raises(InputError, match=f"net.plan.*{complaint}"):
        load_or_plan(file, **keywords)


def test_a_topology_is_planned_and_the_assumptions_are_told(file, tmp_path):
    (tmp_path / "links.csv").write_text("source,target\nA,B\nB,C\nC,A\nC,D\n")
    said = []
    plan = load_or_plan(tmp_path / "links.csv", core=True, k=1, seed=5, train=False, remark=said.append)
    assert (plan.k, plan.predictor, plan.topology.routers) == (1, None, ("A", "B", "C"))
    assert sum("(seed 5)" in line or "--core removes 1" in line for line in said) == 2
    assert topology_of(tmp_path / "links.csv", core=True).routers == topology_of(file).routers == ("A", "B", "C")


def test_the_papers_recovery_keeps_to_the_papers_tunnels_unless_told():
    def added(**keywords):
        return load_or_plan("topozoo/Abilene", train=False, **keywords).added_tunnels

    assert added(recovery="paper") == added(tunnels="edksp") == 0 < added() == added(recovery="paper", tunnels="fitted")


def test_headroom_stays_without_training():
    network = load_network("topozoo/Abilene")
    kept, dropped = (make_plan(network, train=False, headroom=each).ratios.tolist() for each in (True, False))
    assert load_or_plan("topozoo/Abilene", train=False).ratios.tolist() == kept != dropped
    assert load_or_plan("topozoo/Abilene", train=False, headroom=False).ratios.tolist() == dropped


def test_a_plan_that_counts_on_compression_does_not_run_without(plan_of):
    plan = plan_of("A-B B-C C-A")
    with pytest.raises(InputError, match="keeps to 2 compressed SIDs, so it cannot run uncompressed"):
        load_or_plan(replace(plan, goals=replace(plan.goals, max_sids=2)), compressed=False)


def test_the_commands_take_a_plan_file_with_no_train(file, reweave):
    done = reweave("plan", file, "--no-train")
    assert done.returncode == 0, done.stderr
