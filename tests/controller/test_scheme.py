"""A researcher's scheme in the controller, in a real process of its own."""

import time
from contextlib import closing

import numpy as np
import pytest

from reweave.controller import scheme
from reweave.controller.configuration import ControllerFile, read_configuration
from reweave.controller.scheme import RunningScheme, read_scheme
from reweave.controller.scheme_answers import checked_answer
from reweave.models import InputError, Problem, Routing
from reweave.models.output.planfile import save_plan
from reweave.models.values.paths import PathSet

from .routers import Routers, events

A, B, C, D = range(4)
MOODY = """\
import argparse, os, pathlib, time; argparse.ArgumentParser().parse_args()
from reweave.models import Routing, rerouted

def respond(problem, situation):
    mood = pathlib.Path(__file__).with_name("mood")
    if mood.read_text() == "raises":
        raise SystemExit("\\x1b[31moops")
    while mood.read_text() == "stalls": time.sleep(0.01)
    if mood.read_text() == "babbles":
        return Routing(problem.tunnels, problem.tunnels.lengths * float("nan"))
    if mood.read_text() == "crashes":
        os.kill(os.getpid(), 11)
    print("A sends B", situation.history[-1, 0, 1])
    return rerouted(problem.tunnels, 1.0 * problem.tunnels.lengths, situation.failed_links)
"""


@pytest.fixture(scope="module")
def plan(plan_of):
    return plan_of("A-B B-C C-D D-A")


def test_whatever_goes_wrong_is_reported_with_its_line_and_the_last_good_routes_stay(
    plan, tmp_path, until, capsys, monkeypatch
):
    (file := tmp_path / "moody.py").write_text(MOODY)
    (mood := tmp_path / "mood").write_text("fine")
    problem = Problem(plan.tunnels, plan.detours, plan.history, plan=plan)
    monkeypatch.setattr(scheme, "_LEAST_PATIENCE_S", 0.5)
    with closing(RunningScheme(read_scheme(str(file)), problem, 0.5)) as running:
        routers = Routers(plan, running=running, scheme=str(file), scale=0.5)
        routers.rates[A, B] = 4e6

        def trouble_after_an_epoch():
            routers.run(1)
            time.sleep(0.02)
            return " ".join(routers.decider.describe()["trouble"])

        until(lambda: not trouble_after_an_epoch())
        routers.run(2)
        assert routers.routing(plan).ratios == pytest.approx(plan.tunnels.normalised(1.0 * plan.tunnels.lengths))
        until(lambda: any(round(float(each["message"].split()[-1])) == 8e6 for each in events(capsys, "info")))
        batches = len(routers.batches)
        for name, cause in (
            ("raises", "line 7: SystemExit: oops"),
            ("stalls", "line 8: it has not answered within 0.5 s"),
            ("babbles", "line 10: the ratio of tunnel 0, A > B, is nan"),
            ("crashes", "line 12: its process has ended by signal 11"),
        ):
            mood.write_text(name)
            until(lambda cause=cause: f"last good routes stay: {file}, {cause}" in trouble_after_an_epoch())
            assert any(cause in event["cause"] for event in events(capsys, "scheme_failed"))
            mood.write_text("fine")
            until(lambda: not trouble_after_an_epoch())
        assert len(routers.batches) == batches

        mood.write_text("raises")
        routers.decider.drain((A, B), lambda drains: None, routers.now, drained=True)
        routers.run(1)
        assert not routers.use((A, B), (B, A))


def with_path(plan, *routers):
    """Each pair on its first tunnel, but A to B on this path."""
    groups = [[plan.tunnels.routers(tunnel) for tunnel in plan.tunnels.members(pair)[:1]] for pair in range(16)]
    groups[B] = [routers] if routers else []
    paths = PathSet.from_paths(plan.topology, groups)
    return Routing(paths, np.ones(len(paths)))


@pytest.mark.parametrize(
    ("answer", "failed", "message"),
    [
        (lambda plan: None, (), "returned NoneType, and routers need a Routing"),
        (lambda plan: plan.ratios, (), "returned ndarray"),
        (lambda plan: Routing(plan.tunnels, 2 * plan.ratios), (), "from A to B add up to 2"),
        (lambda plan: Routing(plan.detours, np.ones(len(plan.detours))), (), "one group for each source"),
        (lambda plan: with_path(plan, A, D, C), (), "A > D > C, from A to B, does not lead"),
        (lambda plan: with_path(plan, A, D, A, B), (), "A > D > A > B, from A to B, has a loop"),
        (lambda plan: with_path(plan, A, B), (0,), "A > B, from A to B, crosses a link that is out"),
        (with_path, (), "from A to B are all 0, though the pair has traffic"),
    ],
)
def test_what_routers_cannot_follow_is_refused_by_pair_or_path(plan, answer, failed, message):
    with pytest.raises(InputError, match=message):
        checked_answer(answer(plan), plan, failed, plan.history[-1])


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("dot", "line 3: scheme.*did you mean 'dote'"),
        ("missing.py", "line 3: scheme: there is no file .*missing.py"),
        ("bad.py", "bad.py, line 2: SyntaxError"),
        ("frr", "runs only in a lab"),
        ("reweave-paper", "use reweave with --recovery paper"),
    ],
)
def test_a_scheme_that_cannot_run_is_refused_before_the_controller_starts(plan, tmp_path, written, message):
    save_plan(plan, tmp_path / "plan")
    (tmp_path / "bad.py").write_text("import os\ndef respond(:\n")
    (file := tmp_path / "controller.yaml").write_text(f"plan: plan\nlisten: ./openflow\nscheme: {written}\n")
    with pytest.raises(InputError, match=message):
        read_configuration(file, ControllerFile).settings(file, tmp_path / "status")
