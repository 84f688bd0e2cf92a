import re

import pytest

from reweave.emulation.instruments.flows import flows_between
from reweave.emulation.instruments.probe import undelivered
from reweave.emulation.instruments.retry import trace_with_retry
from reweave.emulation.lab import Lab
from reweave.models.errors import InputError

# isort: split
from mininet.topo import Topo

pytestmark = [pytest.mark.root, pytest.mark.light]


class Line(Topo):
    """With one way between any two hosts, so that every packet meets the same links."""

    def build(self):
        s1, s2, s3 = (self.addSwitch(name) for name in ("s1", "S2", "s3"))
        self.addLink(self.addHost("h1"), s3)
        self.addLink(s1, self.addHost("web"), bw=2, delay="3ms")
        self.addLink(self.addHost("h2"), s1)
        self.addLink(self.addHost("deaf"), s3, params2={"loss": 100})
        self.addLink(self.addHost("both", ip="10.0.1.2/16", mac="00:00:00:00:00:2a"), s1)
        self.addLink("both", s3, params1={"ip": "10.0.3.1/24"})
        self.addLink(s1, s2, bw=5, delay="4ms", jitter="1ms")
        self.addLink(s2, s3)
        self.addLink(self.addHost("odd", ip="192.168.7.7/24"), s3)


@pytest.fixture(scope="module")
def lab():
    with Lab(Line(), train=False) as running:
        yield running


@pytest.fixture
def round_trip_ms(lab, until):
    """The shortest of a few, once there is an answer."""

    def ping(source, target, version=4):
        command = f"ping -c 3 -i 0.05 -W 2 {lab.address(target, version)}"
        return float(until(lambda: re.search(r"mdev = ([\d.]+)", lab.host(source).cmd(command)))[1])

    return ping


def rate_bps(lab, source, target):
    value, prefix = lab.net.iperf([lab.host(source), lab.host(target)], seconds=0.5)[0].split()
    return float(value) * {"b": 1, "K": 1e3, "M": 1e6, "G": 1e9}[prefix[0]]


def received(lab, source, target, count, patience_s=0.3):
    said = lab.host(source).cmd(f"ping -q -c {count} -i 0.002 -W {patience_s} {lab.address(target, 4)}")
    return int(re.search(r"(\d+) received", said)[1])


def test_hosts_keep_their_names_and_switches(lab):
    hosts = {host.name: host.defaultIntf().link for host in lab.net.hosts}
    assert {name: str(link) for name, link in hosts.items()} == {
        "both": "both-eth0<->s1-eth3",
        "deaf": "deaf-eth0<->s3-eth2",
        "h1": "h1-eth0<->s3-eth1",
        "h2": "h2-eth0<->s1-eth2",
        "odd": "odd-eth0<->s3-eth5",
        "web": "web-eth0<->s1-eth1",
    }
    assert len(lab.net.links) == 9
    assert lab.net["S2"] is lab.router("S2")
    assert lab.host("s1") is lab.host("both") is lab.net["both"]
    assert lab.net["h1"].IP() == lab.address("h1", 4)


@pytest.mark.parametrize("version", [4, 6])
def test_delays_add_up_along_the_way(lab, round_trip_ms, version):
    assert (lab.delay_ms("s1", "S2"), lab.jitter_ms("s1", "S2")) == (4, 1)
    assert round_trip_ms("web", "h2", version) >= 2 * 3
    assert round_trip_ms("web", "h1", version) >= 2 * (3 + 4 - 1)


def test_rates_hold_between_switches_and_at_hosts(lab):
    """With room for a receiver that is late to start its clock. Without a limit, rates are a hundred times these."""
    assert 0 < rate_bps(lab, "h2", "h1") < 4 * 5e6
    assert 0 < rate_bps(lab, "h2", "web") < 4 * 2e6
    assert "rate 5Mbit" in lab.router("S2").cmd("tc class show dev to-s1")
    assert "rate 2Mbit" in lab.host("web").cmd("tc class show dev web-eth0")


def test_loss_takes_every_frame_so_that_the_routers_notice(lab, until):
    assert received(lab, "h1", "deaf", 3) == 0
    port = lab.router("S2").intf("to-s3")
    port.config(loss=100)
    assert received(lab, "h2", "h1", 5) == 0
    lab.settle()
    assert lab.agent("S2").status()["failed"] == [sorted(lab.arc("S2", "s3"))]
    port.config(loss=10)
    until(lambda: received(lab, "h2", "h1", 3))
    assert 0 < received(lab, "h2", "h1", 120, patience_s=30) < 120
    port.config(delay="0ms")
    until(lambda: not undelivered(lab))


