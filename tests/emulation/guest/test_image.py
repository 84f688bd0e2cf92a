"""Choosing the kernel on releases other than this machine's, against a stand-in for apt-cache."""

import os
import platform

import pytest

from reweave.dataplane.errors import RequirementError
from reweave.emulation.guest.image import kernel_packages, prepare


@pytest.fixture
def release(tmp_path, monkeypatch):
    def pretend(version, dependencies):
        for package, names in dependencies.items():
            (tmp_path / package).write_text("".join(f"  Depends: {name}\n" for name in names))
        (tmp_path / "linux-image-").write_text("\n".join(dependencies))
        (tmp_path / "apt-cache").write_text(f'#!/bin/sh\ncat "{tmp_path}/${{3:-$2}}"\n')
        (tmp_path / "apt-cache").chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
        monkeypatch.delenv("REWEAVE_GUEST_KERNEL", raising=False)
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
        monkeypatch.setattr(platform, "freedesktop_os_release", lambda: {"VERSION_ID": version})

    return pretend


def test_debian_13_takes_its_default_kernel(release):
    release("13", {"linux-image-amd64": ["linux-image-6.12.1-amd64"], "linux-image-6.12.1-amd64": ["kmod"]})
    assert kernel_packages() == ["linux-image-6.12.1-amd64"]


def test_ubuntu_takes_its_newest_kernel_and_the_modules_but_no_firmware(release):
    image, modules = "linux-image-6.8.0-1-generic", "linux-modules-6.8.0-1-generic"
    newest = [image, "linux-modules-extra-6.8.0-1-generic", "linux-firmware"]
    release(
        "22.04", {"linux-image-generic": ["linux-image-5"], "linux-image-generic-hwe-22.04": newest, image: [modules]}
    )
    assert kernel_packages() == [image, modules]


def test_without_package_lists_the_cure_is_named_and_nothing_is_cached(release, tmp_path):
    release("13", {})
    with pytest.raises(RequirementError, match="apt-get update"):
        prepare()
    assert [path.name for path in (tmp_path / "reweave" / "guest").iterdir()] == ["lock"]


DEBIAN_12 = (
    *("6.1.0-9-amd64", "6.1.0-10-amd64", "6.1.0-11-cloud-amd64", "6.1.0-11-rt-amd64", "6.1.0-11-amd64-unsigned"),
    *("6.12-amd64", "6.12.9+bpo-amd64", "6.12.100+deb12-amd64", "6.12.101+deb12-cloud-amd64", "amd64"),
)


@pytest.mark.parametrize(("series", "kernel"), [("6.1", "6.1.0-10-amd64"), ("6.12", "6.12.100+deb12-amd64")])
def test_a_series_takes_its_newest_general_purpose_kernel(release, series, kernel):
    release("12", {f"linux-image-{name}": [] for name in DEBIAN_12})
    assert kernel_packages(series) == [f"linux-image-{kernel}"]


def test_a_series_of_ubuntu_comes_with_its_modules(release):
    image, modules = "linux-image-6.5.0-1-generic", "linux-modules-6.5.0-1-generic"
    release("22.04", {image: [modules], "linux-image-6.5.0-2-aws": [], "linux-image-6.8.0-1-generic": []})
    assert kernel_packages("6.5") == [image, modules]


@pytest.mark.parametrize(
    ("series", "complaint"),
    [
        ("5.15", r"no kernel of the series 5\.15 .* REWEAVE_GUEST_KERNEL to one that it has \(6\.1, 6\.12\)"),
        *((text, r"REWEAVE_GUEST_KERNEL.* a series such as 6\.1, not") for text in ("6", "6.1.0", "../6.1", "new")),
    ],
)
def test_a_series_that_is_not_there_is_refused_and_nothing_is_cached(release, tmp_path, monkeypatch, series, complaint):
    release("12", {f"linux-image-{name}": [] for name in DEBIAN_12})
    monkeypatch.setenv("REWEAVE_GUEST_KERNEL", series)
    with pytest.raises(RequirementError, match=complaint):
        prepare()
    assert {path.name for path in tmp_path.glob("reweave/guest/*")} <= {"lock"}
