import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from reweave.dataplane.errors import RequirementError
from reweave.emulation import BareLab
from reweave.emulation.frr import packages
from reweave.emulation.frr.daemons import FrrDaemons


def test_labs_that_start_together_unpack_once_and_a_failure_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with monkeypatch.context() as without_apt:
        without_apt.setenv("PATH", str(tmp_path))
        with pytest.raises(RequirementError, match=r"apt-get cannot provide frr.*Debian or Ubuntu"):
            packages.unpacked("frr")
    assert [path.name for path in (tmp_path / "reweave" / "packages").iterdir()] == ["lock"]

    calls = []

    def unpack(package, scratch):
        calls.append(package)
        (scratch / "root").mkdir(parents=True)
        subprocess.run(["touch", scratch / "root" / "whole"], check=True)
        return scratch / "root"

    monkeypatch.setattr(packages, "_unpack", unpack)
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(lambda name: (packages.unpacked(name) / "whole").exists(), ["frr"] * 4))
    assert calls == ["frr"]


@pytest.mark.root
@pytest.mark.light
def test_daemons_start_answer_and_stop_and_leave_the_host_alone(plan_of):
    def traces():
        return [path.exists() for path in map(Path, ("/run/frr", "/var/tmp/frr", "/etc/frr"))]

    before = traces()
    with BareLab(plan_of("A-B").topology) as lab:
        daemons = FrrDaemons(lab.router("A"), lab.folder / "frr")
        lab.resources.callback(daemons.stop)
        with ThreadPoolExecutor(1) as passing_thread:
            passing_thread.submit(daemons.start, "zebra", ["interface to-b", "description east"]).result()
        daemons.start("bfdd", [])
        assert "east" in daemons.ask("zebra", "show interface to-b")
        assert traces() == before
        assert "no_spin" in Path(f"/proc/{int((lab.folder / 'frr/bfdd.pid').read_text())}/maps").read_text()
        with pytest.raises(RequirementError, match="refuses 'show nonsense'"):
            daemons.ask("zebra", "show nonsense")
        with pytest.raises(RequirementError, match=r"refuses the configuration of zebra.*nonsense"):
            daemons.start("zebra", ["nonsense"])
        with pytest.raises(RequirementError, match="the zebra of a has ended"):
            daemons.start("zebra", [], "--nonsense")
        daemons.stop()
        with pytest.raises(RequirementError, match="the bfdd of a does not answer"):
            daemons.ask("bfdd", "show bfd peers")
