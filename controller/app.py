"""The os-ken application. It only routes events: OpenFlow to `Decider`, and its orders back."""

import queue
import threading
import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, NoReturn

from os_ken.base.app_manager import OSKenApp, lookup_service_brick
from os_ken.controller import ofp_event
from os_ken.controller.event import EventBase
from os_ken.controller.handler import CONFIG_DISPATCHER, DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3, ofproto_v1_3_parser

from reweave.controller.admission import Introduction
from reweave.controller.counters import FIRST_XID, POLL_XID, EventCounters, counters_request
from reweave.controller.decisions import Decider, Policy, Rebalance
from reweave.controller.messages import installation
from reweave.controller.scheme import RunningScheme
from reweave.dataplane.addressing import Prefix
from reweave.dataplane.openflow.framing import error_message, framed
from reweave.dataplane.openflow.numbering import FEATURES, router_of, takes_bypasses
from reweave.dataplane.openflow.refusals import NOT_WELCOME
from reweave.models.recovery.drain import Drains
from reweave.models.recovery.rebalance import warm_up
from reweave.models.values.paths import Floats
from reweave.models.values.plan import Plan

_FOREIGN_BARRIER = framed(ofproto_v1_3.OFPT_BARRIER_REQUEST, FIRST_XID)


class EventTick(EventBase):
    """Time has passed. It comes through the event queue, so that one thread owns all state."""


@dataclass(frozen=True)
class EventOrder(EventBase):
    """Likewise, something that another thread wants done, and waits for."""

    job: Callable[[], None]
    done: "Future[None]" = field(default_factory=Future)


