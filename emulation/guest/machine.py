"""One boot of the guest, for one command."""

import json
import os
import queue
import re
import shlex
import socket
import subprocess
import sys
import tempfile
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from reweave.dataplane.errors import RequirementError
from reweave.emulation.guest import INSIDE_VARIABLE
from reweave.emulation.guest.channel import Channel, Kind, in_background
from reweave.emulation.guest.image import Image, tool

EMULATED_SLOWDOWN = 15
_BOOT_TIMEOUT_S = 300
_KVM_BOOT_TIMEOUT_S = 20
_KVM_ADVICE = "KVM may be unable to boot it, as happens inside a virtual machine; unset REWEAVE_KVM to emulate it"
_KERNEL_OPTIONS = (
    "console=ttyS0 quiet panic=-1 mitigations=off no_timer_check audit=0 cryptomgr.notests init_on_alloc=0 rodata=off "
    # QEMU keeps translated code by address, so each process would be translated anew if addresses were random.
    "norandmaps"
)
_EMULATION = (
    # NumPy needs x86-64-v2, which Nehalem is; later vector instructions are only slower to emulate.
    *("-accel", "tcg", "-cpu", "Nehalem,+rdrand"),
    # While the guest works, its clock counts instructions. By the host's clock, on a busy host, timers would come due
    # faster than they are served, and the agents' would leave no time for anything else.
    *("-icount", "shift=0"),
)
_PYTHON_VARIABLES = ("HOME", "LD_LIBRARY_PATH", "PYTHONHOME", "PYTHONPATH", "PYTHONUSERBASE", "PYTHONPYCACHEPREFIX")
_PROCESSOR_VARIABLES = (
    *("OPENBLAS_CORETYPE", "NPY_ENABLE_CPU_FEATURES", "ATEN_CPU_CAPABILITY", "MKL_ENABLE_INSTRUCTIONS"),
    *("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES"),
)
"""These can make a library use instructions that the host's processor has and the emulated one lacks."""


class Machine:
    """A guest that runs `command` in `folder`, with this environment; its streams are those of `channel`.

    It reads all of the host's files, and changes only those under the `writable` folders. `terminals` are the standard
    streams that are to be a terminal, of the size `window` (a `struct winsize`).
    """

    def __init__(
        self,
        image: Image,
        command: Sequence[str],
        *,
        folder: Path,
        writable: Iterable[Path] = (),
        terminals: Collection[int] = (),
        window: bytes = bytes(8),
    ) -> None:
        folders = _outermost(writable)
        kvm = kvm_wanted()
        self._socket, theirs = socket.socketpair()
        self._console = tempfile.TemporaryFile()  # noqa: SIM115
        self._events: queue.SimpleQueue[tuple[Kind, int] | None] = queue.SimpleQueue()
        self.channel = Channel(self._socket.fileno())
        self._serving = in_background(self._serve, _qemu_command(image, folders, theirs.fileno(), kvm), theirs)
        job = {"command": list(command), "folder": str(folder), "environment": _environment(kvm), "umask": _umask()}
        job |= {"terminals": list(terminals), "window": window.hex()}
        try:
            with suppress(OSError):
                self._socket.sendall(_instructions(image, folders))
            self.channel.send(Kind.START, 0, json.dumps(job).encode())
            self._next_event(_KVM_BOOT_TIMEOUT_S if kvm else _BOOT_TIMEOUT_S)
        except BaseException as error:
            self.stop()
            if kvm and isinstance(error, RequirementError):
                raise RequirementError(f"{error}. {_KVM_ADVICE}") from None
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def wait(self, timeout_s: float | None = None) -> int:
        """The command's exit status, once its output is delivered and its files are written."""
        return self._next_event(timeout_s)

    def stop(self) -> None:
        """End the guest at once."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._serving.join()
        self._socket.close()
        self._console.close()

    def _serve(self, command: list[str], theirs: socket.socket) -> None:
        """Start QEMU and outlive it: the signal that ends it when its parent dies is tied to this thread."""
        try:
            with theirs:
                qemu = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=self._console,
                    stderr=self._console,
                    pass_fds=[theirs.fileno()],
                    process_group=0,
                )
            with qemu:
                for kind, number, _ in self.channel.frames():
                    self._events.put((kind, number))
                qemu.kill()
        finally:
            self._events.put(None)

    def _next_event(self, timeout_s: float | None) -> int:
        try:
            event = self._events.get(timeout=timeout_s)
        except queue.Empty:
            raise RequirementError(f"the guest gave no answer in {timeout_s} s{self._last_words()}") from None
        if event is None:
            raise RequirementError(f"the guest stopped{self._last_words()}")
        return event[1]

    def _last_words(self) -> str:
        self._console.seek(0)
        lines = self._console.read().decode(errors="replace").splitlines()
        # Of the kernel's own lines, which start with a time, only the causes: not its dump of registers.
        telling = [line for line in lines if not line.startswith("[") or re.search("Oops|RIP:|Kernel panic", line)]
        words = " | ".join([line.strip() for line in telling if line.strip()][-5:])
        return f": {words}" if words else ""


def kvm_wanted() -> bool:
    """Whether the user has opted in to hardware virtualisation."""
    wanted = os.environ.get("REWEAVE_KVM", "0") not in ("", "0")
    if wanted and not os.access("/dev/kvm", os.R_OK | os.W_OK):
        raise RequirementError("REWEAVE_KVM is set, but /dev/kvm cannot be opened; join the group kvm, or unset it")
    return wanted


def _outermost(folders: Iterable[Path]) -> list[Path]:
    """Two mounts of one file would each have a cache. The guest's own system folders are never replaced."""
    system = [Path(name) for name in ("/dev", "/proc", "/sys", "/run")]
    resolved = {folder.resolve() for folder in folders}.difference([Path("/"), *system])
    usable = {folder for folder in resolved if not any(map(folder.is_relative_to, ("/proc", "/sys")))}
    if any("\n" in str(folder) for folder in usable):
        raise RequirementError("the guest cannot share a folder with a line break in its name; use another")
    return sorted(folder for folder in usable if usable.isdisjoint(folder.parents))


