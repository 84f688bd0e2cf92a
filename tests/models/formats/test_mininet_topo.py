import json
import re
from pathlib import Path

import numpy as np
import pytest

from reweave.emulation.network.custom import load_topo
from reweave.models import InputError, load_network, load_topology, make_plan
from reweave.models.formats.mininet_topo import read_topo
from reweave.models.formats.tclink import LinkParams

# isort: split
from mininet.link import TCLink
from mininet.topo import Topo

EXAMPLE = Path(__file__).parents[3] / "examples" / "triangle.py"


def topo_of(*links, **host_options):
    """Each link is two names and its options. Names that start with h are hosts."""
    topo = Topo()
    for name in sorted({name for link in links for name in link[:2]}):
        topo.addHost(name, **host_options) if name.startswith("h") else topo.addSwitch(name)
    for one, other, options in links:
        topo.addLink(one, other, **options)
    return topo


def test_rates_and_delays_reach_the_plan():
    topo = topo_of(
        ("s1", "s2", {"bw": 10, "delay": "5ms", "cls": TCLink}),
        ("s2", "s10", {"params1": {"bw": 0.5, "delay": "0.002s"}, "params2": {"bw": 2}}),
        ("s10", "s1", {}),
        ("h1", "s1", {"bw": 1}),
    )
    network = load_network(topo)
    topology = make_plan(network, train=False).topology
    assert topology.routers == ("s1", "s2", "s10")
    assert topology.capacity_bps.tolist() == [10e6, 10e6, 10e9, 10e9, 0.5e6, 2e6]
    assert topology.delay_ms.tolist() == [5, 0, 1]
    assert topology.roster.hosts == (("h1", "s1"),)
    assert "links without bw have no limit" in network.assumptions[0]
    assert not any("not used" in line for line in network.assumptions)


@pytest.mark.parametrize(
    ("options", "wire", "said"),
    [
        (
            {"delay": "250us", "jitter": "0.1ms", "loss": 0.5},
            LinkParams(None, 0.25, 0.1, 0.005),
            "do not change the plan",
        ),
        ({"delay": "5ms 1ms"}, LinkParams(None, 5, 1), ""),
        ({"delay": 10}, LinkParams(None, 0.01), "warning: delay=10 has no unit, so it is in microseconds"),
        ({"jitter": "1ms"}, LinkParams(), "warning: jitter has no effect"),
        ({"bw": 5, "max_queue_size": 20, "use_tbf": True}, LinkParams(5e6, queued=20), "not used: 'use_tbf'"),
        ({"bw": 5, "params1": {"bw": 1}}, LinkParams(5e6), ""),
    ],
)
def test_options_mean_what_they_do_for_tclink(options, wire, said):
    topo = topo_of(("s1", "s2", options))
    assert read_topo(topo).wires()["s1", "s2"] == wire
    assert said in "\n".join(load_topology(topo)[1])


def test_parallel_links_are_one_in_the_plan_and_on_the_wire():
    topo = topo_of(("s1", "s2", {"bw": 10, "delay": "1ms"}), ("s2", "s1", {"bw": 5, "delay": "2ms"}))
    topology = load_topology(topo)[0]
    assert (topology.capacity_bps.tolist(), topology.delay_ms.tolist()) == ([15e6, 15e6], [2])
    assert [(each.name, each.capacity_bps[0]) for each in topology.circuits] == [("s1-eth1", 10e6), ("s2-eth2", 5e6)]
    assert read_topo(topo).wires() == dict.fromkeys([("s1", "s2"), ("s2", "s1")], LinkParams(15e6, 2))


def test_a_hosts_addresses_go_to_its_lowest_port_and_a_links_to_its_own():
    links = [("h1", "s2", {"port1": 1, "params1": {"ip": "10.8.0.1/16"}}), ("s1", "h1", {"port2": 0}), ("s1", "s2", {})]
    topo = topo_of(*links, ip="10.9.0.1", mac="0:0:0:0:0:1")
    ends = [(host.interface, str(host.ip), host.mac, switch.node) for host, switch in read_topo(topo).access]
    assert ends == [("h1-eth0", "10.9.0.1/8", "00:00:00:00:00:01", "s1"), ("h1-eth1", "10.8.0.1/16", None, "s2")]
    topology, said = load_topology(topo)
    assert topology.roster.hosts == (("h1", "s1"),) and not any("not used" in line for line in said)


