"""Process 1 of the guest: runs the host's command, carries its streams, and reports its status.

When this process ends, the kernel panics and QEMU exits.
"""

import fcntl
import functools
import json
import os
import signal
import socket
import termios
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NoReturn

from reweave.emulation.guest.channel import STDERR, STDIN, STDOUT, TERMINAL, Channel, Kind, in_background, write_all

_PORT = 3
"""The descriptor that `init.sh` leaves open."""


def main() -> None:
    """Serve one command."""
    if os.getpid() != 1:
        raise SystemExit("this is the guest's first process, and runs nowhere else")
    os.set_inheritable(_PORT, False)
    channel = Channel(_PORT)
    frames = channel.frames()
    job = json.loads(next(frames)[2])
    master, terminal = os.openpty()
    settings = termios.tcgetattr(terminal)
    settings[1] &= ~termios.OPOST  # The host's terminal does this.
    termios.tcsetattr(terminal, termios.TCSANOW, settings)
    fcntl.ioctl(master, termios.TIOCSWINSZ, bytes.fromhex(job["window"]))
    ours, theirs = {TERMINAL: master}, {TERMINAL: terminal}
    for number in {STDIN, STDOUT, STDERR}.difference(job["terminals"]):
        reading, writing = os.pipe()
        ours[number], theirs[number] = (writing, reading) if number == STDIN else (reading, writing)
    child = os.fork()
    if not child:
        _become(job, theirs)
    for descriptor in theirs.values():
        os.close(descriptor)

    channel.send(Kind.START)
    in_background(_feed, channel, ours.pop(STDIN) if STDIN in ours else os.dup(master))
    outputs = [in_background(_drain, channel, descriptor, number) for number, descriptor in ours.items()]
    obeying = in_background(_obey, channel, frames, child, master)
    while (ended := os.wait())[0] != child:
        pass
    # What the command left running would hold its streams open. From process 1, -1 is every other one in the guest.
    with suppress(ProcessLookupError):
        os.kill(-1, signal.SIGKILL)
    for thread in outputs:
        thread.join()
    os.sync()
    status = os.waitstatus_to_exitcode(ended[1])
    channel.send(Kind.EXIT, status if status >= 0 else 128 - status)
    obeying.join()


def _become(job: dict[str, Any], streams: dict[int, int]) -> NoReturn:
    try:
        os.setsid()
        if job["terminals"]:
            fcntl.ioctl(streams[TERMINAL], termios.TIOCSCTTY, 0)
        for number in (STDIN, STDOUT, STDERR):
            os.dup2(streams.get(number, streams[TERMINAL]), number)
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        os.umask(job["umask"])
        os.chdir(job["folder"])
        os.execvpe(job["command"][0], job["command"], job["environment"])
    except OSError as error:
        os.write(STDERR, os.fsencode(f"in the guest, {job['command'][0]}: {error.strerror}\n"))
    finally:
        os._exit(127)


def _feed(channel: Channel, descriptor: int) -> None:
    channel.copy_to(functools.partial(write_all, descriptor), STDIN)
    os.close(descriptor)


def _drain(channel: Channel, descriptor: int, number: int) -> None:
    channel.copy_from(descriptor, number)
    if number != TERMINAL:
        os.close(descriptor)


def _obey(channel: Channel, frames: Iterator[tuple[Kind, int, bytes]], child: int, master: int) -> None:
    for kind, number, payload in frames:
        with suppress(ProcessLookupError):
            if kind == Kind.SIGNAL:
                os.killpg(child, number)
            elif kind == Kind.RESIZE:
                fcntl.ioctl(master, termios.TIOCSWINSZ, payload)
            elif kind == Kind.CONNECT:
                in_background(_connect, channel, number, int(payload))
    os._exit(0)


def _connect(channel: Channel, number: int, port: int) -> None:
    connection = socket.socket()
    # If nobody listens, the relay fails at once in both directions, and so closes the host's end.
    connection.connect_ex(("127.0.0.1", port))
    channel.relay(connection, number)


if __name__ == "__main__":
    main()
