"""What agents say of their tables. An agent leaves real-time priority to answer, so it is asked only after news."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from reweave.emulation.timeline import Event

Status = dict[str, Any]
_QUIET_S = 0.15
_STALE_S = 2.0


class _Answer(NamedTuple):
    status: Status | None
    time: float
    events: int
    """How many there had been."""


class Statuses:
    """Keeps each answer until the timeline grows, and then waits for a pause in it: a repair comes first."""

    def __init__(self, ask: Callable[[int], Status]) -> None:
        self._ask = ask
        self._answers: dict[int, _Answer] = {}

    def get(self, router: int, events: Sequence[Event], now: float | None = None) -> Status | None:
        """An agent's status, or None if it does not answer. `events` is the timeline so far."""
        now = now or time.time()
        last = self._answers.setdefault(router, _Answer(None, now, -1))
        outdated = last.events != len(events) or (last.status is not None and last.status["busy"])
        quiet = not events or now - events[-1].time > _QUIET_S
        if outdated and (quiet or now - last.time > _STALE_S):
            try:
                status = self._ask(router)
            except OSError:
                status = None
            self._answers[router] = _Answer(status, now, len(events))
        return self._answers[router].status