class ReWeaveApp(OSKenApp):
    """Installs a plan in the routers that connect, and keeps it up to date."""

    OFP_VERSIONS = (ofproto_v1_3.OFP_VERSION,)

    def __init__(
        self,
        plan: Plan,
        policy: Policy,
        drains: Drains = Drains(),
        shared: bool = False,
        scheme: RunningScheme | None = None,
        ratios: Floats | None = None,
    ) -> None:
        """`shared` says that other applications send messages too. `ratios` are as for `set_ratios`."""
        super().__init__()
        self._policy, self._shared = policy, shared
        if policy.needs_solver:
            warm_up(plan)
        self._decider = Decider(plan, policy, time.monotonic(), drains, scheme)
        if ratios is not None:
            self._decider.set_ratios(ratios, time.monotonic())
        self._datapaths: dict[int, Any] = {}
        self._counters: dict[int, Counter[int]] = {}
        self._news = threading.Event()
        self._deadlines: queue.SimpleQueue[float] = queue.SimpleQueue()
        lookup_service_brick(ofp_event.NAME).register_observer(EventCounters, self.name, [MAIN_DISPATCHER])
        self.status = self._decider.describe()
        """Replaced, never changed, so that any thread may read it."""

    def drain(
        self, ends: Collection[int], keep: Callable[[Drains], None], *, drained: bool, circuit: str | None = None
    ) -> None:
        """`Decider.drain`, for another thread."""
        self._order(lambda: self._decider.drain(ends, keep, time.monotonic(), drained=drained, circuit=circuit))

    def add_prefixes(self, prefixes: Mapping[Prefix, int]) -> None:
        """`Decider.add_prefixes`, for another thread."""
        self._order(lambda: self._decider.add_prefixes(prefixes))

    def set_ratios(self, ratios: Floats | None) -> None:
        """`Decider.set_ratios`, for another thread."""
        self._order(lambda: self._decider.set_ratios(ratios, time.monotonic()))

    def demand(self) -> Floats | None:
        """`Decider.measured`, for any thread."""
        return self._decider.measured

    def reload(self, plan: Plan, policy: Policy, scheme: RunningScheme | None = None) -> None:
        """`Decider.reload`, for another thread."""

        def job() -> None:
            for router in self._decider.reload(plan, policy, time.monotonic(), scheme):
                self._datapaths.pop(router).socket.close()
                self._decider.left(router)
            self._policy = policy

        self._order(job)

    @set_ev_cls(EventOrder)
    def _ordered(self, event: EventOrder) -> None:
        try:
            event.job()
            self.status = self._decider.describe()
            event.done.set_result(None)
        except Exception as error:
            event.done.set_exception(error)

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def _features(self, event: Any) -> None:
        event.msg.datapath.has_name = event.msg.capabilities & FEATURES == FEATURES

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])
    def _state_changed(self, event: Any) -> None:
        datapath = event.datapath
        if event.state == DEAD_DISPATCHER:
            if (gone := self._router(datapath)) is not None:
                del self._datapaths[gone]
                self._decider.left(gone)
        elif datapath.has_name:
            _ask(ofproto_v1_3_parser.OFPDescStatsRequest(datapath))
        else:
            self._admit(datapath, Introduction(certificate=datapath.certificate))

    @set_ev_cls(ofp_event.EventOFPDescStatsReply, MAIN_DISPATCHER)
    def _described(self, event: Any) -> None:
        datapath = event.msg.datapath
        if event.msg.xid == POLL_XID and self._router(datapath) is None:
            said = event.msg.body
            self._admit(datapath, Introduction(True, said.dp_desc, datapath.certificate, takes_bypasses(said.sw_desc)))

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def _port_changed(self, event: Any) -> None:
        if (router := self._router(event.msg.datapath)) is not None:
            port = event.msg.desc
            neighbour, now = router_of(port.port_no), time.monotonic()
            self._decider.port_changed(router, neighbour, _is_up(port), now, degraded=_is_degraded(port))

    @set_ev_cls(EventCounters)
    def _counted(self, event: EventCounters) -> None:
        if (router := self._router(event.datapath)) is not None:
            self._counters[router] += event.sent
            if not event.more:
                self._decider.counted(router, event.clock_s, self._counters[router])
                self._counters[router] = Counter()

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    def _confirmed(self, event: Any) -> None:
        if event.msg.xid < FIRST_XID and (router := self._router(event.msg.datapath)) is not None:
            self._decider.confirmed(router)

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    def _refused(self, event: Any) -> None:
        if event.msg.xid < FIRST_XID and (router := self._router(event.msg.datapath)) is not None:
            self._decider.refused(router, ofproto_v1_3.ofp_error_type_to_str(event.msg.type))

    @set_ev_cls(EventTick)
    def _tick(self, _: EventTick) -> None:
        deadline = time.monotonic() + self._policy.debounce_s  # Stands if this tick fails.
        try:
            orders = self._decider.tick(time.monotonic())
            if orders.rebalance:
                threading.Thread(target=self._solve, args=[orders.rebalance], daemon=True).start()
            for router, old, new in orders.install:
                datapath = self._datapaths[router]
                batch = installation(
                    old, new, compressed=self._policy.compressed, takes_bypasses=datapath.takes_bypasses
                )
                # A refused modification of another application's must not spoil our batch.
                datapath.send(_FOREIGN_BARRIER * self._shared + batch)
            for router in orders.poll:
                _ask(counters_request(self._datapaths[router]))
            deadline = self._decider.deadline
        finally:
            self._deadlines.put(deadline)
            self.status = self._decider.describe()

    def get_handlers(self, event: EventBase, state: str | None = None) -> Any:
        """os-ken asks this just before it handles an event, and any event of a router's may call for a tick."""
        if not isinstance(event, EventTick):
            self._news.set()
        return super().get_handlers(event, state)

    def keep_time(self) -> NoReturn:
        """Ask for a tick whenever one is due, and otherwise sleep. This needs a thread of its own."""
        while True:
            self._news.clear()
            self.send_event(self.name, EventTick())
            self._news.wait(min(self._deadlines.get() - time.monotonic(), threading.TIMEOUT_MAX))

    def _solve(self, rebalance: Rebalance) -> None:
        """In a thread of its own, so that routers and operators are heard meanwhile."""
        try:
            rebalance.solve()
        except Exception:
            self.logger.exception("cannot rebalance")
        self._order(lambda: self._decider.solved(rebalance))

    def _order(self, job: Callable[[], None]) -> None:
        self.send_event(self.name, order := EventOrder(job))
        order.done.result()

    def _admit(self, datapath: Any, peer: Introduction) -> None:
        router = router_of(datapath.id)
        described = {router_of(number): port for number, port in datapath.ports.copy().items()}
        ports = {neighbour: _is_up(port) for neighbour, port in described.items()}
        degraded = [neighbour for neighbour, port in described.items() if _is_degraded(port)]
        if not self._decider.joined(router, ports, time.monotonic(), peer, degraded):
            cause = self._decider.refusals[router].encode(errors="replace")[:1024]
            datapath.send(error_message(NOT_WELCOME, 0, cause), close_socket=True)
            return
        if replaced := self._datapaths.get(router):
            replaced.socket.close()
        datapath.takes_bypasses = peer.takes_bypasses
        self._datapaths[router], self._counters[router] = datapath, Counter()

    def _router(self, datapath: Any) -> int | None:
        """The router behind a connection, unless the connection was refused or has been replaced."""
        router = router_of(datapath.id or 0)
        return router if self._datapaths.get(router) is datapath else None


def _ask(request: Any) -> None:
    request.set_xid(POLL_XID)
    request.datapath.send_msg(request)


def _is_up(port: Any) -> bool:
    return not port.state & ofproto_v1_3.OFPPS_LINK_DOWN


def _is_degraded(port: Any) -> bool:
    return bool(port.state & ofproto_v1_3.OFPPS_BLOCKED)
