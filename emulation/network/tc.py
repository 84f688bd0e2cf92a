"""Traffic control: netlink requests for the lab's filters on a port, and `tc` itself for queues.

The filters are classic BPF, which needs no compiler and which kernels without netem have too.
"""

import socket
import struct
import subprocess
from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum
from typing import Any

from pyroute2.netlink import NLM_F_CREATE, NLM_F_REPLACE, nla, nlmsg
from pyroute2.netlink.rtnl import RTM_DELTFILTER, RTM_NEWQDISC, RTM_NEWTFILTER, RTM_SETLINK, TC_H_CLSACT, TC_H_ROOT
from pyroute2.netlink.rtnl.ifinfmsg import IFF_UP, ifinfmsg
from pyroute2.netlink.rtnl.tcmsg import tcmsg

from reweave.dataplane.errors import RequirementError
from reweave.dataplane.linux.netlink import request
from reweave.dataplane.recovery import Arc

Locate = Callable[[Arc], tuple[int, str]]
"""Gives the process that holds an arc's sending interface, and the interface's name."""
Queue = Callable[[str], list[str]]
"""Gives the `tc` commands that make a port's queue, at `root` or below a `parent`."""

_UPSERT = NLM_F_CREATE | NLM_F_REPLACE
_CLSACT_HANDLE, _INGRESS, _EGRESS = 0xFFFF0000, 0xFFFFFFF2, 0xFFFFFFF3
_EVERY_PROTOCOL = socket.htons(3)
_LOAD, _LOAD_LENGTH, _IF_EQUAL, _IF_ABOVE, _RETURN = 0x20, 0x80, 0x15, 0x25, 0x06
_MARK, _RANDOM = 0xFFFFF000 + 20, 0xFFFFF000 + 56  # SKF_AD_MARK and SKF_AD_RANDOM.
_PASS, _STOLEN, _CONTINUE = 0, 4, 0xFFFFFFFF  # Unlike a dropped packet, a stolen one looks sent to its sender.
_BURSTS = {"IFLA_GSO_MAX_SEGS": 65535, "IFLA_GSO_MAX_SIZE": 65536}
_NO_BURSTS = {"IFLA_GSO_MAX_SEGS": 1, "IFLA_GSO_MAX_SIZE": 1280}  # A burst that was wrapped has no count of segments.
_WIRE_PRIORITY = 1  # On the ingress, before all that the agent attaches.
_FILTER_HANDLE = 0x1AB  # Not 1, which another filter of the same priority would replace.
_DIRECT_ACTION = 1
_MIRRED, _EGRESS_REDIRECT = struct.Struct("8xi8xiI"), 1

_Program = Sequence[tuple[int, int, int, int]]


class Priority(IntEnum):
    """The lowest runs first. 2 to 9 are left to the agent, which must see a packet as it was sent."""

    RELAYED = 1
    FAULT = 10
    LOSS = 11
    DELAY = 20


class _Message(nlmsg):  # type: ignore[misc]
    """pyroute2's own knows no classic programs."""

    fields = tcmsg.fields
    nla_map = ((1, "KIND", "asciiz"), (2, "OPTIONS", "Options"))

    class Options(nla):  # type: ignore[misc]
        nla_map = ((1, "ACT", "Actions"), (4, "OPS_LEN", "uint16"), (5, "OPS", "cdata"), (8, "FLAGS", "uint32"))

        class Actions(nla):  # type: ignore[misc]
            nla_map = ((1, "FIRST", "Action"),)

            class Action(nla):  # type: ignore[misc]
                nla_map = ((1, "KIND", "asciiz"), (2, "OPTIONS", "Mirred"))

                class Mirred(nla):  # type: ignore[misc]
                    nla_map = ((2, "PARMS", "cdata"),)


def run(commands: Iterable[str], purpose: str) -> None:
    """Run `tc` commands in this thread's namespace, and raise if one fails."""
    done = subprocess.run(["tc", "-batch", "-"], input="\n".join(commands), text=True, capture_output=True, check=False)
    if done.returncode:
        raise RequirementError(f"cannot {purpose}: {' '.join(done.stderr.split())}")


