"""What a lab owns, and how it is removed.

A lab is a folder and the processes that carry the folder's name in their environment or are listed in it, with their
descendants. Its namespaces have no names and its interfaces are inside them, so both go with the last process. The
owner holds a lock on the folder: a folder that can be locked belongs to a lab that was killed.
"""

import contextlib
import fcntl
import os
import select
import shutil
import signal
import tempfile
from collections.abc import Iterator
from pathlib import Path

import psutil

MARK = "REWEAVE_LAB"
_PARENT = Path("/run")
_PREFIX = "reweave-lab-"
_LIST = "processes"
_TICKS_PER_S = os.sysconf("SC_CLK_TCK")


@contextlib.contextmanager
def lab_folder() -> Iterator[Path]:
    """A new lab's private folder. Afterwards the lab's processes are ended and the folder is removed."""
    draft = Path(tempfile.mkdtemp(prefix=f".{_PREFIX}", dir=_PARENT))
    with _locked(draft):
        folder = draft.rename(draft.with_name(draft.name[1:]))  # `clean` never sees it unlocked.
        try:
            yield folder
        finally:
            _remove(folder)


def enlist(folder: Path, pid: int) -> None:
    """Make a process the lab's, even if it should clear its environment."""
    with (folder / _LIST).open("a") as listed:
        listed.write(f"{_identity(psutil.Process(pid))}\n")


def clean() -> dict[Path, int]:
    """Remove every lab whose owner is gone, and return how many processes each had left."""
    return {folder: _remove(folder) for folder in abandoned()}


def abandoned() -> Iterator[Path]:
    """The folders of labs whose owner is gone, each locked until the next is asked for."""
    for folder in sorted(_PARENT.glob(f"{_PREFIX}*")):
        with contextlib.suppress(BlockingIOError, FileNotFoundError), _locked(folder):
            yield folder


def end_processes(folder: Path) -> int:
    """Kill a lab's processes, wait until they are gone, and return their number."""
    ended: set[int] = set()
    while fresh := _processes(folder) - ended:  # Again, in case one forked meanwhile.
        ended |= fresh
        with contextlib.ExitStack() as stack:
            handles = []
            for pid in fresh:
                with contextlib.suppress(ProcessLookupError):
                    handle = os.pidfd_open(pid)
                    stack.callback(os.close, handle)
                    signal.pidfd_send_signal(handle, signal.SIGKILL)
                    handles.append(handle)
            for handle in handles:
                has_ended(handle, timeout_s=30)
    return len(ended)


def has_ended(handle: int, timeout_s: float = 0) -> bool:
    """Whether the process behind a pidfd ends within the time given."""
    poller = select.poll()
    poller.register(handle, select.POLLIN)
    return bool(poller.poll(1000 * timeout_s))


def _remove(folder: Path) -> int:
    count = end_processes(folder)
    shutil.rmtree(folder)
    return count


def _processes(folder: Path) -> set[int]:
    listed = set((folder / _LIST).read_text().split()) if (folder / _LIST).exists() else set()
    listed_pids = {identity.partition("@")[0] for identity in listed}
    found, parents = set(), {}
    for pid in psutil.pids():  # Not `process_iter`, which remembers the start time of an id's earlier owner.
        with contextlib.suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            parents[pid] = process.ppid()
            if (str(pid) in listed_pids and _identity(process) in listed) or process.environ().get(MARK) == str(folder):
                found.add(pid)
    while children := {pid for pid, parent in parents.items() if parent in found} - found:
        found |= children
    return found - {os.getpid()}


def _identity(process: psutil.Process) -> str:
    """A process's id, and since ids are used again its start: in ticks since boot, which setting the clock leaves."""
    return f"{process.pid}@{round((process.create_time() - psutil.boot_time()) * _TICKS_PER_S)}"


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)
