"""Links that lose packets or blink: how soon traffic leaves them, and how soon it is back. Needs root.

Each case has a triangle of routers to itself, in a lab that runs several side by side. A flow of 1,000 packets a second
takes the link A - B, which is sick for a minute and is then mended. Recovery is `local`, so no controller moves it.

Traffic has left when the first run of losses ends; a run goes on while losses are under 3 s apart. Any later loss means
that the link took traffic back while it was sick. It is back when a packet of the flow is captured on the link again.
The exit status is 1 if a target is missed, or a sound link is degraded or failed.
"""

import argparse
import itertools
import socket
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np
from plans import direct_plan_of_links
from tables import header, judged, row

from reweave.dataplane.linux.netlink import Netlink
from reweave.dataplane.linux.scheduling import set_urgent
from reweave.dataplane.recovery import Arc
from reweave.emulation import Lab
from reweave.emulation.drill import false_alarms
from reweave.emulation.instruments.flows import Flow
from reweave.emulation.instruments.meter import Meter
from reweave.emulation.instruments.trace import trace
from reweave.emulation.network import tc
from reweave.models.values.plan import Plan

RETURN_S = 60
MOST_LOST_TO_BLINKS = 0.02
LEAST_SERVED = 0.75
"""In any second, where every link loses 10%: two such links pass 81%."""
_RUN_GAP_S = 3.0
_STEP_S = 0.001
_NO_FRAME_BYTES = 1 << 20
_LEAST_MADE = 0.9
"""Of the blinks that a case asks for."""
_FLOWS_A_METER = 4
"""A meter keeps to half a core, in which more flows would not all reach their rate."""


@dataclass(frozen=True)
class Case:
    loss: float | None = None
    size_bytes: int | None = None
    one_way: bool = False
    blink_s: float = 0.0
    period_s: float = 0.0
    every_way: bool = False

    def __str__(self) -> str:
        if self.blink_s:
            return f"Blinks of {1e3 * self.blink_s:g} ms, every {self.period_s:g} s"
        what = f"{self.loss:.0%} loss" if self.loss else f"Frames over {self.size_bytes:,} bytes lost"
        return f"{what}, {'on every link' if self.every_way else 'one way' if self.one_way else 'both ways'}"

    @property
    def leave_s(self) -> float:
        return 10 if self.loss and self.loss < 0.05 else 1


BLINKS = ((0.02, 0.1), (0.05, 0.1), (0.05, 1), (0.3, 1), (0.02, 5), (0.3, 5))
GROUPS = {
    "loss": [Case(loss, one_way=one_way) for loss in (0.02, 0.05, 0.3, 0.8) for one_way in (True, False)],
    "blinks": [Case(blink_s=blink_s, period_s=period_s) for blink_s, period_s in BLINKS],
    "others": [*(Case(size_bytes=1024, one_way=one_way) for one_way in (True, False)), Case(0.1, every_way=True)],
}


def triangles(count: int) -> Plan:
    """Joined at their third routers, so that each link A - B has one way round."""
    links = [(f"{one}{n}", f"{other}{n}") for n in range(count) for one, other in itertools.combinations("ABC", 2)]
    return direct_plan_of_links([*links, *((f"C{n - 1}", f"C{n}") for n in range(1, count))])


def blink(lab: Lab, link: Arc, case: Case, until: float) -> None:
    """On time, by swapping a filter's program: `Lab.fail` adds and removes filters, which a busy kernel is slow at."""
    with ExitStack() as stack:
        ends = []
        for router, neighbour in (link, link[::-1]):
            with lab.inside(lab.router(router)):
                netlink = stack.enter_context(closing(Netlink()))
                index = socket.if_nametoindex(lab.interface(router, neighbour))
            dark, clear = tc.lose_arriving(index, 1.0, None), tc.lose_arriving(index, 0.0, _NO_FRAME_BYTES)
            netlink.send([clear])
            stack.callback(netlink.send, [tc.lose_arriving(index, 0.0, None)])
            ends.append((netlink, dark, clear))
        set_urgent(True)
        stack.callback(set_urgent, False)
        for due in np.arange(time.time(), until - case.blink_s, case.period_s):
            if time.time() > due + case.period_s:
                continue  # The machine is too busy, as the row will say.
            time.sleep(max(0.0, due - time.time()))
            lab.timeline.record("fault", link=link, mode="silent", loss=1.0)
            for netlink, dark, _ in ends:
                netlink.send([dark])
            time.sleep(case.blink_s)
            lab.timeline.record("restore", link=link)
            for netlink, _, clear in ends:
                netlink.send([clear])


def sicken(lab: Lab, number: int, case: Case, seconds: float) -> tuple[float, float]:
    """Keep a triangle sick for so long, and give the times at which that began and ended."""
    links = list(itertools.combinations((f"{corner}{number}" for corner in "ABC"), 2))[: 3 if case.every_way else 1]
    began = time.time()
    if case.blink_s:
        blink(lab, lab.arc(*links[0]), case, began + seconds)
    else:
        mode = "loss" if case.loss else "larger-than"
        lab.fail_together(links, mode, loss=case.loss, size_bytes=case.size_bytes, one_way=case.one_way)
    time.sleep(max(0.0, began + seconds - time.time()))
    ended = time.time()
    for link in links:
        lab.restore(*link)
    return began, ended


