import numpy as np
import pytest

from reweave.controller.admission import Certificate, Introduction, objection
from reweave.controller.decisions import Decider, Policy
from reweave.controller.demand import Demand
from reweave.controller.tables import router_tables
from reweave.dataplane.recovery import Recovery
from reweave.models.errors import InputError
from reweave.models.values.dnn import HISTORY

from .routers import Routers


@pytest.fixture(scope="module")
def plan(plan_of):
    return plan_of("topozoo/Abilene")


def test_each_router_gets_its_tables_once(plan):
    routers = Routers(plan)
    routers.run(30)
    assert routers.batches == list(range(11))
    assert routers.held == {router: router_tables(plan, router) for router in range(11)}
    assert routers.decider.describe()["confirmed"] == list(range(11))


def test_a_router_is_given_midpoints_only_while_its_agent_takes_them(plan):
    routers = Routers(plan)
    for takes in (False, True, False):
        routers.decider.left(3)
        ports = dict.fromkeys(plan.topology.neighbours[3], True)
        routers.decider.joined(3, ports, routers.now, Introduction(True, takes_bypasses=takes))
        routers.run(1)
        assert routers.held[3].network.bypasses and bool(routers.held[3].midpoints) == takes


def test_a_failure_is_rebalanced_round_until_both_ends_are_back(plan):
    routers = Routers(plan)
    routers.run(1)
    fresh = dict(routers.held)
    for ends, up, used in (((6, 7), False, False), ((7, 6), False, False), ((6, 7), True, False), ((7, 6), True, True)):
        routers.decider.port_changed(*ends, up, routers.now)
        routers.run(1)
        assert routers.use((6, 7), (7, 6)) == used
    assert routers.held == fresh


@pytest.mark.parametrize("recovery", [Recovery.PAPER, Recovery.LOCAL])
def test_without_the_third_stage_a_failure_changes_no_tables(plan, recovery):
    routers = Routers(plan, recovery=recovery)
    routers.run(1)
    routers.decider.port_changed(6, 7, False, routers.now)
    routers.run(1)
    assert len(routers.batches) == 11
    assert routers.held[6].backups[7].splice == (recovery is Recovery.LOCAL)


def test_a_controller_that_starts_during_a_failure_never_installs_a_dead_tunnel(plan):
    routers = Routers(plan, down=[(6, 7)])
    routers.run(0.1)
    assert not routers.held
    routers.run(0.1)
    assert len(routers.held) == 11
    assert not routers.use((6, 7), (7, 6))


@pytest.mark.parametrize("decided", [False, True])
@pytest.mark.parametrize("news", ["failure", "return", "degraded", "drain", "reload"])
def test_a_rebalance_that_is_stale_when_it_is_solved_is_never_installed(plan, news, decided):
    def tell(routers):
        decider, now = routers.decider, routers.now
        {
            "failure": lambda: decider.port_changed(0, 1, False, now),
            "return": lambda: decider.port_changed(6, 7, True, now),
            "degraded": lambda: decider.port_changed(0, 1, True, now, degraded=True),
            "drain": lambda: decider.drain((0, 1), lambda _: None, now, drained=True),
            "reload": lambda: decider.reload(plan, Policy(buckets=32), now),
        }[news]()

    routers, prompt = Routers(plan), Routers(plan, down=[(6, 7)])
    tell(prompt)
    prompt.run(1)
    routers.run(1)
    routers.solver_blocked = True
    routers.decider.port_changed(6, 7, False, routers.now)
    routers.run(1)
    status = routers.decider.describe()
    assert (status["deciding"], status["confirmed"], routers.decider.deadline > routers.now) == (True, [], True)
    tell(routers)
    routers.run(decided)
    routers.solve()
    routers.run(1)
    assert (len(routers.batches), routers.decider.describe()["rebalances"]) == (11, 0)
    routers.solver_blocked = False
    routers.run(1)
    assert (routers.held, len(routers.decider.describe()["confirmed"])) == (prompt.held, 11)


def test_a_solver_that_is_slower_than_the_epochs_still_gets_its_tables_installed(plan):
    routers = Routers(plan, down=[(6, 7)])
    routers.solver_blocked, routers.rates = True, 1e6 * (1 - np.eye(11))
    routers.run(5)
    routers.solve()
    routers.run(0.1)
    assert (len(routers.rebalances), len(routers.decider.describe()["confirmed"])) == (1, 11)
    assert not routers.use((6, 7), (7, 6))


def test_a_frozen_router_is_sent_one_batch_and_holds_up_no_other(plan):
    routers = Routers(plan)
    routers.frozen = {6}
    routers.run(1)
    routers.decider.port_changed(7, 6, False, routers.now)
    routers.run(3)
    assert (routers.batches.count(6), routers.batches.count(7)) == (1, 2)
    assert routers.decider.describe()["epochs"] >= 3


def test_a_router_that_refuses_is_unconfirmed_until_it_takes_whole_tables_at_the_next_change(plan, capsys):
    routers = Routers(plan)
    routers.frozen = {6}
    routers.run(1)
    for _ in range(3):  # One error for each modification, and one for the barrier.
        routers.decider.refused(6, "OFPET_GROUP_MOD_FAILED")
    del routers.held[6]  # So that `run` insists on a batch that assumes nothing.
    routers.frozen = set()
    routers.run(3)
    assert (routers.batches.count(6), capsys.readouterr().err.count("tables_refused")) == (1, 1)
    assert routers.decider.describe()["confirmed"] == [router for router in range(11) if router != 6]
    routers.decider.port_changed(0, 1, False, routers.now)
    routers.run(1)
    assert (routers.batches.count(6), routers.decider.describe()["confirmed"]) == (2, list(range(11)))


