"""Links of several circuits in a whole lab, on both forwarders."""

import re
import time
from contextlib import closing

import pytest

from reweave.dataplane.recovery import Recovery
from reweave.emulation import Lab
from reweave.emulation.console.arguments import Words
from reweave.emulation.console.commands import COMMANDS
from reweave.emulation.console.session import Session
from reweave.emulation.instruments.flows import flows_between
from reweave.emulation.instruments.health import link_health
from reweave.emulation.instruments.meter import Meter
from reweave.emulation.requirements import slowdown
from reweave.models import InputError
from reweave.models.recovery.rebalance import steady_state
from reweave.scripts.daemons.prometheus import agent_metrics
from reweave.scripts.daemons.status_text import controller_lines

from ..stalls import retried, stalled
from .plan import triangle_of_circuits
from .wire import Namespace, Wire, shares

pytestmark = pytest.mark.light

A, B, C = range(3)
EAST, WEST, ROUND = "to-a", "to-a-2", "round"
FLOWS = 400


@pytest.fixture(
    scope="module",
    params=[
        pytest.param("bpf", marks=pytest.mark.root),
        pytest.param("kernel", marks=[pytest.mark.guest, pytest.mark.long]),  # `test_circuits` has the kernel's part.
    ],
)
def running(request):
    with Lab(triangle_of_circuits(), dataplane=request.param, epoch_s=3600) as lab:
        namespaces = ({n: Namespace(node(n).pid) for n in (A, B, C)} for node in (lab.router, lab.host))
        with closing(Wire(*namespaces)) as wire:
            yield lab, wire


@pytest.fixture
def lab(running):
    """The controller sleeps unless a test wakes it, so that the routers are seen to recover by themselves."""
    lab, _ = running
    lab.controller.freeze()
    yield lab
    lab.controller.start()
    for number in (A, B, C):
        lab.agent(number).start()
    for fault in lab.faults.standing:
        lab.restore(*fault.arc)
    lab.settle(returns=False)


@pytest.fixture
def wire(running):
    return running[1]


@pytest.fixture
def ways(lab, wire):
    """For each flow from A, the interface by which it came straight to the target, or ROUND."""

    def attempt(target, flows):
        since, traces = time.time(), wire.trace(A, target, flows)
        assert None not in traces
        if {"suspect", "suspicion_cleared"} & {event.kind for event in lab.events(since)}:
            stalled("a sound circuit was suspected")
            raise AssertionError("the flows do not keep to their circuits")
        return [hops[0].interface if len(hops) == 1 else ROUND for hops in traces]

    return lambda target=B, flows=FLOWS: retried(lambda: attempt(target, flows))


def circuits(lab, router=A, neighbour=B):
    return lab.agent(router).status(brief=True)["links"][str(neighbour)]["circuits"]


@pytest.mark.parametrize("mode", ["silent", "one-way", "carrier"])
def test_flows_spread_by_capacity_and_only_those_of_a_failed_circuit_move(lab, ways, mode):
    before, since = ways(), time.time()
    assert shares(before) == pytest.approx({EAST: 0.75, WEST: 0.25}, abs=0.08)
    lab.fail(A, B, mode, circuit="west")
    lab.settle()
    assert set(ways(flows=60)) == {EAST}
    assert {name: (each["up"], each["share"]) for name, each in circuits(lab, B, A).items()} == {
        "east": (True, 1),
        "west": (False, 0),
    }
    assert lab.agent(C).status()["reduced"] == [[A, B]]
    assert not {"weave", "splice"} & {event.kind for event in lab.events(since)}
    lab.restore(A, B, circuit="west")
    lab.settle(returns=False)


def test_the_planned_share_is_spliced_once_and_then_rebalanced(lab, wire, ways):
    since = time.time()
    lab.fail_srlg("duct")
    lab.settle()
    assert shares(ways()) == pytest.approx({WEST: 0.5, ROUND: 0.5}, abs=0.08)
    assert dict(lab.tunnels(B, A)) == {(B, A): 32, (B, C, A): 32}
    assert {len(hop.headers) for hops in wire.trace(A, B, 40) for hop in hops} == {1}
    with wire.losing_nothing(A, B):
        lab.controller.start()
        lab.settle()
    plan = lab.plan
    planned = dict(steady_state(plan, plan.ratios, plan.history[-1], [], Recovery.FULL, [0]).routes(A, B))
    assert [event.facts["circuits"] for event in lab.events(since) if event.kind == "rebalance"] == [[[A, B, "east"]]]
    assert dict(lab.tunnels(A, B)) == pytest.approx({path: 64 * share for path, share in planned.items()}, abs=1)
    assert shares(ways()) == pytest.approx({WEST: planned[A, B], ROUND: planned[A, C, B]}, abs=0.08)
    assert lab.controller.status()["failed_circuits"] == [[A, B, "east"]]
    lab.restore_srlg("duct")
    lab.settle()
    assert dict(lab.tunnels(A, B)) == {(A, B): 64}


