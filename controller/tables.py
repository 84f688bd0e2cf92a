"""From a plan to one router's tables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from reweave.dataplane.addressing import Prefix, host_prefixes
from reweave.dataplane.recovery import Recovery, Route
from reweave.dataplane.tables import DEFAULT_BUCKETS, MAX_BUCKETS, MAX_HOPS, SHARE_UNIT, RouterTables, in_buckets
from reweave.models.plan import Plan


def default_prefixes(routers: int) -> dict[Prefix, int]:
    """The subnets behind each router of a lab."""
    return {prefix: router for router in range(routers) for prefix in host_prefixes(router)}


def router_tables(
    plan: Plan,
    router: int,
    routes: Callable[[int, int], Sequence[Route]] | None = None,
    *,
    recovery: Recovery = Recovery.FULL,
    buckets: int = DEFAULT_BUCKETS,
    prefixes: Mapping[Prefix, int] | None = None,
) -> RouterTables:
    """The tables that split each pair's traffic over `routes(source, target)`; by default, as the DNN starts out.

    Routes that get no bucket stay in the tables, as reserves for when the others fail.
    """
    topology = plan.topology
    if routes is None:
        ratios = plan.predict(plan.history)
        routes = lambda source, target: plan.routes(source, target, ratios)  # noqa: E731
    if prefixes is None:
        prefixes = default_prefixes(len(topology.routers))
    tunnels = {
        target: _rounded(routes(router, target), buckets) for target in range(len(topology.routers)) if target != router
    }
    backups = {}
    for neighbour in topology.neighbours[router]:
        backup = plan.backup(router, neighbour, recovery)
        divert = round(backup.divert * SHARE_UNIT) / SHARE_UNIT
        backups[neighbour] = replace(backup, detours=_rounded(backup.detours, buckets), divert=divert)
    return RouterTables({prefix: target for prefix, target in prefixes.items() if target != router}, tunnels, backups)


def _rounded(routes: Sequence[Route], buckets: int) -> tuple[Route, ...]:
    return in_buckets([route for route in routes if len(route.path) <= MAX_HOPS + 1][:MAX_BUCKETS], buckets)
