"""The instruments on a running Abilene, checked against Scapy, tshark and the routers' own tables."""

import dataclasses
import random
import socket
import subprocess
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from ipaddress import IPv6Address
from itertools import pairwise

import psutil
import pytest
from rich.console import Console
from scapy.contrib.bfd import BFD
from scapy.layers.inet import UDP
from scapy.layers.inet6 import IPv6, IPv6ExtHdrSegmentRouting
from scapy.utils import rdpcap

from reweave.dataplane.recovery import normalised
from reweave.emulation import Lab
from reweave.emulation.drill import false_alarms
from reweave.emulation.instruments.capture import Capture
from reweave.emulation.instruments.crossing import crossing_flows
from reweave.emulation.instruments.flows import flows_between
from reweave.emulation.instruments.meter import Meter
from reweave.emulation.instruments.pcap import write_pcap
from reweave.emulation.instruments.probe import probe, undelivered
from reweave.emulation.instruments.retry import trace_with_retry
from reweave.emulation.instruments.trace import Tracer, trace
from reweave.models.errors import InputError
from reweave.scripts.demo_steps import Tour

pytestmark = pytest.mark.root
LINK = ("Denver", "Kansas City")


@pytest.fixture(scope="module")
def running(plan_of):
    """Every tunnel has traffic, at unequal ratios; and a repair stays woven, so that it can be captured."""
    plan = plan_of("topozoo/Abilene")
    ratios = plan.tunnels.softmax(-0.4 * plan.tunnels.lengths.astype(float))
    with Lab(dataclasses.replace(plan, ratios=ratios), recovery="paper", interval_ms=40) as lab:
        yield lab


@pytest.fixture
def lab(running):
    yield running
    for link in running.faults.links:
        running.restore(*link)
    running.settle()
    assert not false_alarms(running)


def tshark(file, *fields, where=""):
    command = ["tshark", "-n", "-r", file, "-Y", where, "-o", "udp.check_checksum:TRUE", "-T", "fields"]
    command += [f"-e{field}" for field in fields]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return [line.split("\t") for line in lines]


def routers_in(sids):
    """RFC 9800: after the 32-bit block, 16 bits for each router, and at the very end the function."""
    words = [word for sid in sids for word in IPv6Address(sid).exploded.split(":")[2:] if word != "0000"]
    assert words[-1] == "e006"
    return tuple(int(word, 16) - 1 for word in words[:-1])


def scapy_sid_lists(packet):
    lists, header = [], packet[IPv6]
    while inner := header.payload.getlayer(IPv6):
        srh = header.payload
        later = srh.addresses[: srh.segleft][::-1] if isinstance(srh, IPv6ExtHdrSegmentRouting) else []
        lists.append((header.dst, *later))
        header = inner
    return lists


def assert_split(paths, routes):
    seen, wanted = Counter(paths), dict(normalised(routes))
    assert seen.total() >= 2000
    assert sum(share > 0.05 for share in wanted.values()) > 1
    assert seen.keys() <= wanted.keys()
    assert {path: seen[path] / seen.total() for path in wanted} == pytest.approx(wanted, abs=0.05)


@pytest.mark.parametrize("version", [6, 4])
def test_2000_flows_split_as_installed(lab, version):
    traces = trace_with_retry(lab, flows_between(lab, "Sunnyvale", "Indianapolis", 2000, version))
    assert all(each.delivered for each in traces)
    assert_split([each.path for each in traces], lab.tunnels("Sunnyvale", "Indianapolis"))


@pytest.mark.parametrize("source", ["Denver", "Seattle"], ids=["first hop", "later hop"])
def test_2000_woven_flows_of_one_tunnel_split_as_the_detours_weights(lab, source):
    tail, head = lab.arc(*LINK)
    before = trace_with_retry(lab, flows_between(lab, source, head, 3600))
    flows = [each.flow for each in before if each.path[-2] == tail][:2000]
    lab.fail(*LINK)
    lab.settle()
    after = trace_with_retry(lab, flows)
    assert all(each.delivered for each in after)
    assert_split([each.path[each.path.index(tail) :] for each in after], lab.detours(*LINK))


