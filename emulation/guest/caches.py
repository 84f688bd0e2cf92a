"""Work that is done on the host before a boot, because the guest would take many times as long and then forget it."""

import compileall
import importlib.util
import warnings
from contextlib import suppress

from reweave.dataplane.bpf.build import compiled
from reweave.dataplane.errors import RequirementError

_PACKAGES = (
    *(f"reweave.{name}" for name in ("controller", "dataplane", "emulation", "models", "scripts")),
    *("mininet", "os_ken", "pyroute2", "rich", "scapy", "typer"),
)


def warm_caches() -> None:
    """Compile the bpf program, and byte-compile what a lab imports, which some installers leave undone."""
    with suppress(RequirementError):  # Only a lab with the bpf forwarder needs it, and that lab will say so.
        compiled()
    with warnings.catch_warnings(action="ignore"):
        for name in _PACKAGES:
            spec = importlib.util.find_spec(name)
            for folder in (spec and spec.submodule_search_locations) or ():
                compileall.compile_dir(folder, quiet=2)
