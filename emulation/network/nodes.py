"""Mininet's classes, changed where they would touch the host machine or be slow."""

import importlib.util
import os
import select
import subprocess
import warnings
from collections.abc import Mapping
from typing import Any, Protocol

if importlib.util.find_spec("distutils") is None:
    import setuptools  # noqa: F401 - Provides distutils, which Mininet imports and Python 3.12 dropped.

with warnings.catch_warnings(action="ignore"):
    from mininet.link import Intf, Link
    from mininet.log import output
    from mininet.net import Mininet
    from mininet.node import Host

from reweave.dataplane.errors import RequirementError
from reweave.emulation.network import ports
from reweave.emulation.processes.cleanup import MARK, enlist
from reweave.emulation.requirements import require_tools

Mininet.inited = True  # Otherwise the first `Mininet()` raises the host's kernel limits, and leaves them so.


_GLANCE_MS = 200


class Owner(Protocol):
    """The lab, which must know of what a user changes through Mininet."""

    def new_host(self, name: str, **params: Any) -> "LabNode": ...
    def link(self, one: "LabNode", other: "LabNode", params: Mapping[str, Any]) -> Any: ...
    def configure(self, interface: "CabledIntf", params: Mapping[str, Any]) -> None: ...
    def set_address(self, interface: "CabledIntf", address: str) -> bool: ...


class LabNode(Host):
    """A host or a router. Whatever it starts carries the lab's mark, by which it is found and ended."""

    def startShell(self, mnopts: str | None = None) -> None:
        """Without `mnexec -c`, which closes every descriptor up to the limit in turn: `_popen` sees to that."""
        self._first_words: str | None = ""
        super().startShell("-d" if mnopts is None else mnopts)
        self._first_words = None

    def read(self, size: int = 1024) -> str:
        """As in Mininet, which would wait for ever for the prompt of a shell that could not start."""
        if self._first_words is None:
            return str(super().read(size))
        readable = select.poll()
        readable.register(self.stdout, select.POLLIN)
        while not readable.poll(_GLANCE_MS):
            if self.shell.poll() is not None:
                cause = " ".join(self._first_words.split()) or f"its shell ended with status {self.shell.returncode}"
                raise RequirementError(f"cannot start the node {self.name} ({cause}); run `reweave doctor`")
        data: str = super().read(size)
        self._first_words += data
        return data

    def attach(self, _: object) -> None:
        """Open vSwitch must be told of a new port. A router knows of it already."""

    def _popen(self, cmd: list[str], **params: Any) -> Any:
        environment = dict(params.pop("env", None) or os.environ) | {MARK: str(self.params["folder"])}
        shell = {} if self.shell else {"close_fds": True}
        process = super()._popen(cmd, env=environment, **params | shell)
        enlist(self.params["folder"], process.pid)
        return process

    def connected(self) -> bool:
        """Mininet asks this of switches, among which routers are listed so that `pingall` leaves them out."""
        return True


class CabledIntf(Intf):
    """An interface that is already set up."""

    owner: Owner | None = None

    def config(self, **params: Any) -> dict[str, Any]:
        """As with `TCLink`, once the interface is part of a lab."""
        if self.owner is None:
            return {}
        plain = {key: params.pop(key, None) for key in ("mac", "ip", "ifconfig", "up")}
        self.owner.configure(self, params)
        return dict(super().config(**plain))

    def setIP(self, ipstr: str, prefixLen: int | None = None) -> Any:
        """As in Mininet. The routers learn of a host's new address."""
        address = ipstr if "/" in ipstr or prefixLen is None else f"{ipstr}/{prefixLen}"
        return "" if self.owner and self.owner.set_address(self, address) else super().setIP(ipstr, prefixLen)

    def status(self) -> str:
        """For `links`."""
        return ports.status(self.node.pid, self.name)


class CabledLink(Link):
    """A link whose veth pair already exists: the lab makes them all with one command."""

    @classmethod
    def makeIntfPair(cls, *_: Any, **__: Any) -> None:
        """Nothing to do."""

    def __str__(self) -> str:
        """As in Mininet, each end starts with its node's name."""
        ends = (self.intf1, self.intf2)
        return "<->".join(f"{end.node}-{end.name.removeprefix(f'{end.node}-')}" for end in ends)


class LabNet(Mininet):
    """A Mininet network whose tests of reachability and bandwidth touch no process but their own."""

    owner: Owner | None = None
    cables = 0
    """How many the lab has made."""

    def addHost(self, name: str, cls: Any = None, **params: Any) -> Any:
        """As in Mininet. The host ends with the lab, which gives it an address unless `ip` does."""
        return super().addHost(name, cls or (self.owner and self.owner.new_host), **{"ip": None} | params)

    def addLink(self, node1: Any, node2: Any, *numbers: Any, **params: Any) -> Any:
        """As in Mininet. A new host that is linked to a router gets addresses, and reaches the other hosts."""
        one, other = (self[node] if isinstance(node, str) else node for node in (node1, node2))
        own = params.get("cls") is CabledLink
        if self.owner and not own and (link := self.owner.link(one, other, params)):
            return link
        link = super().addLink(one, other, *numbers, **params)
        if own:
            link.intf1.owner = link.intf2.owner = self.owner
        return link

    def ping(self, hosts: list[Any] | None = None, timeout: str | None = None) -> float:
        """As in Mininet, but an unreachable host costs one second, not ten."""
        return float(super().ping(hosts, timeout or "1"))

    def iperf(
        self,
        hosts: list[Any] | None = None,
        l4Type: str = "TCP",
        udpBw: str = "10M",
        fmt: str | None = None,
        seconds: float = 5,
        port: int = 5001,
    ) -> list[str]:
        """As in Mininet, whose own version first kills every iperf on the machine."""
        require_tools("iperf")
        client, server = hosts or (self.hosts[0], self.hosts[-1])
        output(f"*** Iperf: testing {l4Type} bandwidth between {client} and {server}\n")
        udp = l4Type == "UDP"
        common = ["iperf", "-p", str(port), *(["-u"] if udp else []), *(["-f", fmt] if fmt else [])]
        sending = [*common, "-c", server.IP(), "-t", str(seconds), *(["-b", udpBw] if udp else [])]
        with server.popen([*common, "-s", "-P", "1"], text=True, stderr=subprocess.STDOUT) as listener:
            try:
                next((line for line in listener.stdout if "listening" in line), None)
                with client.popen(sending, text=True, stderr=subprocess.STDOUT) as sender:
                    reports = [_report(sender, seconds + 10), _report(listener, 5)]
            finally:
                listener.kill()
        result = [udpBw] * udp + [self._parseIperf(report) for report in reversed(reports)]
        output(f"*** Results: {result}\n")
        return result


def _report(process: "subprocess.Popen[str]", timeout_s: float) -> str:
    try:
        return process.communicate(timeout=timeout_s)[0]
    except subprocess.TimeoutExpired:
        return "no answer\n"
    finally:
        process.kill()
