"""When the controller moves the ratios, and what it says of that."""

from dataclasses import replace

import numpy as np
import pytest

from reweave.controller.ratios import Change, checked_ratios
from reweave.dataplane.recovery import Backup, Recovery
from reweave.emulation.wording import ratios_lines
from reweave.models import InputError, Routing, make_plan
from reweave.models.inputs.network import Network
from reweave.models.recovery.failures import recovered
from reweave.models.values.traffic import Traffic

from .routers import Routers, events

A, B, C = range(3)


class Spreader:
    """A model that splits every pair evenly while A sends more than usual to B, and keeps what it was shown."""

    def __init__(self, plan):
        self._even, self._usual = plan.tunnels.normalised(np.ones(len(plan.tunnels))), plan.history[:, A, B].max()
        self.shown = None

    def predict(self, history):
        self.shown = history
        return self._even if history[-1, A, B] > 1.01 * self._usual else None


@pytest.fixture
def plan(direct_plan_of):
    plan = direct_plan_of("A-B B-C C-A")
    return replace(plan, predictor=Spreader(plan))


def surge(plan, share):
    """The plan's last matrix, in which A sends this share of a link's capacity to B."""
    matrix = plan.history[-1].copy()
    matrix[A, B] = share * plan.topology.capacity_bps[0]
    return matrix


def test_the_first_measured_matrix_is_answered_in_the_backbones_units_and_the_change_says_what_it_gains(plan, capsys):
    routers, demand = Routers(plan, scale=1e-3), surge(plan, 3)
    routers.rates = demand * 1e-3
    routers.run(1.5)
    assert plan.predictor.shown == pytest.approx(np.stack([*plan.history[1:], demand]))
    assert routers.decider.measured == pytest.approx(demand)
    (change,), status = events(capsys, "ratios"), routers.decider.describe()
    expected = {
        "demand_bps": demand.sum(),
        "mlu_before": 3,
        "mlu_after": routers.routing(plan).mlu(demand),
        "moved": 0.5,
    }
    assert {key: change[key] for key in expected} == pytest.approx(expected)
    assert (change["source"], change["link"], change["mlu_after"] < 2.5) == ("dnn", [A, B], True)
    assert ratios_lines(status)[0] == "the DNN's"
    assert "the DNN moves 50% of the measured" in ratios_lines(status)[1]
    assert "MLU from 300%, on A > B" in ratios_lines(status)[1]

    routers.run(5)
    assert (len(routers.batches), events(capsys, "ratios")) == (6, [])
    routers.rates = plan.history[-1] * 1e-3
    routers.run(5)
    assert [change["source"] for change in events(capsys, "ratios")] == ["plan"]
    assert routers.routing(plan).ratios == pytest.approx(plan.ratios)


@pytest.mark.parametrize("traffic", ["planned", "a ping", "made worse"])
def test_what_gains_nothing_moves_nothing(plan, capsys, traffic):
    routers = Routers(plan)
    routers.rates = {"planned": plan.history[-1], "a ping": 800.0 * np.eye(3, k=1), "made worse": 3 * plan.history[-1]}[
        traffic
    ]
    routers.run(15)
    assert (len(routers.batches), events(capsys, "ratios")) == (3, [])
    assert ratios_lines(routers.decider.describe()) == ["the plan's; the DNN stands by"]


def test_a_surge_during_a_failure_is_answered_in_full_after_one_epoch(plan_of, capsys):
    topology = plan_of("A-B A-C A-D B-C B-D C-D").topology
    usual = np.stack([0.1 * topology.capacity_bps[0] * (1 - np.eye(4))] * 16)
    plan = make_plan(Network(topology, Traffic(usual, "even"), ()), headroom=False)
    routers = Routers(plan, down=[(A, B)])
    routers.rates = usual[0]
    routers.run(13)
    events(capsys, "ratios")
    routers.rates = usual[0] + np.eye(4, k=2) * [[1], [0], [0], [0]] * topology.capacity_bps[0]
    routers.run(1.3)
    change = events(capsys, "ratios")[-1]
    # A sends 1.3 of a link in all, over the two links that it has left.
    assert (change["source"], change["mlu_after"]) == ("rebalance", pytest.approx(1.3 / 2, rel=0.05))


