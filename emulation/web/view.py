"""A running lab as the page's JSON. Routers are given by number, and arcs in the order of `Topology.arcs`."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from reweave.dataplane.recovery import link_of
from reweave.emulation.instruments.failure import Failure
from reweave.emulation.instruments.flows import Pair
from reweave.emulation.instruments.health import LinkHealth, health_of, unchecked_note
from reweave.emulation.instruments.loads import LinkLoads, Loads
from reweave.emulation.instruments.measurement import Measurement
from reweave.emulation.instruments.probe import hops_left
from reweave.emulation.lab import Lab
from reweave.emulation.network.faults import Fault
from reweave.emulation.timeline import Event
from reweave.emulation.timeline_text import Line, story
from reweave.emulation.web.fault_runner import FaultRunner
from reweave.emulation.web.layout import layouts
from reweave.emulation.web.orders import read_order
from reweave.emulation.web.routes import Routes
from reweave.emulation.web.server import Json
from reweave.emulation.web.status_cache import Latest, Rounds, Statuses
from reweave.emulation.wording import loss_name, ratios_lines, surge_name
from reweave.models.values.paths import Floats

_FRESH_S = 0.2
_LOAD_STEP_S = 0.5
_LOAD_STEPS = 3
_TOLD_EVENTS = 20_000
_TOLD_LINES = 200
_LISTED_PREFIXES = 20
_WITHOUT_CONTROLLER = "held, until the controller answers"
_CHANGE_NO_TABLE = ("suspect", "suspicion_cleared")


class View:
    """The server's `Subject`. However many pages are open, it looks at the lab at most five times a second."""

    def __init__(self, lab: Lab, measured: Callable[[], Measurement | None] = lambda: None) -> None:
        """`measured` gives the latest fault that was measured elsewhere, as at the console."""
        self._lab = lab
        self._plans = 0
        self._follow_plan()
        self._since = time.time()
        statuses = Statuses(lambda router: lab.agent(router).status())
        self._routes = Routes(lab, lambda router: statuses.get(router, self._news, time.time()))
        self._controller = Latest(lab.controller.status)
        self._rounds = Rounds(lambda router: lab.agent(router).status(brief=True))
        self._events: list[Event] = []
        self._news: list[Event] = []
        self._lines: list[Line] = []
        self._common: Json = {}
        self._common_at = -_FRESH_S
        self._lock = threading.Lock()
        self._runner = FaultRunner(lab, measured)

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
            "parallel": [link for link, own in enumerate(topology.link_circuits) if len(own) > 1],
            "layouts": {name: places.round(5).tolist() for name, places in self._layouts.items()},
        }

    def state(self, source: str | None, target: str | None) -> Json:
        """Loads, faults and their detours, drains, surges, exits, the last cut, the timeline, and a pair's tunnels."""
        pair = (self._lab.number(source), self._lab.number(target)) if source and target else None
        with self._lock:
            if time.monotonic() - self._common_at >= _FRESH_S:
                self._common, self._common_at = self._look(), time.monotonic()
            return {**self._common, "tunnels": None, "latency": None, "unserved": None} | self._pair(pair)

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
        lab, cut, names = self._lab, self._runner.latest(), self._lab.topology.routers
        # Before the events, so that no agent is asked about a fault that the timeline does not yet hold.
        faults, dead = lab.faults.standing, sorted(lab.faults.dead_routers)
        known, self._events = len(self._events), lab.events(self._since)
        if known != len(self._events):
            self._lines = _without_routine(story(lab.topology, self._events[-_TOLD_EVENTS:]))[-_TOLD_LINES:]
            self._news = [event for event in self._events if event.kind not in _CHANGE_NO_TABLE]
        delays = [lab.delays.of(link) for link in lab.topology.links.tolist()]
        running = [router for router in lab.topology.active if lab.agent(router).running]
        health = health_of(lab.topology, self._rounds.get(running, self._news, time.time()))
        controller = self._controller.get(self._news, time.time())
        self._degraded = [each.link for each in health if each.degraded]
        self._cut = lab.faults.cut
        self._joined = np.isfinite(hops_left(lab)) if self._cut else None
        drained = [part for part in controller.get("drained", ()) if set(part) <= set(names)]
        loads, announced = self._circuit_loads(), lab.exits.announced.copy()
        return {
            "plan": self._plans,
            "circuits": list(self._circuits(health, loads, controller.get("drained_circuits", ()))),
            "exits": [
                {"prefix": str(prefix), "router": router, "preference": way.preference}
                for prefix, ways in islice(announced.items(), _LISTED_PREFIXES)
                for router, way in ways.copy().items()
            ],
            "more_exits": max(0, len(announced) - _LISTED_PREFIXES),
            "service": self._service(),
            "drained": [[names.index(name) for name in part] for part in drained],
            "ratios": ratios_lines(controller) if controller and lab.controller.running else [_WITHOUT_CONTROLLER],
            "trouble": [each for each in controller.get("trouble", ()) if not each.endswith(" is degraded")],
            "surges": [surge_name(names, *each) for each in lab.surges.rates_bps.items()],
            "surge_warning": lab.surges.warning(),
            "health": [self._health(each) for each in health],
            "unchecked": unchecked_note(health),
            "delay_ms": [round(delay.ms, 3) for delay in delays],
            "jitter_ms": [round(delay.jitter_ms, 3) for delay in delays],
            "utilisation": None if loads is None else self._fullest(loads),
            "faults": [self._fault(fault) | {"detours": self._routes.detours(fault.arc)} for fault in faults],
            "dead": [{"router": router, "detours": self._routes.round_router(router)} for router in dead],
            "stopped": [router for router in lab.topology.active if router not in running],
            "controller": lab.controller.running,
            "cut": cut and self._fault(cut.failure.fault) | self._measurement(cut),
            "orders_done": self._runner.done,
            "error": self._runner.error,
            "timeline": [vars(line) | {"delay": line.delay} for line in self._lines],
        }

    def _circuit_loads(self) -> Floats | None:
        if time.monotonic() - self._loads_at >= _LOAD_STEP_S:
            self._loads.append(self._link_loads.read())
            self._loads_at = time.monotonic()
        return np.mean([loads.circuit_utilisation for loads in self._loads], axis=0).round(4) if self._loads else None

    def _fullest(self, loads: Floats) -> list[float]:
        """For each arc, the utilisation of its fullest circuit. Their mean would count a failed one as room."""
        return [load for own in self._topology.link_circuits for load in loads[list(own)].max(axis=0).tolist()]

    def _circuits(
        self, health: Sequence[LinkHealth], loads: Floats | None, drained: Sequence[Sequence[str]]
    ) -> Iterator[Json]:
        """Those of links that have several. `state` is what the agents say, and `mark` also knows the lab's faults."""
        lab, topology = self._lab, self._topology
        cut, drains = lab.faults.cut_circuits, {(frozenset(ends), name) for *ends, name in drained}
        for link, own in enumerate(topology.link_circuits):
            for number, seen in zip(own, health[link].circuits, strict=False):
                circuit, key = topology.circuits[number], topology.circuit_name(number)
                idle = (frozenset(topology.routers[end] for end in seen.link), circuit.name) in drains
                sick = seen.sick or key in lab.faults.circuits
                yield {
                    **{name: getattr(circuit, name) for name in ("link", "name", "bundle", "capacity_bps")},
                    "utilisation": [0, 0] if loads is None else loads[number].tolist(),
                    "delay_ms": round(lab.delay_ms(*key), 3),
                    "state": seen.state,
                    "faulty": key in lab.faults.circuits,
                    "drained": idle,
                    "mark": "failed" if key in cut or seen.down else "sick" if sick else "down" if idle else "",
                }

    def _service(self) -> Json | None:
        """If faults leave some pair no path: how many have one, and the live routers outside the largest part."""
        active, dead = list(self._lab.topology.active), self._lab.faults.dead_routers
        if self._joined is None or (joined := self._joined[np.ix_(active, active)]).all():
            return None
        largest = joined[np.argmax(joined.sum(axis=1) - np.isin(active, list(dead)))]
        cut_off = [router for router, inside in zip(active, largest, strict=True) if not (inside or router in dead)]
        return {"served": int(joined.sum()) - len(active), "pairs": joined.size - len(active), "cut_off": cut_off}

    def _pair(self, pair: Pair | None) -> dict[str, object]:
        if not pair:
            return {}
        lab, (source, target) = self._lab, (self._lab.topology.routers[end] for end in pair)
        if dead := [lab.topology.routers[end] for end in pair if end in lab.faults.dead_routers]:
            return {"unserved": f"{' and '.join(dead)} {'is' if len(dead) == 1 else 'are'} dead"}
        if self._joined is not None and max(pair) < len(self._joined) and not self._joined[pair]:
            return {"unserved": f"no path is left from {source} to {target}"}
        tunnels = self._routes.tunnels(*pair, self._common["drained"], self._degraded)
        return {"tunnels": tunnels, "latency": self._routes.pair_latency(*pair) if tunnels else None}

    def _fault(self, fault: Fault) -> dict[str, object]:
        extent = {"loss": fault.loss, "size_bytes": fault.size_bytes, "partial": fault.partial}
        where = {"link": fault.arc, "circuit": fault.circuit, "link_lost": link_of(fault.arc) in self._cut}
        return {**where, "mode": fault.mode, **extent, "text": fault.text(self._lab.topology.routers)}

    def _health(self, health: LinkHealth) -> Json:
        return {
            "loss": health.losses,
            "loss_text": None if health.down else list(map(loss_name, health.losses)),
            "sick": health.sick,
            "degraded": health.sick and health.degraded,
            "text": health.text(self._lab.topology.routers) if health.lossy else None,
            "detours": self._routes.detours(health.link) if health.sick else None,
        }

    def _measurement(self, cut: Measurement) -> dict[str, object]:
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
                "back": self._runner.is_back(cut, crossing.flow),
            }
            for crossing, reading in zip(cut.crossings, cut.readings, strict=False)
        ]
        steps = zip(*cut.curve, strict=True) if cut.curve else ()
        curve = [(round(1e3 * (start - cut.time), 2), round(delivered / sent, 3)) for start, sent, delivered in steps]
        for flow, change in zip(flows, cut.latencies, strict=False):
            flow["latency"] = change and change._asdict()
        phase = ("measured" if cut.finished else "measuring") if cut.crossings else "unused"
        return {
            "text": cut.failure.text(self._lab.topology.routers),
            "phase": phase if cut.time else "searching",
            "time": cut.time,
            "delay_ms": round(cut.delay_ms, 3),
            "router": cut.failure.router,
            "mended": cut.finished and not self._stands(cut.failure),
            "partial": cut.lossy or cut.failure.fault.partial,
            "flows": flows,
            "curve": curve,
            "overrun": cut.overrun,
        }

    def _stands(self, failure: Failure) -> bool:
        faults = self._lab.faults
        if failure.router is not None:
            return failure.router in faults.dead_routers
        broken = {(link_of(each.arc), each.circuit) for each in faults.standing}
        return any((link_of((one, other)), circuit) in broken for one, other, circuit in failure.parts)


def _without_routine(lines: Iterable[Line]) -> list[Line]:
    """Leave out the new ratios of every epoch, which would soon push a repair out of sight."""
    kept: list[Line] = []
    for line in lines:
        if line.stage != "install" or (kept and kept[-1].stage != "install" and line.time - kept[-1].time < 1):
            kept.append(line)
    return kept
