"""`--vm`: a lab command plans here, where that is quick, and then runs itself again in the guest."""

import os
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import typer

from reweave.models.errors import InputError
from reweave.scripts.output import say

if TYPE_CHECKING:
    from reweave.models.values.plan import Plan

_PLAN_VARIABLE = "REWEAVE_GUEST_PLAN"


def planned_outside() -> "Plan | None":
    """In the guest, the plan that `rerun_in_guest` was given."""
    if _PLAN_VARIABLE not in os.environ:
        return None
    from reweave.models.output.planfile import load_plan

    return load_plan(Path(os.environ[_PLAN_VARIABLE]))


def rerun_in_guest(plan: "Plan", *, outputs: Iterable[Path | None] = (), ports: Iterable[int] = ()) -> NoReturn:
    """Run this process's command line in the guest, and exit with its status.

    `outputs` are the files and folders that it may write, besides those under the working directory. `ports` are those
    on which it serves on 127.0.0.1.
    """
    from reweave.emulation.guest.command import run_in_guest
    from reweave.models.output.planfile import save_plan

    writable = [_folder_of(output) for output in outputs if output and not output.is_char_device()]
    with tempfile.TemporaryDirectory(prefix="reweave-") as scratch:
        saved = Path(scratch, "plan")
        save_plan(plan, saved)
        command = ["env", f"{_PLAN_VARIABLE}={saved}", sys.executable, "-P", "-m", "reweave.scripts", *sys.argv[1:]]
        raise typer.Exit(run_in_guest(command, writable=writable, ports=ports, say=say))


def _folder_of(output: Path) -> Path:
    resolved = output.resolve()
    folder = next(path for path in (resolved, *resolved.parents) if path.is_dir())
    if folder == folder.parent:
        raise InputError(f"{output}: with --vm, output must go to an existing folder other than /")
    return folder
