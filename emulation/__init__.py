"""The lab: a plan running in Mininet, with the means to break it and to measure the repair. Start with `lab`.

A `bare` lab is the `network` of namespaces and links, with `shaping`. A `lab` adds the daemons (`processes`), waits for
their `convergence`, and keeps a `timeline`, which `timeline_text` and `wording` put into words. `instruments` measure
it with packets. On top of these stand the `console`, `drill`, `scenario`, the `web` map, `flapping` links, and the test
`kit` with its `pytest_plugin`. `requirements` and `doctor` check the machine, and `guest` lends it a kernel with SRv6.
`exits` has the announced prefixes. `frr` runs FRRouting in the routers: BGP over the tunnels, or IS-IS instead.

`Lab` and `BareLab` load on first use, so that the pytest plugin costs other test runs nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

import reweave.dataplane  # noqa: F401 - Keeps released import paths working.

if TYPE_CHECKING:
    from reweave.emulation.bare import BareLab
    from reweave.emulation.lab import Lab

__all__ = ["BareLab", "Lab"]
_HOMES = {"BareLab": "bare", "Lab": "lab"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
