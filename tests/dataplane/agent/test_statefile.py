import json
from dataclasses import replace
from pathlib import Path

from reweave.dataplane.agent.notices import MtuNotice, Notice, decode
from reweave.dataplane.agent.statefile import State, load_state, save_state
from reweave.dataplane.router import Port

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
