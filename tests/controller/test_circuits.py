"""Links of several circuits: the controller's decisions, and the daemons' files."""

from dataclasses import replace
from pathlib import Path

import pytest
import yaml
from typer.testing import CliRunner

from reweave.controller.admission import Introduction
from reweave.controller.drainfile import load_drains, save_drains
from reweave.dataplane.recovery import Recovery
from reweave.dataplane.router import port_key
from reweave.models.errors import InputError
from reweave.models.output.planfile import save_plan
from reweave.models.recovery.drain import Drains
from reweave.scripts.app import build_app

from ..behaviour.plan import triangle_of_circuits
from .routers import Routers

A, B, C = range(3)
EAST, WEST = port_key(B, "east"), port_key(B, "west")


@pytest.fixture(scope="module")
def plan():
    return triangle_of_circuits()


def started(plan, **policy):
    routers = Routers(plan, takes_map=True, **policy)
    routers.run(1)
    return routers


def drain(routers, ends, circuit):
    routers.decider.drain(ends, lambda _: None, routers.now, drained=True, circuit=circuit)
    routers.run(1)


@pytest.mark.parametrize("news", [{"up": False}, {"up": True, "degraded": True}], ids=["failed", "degraded"])
def test_tunnels_that_allow_for_a_lost_circuit_say_so_until_it_is_back(plan, news):
    routers = started(plan)
    fresh = dict(routers.held)
    routers.decider.port_changed(A, EAST, now=routers.now, **news)
    routers.run(1)
    assert {each.network.shed for each in routers.held.values()} == {((A, B, 0.5),)}
    assert (A, C, B) in dict(routers.held[A].tunnels[B])
    assert routers.decider.describe()["degraded_circuits" if news["up"] else "failed_circuits"] == [[A, B, "east"]]
    routers.decider.port_changed(A, EAST, True, routers.now)
    routers.run(1)
    assert routers.held == fresh


def test_a_loss_that_the_other_circuits_take_up_moves_no_flow_until_they_are_the_bottleneck(plan):
    routers = started(replace(plan, goals=replace(plan.goals, tunnels="fitted")))
    tunnels = [each.tunnels for each in routers.held.values()]
    routers.rates[A, B] = 1e7
    routers.decider.port_changed(A, WEST, False, routers.now)
    routers.run(5)
    assert [each.tunnels for each in routers.held.values()] == tunnels
    assert routers.decider.describe()["rebalances"] == 0
    routers.rates[A, B] = 3.5e8
    routers.run(15)
    assert routers.decider.describe()["ratios"]["source"] == "rebalance"
    assert (A, C, B) in dict(routers.held[A].tunnels[B])


@pytest.mark.parametrize(("recovery", "needed_bps"), [(Recovery.PAPER, 0), (Recovery.LOCAL, 2e8)])
def test_without_the_third_stage_a_lost_circuit_is_left_to_the_routers(plan, recovery, needed_bps):
    routers = started(plan, recovery=recovery)
    routers.decider.port_changed(A, EAST, False, routers.now)
    routers.run(1)
    assert len(routers.batches) == 3
    assert [(each.neighbour, each.needed_bps) for each in routers.held[B].network.circuits] == [(A, needed_bps)]


def test_a_link_is_drained_whole_once_its_other_circuits_are_too_few(plan):
    routers = started(plan)
    drain(routers, (C, A), "ae0/1")
    assert routers.use((A, C))
    assert [each.drained for each in routers.held[C].network.circuits[0].circuits] == [True, False, False]
    routers.decider.port_changed(C, port_key(A, "ae0/2"), False, routers.now)
    routers.run(1)
    assert not routers.use((A, C), (C, A))


def test_a_router_may_have_a_bond_in_place_of_the_circuits_and_a_missing_port_is_trouble(plan):
    routers = started(plan)
    for ports, trouble in (({}, []), ({port_key(A, "west"): True}, ["circuit east of A - B has no port at one end"])):
        routers.decider.left(B)
        routers.decider.joined(B, {A: True, C: True, **ports}, routers.now, Introduction(True, takes_bypasses=True))
        routers.run(1)
        assert routers.decider.describe()["trouble"] == trouble
        if not ports:
            with pytest.raises(InputError, match="B has one port for its link to A, and cannot keep off circuit west"):
                drain(routers, (A, B), "west")


def test_a_drain_file_has_version_2_only_with_circuits_and_opens_whole(plan, tmp_path):
    link = Drains().changed((B, C), drained=True)
    both, released = link.changed((B, A), drained=True, circuit="west"), Path(__file__).with_name("version-2.drained")
    save_drains(tmp_path / "file", link, plan.topology)
    assert (tmp_path / "file").read_text() == '{"version": 1, "drained": [["B", "C"]]}\n'
    save_drains(tmp_path / "file", both, plan.topology)
    assert load_drains(tmp_path / "file", plan.topology) == load_drains(released, plan.topology) == both


def run(command, *arguments):
    return CliRunner().invoke(build_app(command), [command, *map(str, arguments)], catch_exceptions=False)


def test_an_export_gives_each_circuit_a_port_and_keeps_what_the_operator_has_set(plan, tmp_path):
    def export():
        assert run("export", tmp_path / "plan", "--format", "daemons", "-o", tmp_path / "out").exit_code == 0
        assert run("agent", file, "--check").exit_code == 0
        return yaml.safe_load(file.read_text())

    save_plan(plan, tmp_path / "plan")
    file = tmp_path / "out" / "agent-a.yaml"
    given = export()
    assert [port["circuit"] for port in given["ports"]] == ["east", "west", "ae0/1", "ae0/2", "ae0/3"]
    given["ports"][1]["interface"] = "eth7"
    given["ports"][2:] = [{"interface": "bond0", "neighbour": "C"}]
    file.write_text(yaml.safe_dump(given))
    assert export()["ports"] == given["ports"]
    for circuit, cause in (("", "give each its `circuit`"), ("east", "circuit east is named twice")):
        given["ports"][1]["circuit"] = circuit
        file.write_text(yaml.safe_dump(given))
        with pytest.raises(InputError, match=cause):
            run("agent", file, "--check")