def test_a_bundle_is_down_below_its_min_links(lab, ways):
    before = ways(C)
    lab.fail(A, C, circuit="ae0/2")
    lab.settle()
    first, second, third = "to-a", "to-a-2", "to-a-3"
    assert {*zip(before, ways(C), strict=True)} == {(first, first), (third, third), (second, first), (second, third)}
    lab.fail(A, C, circuit="ae0/3")
    lab.settle()
    assert set(ways(C, 20)) == {ROUND}
    assert lab.agent(B).status()["failed"] == [[A, C]]


def test_a_restart_during_a_circuits_failure_loses_nothing_and_moves_nothing(lab, wire, ways):
    lab.fail(A, B, circuit="east")
    lab.settle()
    before = ways(flows=60)
    with wire.losing_nothing(A, B):
        for number in (A, B):
            lab.agent(number).restart()
            lab.settle()
    assert ways(flows=60) == before
    assert set(before) == {WEST, ROUND}


def test_a_drained_circuit_is_cut_without_loss_and_serves_when_nothing_else_does(lab, wire, ways):
    lab.controller.start()
    with wire.losing_nothing(A, B):
        lab.drain(A, B, circuit="EAST")
        lab.fail(A, B, circuit="east")
        lab.settle()
        lab.restore(A, B, circuit="east")
        lab.controller.restart()
        lab.settle()
    assert set(ways(flows=60)) == {WEST, ROUND}
    assert lab.controller.status()["drained_circuits"] == [["A", "B", "east"]]
    lab.fail_together([(A, B, "west"), (B, C)])
    lab.settle()
    assert set(ways(flows=20)) == {EAST}
    lab.undrain(A, B, circuit="east")
    with pytest.raises(InputError, match="to drain A - B circuit east would cut"):
        lab.drain(A, B, circuit="east")
    with pytest.raises(InputError, match="A - B has no circuit 'north'; its circuits are: east, west"):
        lab.fail(A, B, circuit="north")


def test_the_console_and_the_daemons_name_each_circuit(lab, capsys):
    def say(line):
        command, _, rest = line.partition(" ")
        COMMANDS[command].run(session, Words(lab.topology, rest))
        return " ".join(capsys.readouterr().out.split())

    lab.controller.start()
    with closing(Session(lab)) as session:
        assert "A - B circuit west falls silent" in (said := say("fail a b circuit west"))
        assert "A moves the flows of its circuit west to B to 1 other" in said
        assert {hop.circuit for each in session.measurement.crossings for hop in each.trace.hops} == {"west"}
        assert session.measurement.lost and not session.measurement.still_out
        assert "none reported, but" in (said := say("status"))
        assert "A - B circuit west is down" in said
        say("traffic start a b 150M")
        assert re.search(r"A > B .* circuit east \S+ Mbit/s [1-9]\S+% #* ?circuit west, cut 0 bit/s", say("load"))
        assert "A > B, circuit east" in say("trace a b 4")
        assert "none found, but 1 circuit down" in "".join(controller_lines(lab.controller.status()))
        samples = [each for metric in agent_metrics(lab.agent(A).status()) for each in metric.samples]
        assert [each.labels["circuit"] for each in samples if (each.name, each.value) == ("reweave_circuit_up", 0)] == [
            "west"
        ]
        assert "A - B circuit west is mended" in say("restore a b circuit west")


def test_a_lossy_circuit_is_degraded_alone(lab, ways, until):
    """Last, since it stays so for a while."""
    lab.controller.start()
    with Meter(lab, flows_between(lab, A, B, 16)):
        lab.fail(A, B, "loss", loss=0.2, circuit="west")
        until(lambda: circuits(lab)["west"]["avoided"] and circuits(lab, B, A)["west"]["avoided"], 20 * slowdown())
    lab.settle(returns=False)
    assert WEST not in ways(flows=60)
    link = link_health(lab)[0]
    assert [each.degraded for each in (link, *link.circuits)] == [False, False, True]
    assert "circuit west of A - B is degraded" in lab.controller.status()["trouble"]
    lab.fail(A, B, "carrier", circuit="west")
    until(lambda: lab.controller.status()["failed_circuits"], 20 * slowdown())
    lab.settle(20 * slowdown(), returns=False)
    assert circuits(lab)["west"]["degraded"] and not lab.controller.status()["degraded_circuits"]
