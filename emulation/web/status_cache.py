"""What daemons say of themselves. An agent leaves real-time priority to answer, so it is asked sparingly."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from itertools import takewhile
from typing import Any

from reweave.emulation.timeline import Event

Status = dict[str, Any]
_QUIET_S = 0.15
_PATIENCE_S = 2.0
_ROUND_S = 1.0
_ASKED_AT_ONCE = 4


class Rounds:
    """Brief statuses, for what changes with no event, such as a link's loss. It asks a few agents at a time."""

    def __init__(self, ask: Callable[[int], Status]) -> None:
        self._ask = ask
        self._answers: dict[int, Status] = {}
        self._asked_at: dict[int, float] = {}

    def get(self, running: Collection[int], events: Sequence[Event], now: float) -> dict[int, Status]:
        """The latest answer of each running agent that has given one. Those with news of their own go first."""
        for event in takewhile(lambda event: event.time > now - _PATIENCE_S, reversed(events)):
            if event.router is not None and event.time > self._asked_at.get(event.router, 0):
                self._asked_at[event.router] = 0
        due = (router for router in running if now - self._asked_at.get(router, 0) >= _ROUND_S)
        repairing = (
            events and now - events[-1].time < _QUIET_S and now - max(self._asked_at.values(), default=0) < _PATIENCE_S
        )
        for router in [] if repairing else sorted(due, key=lambda each: self._asked_at.get(each, 0))[:_ASKED_AT_ONCE]:
            self._asked_at[router] = now
            try:
                self._answers[router] = self._ask(router)
            except OSError:
                self._answers.pop(router, None)
        return {router: answer for router, answer in self._answers.items() if router in running}


class Statuses:
    """Keeps each answer until the timeline grows, and then waits for a pause in it: a repair comes first."""

    def __init__(self, ask: Callable[[int], Status]) -> None:
        self._ask = ask
        self._answers: dict[int, Status | None] = {}
        self._events_before: dict[int, int] = {}

    def get(self, router: int, events: Sequence[Event], now: float) -> Status | None:
        """An agent's status, or None if there is no answer yet. `events` is the timeline so far."""
        last, known = self._answers.get(router), self._events_before.get(router, 0)
        news = known < len(events)
        wanted = news or last is None or last["busy"]
        waiting = news and now - events[-1].time < _QUIET_S and now - events[known].time < _PATIENCE_S
        if wanted and not waiting:
            self._events_before[router] = len(events)
            try:
                self._answers[router] = self._ask(router)
            except OSError:
                self._answers[router] = None
        return self._answers.get(router)


class Latest:
    """The controller's status, once a second, and not amid a repair. The last one outlives it, as its tables do."""

    def __init__(self, ask: Callable[[], Status]) -> None:
        self._ask = ask
        self._answer: Status = {}
        self._asked_at = 0.0

    def get(self, events: Sequence[Event], now: float) -> Status:
        """Empty until it has answered."""
        repairing = events and now - events[-1].time < _QUIET_S
        if now - self._asked_at >= (_PATIENCE_S if repairing else _ROUND_S):
            self._asked_at = now
            with suppress(OSError):
                self._answer = self._ask()
        return self._answer
