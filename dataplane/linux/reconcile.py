"""Makes the kernel hold a list of entries, whatever it held before. Only what differs is touched.

Routes, rules and nexthops are ours if they are marked with `PROTOCOL`, and no others are ever removed.
"""

import errno
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Sequence
from pathlib import Path
from typing import Any

from reweave.dataplane.findings import Findings
from reweave.dataplane.linux import dumps, entries
from reweave.dataplane.linux.dumps import Interface
from reweave.dataplane.linux.entries import Entry, Removal, RouteEntry, Rule, Sysctl, VethPair, in_words
from reweave.dataplane.linux.held_routes import HeldRoutes
from reweave.dataplane.linux.messages import change_link, delete_link, encode
from reweave.dataplane.linux.netlink import Netlink

_GONE = (errno.ESRCH, errno.ENOENT)
_PLACED = (entries.Address, entries.Neighbour, entries.Marker, entries.Nexthop, RouteEntry)


def holds(setting: Sysctl) -> bool:
    """Whether a setting of this thread's network namespace has its value. That of a missing interface counts."""
    try:
        with Path("/proc/sys/net", setting.name).open("rb", buffering=0) as file:
            return int(file.read(32)) == setting.value
    except FileNotFoundError:
        return "/conf/" in setting.name


class Kernel:
    """The network namespace in which this was made. Only sysctls need the calling thread to be there."""

    def __init__(self) -> None:
        self.netlink = Netlink(filtering=True)
        self.interfaces: dict[str, Interface] = {}
        """Those that were there when they were last looked for."""
        self._held = HeldRoutes(self._known_index)

    def look(self, names: Iterable[str]) -> dict[str, Interface]:
        """Those of these interfaces that exist now."""
        found = {name: dumps.interface(self.netlink, name) for name in names}
        self.interfaces = {name: each for name, each in (self.interfaces | found).items() if each}
        return {name: each for name, each in found.items() if each}

    def name_of(self, index: int) -> str:
        """The name of an interface that was looked for. Any other is called by its index, after an `@`."""
        return next((name for name, each in self.interfaces.items() if each.ifindex == index), f"@{index}")

    def encode(self, steps: Iterable[Entry | Removal]) -> list[bytes]:
        """The requests for these steps, which hold until an interface is made anew."""
        return [encode(step, self._index_of) for step in steps]

    def apply(self, steps: Iterable[Entry | Removal], *, harmless: Container[int] = (), encoded: bytes = b"") -> None:
        """Take these steps, perhaps `encoded` beforehand, and raise the first error that is not `harmless`."""
        steps = list(steps)
        try:
            self.netlink.send([encoded] if encoded else self.encode(steps), harmless=harmless)
        except OSError:
            self.doubt_routes()
            raise
        self._held.note(steps)

    def doubt_routes(self) -> None:
        """Have the next `mend` read all of our routes."""
        self._held.doubted = True

    def mend(
        self,
        wanted: Sequence[Entry],
        findings: Findings,
        *,
        prune: bool = False,
        prefix_routes: Callable[[], Sequence[RouteEntry]] = tuple,
    ) -> None:
        """Install what is missing or changed. What needs an interface that is down or missing is left out.

        With `prune`, our other routes and rules are removed; and our other nexthops, if any is wanted.
        The `prefix_routes` come last. They may be many, so they are asked for only if one may have been touched, or
        after `doubt_routes`.
        """
        kinds: dict[type, list[Any]] = defaultdict(list)
        for entry in wanted:
            kinds[type(entry)].append(entry)
        for pair in kinds[VethPair]:
            self._mend_veth(pair, findings)
        earlier = len(findings.mended)
        lowered = [each for each in kinds[entries.Raised] if not self.look([each.interface])[each.interface].up]
        self._take(lowered, findings)
        self._mend_sysctls(kinds[Sysctl], findings)
        if len(findings.mended) > earlier:  # Routes may have gone meanwhile, with no event.
            self.doubt_routes()
        placed = [entry for entry in wanted if isinstance(entry, _PLACED)]
        names = {entry.interface for entry in placed if entry.interface and not entry.interface.startswith("@")}
        usable = {name: each.ifindex for name, each in self.look(names).items() if each.up}
        unusable = names - usable.keys()

        def add(needed: Sequence[Any], held: Iterable[Entry]) -> bool:
            have = set(held)
            missing = [each for each in needed if each not in have and getattr(each, "interface", "") not in unusable]
            self._take(missing, findings)
            return bool(missing)

        netlink, held, leftovers = self.netlink, self._held, list[Removal]()
        if kinds[entries.Address]:
            add(kinds[entries.Address], dumps.addresses(netlink, self.name_of))
        if kinds[entries.Neighbour]:
            add(kinds[entries.Neighbour], dumps.neighbours(netlink, self.name_of))
        marking = {marker.interface for marker in kinds[entries.Marker]} - unusable
        add(kinds[entries.Marker], (each for name in marking for each in dumps.markers(netlink, name, usable[name])))
        if hops := kinds[entries.Nexthop] + kinds[entries.Group]:
            ours = [hop for hop, is_ours in dumps.nexthops(netlink, self.name_of) if is_ours]
            if add(hops, ours):  # A nexthop takes its routes with it, likewise.
                self.doubt_routes()
            leftovers += map(Removal, {hop.number for hop in ours} - {hop.number for hop in hops})
        held.listen()
        many = prefix_routes() if held.doubted else ()
        if held.doubted:
            held.fill(dumps.routes(netlink, self.name_of))
        routes, rules = held.routes(), list(dumps.rules(netlink))
        add(kinds[RouteEntry], routes)
        self._take(_rule_steps(kinds[Rule], rules), findings)
        add(many, routes)
        held.set_aside(many)
        if prune:
            keys, kept = {route.key for route in kinds[RouteEntry]}, set(kinds[Rule])
            # The last rule first, since it may catch what those before it would have kept from it.
            stale = [Removal(rule) for rule in reversed(rules) if rule not in kept]
            stale += [Removal(route) for route in held.routes() if route.key not in keys]
            self._take([*stale, *leftovers], findings)

    def close(self) -> None:
        """Leave everything as it is."""
        self.netlink.close()
        self._held.close()

    def _known_index(self, name: str | None) -> int:
        return self._index_of(name) if name and (name in self.interfaces or name.startswith("@")) else 0

    def _index_of(self, name: str) -> int:
        if name.startswith("@"):
            return int(name[1:])
        if name not in self.interfaces:
            raise OSError(errno.ENODEV, f"there is no interface {name}")
        return self.interfaces[name].ifindex

    def _take(self, steps: Sequence[Entry | Removal], findings: Findings) -> None:
        """All at once if that works, and otherwise one by one, to learn which do not."""
        try:
            removing = all(isinstance(step, Removal) for step in steps)
            self.netlink.send(self.encode(steps), harmless=_GONE if removing else ())
            self._held.note(steps)
            findings.mended += map(in_words, steps)
        except OSError as error:
            if len(steps) == 1 or any(isinstance(step, Rule) for step in steps):  # A rule would be added twice.
                findings.trouble.append(f"cannot mend {in_words(steps[0])}: {error.strerror}")
                return
            for step in steps:
                self._take([step], findings)

    def _mend_veth(self, pair: VethPair, findings: Findings) -> None:
        ends = self.look([pair.name, pair.peer])
        try:
            if len(ends) < 2:  # An end that is left has lost its peer to another name or another namespace.
                self.netlink.send([*map(delete_link, ends), *self.encode([pair])])
                findings.mended.append(in_words(pair))
                self.doubt_routes()
                ends = {}
            for name, end in ends.items():
                mtu, group = (pair.peer_mtu or pair.mtu, pair.peer_group) if name == pair.peer else (pair.mtu, 0)
                values: dict[str, Any] = {"IFLA_MTU": mtu, "IFLA_GROUP": group}
                if (end.up, end.mac, end.mtu, end.group) != (True, pair.mac, *values.values()):
                    # An Ethernet address, even the same one again, costs the interface its neighbours.
                    values["IFLA_ADDRESS"] = None if end.mac == pair.mac else pair.mac
                    self.netlink.send([change_link(name, up=True, **values)])
                    findings.mended.append(f"interface {name}")
        except OSError as error:
            findings.trouble.append(f"cannot mend the veth pair {pair.name} and {pair.peer}: {error.strerror}")
        self.look([pair.name, pair.peer])

    def _mend_sysctls(self, settings: Iterable[Sysctl], findings: Findings) -> None:
        for setting in settings:
            try:
                if not holds(setting):
                    Path("/proc/sys/net", setting.name).write_text(str(setting.value))
                    findings.mended.append(in_words(setting))
            except OSError as error:
                findings.trouble.append(f"cannot mend {in_words(setting)}: {error.strerror}")


def _rule_steps(wanted: Sequence[Rule], held: Sequence[Rule]) -> list[Rule | Removal]:
    """Linux puts a new rule after those of its priority, so a gap among the last rules means adding them all again."""
    anew: list[Rule] = []
    for version in (6, 4):
        last = [rule for rule in wanted if (rule.version, rule.priority) == (version, entries.LAST_PRIORITY)]
        present = [rule for rule in held if rule in last]
        if present != last[: len(present)]:
            anew += present
    staying = set(held).difference(anew)
    return [*map(Removal, anew), *(rule for rule in wanted if rule not in staying)]
