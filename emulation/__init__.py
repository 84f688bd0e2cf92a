"""The Mininet lab. Its classes load on first use, so that the pytest plugin costs other test runs nothing."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from reweave.emulation.bare import BareLab
    from reweave.emulation.lab import Lab

__all__ = ["BareLab", "Lab"]
_HOMES = {"BareLab": "bare", "Lab": "lab"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
