"""How long a function or a `reweave` command takes."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

Result = TypeVar("Result")


def timed(work: Callable[..., Result], *arguments: object, repeat: int = 1) -> tuple[Result, float]:
    """The result, and the least CPU time of some runs. With more than one, that leaves out loading compiled code."""
    times = []
    for _ in range(repeat):
        started = time.process_time()
        result = work(*arguments)
        times.append(time.process_time() - started)
    return result, min(times)


class Run(NamedTuple):
    """A command's JSON, and what it took."""

    report: dict[str, Any]
    seconds: float
    cpu_s: float
    peak_gb: float


def timed_command(*arguments: str, **environment: str) -> Run:
    """Run `reweave` with `--json`, and exit if it fails."""
    command, started = [sys.executable, "-m", "reweave.scripts", *arguments, "--json"], time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | environment) as child:
        assert child.stdout
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"reweave {' '.join(arguments)} failed")
    cpu_s = usage.ru_utime + usage.ru_stime
    return Run(json.loads(output), time.monotonic() - started, cpu_s, usage.ru_maxrss * 1024 / 1e9)
