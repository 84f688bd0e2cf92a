"""A scheme of the evaluator at work in the controller. It has a process of its own, so that it cannot hold that up."""

import os
import queue
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from reweave.controller.scheme_answers import Answer
from reweave.dataplane.daemon.log import log_event
from reweave.models.errors import InputError
from reweave.models.parsing.text import tidy
from reweave.models.schemes import Problem, Scheme, Situation, find_scheme

_LEAST_PATIENCE_S = 2.0
_FIRST_PATIENCE_S = 20.0
"""The first answer may have to load libraries, or to compile."""
_PATIENCES_TO_RESTART = 10
_MOST_LINES, _LINE_BYTES = 100, 2000
"""Of what a scheme prints, between one question and the next."""
_STACK_WAIT_S = 0.5


def read_scheme(name: str) -> Scheme:
    """`find_scheme`, which also raises `InputError` for a file that is no Python. Nothing of it is run."""
    scheme = find_scheme(name)
    try:
        compile(scheme.source, name, "exec")
    except (SyntaxError, ValueError) as error:
        line = f", line {error.lineno}" if isinstance(error, SyntaxError) and error.lineno else ""
        raise InputError(f"{name}{line}: {type(error).__name__}: {error.args[0]}") from None
    return scheme


class RunningScheme:
    """It begins to prepare at once. One thread at a time may `ask`, and any may read the rest."""

    def __init__(self, scheme: Scheme, problem: Problem, epoch_s: float) -> None:
        self.name = Path(scheme.file).name if scheme.file else scheme.name
        self.answer: Answer | None = None
        """The last good one."""
        self.fault: str | None = None
        """What went wrong, with its place, until the next good answer."""
        self._scheme, self._problem = scheme, problem
        self._patience_s = max(epoch_s, _LEAST_PATIENCE_S)
        self._process = _Process(scheme, problem, self.name)
        self._asked_at: float | None = None
        self._answered = self._closed = False
        self._preparing_at = scheme.file or scheme.name

    @property
    def preparing(self) -> bool:
        """Whether `ask` would be in vain for now."""
        return not self._process.prepared.is_set()

    def ask(self, situation: Situation) -> None:
        """Renew `answer` or `fault`. This waits for an epoch at most, and not at all for a scheme that has stalled."""
        process = self._process
        if self.preparing:
            self._preparing_at = process.place()
        elif process.unfit:
            self._fail(process.unfit)
        elif self._asked_at is None or self._take(0, late=True):
            self._asked_at = time.monotonic()
            process.questions.put(situation)
            patience_s = self._patience_s if self._answered or self.fault else max(self._patience_s, _FIRST_PATIENCE_S)
            if not self._take(patience_s):
                self._fail(f"{process.place()}: it has not answered within {patience_s:g} s")
        elif not self.preparing and time.monotonic() > self._asked_at + _PATIENCES_TO_RESTART * self._patience_s:
            self._restart()

    def describe(self) -> dict[str, Any]:
        """Its part of the controller's status."""
        state = "failed" if self.fault else "running" if self._answered else "preparing"
        return {"name": self.name, "state": state, "cause": self.fault}

    def trouble(self) -> list[str]:
        """In words."""
        standing = "its last good routes stay" if self.answer else "the plan's ratios stand"
        if self.fault:
            return [f"the scheme has failed, and {standing}: {self.fault}"]
        if not self._answered:
            return [f"the scheme is still preparing, and {standing}: {self._preparing_at}"]
        pairs = self.answer.throttled if self.answer else 0
        return [f"{self.name} would throttle {pairs:,} of the pairs, and routers send all"] if pairs else []

    def close(self) -> None:
        """End its process."""
        self._closed = True
        self._process.close()

    def _take(self, timeout_s: float, *, late: bool = False) -> bool:
        """Wait for the answer, and say whether the scheme is done with the question."""
        try:
            given = self._process.answers.get(timeout=timeout_s)
        except queue.Empty:
            return False
        self._asked_at = None
        if isinstance(given, str):
            self._fail(given)
            if self._process.ended:
                self._restart()
                return not late
            return True
        self.answer, self._answered = given, True
        if self.fault and not late:
            self.fault = None
            log_event("scheme_recovered", scheme=self.name)
        return True

    def _fail(self, cause: str) -> None:
        cause = tidy(cause[:_LINE_BYTES])
        if not self._closed and cause != self.fault:
            self.fault = cause
            log_event("scheme_failed", scheme=self.name, cause=self.fault)

    def _restart(self) -> None:
        self._process.close()
        if not self._closed:
            self._process, self._asked_at = _Process(self._scheme, self._problem, self.name), None


