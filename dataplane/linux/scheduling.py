"""CPU priority: watching links comes first, then splicing, and all other work takes its turn like any program."""

import contextlib
import os
from collections.abc import Iterator

URGENCY = 3
"""An agent's real-time priority. A lab's traffic generator runs just below it, and its meter above."""
_SPLICING_URGENCY = 1
"""So a splice is not interrupted by a rebalance, and in a lab holds up no other router's notices."""


def set_urgent(urgent: bool, urgency: int = URGENCY) -> None:
    """Move this thread into or out of the real-time class, where the system allows that."""
    policy = os.SCHED_FIFO if urgent else os.SCHED_OTHER
    with contextlib.suppress(PermissionError):
        os.sched_setscheduler(0, policy | os.SCHED_RESET_ON_FORK, os.sched_param(urgency if urgent else 0))


@contextlib.contextmanager
def lowered(*, to_splice: bool = False) -> Iterator[None]:
    """For an urgent thread: a block of ordinary priority, or of the least real-time one."""
    set_urgent(to_splice, _SPLICING_URGENCY)
    try:
        yield
    finally:
        set_urgent(True)


def favour() -> None:
    """Give this thread a large share of the CPU whenever it is not real-time."""
    with contextlib.suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, 0, -10)