def add_clsact(index: int) -> bytes:
    """Give an interface the qdisc that holds filters, unless it has it."""
    return _qdisc(index, "clsact", handle=_CLSACT_HANDLE, parent=TC_H_CLSACT)


def set_root(index: int, kind: str) -> bytes:
    """Give an interface a root qdisc, with no options."""
    return _qdisc(index, kind, parent=TC_H_ROOT)


def pass_marked(index: int, mark: int) -> bytes:
    """Let packets with this mark skip every other filter."""
    program = [(_LOAD, 0, 0, _MARK), (_IF_EQUAL, 0, 1, mark), (_RETURN, 0, 0, _PASS), (_RETURN, 0, 0, _CONTINUE)]
    return _filter(_place(index, Priority.RELAYED), program, FLAGS=_DIRECT_ACTION)


def divert(index: int, target: int) -> bytes:
    """Send every packet on another interface instead."""
    redirect = {"attrs": [("PARMS", _MIRRED.pack(_STOLEN, _EGRESS_REDIRECT, target))]}
    actions = {"attrs": [("FIRST", {"attrs": [("KIND", "mirred"), ("OPTIONS", redirect)]})]}
    every_packet = [(_RETURN, 0, 0, _CONTINUE)]  # Without direct action, that is a match.
    return _filter(_place(index, Priority.DELAY), every_packet, ACT=actions)


def lose(index: int, share: float, priority: Priority = Priority.FAULT) -> bytes:
    """Take this share of the packets that an interface is about to send, at random."""
    return _filter(_place(index, priority), _draw(share), FLAGS=_DIRECT_ACTION)


def lose_arriving(index: int, share: float, larger_than: int | None) -> bytes:
    """Take every arriving frame of more bytes than that, and this share of the rest. With neither, stop taking any."""
    place = _place(index, _WIRE_PRIORITY, _INGRESS)
    if not share and larger_than is None:
        return _removal(place)
    program = _draw(share) if share else [(_RETURN, 0, 0, _CONTINUE)]
    if larger_than:
        program = [(_LOAD_LENGTH, 0, 0, 0), (_IF_ABOVE, 0, 1, larger_than), (_RETURN, 0, 0, _STOLEN), *program]
    return _filter(place, program, FLAGS=_DIRECT_ACTION)


def send_segments(index: int, *, on: bool) -> bytes:
    """Have an interface cut an offloaded burst into frames after its queue, as a card does and veth does not."""
    return request(ifinfmsg, RTM_SETLINK, 0, _NO_BURSTS if on else _BURSTS, index=index)


def remove_filter(index: int, priority: Priority) -> bytes:
    """Remove one of the lab's filters."""
    return _removal(_place(index, priority))


def set_link(index: int, *, up: bool, queue_length: int | None = None) -> bytes:
    """Set an interface up or down."""
    values = {"IFLA_TXQLEN": queue_length}
    return request(ifinfmsg, RTM_SETLINK, 0, values, index=index, flags=IFF_UP * up, change=IFF_UP)


def _draw(share: float) -> _Program:
    draw = [(_LOAD, 0, 0, _RANDOM), (_IF_ABOVE, 1, 0, round(share * 0xFFFFFFFF))]
    return [*draw, (_RETURN, 0, 0, _STOLEN), (_RETURN, 0, 0, _CONTINUE)]


def _qdisc(index: int, kind: str, **place: int) -> bytes:
    return request(_Message, RTM_NEWQDISC, _UPSERT, {"KIND": kind}, index=index, **place)


def _filter(place: dict[str, int], program: _Program, **more: Any) -> bytes:
    code = b"".join(struct.pack("HBBI", *instruction) for instruction in program)
    values = {"KIND": "bpf", "OPTIONS": {"attrs": [("OPS_LEN", len(program)), ("OPS", code), *more.items()]}}
    return request(_Message, RTM_NEWTFILTER, _UPSERT, values, handle=_FILTER_HANDLE, **place)


def _removal(place: dict[str, int]) -> bytes:
    return request(_Message, RTM_DELTFILTER, 0, {"KIND": "bpf"}, **place)


def _place(index: int, priority: int, hook: int = _EGRESS) -> dict[str, int]:
    return {"index": index, "parent": hook, "info": priority << 16 | _EVERY_PROTOCOL}
