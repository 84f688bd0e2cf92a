"""The tc filters in which programs run. They stay there when their process ends.

tcx would run before every filter, but makes all namespaces wait for an RCU grace period at each attachment.
"""

import os
import sys
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from pyroute2.netlink.rtnl import RTM_DELTFILTER, RTM_GETTFILTER, RTM_NEWTFILTER

from reweave.dataplane.ebpf.bindings import info
from reweave.dataplane.errors import RequirementError
from reweave.dataplane.findings import Findings
from reweave.dataplane.linux import messages
from reweave.dataplane.linux.message_classes import TcMessage
from reweave.dataplane.linux.netlink import Netlink, carry_out, nested, reader

HANDLE = 0x5257
_read_filter = reader(TcMessage, ("BPF",))


@dataclass(frozen=True)
class Filter:
    """A tc filter on the interface's clsact qdisc."""

    ifindex: int
    egress: bool = False
    priority: int = 100

    def program(self) -> int | None:
        """The id of our program here."""
        with closing(Netlink()) as netlink, suppress(OSError):
            return int(_read_filter(netlink.answers(_question(self))[0])["BPF"].get("ID", 0))
        return None

    def attach(self, program: "Program") -> None:
        """Run a program here, in the place of an earlier one and with no gap."""
        with closing(Netlink()) as netlink, suppress(OSError):  # An ingress qdisc serves too; other causes show below.
            netlink.send([messages.add_clsact(self.ifindex)])
        options = nested(FD=program.fd, NAME=f"{program.name}:[{program.id}]", FLAGS=messages.DIRECT_ACTION)
        needs = f"CONFIG_NET_SCH_INGRESS and CONFIG_NET_CLS_BPF, and tc priority {self.priority} to itself"
        wanted = _request(self, RTM_NEWTFILTER, messages.UPSERT, options)
        carry_out([wanted], f"attach a bpf program, which needs {needs}")

    def detach(self) -> None:
        """Remove our program from here, if there is one."""
        with closing(Netlink()) as netlink, suppress(OSError):
            netlink.send([_request(self, RTM_DELTFILTER)])


class Program:
    """A loaded program, held so that it can be attached again."""

    def __init__(self, name: str, fd: int) -> None:
        """Take ownership of a program's file descriptor."""
        self.name, self.fd = name, fd
        self.id = int.from_bytes(info(fd, bytes(8))[4:], sys.byteorder)

    def close(self) -> None:
        """Let go of the program, which goes on running where it is attached."""
        os.close(self.fd)


class Attachment(NamedTuple):
    """A program, and where it should run."""

    program: Program
    interface: str
    hook: Filter


def keep_attached(wanted: Iterable[Attachment], findings: Findings) -> None:
    """Attach each program that is not running at its hook."""
    for program, interface, hook in wanted:
        if hook.program() != program.id:
            try:
                hook.attach(program)
                findings.mended.append(f"tc filter {program.name} on {interface}")
            except RequirementError as error:
                findings.trouble.append(f"{interface}: {error}")


def _request(hook: Filter, action: int, flags: int = 0, options: Any = None) -> bytes:
    place = messages.filter_place(hook.ifindex, messages.EGRESS if hook.egress else messages.INGRESS, hook.priority)
    return messages.tc_request(action, flags, "bpf", options, handle=HANDLE, **place)


@cache
def _question(hook: Filter) -> bytes:
    return _request(hook, RTM_GETTFILTER)
