"""The scheme `frr`, in the lab and the console that ReWeave's agents run in."""

import re
import time
from contextlib import closing

import psutil
import pytest

from reweave.emulation import Lab, drill
from reweave.emulation.console.arguments import Words
from reweave.emulation.console.commands import COMMANDS
from reweave.emulation.console.session import Session
from reweave.emulation.instruments.flows import flows_between
from reweave.emulation.instruments.probe import undelivered
from reweave.emulation.instruments.trace import trace
from reweave.models.errors import InputError

pytestmark = [pytest.mark.root, pytest.mark.light]

LINKS = "source,target,metric,circuit\nA,B,1,\nB,C,1,\nA,D,1,\nD,C,1,east\nD,C,1,west\nD,C,2,spare\nA,C,5,\n"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    links = tmp_path_factory.mktemp("frr") / "links.csv"
    links.write_text(LINKS)
    with Lab(links, train=False, scheme="frr", interval_ms=40) as lab:
        yield lab


@pytest.fixture
def enter(lab, capsys):
    def enter(line):
        name, _, rest = line.partition(" ")
        with closing(Session(lab)) as session:
            COMMANDS[name].run(session, Words(lab.topology, rest, session.hosts))
        return capsys.readouterr().out

    return enter


def ways(lab, version=6):
    traces = trace(lab, flows_between(lab, "A", "C", 64, version))
    assert all(each.delivered and not any(hop.headers for hop in each.hops) for each in traces)
    return {"".join(lab.topology.routers[router] for router in each.path) + each.hops[-1].circuit for each in traces}


@pytest.mark.parametrize("version", [4, 6])
def test_plain_packets_are_split_over_the_paths_of_least_metric(lab, version):
    assert ways(lab, version) == {"ABC", "ADCeast", "ADCwest"}


def test_a_pause_of_the_whole_machine_is_no_silence(lab):
    daemons = [each for each in psutil.Process().children(recursive=True) if each.name() == "bfdd"]
    since = time.time()
    for each in daemons:
        each.suspend()
    time.sleep(0.3)
    for each in daemons:
        each.resume()
    lab.settle()
    assert (len(daemons), lab.isis.false_alarms(since)) == (4, [])


def test_bfd_finds_a_silent_cut_and_the_console_says_so(lab, enter):
    said = enter("fail A B")
    assert "IS-IS takes down its adjacency on its link to" in said
    assert float(re.search(r"Outage: ([\d.]+) ms", said)[1]) >= 40  # Nobody was told.
    assert (ways(lab), undelivered(lab)) == ({"ADCeast", "ADCwest"}, [])
    status = enter("status")
    for fact in ("frr: IS-IS of FRRouting", "BFD at 2 x 40 ms", "down on A - B", "all 12 pairs deliver"):
        assert fact in status
    assert not [each for each in drill.false_alarms(lab) if {each.router, each.facts["neighbour"]} == {0, 1}]


def test_each_circuit_is_an_adjacency_with_its_own_metric(lab, enter):
    lab.fail("A", "B")
    assert "on its circuit east to" in enter("fail D C circuit east")
    assert ways(lab, 4) == {"ADCwest"}
    assert "circuit east" in enter("status").partition("BFD  ")[2].partition("false alarm")[0]
    enter("fail D C circuit west")
    assert ways(lab) == {"ADCspare"}


@pytest.mark.parametrize(
    "line", ["tunnels A C", "detours A B", "tables A", "drain A", "controller stop", "agent A stop"]
)
def test_what_needs_an_agent_is_refused(enter, line):
    with pytest.raises(InputError, match="the scheme frr has no agents, controller or tunnels"):
        enter(line)
