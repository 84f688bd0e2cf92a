"""The entry point. It takes charge of signals first, and only then loads the `app`, which takes a while."""

import signal
import sys
from typing import Any

from reweave.dataplane.interrupts import interrupt_once, is_interruption


def main() -> None:
    """Run `reweave`. Exit status: 0 done, 1 a check failed, 2 bad input or a missing requirement, 130 Ctrl-C."""
    try:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, interrupt_once if number == signal.SIGINT else _unwind)
        sys.unraisablehook = _unraisable
        from reweave.scripts.app import run

        run()
    except BaseException as error:
        if is_interruption(error):  # A library may have made an error of its own out of it.
            sys.exit(128 + signal.SIGINT)
        raise
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Python has its own clean-up still to do.


def _unwind(number: int, _: object) -> None:
    """Exit by an exception, so that labs are taken down and scratch files removed."""
    sys.exit(128 + number)


def _unraisable(details: Any) -> None:
    """Python drops a Ctrl-C that strikes in a finaliser, and would print its traceback."""
    if not is_interruption(details.exc_value):
        sys.__unraisablehook__(details)
