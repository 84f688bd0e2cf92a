"""The replay's process. It sends each pair's packets evenly, taking the pair's flows in turn.

The first order gives the hosts and the flows. Any order may name a file of packet rates to play. Each is answered
with the packets due, sent and delivered so far.
"""

import json
import select
import sys
import time

import numpy as np
from numpy.typing import NDArray

from reweave.dataplane.linux.scheduling import URGENCY, set_urgent
from reweave.emulation.instruments._udp import Courier
from reweave.emulation.instruments.flows import PORTS, Flow

_TICK_S, _LONGEST_TICK_S, _IDLE_S = 0.002, 0.008, 1.0
_MOST_AT_ONCE = 400
_LONGEST_CATCH_UP_S = 0.02
_PAIRS_A_TICK = 8192
"""In a larger lab the pairs take turns: to look at all of 150,000 every tick would take a fifth of a core."""


class _Generator:
    def __init__(self, courier: Courier, pairs: list[list[int]], flows: int, version: int) -> None:
        self._courier, self._pairs, self._flows, self._version = courier, pairs, flows, version
        self._credit = np.random.default_rng(0).random(len(pairs))  # Or pairs of equal demand would send in step.
        self._turns = [0] * len(pairs)
        self._rates = np.zeros((1, len(pairs)))
        self._totals = [0.0]
        self._step_s = 1.0
        self._owed_s = [0.0] * -(-len(pairs) // _PAIRS_A_TICK)
        """The sending time that each group of pairs has gathered since its turn."""
        self._group = 0
        self._started = self._ticked = time.monotonic()
        self.due, self.sent, self.delivered = 0.0, 0, 0

    def play(self, rates: NDArray[np.float64], step_s: float) -> None:
        self._rates, self._step_s = rates, step_s
        self._started = self._ticked = time.monotonic()
        self._totals = rates.sum(axis=1).tolist()

    def tick(self) -> float:
        """Send what is due, and return how long to rest: at least as long as this took, so as to leave half a core."""
        now, used_s = time.monotonic(), time.thread_time()
        step = int((now - self._started) / self._step_s) % len(self._rates)
        total, elapsed_s, self._ticked = self._totals[step], now - self._ticked, now
        self.due += total * elapsed_s
        # What is long overdue is left out of every pair alike, since a burst would overflow the queues.
        owed_s = min(elapsed_s, _LONGEST_CATCH_UP_S, _MOST_AT_ONCE / max(total, 1))
        self._owed_s = [each + owed_s for each in self._owed_s]
        groups = len(self._owed_s)
        group = self._group = (self._group + 1) % groups
        credit = self._credit[group::groups]
        credit += self._rates[step, group::groups] * self._owed_s[group]
        self._owed_s[group] = 0.0
        while ready := np.flatnonzero(credit >= 1).tolist():
            credit[ready] -= 1
            for pair in (group + place * groups for place in ready):
                source, target = self._pairs[pair]
                turn = self._turns[pair] = (self._turns[pair] + 1) % self._flows
                self._courier.send(Flow(source, target, PORTS[turn], self._version), pair)
            self.sent += len(ready)
        self.delivered += len(self._courier.arrivals())
        if not any(self._totals):
            return _IDLE_S
        return max(_TICK_S, min(_LONGEST_TICK_S, 1 / max(total, 1)), time.thread_time() - used_s)


def main() -> None:
    """Send until standard input ends."""
    order = json.loads(sys.stdin.readline())
    kinds = (Flow(source, target, version=order["version"]) for source, target in order["pairs"])
    courier = Courier(order["hosts"], kinds, packet_bytes=order["packet_bytes"])
    generator = _Generator(courier, order["pairs"], order["flows"], order["version"])
    set_urgent(True, URGENCY - 1)
    while True:
        if "rates" in order:
            generator.play(np.load(order["rates"]), order["step_s"])
        generator.delivered += len(courier.arrivals())
        print([round(generator.due), generator.sent, generator.delivered], flush=True)
        while not select.select([sys.stdin], [], [], generator.tick())[0]:
            pass
        if not (line := sys.stdin.readline()):
            return
        order = json.loads(line)


if __name__ == "__main__":
    main()
