"""Starts a lab's agents. It imports their code once and forks, which saves each half a second, and memory.

A line on standard input asks for an agent; its process id is the answer.
"""

import contextlib
import ctypes
import fcntl
import gc
import importlib
import json
import os
import signal
import sys
import traceback
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from pyroute2.netlink.rtnl.ifaddrmsg import ifaddrmsg
from pyroute2.netlink.rtnl.ifinfmsg import ifinfmsg
from pyroute2.netlink.rtnl.ndmsg import ndmsg

from reweave.controller.configuration import LabAgent
from reweave.dataplane.agent.startup import run_agent
from reweave.dataplane.daemon.log import relay_library_logs
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.linux.message_classes import RouteMessage
from reweave.dataplane.linux.netlink import request as encoded
from reweave.dataplane.watcher.watcher import compiled
from reweave.emulation.processes.namespaces import entered

_M_MMAP_THRESHOLD = -3


def main(dataplanes: list[str]) -> None:
    """Serve until standard input ends."""
    for dataplane in dataplanes:
        importlib.import_module(f"reweave.dataplane.{dataplane}.forwarder")
    relay_library_logs()
    _rehearse()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # Agents that end leave no zombies.
    with contextlib.suppress(OSError):  # Where Linux shares the CPU among sessions, an agent's own niceness ends there.
        Path("/proc/self/autogroup").write_text("-10")
    with contextlib.suppress(AttributeError):  # Left to itself, glibc raises this, and keeps what large tables freed.
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 100_000)
    gc.freeze()
    for line in sys.stdin:
        if pid := os.fork():
            print(pid, flush=True)
        else:
            _become_agent(json.loads(line))


def _rehearse() -> None:
    """Have libraries do once, for all agents, what they put off until their first use. Nothing is changed."""
    with contextlib.suppress(RequirementError):  # An agent says for itself what it lacks.
        compiled()
    encoded(ifinfmsg, 0, 0, {"IFLA_IFNAME": "lo"})
    encoded(ifaddrmsg, 0, 0, {})
    encoded(ndmsg, 0, 0, {"NDA_LLADDR": "00:00:00:00:00:00"})
    encoded(RouteMessage, 0, 0, {"OIF": 1})


def _pass_gate(gate: Path) -> None:
    with gate.open("a") as file:
        fcntl.flock(file, fcntl.LOCK_SH)


def _become_agent(request: dict[str, Any]) -> NoReturn:
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(os.open(request["log"], os.O_WRONLY | os.O_APPEND), 1)
        os.dup2(1, 2)
        Path("/proc/self/comm").write_text("reweave-agent")
        given = LabAgent.model_validate(request["settings"], context=Path.cwd())
        with entered(request["node"]):
            run_agent(given.settings(Path("/dev/stdin")), partial(_pass_gate, Path(request["gate"])))
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(0)


if __name__ == "__main__":
    main(sys.argv[1:])
