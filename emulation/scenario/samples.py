"""A run over time, in equal steps: what the CSV holds and the figure shows."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from reweave.emulation.instruments.flows import Flow
from reweave.emulation.scenario.impacts import ends_of
from reweave.emulation.scenario.outcome import Outcome
from reweave.models.output.spreadsheet import write_csv

_KEYS = "scheme", "seconds", "flow", "protocol", "from", "to"
HEADER = *_KEYS, "goodput_bps", "round_trip_ms", "sent", "delivered", "actions"


def edges(outcome: Outcome) -> NDArray[np.float64]:
    """The start of each whole step, and the end of the last, as `time.time()`."""
    steps = max(1, int((outcome.ended - outcome.started) / outcome.step_s))
    return outcome.started + outcome.step_s * np.arange(steps + 1, dtype=np.float64)


def packets(outcome: Outcome, flows: Sequence[Flow] | None = None) -> NDArray[np.int64]:
    """Two rows, with a column for each step: the packets of these UDP flows, or of all, sent and delivered."""
    times = edges(outcome)
    _, sent, delivered = outcome.meter.delivery(outcome.started, times[-1], outcome.step_s, flows)
    counts = np.zeros((2, len(times)), np.int64)
    counts[:, : len(sent)] = sent, delivered
    return counts[:, :-1]


def write_samples(path: Path, outcomes: Sequence[Outcome]) -> None:
    """One row for each scheme, flow and step. A pair's UDP flows count as one."""
    write_csv(path, HEADER, (row for outcome in outcomes for row in _rows(outcome)))


def _rows(outcome: Outcome) -> Iterator[tuple[object, ...]]:
    times = edges(outcome)
    actions = defaultdict(list)
    for line in outcome.actions:
        actions[int((line.time - outcome.started) / outcome.step_s)].append(line.text)
    for number, (protocol, ends, columns) in enumerate(_series(outcome, times), 1):
        for step, cells in enumerate(zip(*columns, strict=True)):
            seconds = round(step * outcome.step_s, 6)
            yield outcome.scheme, seconds, number, protocol, *ends, *cells, "; ".join(actions[step])


def _series(
    outcome: Outcome, times: NDArray[np.float64]
) -> Iterator[tuple[str, Sequence[str], list[Sequence[object]]]]:
    blank = [""] * (len(times) - 1)
    for course in outcome.courses:
        goodput = [round(bps) for bps in course.goodput_bps(times).tolist()]
        round_trips = ["" if math.isnan(ms) else round(ms, 3) for ms in course.round_trip_ms(times).tolist()]
        yield "tcp", [outcome.names[end] for end in course.transfer[:2]], [goodput, round_trips, blank, blank]
    pairs = defaultdict(list)
    for flow in outcome.meter.flows:
        pairs[ends_of(outcome.names, outcome.meter, flow)].append(flow)
    for pair, flows in pairs.items():
        yield "udp", pair, [blank, blank, *packets(outcome, flows).tolist()]
