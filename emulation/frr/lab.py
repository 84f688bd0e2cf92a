"""A bare lab with IS-IS at any tuning, for benchmarks. `Lab(scheme="frr")` has the best one, and needs a plan."""

from pathlib import Path

from reweave.emulation.bare import BareLab
from reweave.emulation.frr.isis import Isis
from reweave.emulation.frr.isis_settings import Tuning
from reweave.models.values.topology import Topology


class FrrLab(BareLab):
    """A lab whose routers run zebra, bfdd and isisd. Measure it with `measure(lab, failure, lab.settle)`."""

    def __init__(self, topology: Topology, root: Path, tuning: Tuning, delay: str | float = "none") -> None:
        """`root` is what `unpacked_frr` gives, and `delay` is as for `BareLab`."""
        super().__init__(topology, delay=delay)
        self._isis = Isis(self, tuning, root)
        self.stuck = False
        """Whether it has once failed to converge. Its timers then do not work here, and nothing waits for it again."""

    def settle(self) -> None:
        """Wait until every route is a shortest path, and BFD runs at full pace on every link that works."""
        try:
            self._isis.settle(0.1 if self.stuck else None, rest=not self.faults.cut)
        except TimeoutError:
            self.stuck = True
            raise

    def false_alarms(self) -> int:
        """How often IS-IS took an adjacency down on a link that had no fault."""
        return len(self._isis.false_alarms())

    def show(self, router: int, daemon: str, command: str) -> str:
        """What one of a router's daemons answers to a command of FRRouting's shell."""
        return self._isis.daemons[router].ask(daemon, command)

    def _start(self) -> None:
        super()._start()
        self._isis.start()
