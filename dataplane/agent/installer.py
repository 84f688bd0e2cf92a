"""Keeps a forwarder in step with the controller's tables and the failures known, one small change at a time."""

from collections.abc import Mapping, Sequence, Set
from itertools import pairwise

from reweave.dataplane.addressing import path_header_bytes
from reweave.dataplane.forwarder import Forwarder
from reweave.dataplane.recovery import (
    Arc,
    Backup,
    Path,
    Route,
    Turn,
    crosses,
    last_resorts,
    most_hops,
    narrowed,
    needed_bypasses,
    recover,
    surviving,
)
from reweave.dataplane.tables import DEFAULT_BUCKETS, MAX_HOPS, NetworkMap, RouterTables, in_buckets

_DRAINED_COST = 1 << 16
"""What the network map adds to the cost of a link if it is drained, and again for each drained router at its ends."""


class Installer:
    """Call `update` with each new state of affairs, then `step` while `busy`, watching the links in between."""

    def __init__(
        self, forwarder: Forwarder, max_hops: int = MAX_HOPS, router: int = 0, *, compressed: bool = True
    ) -> None:
        self.tunnels: dict[int, tuple[Route, ...]] = {}
        """What the forwarder holds, by destination: the controller's tunnels after splicing."""
        self.detours: dict[int, tuple[Route, ...]] = {}
        """What the forwarder holds, by neighbour: the detours that avoid every known failure."""
        self.bypasses: dict[int, dict[int, tuple[Route, ...]]] = {}
        """Likewise, by neighbour and then by the router after it: the bypasses on which this router skips it."""
        self._forwarder = forwarder
        self._skips = hasattr(forwarder, "set_bypasses")  # One written for an earlier release has only detours.
        self._max_hops = self._forwarder_hops = max_hops
        self._compressed = compressed
        self._planned_bypasses: dict[Turn, Backup] = {}
        self._needed_bypasses: dict[Turn, Backup] = {}
        self._tables = RouterTables()
        self._repairs: dict[Arc, Backup] = {}
        self._stale: set[int] = set()
        self._prefixes_stale = False
        self._router = router
        self._prefixes_set = False
        self._stranded: set[int] = set()
        """The destinations whose tunnels are all cut, or use what is drained. Any news may give them another way."""
        self._drained: dict[Arc, int] = {}
        """How many drains each arc counts for, if any."""
        self._last_resorts: dict[int, Path] | None = None
        self._put_off: set[int] = set()

    @property
    def busy(self) -> bool:
        """Whether the forwarder still lags."""
        return bool(self._stale) or self._prefixes_stale

    def update(self, tables: RouterTables, failures: Mapping[Arc, Backup]) -> None:
        """Install detours and bypasses at once, since they may be in use, and note the destinations to look at."""
        if remapped := tables.network != self._tables.network:
            self._follow_map(tables)
        for neighbour in tables.backups.keys() | self.detours.keys():
            if self._skips:
                self._install_bypasses(neighbour, tables, failures)
            planned = tables.backups.get(neighbour, Backup()).detours
            routes = self._ways_round(planned, tables.network, failures, {(self._router, neighbour)})
            if routes != self.detours.get(neighbour):
                self._forwarder.set_detours(neighbour, routes)
                self.detours[neighbour] = routes
            if neighbour not in tables.backups:
                del self.detours[neighbour]
                self.bypasses.pop(neighbour, None)
        repairs = narrowed(failures)
        changed = {arc for arc in repairs.keys() | self._repairs.keys() if repairs.get(arc) != self._repairs.get(arc)}
        bypasses = needed_bypasses(self._planned_bypasses, repairs)
        turns = bypasses.keys() | self._needed_bypasses.keys()
        changed |= {turn[:2] for turn in turns if bypasses.get(turn) != self._needed_bypasses.get(turn)}
        if tables is not self._tables:
            old, new = self._tables.tunnels, tables.tunnels
            self._stale |= {each for each in old.keys() | new.keys() if old.get(each) != new.get(each)}
        same = (tables.prefixes, tables.own_prefixes) == (self._tables.prefixes, self._tables.own_prefixes)
        self._prefixes_stale |= not (same and self._prefixes_set)
        if changed:
            self._stale |= _affected(tables.tunnels, changed, repairs.keys() | changed)
        if changed or remapped:
            self._stale |= self._stranded
            self._last_resorts = None
        self._stale |= self._put_off
        self._tables, self._repairs, self._needed_bypasses, self._put_off = tables, repairs, bypasses, set()

    def step(self) -> bool:
        """Bring one destination up to date, and say whether that changed it.

        What the forwarder refuses is put off until the next `update`, so that it holds up nothing else.
        """
        tables = self._tables
        if not self._stale:  # Last, so that no prefix leads to tunnels that are not there yet.
            self._prefixes_stale = self._prefixes_set = False
            self._forwarder.set_prefixes({**tables.prefixes, **dict.fromkeys(tables.own_prefixes, self._router)})
            self._prefixes_set = True
            return False
        destination = self._stale.pop()
        planned = tables.tunnels.get(destination, ())
        self._stranded.discard(destination)
        routes = self._installable(recover(planned, self._repairs, self._needed_bypasses, self._max_hops), planned)
        if not routes and destination in tables.tunnels:
            self._stranded.add(destination)
            routes = self._installable(self._last_resort(destination), planned)
        elif self._uses_drained(routes):
            self._stranded.add(destination)
            routes = self._least_drained(routes, self._last_resort(destination), planned)
        if changed := routes != self.tunnels.pop(destination, None):
            self._put_off.add(destination)
            self._forwarder.set_tunnels(destination, routes)
            self._put_off.remove(destination)
        if destination in tables.tunnels:
            self.tunnels[destination] = routes
        return changed

    def _follow_map(self, tables: RouterTables) -> None:
        network, max_hops = tables.network, self._forwarder_hops
        self._planned_bypasses = {turn: Backup(detours, True, divert) for turn, divert, detours in network.bypasses}
        if network.max_sids:
            max_hops = min(max_hops, most_hops(network.max_sids, compressed=self._compressed))
        counts = {(one, other): cost // _DRAINED_COST for one, other, cost in network.links if cost >= _DRAINED_COST}
        drained = counts | {(other, one): count for (one, other), count in counts.items()}
        if (max_hops, drained) != (self._max_hops, self._drained):
            self._max_hops, self._drained = max_hops, drained
            self._stale |= tables.tunnels.keys()

    def _install_bypasses(self, neighbour: int, tables: RouterTables, failures: Mapping[Arc, Backup]) -> None:
        planned = tables.midpoints.get(neighbour, {}) if neighbour in tables.backups else {}
        links = tables.network.links if self._drained else ()
        skipped = {(one + other - neighbour, neighbour) for one, other, _ in links if neighbour in (one, other)}
        left = {after: self._ways_round(each, tables.network, failures, skipped) for after, each in planned.items()}
        bypasses = {after: routes for after, routes in left.items() if routes}
        if bypasses != self.bypasses.get(neighbour):
            self.bypasses.pop(neighbour, None)  # If the forwarder refuses one, it may hold some of the others.
            self._forwarder.set_bypasses(neighbour, bypasses)
            self.bypasses[neighbour] = bypasses

    def _ways_round(
        self, planned: Sequence[Route], network: NetworkMap, failures: Mapping[Arc, Backup], protected: Set[Arc]
    ) -> tuple[Route, ...]:
        """What to install of the detours or bypasses that avoid the `protected` arcs."""
        routes = self._installable(surviving(planned, failures), planned)
        if not self._uses_drained(routes):
            return routes
        path = last_resorts(self._router, network.links, failures.keys() | protected).get(routes[0].path[-1])
        # The path MTU leaves room only for the detours that the controller knows of.
        room = path_header_bytes(network.detour_hops, compressed=self._compressed)
        fits = path and path_header_bytes(len(path) - 1, compressed=self._compressed) <= room
        return self._least_drained(routes, [Route(path, 1)] if path and fits else [], planned)

    def _drains_on(self, route: Route) -> int:
        return sum(self._drained.get(arc, 0) for arc in pairwise(route.path))

    def _uses_drained(self, routes: Sequence[Route]) -> bool:
        return bool(self._drained) and any(map(self._drains_on, routes))

    def _least_drained(
        self, routes: Sequence[Route], last_resort: Sequence[Route], planned: Sequence[Route]
    ) -> tuple[Route, ...]:
        """The routes that use the least of what is drained, or the last resort if that uses less than any."""
        other = self._installable(last_resort, planned)
        least = min(map(self._drains_on, (*routes, *other)))
        return self._installable([route for route in routes if self._drains_on(route) == least], planned) or other

    def _last_resort(self, destination: int) -> list[Route]:
        if self._last_resorts is None:
            self._last_resorts = last_resorts(self._router, self._tables.network.links, self._repairs)
        return [Route(self._last_resorts[destination], 1)] if destination in self._last_resorts else []

    def _installable(self, routes: Sequence[Route], planned: Sequence[Route]) -> tuple[Route, ...]:
        fitting = [route for route in routes if len(route.path) <= self._max_hops + 1]
        buckets = int(sum(route.weight for route in planned)) or DEFAULT_BUCKETS
        return tuple(route for route in in_buckets(fitting, buckets) if route.weight)


def _affected(tunnels: Mapping[int, Sequence[Route]], changed: Set[Arc], failed: Set[Arc]) -> set[int]:
    """The destinations that news of some arcs may change. Reserves matter only where a tunnel in use has `failed`."""
    tails = {tail for tail, _ in failed}  # Most paths are cleared by these, which is far quicker than by their arcs.
    return {
        destination
        for destination, routes in tunnels.items()
        for path, weight in routes
        if weight and not tails.isdisjoint(path) and crosses(path, failed)
        if len(failed) == len(changed) or any(crosses(other, changed) for other, _ in routes)
    }
