"""The host's half of a test in the guest. `worker` is the other half; they exchange lines of JSON."""

import json
import queue
import sys
from pathlib import Path
from typing import Any

import pytest

from reweave.dataplane.errors import RequirementError
from reweave.emulation.guest.caches import warm_caches
from reweave.emulation.guest.channel import STDERR, STDIN, STDOUT, in_background
from reweave.emulation.guest.image import prepare
from reweave.emulation.guest.machine import Machine

_LOG_TAIL = 4000


class Delegate:
    """Runs tests from `files` in a guest, which boots for the first and stays for as long as more follow."""

    def __init__(self, config: pytest.Config, files: list[Path]) -> None:
        self._config = config
        self._files = files
        self._machine: Machine | None = None
        self._refusal: str | None = None

    def run(self, item: pytest.Item, following: pytest.Item | None) -> list[pytest.TestReport]:
        """The reports of a test. Fixtures that `following` also uses stay alive. Trouble with the guest fails it."""
        try:
            machine = self._machine or self._boot()
            machine.channel.write(STDIN, json.dumps([item.nodeid, following and following.nodeid]).encode() + b"\n")
            answer = self._answer()
        except RequirementError as error:
            self.stop()
            return [_failure(item, str(error))]
        if not following:
            self.stop()
        if isinstance(answer, str):
            return [_failure(item, answer)]
        return [self._report(data) for data in answer]

    def stop(self) -> None:
        """End the guest, if it runs."""
        if self._machine:
            self._machine.stop()
            self._machine = None

    def _boot(self) -> Machine:
        if self._refusal:
            raise RequirementError(self._refusal)
        # The fixture of that name is out of a hook's reach.
        shared = vars(self._config)["_tmp_path_factory"].mktemp("guest")
        job = {"files": list(map(str, self._files)), "root": str(self._config.rootpath), "temporary": str(shared / "t")}
        arguments = [*map(str, self._config.invocation_params.args)]
        command = [sys.executable, "-m", "reweave.emulation.guest.worker", json.dumps(job), *arguments]
        try:
            image = prepare()
            warm_caches()
            self._machine = Machine(image, command, folder=self._config.invocation_params.dir, writable=[shared])
        except RequirementError as error:
            self._refusal = str(error)
            raise
        self._log = bytearray()
        self._output: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        in_background(self._machine.channel.copy_to, self._log.extend, STDERR)
        in_background(_collect, self._machine, self._output)
        return self._machine

    def _answer(self) -> Any:
        timeout_s = float(self._config.getini("guest_timeout"))
        line = b""
        while not line.endswith(b"\n"):
            try:
                data = self._output.get(timeout=timeout_s)
            except queue.Empty:
                raise RequirementError(f"no result from the guest in {timeout_s:g} s (guest_timeout)") from None
            if data is None:
                assert self._machine
                status = self._machine.wait()
                log = self._log[-_LOG_TAIL:].decode(errors="replace")
                raise RequirementError(f"pytest in the guest ended with status {status}\n{log}")
            line += data
        return json.loads(line)

    def _report(self, data: dict[str, Any]) -> pytest.TestReport:
        # JSON has no tuples, and pytest insists on them here.
        for key in ("location", "longrepr"):
            if isinstance(data[key], list):
                data[key] = tuple(data[key])
        report: pytest.TestReport = self._config.hook.pytest_report_from_serializable(config=self._config, data=data)
        return report


def _collect(machine: Machine, output: queue.SimpleQueue[bytes | None]) -> None:
    machine.channel.copy_to(output.put, STDOUT)
    output.put(None)


def _failure(item: pytest.Item, text: str) -> pytest.TestReport:
    return pytest.TestReport(item.nodeid, item.location, dict.fromkeys(item.keywords, 1), "failed", text, "call")
