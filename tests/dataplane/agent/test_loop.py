"""Three agents in a triangle, with no root: their links and forwarders are in memory, and they take turns."""

import json
import math
import socket
import time
from contextlib import ExitStack, closing
from dataclasses import replace

import pytest

from reweave.dataplane.agent.link_monitor import LinkState
from reweave.dataplane.agent.link_sockets import Answer
from reweave.dataplane.agent.liveness import Timers
from reweave.dataplane.agent.loop import Agent, AgentSettings, Parts
from reweave.dataplane.agent.statefile import State, save_state
from reweave.dataplane.daemon.trouble import Trouble
from reweave.dataplane.recovery import Backup, Route
from reweave.dataplane.router import Port, Router
from reweave.dataplane.tables import RouterTables

ROUTERS = (0, 1, 2)


class Inbox:
    """A list that `select` can wait for."""

    def __init__(self):
        self._items, self._bell = [], socket.socketpair()

    def fileno(self):
        return self._bell[0].fileno()

    def put(self, item):
        if not self._items:
            self._bell[1].send(b"!")
        self._items.append(item)

    def take(self):
        items, self._items = self._items, []
        if items:
            self._bell[0].recv(1)
        return items

    def close(self):
        for end in self._bell:
            end.close()


class Box:
    """All the parts of one router."""

    malformed, heeds_watcher = 0, False
    sockets, deadline, busy, mended, least_mtu = (), math.inf, False, 0, 9000

    def __init__(self, number, network, resources):
        self.number, self._network = number, network
        self.neighbours = [other for other in ROUTERS if other != number]
        boxes = [resources.enter_context(closing(Inbox())) for _ in range(3)]
        self.echo_socket, self.notice_socket, self.event_socket = boxes
        self.answers, self.notices, self.changes = (inbox.take for inbox in boxes)
        self.woven, self.tunnels, self.trouble = set(), {}, Trouble()
        self.router = Router(number, tuple(Port(f"to{n}", n, "02:00:00:00:00:01") for n in self.neighbours), ())

    def send_echo(self, neighbour, *, up, number):
        if not {(self.number, neighbour), (neighbour, self.number)} & self._network.cut:
            self.echo_socket.put(Answer(neighbour, number, time.monotonic()))

    def send_notice(self, neighbour, message):
        if (self.number, neighbour) not in self._network.cut:
            self._network.boxes[neighbour].notice_socket.put((self.number, message))

    def states(self):
        return [LinkState(neighbour, True) for neighbour in self.neighbours]

    def set_link(self, neighbour, *, up):
        (self.woven.discard if up else self.woven.add)(neighbour)

    def set_tunnels(self, destination, routes):
        self.tunnels[destination] = [route.path for route in routes]

    def _nothing(self, *_, **__):
        return {}

    def set_path_mtu(self, mtu):
        self.router = replace(self.router, path_mtu=mtu)

    held_up = heard = set_detours = set_prefixes = counters = drops = _nothing
    listen = look_for = due = hurry = interface = _nothing


class Network:
    def __init__(self, folder, resources, capfd, detours=True):
        self.cut, self.agents, self.events = set(), {}, []
        self._folder, self._resources, self._capfd = folder, resources, capfd
        self.boxes = [Box(number, self, resources) for number in ROUTERS]
        self._lives = {}
        for box in self.boxes:
            here = box.number
            tunnels = {n: (Route((here, n), 64),) for n in box.neighbours}
            backups = {n: Backup((Route((here, 3 - here - n, n), 64),), True) for n in box.neighbours if detours}
            settings = self._settings(here)
            save_state(settings.state_file, settings.router, State(RouterTables({}, tunnels, backups), ()))
            self.start(here)
        self.run(lambda: all(link["round_trip_ms"] is not None for link in self.status(0)["links"].values()))

    def _settings(self, number):
        ports = tuple(Port(f"to{n}", n, "02:00:00:00:00:01") for n in self.boxes[number].neighbours)
        files = self._folder / f"{number}.state", self._folder / f"{number}.status"
        return AgentSettings(Router(number, ports, ()), "kernel", None, *files, Timers(hold_s=0.02))

    def start(self, number):
        if number in self._lives:
            self._lives[number].close()
        box, life = self.boxes[number], self._resources.enter_context(ExitStack())
        self._lives[number] = life
        self.agents[number] = Agent(self._settings(number), Parts(box, box, box, None, box), life)

    def run(self, until):
        deadline = time.monotonic() + 60
        while not until():
            assert time.monotonic() < deadline
            for agent in self.agents.values():
                self._turn(agent, 0.0005)

    def _turn(self, agent, longest_s=math.inf):
        agent.turn(longest_s)
        self.events += [json.loads(line)["event"] for line in self._capfd.readouterr().err.splitlines()]

    def status(self, number):
        with socket.socket(socket.AF_UNIX) as caller:
            caller.connect(str(self._settings(number).status_socket))
            self._turn(self.agents[number])
            return json.load(caller.makefile())


@pytest.fixture
def priorities(monkeypatch):
    """Those that the agents have asked for. As root, they would make the whole test run real-time."""
    asked = []
    monkeypatch.setattr("os.sched_setscheduler", lambda _, __, given: asked.append(given.sched_priority))
    return asked


@pytest.fixture
def start(tmp_path_factory, capfd, priorities):
    with ExitStack() as resources:
        yield lambda **options: Network(tmp_path_factory.mktemp("a"), resources, capfd, **options)