class _Process:
    """One life of `_scheme_process`. Threads talk to it, so that no caller can block on its pipe."""

    def __init__(self, scheme: Scheme, problem: Problem, name: str) -> None:
        self.prepared = threading.Event()
        self.unfit: str | None = None
        """Why it could not prepare."""
        self.ended = False
        self.questions: queue.SimpleQueue[Situation | None] = queue.SimpleQueue()
        self.answers: queue.SimpleQueue[Answer | str] = queue.SimpleQueue()
        self._scheme, self._lines_left = scheme, _MOST_LINES
        self._pipe, theirs = Pipe()
        self._stack = tempfile.TemporaryFile("a+b", buffering=0)  # noqa: SIM115
        descriptors = theirs.fileno(), self._stack.fileno()
        with theirs:
            self._child = subprocess.Popen(
                [sys.executable, "-u", "-P", "-m", "reweave.controller._scheme_process", *map(str, descriptors)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                pass_fds=descriptors,
                start_new_session=True,
            )
        threading.Thread(target=self._talk, args=[problem], daemon=True).start()
        threading.Thread(target=self._relay_output, args=[name], daemon=True).start()

    def place(self) -> str:
        """The scheme's file, and the line that it is at."""
        with suppress(ValueError):  # It has been closed.
            self._stack.truncate(0)
            self._child.send_signal(signal.SIGURG)  # Its default is to be ignored, so it may come at any time.
            deadline = time.monotonic() + _STACK_WAIT_S
            while "line" not in self._last_place().rpartition(", ")[2] and time.monotonic() < deadline:
                time.sleep(0.01)
        return self._last_place()

    def close(self) -> None:
        self.questions.put(None)
        if self._child.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(self._child.pid, signal.SIGKILL)
        self._child.wait()
        self._stack.close()

    def _last_place(self) -> str:
        if not (file := self._scheme.file) or self._stack.closed:
            return file or self._scheme.name
        frame = b'File "%s", line ([0-9]+)' % re.escape(file.encode("ascii", "backslashreplace"))
        found = re.search(frame, os.pread(self._stack.fileno(), 1 << 20, 0))
        return f"{file}, line {int(found[1])}" if found else file

    def _talk(self, problem: Problem) -> None:
        try:
            self._pipe.send((self._scheme, problem))
            self.unfit = self._pipe.recv()
            self.prepared.set()
            while not self.unfit and (question := self.questions.get()):
                self._lines_left = _MOST_LINES
                self._stack.truncate(0)
                self._pipe.send(question)
                self.answers.put(self._pipe.recv())
        except (OSError, EOFError, ValueError):
            code, self.ended = self._child.wait(), True
            how = f"by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"with status {code}"
            self.answers.put(cause := f"{self._last_place()}: its process has ended {how}")
            self.unfit = None if self.prepared.is_set() else cause
            self.prepared.set()
        finally:
            self._pipe.close()

    def _relay_output(self, name: str) -> None:
        """The controller's log has one JSON object a line."""
        assert self._child.stdout
        with self._child.stdout as output:
            while line := output.readline(_LINE_BYTES):
                self._lines_left -= 1
                if self._lines_left >= -1:
                    text = line.decode(errors="replace").rstrip() if self._lines_left >= 0 else "(more is left out)"
                    log_event("info", source=name, message=tidy(text))
