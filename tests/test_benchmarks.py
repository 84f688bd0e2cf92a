"""Benchmarks are run by hand. This keeps them loading, and holds the rules behind the results to known answers."""

import importlib
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from reweave.models.evaluation.runner import Runner
from reweave.models.schemes import Problem, Situation, find_scheme

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


@pytest.fixture
def comparison(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return importlib.import_module("comparison")


def variant(name):
    return find_scheme(name if "-" in name else str(BENCHMARKS / "variants" / f"{name}.py")).module()


def loads_after_cutting_b_c(module, state, topology):
    """One unit goes from A to C."""
    demand = np.zeros((len(topology.routers),) * 2)
    demand[topology.index("A"), topology.index("C")] = 1
    situation = Situation(demand[None], (topology.arc_index[topology.link("B", "C")] // 2,))
    loads = module.respond(state, situation).loads(demand)
    names = ("".join(topology.routers[end] for end in arc) for arc in topology.arcs)
    return {name: load for name, load in zip(names, loads, strict=True) if load}


def test_every_benchmark_imports():
    names = sorted(file.stem for file in BENCHMARKS.glob("*.py"))
    done = subprocess.run(
        [sys.executable, "-B", "-c", f"import {', '.join(names)}"], cwd=BENCHMARKS, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("reading", "expected"),
    [
        ("dote-weave", {"AB": 1, "BA": 1, "AD": 1, "DE": 1, "EC": 1}),
        ("loops_cut", {"AD": 1, "DE": 1, "EC": 1}),
        ("forgetful", {"BA": 0.5, "AD": 0.5, "DE": 0.5, "EC": 0.5}),
    ],
)
def test_each_reading_of_the_paper_on_a_ring(direct_plan_of, reading, expected):
    plan = direct_plan_of("A-B B-C C-E E-D D-A")
    trained = SimpleNamespace(problem=Problem(plan.tunnels, plan.detours, plan.history), predict=lambda _: plan.ratios)
    assert loads_after_cutting_b_c(variant(reading), trained, plan.topology) == pytest.approx(expected)


def test_without_weights_the_papers_detours_share_evenly_and_are_spliced(direct_plan_of):
    plan = direct_plan_of("A-B B-C C-E E-D D-A B-F F-G G-C")
    found = loads_after_cutting_b_c(variant("no_weights"), plan, plan.topology)
    assert found == pytest.approx(dict.fromkeys(["AB", "BF", "FG", "GC", "AD", "DE", "EC"], 0.5))


def test_a_baseline_gets_its_best_tunnels_and_the_closest_that_delivers_everything_is_named(comparison, monkeypatch):
    figures = {
        ("reweave", None): (1.0, 0),
        ("r3", None): (0.97, 0),
        ("dote", "ksp"): (0.8, 0.02),
        ("dote", "fitted"): (0.95, 0),
        ("ffc", "ksp"): (0.5, 0.3),
        ("ffc", "racke"): (1.5, 0),
        ("harp", "racke"): (0.7, 0),
    }

    def single_failures(backbone, seeds, tunnels, schemes, runner):
        found = {scheme: figures.get((scheme, tunnels), (2.0, 0)) for scheme in schemes}
        return {
            scheme: comparison.Outcome(
                [SimpleNamespace(mlu=np.array([mlu]), avoidable_lost_share=np.array([lost]))] * len(seeds)
            )
            for scheme, (mlu, lost) in found.items()
        }

    monkeypatch.setattr(comparison, "single_failures", single_failures)
    backbone = comparison.Backbone("Abilene", "topozoo/Abilene")
    standing = comparison.measure(backbone, comparison.SCHEMES, Runner(), limited=True)
    assert [standing.tunnels[scheme] for scheme in ("dote", "ffc", "harp")] == ["ksp", "racke", "racke"]
    assert comparison.at_its_best(standing, "dote") == ("ksp", "-20.0% (-20.0 to -20.0)", "2%")
    assert comparison.closest(standing, "means") == ("dote", "fitted", "-5.0%")


def test_metrics_by_capacity_keep_the_igp_off_a_thin_link(comparison, tmp_path):
    (tmp_path / "links.csv").write_text("from,to,capacity\nA,B,1G\nA,C,10G\nC,B,10G\nA,D,10G\nD,B,10G\n")
    (tmp_path / "demands.csv").write_text("from,to,demand\nA,B,1G\n")
    backbone = comparison.Backbone("net", str(tmp_path / "links.csv"), str(tmp_path / "demands.csv"))
    by_hops, by_capacity = (
        comparison.single_failures(backbone, [0], paths, ["ecmp"], Runner())["ecmp"].trials[0].mlu
        for paths in (None, "by capacity")
    )
    assert np.sort(by_hops / by_capacity) == pytest.approx([1] * 20 + [10] * 80)


def test_the_trials_are_the_same_on_all_tunnels(comparison):
    backbone = comparison.Backbone("Abilene", "topozoo/Abilene")
    own, ksp = (comparison.single_failures(backbone, [1], tunnels, ["ecmp"], Runner()) for tunnels in (None, "ksp"))
    assert len(own["ecmp"].trials[0]) == 7 * 14
    assert np.array_equal(own["ecmp"].trials[0].mlu, ksp["ecmp"].trials[0].mlu)
