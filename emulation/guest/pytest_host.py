"""The host's half of the tests in the guest. `pytest_guest` is the other half; they exchange lines of JSON."""

import json
import queue
import sys
from collections.abc import Sequence
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from types import ModuleType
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

    def __init__(self, config: pytest.Config, files: list[Path], series: str = "") -> None:
        self._config = config
        self._series = series
        self._files = files
        self._worker: _Worker | None = None
        self._refusal: str | None = None
        self._unreported: list[tuple[str, str | None]] = []
        """Tests that were asked for, each with the one after it, whose fixtures stay alive."""

    def run_ahead(self, items: Sequence[pytest.Item]) -> None:
        """Have the guest work through these tests, while the host does others. Ask for their reports in this order."""
        names = [item.nodeid for item in items]
        self._unreported = list(zip_longest(names, names[1:]))
        with suppress(RequirementError):  # Each test will fail with it.
            self._running()

    def reports(self, item: pytest.Item, following: pytest.Item | None) -> list[pytest.TestReport]:
        """Wait for a test, and run it if need be. Trouble with the guest fails it, and a new guest takes the rest."""
        if not self._unreported or self._unreported[0][0] != item.nodeid:
            if self._unreported:
                self.stop()
            self._unreported = [(item.nodeid, following.nodeid if following else None)]
            if self._worker:
                self._worker.ask(self._unreported)
        try:
            answer = self._running().answer()
        except RequirementError as error:
            answer = str(error)
            if self._worker and not self._worker.ready:
                self._refusal = answer
            self.stop()
        if not self._unreported.pop(0)[1]:
            self.stop()
        return [_failure(item, answer)] if isinstance(answer, str) else [self._report(data) for data in answer]

    def stop(self) -> None:
        """End the guest, if it runs."""
        if self._worker:
            self._worker.machine.stop()
            self._worker = None

    def _running(self) -> "_Worker":
        if self._refusal:
            raise RequirementError(self._refusal)
        if not self._worker:
            try:
                self._worker = _Worker(self._config, self._files, self._series)
            except RequirementError as error:
                self._refusal = str(error)
                raise
            self._worker.ask(self._unreported)
        return self._worker

    def _report(self, data: dict[str, Any]) -> pytest.TestReport:
        # JSON has no tuples, and pytest insists on them here.
        for key in ("location", "longrepr"):
            if isinstance(data[key], list):
                data[key] = tuple(data[key])
        report: pytest.TestReport = self._config.hook.pytest_report_from_serializable(config=self._config, data=data)
        return report


class _Worker:
    """One boot of the guest, with pytest in it."""

    def __init__(self, config: pytest.Config, files: list[Path], series: str) -> None:
        # The fixture of that name is out of a hook's reach.
        shared = vars(config)["_tmp_path_factory"].mktemp("guest")
        job: dict[str, object] = {"root": str(config.rootpath), "temporary": str(shared / "t")}
        job["files"] = list(map(str, files))
        plugins = (plugin for plugin, _ in config.pluginmanager.list_plugin_distinfo())
        job["plugins"] = [plugin.__name__ for plugin in plugins if isinstance(plugin, ModuleType)]
        arguments = map(str, config.invocation_params.args)
        command = [sys.executable, "-m", "reweave.emulation.guest.pytest_guest", json.dumps(job), *arguments]
        image = prepare(series=series)
        warm_caches()
        self.machine = Machine(image, command, folder=config.invocation_params.dir, writable=[shared])
        self.ready = False
        """Whether it got through collecting the tests. If not, another boot would fare no better."""
        self._timeout_s = float(config.getini("guest_timeout"))
        self._log, self._received = bytearray(), b""
        self._output: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        in_background(self.machine.channel.copy_to, self._log.extend, STDERR)
        in_background(self._collect)

    def ask(self, requests: Sequence[tuple[str, str | None]]) -> None:
        in_background(self.machine.channel.write, STDIN, json.dumps(requests).encode() + b"\n")

    def answer(self) -> Any:
        if not self.ready:
            self._line()
            self.ready = True
        return json.loads(self._line())

    def _line(self) -> bytes:
        while b"\n" not in self._received:
            try:
                data = self._output.get(timeout=self._timeout_s)
            except queue.Empty:
                raise RequirementError(f"no result from the guest in {self._timeout_s:g} s (guest_timeout)") from None
            if data is None:
                status = self.machine.wait()
                log = self._log[-_LOG_TAIL:].decode(errors="replace")
                raise RequirementError(f"pytest in the guest ended with status {status}\n{log}")
            self._received += data
        line, _, self._received = self._received.partition(b"\n")
        return line

    def _collect(self) -> None:
        self.machine.channel.copy_to(self._output.put, STDOUT)
        self._output.put(None)


def _failure(item: pytest.Item, text: str) -> pytest.TestReport:
    return pytest.TestReport(item.nodeid, item.location, dict.fromkeys(item.keywords, 1), "failed", text, "call")
