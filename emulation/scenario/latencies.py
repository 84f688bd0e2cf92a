"""How the latency of each measured pair moves during a run."""

from collections.abc import Sequence
from dataclasses import dataclass

from reweave.emulation.instruments.flows import Flow, Pair
from reweave.emulation.instruments.trace import trace
from reweave.emulation.lab import Lab

Sample = dict[Pair, float]
"""For each pair that delivers, the delays along the way of its slowest flow, in milliseconds."""


@dataclass(frozen=True)
class PairLatency:
    """That of a pair's slowest measured flow. None where none of its flows arrived."""

    source: str
    target: str
    start_ms: float | None
    highest_ms: float | None
    """At any verdict, or at the start."""
    end_ms: float | None

    @property
    def added_ms(self) -> float:
        """The most that repairs and changes of delay added."""
        return 0.0 if self.start_ms is None or self.highest_ms is None else self.highest_ms - self.start_ms

    @property
    def figures(self) -> tuple[str, ...]:
        """At the start, highest and at the end, for people."""
        return tuple("out" if ms is None else f"{ms:,.1f} ms" for ms in (self.start_ms, self.highest_ms, self.end_ms))

    @property
    def course(self) -> str:
        """The figures in one line."""
        return "{} at the start, {} at most, {} at the end".format(*self.figures)


def sample(lab: Lab, flows: Sequence[Flow]) -> Sample:
    """Trace the flows now."""
    slowest: Sample = {}
    for each in trace(lab, flows):
        if each.delivered:
            pair = each.flow.source, each.flow.target
            latency_ms = sum(lab.delay_ms(hop.tail, hop.head, hop.circuit or None) for hop in each.hops)
            slowest[pair] = max(slowest.get(pair, 0.0), round(latency_ms, 3))
    return slowest


def summarised(names: Sequence[str], flows: Sequence[Flow], samples: Sequence[Sample]) -> list[PairLatency]:
    """One for each pair of the flows; none without samples."""
    latencies = []
    for pair in dict.fromkeys((flow.source, flow.target) for flow in flows) if samples else ():
        highest_ms = max((each[pair] for each in samples if pair in each), default=None)
        ends = names[pair[0]], names[pair[1]]
        latencies.append(PairLatency(*ends, samples[0].get(pair), highest_ms, samples[-1].get(pair)))
    return latencies
