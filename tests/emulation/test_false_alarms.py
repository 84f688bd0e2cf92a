from types import SimpleNamespace

import pytest

from reweave.emulation.drill import false_alarms
from reweave.emulation.timeline import Event


def fault(time, mode="silent", loss=1.0, **more):
    return Event(time, "lab", "fault", None, {"link": (1, 0), "mode": mode, "loss": loss, **more})


def restore(time):
    return Event(time, "lab", "restore", None, {"link": (0, 1)})


@pytest.mark.parametrize(
    ("history", "own_loss", "is_false"),
    [
        ([], 0, True),
        ([], 0.001, True),
        ([], 0.05, False),
        ([fault(990, "loss", 0.001)], 0, True),
        ([fault(990, "loss", 0.3)], 0, False),
        ([fault(10, "loss", 0.3), restore(20)], 0, True),
        ([fault(10, "loss", 0.3), fault(20, "loss", 0.001)], 0, True),
        ([fault(990, "larger-than", size_bytes=1024)], 0, False),
        ([fault(990), restore(991)], 0, True),
        ([fault(990), restore(991), fault(992), restore(993)], 0, False),
    ],
)
def test_only_enough_loss_or_repeated_cuts_explain_a_degraded_link(plan_of, history, own_loss, is_false):
    verdict = Event(1000, "agent", "degraded", 0, {"neighbour": 1, "cause": "loss"})
    echo = Event(1000, "agent", "degraded", 1, {"neighbour": 0, "cause": "notice"})
    faults = SimpleNamespace(own_loss={(0, 1): own_loss})
    lab = SimpleNamespace(events=lambda: [*history, verdict, echo], max_loss=0.01, faults=faults, isis=None)
    lab.topology = plan_of("A-B B-C C-A").topology
    assert false_alarms(lab) == [verdict] * is_false
