"""Which pairs deliver, right now."""

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing

import numpy as np
from numpy.typing import NDArray

from reweave.dataplane.recovery import Arc
from reweave.emulation.bare import BareLab, Name
from reweave.emulation.instruments._udp import Courier
from reweave.emulation.instruments.flows import Flow, Pair, all_pairs, flows_between, host_pids
from reweave.emulation.requirements import slowdown

BATCH = 128
_PATIENCE_S = 0.1
_SHORTEST_SLEEP_S = 0.0005
_SHAPED_GAP_S = 0.001
"""A burst of large packets would overflow the queue of a shaped link."""
_HOPS_PER_S, _RELAYED_HOPS_PER_S = 60_000, 24_000
_STRETCH = 1.5
"""Allows for tunnels and detours that are longer than the shortest way."""


def hops_per_s(lab: BareLab) -> float:
    """How many links an instrument's packets may cross in a second, all together.

    A probe may follow each packet on each hop, and the delay relay and the routers share the machine's cores.
    """
    return _RELAYED_HOPS_PER_S if lab.delays.relay else _HOPS_PER_S


def hops_left(lab: BareLab, links: Iterable[Arc] = ()) -> NDArray[np.float64]:
    """Between any two routers, without these links and those that are cut; infinite where no way is left."""
    from reweave.models.graph.distances import hop_counts  # Here, since SciPy takes the guest a minute to load.

    return hop_counts(lab.topology, {lab.topology.arc_index[link] // 2 for link in (*links, *lab.faults.cut)})


def packet_gap_s(lab: BareLab, flows: Sequence[Flow | Pair]) -> float:
    """The pause after each packet of a probe or a trace. Without delay there is none, since the sender forwards it."""
    if not (flows and (lab.delays.in_flight_s or lab.delays.queues)):
        return 0.0
    hops = np.nan_to_num(hops_left(lab), posinf=1)
    return _STRETCH * float(np.mean([hops[flow[:2]] for flow in flows])) / hops_per_s(lab)


def probe(
    lab: BareLab,
    pairs: Iterable[tuple[Name, Name]] | None = None,
    *,
    count: int = 16,
    version: int = 6,
    packet_bytes: int = 0,
) -> dict[Pair, float]:
    """Send one packet on each of `count` flows of each pair (by default, of all), and give the share that arrived.

    Packets are small, unless `packet_bytes` gives their size with the IP header.
    """
    groups = [flows_between(lab, *pair, count, version) for pair in (all_pairs(lab) if pairs is None else pairs)]
    flows = [flow for turn in zip(*groups, strict=True) for flow in turn]  # In turns, to spare each link a burst.
    with closing(Courier(host_pids(lab), flows, packet_bytes=packet_bytes)) as courier:
        gap_s = max(packet_gap_s(lab, flows), _SHAPED_GAP_S if packet_bytes and lab.delays.queues else 0.0)
        arrived = send_each(courier, flows, in_flight_s=lab.delays.in_flight_s, gap_s=gap_s)
    counts = [0] * len(groups)
    for number in arrived:
        counts[number % len(groups)] += 1
    return {(group[0].source, group[0].target): got / count for group, got in zip(groups, counts, strict=True)}


def undelivered(
    lab: BareLab,
    pairs: Iterable[tuple[Name, Name]] | None = None,
    *,
    count: int = 16,
    version: int = 6,
    packet_bytes: int = 0,
) -> list[Pair]:
    """The pairs that lose any packet of a `probe`."""
    shares = probe(lab, pairs, count=count, version=version, packet_bytes=packet_bytes)
    return [pair for pair, share in shares.items() if share < 1]


def send_each(
    courier: Courier,
    flows: Sequence[Flow],
    after_batch: Callable[[], object] = lambda: None,
    *,
    in_flight_s: float = 0.0,
    gap_s: float = 0.0,
) -> set[int]:
    """Send each flow one packet, numbered by its place, and return the numbers that arrived.

    `in_flight_s` is how long the links may hold a packet, and `gap_s` the pause after each.
    """
    arrived: set[int] = set()
    due = time.monotonic()
    for start in range(0, len(flows), BATCH):
        for number, flow in enumerate(flows[start : start + BATCH], start):
            courier.send(flow, number)
            if gap_s:
                now = time.monotonic()
                due = max(due, now - _SHORTEST_SLEEP_S) + gap_s  # No burst makes up for a long pause.
                if due - now >= _SHORTEST_SLEEP_S:
                    time.sleep(due - now)
        arrived.update(courier.arrivals())
        after_batch()
    patience_s = _PATIENCE_S * slowdown() ** 0.5  # The packets wait in the kernel, which slows less than Python.
    quiet_at = time.monotonic() + in_flight_s + patience_s
    while len(arrived) < len(flows) and (left_s := quiet_at - time.monotonic()) > 0:
        if late := courier.arrivals(left_s):
            arrived.update(late)
            quiet_at = max(quiet_at, time.monotonic() + patience_s)
    return arrived
