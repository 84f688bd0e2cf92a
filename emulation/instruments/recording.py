"""One link's packets, on their way to a capture file."""

import threading
from contextlib import ExitStack
from pathlib import Path

from reweave.dataplane.recovery import Arc
from reweave.emulation.bare import BareLab
from reweave.emulation.instruments.capture import Capture
from reweave.emulation.instruments.pcap import write_pcap
from reweave.emulation.network import naming
from reweave.emulation.network.cables import cables
from reweave.emulation.wording import counted, link_name

MOST_FRAMES = 100_000
"""Frames wait in memory, and one `iperf` sends gigabytes."""
_CHECK_S = 0.05
_SLOTS = 8192  # A second of the meter's packets, should the reading thread stall.


class Recording:
    """Captures both directions of a link's circuits at the first router of `arc`, until `close` or `MOST_FRAMES`."""

    def __init__(self, lab: BareLab, arc: Arc, path: Path) -> None:
        self.arc, self.path = arc, path
        self._name = link_name(lab.topology.routers, arc)
        self._open = ExitStack()
        ports = [(lab.router(arc[0]), naming.interface_of(lab.topology, each)) for each in cables(lab.topology, arc)]
        self._capture = self._open.enter_context(Capture(ports, slots=_SLOTS))
        self._done = threading.Event()
        self._guard = threading.Thread(target=self._stop_when_full, name="recording", daemon=True)
        self._guard.start()

    def __str__(self) -> str:
        return f"{self._name} to {self.path}"

    def close(self) -> str:
        """Write the file, and say what it holds."""
        self._done.set()
        self._guard.join()
        frames = self._capture.frames()[:MOST_FRAMES]
        write_pcap(self.path, frames)
        full = ", which is the limit" if len(frames) == MOST_FRAMES else ""
        missed = f"; {self._capture.dropped:,} more came too fast" if self._capture.dropped else ""
        return f"Wrote {self.path}: {counted(len(frames), 'packet')} of {self._name}{full}{missed}"

    def _stop_when_full(self) -> None:
        with self._open:
            while not self._done.wait(_CHECK_S) and self._capture.count() < MOST_FRAMES:
                pass
