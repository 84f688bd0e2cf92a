"""Carries out the page's orders, one at a time, and measures each cut with flows that crossed the link."""

import queue
import threading
import time

from reweave.dataplane.errors import RequirementError
from reweave.emulation.instruments.crossing import crossing_flows
from reweave.emulation.instruments.cut import Cut, finish_cut, read_cut
from reweave.emulation.instruments.latency import travel_s
from reweave.emulation.instruments.meter import Meter
from reweave.emulation.lab import Lab
from reweave.emulation.network.faults import Fault
from reweave.emulation.requirements import slowdown
from reweave.emulation.web.orders import Order, Restore, RestoreRouter
from reweave.models.errors import InputError

_WAITING_ORDERS = 16
_GLANCE_S = 0.25
_SHORTEST_S = 1.5  # The stages after the weave could lose packets too.
_LONGEST_S = 4.0


class Cutter:
    """A thread that works until `close`."""

    def __init__(self, lab: Lab) -> None:
        self.cut: Cut | None = None
        """The latest."""
        self.error: str | None = None
        """What went wrong with the latest order."""
        self._lab = lab
        self._orders: queue.Queue[Order | None] = queue.Queue()
        self._closing = False
        self._thread = threading.Thread(target=self._work, name="cutter", daemon=True)
        self._thread.start()

    def submit(self, order: Order) -> None:
        """Add an order. It cuts short a measurement that is under way."""
        if self._orders.qsize() >= _WAITING_ORDERS:
            raise RequirementError(f"{_WAITING_ORDERS} orders are waiting; try again in a moment")
        self._orders.put(order)

    def close(self) -> None:
        """Finish the order in hand, and drop the others."""
        self._closing = True
        self._orders.put(None)
        self._thread.join()

    def _work(self) -> None:
        while (order := self._orders.get()) and not self._closing:
            self.error = None
            try:
                match order:
                    case Restore(arc):
                        self._lab.restore(*arc)
                    case RestoreRouter(router):
                        self._lab.restore_router(router)
                    case Fault():
                        self._measure(order)
            except (InputError, RequirementError, OSError) as error:
                self.cut, self.error = None, str(error)

    def _measure(self, fault: Fault) -> None:
        self.cut = Cut(fault)
        crossings = crossing_flows(self._lab, *fault.arc)
        if not crossings:
            self.cut = Cut(fault, "unused", self._fail(fault))
            return
        lab, before = self._lab, [crossing.trace for crossing in crossings]
        lead_s = travel_s(lab, before)
        size = lab.full_size if fault.size_bytes else 0
        with Meter(lab, [crossing.flow for crossing in crossings], packet_bytes=size) as meter:
            time.sleep(_GLANCE_S + lead_s)  # For the curve to begin before the fault.
            self.cut = cut = Cut(fault, "measuring", self._fail(fault), crossings)
            while True:
                time.sleep(_GLANCE_S * slowdown())
                self.cut = cut = read_cut(cut, meter, lead_s)
                patience_s = _SHORTEST_S if all(reading.recovered for reading in cut.readings) else _LONGEST_S
                if (
                    time.time() - cut.time > patience_s * slowdown() + lab.delays.in_flight_s
                    or not self._orders.empty()
                ):
                    break
        self.cut = finish_cut(lab, cut, meter)

    def _fail(self, fault: Fault) -> float:
        """Make the fault, and give the time at which the timeline has it."""
        now = time.time()
        loss = fault.loss if fault.mode == "loss" else None
        self._lab.fail(*fault.arc, fault.mode, loss=loss, size_bytes=fault.size_bytes, one_way=fault.one_way)
        return next(event.time for event in self._lab.events(now) if event.kind == "fault")