def test_a_rebalance_says_what_it_gains_over_the_routers_own_repair(plan_of, capsys):
    plan = plan_of("topozoo/Abilene")
    routers, demand, ends = Routers(plan), plan.history[-1], plan.topology.link("New York", "Chicago")
    routers.rates = demand
    routers.run(2)
    routers.decider.port_changed(*ends, False, routers.now)
    routers.run(0.5)
    (event,), failed = events(capsys, "rebalance"), [plan.topology.arc_index[ends] // 2]
    assert event["mlu_before"] == pytest.approx(recovered(plan, plan.ratios, failed, Recovery.LOCAL).mlu(demand))
    assert event["mlu_after"] < event["mlu_before"]
    assert "the rebalance moves" in ratios_lines(routers.decider.describe())[1]
    routers.decider.port_changed(*ends, True, routers.now)
    routers.run(0.5)
    assert ratios_lines(routers.decider.describe()) == ["the plan's; it has no DNN"]


def test_ratios_set_by_hand_hold_through_a_surge_and_a_failure_until_they_are_given_back(plan, capsys):
    routers, ratios = Routers(plan), 0.75 - 0.5 * plan.ratios
    routers.run(0.5)
    routers.decider.set_ratios(ratios, routers.now)
    routers.rates = surge(plan, 3)
    routers.run(3)
    routers.decider.port_changed(A, B, False, routers.now)
    routers.run(3)
    assert routers.routing(plan).ratios == pytest.approx(ratios)
    assert [change["source"] for change in events(capsys, "ratios")] == ["set_ratios"]
    routers.decider.set_ratios(None, routers.now)
    routers.run(1)
    assert (routers.decider.describe()["ratios"]["source"], routers.use((A, B))) == ("rebalance", False)


def test_source_rerouting_has_the_same_tunnels_and_dnn_but_no_way_round_a_failure(plan):
    source, ours = Routers(plan, scheme="source"), Routers(plan)
    for routers in (source, ours):
        routers.rates = surge(plan, 3)
        routers.run(2)
    assert source.routing(plan).ratios == pytest.approx(ours.routing(plan).ratios)
    assert source.routing(plan).ratios != pytest.approx(plan.ratios)
    for tables in source.held.values():
        assert (set(tables.backups.values()), tables.network.bypasses) == ({Backup()}, ())
    source.decider.port_changed(A, B, False, source.now)
    source.run(2)
    assert (source.use((A, B)), source.decider.describe()["rebalances"]) == (True, 0)


def test_what_is_moved_is_found_by_path_whatever_the_order_of_the_tunnels(plan):
    direct, demand = Routing(plan.tunnels, plan.ratios), surge(plan, 1)
    assert Change.between(direct, direct.where(plan.ratios > 0), demand, "").moved == 0
    others = Routing(plan.tunnels, 1 - plan.ratios).where(plan.ratios == 0)
    assert Change.between(direct, others, demand, "").moved == pytest.approx(1)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda ratios: ratios[1:], r"must be 12 numbers, one for each tunnel, not an array of shape \(11,\)"),
        (lambda ratios: "half", "not this str"),
        (lambda ratios: [[1], [1, 2]], "must be a flat list"),
        (lambda ratios: ratios * np.nan, "the ratio of tunnel 0, A > B, is nan"),
        (lambda ratios: 2 * ratios - 0.5, "the ratio of tunnel 1, A > C > B, is -0.5"),
        (lambda ratios: 100 * ratios, "from A to B add up to 100, not 1"),
        (lambda ratios: 0 * ratios, "from A to B add up to 0, not 1"),
    ],
)
def test_bad_ratios_are_refused_by_tunnel_or_pair(plan, spoil, message):
    with pytest.raises(InputError, match=message):
        checked_ratios(plan.tunnels, spoil(plan.ratios))