def on_their_links(lab: Lab, flows: Sequence[Flow]) -> set[Flow]:
    return {each.flow for each in trace(lab, flows) if each.delivered and len(each.hops) == 1}


def returns(lab: Lab, flows: Sequence[Flow]) -> dict[Flow, float]:
    """When each flow was first seen on its link again, if it was within the target."""
    back: dict[Flow, float] = {}
    deadline = time.time() + RETURN_S + 1
    while len(back) < len(flows) and time.time() < deadline:
        back = dict.fromkeys(on_their_links(lab, flows), time.time()) | back
        time.sleep(0.5)
    return back


def blinks_made(lab: Lab, flow: Flow, until: float) -> list[float]:
    """The length of each, by the lab's timeline."""
    events = (each for each in lab.events() if each.kind in ("fault", "restore") and each.time < until)
    times = [each.time for each in events if {*each.facts["link"]} == {flow.source, flow.target}]
    return [end - start for start, end in zip(times[::2], times[1::2], strict=False)]


def verdict(lab: Lab, case: Case, meter: Meter, flow: Flow, window: tuple[float, float], back_at: float) -> bool:
    """Print a case's row, and say whether it met its targets."""
    began, ended = window
    times, sent, delivered = meter.delivery(began, ended, _STEP_S, [flow])
    lost = sent - delivered
    share, back_s = lost.sum() / sent.sum(), back_at - ended
    lost_at = times[lost > 0] + _STEP_S - began
    later = np.flatnonzero(np.diff(lost_at) > _RUN_GAP_S)
    left_s = lost_at[later[0] if len(later) else -1] if len(lost_at) else 0.0
    taken_back = int(lost[times - began > left_s].sum())
    cells: tuple[object, ...] = "-", "-"
    if case.every_way:
        _, sent_each, delivered_each = meter.delivery(began, ended, 1, [flow])
        served = float((delivered_each / sent_each)[sent_each > 100].min())
        met, target = served >= LEAST_SERVED, f"{served:.0%} served in the worst second, of {LEAST_SERVED:.0%} or more"
    elif case.blink_s:
        made = blinks_made(lab, flow, ended)
        as_asked = len(made) >= _LEAST_MADE * ((ended - began) // case.period_s)
        met = bool(share < MOST_LOST_TO_BLINKS and as_asked and np.median(made) < 1.25 * case.blink_s)
        blinks = f"{len(made)} blinks, of {1e3 * np.median(made):.0f} ms in the median"
        target = f"under {MOST_LOST_TO_BLINKS:.0%} lost to {blinks}"
    else:
        met, target = left_s <= case.leave_s and not taken_back, f"left for good within {case.leave_s:g} s"
        cells = f"{left_s:.2f}", taken_back
    hit = bool(lost.sum())  # Or the fault missed the flow, and the row proves nothing.
    figures = f"{sent.sum() / (ended - began):,.0f}", f"{lost.sum():,}", f"{share:.2%}", *cells, f"{back_s:.1f}"
    return judged(met and hit and back_s <= RETURN_S, case, *figures, f"{target}; back within {RETURN_S} s")


def measure(cases: Sequence[Case], seconds: float, delay: str) -> bool:
    with Lab(triangles(len(cases)), recovery="local", delay=delay) as lab:
        flows = [Flow(*lab.arc(f"A{n}", f"B{n}")) for n in range(len(cases))]
        size = lab.full_size if any(case.size_bytes for case in cases) else 0
        with ExitStack() as stack:
            shares = (flows[at : at + _FLOWS_A_METER] for at in range(0, len(flows), _FLOWS_A_METER))
            meters = [stack.enter_context(Meter(lab, share, 1, packet_bytes=size)) for share in shares]
            pool = stack.enter_context(ThreadPoolExecutor(len(cases)))
            if not all(each.wait_delivering(10, 500) for each in meters) or on_their_links(lab, flows) != set(flows):
                raise RuntimeError("the flows do not all take their links before the faults")
            runs = [pool.submit(sicken, lab, number, case, seconds) for number, case in enumerate(cases)]
            windows = [run.result() for run in runs]
            back = returns(lab, flows)
        met = [
            verdict(
                lab, case, next(each for each in meters if flow in each.flows), flow, window, back.get(flow, np.inf)
            )
            for case, flow, window in zip(cases, flows, windows, strict=True)
        ]
        # A link that loses most of its packets may rightly be taken for a cut one.
        sickened = {frozenset(event.facts["link"]) for event in lab.events() if event.kind == "fault"}
        alarms = [each for each in false_alarms(lab) if {each.router, each.facts["neighbour"]} not in sickened]
        if alarms:
            row("False alarms", *["-"] * 6, f"{len(alarms)}: MISSED")
            print(*alarms, sep="\n", file=sys.stderr)
    return all(met) and not alarms


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--groups", nargs="+", default=list(GROUPS), choices=list(GROUPS), help="each runs in one lab")
    parser.add_argument("--seconds", type=float, default=60, help="for how long each link is sick")
    parser.add_argument("--delay", default="none", help="each link's, such as 5ms")
    arguments = parser.parse_args()
    header("Fault", "Packets a second", "Lost", "Share", "Left after, s", "Lost later", "Back after, s", "Target")
    met = [measure(GROUPS[group], arguments.seconds, arguments.delay) for group in arguments.groups]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
