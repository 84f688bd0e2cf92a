"""Which tunnels and detours the routers are given, while links are failed, drained or not cabled yet."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cache, cached_property, lru_cache

import numpy as np

from reweave.controller.circuits import planned_links, shed_shares
from reweave.dataplane.recovery import Arc, Backup, Recovery, Route, crosses, last_resorts, normalised
from reweave.dataplane.tables import DEFAULT_BUCKETS, MAX_HOPS, SHARE_UNIT, Bypass, NetworkMap, in_buckets
from reweave.models.recovery.drain import Drains
from reweave.models.recovery.failures import recovered, rerouted, with_routes
from reweave.models.recovery.rebalance import rebalance
from reweave.models.values.paths import Floats
from reweave.models.values.plan import Plan
from reweave.models.values.routing import Routing


class Steering:
    """One decision. `absent` links have no port at one end, so no router may be given a route over them."""

    def __init__(
        self,
        plan: Plan,
        ratios: Floats,
        recovery: Recovery,
        drains: Drains = Drains(),
        absent: Collection[int] = (),
        *,
        weaves: bool = True,
        circuits: tuple[int, ...] = (),
    ) -> None:
        """Unless it `weaves`, routers get no way round a failure, and only the ingress acts: source rerouting.

        New routes are to allow for the loss of the `circuits`, whose links go on.
        """
        self.circuits = circuits
        self._shed: tuple[tuple[int, int, float], ...] = ()
        self._plan, self._ratios, self._recovery, self._drains = plan, ratios, recovery, drains
        self._weaves = weaves
        self._given: Routing | None = None
        self._absent_links = absent
        self._absent = self._avoided = self._arcs(absent)
        links = ((one, other) for one, other in plan.topology.links.tolist())
        self._links = tuple((*link, drains.cost(link)) for link in links if link not in self._absent)
        self.balanced: Routing | None = None
        """What `balance` has found."""
        self._shortest = cache(lambda source: last_resorts(source, self._links, self._avoided))

    def balance(self, demand: Floats, failed_links: Collection[int]) -> None:
        """Solve for new ratios. Without this, or should it fail, the planned tunnels stand, and agents splice them."""
        self.balanced = rebalance(self._plan, self._ratios, demand, self.links_out(failed_links), self.circuits)
        self._avoided, self._shed = self._absent | self._arcs(failed_links), shed_shares(self._plan, self.circuits)

    def follow(self, routing: Routing, failed_links: Collection[int] = (), *, knows_circuits: bool = False) -> None:
        """Take a scheme's routes, which keep off these links. A pair to which it gives none has the planned ones."""
        self._shed = shed_shares(self._plan, self.circuits) if knows_circuits else ()
        self._given, self._avoided = routing, self._absent | self._arcs(failed_links)

    def links_out(self, failed_links: Collection[int]) -> tuple[int, ...]:
        """These, and the links that are absent or drained."""
        return tuple(sorted({*failed_links, *self._absent_links, *self._drains.touched(self._plan.topology)}))

    def carried(self, failed_links: Collection[int]) -> Routing:
        """Where traffic goes once the routers hold these routes, and have repaired what the failed links cut."""
        routing = self._carried(failed_links)
        if not self.circuits:
            return routing
        whole = replace(routing.paths, topology=self._plan.topology)
        return Routing(whole, routing.ratios).without_circuits(self.circuits)

    def _carried(self, failed_links: Collection[int]) -> Routing:
        plan, routing = self._plan, self.balanced or self._given or Routing(self._plan.tunnels, self._ratios)
        if not self.balanced and (self._avoided or self._drains):
            cut = routing.paths.crossing(self.links_out(failed_links))
            routing = routing.where(~routing.paths.per_group(np.logical_or, cut & (routing.ratios > 0)))
        if len(others := np.flatnonzero(~routing.delivered.ravel() & (plan.tunnels.sizes > 0))):
            routes = {pair: self.routes(*divmod(pair, len(plan.topology.routers))) for pair in others.tolist()}
            routing = with_routes(routing.where(routing.delivered.ravel()[routing.paths.group_of]), routes)
        if not routing.ratios[routing.paths.crossing(failed_links)].any():
            return routing
        if not self._weaves:
            return rerouted(routing.paths, routing.ratios, failed_links)
        return recovered(replace(plan, tunnels=routing.paths), routing.ratios, failed_links, self._recovery)

    def routes(self, source: int, target: int) -> tuple[Route, ...]:
        """A pair's tunnels. One that is cut off keeps the planned ones, to be served as soon as a link returns."""
        if self.balanced and (balanced := self.balanced.routes(source, target)):
            return balanced
        planned = self._given_routes(source, target) or self._plan.routes(source, target, self._ratios)
        if not (self._avoided or self._drains):
            return planned
        if usable := self._usable(planned, self._avoided):
            return normalised(usable)
        if path := self._shortest(source).get(target):
            return (Route(path, 1),)
        return normalised([route for route in planned if not crosses(route.path, self._absent)])

    def backup(self, tail: int, head: int) -> Backup | None:
        """An arc's backup, or None if the link is absent."""
        if (tail, head) in self._absent:
            return None
        if not self._weaves:
            return Backup()
        backup = self._plan.backup(tail, head, self._recovery)
        usable = self._usable(backup.detours, self._absent)
        if len(usable) == len(backup.detours):
            return backup
        if not usable and (path := last_resorts(tail, self._links, {(tail, head)}).get(head)):
            usable = [Route(path, 1)]
        return replace(backup, detours=normalised(usable))

    def midpoints(self, tail: int, head: int) -> dict[int, tuple[Route, ...]]:
        """The bypasses on which `tail` skips `head`, by the router after it. With none, the link's detours serve."""
        planned = _midpoints_of(self._plan, self._recovery)[0][tail, head] if self._weaves else {}
        if not (self._absent or self._drains):
            return planned
        usable = {after: self._usable(routes, self._absent) for after, routes in planned.items()}
        return {after: normalised(left) for after, left in usable.items() if left and (tail, head) not in self._absent}

    @cached_property
    def network(self) -> NetworkMap:
        """What every router is told."""
        plan, paper = self._plan, self._recovery is Recovery.PAPER
        if not self._weaves:  # The links only tell which degraded ones can be spared.
            return NetworkMap(plan.topology.routers, self._links, 0, plan.goals.max_sids or 0, last_resorts=False)
        hops = int((plan.detours if paper else plan.protection.detours).lengths.max(initial=0))
        hops = max(hops, _midpoints_of(plan, self._recovery)[1])
        if self._absent or self._drains:
            backups = filter(None, (self.backup(*arc) for arc in plan.topology.arc_index))
            hops = max([hops, *(len(path) - 1 for backup in backups for path, _ in backup.detours)])
        return NetworkMap(plan.topology.routers, () if paper else self._links, hops, plan.goals.max_sids or 0)

    def network_for(self, router: int, ports: Collection[int] = ()) -> NetworkMap:
        """What one router is told: that, the circuits among its `ports`, and the bypasses for its planned tunnels."""
        splices = self._recovery is not Recovery.PAPER and self._weaves
        circuits = planned_links(self._plan, router, ports, self._drains, shedding=splices)
        if not splices:
            return replace(self.network, circuits=circuits) if circuits else self.network
        bypasses = _bypasses_for(self._plan)(router)
        if self._absent or self._drains:
            usable = ((turn, divert, self._usable(detours, self._absent)) for turn, divert, detours in bypasses)
            bypasses = tuple((turn, divert, in_buckets(left, DEFAULT_BUCKETS)) for turn, divert, left in usable if left)
        return replace(self.network, bypasses=bypasses, circuits=circuits, shed=self._shed)

    def _given_routes(self, source: int, target: int) -> tuple[Route, ...]:
        """With those of ratio 0, which routers hold in reserve."""
        if self._given is None or not (used := self._given.routes(source, target)):
            return ()
        paths, weights = self._given.paths, dict(used)
        listed = map(paths.routers, paths.members(source * len(paths.topology.routers) + target))
        return tuple(Route(path, weights.get(path, 0.0)) for path in dict.fromkeys(listed))

    def _usable(self, routes: Sequence[Route], avoided: Collection[Arc]) -> list[Route]:
        intact = (route for route in routes if not (avoided and crosses(route.path, avoided)))
        return [route for route in intact if not self._drains or self._drains.clear_of(route.path)]

    def _arcs(self, links: Collection[int]) -> set[Arc]:
        ends = self._plan.topology.links[list(links)].tolist()
        return {arc for one, other in ends for arc in ((one, other), (other, one))}


