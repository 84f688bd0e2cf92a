"""From a plan to one router's tables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate

from reweave.dataplane.addressing import Prefix, host_prefixes, packed_sids
from reweave.dataplane.recovery import Backup, Recovery, Route
from reweave.dataplane.router import circuits_objection
from reweave.dataplane.tables import (
    DEFAULT_BUCKETS,
    MAX_BUCKETS,
    MAX_HOPS,
    SHARE_UNIT,
    NetworkMap,
    RouterTables,
    in_buckets,
)
from reweave.models.errors import InputError
from reweave.models.values.plan import Plan
from reweave.models.values.topology import Topology

_BUCKET_BYTES = 32
_GROUP_BYTES = 0xFFFF - 16 - _BUCKET_BYTES
"""What a message has left after its headers and the bucket that says to splice."""
_ALWAYS_FIT = _GROUP_BYTES // (_BUCKET_BYTES + 16 * MAX_HOPS)


def default_prefixes(routers: int) -> dict[Prefix, int]:
    """The subnets behind each router of a lab."""
    return {prefix: router for router in range(routers) for prefix in host_prefixes(router)}


def check_circuits(topology: Topology) -> None:
    """Raise `InputError` unless routers can have a port for each circuit."""
    for own in (own for own in topology.link_circuits if len(own) > 1):
        ends, names = topology.circuit_name(own[0])[:2], [topology.circuits[number].name for number in own]
        if cause := circuits_objection(names):
            raise InputError(f"{topology.name}, link {' - '.join(topology.routers[end] for end in ends)}: {cause}")


def router_tables(
    plan: Plan,
    router: int,
    routes: Callable[[int, int], Sequence[Route]] | None = None,
    *,
    recovery: Recovery = Recovery.FULL,
    buckets: int = DEFAULT_BUCKETS,
    prefixes: Mapping[Prefix, int] | None = None,
    backups: Callable[[int, int], Backup | None] | None = None,
    midpoints: Callable[[int, int], Mapping[int, Sequence[Route]]] | None = None,
    network: NetworkMap | None = None,
    compressed: bool = True,
    trimmed: Callable[[int], None] = lambda _: None,
) -> RouterTables:
    """The tables that split each pair's traffic over `routes(source, target)`; by default, as the DNN starts out.

    Routes that get no bucket stay in the tables, as reserves for when the others fail. `backups(tail, head)` and
    `midpoints(tail, head)` take the place of the plan's. Only a router that is given a `network` learns its own
    prefixes. `trimmed` is called with each router to which there are more routes than one OpenFlow message holds.
    """
    topology = plan.topology
    routes = routes or partial(plan.routes, ratios=plan.predict(plan.history))
    backups = backups or partial(plan.backup, recovery=recovery)
    midpoints = midpoints or partial(plan.midpoint_bypasses, recovery=recovery)
    if prefixes is None:
        prefixes = default_prefixes(len(topology.routers))

    def rounded(target: int, given: Sequence[Route]) -> tuple[Route, ...]:
        kept = [route for route in given if len(route.path) <= MAX_HOPS + 1][:MAX_BUCKETS]
        if len(kept) > _ALWAYS_FIT and len(fitting := _fitting(kept, compressed)) < len(kept):
            trimmed(target)
            kept = fitting
        return in_buckets(kept, buckets)

    tunnels = {target: rounded(target, routes(router, target)) for target in topology.active if target != router}
    held, skipping = {}, {}
    for neighbour in topology.neighbours[router]:
        if backup := backups(router, neighbour):
            divert = round(backup.divert * SHARE_UNIT) / SHARE_UNIT
            held[neighbour] = replace(backup, detours=rounded(neighbour, backup.detours), divert=divert)
            bypasses = {after: rounded(after, given) for after, given in midpoints(router, neighbour).items()}
            if any(bypasses.values()):
                skipping[neighbour] = {after: kept for after, kept in bypasses.items() if kept}
    remote = {prefix: target for prefix, target in prefixes.items() if target in tunnels}
    own = tuple(prefix for prefix, target in prefixes.items() if target == router) if network else ()
    return RouterTables(remote, tunnels, held, own, network or NetworkMap(), midpoints=skipping)


def _fitting(routes: Sequence[Route], compressed: bool) -> list[Route]:
    """The heaviest that fit one message, in their order."""
    heaviest = sorted(routes, key=lambda route: -route.weight)
    sizes = accumulate(_BUCKET_BYTES + len(packed_sids(path, compressed=compressed)) for path, _ in heaviest)
    kept = {route for route, size in zip(heaviest, sizes, strict=True) if size <= _GROUP_BYTES}
    return [route for route in routes if route in kept]
