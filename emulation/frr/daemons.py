"""FRRouting's daemons in one router, whatever protocols they run."""

import socket
import subprocess
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path

from reweave.dataplane.errors import RequirementError
from reweave.emulation.frr.packages import environment, no_spin, unpacked
from reweave.emulation.network.nodes import LabNode
from reweave.emulation.requirements import slowdown

_PATIENCE_S = 30
_WARNING = 1
"""The status of a command that was understood, and had nothing to show. Higher ones are refusals."""
_PRIVATE = """set -e
cd "$0"
mount -n --bind group /etc/group
mount -n -t tmpfs frr /var/tmp
mount -n -t tmpfs frr /run
mkdir -p /run/frr "$0"
mount -n --no-canonicalize --bind . "$0"
exec "$@"
"""
"""The daemons insist on a group that installing would have made, and write to /run and /var/tmp whatever they are told.
So they see copies of their own, with their folder put back in its place."""
_PARENT = ThreadPoolExecutor(1, thread_name_prefix="frr-parent")
"""Linux kills a daemon when the thread that started it ends, so that must be one that lasts as long as the process."""


class FrrDaemons:
    """Starts, asks and stops them. Call `stop` before the lab comes down."""

    def __init__(self, node: LabNode, folder: Path, root: Path | None = None, launcher: Sequence[str] = ()) -> None:
        """`folder` is made for their files. `root` defaults to `unpacked("frr")`. `launcher` precedes a command."""
        self._node, self._folder, self._root, self._launcher = node, folder, root or unpacked("frr"), launcher
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "group").write_text("root:x:0:\nfrrvty:x:0:root\n")

    @property
    def running(self) -> bool:
        """Whether any has been started, and not stopped."""
        return bool(self._processes)

    def start(self, daemon: str, configuration: Iterable[str], *arguments: str) -> None:
        """Start one, zebra first, and wait until it answers. Raises `RequirementError` if it ends or refuses a line."""
        self.stop(daemon)
        earlier = len(self.log(daemon))
        stem = self._folder / daemon
        logging = ["log timestamp precision 6", f"log file {stem}.log"]
        stem.with_suffix(".conf").write_text("\n".join([*logging, *configuration, ""]))
        stem.with_suffix(".vty").unlink(missing_ok=True)
        command = ["unshare", "--mount", "sh", "-c", _PRIVATE, self._folder, *self._launcher]
        command += ["setpriv", "--pdeathsig", "KILL"]  # A real-time daemon must not outlive the lab.
        command += [self._root / "usr/lib/frr" / daemon, "-u", "root", "-g", "root", "-P", "0", *arguments]
        command += ["-f", f"{stem}.conf", "-i", f"{stem}.pid"]
        command += ["-z", self._folder / "zserv", "--vty_socket", self._folder]
        command += ["--bfdctl", f"{stem}.ctl"] * (daemon == "bfdd")
        variables = self._environment | ({"LD_PRELOAD": str(no_spin())} if daemon == "bfdd" else {})
        with stem.with_suffix(".out").open("w") as out:
            started = _PARENT.submit(self._node.popen, list(map(str, command)), env=variables, stdout=out, stderr=out)
            self._processes[daemon] = started.result()
        deadline = time.monotonic() + _PATIENCE_S * slowdown()
        while not self._listens(daemon):
            self.check()
            if time.monotonic() > deadline:
                raise RequirementError(f"the {daemon} of {self._node.name} does not start: {self._last_words(daemon)}")
            time.sleep(0.005)
        self.ask(daemon)  # It reads its file before it answers.
        for line in (line for line in self.log(daemon)[earlier:].splitlines() if "on config line" in line):
            raise RequirementError(f"this version of FRRouting refuses the configuration of {daemon}: {line}")

    def ask(self, daemon: str, *commands: str) -> str:
        """What one answers to the last of some commands of FRRouting's shell, which are given in one session.

        Raises `RequirementError` if it refuses one, or has ended.
        """
        with socket.socket(socket.AF_UNIX) as vty:
            vty.settimeout(_PATIENCE_S * slowdown())
            try:
                vty.connect(str(self._folder / f"{daemon}.vty"))
                for command in ("enable", *commands):
                    vty.sendall(command.encode() + b"\0")
                    answer = bytearray()
                    while answer[-4:-1] != bytes(3):  # Three zeros and a status end each answer.
                        if not (more := vty.recv(1 << 16)):
                            raise ConnectionResetError("it has ended")
                        answer += more
                    text = answer[:-4].decode(errors="replace")
                    if answer[-1] > _WARNING:
                        raise RequirementError(f"the {daemon} of {self._node.name} refuses {command!r}: {text.strip()}")
            except OSError as error:
                raise RequirementError(f"the {daemon} of {self._node.name} does not answer ({error})") from None
        return text

    def log(self, daemon: str) -> str:
        """All that one has logged, over all its starts."""
        file = self._folder / f"{daemon}.log"
        return file.read_text(errors="replace") if file.exists() else ""

    def check(self) -> None:
        """Raise `RequirementError` if one has ended by itself."""
        for daemon, process in list(self._processes.items()):
            if process.poll() is not None:
                raise RequirementError(f"the {daemon} of {self._node.name} has ended: {self._last_words(daemon)}")

    def stop(self, *daemons: str) -> None:
        """Kill these, or all. They tell no neighbour, and their routes stay in the kernel until zebra starts again."""
        ending = [self._processes.pop(name) for name in daemons or list(self._processes) if name in self._processes]
        for process in reversed(ending):  # zebra last, or the others would react to its end.
            process.kill()
        for process in ending:
            process.wait()

    @cached_property
    def _environment(self) -> dict[str, str]:
        return environment(self._root)

    def _listens(self, daemon: str) -> bool:
        with socket.socket(socket.AF_UNIX) as vty:
            return not vty.connect_ex(str(self._folder / f"{daemon}.vty"))

    def _last_words(self, daemon: str) -> str:
        said = (self._folder / f"{daemon}.out").read_text(errors="replace").strip() or self.log(daemon).strip()
        return said.rpartition("\n")[2] or "it said nothing"
