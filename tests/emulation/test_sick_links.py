"""Links that lose packets or blink, each in a triangle of its own. They sicken together, so as to return together."""

import itertools
import time

import pytest

from reweave.emulation import Lab, drill
from reweave.emulation.console.arguments import Words
from reweave.emulation.console.commands import COMMANDS
from reweave.emulation.console.session import Session
from reweave.emulation.instruments.flows import Flow
from reweave.emulation.instruments.health import link_health
from reweave.emulation.instruments.meter import Meter
from reweave.emulation.instruments.probe import undelivered
from reweave.emulation.instruments.retry import trace_with_retry
from reweave.emulation.timeline_text import story
from reweave.scripts.daemons.prometheus import agent_metrics, controller_metrics
from reweave.scripts.daemons.status_text import controller_lines, trouble_of

pytestmark = [pytest.mark.root, pytest.mark.light]
TRIANGLES = 5


@pytest.fixture(scope="module")
def lab(direct_plan_of):
    links = [f"{one}{n}-{other}{n}" for n in range(TRIANGLES) for one, other in itertools.combinations("ABC", 2)]
    chain = [f"C{n - 1}-C{n}" for n in range(1, TRIANGLES)]
    with Lab(direct_plan_of(" ".join(links + chain)), recovery="local") as running:
        yield running


@pytest.fixture
def console(lab, capsys):
    def run(line):
        command, _, rest = line.partition(" ")
        capsys.readouterr()
        COMMANDS[command].run(Session(lab), Words(lab.topology, rest))
        return " ".join(capsys.readouterr().out.split())

    return run


def flow_of(lab, triangle):
    return Flow(*lab.arc(f"A{triangle}", f"B{triangle}"))


def health(lab, triangle):
    return next(each for each in link_health(lab) if {*each.link} == {*flow_of(lab, triangle)[:2]})


def way(lab, triangle):
    (seen,) = trace_with_retry(lab, [flow_of(lab, triangle)])
    return "".join(lab.topology.routers[router][0] for router in seen.path) if seen.delivered else None


def test_status_says_what_it_tried_on_sound_links(lab, console, until):
    until(lambda: not any(each.unchecked for each in link_health(lab)))
    said = console("status")
    assert "Loss none counted Drained none Trouble none Suspicions" in said
    assert "all 210 pairs deliver Tried for each pair: 16 small, and 16 of 1,500 bytes" in said


@pytest.mark.parametrize(("triangle", "blink_s", "period_s"), [(0, 0.05, 0.1), (1, 0.05, 1)])
def test_a_link_that_blinks_is_held_down_and_then_costs_nothing(lab, until, triangle, blink_s, period_s):
    flow = flow_of(lab, triangle)

    def blink():
        lab.fail(*flow[:2])
        time.sleep(blink_s)
        lab.restore(*flow[:2])
        time.sleep(period_s - blink_s)

    with Meter(lab, [flow]) as meter:
        until(lambda: blink() or health(lab, triangle).avoided)
        assert meter.wait_delivering(30)
        since = time.time()
        blink()
        (reading,) = meter.read(since, time.time())
    assert reading.sent and not reading.lost
    assert way(lab, triangle) == "ACB"


@pytest.mark.parametrize(("triangle", "loss", "one_way"), [(2, 0.3, True), (3, 0.8, False)])
def test_a_lossy_link_is_degraded_and_avoided(lab, until, triangle, loss, one_way):
    flow = flow_of(lab, triangle)
    with Meter(lab, [flow]) as meter:
        lab.fail(*flow[:2], "loss", loss=loss, one_way=one_way)
        until(lambda: health(lab, triangle).avoided)
        assert meter.wait_delivering(30, rounds=200)
    assert way(lab, triangle) == "ACB"


def test_a_link_that_loses_long_frames_is_degraded(lab, console, until):
    assert "A4 - B4 loses frames of over 1,024 bytes" in console("fail A4 B4 larger-than 1024")
    until(lambda: health(lab, 4).avoided)
    lab.settle(returns=False)
    assert not undelivered(lab, [("A4", "B4"), ("B4", "A4")], packet_bytes=1500)


def test_nothing_gives_the_all_clear_meanwhile(lab, console, until):
    until(lambda: health(lab, 2).losses[0])
    said = console("status")
    assert "pairs deliver" not in said and "Trouble none" not in said and "A4 - B4 is degraded" in said
    assert "degraded (loss) and avoided" in console("health")
    assert not drill.report(lab, [])["passed"]
    agent, far_agent, controller = lab.agent("A2").status(), lab.agent("C4").status(), lab.controller.status()
    assert trouble_of(agent) and trouble_of(far_agent) and "A2 - B2" in " ".join(controller_lines(controller))
    values = {
        (each.name, *each.labels.values()): each.value for metric in agent_metrics(agent) for each in metric.samples
    }
    sick, sound = str(lab.number("B2")), str(lab.number("C2"))
    assert 0.1 < values["reweave_link_loss_ratio", sick] < 0.5
    assert [values["reweave_link_degraded", each] for each in (sick, sound)] == [1, 0]
    # Only these two are sure to be degraded now: the blinks have ended, and a link that loses 80% is down by turns.
    assert {frozenset(flow_of(lab, each)[:2]) for each in (2, 4)} <= set(map(frozenset, controller["degraded"]))
    counted = next(each for each in controller_metrics(controller) if "degraded" in each.name)
    assert counted.samples[0].value == len(controller["degraded"])


def test_mended_links_return_and_the_console_does_not_wait_for_that(lab, console):
    since = time.time()
    assert "A2 - B2 stays degraded until it has tested clean" in console("restore")
    assert "finds its link to B2 sound again" in console("wait")
    assert [way(lab, triangle) for triangle in range(TRIANGLES)] == ["AB"] * TRIANGLES
    assert not any(each.sick for each in link_health(lab))
    assert [event for event in drill.false_alarms(lab) if event.kind == "degraded"] == []
    assert "error" not in {line.stage for line in story(lab.topology, lab.events(since))}
