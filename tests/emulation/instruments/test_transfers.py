import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reweave.emulation.instruments.transfers import Course, Transfer


def course(*connections, round_trips_ms=(30.0,)):
    """Each connection is the bytes that arrive in each step of 0.1 s."""
    received = np.cumsum([[0, *each] for each in connections], axis=1, dtype=float).T
    times = 100 + 0.1 * np.arange(len(received))
    return Course(Transfer(0, 1, len(connections)), times, received, np.broadcast_to(round_trips_ms, received.shape))


def test_goodput_is_that_of_all_connections():
    assert course([100, 0, 300], [100, 0, 0]).goodput_bps([100, 100.1, 100.3]) == pytest.approx([16_000, 12_000])


@given(st.lists(st.integers(0, 10**6), min_size=1, max_size=30), st.integers(1, 40))
def test_no_step_of_the_samples_loses_or_invents_a_byte(steps, samples):
    found = course(steps)
    edges = np.linspace(found.times[0], found.times[-1], samples + 1)
    assert found.goodput_bps(edges) @ np.diff(edges) / 8 == pytest.approx(sum(steps))


def test_a_stalled_connection_has_no_round_trip():
    found = course([1, 1, 0], [1, 0, 0], round_trips_ms=(30.0, 50.0))
    assert found.round_trip_ms(found.times + 0.05) == pytest.approx([40, 30, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("steps", "window", "stall_ms"),
    [
        ([1, 1, 1, 1], (0, 0.4), 0),
        ([1, 0, 0, 0, 1], (0, 0.5), 300),
        ([1, 0, 0, 0, 1], (0, 0.2), 300),
        ([0, 0, 0, 1, 1, 1], (0.45, 0.6), 0),
        ([1, 0, 0, 0, 0], (0, 0.5), None),
    ],
    ids=["none", "whole", "beyond the window", "before the window", "for good"],
)
def test_the_longest_stall_is_that_of_the_worst_connection(steps, window, stall_ms):
    found = course([1] * len(steps), steps).stall_ms(*np.add(window, 100))
    assert found == (stall_ms and pytest.approx(stall_ms))


def test_a_stall_that_begins_with_the_next_fault_is_not_held_against_this_one():
    found = course([1, 0, 0, 1, 1, 0, 0, 0, 0, 0])
    assert found.stall_ms(100, 100.51, struck_again=True) == pytest.approx(200)
    assert found.stall_ms(100, 100.8, struck_again=True) is None
