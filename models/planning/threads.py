"""Independent steps of planning on several cores. Compiled loops and SciPy's products let go of the interpreter."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from reweave.models.values.paths import PathSet

_MOST_THREADS = 4
_FROM_HOPS = 200_000
"""With fewer in all tunnels, the interpreter does most of the work, and threads only wait for each other."""

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def in_parallel(step: Callable[[_Item], _Result], items: Iterable[_Item], tunnels: PathSet) -> list[_Result]:
    """The results in order, which do not depend on the number of cores."""
    threads = min(_MOST_THREADS, os.cpu_count() or 1)
    if threads == 1 or len(tunnels.arcs) < _FROM_HOPS:
        return list(map(step, items))
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(step, items))
    finally:
        pool.shutdown(cancel_futures=True)  # Or Ctrl-C would wait for all that are left.
