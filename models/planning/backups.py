"""Preparing for failures: repairs for every link, router and shared-risk group, and ratios that leave room for them."""

from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np
from scipy.sparse.csgraph import dijkstra

from reweave.dataplane.recovery import Path
from reweave.models.graph.distances import graph_of
from reweave.models.graph.latency import Latency
from reweave.models.planning.candidates import Candidates
from reweave.models.planning.congestion import Load
from reweave.models.planning.detour_weights import Repair, solved
from reweave.models.planning.headroom import Hedge
from reweave.models.planning.midpoints import Midpoints
from reweave.models.planning.progress import Report
from reweave.models.planning.ratios import LatencyTerm, typical
from reweave.models.planning.splice_loads import Marks
from reweave.models.planning.threads import in_parallel
from reweave.models.solvers.balancer import Balancer
from reweave.models.values.goals import Goals
from reweave.models.values.paths import Floats, PathSet, failed_arcs
from reweave.models.values.plan import MOST_PATHS, Bypasses, Protection
from reweave.models.values.routing import Routing
from reweave.models.values.topology import Topology

_EFFORTS = ((4e3, 1, 60, 20), (4e5, 3, 60, 20), (2e6, 1, 60, 20), (np.inf, 1, 30, 12))
"""Below so many hops in all tunnels: the rounds of hedging, the steps of each, and the links that are hedged against.

The smallest networks run without the compiler. In the largest, few links' failures move the MLU at all.
"""
_ROOM_TO_GAIN = 0.01
_MOST_BYPASSES = 4
_GROUP_ROUNDS = 2
_DETOUR_ROUNDS = 5


def protect(
    tunnels: PathSet,
    detours: PathSet,
    spare: PathSet,
    ratios: Floats,
    matrices: Floats,
    rng: np.random.Generator,
    *,
    hedge: bool,
    report: Report,
) -> tuple[Floats, Protection]:
    """The ratios to use, which change only with `hedge`, and the backups for them. The tunnels stay as they are."""
    protector = Protector(Routing(tunnels, ratios), detours, spare, typical(matrices), Goals("edksp"), report)
    if hedge:
        protector.hedge(matrices, rng, MOST_PATHS)
    routing, protection = protector.finish()
    return routing.ratios, protection