@pytest.mark.parametrize("suffix", [".pcap", ".pcapng"])
def test_scapy_and_tshark_read_the_installed_sid_lists(lab, tmp_path, suffix):
    pair, file = ("Seattle", "New York"), tmp_path / f"capture{suffix}"
    tunnels = {route.path[1:] for route in lab.tunnels(*pair)}
    detours = {route.path[1:] for route in lab.detours(*LINK)}
    lab.fail(*LINK)
    lab.settle()
    traces = trace_with_retry(lab, flows_between(lab, *pair, 64))
    woven = [
        next(hop for hop in each.hops if hop.tail == lab.number(LINK[0]))
        for each in traces
        if each.path[1] == lab.number(LINK[0])
    ]
    hops = [each.hops[0] for each in traces] + woven
    write_pcap(file, [hop.frame for hop in hops])

    lists = [scapy_sid_lists(packet) for packet in rdpcap(str(file))]
    assert lists == [[header.sids for header in hop.headers] for hop in hops]
    assert {routers_in(pushed) for (pushed,) in lists[:64]} == tunnels
    assert {routers_in(detour) for detour, _ in lists[64:]} == detours
    assert any(len(sids) > 1 for each in lists for sids in each), "no list was long enough for an SRH"

    fields = ("ipv6.dst", "ipv6.routing.srh.addr", "udp.checksum.status", "_ws.malformed")
    host = lab.address(pair[1])
    expected = [
        [",".join([*(sids[0] for sids in each), host]), ",".join(sid for sids in each for sid in sids[:0:-1]), "1", ""]
        for each in lists
    ]
    assert tshark(file, *fields) == expected


def probes(capture):
    return [frame for frame in capture.frames() if frame.data[56:58] == (3785).to_bytes(2) and frame.data[21] == 255]


def test_scapy_and_tshark_read_the_echoes_as_bfd(lab, tmp_path, until):
    with Capture([(lab.router(LINK[0]), lab.interface(*LINK))]) as capture:
        until(lambda: sum(frame.data[21] == 254 for frame in capture.frames()) >= 2 and probes(capture))
    write_pcap(tmp_path / "probes.pcap", capture.frames())
    packets = [packet for packet in rdpcap(str(tmp_path / "probes.pcap")) if UDP in packet and packet.dport == 3785]
    echoes = [packet for packet in packets if not IPv6Address(packet[IPv6].dst).is_link_local]
    assert {packet[IPv6].hlim for packet in echoes} == {255, 254}  # Sent, and looped back.
    for packet in echoes:
        bfd = BFD(bytes(packet[UDP].payload))
        assert (bfd.version, bfd.sta, bfd.detect_mult, bfd.len, packet[IPv6].src) == (1, 3, 3, 24, packet[IPv6].dst)
    found = tshark(tmp_path / "probes.pcap", "udp.checksum.status", "ipv6.tclass.dscp", where="bfd_echo")
    # A test goes to the neighbour, asks and answers nothing, and is of the users' class.
    tests = [packet not in echoes and not bytes(packet[UDP].payload)[1] & 0x30 for packet in packets]
    assert found == [["1", "0" if is_test else "48"] for is_test in tests]


def test_traffic_both_ways_spares_nine_echoes_in_ten_without_a_watcher(plan_of):
    """A probe is rightly sent where a busy machine has paused the traffic, so those are left out."""

    def probe_times(lab):
        with Capture([(lab.router("A"), lab.interface("A", "B"))], snap_bytes=64) as capture:
            started = time.time()
            time.sleep(4)  # The length of a measurement.
        return [frame.time for frame in probes(capture) if started <= frame.time < started + 4]

    with Lab(plan_of("A-B"), interval_ms=40, watcher=False) as lab:
        idle = probe_times(lab)
        with Meter(lab, [*flows_between(lab, "A", "B"), *flows_between(lab, "B", "A")]) as meter:
            busy = probe_times(lab)
    amid_traffic = [at for at in busy if (meter.delivery(at - 0.06, at, step_s=0.01).sent > 0).sum() >= 6]
    assert busy
    assert len(amid_traffic) <= len(idle) / 10


