"""OpenFlow 1.3 flow and group modifications, applied to a router's tables.

os-ken can write these messages but not read them all, and importing it would add a third to an agent's memory.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from ipaddress import ip_network
from typing import Any

from reweave.dataplane import addressing, tables
from reweave.dataplane.addressing import Prefix
from reweave.dataplane.cursor import Cursor
from reweave.dataplane.errors import MalformedError
from reweave.dataplane.openflow import numbering, refusals
from reweave.dataplane.openflow.bypasses import unpack_bypasses
from reweave.dataplane.openflow.matching import ANY, Match, Selection, flow_entries
from reweave.dataplane.openflow.refusals import RefusalError
from reweave.dataplane.packed_routes import PackedRoutes
from reweave.dataplane.recovery import Backup, Route, Turn
from reweave.dataplane.router import Router
from reweave.dataplane.tables import SHARE_UNIT, Bypass, NetworkMap, RouterTables

APPLY_ACTIONS, GROUP_ACTION = 4, 22
SELECT, ALL_GROUPS = 1, 0xFFFFFFFC
_EXPERIMENTER_ACTION = 0xFFFF
_FLOW_ADD, _FLOW_MODIFY, _FLOW_MODIFY_STRICT, _FLOW_DELETE, _FLOW_DELETE_STRICT = range(5)
_CHECK_OVERLAP, _NO_COUNTS = 2, 8 | 16
"""The flags that an entry may have. A switch is free to count all the same."""
_NO_BUFFER = 0xFFFFFFFF
_GROUP_ADD, _GROUP_MODIFY, _GROUP_DELETE = 0, 1, 2
_MOST_MAP_BYTES = 8 << 20


class Draft:
    """A copy of some tables, under modification. Each method raises `MalformedError` for what the router cannot do."""

    def __init__(self, router: Router, start: RouterTables) -> None:
        self.router = router
        self.prefixes, self.labels = dict(start.prefixes), dict(start.labels)
        self.tunnels, self.backups = dict(start.tunnels), dict(start.backups)
        self.own_prefixes, self.network = start.own_prefixes, start.network
        self.midpoints = {(n, after): routes for n, each in start.midpoints.items() for after, routes in each.items()}
        """By the neighbour that is skipped, and the router after it."""
        self._map_so_far = b""
        self._more_bypasses: dict[Turn, Bypass] = {}

    def finish(self) -> RouterTables:
        """The tables. As in any switch, flow entries go with their group."""
        if self._map_so_far:
            raise RefusalError(refusals.BAD_LENGTH, "the network map lacks its last piece, so nothing was applied")
        prefixes = {prefix: target for prefix, target in self.prefixes.items() if target in self.tunnels}
        labels = {prefix: label for prefix, label in self.labels.items() if prefix in prefixes}
        network = self.network
        if self._more_bypasses:
            bypasses = {bypass[0]: bypass for bypass in network.bypasses} | self._more_bypasses
            network = replace(network, bypasses=tuple(bypasses.values()))
        midpoints: dict[int, dict[int, tuple[Route, ...]]] = {}
        for (neighbour, after), routes in self.midpoints.items():
            midpoints.setdefault(neighbour, {})[after] = routes
        return RouterTables(prefixes, self.tunnels, self.backups, self.own_prefixes, network, labels, midpoints)

    def flow_mod(self, body: Cursor) -> None:
        """Apply an OFPT_FLOW_MOD. Whatever their priorities, the longest prefix wins, and a prefix has one entry."""
        cookie, mask, table, command, idle_s, hard_s, priority, buffer, port, group, flags = body.unpack("QQBB3H3IH2x")
        match = Match.read(body)
        strict = priority if command in (_FLOW_MODIFY_STRICT, _FLOW_DELETE_STRICT) else None
        if command in (_FLOW_DELETE, _FLOW_DELETE_STRICT):
            for entry in Selection(table, match, cookie, mask, port, group, strict).among(self.prefixes, self.labels):
                del self.prefixes[entry.prefix]
        elif command > _FLOW_DELETE_STRICT:
            raise RefusalError(refusals.BAD_FLOW_COMMAND, f"there is no flow command {command}")
        elif table:
            raise RefusalError(refusals.BAD_TABLE, "there is only table 0")
        elif idle_s or hard_s:
            raise RefusalError(refusals.BAD_TIMEOUT, "a flow entry cannot have a timeout")
        elif flags & ~(_CHECK_OVERLAP | _NO_COUNTS):
            raise RefusalError(refusals.BAD_FLOW_FLAGS, "no removal is reported, and no counter is reset")
        elif buffer != _NO_BUFFER:
            raise RefusalError(refusals.UNKNOWN_BUFFER, "no packet is buffered")
        elif command in (_FLOW_MODIFY, _FLOW_MODIFY_STRICT):
            destination = self._destination(body)
            for entry in Selection(table, match, cookie, mask, priority=strict).among(self.prefixes, self.labels):
                self._enter(entry.prefix, destination, entry.cookie, entry.priority)
        elif (prefix := match.prefix()) is None:
            raise RefusalError(refusals.BAD_MATCH, "a match must be an EtherType and a destination prefix")
        elif flags & _CHECK_OVERLAP and self._overlaps(prefix, priority):
            raise RefusalError(refusals.OVERLAP, f"{prefix} overlaps an entry of the same priority")
        else:
            self._enter(prefix, self._destination(body), cookie, priority)

    def group_mod(self, body: Cursor) -> None:
        """Apply an OFPT_GROUP_MOD. The network map goes when all groups do."""
        command, kind, group = body.unpack("HBxI")
        if (command, group) == (_GROUP_DELETE, ALL_GROUPS):
            self.prefixes, self.tunnels, self.backups, self.midpoints = {}, {}, {}, {}
            self.own_prefixes, self.network, self._more_bypasses = (), NetworkMap(), {}
            return
        held, target = self._place_of(group)
        if command == _GROUP_DELETE:
            held.pop(target, None)
            return
        if command not in (_GROUP_ADD, _GROUP_MODIFY):
            raise RefusalError(refusals.BAD_GROUP_COMMAND, f"there is no group command {command}")
        if kind != SELECT:
            raise RefusalError(refusals.BAD_GROUP_TYPE, "only select groups can be added or modified")
        if command == _GROUP_ADD and target in held:
            raise RefusalError(refusals.GROUP_EXISTS, f"group {group:#x} exists")
        if command == _GROUP_MODIFY and target not in held:
            raise RefusalError(refusals.UNKNOWN_GROUP, f"group {group:#x} is unknown")
        backup = self._buckets(body)
        if backup.splice and held is not self.backups:
            raise RefusalError(refusals.BAD_BUCKET, "only a link's detours can be spliced")
        needed = {path[1] for path, _ in backup.detours}
        content: Backup | Sequence[Route]
        if held is self.backups:
            tables.check_backup((self.router.number, target), content := backup)
            needed.add(target)
        elif held is self.midpoints:
            skipped, after = target
            tables.check_bypass((self.router.number, skipped, after), 0, content := backup.detours)
            needed.add(skipped)
        else:
            tables.check_routes(self.router.number, target, backup.detours)
            content = PackedRoutes(backup.detours)
        if not needed.issubset(self.router.neighbours):
            raise MalformedError(f"group {group:#x} needs a link that this router does not have")
        held[target] = content

    def network_mod(self, body: Cursor) -> None:
        """Apply an OFPT_EXPERIMENTER: a piece of the network map, or more bypasses for it."""
        experimenter, kind = body.unpack("II")
        if experimenter != numbering.EXPERIMENTER:
            raise MalformedError(f"experimenter {experimenter:#x} is unknown")
        if kind == numbering.BYPASSES:
            self._more_bypasses.update((bypass[0], bypass) for bypass in unpack_bypasses(body.rest()))
            return
        if kind not in (numbering.NETWORK_MAP, numbering.NETWORK_MAP_GOES_ON):
            raise RefusalError(refusals.BAD_EXPERIMENTER_TYPE, f"the experimenter's message {kind} is unknown")
        text, self._map_so_far = self._map_so_far + body.rest(), b""
        if kind == numbering.NETWORK_MAP_GOES_ON and len(text) < _MOST_MAP_BYTES:
            self._map_so_far = text
            return
        try:
            data = json.loads(text)
            self.network, self.own_prefixes = NetworkMap.from_json(data), tuple(map(ip_network, data["own_prefixes"]))
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError) as error:
            raise MalformedError(f"the network map cannot be read: {error}") from None
        self._more_bypasses = {}

    def _place_of(self, group: int) -> tuple[dict[Any, Any], Any]:
        """Where a group is kept, and under which key."""
        if midpoint := numbering.midpoint_of(group):
            return self.midpoints, midpoint
        is_backup, target = numbering.group_meaning(group)
        return self.backups if is_backup else self.tunnels, target

    def _overlaps(self, prefix: Prefix, priority: int) -> bool:
        entries = flow_entries(self.prefixes, self.labels)
        rivals = (entry.prefix for entry in entries if entry.priority == priority)
        return any(prefix.network_address in other or other.network_address in prefix for other in rivals)

    def _destination(self, instructions: Cursor) -> int:
        *form, group = instructions.unpack("HH4xHHI")
        instructions.end()
        is_backup, destination = numbering.group_meaning(group)
        if form != [APPLY_ACTIONS, 16, GROUP_ACTION, 8] or is_backup or destination not in self.tunnels:
            raise MalformedError("a flow entry must apply one existing group of tunnels")
        return destination

    def _enter(self, prefix: Prefix, destination: int, cookie: int, priority: int) -> None:
        self.prefixes[prefix] = destination
        if (cookie, priority) != (numbering.wire_number(destination), prefix.prefixlen):
            self.labels[prefix] = cookie, priority
        elif self.labels:
            self.labels.pop(prefix, None)

    def _buckets(self, body: Cursor) -> Backup:
        routes, divert = [], None
        while body:
            length, weight, watched_port, watched_group = body.unpack("HHII4x")
            action = Cursor(body.take(length - 16))
            kind, action_length, experimenter, subtype, value = action.unpack("HHIHH4x")
            if (kind, action_length, experimenter) != (_EXPERIMENTER_ACTION, length - 16, numbering.EXPERIMENTER):
                raise MalformedError("a bucket must hold one of ReWeave's actions")
            watchable = [ANY, 0]  # Many applications write 0 for none, and no port or group has that number.
            if subtype == numbering.SPLICE:
                if weight or divert is not None:
                    raise RefusalError(refusals.BAD_BUCKET, "a group has one bucket that splices at most, of weight 0")
                divert = value / SHARE_UNIT
            elif subtype == numbering.PUSH_SIDS:
                routes.append(Route(addressing.unpacked_path(self.router.number, action.take(16 * value)), weight))
                watchable.append(numbering.wire_number(routes[-1].path[1]))
            else:
                raise MalformedError(f"action type {subtype} is unknown")
            if watched_port not in watchable or watched_group not in (ANY, 0):
                raise RefusalError(refusals.CANNOT_WATCH, "a bucket can watch only the port by which it leaves")
            action.end()
        return Backup(tuple(routes), divert is not None, divert or 0.0)
