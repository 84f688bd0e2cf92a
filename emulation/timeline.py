"""What happened in a lab: the faults that were injected, among the log lines of the agents and the controller."""

import json
import math
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Event:
    """One thing that happened."""

    time: float
    """As `time.time()`."""
    source: str
    """`lab`, `controller` or `agent`."""
    kind: str
    router: int | None
    """Whose agent spoke."""
    facts: Mapping[str, Any]
    """Routers are given by number."""


class Timeline:
    """Gathers events on demand. Any thread may use it."""

    def __init__(self) -> None:
        self._events: list[Event] = []
        self._logs: dict[Path, tuple[int | None, int]] = {}
        self._lock = threading.Lock()

    def follow(self, log: Path, router: int | None) -> None:
        """Include the log of a router's agent or, with None, of the controller."""
        log.touch()
        with self._lock:
            self._logs.setdefault(log, (router, 0))

    def record(self, kind: str, *, at: float | None = None, **facts: Any) -> None:
        """Note something that the lab is about to do, or did `at` a `time.time()`."""
        with self._lock:
            self._events.append(Event(at or time.time(), "lab", kind, None, facts))

    def events(self, since: float = 0.0) -> list[Event]:
        """All events from a time on, in order."""
        with self._lock:
            for log, (router, offset) in self._logs.items():
                with log.open("rb") as file:
                    file.seek(offset)
                    lines, newline, _ = file.read().rpartition(b"\n")
                self._logs[log] = router, offset + len(lines) + len(newline)
                self._events += [_parsed(line, router) for line in lines.splitlines()]
            self._events.sort(key=lambda event: event.time)
            return [event for event in self._events if event.time >= since]


class FaultHistory:
    """When the lab had each link broken, by a fault of its own or of a circuit, or by the death of one of its ends."""

    def __init__(self, events: Iterable[Event], *, lossy: bool) -> None:
        """`lossy` says whether a link that loses only some of its packets counts as broken."""
        self._spans: dict[frozenset[int | str], list[list[float]]] = defaultdict(list)
        for event in events:
            if event.kind in ("fault", "restore"):
                broken = event.kind == "fault" and (
                    lossy or (event.facts["loss"] == 1 and "size_bytes" not in event.facts)
                )
                link = frozenset(event.facts["link"])
                if "circuit" in event.facts:
                    self._note(link | {event.facts["circuit"]}, event.time, broken=broken)
                    continue
                for circuit in [part for part in self._spans if part > link]:
                    self._note(circuit, event.time, broken=False)
                self._note(link, event.time, broken=broken)
            elif event.kind in ("router_fault", "router_restore"):
                self._note(frozenset([event.facts["router"]]), event.time, broken=event.kind == "router_fault")

    def broken(self, link: tuple[int, int], since: float, until: float, circuit: str | None = None) -> bool:
        """Whether this circuit of the link, or else any, was broken at some instant of a window."""
        return self.count(link, since, until, circuit) > 0

    def count(self, link: tuple[int, int], since: float, until: float, circuit: str | None = None) -> int:
        """Likewise, how many faults reach into a window."""
        own = [part for part in self._spans if part.issuperset(link) and (not circuit or part <= {*link, circuit})]
        parts = [frozenset(link[:1]), frozenset(link[1:]), *own]
        return sum(start <= until and since <= end for part in parts for start, end in self._spans[part])

    def _note(self, part: frozenset[int | str], moment: float, *, broken: bool) -> None:
        spans = self._spans[part]
        if spans and spans[-1][1] == math.inf:
            spans[-1][1] = moment
        if broken:
            spans.append([moment, math.inf])


def _parsed(line: bytes, router: int | None) -> Event:
    source = "controller" if router is None else "agent"
    try:
        facts = dict(json.loads(line))
        return Event(facts.pop("time"), source, facts.pop("event"), router, facts)
    except (ValueError, TypeError, KeyError):  # A traceback, say.
        return Event(time.time(), source, "error", router, {"message": line.decode(errors="replace")})