def test_a_capture_of_a_whole_router_leaves_out_the_watchers_copies(lab):
    flow = crossing_flows(lab, *LINK)[0].flow
    meter = Meter(lab, [flow])
    with Capture(map(lab.router, LINK), ending=meter.token) as capture, meter:
        assert meter.wait_delivering(30)
    interfaces = {frame.interface for frame in capture.frames()}
    assert lab.interface(*LINK) in interfaces and "lo" not in interfaces


def test_full_size_tcp_keeps_flowing_across_a_cut(lab, until):
    data, received = random.Random(0).randbytes(1 << 21), bytearray()
    with lab.inside(lab.host(LINK[1])):
        server = socket.create_server((lab.address(LINK[1]), 0), family=socket.AF_INET6)

    def connect():
        with lab.inside(lab.host("Seattle")):
            return socket.create_connection(server.getsockname()[:2], timeout=30)

    def receive(accepted):
        while chunk := accepted.recv(1 << 16):
            received.extend(chunk)

    def crosses(client):
        with Capture([(lab.router(LINK[0]), lab.interface(*LINK))], ending=b"mark") as capture:
            client.sendall(b"mark")
            accepted = server.accept()[0]
            accepted.recv(4)
        if capture.count():
            return client, accepted
        client.close()
        return accepted.close()

    client, accepted = until(lambda: crosses(connect()))
    with server, client, accepted, ThreadPoolExecutor() as pool:
        accepted.settimeout(30)
        reader = pool.submit(receive, accepted)
        client.sendall(data)
        lab.fail(*LINK)
        client.sendall(data)
        client.shutdown(socket.SHUT_WR)
        reader.result()
        assert client.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG) == 1500 - 40 - 32
    assert received == data * 2


def test_crossing_flows_cover_each_direction_and_each_kind_of_hop(lab):
    arc = lab.arc(*LINK)
    found = crossing_flows(lab, *LINK)
    assert {(each.arc, each.role) for each in found} == {
        (way, role) for way in (arc, arc[::-1]) for role in ("first", "middle", "last")
    }
    for crossing, again in zip(found, trace_with_retry(lab, [each.flow for each in found]), strict=True):
        hops = list(pairwise(again.path))
        assert crossing.arc in {"first": hops[:1], "middle": hops[1:-1], "last": hops[-1:]}[crossing.role]


def test_the_meter_and_the_probe_see_an_outage_of_known_length(lab, until):
    """No router can mend the link to a host."""
    names = lab.router("Chicago").name, lab.host("Chicago").name
    with Meter(lab, [*flows_between(lab, "Denver", "Chicago"), *flows_between(lab, "Denver", "Houston")]) as meter:
        assert meter.wait_delivering(30)
        earliest = time.time()
        lab.net.configLinkStatus(*names, "down")
        down = time.time()
        shares = probe(lab, [("Denver", "Chicago"), ("Denver", "Houston")])
        assert not meter.wait_delivering(0.2)
        up = time.time()
        lab.net.configLinkStatus(*names, "up")
        assert meter.wait_delivering(30)
        latest = time.time()
    hit, spared = meter.read()
    assert list(shares.values()) == [0, 1]
    assert up - down <= hit.outage_ms / 1e3 <= latest - earliest + hit.resolution_ms / 1e3
    assert (hit.recovered, spared.lost, spared.outage_ms) == (True, 0, 0)
    delivery = meter.delivery()
    assert (delivery.sent.sum(), delivery.delivered.sum()) == (2 * hit.sent, 2 * hit.sent - hit.lost)
    assert not undelivered(lab)


