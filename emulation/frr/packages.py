"""FRRouting from the distribution's packages, in a scratch folder. Nothing is installed, and no service starts."""

import re
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from reweave.dataplane.errors import RequirementError

NO_SPIN = "no_spin.so"
_RUN_FOLDER = Path("/run/frr")
"""The daemons make this, though they are told to keep their files elsewhere."""


@contextmanager
def unpacked_frr() -> Iterator[Path]:
    """Download FRRouting and the libraries that it needs, and give the root of their files.

    Raises `RequirementError` without apt, its package lists or clang.
    """
    libraries = re.findall(r"Depends: (lib\S+)", _run("apt-cache", "depends", "frr"))
    absent = [name for name in libraries if subprocess.run(["dpkg", "-s", name], capture_output=True).returncode]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if not _RUN_FOLDER.exists():
            _RUN_FOLDER.mkdir()
            stack.callback(_RUN_FOLDER.rmdir)
        _run("apt-get", "-qq", "download", "frr", *absent, folder=folder)
        for package in folder.glob("*.deb"):
            _run("dpkg", "-x", package, folder / "root")
        _run("clang", "-O2", "-shared", "-fPIC", Path(__file__).with_name("no_spin.c"), "-o", folder / "root" / NO_SPIN)
        yield folder / "root"


def _run(*command: str | Path, folder: Path | None = None) -> str:
    try:
        return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        cause = (getattr(error, "stderr", "") or str(error)).splitlines()[-1]
        cure = "run `apt-get update` and `apt install clang`"
        raise RequirementError(f"{command[0]} cannot provide FRRouting ({cause}); {cure}") from None
