"""Delay where the kernel has no netem: one process for the whole lab, compiled from `relay.c`.

A port's frames are diverted to a tap, wait in the relay, and come back to the port marked. They then skip the filters,
which have seen them, and meet the port's qdisc and captures like any other frame.
"""

import contextlib
import fcntl
import io
import os
import platform
import queue
import shutil
import socket
import struct
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

from reweave.dataplane.errors import RequirementError
from reweave.dataplane.linux.build_cache import cached_build
from reweave.dataplane.linux.messages import add_clsact, change_link
from reweave.dataplane.linux.netlink import Netlink
from reweave.dataplane.linux.router_setup import set_sysctl
from reweave.dataplane.linux.scheduling import URGENCY
from reweave.emulation.network import tc
from reweave.emulation.network.cables import Cable
from reweave.emulation.network.delay_values import Delay
from reweave.emulation.network.naming import TAP_PREFIX
from reweave.emulation.processes.cleanup import MARK
from reweave.emulation.processes.namespaces import entered

_SOURCE = Path(__file__).with_name("relay.c")
_FLAGS = ("-O2", "-Wall", "-Wextra", "-pthread")
_ORDER, _REPORT = struct.Struct("2i2q"), struct.Struct("10q")
_NO_LINE = -1
_RELAYED = 0x72656C79
"""The mark of a frame that has waited."""
_URGENCY = URGENCY + 2  # A wire waits for nobody: not for the agents, and not for the meter above them.
_TUNSETIFF, _TUNSETPERSIST, _IFF_TAP = 0x400454CA, 0x400454CB, 0x0002
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE, _SO_TIMESTAMPNS, _SO_RCVPRIORITY = 32, 33, 35, 82
_BUFFER_BYTES = 1 << 25  # Taken only as it fills.
_EVERY_PROTOCOL = 3
_DRAIN_S = 0.1
_PATIENCE_S = 60


class RelayCounts(NamedTuple):
    """Since the relay started, over all links."""

    frames: int = 0
    dropped: int = 0
    late: int = 0
    """Frames that left over 1 ms after they were due, for whatever reason."""
    worst_late_ms: float = 0.0


class Overrun(NamedTuple):
    """A span of `time.time()` in which the relay had more to do than it could."""

    since: float
    until: float
    dropped: int
    late_ms: float


