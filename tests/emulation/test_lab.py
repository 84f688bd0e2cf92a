"""A lab's life: what it needs, what it makes, and what it leaves."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from reweave.dataplane.agent.liveness import Timers
from reweave.dataplane.errors import RequirementError
from reweave.emulation import Lab
from reweave.emulation.instruments.probe import undelivered
from reweave.models.errors import InputError
from reweave.models.output.planfile import save_plan

pytestmark = [pytest.mark.root, pytest.mark.light]
TRIANGLE = "A-B B-C C-A"
OWNER = """
import json, sys, time
from reweave.emulation import Lab
with Lab(sys.argv[1]) as lab:
    lab.host("A").cmd("nohup setsid sleep 600 >/dev/null 2>&1 &")
    lab.router("A").popen(["env", "-i", "sleep", "601"])
    print(json.dumps(str(lab.folder)), flush=True)
    time.sleep(600)
"""


def host_settings():
    names = ["fs/file-max", "kernel/pty/max", "net/core/rmem_max", "net/core/netdev_max_backlog"]
    names += ["net/ipv4/ip_forward", "net/ipv6/conf/all/forwarding", "net/ipv4/neigh/default/gc_thresh1"]
    return [Path("/proc/sys", name).read_text() for name in names], sorted(psutil.net_if_addrs())


def alive(processes):
    return [p for p in processes if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]


@pytest.fixture
def owned_lab(plan_of, tmp_path):
    """A lab in a process of its own: that process, the lab's folder, and every process in the lab."""
    save_plan(plan_of(TRIANGLE), tmp_path / "plan")
    with subprocess.Popen([sys.executable, "-c", OWNER, tmp_path / "plan"], stdout=subprocess.PIPE) as owner:
        folder = Path(json.loads(owner.stdout.readline()))
        processes = psutil.Process(owner.pid).children(recursive=True)
        assert len(processes) >= 6 + 3 + 2 + 1
        yield owner, folder, processes
        owner.send_signal(signal.SIGINT)


def test_the_interface_of_the_readme(plan_of):
    before = host_settings()
    with Lab(plan_of("topozoo/Abilene"), dataplane="auto") as lab:
        assert (len(lab.net.hosts), len(lab.net.switches), len(lab.net.links)) == (11, 11, 14 + 11)
        assert (lab.router("Kansas City").name, lab.host("Kansas City").name) == ("kansas_city", "h_kansas_city")
        assert lab.address("Seattle") == "2001:db8:4::2"
        lab.fail("Denver", "Kansas City", mode="silent")
        lab.settle()
        assert " 0% packet loss" in lab.host("Kansas City").cmd(f"ping -c1 -W20 {lab.address('Denver')}")
        lab.restore("Denver", "Kansas City")
        lab.settle()
        assert lab.net.pingAll("20") == 0
        assert all("bits/sec" in rate for rate in lab.net.iperf(seconds=0.5))
        assert (lab.folder / "openflow").stat().st_mode & 0o777 == 0o600
        for router in range(11):
            status = Path(f"/proc/{lab.agent(router).pid}/status").read_text()
            assert int(status.partition("VmHWM:")[2].split()[0]) * 1024 <= 60e6
        with pytest.raises(InputError, match="did you mean 'Denver'"):
            lab.fail("Denvr", "Seattle")
        with pytest.raises(InputError, match="no link joins Denver and Atlanta"):
            lab.fail("Denver", "Atlanta")
        with pytest.raises(InputError, match="no fault 'gone'"):
            lab.fail("Denver", "Seattle", "gone")
        processes = psutil.Process().children(recursive=True)
        processes = [p for p in processes if p.environ().get("REWEAVE_LAB") == str(lab.folder)]
    assert len(processes) > 33
    assert (alive(processes), lab.folder.exists(), host_settings()) == ([], False, before)


def test_a_host_link_works_again_after_down_and_up(plan_of):
    with Lab(plan_of(TRIANGLE)) as lab:
        lab.net.configLinkStatus("h_a", "a", "down")
        lab.net.configLinkStatus("h_a", "a", "up")
        assert undelivered(lab) == undelivered(lab, version=4) == []


