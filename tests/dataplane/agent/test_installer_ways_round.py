"""The bypasses that the installer holds ready, and how it leaves what is drained."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reweave.dataplane.agent.installer import Installer
from reweave.dataplane.agent.path_mtu import header_room
from reweave.dataplane.recovery import Backup, Route, crosses
from reweave.dataplane.router import Router
from reweave.dataplane.tables import NetworkMap, RouterTables
from reweave.models.recovery.drain import Drains

from .test_installer import Memory, finish

# Router 0 reaches 4 through 1, 2 or 3.
LINKS = [(0, 1), (0, 2), (0, 3), (1, 4), (2, 4), (3, 4)]
BY_1, BY_2, BY_3 = ((0, middle, 4) for middle in (1, 2, 3))
TABLES = RouterTables(
    tunnels={4: (Route(BY_1, 64),)},
    backups={1: Backup((Route((0, 2, 4, 1), 64),), True)},
    midpoints={1: {4: (Route(BY_2, 64), Route(BY_3, 0))}},
)


class Skipping(Memory):
    def __init__(self, router=0):
        super().__init__(router)
        self.bypasses = {}

    def set_bypasses(self, neighbour, bypasses):
        self.bypasses[neighbour] = bypasses


def down(*links):
    return {arc: Backup() for link in links for arc in (link, link[::-1])}


def drained(tables, drains, hops=3):
    return replace(tables, network=NetworkMap(links=tuple((*k, drains.cost(k)) for k in LINKS), detour_hops=hops))


def installed(*news):
    installer = Installer(forwarder := Skipping())
    for tables, failures in news:
        installer.update(tables, failures)
        finish(installer)
    return installer, forwarder


@pytest.mark.parametrize(
    ("failed", "path"), [([], BY_2), ([(1, 4)], BY_2), ([(2, 4)], BY_3), ([(0, 2), (3, 4)], None)], ids=str
)
def test_bypasses_avoid_the_known_failures_whatever_has_become_of_the_detours(failed, path):
    installer, forwarder = installed((TABLES, {}), (TABLES, down(*failed)))
    assert installer.bypasses == forwarder.bypasses == {1: {4: (Route(path, 64),)} if path else {}}


@pytest.mark.parametrize("later", [replace(TABLES, midpoints={}), replace(TABLES, backups={})])
def test_bypasses_leave_with_their_tables(later):
    installer, forwarder = installed((TABLES, {}), (later, {}))
    assert (forwarder.bypasses, any(installer.bypasses.values())) == ({1: {}}, False)


def test_tables_without_bypasses_clear_those_that_a_forwarder_has_adopted():
    assert installed((replace(TABLES, midpoints={}), {}))[1].bypasses == {1: {}}


def test_a_forwarder_that_knows_no_bypasses_gets_the_rest():
    installer = Installer(forwarder := Memory())
    installer.update(TABLES, {})
    assert (forwarder.detours, installer.bypasses) == ({1: TABLES.backups[1].detours}, {})


def test_the_path_mtu_leaves_room_for_the_longest_bypass():
    long = replace(TABLES, midpoints={1: {4: (Route((0, *range(5, 16), 4), 64),)}})
    assert [header_room(Router(0, (), ()), tables, []) for tables in (TABLES, long)] == [3 * 40, 40 + 2 * 80]


@pytest.mark.parametrize("drains", [Drains(links=frozenset({(1, 4)})), Drains(routers=frozenset({1}))], ids=str)
def test_a_tunnel_uses_what_is_drained_only_while_nothing_else_is_left(drains):
    tables, cut = drained(TABLES, drains), down((2, 4), (3, 4))
    assert installed((tables, cut))[1].tunnels[4] == (Route(BY_1, 64),)
    assert installed((tables, cut), (tables, down((2, 4))))[1].tunnels[4] == (Route(BY_3, 64),)
    assert installed((tables, {}), (tables, cut))[1].tunnels[4] == (Route(BY_1, 64),)
    assert installed((tables, {}), (drained(TABLES, Drains()), {}))[1].tunnels[4] == (Route(BY_1, 64),)


@pytest.mark.parametrize("end", [0, 4])
def test_a_drained_routers_own_traffic_keeps_its_tunnels(end):
    tunnels = {4: (Route(BY_2, 48), Route(BY_3, 16))}
    tables = drained(replace(TABLES, tunnels=tunnels), Drains(routers=frozenset({end})))
    assert installed((tables, {}))[1].tunnels == tunnels


def test_detours_and_bypasses_leave_what_is_drained_too():
    tables = drained(TABLES, Drains(routers=frozenset({2})))
    for failures, path in ((down((3, 4)), BY_2), ({}, BY_3)):
        _, forwarder = installed((tables, down((0, 3))), (tables, failures))
        assert forwarder.detours[1] == (Route((*path, 1), 64),)
        assert forwarder.bypasses[1] == {4: (Route(path, 64),)}


links = st.frozensets(st.sampled_from(LINKS), max_size=3)


@given(st.lists(st.tuples(st.builds(Drains, links, st.frozensets(st.integers(0, 4))), links), min_size=1, max_size=4))
def test_whatever_came_before_a_connected_pair_is_served_and_keeps_off_drains_if_it_can(history):
    _, forwarder = installed(*((drained(TABLES, drains), down(*failed)) for drains, failed in history))
    drains, failed = history[-1]
    whole = [path for path in (BY_1, BY_2, BY_3) if not crosses(path, down(*failed))]
    used = {path for path, _ in forwarder.tunnels[4]}
    assert bool(used) == bool(whole)
    assert used <= set([*filter(drains.clear_of, whole)] or whole)


def test_news_of_a_link_that_only_a_bypass_crosses_changes_that_bypass():
    assert installed((TABLES, down((2, 4))), (TABLES, down((2, 4), (3, 4))))[1].bypasses == {1: {}}