def test_a_suspicion_weaves_and_tells_nobody(start):
    network = start()
    del network.agents[1]
    network.cut = {(0, 1)}
    network.run(lambda: network.boxes[0].woven == {1})
    network.cut = set()
    network.run(lambda: not network.boxes[0].woven)
    assert network.events[-2:] == ["suspect", "suspicion_cleared"]
    assert (network.status(0)["links"]["1"]["suspicions"], network.status(2)["sequences"]) == (1, 0)


def test_a_link_with_no_detour_is_not_given_up_on_suspicion(start):
    network = start(detours=False)
    network.cut = {(0, 1), (1, 0)}
    network.run(lambda: "suspect" in network.events)
    assert not network.boxes[0].woven and not network.boxes[1].woven
    network.run(lambda: network.boxes[0].woven == {1})
    assert "weave" in network.events


def test_a_splice_has_the_least_real_time_priority_and_whole_tables_have_none(start, priorities):
    network = start()
    network.run(lambda: not network.status(0)["busy"])
    written = []
    network.boxes[0].set_tunnels = lambda *_: written.append(priorities[-1])
    network.cut = {(0, 1), (1, 0)}
    network.run(lambda: written)
    assert (written, priorities[-1]) == ([1], 3)
    network.start(0)
    network.run(lambda: len(written) == 3)
    assert written == [1, 0, 0]


def test_a_failure_is_flooded_spliced_remembered_and_undone(start):
    network = start()
    network.cut = {(0, 1), (1, 0)}
    network.run(lambda: network.status(2)["failed"] == [[0, 1]] and not network.status(0)["busy"])
    network.run(lambda: network.boxes[0].tunnels[1] == [(0, 2, 1)] and not network.status(0)["busy"])
    network.start(0)
    assert not network.status(0)["links"]["1"]["up"]
    assert network.boxes[0].woven == {1}
    network.cut = set()
    network.run(lambda: network.boxes[0].tunnels[1] == [(0, 1)] and network.status(2)["failed"] == [])
    assert not network.boxes[0].woven


def test_a_restart_does_not_bring_back_a_distant_failure_that_has_ended(start):
    network = start()
    network.cut = {(0, 1), (1, 0)}
    network.run(lambda: network.status(2)["failed"])
    network.agents[2]._save()  # As it would within three seconds.
    network.cut = set()
    network.run(lambda: not ((status := network.status(2))["failed"] or status["busy"]))
    network.start(2)
    assert network.status(2)["failed"] == []


def test_a_port_that_is_set_down_fails_at_once_and_is_used_again_when_it_rises(start):
    network = start()
    box = network.boxes[0]
    box.event_socket.put(LinkState(1, False))
    network.agents[0].turn()
    assert box.woven == {1}
    network.run(lambda: network.boxes[1].woven == {0})  # By the notice: its own echoes still come back.
    box.event_socket.put(LinkState(1, True))
    network.run(lambda: not box.woven)


@pytest.mark.parametrize("method", ["set_link", "set_tunnels", "set_detours"])
@pytest.mark.parametrize("error", [OSError(5, "broken"), KeyError("broken")])
def test_what_the_forwarder_refuses_is_trouble_and_is_tried_again(start, method, error):
    def refuse(*_, **__):
        raise error

    network = start()
    box = network.boxes[0]
    network.run(lambda: not network.status(0)["busy"])
    setattr(box, method, refuse)
    network.cut = {(0, 1), (1, 0)}
    network.run(lambda: "broken" in "".join(network.status(0)["trouble"]) and network.status(0)["failed"])
    delattr(box, method)
    network.run(lambda: network.status(0)["trouble"] == [] and not network.status(0)["busy"])
    assert (box.woven, box.tunnels[1]) == ({1}, [(0, 2, 1)])
    assert network.events.count("trouble") == network.events.count("trouble_over") == 1


def test_counters_that_cannot_be_read_leave_the_rest_of_the_status(start):
    network = start()
    network.boxes[0].drops = lambda: {}["steering"]
    status = network.status(0)
    assert (status["drops"], len(status["links"])) == ({}, 2)
    assert status["trouble"] == ["cannot read the counters: KeyError('steering') in <lambda>"]


@pytest.mark.parametrize(("mtu", "told", "trouble"), [(1500, 1380, False), (1619, 1499, False), (1300, 1280, True)])
def test_every_router_fits_its_packets_to_the_narrowest_port_anywhere(start, mtu, told, trouble):
    network = start()
    network.boxes[2].least_mtu = mtu
    network.start(2)
    network.run(lambda: all(box.router.path_mtu == told for box in network.boxes))
    assert bool(network.status(0)["trouble"]) == trouble
    network.boxes[2].least_mtu = 1620
    network.start(2)
    network.run(lambda: all(box.router.path_mtu == 1500 for box in network.boxes))
    assert network.status(0)["trouble"] == []


def test_a_state_that_cannot_be_saved_is_trouble_until_it_is(start):
    network = start()
    file = network._settings(0).state_file
    network.run(lambda: not network.status(0)["busy"])
    file.unlink()
    file.mkdir()
    network.cut = {(0, 1), (1, 0)}
    network.run(lambda: network.status(0)["failed"] and network.status(0)["trouble"] and not network.status(0)["busy"])
    assert network.status(0)["trouble"] == [f"cannot save the state in {file}: Is a directory"]
    file.rmdir()
    network.run(lambda: not network.status(0)["trouble"])
    assert network.events.count("state_not_saved") == 1
    network.start(0)
    assert not network.status(0)["links"]["1"]["up"]
