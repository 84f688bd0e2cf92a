"""The groups that spread a link's flows over its circuits, and over its detours while it sheds a share."""

from collections.abc import Container, Mapping, Sequence

from reweave.dataplane import addressing
from reweave.dataplane.kernel import fib
from reweave.dataplane.kernel.groups import Exit, Groups
from reweave.dataplane.linux.entries import Entry, Removal
from reweave.dataplane.recovery import Route
from reweave.dataplane.router import Router
from reweave.dataplane.tables import MAX_BUCKETS, in_buckets


class Circuits:
    """A record of what is wanted. Everything is by neighbour."""

    def __init__(self, router: Router, groups: Groups) -> None:
        """Take up the weights that the groups have."""
        self._router, self._groups = router, groups
        self._exits = {
            neighbour: {port.key: Exit(port.interface, addressing.link_local(neighbour)) for port in ports}
            for neighbour, ports in router.bundles.items()
        }
        self._wanted: dict[int, tuple[Mapping[int, int], int]] = {}
        """The buckets of each circuit, and those that are woven."""
        for neighbour, exits in self._exits.items():
            held, detours = groups.exits(number := fib.CIRCUIT_GROUPS[neighbour]), groups.routes(number)
            buckets = {key: held[way] for key, way in exits.items() if way in held}
            self._wanted[neighbour] = buckets or {next(iter(exits)): MAX_BUCKETS}, int(sum(w for _, w in detours))
        for number in groups.numbers().difference(fib.CIRCUIT_GROUPS[each] for each in router.bundles):
            if number in fib.CIRCUIT_GROUPS:  # Only forgotten: it goes once a port's own routes have replaced its.
                groups.remove(number)

    @property
    def shedding(self) -> list[int]:
        """The links that have a woven share."""
        return [neighbour for neighbour, (_, woven) in self._wanted.items() if woven]

    def want(self, neighbour: int, buckets: Mapping[int, int]) -> None:
        """As `Forwarder.set_circuits`, from the next `changes` on."""
        if (total := sum(buckets.values())) > MAX_BUCKETS:
            raise ValueError(f"circuits have {total} buckets, which is more than {MAX_BUCKETS}")
        self._wanted[neighbour] = (dict(buckets), MAX_BUCKETS - total) if total else (self._wanted[neighbour][0], 0)

    def entries(self) -> list[Entry]:
        """All that the kernel should hold, but for the groups and the routes `fib.to_spreading`."""
        grouped = (each for each in self._exits if self._groups.exits(fib.CIRCUIT_GROUPS[each]))
        return [*fib.spreading(self._router), *(route for each in grouped for route in fib.to_circuits(each))]

    def changes(self, neighbour: int, with_carrier: Container[str], detours: Sequence[Route]) -> list[Entry | Removal]:
        """The steps to what is wanted of a link. With no circuit left it has no group, and its detours serve."""
        (buckets, woven), number = self._wanted[neighbour], fib.CIRCUIT_GROUPS[neighbour]
        ways = self._exits[neighbour].items()
        exits = {way: buckets[key] for key, way in ways if buckets.get(key) and way.interface in with_carrier}
        if not exits:
            return [*self._groups.remove(number)] if number in self._groups.numbers() else []
        routes = in_buckets(detours, woven) if woven and detours else ()
        return [*self._groups.change(number, routes, exits=exits), *fib.to_circuits(neighbour)]
