"""The agent as an OpenFlow 1.3 switch: bytes in, bytes out, and new tables at each barrier."""

import struct
from collections.abc import Callable, Iterable, Mapping

from reweave.dataplane.cursor import Cursor
from reweave.dataplane.daemon.log import log_event
from reweave.dataplane.errors import MalformedError
from reweave.dataplane.forwarder import Count
from reweave.dataplane.linux.dumps import Interface
from reweave.dataplane.openflow import numbering, refusals, table_mods
from reweave.dataplane.openflow.framing import HEADER, error_message, framed, hello_failed
from reweave.dataplane.openflow.refusals import RefusalError
from reweave.dataplane.openflow.reports import MOST_BYTES, Reports
from reweave.dataplane.openflow.roles import SLAVE, Role
from reweave.dataplane.router import Port, Router
from reweave.dataplane.tables import RouterTables

_HELLO, _ERROR, _ECHO_REQUEST, _ECHO_REPLY, _EXPERIMENTER, _FEATURES_REQUEST = range(6)
_GET_CONFIG, _SET_CONFIG, _PORT_STATUS, _FLOW_MOD, _GROUP_MOD = 7, 9, 12, 14, 15
_MULTIPART_REQUEST, _BARRIER_REQUEST, _QUEUE_CONFIG, _ROLE_REQUEST, _GET_ASYNC, _SET_ASYNC = range(18, 30, 2)
_REPLY = 1
"""A reply's type follows its request's."""
_PORT_MODIFIED = 2
_MODIFICATIONS = {
    _FLOW_MOD: refusals.FLOW_FAILED,
    _GROUP_MOD: refusals.INVALID_GROUP,
    _EXPERIMENTER: refusals.BAD_EXPERIMENTER,
}


class UnwelcomeError(MalformedError):
    """The controller will not have this router, and says why."""


