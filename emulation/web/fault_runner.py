"""Carries out the page's orders, one at a time, measures each fault, and watches the flows that it left out."""

import math
import queue
import threading
from collections.abc import Callable
from contextlib import closing, suppress

from reweave.dataplane.errors import RequirementError
from reweave.emulation.instruments._udp import Courier
from reweave.emulation.instruments.failure import Failure
from reweave.emulation.instruments.flows import Flow, host_pids
from reweave.emulation.instruments.measurement import Measurement, measure
from reweave.emulation.instruments.probe import send_each
from reweave.emulation.lab import Lab
from reweave.emulation.network.faults import Fault
from reweave.emulation.web.orders import (
    Announce,
    Drain,
    EndSurges,
    FailRouter,
    Order,
    Restore,
    RestoreRouter,
    Surge,
    Withdraw,
)
from reweave.models.errors import InputError

_WAITING_ORDERS = 16
_TRY_EVERY_S = 0.5


class FaultRunner:
    """A thread that works until `close`."""

    def __init__(self, lab: Lab, measured: Callable[[], Measurement | None] = lambda: None) -> None:
        """`measured` gives the latest fault that was measured elsewhere, as at the console."""
        self.error: str | None = None
        """What went wrong with the latest order, or did not come about in time."""
        self.done = 0
        """How many orders have been carried out or refused."""
        self._lab, self._measured = lab, measured
        self._own: Callable[[], Measurement | None] = lambda: None
        self._back: frozenset[tuple[float, Flow]] = frozenset()
        self._orders: queue.Queue[Order | None] = queue.Queue()
        self._closing = False
        self._thread = threading.Thread(target=self._work, name="fault runner", daemon=True)
        self._thread.start()

    def latest(self) -> Measurement | None:
        """The measurement of the latest fault, as far as it has come. One with no time is about to be made."""
        return max(filter(None, (self._own(), self._measured())), key=lambda cut: cut.time or math.inf, default=None)

    def is_back(self, cut: Measurement, flow: Flow) -> bool:
        """Whether a flow that was out at the end of a measurement has delivered a packet since."""
        return (cut.time, flow) in self._back

    def submit(self, order: Order) -> None:
        """Add an order. It waits for a measurement that is under way."""
        if self._orders.qsize() >= _WAITING_ORDERS:
            raise RequirementError(f"{_WAITING_ORDERS} orders are waiting; try again in a moment")
        self._orders.put(order)

    def close(self) -> None:
        """Finish the order in hand, and drop the others."""
        self._closing = True
        self._orders.put(None)
        self._thread.join()

    def _work(self) -> None:
        while not self._closing:
            try:
                order = self._orders.get(timeout=_TRY_EVERY_S)
            except queue.Empty:
                with suppress(OSError):  # With its host's link down, a flow cannot even be sent.
                    self._try_flows()
                continue
            if order and not self._closing:
                self.error = None
                try:
                    self._carry_out(order)
                except (InputError, RequirementError, OSError) as error:
                    self.error = str(error)
                self.done += 1

    def _carry_out(self, order: Order) -> None:
        lab = self._lab
        match order:
            case Fault():
                circuits = ((*order.arc, order.circuit),) if order.circuit else ()
                self._measure(Failure(order, (order.arc,), circuits=circuits))
            case Restore(arc, circuit):
                lab.restore(*arc, circuit)
            case FailRouter(router) if router in lab.faults.dead_routers:
                raise InputError(f"{lab.topology.routers[router]} is dead already")
            case FailRouter(router):
                self._measure(Failure.of_router(lab, router))
            case RestoreRouter(router):
                lab.restore_router(router)
            case Drain(ends, drained, circuit):
                (lab.drain if drained else lab.undrain)(ends[0], ends[1] if ends[1:] else None, circuit)
            case Surge(pair, rate_bps):
                lab.surge(*pair, rate_bps)
            case EndSurges():
                lab.surges.end()
            case Announce(router, prefix, preference):
                lab.announce(router, prefix, preference)
            case Withdraw(router, prefix):
                lab.withdraw(router, prefix)

    def _measure(self, failure: Failure) -> None:
        def show(latest: Callable[[], Measurement]) -> None:
            self._own = latest

        show(lambda: Measurement(failure=failure))
        found = None
        try:
            found = measure(self._lab, failure, watch=show)
        finally:
            self._own = lambda: found
        self.error = "; ".join((*found.problems, *found.warnings)) or None

    def _try_flows(self) -> None:
        """Only a packet shows that an outage is over: the fault may stand while another is mended, or the reverse."""
        cut, lab = self.latest(), self._lab
        if cut and (out := [flow for flow in cut.still_out if not self.is_back(cut, flow)]):
            with closing(Courier(host_pids(lab), out)) as courier:
                arrived = send_each(courier, out, in_flight_s=lab.delays.in_flight_s)
            self._back |= {(cut.time, out[number]) for number in arrived}
