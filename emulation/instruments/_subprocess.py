"""An instrument's own process, which a busy caller cannot hold up."""

import contextlib
import json
import os
import subprocess
import sys
from collections.abc import Iterable, Mapping

from reweave.dataplane.errors import RequirementError
from reweave.emulation.bare import BareLab
from reweave.emulation.processes.cleanup import MARK


class Worker:
    """Runs `_MODULE_process.py`, which takes orders as lines of JSON. It ends with its input, so with the caller."""

    def __init__(self, lab: BareLab, module: str, descriptors: Iterable[int] = ()) -> None:
        self._module = module
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}._{module}_process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=os.environ | {MARK: str(lab.folder)},
            pass_fds=tuple(descriptors),
            start_new_session=True,  # Ctrl-C is for the command in the foreground.
        )

    def tell(self, order: Mapping[str, object]) -> None:
        """Send an order."""
        assert self._process.stdin
        with contextlib.suppress(BrokenPipeError):
            print(json.dumps(order), file=self._process.stdin, flush=True)

    def ask(self, order: Mapping[str, object]) -> list[float]:
        """Send an order, and wait for the answer."""
        self.tell(order)
        answers = self._process.stdout
        assert answers
        line = answers.readline()
        if not line.startswith("["):
            self._process.kill()
            raise self._ended(line + answers.read())
        return list(json.loads(line))

    def check(self) -> None:
        """Raise `RequirementError` if the process has ended."""
        if self._process.poll() is not None:
            assert self._process.stdout
            raise self._ended(self._process.stdout.read())

    def close(self) -> None:
        """End the process."""
        with contextlib.suppress(BrokenPipeError), self._process:
            self._process.kill()
            # Dying takes processor time too, for which a spinner of the lowest rank could wait a minute.
            with contextlib.suppress(OSError):
                if self._process.returncode is None:
                    os.sched_setscheduler(self._process.pid, os.SCHED_FIFO, os.sched_param(1))

    def _ended(self, output: str) -> RequirementError:
        return RequirementError(
            f"the {self._module} process has ended: {(output.splitlines() or ['it was killed'])[-1]}"
        )
