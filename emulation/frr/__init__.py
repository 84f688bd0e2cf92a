"""FRRouting in a lab's routers. Start with `daemons`, which starts, asks and stops those of one router.

`packages` unpacks FRRouting or BIRD without installing it, and builds `no_spin.c` for bfdd. `isis` is the scheme `frr`:
IS-IS with BFD, configured by `isis_settings`. `lab` runs it in a bare lab, at any tuning. `bgp` is `--bgp`.
"""

from reweave.emulation.frr.isis_settings import Tuning
from reweave.emulation.frr.lab import FrrLab
from reweave.emulation.frr.packages import unpacked_frr

__all__ = ["FrrLab", "Tuning", "unpacked_frr"]
