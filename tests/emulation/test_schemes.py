"""Schemes on packets: the DNN, a researcher's file, and ratios by hand."""

from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from reweave.emulation import Lab
from reweave.emulation.console.arguments import Words
from reweave.emulation.console.commands import COMMANDS
from reweave.emulation.console.session import Session
from reweave.emulation.instruments.probe import undelivered
from reweave.emulation.timeline_text import story
from reweave.models import InputError, Plan

pytestmark = [pytest.mark.root, pytest.mark.light]

EXAMPLE = Path(__file__).parents[2] / "examples" / "learned_splits.py"
SQUARE = "A-B B-C C-D D-A"
MINE = """\
from pathlib import Path
from reweave.models import rerouted

def respond(problem, situation):
    if Path(__file__).with_suffix(".broken").exists():
        return 1 / 0
    return rerouted(problem.tunnels, 1.0 * problem.tunnels.lengths, situation.failed_links)
"""


def typed(lab, capsys, line):
    capsys.readouterr()
    COMMANDS[line].run(Session(lab), Words(lab.topology, ""))
    return " ".join(capsys.readouterr().out.split())


def test_a_file_routes_packets_and_routers_repair_under_it_when_it_breaks(plan_of, tmp_path, until, capsys):
    (file := tmp_path / "mine.py").write_text(MINE)
    with Lab(plan_of(SQUARE), scheme=file, epoch_s=0.5) as lab:
        assert dict(lab.tunnels("A", "B")) == {(0, 1): 16, (0, 3, 2, 1): 48}
        assert "Ratios from mine.py" in typed(lab, capsys, "status")

        lab.set_ratios(lab.plan.tunnels.normalised(1 / lab.plan.tunnels.lengths))
        with pytest.raises(InputError, match="from A to B add up to 2"):
            lab.set_ratios(np.ones(len(lab.plan.tunnels)))
        assert dict(lab.tunnels("A", "B")) == {(0, 1): 48, (0, 3, 2, 1): 16}
        lab.set_ratios(None)
        assert dict(lab.tunnels("A", "B")) == {(0, 1): 16, (0, 3, 2, 1): 48}

        file.with_suffix(".broken").touch()
        cause = "mine.py, line 6: ZeroDivisionError"
        until(lambda: any(cause in line.text for line in story(lab.topology, lab.events())))
        lab.fail("C", "D")
        lab.settle()
        assert dict(lab.tables("A").tunnels[1]) == {(0, 1): 16, (0, 3, 2, 1): 48}
        assert undelivered(lab) == []
        assert cause in typed(lab, capsys, "status")

        file.with_suffix(".broken").unlink()
        until(lambda: [route.path for route in lab.tables("A").tunnels[1] if route.weight] == [(0, 1)])
        assert lab.controller.status()["trouble"] == []


def test_a_plan_with_its_own_predict_is_refused_with_the_way_to_run_it(plan_of):
    class Mine(Plan):
        def predict(self, history):
            return self.ratios

    plan = plan_of(SQUARE)
    with pytest.raises(InputError, match=r'Mine has its own `predict`.* scheme="FILE\.py"'):
        Lab(Mine(**{field.name: getattr(plan, field.name) for field in fields(plan)}))