class Protector:
    """Call `hedge`, or not, and then `finish`.

    Each link gets as many detours as it has in `detours`: the most useful of those, the `spare` ones and new ones.
    Where the weights do not decide, spare ones are preferred as a reserve.
    """

    def __init__(
        self,
        routing: Routing,
        detours: PathSet,
        spare: PathSet,
        demand: Floats,
        goals: Goals,
        report: Report,
        added: Marks | None = None,
    ) -> None:
        """The tunnels marked as `added` stay only if they carry traffic in the end."""
        self._routing = routing
        self._added = np.zeros(len(routing.paths), dtype=np.bool_) if added is None else added
        self._detours, self._demand, self._goals, self._report = detours, demand, goals, report
        self._topology, self._mlu = routing.paths.topology, routing.mlu(demand)
        self._candidates = Candidates(routing.paths, goals.max_hops)
        protected = np.flatnonzero(detours.sizes.reshape(-1, 2).all(axis=1)).tolist()
        found = {link: self._candidates.for_link(link, spare, detours) for link in protected}
        self._links = {link: repair for link, (repair, _) in found.items()}
        self._reserves = {link: reserves for link, (_, reserves) in found.items()}
        hops = max(routing.paths.lengths.max(initial=0), detours.lengths.max(initial=0))
        self._longest = int(min(hops, goals.max_hops))

    def hedge(self, matrices: Floats, rng: np.random.Generator, k: int) -> None:
        """Move the ratios to leave room for the repairs. Fitted tunnels gain the paths that help, up to `k` a pair."""
        if not (self._mlu and self._links):
            return
        rounds, steps, count = next(effort for most, *effort in _EFFORTS if len(self._routing.paths.arcs) < most)
        hedge = Hedge(self._routing, matrices, rng, steps)
        self._solve_links(self._links, _DETOUR_ROUNDS if rounds > 1 else 0)
        for number in range(rounds):
            self._solve_links(self._most_improvable(2 * count))
            if not (worst := [self._links[link].weighted() for link in self._most_improvable(count)]):
                break
            load, moved = hedge.descend(
                self._load(), worst, self._report, LatencyTerm.of(self._routing.paths, self._goals)
            )
            self._links |= {each.link: each.adding(list(map(list, self._links[each.link].detours))) for each in moved}
            self._routing = Routing(load.tunnels, load.ratios)
            if self._goals.tunnels == "fitted" and number + 1 < rounds and hedge.arc_costs is not None:
                balancer = Balancer(self._routing, self._demand, self._goals, added=self._added)
                balancer.add_cheapest(np.maximum(hedge.arc_costs, 0) + 1e-3 * load.tolls / load.capacity, room=k)
                self._routing, self._added = balancer.routing, balancer.added

    def finish(self) -> tuple[Routing, Protection]:
        """The tunnels that stay, and every repair, fitted to their ratios."""
        if (unused := self._added & (self._routing.ratios == 0)).any():
            self._routing, self._added = self._routing.where(~unused), self._added[~unused]
        topology, tunnels = self._topology, self._routing.paths
        routers = [
            each for router in topology.active if self._links and (each := self._candidates.for_router(router, tunnels))
        ]
        if self._mlu:
            self._solve_links(self._links)
            self._solve_groups()
            routers = self._solved(routers, "router", _DETOUR_ROUNDS)
        links = [
            each.weighted().adding(self._reserves[link]).keeping(self._room(each)) for link, each in self._links.items()
        ]
        sides = {2 * each.link + side: _listed(each, side) for each in links for side in (0, 1)}
        planned = _packed(topology, (sides.get(arc, ((), np.zeros(1))) for arc in range(len(topology.arcs))))
        return self._routing, Protection(*planned, _bypasses(topology, routers), self._midpoints(links))

    def _midpoints(self, links: list[Repair]) -> Bypasses | None:
        """A link with no detour may still have bypasses, which can be a hop shorter."""
        self._report("midpoint bypasses")
        bare = {link: Repair(link, ((), ()), (np.zeros(1), np.zeros(1))) for link in range(len(self._topology.links))}
        midpoints, repairs = Midpoints(self._load(), self._goals.max_hops), bare | {each.link: each for each in links}
        return _bypasses(self._topology, [midpoints.around(each) for each in repairs.values()])

    def _most_improvable(self, count: int) -> list[int]:
        """The most harmful links, but for those that leave a cut so narrow that no routing would do better."""

        def improvable(repair: Repair) -> bool:
            assert repair.prices is not None
            least = dijkstra(graph_of(self._topology, repair.prices * ~failed_arcs(self._topology, repair.failed)))
            return bool(np.vdot(np.nan_to_num(least, posinf=0), self._demand) < (1 - _ROOM_TO_GAIN) * repair.paid)

        worst = sorted(self._links.values(), key=lambda repair: -repair.congestion)
        return [repair.link for repair in islice(filter(improvable, worst), count)]

    def _load(self) -> Load:
        tunnels, capacity = self._routing.paths, self._topology.capacity_bps * (self._mlu or 1)
        tolls = self._goals.latency_weight(failed=True) * Latency.of(self._topology).per_load(self._demand) * capacity
        return Load.of(tunnels, self._routing.ratios, self._demand.ravel()[tunnels.group_of], capacity, tolls)

    def _room(self, repair: Repair) -> int:
        return _MOST_BYPASSES if repair.turns else int(self._detours.sizes[2 * repair.link])

    def _solve_links(self, links: Iterable[int], detour_rounds: int = _DETOUR_ROUNDS) -> None:
        self._links |= {
            each.link: each for each in self._solved([self._links[n] for n in links], "repair", detour_rounds)
        }

    def _solved(self, repairs: list[Repair], title: str, detour_rounds: int) -> list[Repair]:
        load = self._load()
        load.tunnels.through(0)  # Once, before the threads all want its index.

        def solve(place: int) -> Repair:
            self._report(f"{title} {place + 1} of {len(repairs)}")
            return solved(repairs[place], load, self._longest, rounds=detour_rounds).keeping(self._room(repairs[place]))

        return in_parallel(solve, range(len(repairs)), load.tunnels)

    def _solve_groups(self) -> None:
        """Fit each link's repair again: to its own failure, and to that of each group that its detours avoid.

        A group's effect is taken to be the sum of its links', which overstates it where a tunnel crosses two of them.
        """
        load, repairs = self._load(), self._links
        groups = [links for links in dict.fromkeys(self._topology.risk_groups.values()) if len(links) > 1]
        served = {n: [each for each in groups if n in each and {*each} <= {n, *repairs[n].avoided}] for n in repairs}
        changes = {(link, each): repairs[link].change(load, each) for link in repairs for each in served[link]}
        for link in [link for link in repairs if served[link]] * _GROUP_ROUNDS:
            self._report("shared-risk groups")
            others = [
                (each, load.utilisation + sum(changes.get((n, each), 0) for n in each if n != link))
                for each in served[link]
            ]
            repairs[link] = solved(repairs[link], load, self._longest, others).keeping(self._room(repairs[link]))
            changes |= {(link, each): repairs[link].change(load, each) for each in served[link]}


def _listed(repair: Repair, side: int) -> tuple[Sequence[Path], Floats]:
    return repair.detours[side], repair.choices[side]


def _bypasses(topology: Topology, repairs: list[Repair]) -> Bypasses | None:
    sides = {
        turn: _listed(each, side) for each in map(Repair.weighted, repairs) for side, turn in enumerate(each.turns)
    }
    turns = sorted(sides)
    return (
        Bypasses(np.array(turns, dtype=np.int32), *_packed(topology, map(sides.__getitem__, turns))) if turns else None
    )


def _packed(topology: Topology, sides: Iterable[tuple[Sequence[Path], Floats]]) -> tuple[PathSet, Floats, Floats]:
    """The detours, their weights and the diverted shares."""
    listed = list(sides)
    weights = np.array([weight for _, choice in listed for weight in choice[:-1]])
    paths = PathSet.from_paths(topology, [detours for detours, _ in listed])
    return paths, weights, np.array([choice[-1] for _, choice in listed])
