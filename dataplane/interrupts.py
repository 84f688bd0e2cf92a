"""Keeps Ctrl-C from cutting a clean-up short. Only the main thread gets signals, so only there has this an effect."""

import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from types import FrameType


def once() -> AbstractContextManager[None]:
    """A block in which Ctrl-C is ignored while an earlier one is being handled, as when the keys are held down."""
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    return _handling([signal.SIGINT] if usual else [], interrupt_once)


@contextmanager
def deferred() -> Iterator[None]:
    """A block that no signal to end the program interrupts. Such a signal takes effect after it.

    A signal mask would not do, since Linux then gives the signal to another thread.
    """
    caught: set[int] = set()
    try:
        with _handling((signal.SIGINT, signal.SIGTERM, signal.SIGHUP), lambda number, _: caught.add(number)):
            yield
    finally:
        for number in caught:
            signal.raise_signal(number)


def is_interruption(error: BaseException | None) -> bool:
    """Whether this is a Ctrl-C, or was raised while one was being handled."""
    return error is not None and (isinstance(error, KeyboardInterrupt) or is_interruption(error.__context__))


def interrupt_once(*_: object) -> None:
    """The handler of SIGINT that `once` sets."""
    if not is_interruption(sys.exception()):
        raise KeyboardInterrupt


@contextmanager
def _handling(numbers: Iterable[int], handler: Callable[[int, FrameType | None], object]) -> Iterator[None]:
    with ExitStack() as stack:
        for number in numbers if threading.current_thread() is threading.main_thread() else ():
            stack.callback(signal.signal, number, signal.getsignal(number))
            signal.signal(number, handler)
        yield
