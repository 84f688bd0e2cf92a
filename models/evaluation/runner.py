"""Run units on local cores or on a Dask cluster. Either way each runs under the same supervisor."""

import os
import pickle
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import psutil

from reweave.models.errors import InputError
from reweave.models.evaluation.budget import Budget, supervise
from reweave.models.evaluation.jobs import Record, Work, failure
from reweave.models.evaluation.result_cache import ResultCache
from reweave.models.evaluation.study import Study

Records = dict[str, Record]
CONNECT_TIMEOUT_S = 10
REMINDER_S = 30.0


class Unit(NamedTuple):
    """Work on one study, with a label for people."""

    label: str
    study: Study
    work: Work


@dataclass(frozen=True)
class Runner:
    """Where units run, within what budget, and where their results are kept."""

    budget: Budget = field(default_factory=Budget)
    jobs: int | None = None
    """Local processes at a time; by default, one for each core."""
    scheduler: str | None = None
    cache: ResultCache | None = None
    report: Callable[[str], None] = lambda _: None

    def run(self, units: Sequence[Unit]) -> list[Records]:
        """The results of each unit, in order; those in the cache are not computed again."""
        results = [self._cached(unit) for unit in units]
        pending = {}
        for place, unit in enumerate(units):
            if missing := [name for name in unit.work.keys if name not in results[place]]:
                pending[place] = unit._replace(work=unit.work.only(missing))
        if len(pending) < len(units):
            self.report(f"resuming: {len(units) - len(pending)} of {len(units)} units are done")
        if pending:
            pickled = {study: pickle.dumps(study, 5) for study in {unit.study for unit in pending.values()}}
            finished = (self._on_cluster if self.scheduler else self._locally)(dict(pending), pickled)
            with closing(finished), self._reminders(pending):
                for place, records in finished:
                    results[place] |= records
                    del pending[place]
                    self._keep(units[place], records, f"[{len(units) - len(pending)}/{len(units)}]")
        return [
            {name: self._judged(unit, record) for name, record in records.items()}
            for unit, records in zip(units, results, strict=True)
        ]

    @contextmanager
    def _reminders(self, pending: dict[int, Unit]) -> Iterator[None]:
        """One unit may take many minutes, so say now and then which is the oldest."""
        started, over = time.monotonic(), threading.Event()

        def remind() -> None:
            while not over.wait(REMINDER_S) and (left := list(pending.values())):
                minutes, oldest = (time.monotonic() - started) / 60, f"{left[0].label}: {', '.join(left[0].work.keys)}"
                self.report(f"after {minutes:.1f} min, at work on {oldest}; units left: {len(left)}")

        threading.Thread(target=remind, daemon=True).start()
        try:
            yield
        finally:
            over.set()

    def _cached(self, unit: Unit) -> Records:
        if self.cache is None:
            return {}
        found = {name: self.cache.load(name, _key(unit, name), self.budget) for name in unit.work.keys}
        return {name: record for name, record in found.items() if record is not None}

    def _keep(self, unit: Unit, records: Records, count: str) -> None:
        notes = []
        for name, record in records.items():
            if self.cache:
                self.cache.save(name, _key(unit, name), self.budget, record)
            judged = self._judged(unit, record)
            notes.append(f"{name}: {judged['failure']}" if "failure" in judged else f"{name} {judged['used_s']:.0f} s")
        self.report(f"{count} {unit.label}: {'; '.join(notes)}")

    def _judged(self, unit: Unit, record: Record) -> Record:
        """A result may have finished between two looks at the clock, or under a larger budget."""
        if "failure" in record:
            return record
        return self.budget.passed(unit.work.share, float(record["used_s"]), float(record["peak_bytes"])) or record

    def _locally(self, units: dict[int, Unit], pickled: dict[Study, bytes]) -> Generator[tuple[int, Records]]:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else psutil.cpu_count() or 1
        pool, stop = ThreadPoolExecutor(self.jobs or cores), threading.Event()
        try:
            places = {
                pool.submit(supervise, pickled[unit.study], unit.work, self.budget, stop): place
                for place, unit in units.items()
            }
            for future in as_completed(places):
                yield places[future], future.result()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)

    def _on_cluster(self, units: dict[int, Unit], pickled: dict[Study, bytes]) -> Generator[tuple[int, Records]]:
        with _connect(str(self.scheduler)) as client, warnings.catch_warnings():
            from distributed import as_completed as completed

            if not client.nthreads():
                self.report(f"waiting for a worker to join {self.scheduler}")
            # A study is a task rather than scattered data, so that the scheduler can replace a lost copy.
            warnings.filterwarnings("ignore", "Sending large graph")
            studies = {study: client.submit(bytes, data, pure=False) for study, data in pickled.items()}
            places = {
                client.submit(_supervise, studies[unit.study], pickle.dumps(unit.work), self.budget, pure=False): place
                for place, unit in units.items()
            }
            for future in completed(places, loop=client.loop):  # type: ignore[no-untyped-call]
                place = places[future]
                try:
                    records = future.result()
                except Exception as error:
                    records = dict.fromkeys(units[place].work.keys, failure(f"the cluster failed: {error!r}"[:300]))
                yield place, records


def _supervise(study: bytes, work: bytes, budget: Budget) -> Records:
    """The work comes pickled, as Dask would otherwise search every trial in it for futures."""
    return supervise(study, pickle.loads(work), budget)


def _key(unit: Unit, name: str) -> str:
    return unit.study.digest + unit.work.keys[name]


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('--scheduler needs Dask: run pip install ".[cluster]" in the ReWeave checkout') from error
    try:
        return Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
