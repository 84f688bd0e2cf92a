"""The one way in which a test is tried again: it failed, and it measured a stall of the machine meanwhile.

Every retry goes into its test's report, so that the run's closing line counts it, also from the guest.
"""

import logging
import os
import re
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

ATTEMPTS = 5
RETRY = "retry"
"""The name of a report's property, one for each retry, whose value is the reason."""

_stalls, _retries = [], []


def stalled(measurement):
    """Note what shows that the machine stalled. If the present attempt fails, there will be another."""
    _stalls.append(measurement)


def retried(attempt):
    """Call `attempt` until it returns, or fails with no stall noted. Every test is called so; a step of one may be."""
    known, left = len(_stalls), ATTEMPTS
    while True:
        try:
            return attempt()
        except Exception as error:
            left -= 1
            if not (left and _stalls[known:]):
                raise
            complaint = str(error).strip().partition("\n")[0]
            _retries.append(f"{_stalls[-1]} ({complaint:.100})")
        finally:
            del _stalls[known:]


def note_warnings(text):
    """ReWeave measures the stalls of its delay relay, and tells of the retries that its own instruments make."""
    if re.search("relay (cannot keep up|fell behind)", text):
        stalled("the delay relay fell behind")
    _retries.extend(dict.fromkeys(re.findall(r'[^"\n]*(?:retry \d+ of a trace|probed again)[^"\n]*', text)))


@contextmanager
def watching_for_pauses(longer_than_ms):
    """Note a stall if a core keeps a real-time thread waiting. The caller must only wait: they share Python's lock."""
    done, step_s = threading.Event(), 0.005

    def watch(core):
        os.sched_setaffinity(0, {core})
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(2))  # Above a splice, and below an agent.
        before = time.monotonic()
        while not done.wait(step_s):
            before, earlier = time.monotonic(), before
            if (late_ms := 1e3 * (before - earlier - step_s)) > longer_than_ms:
                stalled(f"core {core} paused for {late_ms:.0f} ms")

    threads = [threading.Thread(target=watch, args=[core]) for core in os.sched_getaffinity(0)]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        done.set()
        for thread in threads:
            thread.join()


class _TraceRetries(logging.Handler):
    def emit(self, record):
        note_warnings(record.getMessage())


class Retries:
    """The pytest plugin."""

    def __init__(self, config):
        self._config = config
        logging.getLogger("reweave.emulation.instruments").addHandler(_TraceRetries())

    @pytest.hookimpl(wrapper=True)
    def pytest_pyfunc_call(self, pyfuncitem):
        test = pyfuncitem.obj
        pyfuncitem.obj = lambda **fixtures: retried(lambda: test(**fixtures))
        try:
            return (yield)
        finally:
            pyfuncitem.obj = test

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, item):
        item.user_properties += [(RETRY, reason) for reason in _retries]
        _retries.clear()

    def pytest_runtest_logreport(self, report):
        for name, reason in report.user_properties if report.when == "teardown" else ():
            if name == RETRY:
                stats = self._config.pluginmanager.get_plugin("terminalreporter").stats
                stats.setdefault("retried", []).append(SimpleNamespace(nodeid=report.nodeid, reason=reason))

    def pytest_terminal_summary(self, terminalreporter):
        for retry in terminalreporter.stats.get("retried", ()):
            terminalreporter.line(f"RETRIED {retry.nodeid} - {retry.reason}", yellow=True)