def test_a_lab_takes_a_plan_file_with_traffic_or_without_training(plan_of, tmp_path):
    save_plan(plan_of(TRIANGLE), tmp_path / "plan")
    (tmp_path / "demands.csv").write_text("source,target,demand\nA,C,3 Gbit/s\n")
    assert Lab(tmp_path / "plan", traffic=tmp_path / "demands.csv", train=False).plan.traffic.matrices.sum() == 3e9


def test_settle_accepts_that_a_lossy_link_is_down(plan_of, until):
    with Lab(plan_of(TRIANGLE)) as lab:
        lab.fail("A", "B", "loss", loss=0.99)
        until(lambda: not lab.agent("A").status(brief=True)["links"]["1"]["up"])
        lab.settle()
        assert undelivered(lab) == []


def test_settle_waits_for_news_that_is_slow_to_travel(plan_of):
    with Lab(plan_of("A-B B-C C-D D-E E-A"), delay="150ms", recovery="local") as lab:

        def known():
            return [lab.agent(name).status(brief=True)["failed"] for name in "ABCDE"]

        assert lab.delay_ms("A", "B") == 150
        lab.fail("A", "B", "one-way")
        lab.settle()
        assert known() == [[[0, 1]]] * 5
        lab.restore("A", "B")
        lab.settle()
        assert known() == [[]] * 5


def test_a_lab_slows_its_routine_echoes_as_it_grows_and_the_others_only_without_watchers(plan_of, monkeypatch):
    ring = plan_of(" ".join(f"r{n}-r{(n + 1) % 20}" for n in range(20)))
    choices = True, False, [True] * 19 + [False]
    assert [Lab(ring, watcher=each).timers.interval_s for each in choices] == [0.01, 0.018, 0.018]
    with pytest.raises(InputError, match="each of the 20 routers, not 2"):
        Lab(ring, watcher=[True, False])
    assert Lab(ring).timers == Timers()
    monkeypatch.setattr("reweave.emulation.lab._ROUTERS_AT_FULL_PACE", 5)
    assert Lab(ring).timers == Timers(slow_s=4)
    with Lab(plan_of(TRIANGLE), watcher=[True, False, True]) as lab:
        assert [lab.agent(name).status(brief=True)["watcher"] for name in "ABC"] == [True, False, True]


def test_ctrl_c_leaves_nothing(owned_lab):
    owner, folder, processes = owned_lab
    owner.send_signal(signal.SIGINT)
    owner.wait(120)
    assert (alive(processes), folder.exists()) == ([], False)


def test_clean_removes_a_killed_lab_and_spares_the_one_beside_it(owned_lab, plan_of, reweave):
    owner, folder, processes = owned_lab
    with Lab(plan_of(TRIANGLE)) as other, subprocess.Popen(["sleep", "600"]) as bystander:
        owner.kill()
        owner.wait()
        assert alive(processes)
        assert "reweave clean" in reweave("doctor", "--json").stdout
        removed = json.loads(reweave("clean", "--json").stdout)["removed"]
        spared = bystander.poll() is None
        bystander.kill()
        assert str(folder) in [entry["folder"] for entry in removed]
        assert (alive(processes), folder.exists(), spared) == ([], False, True)
        other.fail("A", "B")
        other.settle()
        assert undelivered(other) == []


def test_a_lab_that_fails_to_start_leaves_nothing(plan_of, monkeypatch):
    lab = Lab(plan_of(TRIANGLE))
    monkeypatch.setattr(sys, "executable", "/bin/false")
    with pytest.raises(RequirementError, match="cannot start agents"), lab:
        pass
    assert not lab.folder.exists()


def test_what_is_missing_is_named_with_its_cure(monkeypatch):
    monkeypatch.setenv("PATH", "/nowhere")
    with pytest.raises(RequirementError, match=r"cannot find mnexec.*apt-get install.* mininet"):
        Lab("topozoo/Abilene")
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    with pytest.raises(RequirementError, match=r"need root.*sudo"):
        Lab("topozoo/Abilene")


def test_doctor_finds_the_forwarder_that_a_lab_chooses(reweave, plan_of):
    done = reweave("doctor", "--json")
    assert (done.returncode, json.loads(done.stdout)["dataplane"]) == (0, Lab(plan_of(TRIANGLE)).dataplane)
    crippled = reweave("doctor", env=os.environ | {"PATH": "/nowhere"})
    assert crippled.returncode == 1
    assert "apt-get" in crippled.stdout
