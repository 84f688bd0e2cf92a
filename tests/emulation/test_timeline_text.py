import numpy as np

from reweave.emulation.timeline import Event
from reweave.emulation.timeline_text import story
from reweave.models.values.topology import Topology

RING = Topology("ring", tuple("ABCDE"), np.array([[0, 1], [1, 2], [2, 3], [3, 4], [0, 4]]), np.ones(10))


def agent(ms, router, kind, **facts):
    return Event(100 + ms / 1e3, "agent", kind, router, facts)


def lab(ms, kind, **facts):
    return Event(100 + ms / 1e3, "lab", kind, None, facts)


def told(*events):
    return [(line.delay, line.stage, line.text) for line in story(RING, events)]


def test_a_repair_is_timed_from_its_fault_and_splices_are_told_once():
    assert told(
        lab(0, "fault", link=(0, 1), mode="silent", loss=1.0),
        agent(14, 0, "weave", neighbour=1, cause="silence", detours=2),
        *(agent(15 + router, router, "splice", destinations=2) for router in range(5)),
        agent(25, 0, "splice", destinations=2),
        Event(100.08, "controller", "rebalance", None, {"failed": [[0, 1]], "mlu_before": 1.2, "mlu_after": 0.8}),
        agent(90, 3, "installed", destinations=0),
        lab(2000, "restore", link=(0, 1)),
        agent(2200, 1, "link_up", neighbour=0),
    ) == [
        ("+0.0 ms", "fault", "A - B falls silent"),
        ("+14.0 ms", "detection", "A finds its link to B down: its probes went unanswered"),
        ("+14.0 ms", "weave", "A switches to its detours to B"),
        ("+25.0 ms", "splice", "the tunnels of 10 pairs spliced by 5 routers"),
        (
            "+80.0 ms",
            "rebalance",
            "the controller has new ratios for the network without A - B: MLU from 120% to an expected 80%",
        ),
        ("+0.0 ms", "restore", "A - B is mended"),
        ("+200.0 ms", "revert", "B uses its link to A again"),
    ]


def test_splices_of_two_faults_stay_apart():
    lines = told(
        agent(0, 2, "splice", destinations=1),
        lab(10, "fault", link=(3, 2), mode="one-way", loss=1.0),
        agent(20, 2, "splice", destinations=3),
    )
    assert lines == [
        ("", "splice", "the tunnels of 1 pair spliced by C"),
        ("+0.0 ms", "fault", "D - C drops all that D sends"),
        ("+10.0 ms", "splice", "the tunnels of 3 pairs spliced by C"),
    ]


def test_trouble_is_not_hidden():
    lines = told(agent(0, 0, "weave", neighbour=1, cause="carrier", detours=0), agent(1, 4, "refused", cause="a loop"))
    assert [line[1:] for line in lines[1:]] == [
        ("weave", "A has no detour to B"),
        ("error", "E reports refused (cause: a loop)"),
    ]


def test_traffic_is_woven_on_suspicion_and_the_failure_is_confirmed_later():
    assert told(
        lab(0, "fault", link=(0, 1), mode="silent", loss=1.0),
        agent(15, 0, "suspect", neighbour=1, suspected_at=100.014),
        agent(16, 1, "suspect", neighbour=0, suspected_at=100.015),
        lab(20, "controller_stop"),
        agent(40, 0, "weave", neighbour=1, cause="silence", detours=2, suspected_at=100.014),
    ) == [
        ("+0.0 ms", "fault", "A - B falls silent"),
        ("+14.0 ms", "weave", "A suspects its link to B, and switches to its detours"),
        ("+16.0 ms", "suspicion", "B suspects its link to A"),
        ("+0.0 ms", "controller", "the controller is killed"),
        ("+20.0 ms", "detection", "A confirms that its link to B is down: its probes went unanswered"),
    ]


def test_a_thousand_suspicions_that_clear_are_one_line():
    def doubt(ms, router, neighbour, lasted_ms):
        yield agent(ms, router, "suspect", neighbour=neighbour, suspected_at=100 + ms / 1e3)
        yield agent(ms + lasted_ms, router, "suspicion_cleared", neighbour=neighbour, lasted_ms=lasted_ms)

    assert told(
        lab(0, "delay", link=(1, 0), delay_ms=20.0, jitter_ms=2.0),
        *(event for n in range(1000) for event in doubt(2000 * n + 1, n % 2, 1 - n % 2, 7 if n == 5 else 1)),
        lab(3e6, "delay", link=(1, 0), delay_ms=4.4603, jitter_ms=0.0),
        *doubt(3e6 + 1, 2, 3, 2.5),
    ) == [
        ("+0.0 ms", "delay", "B - A now has a delay of 20 ms with 2 ms of jitter"),
        ("+1,998,002.0 ms", "suspicion", "1,000 suspicions cleared in 1,998 s, on A - B; the longest lasted 7.0 ms"),
        ("+0.0 ms", "delay", "B - A now has a delay of 4.46 ms"),
        ("+3.5 ms", "suspicion", "C suspected its link to D for 2.5 ms, and heard it again"),
    ]


def test_an_overrun_is_a_warning_from_which_no_time_counts_and_any_cause_is_told():
    assert told(
        lab(0, "fault", link=(0, 1), mode="silent", loss=1.0),
        lab(5, "delay_overrun", dropped=3, late_ms=12.0),
        agent(14, 0, "weave", neighbour=1, cause="cosmic_rays", detours=2),
    )[1:3] == [
        (
            "+5.0 ms",
            "warning",
            "the lab's delay relay fell behind, by up to 12.0 ms, and dropped 3 packets"
            ", which agents count against the links",
        ),
        ("+14.0 ms", "detection", "A finds its link to B down: cosmic rays"),
    ]
