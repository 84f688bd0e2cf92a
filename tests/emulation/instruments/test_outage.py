import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reweave.emulation.instruments.flows import Flow
from reweave.emulation.instruments.outage import reading


def read(pattern):
    """A packet each millisecond, from 1 ms on; `x` is one that was lost."""
    times = np.arange(1, len(pattern) + 1) / 1e3
    return reading(Flow(0, 1), np.column_stack([times, times]), np.array([each != "x" for each in pattern]), 0.0)


@pytest.mark.parametrize(
    ("pattern", "lost", "outage_ms", "recovered"),
    [
        ("....", 0, 0, True),
        (".xxx.", 3, 4, True),
        (".x..xx.", 3, 5, True),
        ("xx..", 2, 3, True),
        ("..xx", 2, 2, False),
        ("", 0, 0, False),
    ],
)
def test_an_outage_runs_from_the_packet_before_a_loss_to_the_one_after(pattern, lost, outage_ms, recovered):
    found = read(pattern)
    assert (found.sent, found.lost, found.recovered) == (len(pattern), lost, recovered)
    assert found.outage_ms == pytest.approx(outage_ms)


@given(st.lists(st.floats(0.1, 5), min_size=30, max_size=60), st.floats(0, 1), st.floats(0, 1))
def test_a_stalled_sender_never_makes_an_outage_look_shorter(gaps_ms, start, length):
    times = np.cumsum(gaps_ms) / 1e3
    down = start * times[-1]
    up = down + length * (times[-1] - down)
    found = reading(Flow(0, 1), np.column_stack([times, times]), (times <= down) | (times >= up), 0.0)
    true_ms = 1e3 * (up - down)
    assert true_ms - 1e-6 <= (found.outage_ms if found.lost else found.resolution_ms)
    assert found.outage_ms <= true_ms + 2 * found.resolution_ms + 1e-6


def test_time_is_counted_once_where_a_slow_round_overlaps_others():
    rounds = np.array([[1, 1], [2, 2], [3, 9], [4, 4], [10, 10]]) / 1e3
    found = reading(Flow(0, 1), rounds, np.array([True, False, True, False, True]), 0.0)
    assert found.outage_ms == pytest.approx(9)
