"""Detection is counted in packets, not timed: a flow sends one in each beat, and a beat is made long."""

import time
from functools import partial

import pytest

from reweave.dataplane.watcher.bfd import SUSPECT_MISSES
from reweave.emulation import Lab
from reweave.emulation.instruments.flows import Flow
from reweave.emulation.instruments.latency import relay_overrun
from reweave.emulation.instruments.meter import Meter

from ..stalls import retried, stalled
from .plan import triangle

pytestmark = pytest.mark.light

BEAT_MS = 50


@pytest.mark.parametrize(
    "dataplane", [pytest.param("kernel", marks=pytest.mark.guest), pytest.param("bpf", marks=pytest.mark.root)]
)
def test_a_cut_costs_the_same_few_beats_beyond_a_delay_of_5_or_of_500_ms(until, dataplane):
    def beats_beyond_the_delay(link):
        with Meter(lab, [Flow(*link)], BEAT_MS) as meter:
            assert meter.wait_delivering(60, rounds=5)
            since = time.time() - lab.delays.in_flight_s
            lab.fail(*link)
            assert meter.wait_delivering(60, rounds=3)
            (reading,) = meter.read(since, time.time())
        if reading.resolution_ms > 1.5 * BEAT_MS or relay_overrun(lab, since):
            stalled(f"the relay fell behind, or the meter paused: at most {reading.resolution_ms:.0f} ms")
        lab.settle()
        lab.restore(*link)
        lab.settle()
        beats = reading.lost - 1 - lab.delay_ms(*link) / BEAT_MS  # The lab sends one more, just after a fault.
        assert beats == pytest.approx(SUSPECT_MISSES, abs=1.5)
        return beats

    def links():
        return [lab.agent(0).status(brief=True)["links"][neighbour] for neighbour in "12"]

    options = {"dataplane": dataplane, "recovery": "local", "delay": 5, "interval_ms": 10 * BEAT_MS}
    with Lab(triangle(), **options) as lab:
        lab.controller.stop()
        lab.set_delay(0, 2, 500)
        until(lambda: (seen := links())[1]["round_trip_ms"] >= 1000 and all(s["watched"] for s in seen), 120)
        near, far = (retried(partial(beats_beyond_the_delay, link)) for link in [(0, 1), (0, 2)])
    assert far == pytest.approx(near, abs=1.5)
