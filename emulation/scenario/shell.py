"""The step `shell`: a user's command in a router or a host."""

import os
import signal
import subprocess
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from select import select

from reweave.emulation.bare import BareLab
from reweave.emulation.network import naming
from reweave.models.errors import InputError
from reweave.models.values.topology import Topology

_KEPT_BYTES = 1 << 14
_PIPE_BYTES = 1 << 20
_GLANCE_S = 0.01


@dataclass(frozen=True)
class Ran:
    """A command, and what came of it."""

    line: int
    node: str
    command: str
    status: int | None
    """None if it was killed for taking too long; minus the signal's number if one ended it."""
    output: str
    """Standard output and error together: their end, if they were long."""
    seconds: float

    @property
    def result(self) -> str:
        """In a few words."""
        if self.status is None:
            return f"killed, since it had not ended after {self.seconds:.1f} s"
        return f"exit status {self.status}" if self.status >= 0 else f"ended by signal {-self.status}"


def node_name(topology: Topology, name: str) -> str:
    """Mininet's name for a router, or for its host: `h_denver`, or `h7` by number. Raises `InputError` otherwise."""
    hosts = {router: naming.host_name(topology, router) for router in topology.active}
    try:
        return topology.handles[topology.index(name)]
    except InputError as error:
        for router, host in hosts.items():
            if name.lower() in (host.lower(), f"h{router + 1}"):
                return host
        raise InputError(f"{error} (a host is written like {next(iter(hosts.values()))})") from None


def run(lab: BareLab, node: str, command: str, *, line: int, folder: Path, timeout_s: float) -> Ran:
    """Run a command with bash, in `folder`. What it leaves in the background runs until the lab ends.

    `$h_denver` holds that host's IPv4 address, and `$h_denver_6` its IPv6 address.
    """
    topology, name = lab.topology, node_name(lab.topology, node)
    addresses = {
        naming.host_name(topology, router) + suffix: lab.address(router, version)
        for router in topology.active
        for suffix, version in (("", 4), ("_6", 6))
    }
    reader, writer = os.pipe()
    with open(writer, "wb") as written:  # noqa: PTH123
        streams = {"stdin": subprocess.DEVNULL, "stdout": written, "stderr": written}
        process = lab.net[name].popen(["bash", "-c", command], cwd=folder, env=os.environ | addresses, **streams)
    started, output = time.monotonic(), b""
    while True:
        status = process.poll()  # Before the read, which then misses nothing that it wrote.
        if not select([reader], [], [], 0)[0] or not (more := os.read(reader, _PIPE_BYTES)):
            more = b""
        output = (output + more)[-_KEPT_BYTES - 1 :]
        if status is not None or time.monotonic() - started > timeout_s:
            break
        time.sleep(0 if more else _GLANCE_S)
    seconds = time.monotonic() - started
    if status is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)  # Mininet gives it a session of its own.
        process.kill()
        process.wait()
    threading.Thread(target=_discard, args=(reader,), daemon=True).start()
    cut = "[the start is left out]\n" * (len(output) > _KEPT_BYTES)
    return Ran(line, name, command, status, cut + printable(output[-_KEPT_BYTES:].decode(errors="replace")), seconds)


def printable(text: str) -> str:
    """Without the control characters that would steer a terminal, or that XML cannot hold."""
    return "".join(each if each.isprintable() or each in "\n\t" else "\ufffd" for each in text.replace("\r\n", "\n"))


def _discard(reader: int) -> None:
    """Or a program in the background would block, or die, at its next line of output."""
    while os.read(reader, _PIPE_BYTES):
        pass
    os.close(reader)
