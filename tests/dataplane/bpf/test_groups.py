from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from reweave.dataplane.bpf.groups import reassigned

owners = st.lists(st.sampled_from("abcdef"), min_size=1, max_size=256)


@given(old=owners, data=st.data())
def test_only_the_surplus_moves(old, data):
    shares = Counter(data.draw(st.lists(st.sampled_from("defgh"), min_size=len(old), max_size=len(old))))
    new = reassigned(old, shares)
    assert Counter(new) == shares
    assert sum(a != b for a, b in zip(old, new, strict=True)) == (Counter(old) - shares).total()


@given(old=owners, wanted=owners)
def test_shares_are_met_when_the_number_of_buckets_changes(old, wanted):
    assert Counter(reassigned(old, Counter(wanted))) == Counter(wanted)


@given(old=owners, factor=st.integers(2, 4))
def test_finer_buckets_move_nothing(old, factor):
    assert reassigned(old, Counter(old * factor)) == [owner for owner in old for _ in range(factor)]
