"""`reweave controller` and `reweave agent` from their files, over TLS, in namespaces with no lab software in them."""

import contextlib
import json
import signal
import socket
import ssl
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest
import yaml

from reweave.controller.configuration import AgentFile, ControllerFile, read_configuration
from reweave.dataplane.addressing import host_prefixes
from reweave.emulation import BareLab
from reweave.emulation.instruments.probe import undelivered
from reweave.emulation.network import naming
from reweave.models.errors import InputError
from reweave.models.output.planfile import save_plan

AGENT = """\
router: 0
ports:
  - {interface: eth1, neighbour: 1, neighbour_mac: "02:00:00:02:00:01"}
controller: ./openflow
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory, plan_of):
    """A plan, two authorities, and certificates from each."""
    folder = tmp_path_factory.mktemp("daemons")
    save_plan(plan_of("A-B B-C C-A"), folder / "net.plan")

    def certify(name, *more):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{name}.key"]
        command = ["openssl", "req", "-x509", *key, "-subj", f"/CN={name}", "-out", f"{name}.pem", *more]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    for authority, holder in (("ours", "member"), ("theirs", "stranger")):
        certify(authority, "-addext", "keyUsage=keyCertSign")
        leaf = ["-addext", "subjectAltName=IP:192.0.2.1", "-addext", "basicConstraints=CA:false"]
        certify(holder, "-CA", f"{authority}.pem", "-CAkey", f"{authority}.key", *leaf)
    certify("router-0", "-CA", "ours.pem", "-CAkey", "ours.key", *leaf)
    return folder


def tls(holder="member", authority="ours"):
    return {"certificate": f"{holder}.pem", "key": f"{holder}.key", "authority": f"{authority}.pem"}


def ip(*commands):
    subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


class Network:
    """Three routers, and a management network on which the controller, in A's host, has the address 192.0.2.1."""

    def __init__(self, lab, folder):
        self.lab, self.folder, self.station = lab, folder, lab.host("A")
        for number in range(3):
            with lab.inside(self.station):
                ip(f"link add m{number} type veth peer name mgmt netns {lab.router(number).pid}")
                ip(f"address add 192.0.2.1 peer 192.0.2.{10 + number} dev m{number}", f"link set m{number} up")
            with lab.inside(lab.router(number)):
                ip(f"address add 192.0.2.{10 + number} peer 192.0.2.1 dev mgmt", "link set mgmt up")

    def start(self, command, name, node, settings):
        (self.folder / f"{name}.yaml").write_text(yaml.safe_dump(settings))
        with (self.folder / f"{name}.log").open("w") as log:
            return node.popen(
                [sys.executable, "-m", "reweave.scripts", command, str(self.folder / f"{name}.yaml")],
                stderr=log,
                stdout=log,
            )

    def agent(self, number, **changes):
        ports = [vars(port) for port in naming.lab_router(self.lab.topology, number).ports]
        settings = {"router": number, "ports": ports, "access": ["host"], "controller": "192.0.2.1:6653"}
        return self.start(
            "agent", number, self.lab.router(number), settings | {"tls": tls(), "state_folder": "state"} | changes
        )

    def log(self, name):
        return [json.loads(line) for line in (self.folder / f"{name}.log").read_text().split("\n")[:-1]]

    def logged(self, name, text):
        return any(text in str(entry) for entry in self.log(name))

    def metrics(self, node, port, host="127.0.0.1"):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with (
            self.lab.inside(node),
            contextlib.suppress(OSError),
            opener.open(f"http://{host}:{port}/metrics", timeout=30) as page,
        ):
            lines = [line.rpartition(" ") for line in page.read().decode().splitlines() if line[0] != "#"]
            return {name: float(value) for name, _, value in lines}
        return {}


