"""A lab whose routers run FRRouting's IS-IS with BFD, to be measured beside ReWeave. Start with `lab`.

`packages` unpacks the distribution's FRRouting without installing it, and builds `no_spin.c` for its bfdd.
"""

from reweave.emulation.frr.lab import FrrLab, Tuning
from reweave.emulation.frr.packages import unpacked_frr

__all__ = ["FrrLab", "Tuning", "unpacked_frr"]