class Switch:
    """One conversation with a controller.

    Modifications gather in a draft. A barrier makes the draft the `tables`, unless one of them was refused: then
    the whole batch is. So a controller can wipe and refill a router without disturbing a packet.
    """

    def __init__(
        self,
        router: Router,
        tables: RouterTables | None,
        link_up: Callable[[int], bool],
        counters: Callable[[], Mapping[int, Count]],
        *,
        name: str = "",
        interface: Callable[[str], Interface | None] = lambda _: None,
        degraded: Callable[[int], bool] = lambda _: False,
        read_only: bool = False,
    ) -> None:
        """Without a `name`, the router goes by the one that its tables have for it."""
        self.tables = tables
        self.output = bytearray(framed(_HELLO, 0))
        """Bytes for the controller; the caller removes what it has sent."""
        self.greeted = False
        self.role = Role()
        self._router = router
        self._reports = Reports(router, name, link_up, counters, interface, degraded)
        self._read_only = read_only
        self._input = bytearray()
        self._draft: table_mods.Draft | None = None
        self._spoiled = False
        self._barrier: int | None = None
        # Kept only to be read back: no packet ever goes to a controller.
        self._configuration, self._asynchronous = struct.pack("!HH", 0, 128), struct.pack("!6I", 0, 0, 7, 7, 0, 0)

    def feed(self, data: bytes) -> None:
        """Take bytes from the controller."""
        self._input += data

    @property
    def busy(self) -> bool:
        """Whether `step` has a message to handle. Nothing passes a barrier until it is confirmed."""
        complete = len(self._input) >= 8 and len(self._input) >= int.from_bytes(self._input[2:4])
        return complete and self._barrier is None

    def step(self) -> None:
        """Handle one message. After `MalformedError`, send the `output`, which says why, and hang up."""
        version, kind, length, xid = HEADER.unpack_from(self._input)
        message = bytes(self._input[: max(8, length)])
        del self._input[: len(message)]
        if kind == _ERROR and message[8:10] == bytes(2):  # Of the type OFPET_HELLO_FAILED.
            raise UnwelcomeError(f"the controller refuses this router: {message[12:].decode(errors='replace')}")
        if kind == _HELLO and length >= 8:
            last_word = hello_failed(message)
        elif length < 8 or version != numbering.VERSION:
            last_word = error_message(refusals.BAD_LENGTH if length < 8 else refusals.BAD_VERSION, xid, message[:64])
        else:
            last_word = None
        if last_word:
            self.output += last_word
            raise MalformedError("the controller does not speak OpenFlow 1.3")
        try:
            self._handle(kind, xid, Cursor(message[8:]))
        except MalformedError as error:
            if not self._read_only:
                log_event("refused", cause=str(error))
                self._spoiled = kind != _BARRIER_REQUEST and (self._spoiled or kind in _MODIFICATIONS)
            code = error.code if isinstance(error, RefusalError) else _MODIFICATIONS.get(kind, refusals.BAD_LENGTH)
            self.output += error_message(code, xid, message[:64])

    def confirm(self) -> bool:
        """The forwarder now holds `tables`: answer the waiting barrier, and say whether there was one."""
        if self._barrier is None:
            return False
        self.output += framed(_BARRIER_REQUEST + _REPLY, self._barrier)
        self._barrier = None
        return True

    def port_changed(self, port: Port) -> None:
        """Report that a link failed, was degraded or returned."""
        if self._asynchronous[15 if self.role.held == SLAVE else 11] & 1 << _PORT_MODIFIED:
            self.output += framed(_PORT_STATUS, 0, struct.pack("!B7x", _PORT_MODIFIED) + self._reports.port(port))

    def _handle(self, kind: int, xid: int, body: Cursor) -> None:
        if kind in _MODIFICATIONS:
            self._modify(kind, body)
        elif kind == _BARRIER_REQUEST:
            finished, self._draft, self._barrier = self._draft, None, xid
            if self._spoiled:
                cause = "a modification before this barrier was refused, so none was applied"
                raise RefusalError(refusals.NOT_PERMITTED, cause)
            self.tables = finished.finish() if finished else self.tables
        elif kind == _MULTIPART_REQUEST:
            subject, more = body.unpack("HH4x")
            if more & 1:
                raise RefusalError(refusals.MULTIPART_OVERFLOW, "a request must fit one message")
            self._report(xid, subject, self._reports.answer(subject, body, self.tables or RouterTables()))
        elif kind == _HELLO:
            self.greeted = True
        elif kind == _SET_CONFIG:
            if (configuration := _whole(body, 4))[:2] != bytes(2):
                raise RefusalError(refusals.BAD_FLAGS, "fragments are forwarded like any packet")
            self._configuration = configuration
        elif kind == _SET_ASYNC:
            self._asynchronous = _whole(body, 24)
        elif kind not in (_ERROR, _ECHO_REPLY):
            self.output += framed(kind + _REPLY, xid, self._reply(kind, body))

    def _modify(self, kind: int, body: Cursor) -> None:
        if self._read_only or self.role.held == SLAVE:
            code = refusals.NOT_PERMITTED if self._read_only else refusals.IS_SLAVE
            raise RefusalError(code, "this connection may only read")
        draft = self._draft = self._draft or table_mods.Draft(self._router, self.tables or RouterTables())
        {_FLOW_MOD: draft.flow_mod, _GROUP_MOD: draft.group_mod, _EXPERIMENTER: draft.network_mod}[kind](body)

    def _reply(self, kind: int, body: Cursor) -> bytes:
        if kind == _ECHO_REQUEST:
            return body.rest()
        if kind == _FEATURES_REQUEST:
            return struct.pack("!QIBB2xII", numbering.wire_number(self._router.number), 0, 1, 0, numbering.FEATURES, 0)
        if kind in (_GET_CONFIG, _GET_ASYNC):
            return self._configuration if kind == _GET_CONFIG else self._asynchronous
        if kind == _QUEUE_CONFIG:
            asked = _whole(body, 8)
            self._reports.check_queue_port(int.from_bytes(asked[:4]))
            return asked
        if kind == _ROLE_REQUEST:
            return struct.pack("!I4xQ", *self.role.request(*struct.unpack("!I4xQ", _whole(body, 16))))
        raise RefusalError(refusals.BAD_TYPE, f"message type {kind} is not supported")

    def _report(self, xid: int, subject: int, entries: Iterable[bytes]) -> None:
        parts = [bytearray()]
        for entry in entries:
            if len(parts[-1]) + len(entry) > MOST_BYTES:
                parts.append(bytearray())
            parts[-1] += entry
        for part in parts:
            header = struct.pack("!HH4x", subject, part is not parts[-1])
            self.output += framed(_MULTIPART_REQUEST + _REPLY, xid, header + part)


def _whole(body: Cursor, size: int) -> bytes:
    content = body.take(size)
    body.end()
    return content
