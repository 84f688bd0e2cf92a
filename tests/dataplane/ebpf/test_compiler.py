import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from reweave.dataplane.bpf import build
from reweave.dataplane.ebpf import libbpf
from reweave.dataplane.ebpf.compiler import compile_program
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.watcher import watcher

pytestmark = [pytest.mark.root, pytest.mark.light]


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture
def wrapped_clang(tmp_path, monkeypatch):
    """Put in clang's place a script that notes each call and adds options."""

    def wrap(options=""):
        script = tmp_path / "clang"
        script.write_text(f'#!/bin/sh\necho >> {tmp_path}/calls\nexec {shutil.which("clang")} {options} "$@"\n')
        script.chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path))

    return wrap


@pytest.mark.parametrize("program", [build, watcher])
def test_many_starts_compile_once_and_without_a_warning(tmp_path, wrapped_clang, program):
    wrapped_clang("-Werror")
    with ThreadPoolExecutor(20) as pool:
        (content,) = set(pool.map(lambda _: program.compiled().read_bytes(), range(20)))
    assert content.startswith(b"\x7fELF")
    assert (tmp_path / "calls").read_text() == "\n"


def test_a_changed_header_is_compiled_anew(tmp_path):
    for folder in ("ours", "theirs"):
        (tmp_path / folder).mkdir()
    (tmp_path / "ours" / "program.c").write_text('#include "../theirs/value.h"\n')
    objects = set()
    for value in (1, 2, 1):
        (tmp_path / "theirs" / "value.h").write_text(f"int value = {value};\n")
        objects.add(compile_program(tmp_path / "ours" / "program.c", {}))
    assert len({path.read_bytes() for path in objects}) == len(objects) == 2


def test_missing_clang(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(RequirementError, match="apt install clang"):
        build.compiled()


def test_missing_headers(wrapped_clang):
    wrapped_clang("-nostdinc")
    with pytest.raises(RequirementError, match=r"bpf\.h.*apt install libbpf-dev linux-libc-dev"):
        build.compiled()


def test_unusable_cache(tmp_path):
    (tmp_path / "cache").touch()
    with pytest.raises(RequirementError, match="set XDG_CACHE_HOME"):
        build.compiled()


def test_damaged_object(tmp_path):
    (tmp_path / "broken.o").write_bytes(b"\x7fELF")
    with pytest.raises(RequirementError, match=r"remove .*broken\.o"):
        libbpf.Programs(tmp_path / "broken.o", predecessor=1)
