"""A running lab as the page's JSON. Routers are given by number, and arcs in the order of `Topology.arcs`."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from reweave.dataplane.addressing import sid_list
from reweave.dataplane.recovery import Arc, Path, Route, crosses, normalised
from reweave.dataplane.tables import routes_from_json
from reweave.emulation.instruments import latency
from reweave.emulation.instruments.health import LinkHealth, health_of, unchecked_note
from reweave.emulation.instruments.loads import LinkLoads, Loads
from reweave.emulation.instruments.measurement import Measurement
from reweave.emulation.lab import Lab
from reweave.emulation.network.faults import Fault
from reweave.emulation.timeline import Event
from reweave.emulation.timeline_text import Line, story
from reweave.emulation.web.fault_runner import FaultRunner
from reweave.emulation.web.layout import layouts
from reweave.emulation.web.orders import read_order
from reweave.emulation.web.server import Json
from reweave.emulation.web.status_cache import Rounds, Status, Statuses
from reweave.emulation.wording import loss_name

_FRESH_S = 0.2
_LOAD_STEP_S = 0.5
_LOAD_STEPS = 3
_TOLD_EVENTS = 20_000
_TOLD_LINES = 200
_CHANGE_NO_TABLE = ("suspect", "suspicion_cleared")


class View:
    """The server's `Subject`. However many pages are open, it looks at the lab at most five times a second."""

    def __init__(self, lab: Lab, measured: Callable[[], Measurement | None] = lambda: None) -> None:
        """`measured` gives the latest fault that was measured elsewhere, as at the console."""
        self._lab, self._measured = lab, measured
        self._plans = 0
        self._follow_plan()
        self._since = time.time()
        self._statuses = Statuses(lambda router: lab.agent(router).status())
        self._rounds = Rounds(lambda router: lab.agent(router).status(brief=True))
        self._events: list[Event] = []
        self._news: list[Event] = []
        self._lines: list[Line] = []
        self._common: Json = {}
        self._common_at = -_FRESH_S
        self._lock = threading.Lock()
        self._runner = FaultRunner(lab)

    def network(self) -> Json:
        """The routers, their places and their links."""
        with self._lock:
            if self._topology is not self._lab.topology:
                self._follow_plan()
        lab, topology = self._lab, self._topology
        return {
            "plan": self._plans,
            "name": topology.name,
            "dataplane": lab.dataplane,
            "recovery": lab.recovery,
            "routers": topology.routers,
            "handles": topology.handles,
            "links": topology.links.tolist(),
            "capacity_bps": topology.capacity_bps.tolist(),
            "layouts": {name: places.round(5).tolist() for name, places in self._layouts.items()},
        }

    def state(self, source: str | None, target: str | None) -> Json:
        """Loads, faults with their detours, the latest cut, the timeline, and a pair's tunnels."""
        pair = (self._lab.number(source), self._lab.number(target)) if source and target else None
        with self._lock:
            if time.monotonic() - self._common_at >= _FRESH_S:
                self._common, self._common_at = self._look(), time.monotonic()
            tunnels = pair and self._tunnels(*pair)
            return {**self._common, "tunnels": tunnels, "latency": pair and tunnels and self._pair_latency(*pair)}

    def order(self, body: bytes) -> None:
        """Check an order, and queue it."""
        self._runner.submit(read_order(self._lab.topology, body))

    def close(self) -> None:
        """Stop taking orders."""
        self._runner.close()

    def _follow_plan(self) -> None:
        """The page loads itself again when it sees that the number of the plan has changed."""
        self._topology, self._plans = self._lab.topology, self._plans + 1
        self._layouts = layouts(self._topology)
        self._link_loads = LinkLoads(self._lab)
        self._loads: deque[Loads] = deque(maxlen=_LOAD_STEPS)
        self._loads_at = time.monotonic()

    def _look(self) -> Json:
        if self._topology is not self._lab.topology:
            self._follow_plan()
        lab, cuts = self._lab, filter(None, (self._runner.latest(), self._measured()))
        cut = max(cuts, key=lambda each: each.time or math.inf, default=None)  # One with no time is about to be made.
        # Before the events, so that no agent is asked about a fault that the timeline does not yet hold.
        faults = list(lab.faults.links.values())
        known, self._events = len(self._events), lab.events(self._since)
        if known != len(self._events):
            self._lines = _without_routine(story(lab.topology, self._events[-_TOLD_EVENTS:]))[-_TOLD_LINES:]
            self._news = [event for event in self._events if event.kind not in _CHANGE_NO_TABLE]
        delays = [lab.delays.of(link) for link in lab.topology.links.tolist()]
        running = [router for router in lab.topology.active if lab.agent(router).running]
        health = health_of(lab.topology, self._rounds.get(running, self._news, time.time()))
        return {
            "plan": self._plans,
            "health": [self._health(each) for each in health],
            "unchecked": unchecked_note(health),
            "delay_ms": [round(delay.ms, 3) for delay in delays],
            "jitter_ms": [round(delay.jitter_ms, 3) for delay in delays],
            "utilisation": self._utilisation(),
            "faults": [self._fault(fault) | {"detours": self._detours(fault.arc)} for fault in faults],
            "dead": [{"router": router, "detours": self._round(router)} for router in sorted(lab.faults.dead_routers)],
            "stopped": [router for router in lab.topology.active if router not in running],
            "controller": lab.controller.running,
            "cut": cut and self._fault(cut.failure.fault) | _measurement(lab.topology.routers, cut),
            "error": self._runner.error,
            "timeline": [vars(line) | {"delay": line.delay} for line in self._lines],
        }

    def _utilisation(self) -> list[float] | None:
        if time.monotonic() - self._loads_at >= _LOAD_STEP_S:
            self._loads.append(self._link_loads.read())
            self._loads_at = time.monotonic()
        return np.mean([loads.utilisation for loads in self._loads], axis=0).round(4).tolist() if self._loads else None

    def _status(self, router: int) -> Status | None:
        return self._statuses.get(router, self._news, time.time())

    def _fault(self, fault: Fault) -> dict[str, object]:
        extent = {"loss": fault.loss, "size_bytes": fault.size_bytes, "partial": fault.partial}
        return {"link": fault.arc, "mode": fault.mode, **extent, "text": fault.text(self._lab.topology.routers)}

    def _health(self, health: LinkHealth) -> Json:
        return {
            "loss": health.losses,
            "loss_text": None if health.down else list(map(loss_name, health.losses)),
            "sick": health.sick,
            "degraded": health.sick and health.degraded,
            "text": health.text(self._lab.topology.routers) if health.lossy else None,
            "detours": self._detours(health.link) if health.sick else None,
        }

    def _round(self, dead: int) -> list[Json] | None:
        """The bypasses of a dead router's neighbours, or where they hold none, the detours of its links."""
        neighbours = self._lab.topology.neighbours[dead]
        groups = [
            routes
            for sender in neighbours
            if (status := self._status(sender)) and not status["links"][str(dead)]["up"]
            for routes in routes_from_json(status.get("bypasses", {}).get(str(dead), {})).values()
        ]
        bypasses = [self._as_detour(route, dead) for group in groups for route in self._routes(group)]
        return bypasses or self._detours(*((dead, each) for each in neighbours))

    def _detours(self, *links: Arc) -> list[Json] | None:
        """Those in use, from each end that holds its link to be down, or avoids it. None if no end does."""
        groups = [
            routes_from_json(status["detours"]).get(receiver, ())
            for link in links
            for sender, receiver in (link, link[::-1])
            if (status := self._status(sender)) and _is_shunned(status["links"][str(receiver)])
        ]
        return [self._as_detour(route) for group in groups for route in self._routes(group)] if groups else None

    def _as_detour(self, route: Json, *skipped: int) -> Json:
        path = route["path"]
        latency_ms, direct_ms = self._lab.latency_ms(path), self._lab.latency_ms([path[0], *skipped, path[-1]])
        return {**route, "latency_ms": round(latency_ms, 3), "added_ms": round(latency_ms - direct_ms, 3)}

    def _held_detours(self, sender: int, receiver: int) -> Sequence[Route]:
        status = self._status(sender)
        return routes_from_json(status["detours"]).get(receiver, ()) if status else ()

    def _tunnel_latency_ms(self, path: Path, *, used: bool) -> float | None:
        """Only a tunnel that carries traffic is woven."""
        lab = self._lab
        ms = latency.woven_latency_ms(lab, path, self._held_detours) if used else lab.latency_ms(path)
        return None if ms is None else round(ms, 3)

    def _pair_latency(self, source: int, target: int) -> Json | None:
        """The mean, and that of the plan if a cut has hit the pair."""
        status = self._status(source)
        used = routes_from_json(status["tunnels"]).get(target, ()) if status else ()
        if (mean_ms := latency.pair_latency_ms(self._lab, used, self._held_detours)) is None:
            return None
        change = latency.against_plan(self._lab, source, target, mean_ms)
        return {"before_ms": change and round(change.before_ms, 3), "after_ms": round(mean_ms, 3)}

    def _tunnels(self, source: int, target: int) -> list[Json] | None:
        """Those that the ingress holds, then the plan's others. None if its agent does not answer."""
        status = self._status(source)
        if status is None:
            return None
        plan = self._lab.plan
        planned = [route.path for route in plan.routes(source, target, plan.ratios)]
        used = routes_from_json(status["tunnels"]).get(target, ())
        cut = latency.arcs_cut(self._lab)
        idle = [{"path": path, "share": 0} for path in planned if all(path != route.path for route in used)]
        return [
            {**tunnel, "planned": tunnel["path"] in planned, "broken": crosses(tunnel["path"], cut)}
            | {"latency_ms": self._tunnel_latency_ms(tunnel["path"], used=bool(tunnel["share"]))}
            for tunnel in (*self._routes(used), *idle)
        ]

    def _routes(self, routes: Sequence[Route]) -> list[Json]:
        return [
            {"path": path, "share": share, "sids": list(map(str, sid_list(path, compressed=self._lab.compressed)))}
            for path, share in sorted(normalised(routes), key=lambda route: -route.weight)
        ]


