"""What this machine can run, found by trying."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from reweave.dataplane.bpf import build
from reweave.dataplane.ebpf.libbpf import Programs
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.linux import router_setup, scheduling
from reweave.dataplane.router import Router
from reweave.dataplane.select_forwarder import choose, open_forwarder
from reweave.dataplane.watcher import watcher
from reweave.emulation.bare import BareLab
from reweave.emulation.guest.image import check_host
from reweave.emulation.network import naming
from reweave.emulation.processes import cleanup
from reweave.emulation.requirements import LAB_TOOLS, require_bpf, require_lab, require_root, require_tools
from reweave.models.values.topology import Topology

_PAIR = Topology("checkup", ("one", "other"), np.array([[0, 1]], np.int32), np.ones(2))


@dataclass(frozen=True)
class Finding:
    """One check. `trouble` names the cause and the cure, and is None if all is well."""

    name: str
    trouble: str | None
    detail: str | None = None
    """How it is done here, where there is more than one way."""


def examine() -> list[Finding]:
    """Try everything that a lab can use."""
    checks: dict[str, Callable[[], str | None]] = {
        "root": require_root,
        "lab tools": lambda: require_tools(*LAB_TOOLS, "iperf"),
        "namespaces": require_lab,
        "kernel forwarder": lambda: _try_forwarder("kernel"),
        "bpf forwarder": lambda: _try_forwarder("bpf"),
        "watcher": _try_watcher,
        "link delay": _try_delay,
        "guest (--vm)": check_host,
        "real-time priority": _try_priority,
        "no killed labs": _look_for_remains,
    }
    findings = []
    for name, check in checks.items():
        try:
            findings.append(Finding(name, None, check()))
        except (RequirementError, OSError) as error:
            findings.append(Finding(name, str(error)))
    return findings


def _try_forwarder(dataplane: str) -> None:
    require_root()
    if choose(dataplane) == "bpf":
        _try_loading(build.compiled)
    _try_in_router(lambda router: open_forwarder(dataplane, router).close())


def _try_watcher() -> None:
    require_root()
    _try_loading(watcher.compiled)
    _try_in_router(lambda router: watcher.Watcher(router).close())


def _try_loading(compiled: Callable[[], Path]) -> None:
    """This needs no lab, so that a real router, which has no Mininet, also hears the verifier's reason."""
    require_bpf()
    Programs(compiled(), ()).close()


def _try_in_router(attempt: Callable[[Router], None]) -> None:
    with BareLab(_PAIR) as lab, lab.inside(lab.router(0)):
        router = naming.lab_router(_PAIR, 0)
        router_setup.prepare(router)
        attempt(router)


def _try_delay() -> str:
    with BareLab(_PAIR, delay=1) as lab:
        return "by netem" if lab.delays.method == "netem" else "by the lab's relay, since the kernel has no netem"


def _try_priority() -> None:
    def granted() -> bool:
        scheduling.set_urgent(True)
        return os.sched_getscheduler(0) & ~os.SCHED_RESET_ON_FORK == os.SCHED_FIFO

    with ThreadPoolExecutor(1) as pool:  # The priority ends with the thread.
        if not pool.submit(granted).result():
            raise RequirementError("it is refused, so repairs are slower on a busy machine; grant CAP_SYS_NICE")


def _look_for_remains() -> None:
    require_root()
    if count := sum(1 for _ in cleanup.abandoned()):
        raise RequirementError(f"{count} left processes or files behind; run `reweave clean`")
