"""CPU priority: watching links comes before everything else on the machine, and rewriting tables does not."""

import contextlib
import os


def set_urgent(urgent: bool) -> None:
    """Move this thread into or out of the real-time class, where the system allows that."""
    policy = os.SCHED_FIFO if urgent else os.SCHED_OTHER
    with contextlib.suppress(PermissionError):
        os.sched_setscheduler(0, policy | os.SCHED_RESET_ON_FORK, os.sched_param(int(urgent)))


def favour() -> None:
    """Give this thread a large share of the CPU whenever it is not real-time."""
    with contextlib.suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, 0, -10)
