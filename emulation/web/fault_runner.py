"""Carries out the page's orders, one at a time, and measures each fault."""

import queue
import threading
from collections.abc import Callable

from reweave.dataplane.errors import RequirementError
from reweave.emulation.instruments.failure import Failure
from reweave.emulation.instruments.measurement import Measurement, measure
from reweave.emulation.lab import Lab
from reweave.emulation.network.faults import Fault
from reweave.emulation.web.orders import Order, Restore, RestoreRouter
from reweave.models.errors import InputError

_WAITING_ORDERS = 16


class FaultRunner:
    """A thread that works until `close`."""

    def __init__(self, lab: Lab) -> None:
        self.latest: Callable[[], Measurement | None] = lambda: None
        """Gives the measurement of the latest fault, as far as it has come."""
        self.error: str | None = None
        """What went wrong with the latest order, or did not come about in time."""
        self._lab = lab
        self._orders: queue.Queue[Order | None] = queue.Queue()
        self._closing = False
        self._thread = threading.Thread(target=self._work, name="fault runner", daemon=True)
        self._thread.start()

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
        while (order := self._orders.get()) and not self._closing:
            self.error = None
            try:
                match order:
                    case Restore(arc):
                        self._lab.restore(*arc)
                    case RestoreRouter(router):
                        self._lab.restore_router(router)
                    case Fault():
                        self._measure(Failure(order, (order.arc,)))
            except (InputError, RequirementError, OSError) as error:
                self.latest, self.error = lambda: None, str(error)

    def _measure(self, failure: Failure) -> None:
        def show(latest: Callable[[], Measurement]) -> None:
            self.latest = latest

        show(lambda: Measurement(failure=failure))
        found = measure(self._lab, failure, watch=show)
        show(lambda: found)
        self.error = "; ".join((*found.problems, *found.warnings)) or None
