from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

from reweave.models.errors import InputError
from reweave.models.inputs.network import load_network
from reweave.models.loader import load_or_plan, topology_of
from reweave.models.output.digests import digest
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


@pytest.fixture
def in_cache(tmp_path, monkeypatch):
    """Plan these links for a lab, and say whether that took any planning."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))

    def plan(links="A,B,10G B,C,10G C,A,10G", **options):
        (tmp_path / "links.csv").write_text("\n".join(["from,to,capacity", *links.split()]))
        stages = []
        options = {
            "train": False,
            "headroom": False,
            "progress": lambda stage: nullcontext(stages.append(stage)),
        } | options
        return load_or_plan(tmp_path / "links.csv", cached=True, **options), bool(stages)

    return plan


def test_a_labs_plan_is_made_once(in_cache):
    (first, planned), (second, planned_again) = in_cache(), in_cache()
    assert (planned, planned_again) == (True, False)
    assert digest(first.ratios, first.traffic.matrices) == digest(second.ratios, second.traffic.matrices)


def test_no_plan_is_taken_for_that_of_other_inputs(in_cache, demands):
    in_cache()
    assert in_cache("A,B,10G B,C,10G C,A,1G")[1]
    assert in_cache("A,B,10G B,D,10G D,A,10G")[1]
    for other in ({"seed": 1}, {"k": 1}, {"recovery": "paper"}, {"compressed": False}, {"max_stretch": 1.5}):
        assert in_cache(**other)[1], other
    for demand in "34":
        demands.write_text(f"source,target,demand\nA,C,{demand}\n")
        assert in_cache(traffic=demands)[1]


def test_a_damaged_or_full_or_closed_cache_costs_only_time(in_cache, tmp_path, monkeypatch):
    in_cache()
    [file] = (tmp_path / "cache/reweave/plans").iterdir()
    file.write_bytes(file.read_bytes()[:-100])
    assert (in_cache()[1], in_cache()[1]) == (True, False)
    monkeypatch.setattr("reweave.models.output.plan_cache.MOST_BYTES", 1)
    assert (in_cache(k=1)[1], in_cache(k=1)[1], file.exists()) == (True, False, False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "links.csv"))
    told = []
    assert in_cache(remark=told.append)[1]
    assert any("cannot be kept" in line for line in told)
