"""The answers to OpenFlow's multipart requests (OpenFlow 1.3.5, section 7.3.5)."""

import struct
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from reweave.dataplane import addressing
from reweave.dataplane.cursor import Cursor
from reweave.dataplane.forwarder import Count
from reweave.dataplane.linux.dumps import Interface
from reweave.dataplane.openflow import matching, numbering, refusals
from reweave.dataplane.openflow.matching import ANY, DESTINATION_FIELD, ETH_TYPE, OXM_BASIC, FlowEntry, Match, Selection
from reweave.dataplane.openflow.refusals import RefusalError
from reweave.dataplane.openflow.table_mods import ALL_GROUPS, APPLY_ACTIONS, GROUP_ACTION, SELECT
from reweave.dataplane.recovery import Backup, Route
from reweave.dataplane.router import Port, Router
from reweave.dataplane.tables import RouterTables

MOST_BYTES = 0xFFFF - 16
"""Of the entries of one reply."""
_PORT_DOWN, _LINK_DOWN, _BLOCKED, _LIVE = 1, 1, 2, 4
_OUTPUT, _SET_FIELD = 0, 25
_NO_COUNT = (1 << 64) - 1
"""Stands for a counter that is not kept."""
_MOST_FLOWS = 1 << 20


def openflow_ports(router: Router) -> list[Port]:
    """Those of the router, and for each link of several circuits a logical one, as a switch has for a LAG."""
    return [*router.ports, *(Port(f"bundle-{neighbour + 1}", neighbour, "") for neighbour in router.bundles)]


