"""Makes the kernel hold a list of entries, whatever it held before. Only what differs is touched.

Routes, rules and nexthops are ours if they are marked with `PROTOCOL`, and no others are ever removed.
"""

import errno
from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from pathlib import Path
from typing import Any

from reweave.dataplane.findings import Findings
from reweave.dataplane.linux import dumps, entries
from reweave.dataplane.linux.dumps import Interface
from reweave.dataplane.linux.entries import Entry, Removal, RouteEntry, Rule, Sysctl, VethPair, in_words
from reweave.dataplane.linux.messages import change_link, delete_link, encode
from reweave.dataplane.linux.netlink import Netlink

_GONE = (errno.ESRCH, errno.ENOENT)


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

    def apply(self, steps: Iterable[Entry | Removal], *, harmless: Container[int] = ()) -> None:
        """Take these steps without looking first, and raise the first error that is not `harmless`."""
        self.netlink.send(self.encode(steps), harmless=harmless)

    def mend(self, wanted: Sequence[Entry], findings: Findings, *, prune: bool = False) -> None:
        """Install what is missing or changed. What needs an interface that is down or missing is left out.

        With `prune`, our other routes and rules are removed; and our other nexthops, if any is wanted.
        """
        kinds: dict[type, list[Any]] = defaultdict(list)
        for entry in wanted:
            kinds[type(entry)].append(entry)
        for pair in kinds[VethPair]:
            self._mend_veth(pair, findings)
        lowered = [each for each in kinds[entries.Raised] if not self.look([each.interface])[each.interface].up]
        self._take(lowered, findings)
        self._mend_sysctls(kinds[Sysctl], findings)
        placed = kinds[entries.Address] + kinds[entries.Neighbour] + kinds[entries.Nexthop] + kinds[RouteEntry]
        names = {entry.interface for entry in placed if entry.interface and not entry.interface.startswith("@")}
        unusable = names - {name for name, each in self.look(names).items() if each.up}

        def add(needed: Sequence[Any], held: Iterable[Entry]) -> None:
            have = set(held)
            missing = [each for each in needed if each not in have and getattr(each, "interface", "") not in unusable]
            self._take(missing, findings)

        netlink, leftovers = self.netlink, list[Removal]()
        if kinds[entries.Address]:
            add(kinds[entries.Address], dumps.addresses(netlink, self.name_of))
        if kinds[entries.Neighbour]:
            add(kinds[entries.Neighbour], dumps.neighbours(netlink, self.name_of))
        if hops := kinds[entries.Nexthop] + kinds[entries.Group]:
            ours = [hop for hop, is_ours in dumps.nexthops(netlink, self.name_of) if is_ours]
            add(hops, ours)
            leftovers += map(Removal, {hop.number for hop in ours} - {hop.number for hop in hops})
        routes = list(dumps.routes(netlink, self.name_of))
        add(kinds[RouteEntry], routes)
        keys = {(route.prefix, route.table, route.metric) for route in kinds[RouteEntry]}
        stale = [Removal(route) for route in routes if (route.prefix, route.table, route.metric) not in keys]
        rules = list(dumps.rules(netlink))
        self._take(_rule_steps(kinds[Rule], rules), findings)
        if prune:
            self._take([*(Removal(rule) for rule in rules if rule not in kinds[Rule]), *stale, *leftovers], findings)

    def close(self) -> None:
        """Leave everything as it is."""
        self.netlink.close()

    def _index_of(self, name: str) -> int:
        if name.startswith("@"):
            return int(name[1:])
        if name not in self.interfaces:
            raise OSError(errno.ENODEV, f"there is no interface {name}")
        return self.interfaces[name].ifindex

    def _take(self, steps: Sequence[Entry | Removal], findings: Findings) -> None:
        """All at once if that works, and otherwise one by one, to learn which do not."""
        try:
            self.apply(steps, harmless=_GONE if all(isinstance(step, Removal) for step in steps) else ())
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
                ends = {}
            for name, end in ends.items():
                values: dict[str, Any] = {"IFLA_MTU": pair.mtu, "IFLA_GROUP": pair.peer_group * (name == pair.peer)}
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
    return [*map(Removal, anew), *(rule for rule in wanted if rule not in held or rule in anew)]