class Relay:
    """The running process. One thread at a time may use it."""

    def __init__(
        self,
        locate: tc.Locate,
        arcs: int,
        folder: Path,
        on_overrun: Callable[[Overrun], None],
        on_end: Callable[[str], None],
    ) -> None:
        """The two functions are called in a thread of the relay's; `on_end` if it ends before `close`."""
        self._locate, self._on_overrun, self._on_end = locate, on_overrun, on_end
        self._lines: dict[Cable, int] = {}
        self._diverted: dict[Cable, Delay] = {}
        self._answers: queue.SimpleQueue[int | None] = queue.SimpleQueue()
        self._counts = RelayCounts()
        self._closing = False
        self._trouble: str | None = None
        program = _compiled()
        self._control, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            try:
                self._process = subprocess.Popen(
                    [program, str(arcs)],
                    stdin=theirs.fileno(),
                    stderr=subprocess.PIPE,
                    text=True,
                    env={MARK: str(folder)},
                    start_new_session=True,  # Ctrl-C is for the command in the foreground.
                )
            except OSError as error:
                self._control.close()
                raise RequirementError(
                    f"cannot run {program}: {error.strerror}; set XDG_CACHE_HOME to a folder that allows programs"
                ) from None
        with contextlib.suppress(PermissionError):
            os.sched_setscheduler(self._process.pid, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(_URGENCY))
        self.pid = self._process.pid
        self._listener = threading.Thread(target=self._listen, name="relay", daemon=True)
        self._listener.start()

    def set(self, delays: Mapping[Cable, Delay]) -> None:
        """Delay these arcs. One that loses its delay leaves the relay, once its frames have."""
        for arc, delay in delays.items():
            pid, interface = self._locate(arc)
            with entered(pid), closing(Netlink()) as netlink:
                port = socket.if_nametoindex(interface)
                if arc not in self._lines:
                    self._add_line(arc, port, netlink)
                self._order(self._lines[arc], port, delay)
                if delay.longest_ms:
                    if arc not in self._diverted:
                        netlink.send([tc.divert(port, socket.if_nametoindex(f"{TAP_PREFIX}{port}"))])
                    self._diverted[arc] = max(delay, self._diverted.get(arc, delay), key=lambda each: each.longest_ms)
        for arc, delay in delays.items():
            if arc in self._diverted and not delay.longest_ms:
                self._bypass(arc)

    def counts(self) -> RelayCounts:
        """Ask the relay, which first reports any overrun."""
        if not self._closing:
            self._order(_NO_LINE, 0, Delay())
        return self._counts

    def close(self) -> None:
        """End the process. The taps go with their namespaces."""
        with contextlib.suppress(RequirementError):
            self.counts()
        self._closing = True
        self._control.shutdown(socket.SHUT_RDWR)
        with self._control, self._process:
            try:
                self._process.wait(_PATIENCE_S)
            finally:
                self._process.kill()
                self._listener.join()

    def _add_line(self, arc: Cable, port: int, netlink: Netlink) -> None:
        name = f"{TAP_PREFIX}{port}"
        with ExitStack() as stack:
            try:
                tap = stack.enter_context(_open_tap(name))
                index = socket.if_nametoindex(name)
                set_sysctl(f"ipv6/conf/{name}/disable_ipv6", 1)
                ready = [tc.set_root(index, "noqueue"), change_link(index, up=True, IFLA_TXQLEN=1)]
                netlink.send([*ready, add_clsact(port), tc.pass_marked(port, _RELAYED)])
                reader = stack.enter_context(_open_socket(name))
            except OSError as error:
                raise RequirementError(
                    f"cannot delay links ({error}); that needs netem, or /dev/net/tun, cls_bpf and act_mirred"
                ) from None
            self._order(len(self._lines), port, Delay(), reader.fileno(), tap.fileno())
        self._lines[arc] = len(self._lines)

    def _bypass(self, arc: Cable) -> None:
        pid, interface = self._locate(arc)
        with entered(pid), closing(Netlink()) as netlink:
            port = socket.if_nametoindex(interface)
            removal = tc.remove_filter(port, tc.Priority.DELAY)
            deadline = time.monotonic() + self._diverted.pop(arc).longest_ms / 1e3 + _DRAIN_S
            while self._order(self._lines[arc], port, Delay()) and time.monotonic() < deadline:
                time.sleep(0.001)
            netlink.send([removal])

    def _order(self, line: int, port: int, delay: Delay, *descriptors: int) -> int:
        """Returns the number of frames that the line holds."""
        order = _ORDER.pack(line, port, round(1e6 * delay.ms), round(1e6 * delay.jitter_ms))
        while not self._answers.empty():  # Left by a call that Ctrl-C cut short.
            self._answers.get()
        if self._trouble is None:
            with contextlib.suppress(ConnectionError):  # The listener is about to say why.
                socket.send_fds(self._control, [order], descriptors)
            try:
                if (held := self._answers.get(timeout=_PATIENCE_S)) is not None:
                    return held
            except queue.Empty:
                raise RequirementError(f"the delay relay has not answered for {_PATIENCE_S} s") from None
        raise RequirementError(self._trouble)

    def _listen(self) -> None:
        with contextlib.suppress(ConnectionError):
            while report := self._control.recv(_REPORT.size):
                is_answer, held, frames, dropped, late, worst_ns, since, until, lost, late_ns = _REPORT.unpack(report)
                self._counts = RelayCounts(frames, dropped, late, worst_ns / 1e6)
                if since:
                    self._on_overrun(Overrun(since / 1e9, until / 1e9, lost, late_ns / 1e6))
                if is_answer:
                    self._answers.put(held)
        if not self._closing:
            assert self._process.stderr
            cause = self._process.stderr.read().strip() or "it was killed"
            self._trouble = f"the delay relay has ended ({cause}), so delayed links carry nothing; start the lab again"
            self._on_end(self._trouble)
            self._answers.put(None)


def _compiled() -> Path:
    """The program, compiled now unless it is cached. Raises `RequirementError` if it cannot be made."""
    inputs = [*map(str.encode, (platform.machine(), *platform.libc_ver(), *_FLAGS)), _SOURCE.read_bytes()]
    return cached_build("the delay relay", "relay/relay-{}", inputs, _compile, executable=True)


def _compile() -> bytes:
    compiler = shutil.which("clang") or shutil.which("cc")
    if compiler is None:
        raise RequirementError("without netem, links are delayed by a relay that needs clang; run `apt install clang`")
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "relay")
        done = subprocess.run([compiler, *_FLAGS, _SOURCE, "-o", program], capture_output=True, text=True, check=False)
        if done.returncode == 0:
            return program.read_bytes()
    cause = next((line for line in done.stderr.splitlines() if "error" in line), f"status {done.returncode}")
    raise RequirementError(f"{compiler} cannot compile the delay relay ({cause}); run `apt install clang libc6-dev`")


def _open_tap(name: str) -> io.FileIO:
    """Nobody reads it: its queue of one frame fills, and it drops the rest after the socket has had them."""
    with ExitStack() as stack:
        tap = stack.enter_context(io.FileIO("/dev/net/tun", "r+"))
        fcntl.ioctl(tap, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _IFF_TAP))
        fcntl.ioctl(tap, _TUNSETPERSIST, 1)  # Removing taps one by one is slow; with their namespace it is not.
        stack.pop_all()
    return tap


def _open_socket(tap: str) -> socket.socket:
    opened = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)  # Deaf until it is bound.
    options = {_SO_SNDBUFFORCE: _BUFFER_BYTES, _SO_RCVBUFFORCE: _BUFFER_BYTES, _SO_TIMESTAMPNS: 1}
    for option, value in (options | {socket.SO_MARK: _RELAYED}).items():
        opened.setsockopt(socket.SOL_SOCKET, option, value)
    with contextlib.suppress(OSError):  # Linux 6.14.
        opened.setsockopt(socket.SOL_SOCKET, _SO_RCVPRIORITY, 1)
    opened.bind((tap, _EVERY_PROTOCOL))
    return opened
