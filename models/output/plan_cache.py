"""The plans of recent labs, so that the next lab of the same network need not plan it again."""

import os
from collections.abc import Callable
from contextlib import suppress
from itertools import accumulate
from pathlib import Path

from platformdirs import user_cache_path

from reweave.models.errors import InputError
from reweave.models.output.digests import code_digest, digest
from reweave.models.output.planfile import load_plan, save_plan
from reweave.models.values.plan import Plan

MOST_BYTES = 2**30


def cached_plan(make: Callable[[], Plan], inputs: tuple[object, ...], remark: Callable[[str], None]) -> Plan:
    """The plan that `make` gave for the same `inputs` and code. One that is missing or damaged is made now."""
    folder = user_cache_path("reweave") / "plans"
    file = folder / f"{digest(code_digest(), *inputs)[:32]}.plan"
    with suppress(InputError):
        plan = load_plan(file)
        remark(f"the plan is from the cache ({folder})")
        with suppress(OSError):
            os.utime(file)
        return plan
    plan = make()
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)  # A plan holds its network's traffic.
        save_plan(plan, file)
    except OSError as error:
        remark(f"the plan cannot be kept in {folder}: {error.strerror} (XDG_CACHE_HOME names another folder)")
    with suppress(OSError):  # Another lab may be removing the same files.
        _trim(folder)
    return plan


def _trim(folder: Path) -> None:
    """Keep those that were used last, and always one."""
    files = sorted(folder.glob("*.plan"), key=lambda file: -file.stat().st_mtime)
    for file, total in [*zip(files, accumulate(file.stat().st_size for file in files), strict=True)][1:]:
        if total > MOST_BYTES:
            file.unlink()
