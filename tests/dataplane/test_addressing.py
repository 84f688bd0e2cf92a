from ipaddress import IPv6Address

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reweave.dataplane import addressing
from reweave.dataplane.errors import MalformedError
from reweave.dataplane.recovery import Route
from reweave.dataplane.tables import in_buckets

paths = st.lists(st.integers(0, addressing.MAX_ROUTERS - 1), min_size=2, max_size=100, unique=True).map(tuple)


@pytest.mark.parametrize(
    ("path", "compressed", "sids"),
    [
        ((0, 1), True, ["fcbb:bb00:2:e006::"]),
        (range(6), True, ["fcbb:bb00:2:3:4:5:6:e006"]),
        (range(7), True, ["fcbb:bb00:2:3:4:5:6:0", "fcbb:bb00:7:e006::"]),
        (range(9), True, ["fcbb:bb00:2:3:4:5:6:7", "fcbb:bb00:8:9:e006::"]),
        ((0, 9, 2), False, ["fcbb:bb00:a::", "fcbb:bb00:3:e006::"]),
    ],
)
def test_sid_lists(path, compressed, sids):
    assert list(map(str, addressing.sid_list(tuple(path), compressed=compressed))) == sids


@given(paths, st.booleans(), st.sampled_from([4, 6]))
def test_a_sid_list_spells_its_path(path, compressed, version):
    assert addressing.path_of(path[0], addressing.sid_list(path, version=version, compressed=compressed)) == path


@pytest.mark.parametrize(
    "sids", [[], ["2001:db8::1"], ["fcbb:bb00:2::"], ["fcbb:bb00:e006::"], ["fcbb:bb00:e004:e006::"]]
)
def test_a_list_that_is_no_path_is_refused(sids):
    with pytest.raises(MalformedError):
        addressing.path_of(0, list(map(IPv6Address, sids)))


@given(st.lists(st.floats(0, 1), min_size=1, max_size=80), st.integers(1, 256))
def test_buckets_are_all_given_out_and_each_share_is_within_one(weights, buckets):
    counts = [route.weight for route in in_buckets([Route((0, 1), weight) for weight in weights], buckets)]
    assert sum(counts) == buckets
    if sum(weights):
        assert all(
            abs(count - weight / sum(weights) * buckets) < 1 + 1e-9
            for count, weight in zip(counts, weights, strict=True)
        )
