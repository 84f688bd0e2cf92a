"""From the routers' byte counters to demand matrices."""

from collections import deque
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray


class Demand:
    """The latest matrices, in the backbone's bit/s. A router that does not report keeps its last row."""

    def __init__(self, routers: int, length: int, scale: float = 1.0) -> None:
        """The routers carry `scale` times the backbone's traffic, as a lab's do."""
        self.measured: NDArray[np.float64] | None = None
        """The last epoch's matrix, even if it is empty. It is replaced, and never changed."""
        self._scale = scale
        self.history: deque[NDArray[np.float64]] = deque(maxlen=length)
        self._rates = np.zeros((routers, routers))
        self._last: dict[int, tuple[float, NDArray[np.float64]]] = {}
        self._fresh = False

    def report(self, router: int, clock_s: float, counters: Mapping[int, int]) -> None:
        """Take the bytes that a router had sent to each destination when its own clock read `clock_s`."""
        sent = np.array([counters.get(target, 0) for target in range(len(self._rates))], dtype=np.float64)
        sent[router] = 0
        if router in self._last:
            then_s, before = self._last[router]
            if clock_s > then_s and (sent >= before).all():  # Otherwise the router has restarted its counters.
                self._rates[router] = 8 * (sent - before) / (clock_s - then_s)
                self._fresh = True
        self._last[router] = clock_s, sent

    def close_epoch(self) -> bool:
        """Add the epoch's matrix to the history, unless it is empty, and say whether it was added."""
        measured = self._fresh and bool(self._rates.any())
        if self._fresh:
            self.measured = self._rates / self._scale
            if measured:
                self.history.append(self.measured)
        self._fresh = False
        return measured

    @property
    def idle(self) -> bool:
        """Whether no traffic was seen in the last epoch, or none has ended."""
        return self.measured is None or not self.measured.any()

    def after(self, planned: NDArray[np.float64]) -> NDArray[np.float64]:
        """A whole history, oldest first: the plan's matrices stand in for those that are not measured yet."""
        missing = (self.history.maxlen or 0) - len(self.history)
        return np.stack([*planned[np.arange(len(planned) - missing, len(planned)).clip(0)], *self.history])