def _is_shunned(link: Status) -> bool:
    return not link["up"] or bool(link.get("avoided"))


def _measurement(names: Sequence[str], cut: Measurement) -> dict[str, object]:
    after = {seen.flow: seen.path for seen in cut.traces if seen.delivered}
    flows: list[dict[str, object]] = [
        {
            "before": crossing.trace.path,
            "after": after.get(crossing.flow),
            "sent": reading.sent,
            "lost": reading.lost,
            "outage_ms": round(reading.outage_ms, 2),
            "resolution_ms": round(reading.resolution_ms, 2),
            "recovered": reading.recovered,
        }
        for crossing, reading in zip(cut.crossings, cut.readings, strict=False)
    ]
    steps = zip(*cut.curve, strict=True) if cut.curve else ()
    curve = [(round(1e3 * (start - cut.time), 2), round(delivered / sent, 3)) for start, sent, delivered in steps]
    for flow, change in zip(flows, cut.latencies, strict=False):
        flow["latency"] = change and change._asdict()
    phase = ("measured" if cut.finished else "measuring") if cut.crossings else "unused"
    return {
        "text": cut.failure.text(names),
        "phase": phase if cut.time else "searching",
        "time": cut.time,
        "partial": cut.lossy or cut.failure.fault.partial,
        "flows": flows,
        "curve": curve,
        "overrun": cut.overrun,
    }


def _without_routine(lines: Iterable[Line]) -> list[Line]:
    """Leave out the new ratios of every epoch, which would soon push a repair out of sight."""
    kept: list[Line] = []
    for line in lines:
        if line.stage != "install" or (kept and kept[-1].stage != "install" and line.time - kept[-1].time < 1):
            kept.append(line)
    return kept
