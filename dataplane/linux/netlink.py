"""All of the project's netlink: one socket, and messages that pyroute2's classes declare.

pyroute2 encodes every `request`. Two of its parts are too slow for a repair, and are not used: `IPRoute`, which runs an
event loop for each call and fails inside one that already runs; and its decoder, which takes six times as long as a
`reader` of the same class.
"""

import errno
import fcntl
import os
import socket
import struct
import sys
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import closing
from functools import cache, partial
from typing import Any, Literal

from pyroute2 import netlink as uapi
from pyroute2.netlink import NLM_F_DUMP_INTR, NLMSG_DONE, NLMSG_ERROR, NLMSG_OVERRUN, ctrlmsg, nlmsg

from reweave.dataplane.errors import RequirementError
from reweave.dataplane.linux import classic_bpf as bpf
from reweave.dataplane.linux.message_classes import ErrorMessage

_MESSAGE_HEADER, _ATTRIBUTE_HEADER = struct.Struct("IHH8x"), struct.Struct("HH")
_SOL_NETLINK, _NETLINK_CAP_ACK, _NETLINK_EXT_ACK, _NETLINK_GET_STRICT_CHK = 270, 10, 11, 12
_SIOCGIFFLAGS = 0x8913
_OWN_SEQUENCE, _SEQUENCE_AT = 0x52575752, 8
"""The sequence number of every request, which the events that it causes repeat. It reads alike in either byte order."""
_MOST_DUMPS = 20
_BATCH = 64
"""Requests for each system call; the receive buffer must hold an error for every one."""


def nested(**values: Any) -> dict[str, Any]:
    """The value of an attribute that holds these attributes, less those that are None."""
    return {"attrs": [(name, value) for name, value in values.items() if value is not None]}


def request(form: Any, kind: int, request_flags: int, values: Mapping[str, Any], /, **fields: int) -> bytes:
    """Encode a message of pyroute2 class `form`, leaving out the attributes that are None."""
    message = form()
    message.update(nested(**values), **fields)
    message["header"].update(type=kind, flags=uapi.NLM_F_REQUEST | request_flags, sequence_number=_OWN_SEQUENCE)
    message.encode()
    return bytes(message.data)


@cache
def dump_request(form: Any, kind: int, **fields: int) -> bytes:
    """The request for every object of a kind."""
    return request(form, kind, uapi.NLM_F_DUMP, {}, **fields)


@cache
def layout(form: Any) -> struct.Struct:
    """The fixed fields of a pyroute2 class."""
    return struct.Struct("=" + "".join(code for _, code in form.fields if code != "s"))


@cache
def reader(form: Any, only: tuple[str, ...] | None = None) -> Callable[[bytes], Any]:
    """A function from the body of a message to a dictionary of its fields and attributes, or `only` these attributes.

    Numbers, text and nested attributes are decoded. All else, such as an address, stays as bytes.
    """
    if not hasattr(form, "fields"):  # pyroute2 would choose a class by another attribute.
        return bytes
    if form is nlmsg.asciiz:
        return lambda data: os.fsdecode(data.partition(b"\0")[0])
    codes = {name: code for name, code in form.fields if not code.endswith("x")}
    if code := codes.get("value"):
        order: Literal["big", "little"] = "big" if code.startswith(">") else sys.byteorder
        return bytes if code == "s" else partial(int.from_bytes, byteorder=order, signed=code.islower())
    numbered = (row if isinstance(row[0], int) else (place, *row) for place, row in enumerate(form.nla_map))
    declared: dict[Any, Any] = {name: (number, kind) for number, name, kind, *_ in numbered}
    chosen = {name: declared[name] for name in (declared if only is None else only)}
    attributes = {number: (name, reader(getattr(form, kind))) for name, (number, kind) in chosen.items()}
    fixed, ends_in_bytes = layout(form), "s" in codes.values()

    def read(data: bytes) -> dict[str, Any]:
        start = fixed.size
        fields = fixed.unpack_from(data.ljust(start, b"\0"))  # An older kernel's structure may be shorter.
        found = dict(zip(codes, (*fields, data[start:]) if ends_in_bytes else fields, strict=True))
        last = len(data) - _ATTRIBUTE_HEADER.size if attributes else -1
        while start <= last:
            length, number = _ATTRIBUTE_HEADER.unpack_from(data, start)
            if known := attributes.get(number & 0x3FFF):
                found[known[0]] = known[1](data[start + 4 : start + length])
            start += (length + 3 & ~3) or 4
        return found

    return read