@dataclass(frozen=True)
class Reports:
    """What a router says of itself."""

    router: Router
    name: str
    link_up: Callable[[int], bool]
    counters: Callable[[], Mapping[int, Count]]
    interface: Callable[[str], Interface | None]
    degraded: Callable[[int], bool] = lambda _: False

    def answer(self, subject: int, request: Cursor, tables: RouterTables) -> Iterable[bytes]:
        """The entries of the reply to one request."""
        match subject:
            case 0:
                name = self.name or tables.network.name(self.router.number) or ""
                texts = (b"ReWeave", b"Linux SRv6 router", numbering.SOFTWARE, b"", numbering.wire_name(name))
                return [struct.pack("256s256s256s32s256s", *texts)]
            case 1:
                return (_flow(entry, count) for entry, count in self._flows(request, tables))
            case 2:
                counts = [count for _, count in self._flows(request, tables)]
                packets, size = sum(count.packets for count in counts), sum(count.bytes for count in counts)
                return [struct.pack("!QQI4x", packets, size, len(counts))]
            case 3:
                matched = sum(count.packets for count in self.counters().values())
                return [struct.pack("!B3xIQQ", 0, len(tables.prefixes), matched, matched)]
            case 4:
                return [self._port_counters(port) for port in self._ports(*request.unpack("I4x"))]
            case 5:
                self.check_queue_port(*request.unpack("I4x"))
                return []
            case 9 | 10:  # There are no meters.
                return []
            case 6:
                return self._group_counters(tables, *request.unpack("I4x"))
            case 7:
                return (self._group(number, routes) for number, routes in _groups(tables).items())
            case 8:  # Select groups, with weights.
                actions, most = 1 << _OUTPUT | 1 << _SET_FIELD, (2 + addressing.MAX_ROUTERS) * addressing.MAX_ROUTERS
                return [struct.pack("!10I", 1 << SELECT, 1, 0, most, 0, 0, 0, actions, 0, 0)]
            case 11:
                return [bytes(16)]
            case 12 if request:
                raise RefusalError(refusals.NOT_PERMITTED, "the table's features cannot be changed")
            case 12:
                return [table_features()]
            case 13:
                return map(self.port, openflow_ports(self.router))
        raise RefusalError(refusals.BAD_MULTIPART, f"multipart type {subject} is not supported")

    def port(self, port: Port) -> bytes:
        """An `ofp_port`. Its link is down whenever the agent holds it to be, and blocked while it is degraded."""
        found = self.interface(port.interface)
        mac = bytes.fromhex(found.mac.replace(":", "")) if found else b""
        state = _LINK_DOWN if not self.link_up(port.key) else _BLOCKED if self.degraded(port.key) else _LIVE
        flags = _PORT_DOWN * bool(found and not found.up), state
        return struct.pack("!I4x6s2x16sII24x", numbering.wire_number(port.key), mac, port.interface.encode(), *flags)

    def check_queue_port(self, number: int) -> None:
        """No port has queues to tell of, but one that is asked about must exist."""
        self._ports(number, refusals.BAD_QUEUE_PORT)

    def _ports(self, number: int, refusal: refusals.Code = refusals.BAD_PORT) -> list[Port]:
        ports = [port for port in openflow_ports(self.router) if number in (ANY, numbering.wire_number(port.key))]
        if number != ANY and not ports:
            raise RefusalError(refusal, f"there is no port {number}")
        return ports

    def _port_counters(self, port: Port) -> bytes:
        members = self.router.bundles.get(port.key, (port,))
        found = filter(None, (self.interface(each.interface) for each in members))
        counters = [*map(sum, zip((0,) * 8, *(each.counters for each in found), strict=True))]
        in_order = (*counters[:4], *counters[6:], *counters[4:6], *[_NO_COUNT] * 4)
        return struct.pack("!I4x12QII", numbering.wire_number(port.key), *in_order, *_age())

    def _flows(self, request: Cursor, tables: RouterTables) -> list[tuple[FlowEntry, Count]]:
        """A forwarder counts by destination, so a destination's first prefix reports for all of them."""
        table, port, group, cookie, mask = request.unpack("B3xII4xQQ")
        chosen = Selection(table, Match.read(request), cookie, mask, port, group).among(tables.prefixes, tables.labels)
        counts = {numbering.wire_number(destination): count for destination, count in self.counters().items()}
        first = {numbering.wire_number(to): prefix for prefix, to in reversed([*tables.prefixes.items()])}
        nothing = Count(0, 0)
        return [(e, counts.get(e.group, nothing) if first[e.group] is e.prefix else nothing) for e in chosen]

    def _group_counters(self, tables: RouterTables, wanted: int) -> Iterator[bytes]:
        counts = {numbering.wire_number(destination): count for destination, count in self.counters().items()}
        users = Counter(tables.prefixes.values())
        for number, routes in _groups(tables).items():
            if wanted in (ALL_GROUPS, number):
                counted = (target := numbering.router_of(number)) in tables.tunnels
                count = counts.get(number, (0, 0)) if counted else (_NO_COUNT, _NO_COUNT)
                head = struct.pack("!H2xII4xQQII", 40 + 16 * len(routes), number, users[target], *count, *_age())
                yield head + struct.pack("!QQ", _NO_COUNT, _NO_COUNT) * len(routes)

    def _group(self, number: int, routes: Sequence[Route]) -> bytes:
        """Other programs cannot read our experimenter's actions, so each SID is told as a destination that is set."""
        lists = [addressing.packed_sids(path, compressed=self.router.compressed) for path, _ in routes]
        if 8 + sum(32 + 24 * len(sids) // 16 for sids in lists) > MOST_BYTES:
            lists = [sids[:16] for sids in lists]
        buckets = b""
        for (path, weight), sids in zip(routes, lists, strict=True):
            setting = struct.pack("!HHHBB", _SET_FIELD, 24, OXM_BASIC, DESTINATION_FIELD[6] << 1, 16)
            actions = b"".join(setting + sids[start : start + 16] for start in range(0, len(sids), 16))
            actions += struct.pack("!HHI8x", _OUTPUT, 16, numbering.wire_number(path[1]))
            buckets += struct.pack("!HHII4x", 16 + len(actions), int(weight), ANY, ANY) + actions
        return struct.pack("!HBxI", 8 + len(buckets), SELECT, number) + buckets


def _groups(tables: RouterTables) -> dict[int, Sequence[Route]]:
    groups = numbering.groups(tables)
    return {number: held.detours if isinstance(held, Backup) else held for number, held in groups.items()}


def _age() -> tuple[int, int]:
    """Counters outlive tables and agents, so they are as old as the system. The controller times them by this."""
    return divmod(time.monotonic_ns(), 1_000_000_000)


def _flow(entry: FlowEntry, count: Count) -> bytes:
    instruction = struct.pack("!HH4xHHI", APPLY_ACTIONS, 16, GROUP_ACTION, 8, entry.group)
    rest = matching.encode_match(entry.prefix) + instruction
    return struct.pack("!H2xIIH10xQQQ", 48 + len(rest), *_age(), entry.priority, entry.cookie, *count) + rest


def table_features() -> bytes:
    """What table 0 can match and do."""
    fields = struct.pack("!HBB", OXM_BASIC, ETH_TYPE << 1, 2)
    for version, size in ((4, 4), (6, 16)):
        fields += struct.pack("!HBB", OXM_BASIC, DESTINATION_FIELD[version] << 1 | 1, 2 * size)
    given = {0: struct.pack("!HH", APPLY_ACTIONS, 4), 6: struct.pack("!HH", GROUP_ACTION, 4), 8: fields}
    properties = b""
    for kind in range(0, 16, 2):  # All must be there, if only empty.
        content = given.get(kind, b"")
        properties += struct.pack("!HH", kind, 4 + len(content)) + content + bytes(-(4 + len(content)) % 8)
    return struct.pack("!HB5x32s20xI", 64 + len(properties), 0, b"prefixes", _MOST_FLOWS) + properties
