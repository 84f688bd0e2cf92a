from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from reweave.dataplane.agent.bundles import Bundle, apportioned
from reweave.dataplane.router import Port, circuits_objection, port_key
from reweave.dataplane.tables import MAX_BUCKETS, PlannedCircuit, PlannedLink

EAST, WEST, NEW = (port_key(1, name) for name in ("east", "west", "new"))


@given(st.lists(st.floats(1e6, 4e11), min_size=2, max_size=8))
def test_buckets_follow_capacity_and_those_who_stay_lose_none(capacities):
    listed = tuple(enumerate(capacities))
    before, after = (dict(apportioned(each, MAX_BUCKETS)) for each in (listed, listed[1:]))
    assert sum(before.values()) == sum(after.values()) == MAX_BUCKETS
    for key, capacity in listed:
        assert abs(before.get(key, 0) - MAX_BUCKETS * capacity / sum(capacities)) <= len(listed) / 2
        assert not key or after.get(key, 0) >= before.get(key, 0)


def test_a_sound_circuit_is_preferred_to_a_degraded_one_and_that_to_one_that_is_drained_or_not_planned():
    links = {key: SimpleNamespace(up=True) for key in (EAST, WEST, NEW)}
    bundle = Bundle([Port(name, 1, "", name) for name in ("east", "west", "new")], links)
    bundle.follow(PlannedLink(1, 0, tuple(map(PlannedCircuit, ("east", "west", "north")))))
    assert (bundle.carrying, bundle.unplanned, bundle.uncabled) == ([EAST, WEST], [NEW], ["north"])
    bundle.degraded = [EAST]
    for key in (WEST, EAST, NEW):
        assert bundle.carrying == [key]
        links[key].up = False
    assert not bundle.up


def test_two_names_with_one_tag_are_refused():
    seen = {}
    one, other = next((seen[key], n) for n in map(str, range(10**5)) if seen.setdefault(key := port_key(0, n), n) != n)
    assert "rename one" in circuits_objection([one, other])
