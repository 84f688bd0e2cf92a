"""Waits for a lab's daemons. `convergence` judges one round of their statuses; this asks again until they rest."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from reweave.dataplane.recovery import link_of
from reweave.emulation import convergence
from reweave.emulation.bare import BareLab
from reweave.emulation.processes.daemons import Daemon
from reweave.emulation.requirements import slowdown
from reweave.emulation.wording import link_name

_LOSSY_PATIENCE_S = 2.0
_LOOK_EVERY_S = 1.0
_START_S = 60


def wait(lab: BareLab, daemons: Sequence[Daemon], outstanding: Callable[[], str | None], timeout_s: float) -> None:
    """Return once nothing is `outstanding`. Raises if a daemon or the relay dies, and `TimeoutError` at the end."""
    deadline = time.monotonic() + timeout_s
    while True:
        for daemon in daemons:
            daemon.check()
        lab.delays.counts()  # Raises if the relay has died.
        started = time.monotonic()
        try:
            lag = outstanding()
        except OSError as error:
            lag = f"a daemon does not answer ({error})"
        if lag is None:
            return
        if time.monotonic() > deadline:
            raise TimeoutError(f"the lab has not settled after {timeout_s:g} s: {lag}")
        # Leave the daemons at least half of the time. In the guest, asking is what takes longest.
        time.sleep(min(0.5, 0.02 * slowdown() + time.monotonic() - started))


def answer(lab: BareLab, daemon: Daemon) -> dict[str, Any]:
    """The status of a daemon that may only just have been started. Raises as `wait` does."""
    status: dict[str, Any] = {}
    wait(lab, [daemon], lambda: status.update(daemon.status()), _START_S * slowdown())
    return status


class Settling:
    """One wait of `Lab.settle`, which has the rules."""

    def __init__(
        self, lab: BareLab, controller: Daemon, agents: Sequence[Daemon], max_loss: float | None, *, returns: bool
    ) -> None:
        lab.notice_faults()
        self._lab, self._controller, self._agents, self._returns = lab, controller, agents, returns
        sick = lab.faults.sick
        self._lossy = {link_of(arc) for arc in sick}
        self._too_lossy = [arc for arc, each in sick.items() if max_loss and (each.size_bytes or each.loss > max_loss)]
        self._patience_s = _LOSSY_PATIENCE_S * slowdown() + lab.delays.in_flight_s
        # What is on a link shows in no status: the effect of a fault that is already mended, or a dead agent's notice.
        self._round_trip_s = 2 * max((delay.longest_ms for delay in lab.delays.links.values()), default=0) / 1e3
        self._looked = self._started = time.monotonic()
        self._unsteady = False
        self._sequences: list[int] | None = None

    def outstanding(self) -> str | None:
        """The first thing that is still to happen, or None."""
        lab = self._lab
        if time.monotonic() - self._looked > _LOOK_EVERY_S * slowdown():
            lab.notice_faults()
            self._looked = time.monotonic()
        waited_s, before, self._sequences = time.monotonic() - self._started, self._sequences, None
        running = {number: self._agents[number] for number in lab.topology.active if self._agents[number].running}
        agents = convergence.Statuses(running, lambda number: running[number].status(brief=True))
        self._unsteady = self._unsteady or any(convergence.held_down(link, agents) for link in self._lossy)
        if self._unsteady and waited_s > self._patience_s:
            return self._returning(agents)
        fresh = time.monotonic() - lab.faults.sickened_at < self._patience_s
        for link in (link for link in self._too_lossy if fresh and not convergence.degraded(link, agents)):
            return f"{link_name(lab.topology.routers, link)} is not degraded yet"
        controller = self._controller.status() if self._controller.running else None
        lag = convergence.lag(lab.topology, lab.faults.cut, agents, controller, self._lossy, lab.faults.cut_circuits)
        if lag := lag or self._returning(agents):
            return lag
        if waited_s < 2 * self._round_trip_s:
            return "packets are still on their way"
        # The statuses are not of one instant, so a notice could slip between them: ask for two rounds alike.
        self._sequences = [status["sequences"] for status in agents.values()]
        return None if before == self._sequences else "notices are still spreading"

    def _returning(self, agents: convergence.Statuses) -> str | None:
        topology, broken = self._lab.topology, self._lab.faults.cut | self._lossy
        broken |= {(one, other) for one, other, _ in self._lab.faults.cut_circuits}
        links = convergence.on_trial(topology, broken, agents) if self._returns else []
        return f"{link_name(topology.routers, links[0])} is still degraded" if links else None
