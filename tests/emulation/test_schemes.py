"""Schemes on packets: the DNN, a researcher's file, and ratios by hand."""

import subprocess
import time
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from reweave.emulation import Lab
from reweave.emulation.console.arguments import Words
from reweave.emulation.console.commands import COMMANDS
from reweave.emulation.console.session import Session
from reweave.emulation.instruments.flows import PORTS
from reweave.emulation.instruments.loads import LinkLoads
from reweave.emulation.instruments.probe import undelivered
from reweave.emulation.instruments.replay import Replay
from reweave.emulation.timeline_text import story
from reweave.models import InputError, Plan, Routing, Situation
from reweave.models.evaluation.study import make_study
from reweave.models.inputs.network import load_network
from reweave.models.schemes import find_scheme

pytestmark = [pytest.mark.root, pytest.mark.light]

EXAMPLE = Path(__file__).parents[2] / "examples" / "learned_splits.py"
PROBE_BYTES = 94 - 54
"""What is left of one in `carried_bps`."""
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


def test_the_default_lab_answers_a_users_own_transfer_within_three_epochs(until, capsys):
    with Lab("topozoo/Abilene") as lab:
        assert "Ratios the plan's; the DNN stands by" in typed(lab, capsys, "status")
        server = lab.host("Kansas City").popen(["iperf3", "--server", "--one-off", "--forceflush"])
        assert any(b"listening" in line for line in server.stdout)
        loads, started = LinkLoads(lab), lab.controller.status()["epochs"]
        # Ratios split flows, not packets, so the transfer has as many streams as iperf3 allows.
        transfer = f"iperf3 --client {lab.address('Kansas City')} -P 128 -b 150K -l 1K -t 600"
        lab.host("Denver").popen(transfer, stdout=subprocess.DEVNULL)
        until(lambda: lab.controller.status()["ratios"]["source"] == "dnn")
        assert lab.controller.status()["epochs"] - started <= 3
        lab.settle()
        loads.read()
        time.sleep(1)
        busiest, alone = loads.read().carried_bps.max(), np.zeros_like(lab.demand())
        alone[lab.number("Denver"), lab.number("Kansas City")] = 128 * 150e3
        assert 128 * 150e3 / 4 < busiest < 0.8 * Routing(lab.plan.tunnels, lab.plan.ratios).loads(alone).max()
        assert "on Denver > Kansas City, to an expected" in typed(lab, capsys, "status")
        assert any(line.stage == "ratios" for line in story(lab.topology, lab.events()))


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


def carried(lab, replay, until, packets):
    """Each arc's load at the backbone's scale over so many packets: with the watchers' probes, and without."""

    def probes():
        links = [lab.agent(router).status(brief=True)["links"] for router in range(len(lab.topology.routers))]
        return np.array([links[tail][str(head)]["probes"] for tail, head in lab.topology.arcs.tolist()])

    sent, before, loads = probes(), replay.tally(), LinkLoads(lab)
    until(lambda: replay.tally().sent >= before.sent + packets)
    found, after = loads.read(), replay.tally()
    probes_bps = (probes() - sent) * 8 * PROBE_BYTES / found.seconds
    thinned = (after.sent - before.sent) / (after.due - before.due)  # By a busy machine, in all pairs alike.
    return np.array([found.carried_bps, found.carried_bps - probes_bps]) / lab.scale / thinned


@pytest.mark.parametrize(
    ("network", "packets"),
    [
        ("A-B B-C C-D D-A A-C", 12_000),
        pytest.param("topozoo/Abilene", 120_000, marks=pytest.mark.long),
        pytest.param("sndlib/nobel-us", 120_000, marks=pytest.mark.long),
    ],
)
def test_the_pytorch_example_loads_the_links_as_the_evaluator_says(network, packets, tmp_path, until):
    assert len(EXAMPLE.read_text().splitlines()) < 40
    if "/" not in network:
        (tmp_path / "links.csv").write_text("\n".join(["source,target", *network.replace("-", ",").split()]))
        network = tmp_path / "links.csv"
    study, scheme = make_study(load_network(network)), find_scheme(str(EXAMPLE)).module()
    state, demand = scheme.prepare(study.problem), study.matrix(study.test_range[0])

    def answer(*failed):
        return scheme.respond(state, Situation(np.stack([demand] * 12), failed))

    # The busiest link whose cut leaves each pair a tunnel. A lab would serve the others too, which the scheme does not.
    links = np.argsort(-answer().loads(demand)) // 2
    cut = next(link for link in links.tolist() if answer(link).delivered[demand > 0].all())
    # The evaluator splits a fluid. Of only 1,024 flows, a hash gives each half of a pair 1.6 points more or less.
    with Lab(network, scheme=EXAMPLE, epoch_s=1) as lab, Replay(lab, demand, flows=len(PORTS)) as replay:
        until(lambda: lab.controller.status()["history"] >= 2)
        for failed in ((), (cut,)):
            for link in failed:
                lab.fail(*lab.topology.links[link].tolist())
            lab.settle()
            expected = answer(*failed).loads(demand)
            errors = np.abs(carried(lab, replay, until, packets) - expected)
            of_busiest, of_own = errors.max(axis=1) / expected.max(), (errors / expected.clip(1))[:, expected > 0]
            print(f"{failed}: with probes and without, {of_busiest} of the busiest, {of_own.max(axis=1)} of its own")
            assert of_busiest[1] < 0.03
        until(lambda: np.abs(lab.demand() - demand).sum() < 0.03 * demand.sum())
