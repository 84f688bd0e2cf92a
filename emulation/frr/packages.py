"""The distribution's routing daemons, unpacked into the cache. Nothing is installed, and no service starts."""

import fcntl
import os
import platform
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from platformdirs import user_cache_path

from reweave.dataplane.errors import RequirementError
from reweave.dataplane.linux.build_cache import cached_build

_APT_SETTINGS = """
Dir::State::Lists "{scratch}/lists";
Dir::Cache "{scratch}";
Dir::Cache::Archives "{scratch}/archives";
Debug::NoLocking "true";
Acquire::Languages "none";
#clear APT::Update;
"""
"""Package lists of our own, since the host's may be absent or stale, and no hook that would touch the host."""


def unpacked(package: str, say: Callable[[str], None] = lambda _: None) -> Path:
    """The root of the files of a package, such as `frr` or `bird2`, and of the libraries that the host lacks for it.

    The first call downloads them, and calls at the same time wait for it. Raises `RequirementError` if apt cannot.
    """
    cache = user_cache_path("reweave").resolve() / "packages"
    root = cache / f"{package}-{_system()}"
    if root.is_dir():
        return root
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with (cache / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not root.is_dir():
                say(f"Unpacking the package {package}, once, in {cache}. It is not installed.")
                scratch = cache / "scratch"
                shutil.rmtree(scratch, ignore_errors=True)
                try:
                    _unpack(package, scratch).rename(root)
                finally:
                    shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        cure = "set XDG_CACHE_HOME to a writable folder"
        raise RequirementError(f"cannot unpack {package} in {cache}: {error.strerror}; {cure}") from None
    return root


@contextmanager
def unpacked_frr() -> Iterator[Path]:
    """The root of FRRouting's files: `unpacked("frr")`, for a `with` block."""
    yield unpacked("frr")


def environment(root: Path) -> dict[str, str]:
    """This process's environment, with which the programs under `root` also find their libraries."""
    folders = sorted({str(library.parent) for library in root.glob("**/lib*.so.*")})
    return os.environ | {"LD_LIBRARY_PATH": ":".join(folders)}


def no_spin() -> Path:
    """`no_spin.c` as a library to preload into bfdd."""
    source = Path(__file__).with_name("no_spin.c")

    def build() -> bytes:
        with tempfile.NamedTemporaryFile() as out:
            _run("bfdd", "run `apt install clang`", "clang", "-O2", "-shared", "-fPIC", source, "-o", out.name)
            return Path(out.name).read_bytes()

    return cached_build("bfdd's library", "packages/no_spin-{}.so", (source.read_bytes(), _system().encode()), build)


def _system() -> str:
    release = platform.freedesktop_os_release()
    return f"{release['ID']}-{release.get('VERSION_ID', 'rolling')}-{platform.machine()}"


def _unpack(package: str, scratch: Path) -> Path:
    for folder in ("lists", "archives"):
        (scratch / folder / "partial").mkdir(parents=True)
    (scratch / "apt.conf").write_text(_APT_SETTINGS.format(scratch=scratch))
    apt = ("apt-get", "-qq", "--config-file", scratch / "apt.conf")
    cure = "its first use needs Debian or Ubuntu, and a way to their packages"
    _run(package, cure, *apt, "update")
    _run(package, cure, *apt, "install", "--download-only", "--reinstall", "--no-install-recommends", package)
    for archive in (*scratch.glob(f"archives/{package}_*.deb"), *scratch.glob("archives/lib*.deb")):
        _run(package, "check the free space", "dpkg-deb", "--extract", archive, scratch / "root")
    return scratch / "root"


def _run(purpose: str, cure: str, *command: str | Path) -> None:
    try:
        subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        cause = os.fsdecode(getattr(error, "stderr", None) or str(error)).strip().rpartition("\n")[2]
        raise RequirementError(f"{command[0]} cannot provide {purpose} ({cause}); {cure}") from None
