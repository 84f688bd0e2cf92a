"""Keeps a forwarder in step with the controller's tables and the failures known, one small change at a time."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence, Set
from itertools import chain, pairwise
from types import MappingProxyType
from typing import NamedTuple

from reweave.dataplane.addressing import path_header_bytes
from reweave.dataplane.forwarder import Forwarder
from reweave.dataplane.recovery import (
    Arc,
    Backup,
    Path,
    Route,
    Turn,
    classes_of,
    crosses,
    further_share,
    last_resorts,
    merged,
    most_hops,
    narrowed,
    needed_bypasses,
    normalised,
    recover,
    surviving,
)
from reweave.dataplane.tables import DEFAULT_BUCKETS, MAX_HOPS, NetworkMap, RouterTables, in_buckets

_DRAINED_COST = 1 << 16
"""What the network map adds to the cost of a link if it is drained, and again for each drained router at its ends."""

Shares = Mapping[Arc, tuple[float, Mapping[Arc, Backup]]]
"""For each link that has lost circuits, the share that it sheds, and the backups of its two arcs."""


class _FlowClass(NamedTuple):
    """A part of every destination's flows, for which some links that have lost circuits count as failed."""

    weight: float
    repairs: dict[Arc, Backup]
    bypasses: dict[Turn, Backup]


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
        self._needed_bypasses: dict[Turn, Backup] = {}
        self._tables = RouterTables()
        self._repairs: dict[Arc, Backup] = {}
        self._destinations_by_arc: dict[Arc, list[int]] = {}
        """Those whose planned tunnels in use cross each arc, so that news of an arc touches no others."""
        self._neighbours_by_arc: dict[Arc, list[int]] = {}
        """Likewise, those whose planned detours or bypasses cross it."""
        self._stale: set[int] = set()
        self._stale_neighbours: set[int] = set()
        self._prefixes_stale = False
        self._router = router
        self._prefixes_set = False
        self._stranded: set[int] = set()
        """The destinations whose tunnels are all cut, or use what is drained. Any news may give them another way."""
        self._drained: dict[Arc, int] = {}
        """How many drains each arc counts for, if any."""
        self._last_resorts: dict[int, Path] | None = None
        self._put_off: set[int] = set()
        self._classes: list[_FlowClass] = []

    @property
    def busy(self) -> bool:
        """Whether the forwarder still lags."""
        return bool(self._stale) or self._prefixes_stale

    def update(
        self, tables: RouterTables, failures: Mapping[Arc, Backup], shares: Shares = MappingProxyType({})
    ) -> None:
        """Install detours and bypasses at once, since they may be in use, and note the destinations to look at."""
        if remapped := tables.network != self._tables.network:
            self._follow_map(tables)
        if tables is not self._tables:
            self._follow_tables(tables)
        repairs = narrowed(failures)
        changed = {arc for arc in repairs.keys() | self._repairs.keys() if repairs.get(arc) != self._repairs.get(arc)}
        # A way round depends only on which arcs are out. With a drain it may be a last resort, and so on any of them.
        toggled = repairs.keys() ^ self._repairs.keys()
        self._stale_neighbours |= tables.backups.keys() if self._drained else _users(self._neighbours_by_arc, toggled)
        bypasses = _needed_bypasses(tables.network, repairs)
        turns = bypasses.keys() | self._needed_bypasses.keys()
        changed |= {turn[:2] for turn in turns if bypasses.get(turn) != self._needed_bypasses.get(turn)}
        # A tunnel stays as it is over an arc that is only woven. Reserves matter only where one in use does not.
        rerouted = {arc for arc, each in (*repairs.items(), *self._repairs.items()) if each.splice or not each.detours}
        self._stale |= _users(self._destinations_by_arc, changed & rerouted) | self._put_off
        for destination in _users(self._destinations_by_arc, rerouted - changed) - self._stale if changed else ():
            if any(crosses(path, changed) for path, _ in tables.tunnels[destination]):
                self._stale.add(destination)
        if changed or remapped:
            self._stale |= self._stranded
            self._last_resorts = None
        if (classes := _woven_classes(tables.network, failures, shares)) != self._classes:
            self._classes = classes
            self._stale |= tables.tunnels.keys()
        self._prefixes_stale |= not self._prefixes_set
        self._repairs, self._needed_bypasses, self._put_off = repairs, bypasses, set()
        for neighbour in sorted(self._stale_neighbours):
            self._install_ways_round(neighbour)
            self._stale_neighbours.remove(neighbour)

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
        planned = tuple(tables.tunnels.get(destination, ()))
        self._stranded.discard(destination)
        routes = self._installable(recover(planned, self._repairs, self._needed_bypasses, self._max_hops), planned)
        if not routes and destination in tables.tunnels:
            self._stranded.add(destination)
            routes = self._installable(self._last_resort(destination), planned)
        elif self._uses_drained(routes):
            self._stranded.add(destination)
            routes = self._least_drained(routes, self._last_resort(destination), planned)
        if routes and self._classes:
            routes = self._shed(destination, routes, planned)
        if changed := routes != self.tunnels.pop(destination, None):
            self._put_off.add(destination)
            self._forwarder.set_tunnels(destination, routes)
            self._put_off.remove(destination)
        if destination in tables.tunnels:
            self.tunnels[destination] = routes
        return changed

    def _shed(self, destination: int, routes: Sequence[Route], planned: Sequence[Route]) -> tuple[Route, ...]:
        """Add the classes of flows for which more links count as failed. None is lost for that, or breaks a drain."""
        links, drains = self._tables.network.links, max(map(self._drains_on, routes))
        parts = [(1 - sum(each.weight for each in self._classes), routes)]
        for weight, repairs, bypasses in self._classes:
            found = recover(planned, repairs, bypasses, self._max_hops)
            if not found and (path := last_resorts(self._router, links, repairs).get(destination)):
                found = (Route(path, 1),)
            usable = [
                each for each in found if len(each.path) <= self._max_hops + 1 and self._drains_on(each) <= drains
            ]
            parts.append((weight, usable or parts[-1][1]))
        mixed = merged((path, weight * share) for weight, part in parts for path, share in normalised(part))
        return self._installable(mixed, planned)

    def _follow_map(self, tables: RouterTables) -> None:
        network, max_hops = tables.network, self._forwarder_hops
        if network.max_sids:
            max_hops = min(max_hops, most_hops(network.max_sids, compressed=self._compressed))
        counts = {(one, other): cost // _DRAINED_COST for one, other, cost in network.links if cost >= _DRAINED_COST}
        drained = counts | {(other, one): count for (one, other), count in counts.items()}
        if (max_hops, drained) != (self._max_hops, self._drained):
            self._max_hops, self._drained = max_hops, drained
            self._stale |= tables.tunnels.keys()

    def _follow_tables(self, tables: RouterTables) -> None:
        old, self._tables = self._tables, tables
        destinations = old.tunnels.keys() | tables.tunnels.keys()
        if changed := {each for each in destinations if old.tunnels.get(each) != tables.tunnels.get(each)}:
            self._stale |= changed
            self._destinations_by_arc = _by_arc(
                (destination, path) for destination, routes in tables.tunnels.items() for path, used in routes if used
            )
        self._stale_neighbours |= tables.backups.keys() | self.detours.keys()
        self._neighbours_by_arc = _by_arc(
            (neighbour, path)
            for neighbour, backup in tables.backups.items()
            for path, _ in chain(backup.detours, *tables.midpoints.get(neighbour, {}).values())
        )
        self._prefixes_stale |= (tables.prefixes, tables.own_prefixes) != (old.prefixes, old.own_prefixes)
        self._prefixes_stale |= not tables.tunnels.keys() <= old.tunnels.keys()

    def _install_ways_round(self, neighbour: int) -> None:
        backups = self._tables.backups
        if self._skips:
            self._install_bypasses(neighbour, self._tables.midpoints.get(neighbour, {}) if neighbour in backups else {})
        routes = self._ways_round(backups.get(neighbour, Backup()).detours, {(self._router, neighbour)})
        if routes != self.detours.get(neighbour):
            self._forwarder.set_detours(neighbour, routes)
            self.detours[neighbour] = routes
        if neighbour not in backups:
            del self.detours[neighbour]
            self.bypasses.pop(neighbour, None)

    def _install_bypasses(self, neighbour: int, planned: Mapping[int, Sequence[Route]]) -> None:
        links = self._tables.network.links if self._drained else ()
        skipped = {(one + other - neighbour, neighbour) for one, other, _ in links if neighbour in (one, other)}
        bypasses = {after: routes for after, each in planned.items() if (routes := self._ways_round(each, skipped))}
        if bypasses != self.bypasses.get(neighbour):
            self.bypasses.pop(neighbour, None)  # If the forwarder refuses one, it may hold some of the others.
            self._forwarder.set_bypasses(neighbour, bypasses)
            self.bypasses[neighbour] = bypasses

    def _ways_round(self, planned: Sequence[Route], protected: Set[Arc]) -> tuple[Route, ...]:
        """What to install of the detours or bypasses that avoid the `protected` arcs."""
        network, routes = self._tables.network, self._installable(surviving(planned, self._repairs), planned)
        if not self._uses_drained(routes):
            return routes
        path = last_resorts(self._router, network.links, self._repairs.keys() | protected).get(routes[0].path[-1])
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
        if not self._tables.network.last_resorts:
            return []
        if self._last_resorts is None:
            self._last_resorts = last_resorts(self._router, self._tables.network.links, self._repairs)
        return [Route(self._last_resorts[destination], 1)] if destination in self._last_resorts else []

    def _installable(self, routes: Sequence[Route], planned: Sequence[Route]) -> tuple[Route, ...]:
        fitting = [route for route in routes if len(route.path) <= self._max_hops + 1]
        buckets = int(sum(route.weight for route in planned)) or DEFAULT_BUCKETS
        return tuple(route for route in in_buckets(fitting, buckets) if route.weight)


def _by_arc(paths: Iterable[tuple[int, Path]]) -> dict[Arc, list[int]]:
    """Given paths with their users, the users of each arc."""
    users: defaultdict[Arc, list[int]] = defaultdict(list)
    for user, path in paths:
        for arc in pairwise(path):
            users[arc].append(user)
    return users


def _users(by_arc: Mapping[Arc, list[int]], arcs: Iterable[Arc]) -> set[int]:
    return {user for arc in arcs for user in by_arc.get(arc, ())}


def _woven_classes(network: NetworkMap, failures: Mapping[Arc, Backup], shares: Shares) -> list[_FlowClass]:
    """All classes but the one that sees only the failures. A link with no detour left sheds nothing."""

    def down(links: Iterable[Arc]) -> dict[Arc, Backup]:
        return narrowed({**failures, **{arc: backup for link in links for arc, backup in shares[link][1].items()}})

    def can_weave(woven: tuple[Arc, ...], link: Arc) -> bool:
        repairs = down((*woven, link))
        return bool(repairs[link].detours and repairs[link[::-1]].detours)

    left = {link: further_share(share, network.shed_of(link)) for link, (share, _) in shares.items()}
    wanted = {link: share for link, share in left.items() if share and link not in failures}
    found = ((weight, down(links)) for weight, links in classes_of(wanted, can_weave) if links)
    return [_FlowClass(weight, repairs, _needed_bypasses(network, repairs)) for weight, repairs in found]


def _needed_bypasses(network: NetworkMap, repairs: Mapping[Arc, Backup]) -> dict[Turn, Backup]:
    if all(repair.detours for repair in repairs.values()):
        return {}
    planned = {turn: Backup((*ways,), True, divert) for turn, divert, ways in network.bypasses if turn[:2] in repairs}
    return needed_bypasses(planned, repairs)
