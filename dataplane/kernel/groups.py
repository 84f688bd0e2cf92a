"""The nexthop groups of a router, and the changes that take one to new routes without losing a packet."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence

from reweave.dataplane import addressing
from reweave.dataplane.kernel import fib
from reweave.dataplane.linux.entries import Entry, Group, Nexthop, Removal, Sids
from reweave.dataplane.recovery import Route
from reweave.dataplane.router import Router


class Groups:
    """A record of what is installed. Every group owns its members; one with no routes holds a member that drops."""

    def __init__(self, router: Router, installed: Iterable[Nexthop | Group] = (), first_free: int = 0) -> None:
        self._router = router
        found = list(installed)
        sids = {entry.number: entry.sids for entry in found if isinstance(entry, Nexthop)}
        self._members: dict[int, dict[Sids, tuple[int, int]]] = {
            entry.number: {sids.pop(number): (number, weight) for number, weight in entry.weights if number in sids}
            for entry in found
            if isinstance(entry, Group)
        }
        self.orphans = [Removal(number) for number in sids]
        """Members of no group, which a forwarder leaves if it is killed halfway through a change."""
        self._numbers = itertools.count(max(first_free, fib.FIRST_MEMBER))

    def routes(self, group: int) -> tuple[Route, ...]:
        """What a group holds."""
        members = self._members.get(group, {}).items()
        return tuple(Route(addressing.path_of(self._router.number, sids), w) for sids, (_, w) in members if sids)

    def entries(self) -> list[Nexthop | Group]:
        """All that the kernel should hold."""
        found: list[Nexthop | Group] = []
        for group, members in self._members.items():
            found += [_member(number, fib.version_of(group), sids) for sids, (number, _) in members.items()]
            found += [Group(group, tuple(members.values()))] if members else []
        return found

    def forwards(self, group: int) -> bool:
        """Whether a group holds any route."""
        return any(self._members.get(group, ()))

    def change(self, group: int, routes: Sequence[Route], version: int = 6) -> list[Entry | Removal]:
        """The steps that make a group hold `routes`: new members, the group in one step, then the old members go."""
        weights: Counter[Sids] = Counter()
        for path, weight in routes:
            weights[addressing.sid_list(path, version=version, compressed=self._router.compressed)] += int(weight)
        old = self._members.get(group, {})
        new = {
            sids: (old[sids][0] if sids in old else next(self._numbers), weight)
            for sids, weight in (+weights or {(): 1}).items()
        }
        if new == old:
            return []
        self._members[group] = new
        return [
            *(_member(number, version, sids) for sids, (number, _) in new.items() if sids not in old),
            Group(group, tuple(new.values())),
            *(Removal(number) for sids, (number, _) in old.items() if sids not in new),
        ]

    def remove(self, group: int) -> list[Removal]:
        """The steps that remove a group and its members."""
        return [Removal(group), *(Removal(number) for number, _ in self._members.pop(group).values())]

    def numbers(self) -> set[int]:
        """Of all groups."""
        return set(self._members)


def _member(number: int, version: int, sids: Sids) -> Nexthop:
    return Nexthop(number, version, fib.TUNNELS if sids else "", sids)