class Netlink:
    """A socket into the network namespace in which it was made. No call waits for an answer."""

    def __init__(self, protocol: int = socket.NETLINK_ROUTE, *, filtering: bool = False) -> None:
        """With `filtering`, a dump holds only what matches the fields of its request."""
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, protocol)
        self._subscribed = False
        for option in (_NETLINK_CAP_ACK, _NETLINK_EXT_ACK, *[_NETLINK_GET_STRICT_CHK] * filtering):
            self._socket.setsockopt(_SOL_NETLINK, option, 1)

    def send(self, requests: Iterable[bytes], *, harmless: Container[int] = ()) -> None:
        """Carry out requests in order, and raise the first error whose number is not `harmless`."""
        pending = list(requests)
        for start in range(0, len(pending), _BATCH):
            self._socket.send(b"".join(pending[start : start + _BATCH]))
            # The kernel has done the work by the time that `send` returns, and answers only to what failed.
            errors = [_error(body) for _, _, body in self.receive()]
            for error in errors:
                if error.errno not in harmless:
                    raise error

    def answers(self, question: bytes) -> list[bytes]:
        """Send one request, and give the bodies of its answers. A dump is repeated if its subject changed meanwhile."""
        for _ in range(_MOST_DUMPS):
            self._socket.send(question)
            # Each read makes the kernel queue the next part of a dump, so nothing is waited for here either.
            messages = list(self.receive())
            for kind, _, body in messages:
                if kind in (NLMSG_ERROR, NLMSG_DONE) and any(body[:4]):
                    raise _error(body)
            if not any(flags & NLM_F_DUMP_INTR for _, flags, _ in messages):
                return [body for kind, _, body in messages if kind not in (NLMSG_ERROR, NLMSG_DONE)]
        raise OSError(errno.EAGAIN, "the kernel's tables keep changing while they are read")

    def family(self, name: str) -> int:
        """The message type of a family of generic netlink."""
        question = request(ctrlmsg, uapi.GENL_ID_CTRL, 0, {"CTRL_ATTR_FAMILY_NAME": name}, cmd=uapi.CTRL_CMD_GETFAMILY)
        return int(reader(ctrlmsg, ("CTRL_ATTR_FAMILY_ID",))(self.answers(question)[0])["CTRL_ATTR_FAMILY_ID"])

    def subscribe(self, groups: Iterable[int], *, own_requests: bool = True, only: bpf.Program = (bpf.KEEP,)) -> None:
        """Have `receive` give the events of these groups that `only` keeps, perhaps less those of `own_requests`."""
        is_own = [(bpf.LOAD, 0, 0, _SEQUENCE_AT), (bpf.IF_EQUAL, 0, 1, _OWN_SEQUENCE), bpf.DROP]
        bpf.attach(self._socket, only if own_requests else [*is_own, *only])
        self._socket.bind((0, sum(1 << group - 1 for group in groups)))
        self._subscribed = True

    def receive(self, most_datagrams: int = sys.maxsize) -> Iterator[tuple[int, int, bytes]]:
        """The type, the flags and the body of each message that waits. `NLMSG_OVERRUN` stands for lost events."""
        for _ in range(most_datagrams):
            try:
                data, start = self._socket.recv(1 << 16, socket.MSG_DONTWAIT), 0
            except BlockingIOError:
                return
            except OSError as error:
                if error.errno != errno.ENOBUFS or not self._subscribed:
                    raise
                yield NLMSG_OVERRUN, 0, b""
                continue
            while start < len(data):
                length, kind, flags = _MESSAGE_HEADER.unpack_from(data, start)
                yield kind, flags, data[start + _MESSAGE_HEADER.size : start + length]
                start += length + 3 & ~3

    def link_flags(self, interface: str) -> int | None:
        """An interface's `IFF_` flags, if it exists. A request would wait for the lock that all namespaces share."""
        try:
            answer = fcntl.ioctl(self._socket, _SIOCGIFFLAGS, interface.encode().ljust(40, b"\0"))
        except OSError:
            return None
        return int.from_bytes(answer[16:18], sys.byteorder)

    def fileno(self) -> int:
        """For `select`."""
        return self._socket.fileno()

    def close(self) -> None:
        """Close the socket."""
        self._socket.close()


def carry_out(requests: Iterable[bytes], purpose: str) -> None:
    """Send requests in this thread's namespace. The first that fails is the last, and raises `RequirementError`."""
    try:
        with closing(Netlink()) as netlink:
            for each in requests:
                netlink.send([each])
    except OSError as error:
        raise RequirementError(f"cannot {purpose}: {error.strerror}") from None


def _error(body: bytes) -> OSError:
    found = reader(ErrorMessage)(body)
    return OSError(-found["error"], found.get("TEXT") or os.strerror(-found["error"]))