@lru_cache(maxsize=1)
def _midpoints_of(plan: Plan, recovery: Recovery) -> tuple[dict[Arc, dict[int, tuple[Route, ...]]], int]:
    """Those of every arc, and the hops of the longest."""
    by_arc = {arc: plan.midpoint_bypasses(*arc, recovery) for arc in plan.topology.arc_index}
    lengths = (len(path) - 1 for groups in by_arc.values() for routes in groups.values() for path, _ in routes)
    return by_arc, min(max(lengths, default=0), MAX_HOPS)


@lru_cache(maxsize=1)
def _bypasses_for(plan: Plan) -> Callable[[int], tuple[Bypass, ...]]:
    """They last as long as the plan does, so that no decision makes them anew or sends them again."""
    planned, groups, count = plan.protection.bypasses, plan.tunnels.groups, len(plan.topology.routers)
    if planned is None:
        return lambda _: ()
    listed = [
        (turn, round(bypass.divert * SHARE_UNIT) / SHARE_UNIT, _sendable(bypass.detours))
        for turn, bypass in planned.backups(range(len(planned.turns))).items()
    ]

    @cache
    def of(router: int) -> tuple[Bypass, ...]:
        own = range(groups[router * count], groups[(router + 1) * count])
        return tuple(listed[place] for place in planned.taken_by(plan.tunnels, own))

    return of


def _sendable(routes: Sequence[Route]) -> tuple[Route, ...]:
    """In buckets: those that a hop limit allows, and no more than there are buckets, so that one message holds them."""
    kept = [route for route in routes if len(route.path) <= MAX_HOPS + 1]
    if len(kept) > DEFAULT_BUCKETS:
        kept = sorted(kept, key=lambda route: -route.weight)[:DEFAULT_BUCKETS]
    return in_buckets(kept, DEFAULT_BUCKETS)
