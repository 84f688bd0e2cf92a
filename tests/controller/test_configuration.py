"""From configuration files to settings. The files in version-1 use every key of the first release."""

import json
import shutil
import subprocess
import sys
from dataclasses import asdict, fields
from ipaddress import ip_network
from pathlib import Path

import pytest

from reweave.controller.configuration import AgentFile, ControllerFile, LabAgent, read_configuration
from reweave.controller.decisions import Policy
from reweave.dataplane.agent.liveness import Timers
from reweave.dataplane.recovery import Recovery
from reweave.dataplane.router import Port, Router
from reweave.models.errors import InputError
from reweave.models.output.planfile import save_plan


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(Path(__file__).with_name("version-1"), tmp_path / "etc")


def test_an_agents_file_of_version_1(folder):
    settings = read_configuration(folder / "agent.yaml", AgentFile).settings(folder / "agent.yaml")
    ports = Port("eth1", 1, "02:00:00:02:00:0a"), Port("eth2.7", 2, "02:00:00:03:00:01")
    assert settings.router == Router(4, ports, ("eth3",), 9000, False)
    assert (settings.dataplane, settings.controller, settings.timers.interval_s) == ("bpf", folder / "openflow", 0.05)
    assert settings.watcher
    assert settings.state_file == folder / "state" / "router-4.state"
    assert settings.status_socket == folder / "state" / "router-4.status"


def test_a_controllers_file_of_version_1(folder, plan_of):
    save_plan(plan_of("A-B B-C C-A"), folder / "network.plan")
    file = folder / "controller.yaml"
    settings = read_configuration(file, ControllerFile).settings(file, folder / "status")
    prefixes = {ip_network("2001:db8:100::/48"): 1, ip_network("198.51.100.0/24"): 1}
    assert settings.policy == Policy(Recovery.LOCAL, 32, False, 300, prefixes)
    assert (settings.listen, settings.plan.topology.routers) == (folder / "openflow", ("A", "B", "C"))


def test_every_timer_of_a_lab_reaches_its_agent():
    timers = Timers(**{field.name: place for place, field in enumerate(fields(Timers), 2)})
    keys = {"router": 0, "ports": [], "controller": "/lab/openflow", "status_socket": "/lab/a.status"}
    given = LabAgent.model_validate(json.loads(json.dumps(keys | {"timers": asdict(timers)})), context="/")
    assert given.settings(Path("-")).timers == timers


def test_the_agent_command_imports_neither_the_lab_nor_numpy(folder):
    program = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); "
    program += "from reweave.scripts.main import main; main()"
    command = [sys.executable, "-c", program, "agent", folder / "agent.yaml", "--check"]
    modules = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    assert "reweave.dataplane.agent.loop" in modules
    assert not modules & {"reweave.emulation", "numpy", "os_ken"}


@pytest.mark.parametrize(("text", "share"), [("2%", 0.02), ("0.5 %", 0.005), ("0.1", 0.1), ("None", None), ("~", None)])
def test_an_agents_limit_of_loss(folder, text, share):
    file = folder / "agent.yaml"
    assert read_configuration(file, AgentFile).settings(file).max_loss == 0.01
    file.write_text(f"{file.read_text()}max_loss: {text}\n")
    assert read_configuration(file, AgentFile).settings(file).max_loss == share


@pytest.mark.parametrize("text", ["1", "0", "100%", "-1%", "nan", "true", "a little"])
def test_an_impossible_limit_of_loss_is_named(folder, text):
    file = folder / "agent.yaml"
    file.write_text(f"{file.read_text()}max_loss: {text}\n")
    with pytest.raises(InputError, match=r"agent\.yaml.*max_loss.*such as 1%"):
        read_configuration(file, AgentFile)
