import configparser
from pathlib import Path

import numpy as np
import pytest
import yaml

from reweave.controller.configuration import AgentFile, ControllerFile, read_configuration
from reweave.controller.drainfile import load_drains, save_drains
from reweave.models import InputError, Topology
from reweave.models.loader import load_or_plan
from reweave.models.output.planfile import save_plan
from reweave.models.recovery.drain import Drains
from reweave.scripts.commands import export

NAMES = ["a; touch x", "controller", "7", "Zürich: Süd", "no"]


def exported(folder, links, keep=None):
    (folder / "links.csv").write_text("\n".join(["source,target", *(f'"{a}","{b}"' for a, b in links)]))
    plan = load_or_plan(folder / "links.csv", train=False, keep=keep)
    save_plan(plan, folder / "plan")
    export.command(folder / "plan", folder / "site", export.Format.DAEMONS)
    return plan.topology


def test_any_name_reaches_its_agent_as_text(tmp_path):
    topology = exported(tmp_path, zip(NAMES, NAMES[1:] + NAMES[:1], strict=True))
    for number, handle in enumerate(topology.handles):
        file = tmp_path / "site" / f"agent-{handle}.yaml"
        settings = read_configuration(file, AgentFile).settings(file)
        assert (settings.name, settings.router.number) == (NAMES[number], number)
        assert tuple(port.neighbour for port in settings.router.ports) == topology.neighbours[number]
    file = tmp_path / "site" / "controller.yaml"
    assert len(read_configuration(file, ControllerFile).settings(file, file).policy.prefixes) == 10


def test_a_second_export_keeps_what_the_operator_has_set(tmp_path):
    first, site = exported(tmp_path, ["AB", "BC", "CA", "CE", "EB"]), tmp_path / "site"
    edited = (site / "agent-a.yaml").read_text().replace("to-b", "eth1") + "interval_ms: 50  # A slow one.\n"
    (site / "agent-a.yaml").write_text(edited)
    (site / "controller.yaml").write_text(
        "plan: network.plan\nlisten: ./of\nprefixes: {b: [192.0.2.0/24], E: [10.0.0.0/8]}"
    )
    exported(tmp_path, ["DA", "AB", "BC", "CA", "DC"], keep=first)
    agent = read_configuration(site / "agent-a.yaml", AgentFile)
    assert [(port.interface, port.neighbour) for port in agent.ports] == [("eth1", "B"), ("to-c", "C"), ("to-d", "D")]
    assert (agent.interval_ms, agent.numbers["D"], (site / "agent-a.yaml.bak").read_text()) == (50, 4, edited)
    assert read_configuration(site / "agent-d.yaml", AgentFile).controller == site / "of"
    prefixes = yaml.safe_load((site / "controller.yaml").read_text())["prefixes"]
    assert prefixes == {"A": [], "B": ["192.0.2.0/24"], "C": [], "D": []}
    with pytest.raises(InputError, match="--keep"):
        exported(tmp_path, ["DA", "AB", "BD"])


def test_systemd_never_gives_up_on_a_daemon(tmp_path):
    exported(tmp_path, ["AB", "BC", "CA"])
    for name in ("reweave-controller.service", "reweave-agent@.service"):
        unit = configparser.RawConfigParser()
        unit.read(tmp_path / "site" / name)
        assert (unit["Unit"]["StartLimitIntervalSec"], unit["Service"]["Restart"]) == ("0", "on-failure")


def test_drains_are_stored_by_name_and_a_damaged_file_is_refused(tmp_path):
    def ring(*names):
        return Topology("ring", names, np.array([[0, 1], [1, 2], [0, 2]], dtype=np.int32), np.ones(6))

    released = Path(__file__).with_name("version-1") / "controller.drained"
    drains = Drains(frozenset([(0, 1)]), frozenset([2]))
    save_drains(tmp_path / "drained", drains, ring("A", "B", "C"))
    assert (tmp_path / "drained").read_text() == released.read_text()
    assert load_drains(released, ring("A", "B", "C")) == drains
    assert load_drains(released, ring("X", "B", "A")) == Drains(frozenset([(1, 2)]))
    for text in ("", "[]", '{"version": 1}', '{"version": 2, "drained": []}', '{"version": 1, "drained": [7]}'):
        (tmp_path / "drained").write_text(text)
        with pytest.raises(InputError, match="drained: cannot tell what is drained"):
            load_drains(tmp_path / "drained", ring("A", "B", "C"))