def test_the_controller_sleeps_until_something_is_due(plan_of):
    plan = plan_of(" ".join(f"r{n}-r{(n + 1) % 20}" for n in range(20)))
    decider, now, ticks, batches = Decider(plan, Policy(epoch_s=60), 0), 0, [], []
    assert decider.deadline == 3

    def run_until(end):
        nonlocal now
        while now <= end:
            orders = decider.tick(now)
            ticks.append(now)
            for router, _, _ in orders.install:
                batches.append(now)
                decider.confirmed(router)
            now = max(now, decider.deadline)

    for router, neighbours in enumerate(plan.topology.neighbours):
        decider.joined(router, dict.fromkeys(neighbours, True), 0)
    run_until(100)
    assert (ticks, batches) == ([0, 0, 30, 60, 90], [0] * 20)
    decider.port_changed(0, 1, False, 100)
    assert decider.deadline == 100.05


def test_a_miscabled_or_unknown_router_is_refused(plan, capsys):
    decider = Decider(plan, Policy(), 0)
    assert not decider.joined(0, {1: True}, 0)
    assert not decider.joined(11, {}, 0)
    assert capsys.readouterr().err.count("miscabled") == 2
    assert len(decider.describe()["trouble"]) == 2
    assert not decider.tick(100).install
    assert decider.describe()["trouble"] == []


def test_a_partition_is_reported_by_name(plan, capsys):
    Routers(plan, down=[(3, 4), (3, 6)]).run(1)
    assert '"event": "partition", "cut_off": [["Seattle"]]' in capsys.readouterr().err


def test_a_pair_that_is_cut_off_keeps_its_planned_tunnels(plan):
    routers = Routers(plan, down=[(3, 4), (3, 6)])
    routers.run(1)
    assert routers.held[3].tunnels == router_tables(plan, 3).tunnels


@pytest.mark.parametrize("recovery", Recovery)
def test_a_drain_is_stored_first_moves_traffic_and_never_cuts_a_pair_off(plan, recovery):
    def full_disk(_):
        raise OSError("full")

    routers, stored = Routers(plan, recovery=recovery), []
    routers.run(1)
    fresh, decider = dict(routers.held), routers.decider
    with pytest.raises(OSError, match="full"):
        decider.drain((6, 3), full_disk, routers.now, drained=True)
    assert decider.describe()["drained"] == []
    decider.drain((6, 3), stored.append, routers.now, drained=True)
    routers.run(1)
    assert (decider.describe()["drained"], routers.use((3, 6), (6, 3))) == ([["Seattle", "Denver"]], False)
    for ends in ((3, 4), (4,)):
        with pytest.raises(InputError, match=r"would cut New York off from Seattle, and [89] more pairs"):
            decider.drain(ends, stored.append, routers.now, drained=True)
    decider.drain((3, 6), stored.append, routers.now, drained=False)
    routers.run(1)
    assert (routers.held, [bool(each) for each in stored]) == (fresh, [True, False])


def test_a_plan_of_the_same_shape_with_other_numbers_is_refused(plan_of):
    decider = Decider(plan_of("A-B B-C C-A"), Policy(), 0)
    with pytest.raises(InputError, match=r"gives A the number 1, and it has 0.*--keep"):
        decider.reload(plan_of("B-A A-C C-B"), Policy(), 0)
    assert not decider.joined(0, {1: True, 2: True}, 0, Introduction(True, b"B"))
    assert decider.joined(0, {1: True, 9: True}, 0, Introduction(True, b"A"))
    decider.solved(decider.tick(10).rebalance)
    ((_, _, tables),) = decider.tick(10).install
    assert ([*tables.backups], decider.describe()["trouble"]) == ([1], ["A has no port for its link to C"])


@pytest.mark.parametrize(
    ("names", "units", "speaks_for"),
    [
        (("Denver",), (), [6]),
        (("host-17", "kansas_city"), (), [7]),
        (("router-3",), (), [3]),
        (("router-99",), (), []),
        (("paris",), ("router",), []),
        (("shared",), (), list(range(11))),
    ],
)
def test_a_certificate_that_names_a_router_speaks_only_for_it(plan, names, units, speaks_for):
    peer = Introduction(certificate=Certificate(names, units))
    assert [router for router in range(11) if not objection(plan.topology, router, None, peer)] == speaks_for


def test_counters_that_restart_make_no_negative_demand():
    demand = Demand(2, HISTORY)
    for clock_s, sent, measured in ((0, 0, False), (2, 1000, True), (4, 10, False), (5, 510, True), (6, 510, False)):
        demand.report(0, clock_s, {1: sent})
        assert demand.close_epoch() == measured
    assert [matrix[0, 1] for matrix in demand.history] == [4000, 4000]


def test_a_degraded_link_is_trouble_and_is_rebalanced_round_while_no_pair_needs_it(plan):
    routers = Routers(plan)
    decider, (router, one, other) = routers.decider, (0, *plan.topology.neighbours[0])
    routers.run(1)
    before = dict(routers.held)
    decider.port_changed(one, router, True, routers.now, degraded=True)
    routers.run(1)
    status = decider.describe()
    assert (status["failed"], status["degraded"], len(status["trouble"])) == ([], [[router, one]], 1)
    assert not routers.use((router, one), (one, router))
    decider.port_changed(router, other, False, routers.now)
    routers.run(1)
    assert routers.use((router, one)) and decider.describe()["parts"] == 1
    decider.port_changed(router, other, True, routers.now)
    assert decider.joined(one, dict.fromkeys(plan.topology.neighbours[one], True), 2, Introduction(takes_bypasses=True))
    routers.run(1)
    assert (routers.held, decider.describe()["trouble"]) == (before, [])