def test_config_replaces_what_one_direction_had(lab, round_trip_ms):
    port = lab.router("s3").intf("to-s2")
    port.config(bw=50)
    port.config(bw=1, delay="20ms")
    assert round_trip_ms("h1", "h2") >= 20 + 2 * 3
    assert lab.delay_ms("S2", "s3") == 10
    assert "rate 1Mbit" in lab.router("s3").cmd("tc class show dev to-s2")
    assert "htb" not in lab.router("S2").cmd("tc qdisc show dev to-s3")
    lab.set_delay("S2", "s3", 0)
    port.config(delay="0ms")
    assert "htb" not in lab.router("s3").cmd("tc qdisc show dev to-s2")


def test_a_hosts_link_comes_back_whole(lab, round_trip_ms):
    lab.router("s3").cmd("ifconfig s3-eth1 down; ifconfig s3-eth1 up")
    assert round_trip_ms("h2", "h1", 6) and round_trip_ms("h2", "h1", 4)
    for state in ("down", "up"):
        lab.host("h1").cmd(f"ifconfig h1-eth0 {state}")
        lab.settle()
        assert lab.hosts.cut_off == ["h1"] * (state == "down")
    assert round_trip_ms("h2", "h1", 6) and round_trip_ms("h2", "h1", 4)


def test_a_host_may_take_another_address_of_its_subnet(lab, round_trip_ms):
    lab.host("h1").setIP("10.0.3.77")
    assert lab.address("h1", 4) == "10.0.3.77"
    assert round_trip_ms("h2", "h1")


def test_the_routers_carry_a_hosts_address_of_any_subnet_and_a_prefix_behind_it(lab, round_trip_ms):
    assert lab.address("odd", 4) == "192.168.7.7" and round_trip_ms("h2", "odd")
    lab.announce("odd", "198.51.100.0/24")
    lab.host("odd").setIP("172.16.0.9")
    for address in ("172.16.0.9", "198.51.100.7"):
        assert "1 received" in lab.host("h2").cmd(f"ping -c 1 -w 30 {address}")
    assert "192.168.7.7" not in lab.router("s1").cmd("ip route")


def test_a_host_keeps_its_addresses_and_may_be_on_two_switches(lab, round_trip_ms):
    both = lab.host("both")
    assert (both.IP(), both.MAC(), both.IP("both-eth1")) == ("10.0.1.2", "00:00:00:00:00:2a", "10.0.3.1")
    assert "10.0.1.2/16" in both.cmd("ip address show both-eth0") and round_trip_ms("h2", "both")
    assert not undelivered(lab, version=4)  # The lab's own addresses have stepped aside.
    lab.router("s1").cmd("ifconfig s1-eth3 down")
    assert "1 received" in lab.host("h1").cmd("ping -c 1 -w 30 10.0.3.1")
    lab.router("s1").cmd("ifconfig s1-eth3 up")
    with pytest.raises(InputError, match=r"10\.0\.1\.2 is taken"):
        lab.host("h1").setIP("10.0.1.2")


class Parallel(Topo):
    def build(self):
        s1, s2 = self.addSwitch("s1"), self.addSwitch("s2")
        self.addLink(self.addHost("h1"), s1)
        self.addLink(self.addHost("h2"), s2)
        self.addLink(s1, s2, bw=10, delay="2ms")
        self.addLink(s2, s1, bw=20, delay="20ms")


def test_parallel_links_are_circuits_with_their_own_delays_and_rates_and_one_can_be_added():
    def least_ms():
        taken = {}
        for seen in trace_with_retry(lab, flows_between(lab, "s1", "s2", 60)):
            taken.setdefault(seen.hops[0].circuit, []).append(seen.latency_ms)
        return {circuit: min(latencies_ms) for circuit, latencies_ms in taken.items()}

    with Lab(Parallel(), train=False) as lab:
        near, far, found = "s1-eth2", "s2-eth3", least_ms()
        assert 2 <= found[near] < 20 <= found[far]
        link = lab.net.addLink(lab.net["s2"], lab.net["s1"], bw=30, delay="40ms")
        assert (link.intf1.name, link.intf2.name) == ("to-s1-3", "to-s2-3")
        found = least_ms()
        assert 2 <= found[near] < 20 <= found[far] < 40 <= found["3"]
        for circuit, rate in zip((near, far, "3"), (10, 20, 30), strict=True):
            assert f"rate {rate}Mbit" in lab.router("s1").cmd(f"tc class show dev {lab.interface('s1', 's2', circuit)}")
        lab.router("s1").cmd("ifconfig to-s2 down")
        lab.settle()
        assert (list(lab.faults.circuits), least_ms().keys()) == ([(0, 1, near)], {far, "3"})
