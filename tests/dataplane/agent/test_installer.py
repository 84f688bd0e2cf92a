from dataclasses import replace
from ipaddress import ip_network

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reweave.dataplane.agent.installer import Installer
from reweave.dataplane.recovery import Backup, Route
from reweave.dataplane.tables import RouterTables

# A square 0-1-3-2, with the diagonal 1-2.
TABLES = RouterTables(
    {ip_network("10.0.4.0/24"): 3},
    {
        1: (Route((0, 1), 64), Route((0, 2, 1), 0)),
        2: (Route((0, 2), 64),),
        3: (Route((0, 1, 3), 48), Route((0, 2, 3), 16)),
    },
    {1: Backup((Route((0, 2, 1), 32), Route((0, 2, 3, 1), 32)), True), 2: Backup((Route((0, 1, 2), 64),), True)},
)
OTHER = RouterTables({}, {1: (Route((0, 2, 3, 1), 64),), 3: (Route((0, 1, 2, 3), 64),)}, {2: TABLES.backups[2]})
DETOURS = {(0, 1): (0, 2, 1), (0, 2): (0, 1, 2), (1, 2): (1, 3, 2), (1, 3): (1, 2, 3), (2, 3): (2, 1, 3)}


def failing(*links):
    ways = [DETOURS[link][::step] for link in links for step in (1, -1)]
    return {(path[0], path[-1]): Backup((Route(path, 64),), True) for path in ways}


class Memory:
    """A forwarder that only remembers, and insists that every prefix leads to tunnels that it was given."""

    def __init__(self, router=0):
        self._router = router
        self.prefixes, self.tunnels, self.detours, self.written = {}, {}, {}, []

    def set_prefixes(self, prefixes):
        assert set(prefixes.values()) <= {self._router, *self.tunnels}
        self.prefixes = dict(prefixes)

    def set_tunnels(self, destination, routes):
        self.tunnels[destination] = routes
        self.written.append(destination)

    def set_detours(self, neighbour, routes):
        self.detours[neighbour] = routes

    def held(self):
        return [self.prefixes, *({k: v for k, v in each.items() if v} for each in (self.tunnels, self.detours))]


def finish(installer):
    changed = 0
    while installer.busy:
        changed += installer.step()
    return changed


@pytest.fixture
def installed():
    installer = Installer(forwarder := Memory())
    installer.update(TABLES, {})
    assert finish(installer) == 3
    forwarder.written.clear()
    return installer, forwarder


def test_reserves_stay_out_of_the_forwarder(installed):
    assert installed[1].tunnels == {**TABLES.tunnels, 1: (Route((0, 1), 64),)}
    assert installed[1].prefixes == TABLES.prefixes


def test_detours_change_at_once_and_only_tunnels_that_cross_are_spliced(installed):
    installer, forwarder = installed
    installer.update(TABLES, failing((1, 3)))
    assert (forwarder.detours[1], forwarder.written) == ((Route((0, 2, 1), 64),), [])
    assert (finish(installer), forwarder.written) == (1, [3])
    assert dict(forwarder.tunnels[3]) == {(0, 1, 2, 3): 48, (0, 2, 3): 16}
    installer.update(TABLES, {})
    assert (finish(installer), forwarder.tunnels[3]) == (1, TABLES.tunnels[3])


def test_a_reserve_is_looked_at_only_once_it_is_needed(installed):
    installer, forwarder = installed
    installer.update(TABLES, failing((1, 2)))
    assert not installer.busy
    stranded = {(0, 1): Backup()}
    for failures, expected in ((stranded, (Route((0, 2, 1), 64),)), (stranded | {(2, 1): Backup()}, ())):
        installer.update(TABLES, failures)
        finish(installer)
        assert forwarder.tunnels[1] == expected


def test_a_failure_that_is_only_woven_is_no_work_until_it_is_spliced(installed):
    installer, failures = installed[0], failing((1, 3))
    installer.update(TABLES, {arc: replace(backup, splice=False) for arc, backup in failures.items()})
    assert not installer.busy
    installer.update(TABLES, failures)
    assert (installer.step(), installer.busy) == (True, False)


def test_the_same_news_again_is_no_work(installed):
    installed[0].update(replace(TABLES), {})
    assert not installed[0].busy


def test_a_splice_that_is_too_long_gives_its_buckets_to_the_others():
    installer = Installer(forwarder := Memory(), max_hops=2)
    installer.update(TABLES, failing((1, 3)))
    finish(installer)
    assert forwarder.tunnels[3] == (Route((0, 2, 3), 64),)


@given(
    st.lists(
        st.tuples(st.sampled_from([TABLES, OTHER]), st.sets(st.sampled_from([*DETOURS])), st.integers(0, 4)), min_size=1
    )
)
def test_the_outcome_depends_on_the_last_news_alone(history):
    installer, fresh = Installer(forwarder := Memory()), Installer(expected := Memory())
    for tables, links, steps in history:
        installer.update(tables, failing(*links))
        for _ in range(steps):
            if installer.busy:
                installer.step()
    fresh.update(tables, failing(*links))
    finish(installer)
    finish(fresh)
    assert forwarder.held() == expected.held()
