"""A round of the meter's packets straight after each fault, since the meter's own process may not be running just then.

A virtual machine's host can pause one core for longer than the routers on the others need for a repair. The thread
that makes the fault is running at that instant, so it sends the round.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

from reweave.emulation.bare import BareLab
from reweave.emulation.instruments.courier import Courier
from reweave.emulation.instruments.flows import Flow, host_pids
from reweave.emulation.instruments.pacer import FIRST_EXTRA


@contextmanager
def witnessing(lab: BareLab, flows: Sequence[Flow], token: bytes) -> Iterator[list[tuple[float, float]]]:
    """Send during a `with` block, and keep a list of each round's start and end. The pacer notes what arrives."""
    rounds: list[tuple[float, float]] = []

    def send() -> None:
        start = time.time()
        for number, flow in enumerate(flows, FIRST_EXTRA + len(rounds) * len(flows)):
            courier.send(flow, number)
        rounds.append((start, time.time()))

    with closing(Courier(host_pids(lab), flows, token=token, receiving=False)) as courier, lab.faults.followed_by(send):
        yield rounds