def _qemu_command(image: Image, writable: Sequence[Path], port: int, kvm: bool) -> list[str]:
    memory_mib = min(8192, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") >> 21)
    processor = ("-accel", "kvm", "-cpu", "host") if kvm else _EMULATION
    command = [tool("setpriv"), "--pdeathsig", "KILL", tool("qemu-system-x86_64"), *processor]
    # Emulated in parallel, processors can run code that another has just patched, and the kernel then panics.
    command += ["-smp", str(len(os.sched_getaffinity(0)) if kvm else 1), "-m", str(memory_mib)]
    command += ["-nodefaults", "-no-user-config", "-no-reboot", "-nic", "none", "-display", "none", "-serial", "stdio"]
    command += ["-kernel", str(image.kernel), "-initrd", str(image.initramfs), "-append", _KERNEL_OPTIONS]
    command += ["-chardev", f"socket,id=host,fd={port}", "-device", "virtio-serial-pci,max_ports=2"]
    command += ["-device", "virtserialport,chardev=host,nr=1"]
    shares = {"host,readonly=on": "/"} | {f"share{place}": str(folder) for place, folder in enumerate(writable)}
    for tag, path in shares.items():
        escaped = path.replace(",", ",,")
        command += ["-virtfs", f"local,path={escaped},security_model=none,multidevs=remap,mount_tag={tag}"]
    return command


def _instructions(image: Image, writable: Sequence[Path]) -> bytes:
    """Calls of the functions in `init.sh`."""
    variables = [f"{name}={os.environ[name]}" for name in _PYTHON_VARIABLES if name in os.environ]
    calls = [["share", f"share{place}", str(folder)] for place, folder in enumerate(writable)]
    calls.append(["modules", tool("modprobe"), str(image.folder)])
    calls.append(["start", "/usr/bin/env", *variables, sys.executable, "-m", "reweave.emulation.guest.supervisor"])
    return os.fsencode("".join(f"{shlex.join(call)}\n" for call in calls))


def _environment(kvm: bool) -> dict[str, str]:
    return {
        "REWEAVE_SLOWDOWN": str(1 if kvm else EMULATED_SLOWDOWN),
        **{name: value for name, value in os.environ.items() if kvm or name not in _PROCESSOR_VARIABLES},
        INSIDE_VARIABLE: "1",
        "PATH": f"/run/bin:{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin",
        # Sockets and scratch files stay in memory, even if the host's temporary folder is shared.
        "TMPDIR": "/run/tmp",
    }


def _umask() -> int:
    mask = os.umask(0o022)
    os.umask(mask)
    return mask