@pytest.mark.parametrize("given", [{"ip": "10.0.0"}, {"ip": "127.0.0.5"}, {"mac": "1:0:0:0:0:1"}, {"mac": 7}])
def test_an_address_that_cannot_work_is_named(given):
    topo = read_topo(topo_of(("h1", "s1", {}), **given))
    assert topo.access[0][0][3:] == (None, None)
    assert any(f"h1: the {key} '{value}'" in line for line in topo.assumptions for key, value in given.items())


@pytest.mark.parametrize(
    ("links", "cause"),
    [
        ([("s1", "s2", {"bw": "10M"})], "link s1 - s2: bw must be a number of Mbit/s"),
        ([("s1", "s2", {"bw": 0})], "link s1 - s2: bw must be"),
        ([("s1", "s2", {"loss": 101})], "loss must be a percentage"),
        ([("s1", "s2", {"delay": "soon"})], "delay must be a time"),
        ([("s1", "s2", {"delay": "11s"})], "at most 10,000 ms"),
        ([("h1", "s1", {"intfName1": "a"}), ("h1", "s2", {"intfName1": "a"})], "share the interface a of h1"),
        ([("h1", "h2", {}), ("s1", "s2", {})], "must be linked to a switch"),
        ([("h1", "h2", {})], "it has no switch"),
        ([("h_s1", "s1", {})], "rename the host"),
        ([("h1", "s1", {"intfName1": "a b"})], "no name for an interface"),
        ([(f"h{number}", "s1", {}) for number in range(253)], "s1 has 253 hosts"),
    ],
)
def test_what_cannot_be_run_is_refused(links, cause):
    with pytest.raises(InputError, match=cause):
        load_topology(topo_of(*links))


@pytest.mark.parametrize(
    ("wanted", "sizes"),
    [
        ("minimal", (1, 0, 2)),
        ("single,3", (1, 0, 3)),
        ("reversed,4", (1, 0, 4)),
        ("linear,3,2", (3, 2, 6)),
        ("tree,depth=2,fanout=3", (4, 3, 9)),
        ("torus,3,3", (9, 18, 9)),
    ],
)
def test_mininets_own_topologies_are_planned(wanted, sizes):
    topo = load_topo([], wanted)
    plan = make_plan(load_network(topo), train=False)
    assert (len(plan.topology.routers), len(plan.topology.links), len(topo.access)) == sizes
    assert np.isfinite(plan.ratios).all()


@pytest.mark.parametrize(
    ("text", "wanted", "cause"),
    [
        ("x = 1\ndef (", None, "mine.py, line 2: SyntaxError"),
        ("import sys\nsys.exit(3)", None, "mine.py, line 2: SystemExit: 3"),
        ("topos = {'a': lambda: 1 / 0}", "a", "mine.py, line 1: ZeroDivisionError"),
        ("topos = {'a': lambda: 1}", "a", "a gives int, not a Topo"),
        ("topos = {'a': lambda: 1}", "a,2", "--topo a,2: TypeError"),
        ("topos = {'a': 1, 'b': 2}", None, "choose with --topo from a, b"),
        ("topos = {'ring': 1}", "rign", "did you mean 'ring'"),
        ("if __name__ == '__main__': 1 / 0", None, "it defines no Topo"),
    ],
)
def test_a_custom_files_mistakes_are_placed(tmp_path, text, wanted, cause):
    (tmp_path / "mine.py").write_text(text)
    with pytest.raises(InputError, match=re.escape(cause)):
        load_topo([tmp_path / "mine.py"], wanted)


def test_a_plan_of_another_topo_is_refused():
    with pytest.raises(InputError, match="only one of them has the link s1 - s3"):
        load_topo([], "linear,3").check_fits(load_topology(load_topo([EXAMPLE], None))[0])


@pytest.mark.parametrize("name", ["topo.py", "topo.txt"])
def test_python_is_run_only_by_custom(tmp_path, name):
    file = tmp_path / name
    file.write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()\n{EXAMPLE.read_text()}")
    with pytest.raises(InputError, match="--custom FILE --topo NAME"):
        load_topology(file)
    assert not (tmp_path / "ran").exists()
    assert load_topo([file], None).name == "triangle"
    assert (tmp_path / "ran").exists()


def test_inspect_passes_arguments_and_keeps_its_json_clean(reweave, tmp_path):
    (tmp_path / "noisy.py").write_text(f"print('hello')\n{EXAMPLE.read_text()}")
    done = reweave("inspect", "--custom", tmp_path / "noisy.py", "--topo", "triangle,20,delay=1ms", "--json")
    facts = json.loads(done.stdout)
    assert (facts["capacity_bps"]["max"], facts["delay_ms"]) == (20e6, {"min": 1, "max": 1})