@pytest.mark.root
@pytest.mark.light
def test_the_daemons_run_a_network_and_refuse_strangers(folder, plan_of, until):
    with BareLab(plan_of("A-B B-C C-A").topology) as lab:
        network = Network(lab, folder)
        settings = {"plan": "net.plan", "listen": "192.0.2.1:6653", "tls": tls()}
        controller = network.start("controller", "controller", network.station, settings)
        agents = [network.agent(0), network.agent(1)]

        for changes, witness, words in (
            ({"tls": tls("stranger")}, "controller", "CERTIFICATE_VERIFY_FAILED"),
            ({"tls": tls(authority="theirs")}, 2, "CERTIFICATE_VERIFY_FAILED"),
            ({"tls": tls("router-0")}, 2, "the certificate is for router-0, and not for C"),
            ({"router": "D", "numbers": {"D": 2}}, 2, "router 2 is C in the plan, and not D"),
        ):
            with network.agent(2, **changes) as stranger:
                until(lambda witness=witness, words=words: network.logged(witness, words))
                stranger.terminate()
        anonymous = ssl.create_default_context(cafile=folder / "ours.pem")
        with lab.inside(network.station), contextlib.suppress(ssl.SSLError, ConnectionResetError):
            connection = socket.create_connection(("192.0.2.1", 6653), 30)
            with anonymous.wrap_socket(connection, server_hostname="192.0.2.1") as stream:
                assert stream.recv(8) == b""
        until(lambda: network.logged("controller", "PEER_DID_NOT_RETURN_A_CERTIFICATE"))
        assert 2 not in [entry["router"] for entry in network.log("controller") if entry["event"] == "joined"]

        agents.append(network.agent(2))
        until(lambda: network.metrics(network.station, 9653).get("reweave_routers_confirmed") == 3)
        until(lambda: undelivered(lab) == [])
        assert network.logged("controller", "unnamed_certificate")

        (folder / "controller.yaml").write_text(yaml.safe_dump(settings | {"prefixes": {"X": ["192.0.2.0/24"]}}))
        controller.send_signal(signal.SIGHUP)
        until(lambda: network.metrics(network.station, 9653)["reweave_trouble"] == 1)
        assert network.logged("controller", "has no router 'X'")
        prefixes = {name: [*map(str, host_prefixes(number))] for number, name in enumerate("ABC")}
        prefixes["C"].append("203.0.113.0/24")
        (folder / "mine.py").write_text((Path(__file__).parents[3] / "examples" / "inverse_length.py").read_text())
        (folder / "controller.yaml").write_text(yaml.safe_dump(settings | {"prefixes": prefixes, "scheme": "mine.py"}))
        controller.send_signal(signal.SIGHUP)
        until(lambda: "203.0.113.0/24" in lab.router("A").cmd("ip route"))
        until(lambda: network.logged("controller", "'source': 'mine.py'"))
        until(lambda: network.metrics(network.station, 9653)["reweave_trouble"] == 0)

        lab.fail("A", "B")
        until(lambda: network.metrics(network.station, 9653)["reweave_failed_links"] == 1 and undelivered(lab) == [])
        seen = network.metrics(lab.router("A"), 9654)
        assert (seen['reweave_link_up{neighbour="1"}'], seen['reweave_link_up{neighbour="2"}']) == (0, 1)
        assert 0 < seen['reweave_link_round_trip_seconds{neighbour="2"}'] < 1
        assert (seen["reweave_watcher"], 'reweave_suspicions_total{neighbour="2"}' in seen) == (1, True)
        assert seen['reweave_tunnel_packets_total{destination="1"}'] > 0
        assert network.metrics(network.station, 9653, "192.0.2.1") == {}
        assert int(Path(f"/proc/{agents[0].pid}/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 <= 60e6

        for daemon in (controller, *agents):
            daemon.terminate()
            assert daemon.wait(60) == 0
        assert undelivered(lab) == []


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("router: 0", "rooter: 0", "line 1.*rooter.*router"),
        ("router: 0", "router: -1", "line 1: router"),
        ("router: 0", "router: 1", "router 1 is named twice"),
        ("router: 0", "router: ams", "`numbers` lacks 'ams'.*export"),
        ("router: 0", "router: amz\nnumbers: {ams: 0}", "did you mean 'ams'"),
        ("eth1", "'a; touch x'", "line 3.*interface"),
        ("02:00:00:02:00:01", "02:00", "line 3.*Ethernet address"),
        ("./openflow", "192.0.2.1:6653", "needs `tls`"),
        ("./openflow", "nowhere", "line 4: controller.*HOST:PORT"),
        ("./openflow", "./openflow\ninterval_ms: .nan", "line 5: interval_ms"),
        (
            "./openflow",
            "6653\ntls: {certificate: a, key: b, authority: c}",
            "line 5: tls.certificate: there is no file",
        ),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, old, new, message):
    (tmp_path / "agent.yaml").write_text(AGENT.replace(old, new))
    with pytest.raises(InputError, match=f"agent.yaml.*{message}"):
        read_configuration(tmp_path / "agent.yaml", AgentFile)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    (tmp_path / "plain.yaml").write_text(AGENT)
    (tmp_path / "windows.yaml").write_text(AGENT.replace("router", "Router"), encoding, newline="\r\n")
    assert read_configuration(tmp_path / "windows.yaml", AgentFile) == read_configuration(
        tmp_path / "plain.yaml", AgentFile
    )


def test_metrics_are_on_loopback_unless_a_host_is_given(folder):
    for line, address in (
        ("", ("127.0.0.1", 9653)),
        ("metrics: 9", ("127.0.0.1", 9)),
        ("metrics: '[::1]:9'", ("::1", 9)),
        ("metrics: null", None),
    ):
        (folder / "metrics.yaml").write_text(f"plan: net.plan\nlisten: ./openflow\n{line}")
        assert read_configuration(folder / "metrics.yaml", ControllerFile).metrics == address


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"prefixes": {"A": ["192.0.2.0/24", "::/0"]}}, None),
        ({"prefixes": {"AA": ["192.0.2.0/24"]}}, "did you mean 'A'"),
        ({"prefixes": {"A": ["192.0.2.1/24"]}}, "host bits"),
        ({"apps": ["check.yaml"]}, "check.yaml, line 1: SyntaxError"),
        ({"tls": tls() | {"key": "stranger.key"}}, "and its key"),
        ({"tls": tls() | {"authority": "net.plan"}}, "holds no PEM"),
    ],
)
def test_check_reads_everything_and_starts_nothing(folder, reweave, changes, complaint):
    (folder / "check.yaml").write_text(yaml.safe_dump({"plan": "net.plan", "listen": 6653, "tls": tls()} | changes))
    done = reweave("controller", folder / "check.yaml", "--check")
    assert (done.returncode, len(done.stderr.splitlines())) == ((2, 1) if complaint else (0, 0))
    assert (complaint or "") in done.stderr
