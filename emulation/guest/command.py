"""Run a command in the guest as if it ran here."""

import fcntl
import functools
import itertools
import os
import signal
import socket
import sys
import termios
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from reweave.dataplane.errors import RequirementError
from reweave.emulation.guest.caches import warm_caches
from reweave.emulation.guest.channel import STDERR, STDIN, STDOUT, TERMINAL, Channel, Kind, in_background, write_all
from reweave.emulation.guest.image import prepare
from reweave.emulation.guest.machine import Machine, kvm_wanted


def run_in_guest(
    command: Sequence[str],
    *,
    writable: Iterable[Path] = (),
    ports: Iterable[int] = (),
    say: Callable[[str], None] = lambda _: None,
) -> int:
    """Boot a guest, run `command` as root with this process's standard streams, and return its exit status.

    What it writes under the working directory and the `writable` folders is written on the host. Each of `ports` on
    the host's 127.0.0.1 leads to the same port on the guest's.
    """
    image = prepare(say)
    warm_caches()
    say(f"Starting the guest ({'KVM' if kvm_wanted() else 'software emulation: its timings mean nothing'}) ...")
    terminals = [number for number in (STDOUT, STDERR, STDIN) if _is_our_terminal(number)]
    screen = terminals[0] if terminals else STDERR
    sys.stdout.flush()
    with ExitStack() as stack:
        listeners = [stack.enter_context(_listening(port)) for port in ports]
        here = Path.cwd()
        machine = Machine(
            image, command, folder=here, writable=[here, *writable], terminals=terminals, window=_window(screen)
        )
        channel = stack.enter_context(machine).channel
        stack.enter_context(_passing_signals(channel, screen))
        if STDIN in terminals:
            stack.enter_context(_passing_keys())
        if STDIN in terminals or not os.isatty(STDIN):
            in_background(channel.copy_from, STDIN, STDIN)
        for number, descriptor in {STDOUT: STDOUT, STDERR: STDERR, TERMINAL: screen}.items():
            in_background(channel.copy_to, functools.partial(write_all, descriptor), number)
        numbers = itertools.count(TERMINAL + 1)
        for listener in listeners:
            in_background(_forward, listener, channel, numbers)
        return machine.wait()


def _is_our_terminal(number: int) -> bool:
    """A job in the background would be stopped for reading its terminal."""
    try:
        return os.isatty(number) and (number != STDIN or os.tcgetpgrp(number) == os.getpgrp())
    except OSError:  # A terminal, but not the controlling one.
        return True


def _window(descriptor: int) -> bytes:
    return fcntl.ioctl(descriptor, termios.TIOCGWINSZ, bytes(8)) if os.isatty(descriptor) else bytes(8)


@contextmanager
def _passing_signals(channel: Channel, screen: int) -> Iterator[None]:
    handlers = {
        signal.SIGINT: lambda *_: in_background(channel.send, Kind.SIGNAL, signal.SIGINT),
        signal.SIGWINCH: lambda *_: in_background(channel.send, Kind.RESIZE, 0, _window(screen)),
        signal.SIGQUIT: lambda *_: sys.exit(128 + signal.SIGQUIT),
    }
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number, handler in handlers.items():
                stack.callback(signal.signal, number, signal.signal(number, handler))
        yield


@contextmanager
def _passing_keys() -> Iterator[None]:
    """Leave editing, echo and Ctrl-C to the guest's terminal. Ctrl-\\ stays here, as the way out of a stuck guest."""
    saved, raw = termios.tcgetattr(STDIN), termios.tcgetattr(STDIN)
    raw[0] &= ~(termios.ICRNL | termios.IXON)
    raw[3] &= ~(termios.ICANON | termios.ECHO | termios.IEXTEN)
    for key, value in {termios.VINTR: 0, termios.VSUSP: 0, termios.VMIN: 1, termios.VTIME: 0}.items():
        raw[6][key] = value
    termios.tcsetattr(STDIN, termios.TCSANOW, raw)
    try:
        yield
    finally:
        with suppress(termios.error):
            termios.tcsetattr(STDIN, termios.TCSANOW, saved)


@contextmanager
def _listening(port: int) -> Iterator[socket.socket]:
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise RequirementError(f"cannot listen on 127.0.0.1:{port} ({cause}); choose another port") from None
    with listener:
        try:
            yield listener
        finally:
            listener.shutdown(socket.SHUT_RDWR)  # Closing alone would not wake the thread in `accept`.


def _forward(listener: socket.socket, channel: Channel, numbers: Iterator[int]) -> None:
    with suppress(OSError):
        while True:
            connection, number = listener.accept()[0], next(numbers)
            channel.send(Kind.CONNECT, number, str(listener.getsockname()[1]).encode())
            in_background(channel.relay, connection, number)
