"""FRRouting in a lab's routers. Start with `daemons`, which starts, asks and stops those of one router.

`packages` unpacks FRRouting or BIRD without installing it, and builds `no_spin.c` for bfdd. `lab` runs IS-IS with BFD,
to be measured beside ReWeave.
"""

from reweave.emulation.frr.lab import FrrLab, Tuning
from reweave.emulation.frr.packages import unpacked_frr

__all__ = ["FrrLab", "Tuning", "unpacked_frr"]
