"""The groups and routes by which a router skips its neighbours, and the changes that keep them right."""

from collections.abc import Iterable, Mapping, Sequence, Set

from reweave.dataplane.kernel import fib
from reweave.dataplane.kernel.groups import Groups
from reweave.dataplane.linux.entries import Entry, Removal, RouteEntry
from reweave.dataplane.recovery import Route
from reweave.dataplane.router import Router


class Bypasses:
    """A record of what is installed. Everything is by neighbour, and then by the router after it."""

    def __init__(self, router: Router, groups: Groups, installed: Iterable[RouteEntry]) -> None:
        """Take up the groups to which the `installed` routes lead."""
        self._router, self._groups = router, groups
        self._numbers: dict[int, dict[int, int]] = {port.neighbour: {} for port in router.ports}
        tables = {fib.skip_table(neighbour): numbers for neighbour, numbers in self._numbers.items()}
        for route in installed:
            if route.table in tables and route.group and (routes := groups.routes(route.group)):
                tables[route.table][routes[0].path[-1]] = route.group
        self._held: dict[int, dict[int, Sequence[Route]]] = {
            neighbour: {after: groups.routes(number) for after, number in numbers.items()}
            for neighbour, numbers in self._numbers.items()
        }
        self.wanted: dict[int, Mapping[int, Sequence[Route]]] = dict(self._held)
        used = {number for numbers in self._numbers.values() for number in numbers.values()}
        unused = (number for number in groups.numbers() - used if number in fib.BYPASS_GROUPS)
        self.orphans = [step for number in unused for step in groups.remove(number)]
        """Groups whose routes are gone."""

    def skips(self, neighbour: int) -> bool:
        """Whether any bypass of a neighbour is installed."""
        return bool(self._numbers[neighbour])

    def entries(self) -> list[RouteEntry]:
        """All routes that the kernel should hold."""
        return [route for each in self._numbers.items() for route in fib.skips(self._router, *each)]

    def changes(self, neighbour: int, down: Set[int]) -> list[Entry | Removal]:
        """The steps to the `wanted` bypasses of a neighbour, less those that start on a link that is `down`."""
        usable: dict[int, Sequence[Route]] = {
            after: left
            for after, routes in self.wanted[neighbour].items()
            if (left := tuple(route for route in routes if route.path[1] != neighbour and route.path[1] not in down))
        }
        held, old = self._held[neighbour], self._numbers[neighbour]
        if usable == held:
            return []
        taken = self._groups.numbers()
        free = (number for number in fib.BYPASS_GROUPS if number not in taken)
        new = {after: old.get(after) or next(free) for after in usable}
        self._held[neighbour], self._numbers[neighbour] = usable, new
        steps: list[Entry | Removal] = []
        for after, routes in usable.items():
            steps += self._groups.change(new[after], routes) if routes != held.get(after) else []
        if new != old:
            before, now = (fib.skips(self._router, neighbour, numbers) for numbers in (old, new))
            steps += [route for route in now if route not in before]
            steps += [Removal(route) for route in reversed(before) if route not in now]
            steps += [step for after in old.keys() - new.keys() for step in self._groups.remove(old[after])]
        return steps
