"""The guest's kernel, modules and initramfs: unpacked from the distribution's packages, and never installed."""

import fcntl
import hashlib
import lzma
import os
import platform
import re
import shutil
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from platformdirs import user_cache_path

from reweave.dataplane.atomic import write_file
from reweave.dataplane.errors import RequirementError
from reweave.emulation.guest import SERIES_VARIABLE, wanted_series

_FORMAT = b"2"
_INIT = Path(__file__).with_name("init.sh")
_BOOT_MODULES = ("virtio_pci", "virtio_console", "9pnet_virtio", "9p", "overlay")
_KEPT_MODULES = (
    *("arch", "crypto", "lib", "net", "fs/9p", "fs/netfs", "fs/fscache", "fs/overlayfs"),
    *("drivers/virtio", "drivers/net/bonding"),
)
_GENERAL_KERNEL = re.compile(r"linux-image-(?P<series>\d+\.\d+)\.\d+(-\d+|\+[\w.+]+)?-(amd64|generic)")
"""Not the cloud or real-time flavours, nor the unsigned twins."""
_KERNEL_PART = re.compile(r"linux-(image|binary|modules)-(?!extra).*")
_PACKAGE_OF = {"qemu-system-x86_64": "qemu-system-x86", "depmod": "kmod", "modprobe": "kmod", "setpriv": "util-linux"}


@dataclass(frozen=True)
class Image:
    """A prepared guest. Its folder also holds `lib/modules`."""

    folder: Path

    @property
    def kernel(self) -> Path:
        """The compressed kernel."""
        return self.folder / "vmlinuz"

    @property
    def initramfs(self) -> Path:
        """BusyBox, `init.sh`, and the modules that reach the host's files."""
        return self.folder / "initramfs"


def tool(name: str) -> str:
    """The path of a program that the guest needs."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin")
    if not path:
        raise RequirementError(f"the guest needs {name}; install it with `apt install {_PACKAGE_OF.get(name, name)}`")
    return path


def check_host() -> None:
    """Raise `RequirementError` unless this machine can run the guest."""
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        raise RequirementError("the guest runs this machine's own programs, and needs x86-64 Linux; leave out --vm")
    for name in _PACKAGE_OF:
        tool(name)


def prepare(say: Callable[[str], None] = lambda _: None, series: str = "") -> Image:
    """The cached image, made first if there is none. `series` is by default the user's choice, or else the newest."""
    check_host()
    series = series or wanted_series()
    if series and not re.fullmatch(r"[0-9]{1,3}\.[0-9]{1,3}", series):
        raise RequirementError(f"the guest's kernel ({SERIES_VARIABLE}) must be a series such as 6.1, not {series!r}")
    cache = (user_cache_path("reweave") / "guest").resolve()
    recipe = hashlib.sha256(_FORMAT + _INIT.read_bytes()).hexdigest()[:16]
    image = Image(cache / (f"{recipe}-{series}" if series else recipe))
    if image.folder.is_dir():
        return image
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not image.folder.is_dir():
            scratch = cache / "scratch"
            shutil.rmtree(scratch, ignore_errors=True)
            scratch.mkdir()
            try:
                packages = [*kernel_packages(series), "busybox-static"]
                say(f"Preparing the guest, once, in {cache}: unpacking {', '.join(packages)}")
                _build(packages, scratch).folder.rename(image.folder)
            finally:
                shutil.rmtree(scratch)
    return image


def kernel_packages(series: str = "") -> list[str]:
    """The packages that hold the newest general-purpose kernel that this release offers, of `series` if given."""
    if not shutil.which("apt-cache"):
        raise RequirementError("the guest is made from Debian or Ubuntu packages, and there is no apt; leave out --vm")
    if parts := _newest_of(series) if series else _newest():
        return sorted({*parts, *(further for part in parts for further in _kernel_parts(part))})
    raise RequirementError("apt knows no kernel package for the guest; run `apt-get update`")


def _newest() -> list[str]:
    release = platform.freedesktop_os_release().get("VERSION_ID", "")
    # Debian 12's default kernel is 6.1, whose End.X lacks NEXT-CSID. Cloud kernels lack 9p.
    newer = "linux-image-6.12-amd64" if release == "12" else f"linux-image-generic-hwe-{release}"
    return next(filter(None, map(_kernel_parts, (newer, "linux-image-amd64", "linux-image-generic"))), [])


