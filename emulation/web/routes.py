"""The tunnels, detours and bypasses that agents report, as the page's JSON."""

from collections.abc import Callable, Collection, Sequence
from itertools import pairwise

from reweave.dataplane.addressing import sid_list
from reweave.dataplane.recovery import Arc, Path, Route, crosses, normalised
from reweave.dataplane.tables import routes_from_json
from reweave.emulation.instruments import latency
from reweave.emulation.lab import Lab
from reweave.emulation.web.server import Json
from reweave.emulation.web.status_cache import Status


class Routes:
    """Reads a lab's routes from its agents' statuses."""

    def __init__(self, lab: Lab, status: Callable[[int], Status | None]) -> None:
        self._lab, self._status = lab, status

    def round_router(self, dead: int) -> list[Json] | None:
        """The bypasses of a dead router's neighbours, or where they hold none, the detours of its links."""
        neighbours = self._lab.topology.neighbours[dead]
        groups = [
            routes
            for sender in neighbours
            if (status := self._status(sender)) and not status["links"][str(dead)]["up"]
            for routes in routes_from_json(status.get("bypasses", {}).get(str(dead), {})).values()
        ]
        bypasses = [self._as_detour(route, dead) for group in groups for route in self._routes(group)]
        return bypasses or self.detours(*((dead, each) for each in neighbours))

    def detours(self, *links: Arc) -> list[Json] | None:
        """Those in use, from each end that holds its link to be down, or avoids it. None if no end does."""
        groups = [
            routes_from_json(status["detours"]).get(receiver, ())
            for link in links
            for sender, receiver in (link, link[::-1])
            if (status := self._status(sender)) and _is_shunned(status["links"][str(receiver)])
        ]
        return [self._as_detour(route) for group in groups for route in self._routes(group)] if groups else None

    def _as_detour(self, route: Json, *skipped: int) -> Json:
        path = route["path"]
        latency_ms, direct_ms = self._lab.latency_ms(path), self._lab.latency_ms([path[0], *skipped, path[-1]])
        return {**route, "latency_ms": round(latency_ms, 3), "added_ms": round(latency_ms - direct_ms, 3)}

    def _held_detours(self, sender: int, receiver: int) -> Sequence[Route]:
        status = self._status(sender)
        return routes_from_json(status["detours"]).get(receiver, ()) if status else ()

    def _tunnel_latency_ms(self, path: Path, *, used: bool) -> float | None:
        """Only a tunnel that carries traffic is woven."""
        lab = self._lab
        ms = latency.woven_latency_ms(lab, path, self._held_detours) if used else lab.latency_ms(path)
        return None if ms is None else round(ms, 3)

    def pair_latency(self, source: int, target: int) -> Json | None:
        """The mean, and that of the plan if a cut has hit the pair."""
        status = self._status(source)
        used = routes_from_json(status["tunnels"]).get(target, ()) if status else ()
        if (mean_ms := latency.pair_latency_ms(self._lab, used, self._held_detours)) is None:
            return None
        change = latency.against_plan(self._lab, source, target, mean_ms)
        return {"before_ms": change and round(change.before_ms, 3), "after_ms": round(mean_ms, 3)}

    def tunnels(
        self, source: int, target: int, drained: Collection[Sequence[int]], degraded: Collection[Arc]
    ) -> list[Json] | None:
        """Those that the ingress holds, then the plan's others. None if its agent does not answer.

        `drained` has the ends of each drained link or router. A tunnel that the plan lacks is `repaired` if a fault
        has hit one of the plan's, and `moved` if a drain has.
        """
        status = self._status(source)
        if status is None:
            return None
        plan = self._lab.plan
        planned = [route.path for route in plan.routes(source, target, plan.ratios)]
        used = routes_from_json(status["tunnels"]).get(target, ())
        cut = latency.arcs_cut(self._lab)
        idle = [{"path": path, "share": 0} for path in planned if all(path != route.path for route in used)]
        sick = cut | {arc for link in degraded for arc in (link, link[::-1])}
        repaired, moved = any(crosses(path, sick) for path in planned), any(_uses(path, drained) for path in planned)
        origin = "repaired" if repaired else "moved" if moved else "unplanned"
        return [
            {**tunnel, "planned": tunnel["path"] in planned, "broken": crosses(tunnel["path"], cut)}
            | {"origin": "plan" if tunnel["path"] in planned else origin, "drained": _uses(tunnel["path"], drained)}
            | {"latency_ms": self._tunnel_latency_ms(tunnel["path"], used=bool(tunnel["share"]))}
            for tunnel in (*self._routes(used), *idle)
        ]

    def _routes(self, routes: Sequence[Route]) -> list[Json]:
        return [
            {"path": path, "share": share, "sids": list(map(str, sid_list(path, compressed=self._lab.compressed)))}
            for path, share in sorted(normalised(routes), key=lambda route: -route.weight)
        ]


def _uses(path: Path, drained: Collection[Sequence[int]]) -> bool:
    """A drained router still carries its own host's traffic."""
    parts = [*({router} for router in path[1:-1]), *map(set, pairwise(path))]
    return any(set(ends) in parts for ends in drained)


def _is_shunned(link: Status) -> bool:
    return not link["up"] or bool(link.get("avoided"))