def test_an_outage_is_seen_although_the_meter_is_paused_throughout(lab, until):
    crossing = crossing_flows(lab, *LINK)[0].flow
    elsewhere = crossing_flows(lab, "New York", "Chicago")
    spared = next(each.flow for each in elsewhere if lab.number("Denver") not in each.trace.path)
    ends = [lab.agent(end) for end in LINK]
    meter = Meter(lab, [crossing, spared])
    with Tracer(lab, meter.token) as tracer, meter:
        assert meter.wait_delivering(30)
        pacer = psutil.Process(meter._worker._process.pid)
        pacer.suspend()
        until(lambda: pacer.status() == psutil.STATUS_STOPPED)
        for agent in ends:  # So that the link is not repaired, however late this test's own thread runs.
            agent.freeze()
        earliest = time.time()
        lab.fail(*LINK)
        assert [each.delivered for each in trace(lab, meter.flows)] == [False, True]
        latest = time.time()
        lab.restore(*LINK)
        pacer.resume()
        assert meter.wait_delivering(30)
        for agent in ends:
            agent.start()
        during = meter.read(until=time.time())
    for hit, other in (during, meter.read()):
        assert (hit.lost, hit.recovered, other.lost) == (1, True, 0)
        assert hit.outage_ms >= 1e3 * (latest - earliest)
    _, sent, delivered = meter.delivery(earliest, latest)
    assert (sent.sum(), delivered.sum()) == (2, 1)
    journeys = tracer.journeys()
    captured = [n in journeys and journeys[n][-1].head == crossing.target for n in meter.numbers(crossing)]
    assert (len(captured), captured.count(False), captured[-1]) == (hit.sent, 1, True)


def test_packets_that_a_tracer_missed_are_neither_paths_nor_losses(lab, until):
    (flow,) = flows_between(lab, "Seattle", "Atlanta", 1)
    meter = Meter(lab, [flow])
    with Tracer(lab, meter.token, slots=128) as tracer, meter:
        with tracer._lock:  # Its thread gets no turn, as on a busy machine.
            until(lambda: len(meter.numbers(flow)) > 200)
        until(lambda: tracer.dropped and len(tracer.entries()) > 50)
    traces, console = tracer.traces(flow, meter.numbers(flow)), Console(record=True)
    assert traces.count(None) >= 200
    assert all(each.delivered and all(lab.arc(*arc) for arc in pairwise(each.path)) for each in filter(None, traces))
    Tour(lab, console).show_packets(traces, time.time(), [route.path for route in lab.tunnels(*flow[:2])])
    shown = console.export_text()
    assert "Unseen" in shown and "Seattle > " in shown and "Lost" not in shown


def test_a_trace_is_whole_although_its_capture_is_read_too_late(lab, monkeypatch):
    told = []  # Not in the log, or this staged retry would be counted among the run's.
    monkeypatch.setattr("reweave.emulation.instruments.trace._log.warning", lambda text, n: told.append(text % n))
    monkeypatch.setattr(Tracer, "count", lambda _: 0)
    monkeypatch.setattr(Tracer, "_read_until_done", lambda _: None)
    for each in trace(lab, flows_between(lab, "Seattle", "Atlanta", 1100)):
        assert each.delivered and each.path[-1] == each.flow.target
        assert all(lab.arc(*arc) for arc in pairwise(each.path))
    assert told[0] == "retry 1 of a trace, since its capture dropped frames"


def test_a_link_that_loses_one_percent_raises_no_alarm(lab, until):
    crossings = crossing_flows(lab, *LINK)
    for link in lab.topology.links.tolist():  # Most are idle, and so rest on probes alone.
        lab.fail(*link, "loss", loss=0.01)
    with Meter(lab, [crossings[0].flow]) as meter:
        until(lambda: meter.read()[0].sent > 2000)
    assert 0.002 < meter.read()[0].lost / meter.read()[0].sent < 0.1
    assert not false_alarms(lab)


def test_bad_requests_are_refused(lab):
    with pytest.raises(InputError, match="no interface 'eth9'; it has"), Capture([(lab.router(0), "eth9")]):
        pass
    with pytest.raises(InputError, match="Denver twice"):
        flows_between(lab, "Denver", "denver")
    with pytest.raises(InputError, match="at least one flow"):
        Meter(lab, [])
