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
        (tmp_path / "apt-cache").write_text(f'#!/bin/sh\ncat "{tmp_path}/$3"\n')
        (tmp_path / "apt-cache").chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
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
