import json
from dataclasses import replace
from pathlib import Path

from reweave.dataplane.agent.notices import CircuitsNotice, MtuNotice, Notice, decode
from reweave.dataplane.agent.statefile import State, load_state, save_state
from reweave.dataplane.router import Port, port_key, tag_of
from reweave.dataplane.tables import PlannedCircuit, PlannedLink

from ..openflow.test_switch import MAPPED, ROUTER, TABLES


def test_state_comes_back_whole_but_only_to_its_own_router(tmp_path):
    state = State(TABLES, (Notice((0, 1), 3, True, TABLES.backups[1]),))
    save_state(tmp_path / "state", ROUTER, state)
    assert load_state(tmp_path / "state", ROUTER) == state
    assert load_state(tmp_path / "state", replace(ROUTER, ports=ROUTER.ports[:1])) is None


def test_a_router_may_gain_ports_and_one_with_a_name_may_lose_them(tmp_path):
    state = State(replace(MAPPED, labels={next(iter(TABLES.prefixes)): (7, 8)}), ())
    save_state(tmp_path / "state", ROUTER, state)
    fewer, more = (replace(ROUTER, ports=ports) for ports in (ROUTER.ports[:1], (*ROUTER.ports, Port("c", 9, ""))))
    assert load_state(tmp_path / "state", more) == load_state(tmp_path / "state", fewer, "Zürich 0") == state
    assert load_state(tmp_path / "state", more).neighbours == (1, 2)
    assert load_state(tmp_path / "state", ROUTER, "Bern") is None


def test_a_state_file_of_version_1_opens_whole():
    state = load_state(Path(__file__).with_name("version-1.state"), ROUTER)
    assert state == State(TABLES, (Notice((0, 1), 3, True, TABLES.backups[1]),))


def test_what_is_written_is_still_version_1(tmp_path):
    released = Path(__file__).with_name("version-1.state")
    save_state(tmp_path / "state", ROUTER, load_state(released, ROUTER))
    assert json.loads((tmp_path / "state").read_text()) == json.loads(released.read_text())


def test_a_damaged_state_file_is_ignored_and_named(tmp_path, capsys):
    save_state(tmp_path / "state", ROUTER, State(TABLES, ()))
    whole = (tmp_path / "state").read_text()
    for damaged in (
        "",
        whole[:-9],
        "[]",
        whole.replace("[0, 1, 3]", "[0, 1, 9]"),
        whole.replace('"version": 1', '"version": 2'),
    ):
        (tmp_path / "state").write_text(damaged)
        assert load_state(tmp_path / "state", ROUTER) is None
        assert str(tmp_path / "state") in capsys.readouterr().err


def test_a_degraded_link_and_an_mtu_come_back_whole_and_an_earlier_release_can_read_the_rest(tmp_path):
    state = State(TABLES, (Notice((0, 1), 3, False, TABLES.backups[1], "blinks", 0.02), MtuNotice(2, 5, 1501)))
    save_state(tmp_path / "state", ROUTER, state)
    assert load_state(tmp_path / "state", ROUTER) == state
    for_an_earlier_one = map(bytes.fromhex, json.loads((tmp_path / "state").read_text())["notices"])
    assert [(data[2], decode(data).sequence) for data in for_an_earlier_one] == [(1, 3), (1, 5)]


def with_circuits():
    first, other = ROUTER.ports
    router = replace(ROUTER, ports=(replace(first, circuit="east"), Port("west", 1, "", "west"), other))
    planned = PlannedLink(1, 2e9, (PlannedCircuit("east", 3e9, 3e9), PlannedCircuit("west", 1e9, 1e9, drained=True)))
    tables = replace(MAPPED, network=replace(MAPPED.network, circuits=(planned,), shed=((0, 1, 0.5),)))
    notice = CircuitsNotice((0, 1), 4, (tag_of(port_key(1, "east")),), (), 0.5, TABLES.backups[1])
    return router, State(tables, (notice,))


def test_a_state_file_with_circuits_opens_whole_and_so_does_an_older_one_once_a_link_has_them(tmp_path):
    (router, state), released = with_circuits(), Path(__file__).with_name("circuits.state")
    save_state(tmp_path / "state", router, state)
    assert load_state(tmp_path / "state", router) == load_state(released, router) == state
    assert load_state(released, router).circuits == (port_key(1, "east"), port_key(1, "west"))
    assert load_state(released.with_name("version-1.state"), router).tables == TABLES