def _newest_of(series: str) -> list[str]:
    names = sorted(
        _apt_cache("pkgnames", "linux-image-").split(), key=lambda name: [*map(int, re.findall(r"\d+", name))]
    )
    newest = {found["series"]: name for name in names if (found := _GENERAL_KERNEL.fullmatch(name))}
    if newest and series not in newest:
        raise RequirementError(
            f"apt knows no kernel of the series {series} for the guest; "
            f"set {SERIES_VARIABLE} to one that it has ({', '.join(newest)}), or run `apt-get update`"
        )
    return [newest[series]] if newest else []


def _kernel_parts(package: str) -> list[str]:
    needed = re.findall(r"Depends: (\S+)", _apt_cache("depends", "--important", package))
    return [name for name in needed if _KERNEL_PART.fullmatch(name)]


def _apt_cache(*arguments: str) -> str:
    plain = os.environ | {"LC_ALL": "C"}
    return subprocess.run(["apt-cache", *arguments], capture_output=True, text=True, env=plain, check=False).stdout


def _build(packages: list[str], scratch: Path) -> Image:
    _run(["apt-get", "download", *packages], scratch, cure="run `apt-get update` and try again")
    unpacked = scratch / "unpacked"
    for archive in scratch.glob("*.deb"):
        _run(["dpkg-deb", "--extract", archive, unpacked], scratch)
    modules = _found(unpacked, "lib/modules/*", "usr/lib/modules/*")
    image = Image(scratch / "image")
    kept = image.folder / "lib" / "modules" / modules.name
    drivers = [*modules.glob("kernel/drivers/net/*.ko*"), *modules.glob("kernel/drivers/char/virtio*")]
    for source in [*modules.glob("modules.*"), *drivers, *(modules / "kernel" / part for part in _KEPT_MODULES)]:
        if source.exists():
            target = kept / source.relative_to(modules)
            target.parent.mkdir(parents=True, exist_ok=True)
            source.rename(target)
    shutil.copyfile(_found(unpacked, "boot/vmlinuz-*", "usr/lib/modules/*/vmlinuz*"), image.kernel)
    _run([tool("depmod"), "--basedir", image.folder, modules.name], scratch)
    _pack_initramfs(image, modules.name, _found(unpacked, "bin/busybox", "usr/bin/busybox"), scratch / "initramfs")
    return image


def _pack_initramfs(image: Image, version: str, busybox: Path, root: Path) -> None:
    (root / "modules").mkdir(parents=True)
    shutil.copy(busybox, root / "busybox")
    shutil.copyfile(_INIT, root / "init")
    (root / "init").chmod(0o755)
    question = [tool("modprobe"), "-d", str(image.folder), "-S", version, "-C", os.devnull, "--show-depends", "--all"]
    answer = os.fsdecode(_run([*question, *_BOOT_MODULES], root))
    for place, name in enumerate(dict.fromkeys(re.findall(r"^insmod (.*\.ko\S*)", answer, re.MULTILINE))):
        (root / "modules" / f"{place:02}.ko").write_bytes(_uncompressed(Path(name)))
    names = "".join(f"{path.relative_to(root)}\n" for path in sorted(root.rglob("*")))
    write_file(image.initramfs, _run([busybox, "cpio", "-o", "-H", "newc"], root, names.encode()))


def _uncompressed(module: Path) -> bytes:
    if module.suffix == ".zst":
        return _run([tool("zstd"), "--decompress", "--stdout", module], module.parent)
    return lzma.decompress(module.read_bytes()) if module.suffix == ".xz" else module.read_bytes()


def _found(folder: Path, *patterns: str) -> Path:
    for pattern in patterns:
        for path in folder.glob(pattern):
            return path
    raise RequirementError(f"the guest's packages hold no {patterns[0]}; this release is not supported, leave out --vm")


def _run(command: list[str | Path], folder: Path, given: bytes = b"", cure: str = "check the free space") -> bytes:
    done = subprocess.run(command, cwd=folder, input=given, capture_output=True, check=False)
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise RequirementError(f"preparing the guest, {Path(command[0]).name} failed ({cause}); {cure}")
    return done.stdout
