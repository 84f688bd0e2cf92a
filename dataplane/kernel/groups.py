"""The nexthop groups of a router, and the changes that take one to new routes without losing a packet."""

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from ipaddress import IPv6Address
from types import MappingProxyType

from reweave.dataplane import addressing
from reweave.dataplane.kernel import fib
from reweave.dataplane.linux.entries import Entry, Group, Nexthop, Removal, Sids
from reweave.dataplane.recovery import Route
from reweave.dataplane.router import Router


@dataclass(frozen=True)
class Exit:
    """A member that pushes nothing: one circuit to a neighbour."""

    interface: str
    gateway: IPv6Address


class Groups:
    """A record of what is installed. Every group owns its members; one with no routes holds a member that drops."""

    def __init__(self, router: Router, installed: Iterable[Nexthop | Group] = (), first_free: int = 0) -> None:
        self._router = router
        found = list(installed)
        ways = {entry.number: _way(entry) for entry in found if isinstance(entry, Nexthop)}
        self._members: dict[int, dict[Sids | Exit, tuple[int, int]]] = {
            entry.number: {ways.pop(number): (number, weight) for number, weight in entry.weights if number in ways}
            for entry in found
            if isinstance(entry, Group)
        }
        self.orphans = [Removal(number) for number in ways]
        """Members of no group, which a forwarder leaves if it is killed halfway through a change."""
        self._numbers = itertools.count(max(first_free, fib.FIRST_MEMBER))

    def routes(self, group: int) -> tuple[Route, ...]:
        """What a group holds."""
        pushed = ((way, weight) for way, (_, weight) in self._members.get(group, {}).items() if isinstance(way, tuple))
        return tuple(Route(addressing.path_of(self._router.number, sids), weight) for sids, weight in pushed if sids)

    def exits(self, group: int) -> dict[Exit, int]:
        """What else it holds, with the weights."""
        return {way: weight for way, (_, weight) in self._members.get(group, {}).items() if isinstance(way, Exit)}

    def entries(self) -> list[Nexthop | Group]:
        """All that the kernel should hold."""
        found: list[Nexthop | Group] = []
        for group, members in self._members.items():
            found += [_member(number, fib.version_of(group), way) for way, (number, _) in members.items()]
            found += [Group(group, tuple(members.values()))] if members else []
        return found

    def forwards(self, group: int) -> bool:
        """Whether a group holds any route."""
        return any(self._members.get(group, ()))

    def change(
        self, group: int, routes: Sequence[Route], version: int = 6, exits: Mapping[Exit, int] = MappingProxyType({})
    ) -> list[Entry | Removal]:
        """The steps that make a group hold `routes`: new members, the group in one step, then the old members go.

        The `exits` are always written, since Linux may have deleted them.
        """
        weights: Counter[Sids | Exit] = Counter({**exits})
        for path, weight in routes:
            weights[addressing.sid_list(path, version=version, compressed=self._router.compressed)] += int(weight)
        old = self._members.get(group, {})
        new = {
            way: (old[way][0] if way in old else next(self._numbers), weight)
            for way, weight in (+weights or {(): 1}).items()
        }
        if new == old and not exits:
            return []
        self._members[group] = new
        return [
            *(_member(number, version, way) for way, (number, _) in new.items() if way not in old or way in exits),
            Group(group, tuple(new.values())),
            *(Removal(number) for way, (number, _) in old.items() if way not in new),
        ]

    def remove(self, group: int) -> list[Removal]:
        """The steps that remove a group and its members."""
        return [Removal(group), *(Removal(number) for number, _ in self._members.pop(group).values())]

    def numbers(self) -> set[int]:
        """Of all groups."""
        return set(self._members)


def _member(number: int, version: int, way: Sids | Exit) -> Nexthop:
    if isinstance(way, Exit):
        return Nexthop(number, version, way.interface, (), way.gateway)
    return Nexthop(number, version, fib.TUNNELS if way else "", way)


def _way(member: Nexthop) -> Sids | Exit:
    return Exit(member.interface, member.gateway) if member.gateway else member.sids
